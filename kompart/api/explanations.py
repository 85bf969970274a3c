"""What the code of an error or a warning means."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import overload

from kompart.diagnostics import UsageError, listing, misuse, printable
from kompart.render.explanations import Example, Explanation, entries, explanation
from kompart.render.words import phrase

__all__ = ["Example", "Explanation", "explain"]

_CODE = re.compile(r"(ERROR|WARNING|GALAT|PERINGATAN)?\W*([EW]?)\W*([0-9OIL]{1,3})\W*")
"""Also as it is copied from a message: error[E201]:"""
_LOOK_ALIKES = str.maketrans("OIL", "011")
_MOST_SUGGESTED = 4


@overload
def explain(code: str | int) -> Explanation: ...
@overload
def explain(code: None = None) -> tuple[Explanation, ...]: ...
def explain(code: str | int | None = None) -> Explanation | tuple[Explanation, ...]:
    """The meaning of a code such as "E201", with an example and how to fix it. Without a code, those of all."""
    if code is None:
        return tuple(map(explanation, entries()))
    written = printable(str(code)).strip()[:80]
    if not (found := _CODE.fullmatch(written.upper())):
        raise _unknown(written, _with_words(written))
    word, letter, digits = found[1], found[2], found[3].translate(_LOOK_ALIKES).zfill(3)
    if word and not letter:
        letter = "E" if word in ("ERROR", "GALAT") else "W"
    known = [first + digits for first in letter or "EW" if first + digits in entries()]
    if not known:
        raise _unknown(written, _near(letter, digits))
    result = explanation(known[0])
    if len(known) == 1:
        return result
    note = phrase("This is the error {error}. For the warning with this number, run `kompart explain {warning}`.")
    return replace(result, notes=(note.format(error=known[0], warning=known[1]), *result.notes))


def _near(letter: str, digits: str) -> list[str]:
    """With the other letter, else with the digits in another order, else with the nearest numbers."""
    same_kind = [code for code in entries() if code.startswith(letter)]
    in_group = [code for code in same_kind if code[1] == digits[0]]
    return (
        [code for code in entries() if code[1:] == digits]
        or [code for code in same_kind if sorted(code[1:]) == sorted(digits)]
        or sorted(in_group, key=lambda code: abs(int(code[1:]) - int(digits)))[:1]
    )


def _with_words(written: str) -> list[str]:
    """The codes that stand in a text, or else those whose titles have all its words."""
    if codes := [code for code in entries() if code in written.upper()]:
        return codes
    words = written.casefold().split()
    return [code for code in entries() if words and all(word in explanation(code).title.casefold() for word in words)]


def _unknown(written: str, close: list[str]) -> UsageError:
    message = f"there is no error or warning with the code '{written}'"
    if close:
        return misuse(message, f"did you mean {listing(close[:_MOST_SUGGESTED], 'or')}?")
    return misuse(message, "a code looks like E201 or W201; 'kompart explain' lists them all")
