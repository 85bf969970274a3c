"""The one form that every error and warning takes, in the terminal, in JSON and in Python.

render/codes/ says what each code means.
"""

from __future__ import annotations

import difflib
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from kompart import limits
from kompart.translation.catalogue import translated

_NOT_FOR_WINDOWS_ON_ARM = {
    "typst": "write .docx, .html or .tex instead",
    "libsbml": "convert the model on another computer",
}
"""The modules that pyproject.toml leaves out there, and what to do without each."""
_EXCERPT_WIDTH = 160
_LEAST_SIMILARITY = 0.6
"""The share of letters that a slip has in common with the word meant. One wrong letter in three still passes."""


@dataclass(frozen=True)
class Source:
    """A text, and the name under which messages cite it."""

    name: str
    text: str = field(repr=False)
    stored_as: tuple[str, str] = field(default=("utf-8", "\n"), repr=False, compare=False)
    """The encoding and line end of its file."""
    path: Path | None = field(default=None, repr=False, compare=False)
    """The file that holds this very text."""
    inputs: set[Path] = field(default_factory=set, repr=False, compare=False)
    """The other files that its model is made from: the SBML that it translates, and each table once it is read."""

    @property
    def files(self) -> list[Path]:
        """All that its model is made from."""
        return [*filter(None, [self.path]), *self.inputs]

    @property
    def cited(self) -> str:
        """The text of an option has words for a name, such as 'the scenario', which follow the language."""
        return translated(self.name) if self.path is None and self.name.partition(" ")[0] == "the" else self.name

    @cached_property
    def _line_starts(self) -> list[int]:
        starts = [0]
        for line in self.text.split("\n"):
            starts.append(starts[-1] + len(line) + 1)
        return starts

    def line_at(self, offset: int) -> tuple[int, int, str]:
        """The number, first offset and text of the line that holds an offset."""
        number = bisect_right(self._line_starts, offset)
        start, after = self._line_starts[number - 1 : number + 1]
        return number, start, self.text[start : after - 1]


@dataclass(frozen=True)
class Span:
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.line_at(self.start)[0]

    def to(self, other: Span) -> Span:
        return Span(self.source, self.start, other.end)


@dataclass(frozen=True)
class Diagnostic:
    """One problem: its code, what is wrong, where, and what to do about it.

    The fields are in English. Its text and its JSON are in the language in force.
    """

    code: str
    message: str
    remedy: str = ""
    span: Span | None = None
    related: Span | None = None
    """A second place that the message speaks of."""

    @property
    def severity(self) -> Literal["error", "warning"]:
        return "error" if self.code.startswith("E") else "warning"

    @property
    def line(self) -> int | None:
        return self.span.line if self.span else None

    @property
    def column(self) -> int | None:
        return self.span.start - self.span.source.line_at(self.span.start)[1] + 1 if self.span else None

    def to_json(self) -> dict[str, Any]:
        return {
            "severity": self.severity,
            "code": self.code,
            "message": translated(self.message),
            "line": self.line,
            "column": self.column,
            "length": self.span.end - self.span.start if self.span else None,
            "file": self.span.source.name if self.span else None,
            "remedy": translated(self.remedy),
            "related_line": self.related.line if self.related else None,
        }

    def __str__(self) -> str:
        head, remedy = f"{translated(self.severity)}[{self.code}]: {translated(self.message)}", translated(self.remedy)
        if self.span is None:
            return f"{head}\n  {remedy}" if remedy else head
        place = f"{self.span.source.cited}:{self.line}:{self.column}"
        excerpts = (
            [_excerpt(self.span, ""), _excerpt(self.related, remedy)] if self.related else [_excerpt(self.span, remedy)]
        )
        return "\n".join([head, f"  {place}", *excerpts])


