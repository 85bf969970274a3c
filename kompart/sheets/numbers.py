"""Numbers as spreadsheets write them, with a decimal point or comma and with separators of thousands."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(("", "na", "n/a", "nan", "null", "none", "-", "–", "—", ".", "..", "?", "#n/a"))

_PATTERNS = {
    mark: re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:\{other}\d{{3}})+|\d*)(?:\{mark}\d*)?(?:[eE][-+]?\d{{1,3}})?")
    for mark, other in (".,", ",.")
}


def interpretations(text: str) -> dict[str, float]:
    """What the text comes to with each decimal mark that it allows."""
    plain = unicodedata.normalize("NFKC", text[:60]).replace("−", "-").strip().lstrip("'")
    plain = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", plain)
    scale = 100 if plain.endswith("%") else 1
    plain = plain.removesuffix("%").strip()
    if len(text) > 60 or not plain.isascii() or not re.match(r"[-+]?[.,]?\d", plain):
        return {}
    return {
        mark: float(plain.replace("," if mark == "." else ".", "").replace(",", ".")) / scale
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(plain)
    }


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some text can only be read with."""
    return {mark for text in texts if len(found := interpretations(text)) == 1 for mark in found}


def whole(text: str) -> int | None:
    """For a year or a part of one, which a spreadsheet may write as 2024.0 or 2,024."""
    found = (value for value in interpretations(text).values() if 0 <= value < 1e9 and value == int(value))
    return next(map(int, found), None)
