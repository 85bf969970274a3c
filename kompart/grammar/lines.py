"""Cuts a text into statements, so that one bad statement does not hide the next one's problems."""

from __future__ import annotations

import re
from collections.abc import Iterator

KEYWORDS = (
    "model", "time", "compartment", "compartments", "parameter", "parameters", "let", "scenario",
    "infected", "transmission", "disease_free", "expect", "index", "at", "every", "when",
)  # fmt: skip

_STRING_OR_COMMENT = re.compile(r'"(?:\\"|[^"\n])*"|[“„”][^“”\n]*[”“]|["“][^"”\n]*["”]|‘[^\n]*’|#[^\n]*')
_GOES_ON = re.compile(r"(?:[-+*/^,=<>≤≥≠@→:]|\.\.|[\w)\]]\s+(?:and|or))$")
_STARTS_STATEMENT = re.compile(rf"\s*(?:{'|'.join(KEYWORDS)})\s+(?!(?:in|and|or|per|for)\b)[\w\"]")


def masked(text: str) -> str:
    """The text with comments blanked and strings filled with quotes, at the same offsets."""
    return _STRING_OR_COMMENT.sub(lambda found: (" " if found[0][0] == "#" else '"') * len(found[0]), text)


def statement_ranges(text: str) -> Iterator[tuple[int, int]]:
    """The first and last offset of each statement."""
    start: int | None = None
    offset = end = depth = 0
    has_rate = False
    for line in masked(text).split("\n"):
        code = line.rstrip()
        if code.strip():
            # A forgotten bracket or a stray comma must not swallow the rest of the file.
            if start is not None and (_STARTS_STATEMENT.match(code) or (has_rate and "@" in code)):
                yield start, end
                start = None
            if start is None:
                start, depth, has_rate = offset + len(code) - len(code.lstrip()), 0, False
            end = offset + len(code)
            depth += code.count("(") + code.count("[") - code.count(")") - code.count("]")
            has_rate = has_rate or "@" in code or "=" in code
            if depth <= 0 and not _GOES_ON.search(code[-20:]):
                yield start, end
                start = None
        offset += len(line) + 1
    if start is not None:
        yield start, end