def _excerpt(span: Span, remedy: str) -> str:
    number, line_start, text = span.source.line_at(span.start)
    column = span.start - line_start
    first = max(0, column - _EXCERPT_WIDTH // 2) if len(text) > _EXCERPT_WIDTH else 0
    shown = printable(text[first : first + _EXCERPT_WIDTH])
    marker = " " * (column - first) + "^" * max(1, min(span.end - span.start, len(shown) - column + first))
    gutter = f"  {' ' * len(str(number))} | "
    gap = " " if len(marker) + len(remedy) < 90 or not remedy else f"\n{gutter}"
    return f"  {number} | {shown}\n{gutter}{marker}{gap}{remedy}".rstrip()


class ModelError(Exception):
    """The model is wrong, or the question has no answer. `diagnostics` says why."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class UsageError(ModelError, ValueError):
    """An argument makes no sense, whatever the model."""


class NoFormulaError(Exception):
    """The algebra cannot go on. The message completes 'no formula was found, because …'."""


class ModelWarning(UserWarning):
    """A run has finished, but something in it deserves a look."""


class FontWarning(ModelWarning):
    """A picture lacks some of its letters. No result carries this, so the command line prints it as it comes."""


def error(code: str, message: str, remedy: str = "", span: Span | None = None) -> ModelError:
    return ModelError(Diagnostic(code, message, remedy, span))


def past_limit(message: str, remedy: str = "") -> ModelError:
    """For a limit on a file or an option, of which no line is the cause. A caller that knows one uses `pointing_to`."""
    return error("E003", message, remedy)


@contextmanager
def pointing_to(span: Span) -> Iterator[None]:
    """Gives a place to what the block raises without one."""
    try:
        yield
    except ModelError as failure:
        if all(found.span for found in failure.diagnostics):
            raise
        raise type(failure)(*(replace(found, span=found.span or span) for found in failure.diagnostics)) from None


def argument(name: str, text: str) -> Span:
    """The place of what is given apart from the file, such as an option's value."""
    return Span(Source(name, text), 0, len(text))


def misuse(message: str, remedy: str = "") -> UsageError:
    return UsageError(Diagnostic("E004", message, remedy))


def required(module: str, purpose: str, package: str = "") -> Any:
    """A module that comes with an extra."""
    try:
        return import_module(module)
    except ImportError:
        import sysconfig

        package = package or module
        message, remedy = f"{purpose} needs {listing(package.split())}", f"run: python -m pip install {package}"
        if module in _NOT_FOR_WINDOWS_ON_ARM and sysconfig.get_platform() == "win-arm64":
            message += ", which is not made for Windows on ARM"
            remedy = (
                f"{_NOT_FOR_WINDOWS_ON_ARM[module]}, or install it with pip in an x64 Python, which Windows also runs"
            )
        raise error("E005", message, remedy) from None


class Problems:
    """Gathers diagnostics, so that a file's problems are reported together."""

    def __init__(self) -> None:
        self._found: dict[Diagnostic, None] = {}
        self._errors = 0

    def add(self, code: str, message: str, remedy: str = "", span: Span | None = None) -> None:
        self.extend([Diagnostic(code, message, remedy, span)])

    def extend(self, diagnostics: Iterable[Diagnostic]) -> None:
        for diagnostic in diagnostics:
            if diagnostic in self._found and self._errors < limits.DIAGNOSTICS:
                continue
            self._found[diagnostic] = None
            if diagnostic.severity == "error":
                self._errors += 1
            if self._errors >= limits.DIAGNOSTICS:
                stop = past_limit(f"stopped after {self._errors} errors", "mend these and try again")
                raise ModelError(*self.in_order(), *stop.diagnostics)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Records an error that the block raises, and goes on after it."""
        try:
            yield
        except ModelError as failure:
            self.extend(failure.diagnostics)

    @property
    def failed(self) -> bool:
        return self._errors > 0

    def in_order(self) -> tuple[Diagnostic, ...]:
        return tuple(sorted(self._found, key=lambda found: found.span.start if found.span else -1))

    def raise_if_failed(self) -> None:
        if self.failed:
            raise ModelError(*self.in_order())


def printable(text: str) -> str:
    """A user's text without the characters that would steer a terminal, or that XML forbids."""
    return "".join(character if character.isprintable() else " " for character in text)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a slip for."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:80].lower(), by_lower_case, n=1, cutoff=_LEAST_SIMILARITY)
    return by_lower_case[close[0]] if close else None


def counted(count: int, noun: str) -> str:
    """'1 error', '2 errors'."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listing(words: Iterable[str], conjunction: str = "and", most: int = 12) -> str:
    """'a, b and c'."""
    items = list(words)
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} more"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)
