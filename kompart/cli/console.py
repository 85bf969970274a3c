"""Printing that works in any console's encoding."""

from __future__ import annotations

import codecs
import io
import json
import sys
import unicodedata
from collections.abc import Iterable
from typing import Any

from kompart.diagnostics import Diagnostic

_SIGNS = {"−": "-", "·": "*", "×": "*", "→": "->", "≤": "<=", "≥": ">=", "≠": "!=", "√": "sqrt", "⁻": "^-", "…": "..."}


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


def print_json(value: Any) -> None:
    is_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    print(json.dumps(value, indent=2, ensure_ascii=not is_unicode, allow_nan=False))


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    if text := "\n\n".join(map(str, diagnostics)):
        print(text, end="\n\n" if sys.stderr.isatty() else "\n", file=sys.stderr)
