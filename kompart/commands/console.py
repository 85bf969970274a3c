"""Printing that works in any console's encoding."""

from __future__ import annotations

import codecs
import io
import json
import os
import sys
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TextIO

from kompart.diagnostics import Diagnostic, FontWarning, ModelWarning
from kompart.translation.catalogue import translated

_SIGNS = {
    "±": "+/-",
    "−": "-",
    "·": "*",
    "×": "*",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "–": "-",
    "√": "sqrt",
    "∫": "integral_",
    "∂": "d",
    "⁻": "^-",
    "…": "...",
}


def _in_ascii(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        return letter.capitalize() if "CAPITAL" in name else letter
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or ("^" if name.startswith("SUPERSCRIPT") else "") + (plain or "?")


def _spell_out(failure: UnicodeError) -> tuple[str, int]:
    assert isinstance(failure, UnicodeEncodeError)
    return "".join(map(_in_ascii, failure.object[failure.start : failure.end])).replace("^-^", "^-"), failure.end


def prepare() -> None:
    """Where a stream cannot hold β, it gets `beta`, which is the same name."""
    codecs.register_error("kompart", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="kompart")


def abandon(stream: TextIO) -> None:
    """Drops what a stream could not take. Python would try it again on leaving, and complain."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def print_json(value: Any) -> None:
    is_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    print(json.dumps(value, indent=2, ensure_ascii=not is_unicode, allow_nan=False))


def remark(message: str, opening: str = "") -> None:
    """One of Kompart's own messages, beside the result. The opening is not translated."""
    print(opening + translated(message), file=sys.stderr)


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    if text := "\n\n".join(map(str, diagnostics)):
        print(text, end="\n\n" if sys.stderr.isatty() else "\n", file=sys.stderr)


def point_to_explanation(diagnostics: Iterable[Diagnostic]) -> None:
    """Of the first error, since the later ones may follow from it."""
    if code := next((found.code for found in diagnostics if found.severity == "error"), None):
        remark(f"For an example and how to fix it, run: kompart explain {code}")


@contextmanager
def showing_warnings() -> Iterator[None]:
    """A command prints the warnings that its result carries. That of a font is printed here, once."""
    shown: list[Diagnostic] = []
    as_python_does = warnings.showwarning

    def show(message: Warning | str, *place: Any) -> None:
        if not isinstance(message, FontWarning):
            as_python_does(message, *place)
        elif not shown:
            shown.extend(message.args)
            warn(shown)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        warnings.simplefilter("always", FontWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def progress_bar(label: str = "runs") -> Iterator[Callable[[int, int], None]]:
    """A function to report work done and in all. On a terminal, a bar appears once that has taken a second."""
    began = time.monotonic()
    bars: list[tuple[Any, Any]] = []
    with ExitStack() as stack:

        def report(done: int, total: int) -> None:
            if not bars and sys.stderr.isatty() and time.monotonic() - began > 1:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bars.append((stack.enter_context(bar), bar.add_task(translated(label), total=total)))
            for bar, task in bars:
                bar.update(task, completed=done)

        yield report
