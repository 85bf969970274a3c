"""Cuts a text into statements, so that one bad statement does not hide the next one's problems."""

from __future__ import annotations

import re
from collections.abc import Iterator

_MODEL_KEYWORDS = (
    "model", "time", "compartment", "compartments", "parameter", "parameters", "let", "scenario",
    "infected", "transmission", "disease_free", "expect", "index", "at", "every", "when",
)  # fmt: skip
_OBJECTIVES = ("minimise", "minimize", "maximise", "maximize")
_COMMON_NAMES = ("control", "controls", "constraint", "constraints", *_OBJECTIVES, "history", "order", "observe")
KEYWORDS = (*_MODEL_KEYWORDS, *_COMMON_NAMES)

_STRING_OR_COMMENT = re.compile(r'"(?:\\"|[^"\n])*"|[“„”][^“”\n]*[”“]|["“][^"”\n]*["”]|‘[^\n]*’|#[^\n]*')
_GOES_ON = re.compile(r"(?:[-+*/^,=<>≤≥≠@→:~]|\.\.|[\w)\]]\s+(?:and|or))$")
_STARTS_STATEMENT = re.compile(
    rf"\s*(?:{'|'.join(_MODEL_KEYWORDS)})\s+(?!(?:in|and|or|per|for)\b)[\w\"]"
    # A line that goes on may start with a name such as `control`, and with all that can follow a name.
    rf"|\s*(?:{'|'.join(_COMMON_NAMES)})\s+(?!(?:in|and|or|per|for|from|until|with)\b)\w"
)
_OBJECTIVE = re.compile(rf"(?:{'|'.join(_OBJECTIVES)})\b[^@]*")
_CLAUSE = re.compile(r"\s*(?:~|with[^\S\n]+noise\b)")
"""No statement starts so, and a line that does goes on from the one before."""
_END_TIME = re.compile(r"\s*until[^\S\n]+\w")


def masked(text: str) -> str:
    """The text with comments blanked and strings filled with quotes, at the same offsets."""
    return _STRING_OR_COMMENT.sub(lambda found: (" " if found[0][0] == "#" else '"') * len(found[0]), text)


def statement_ranges(text: str) -> Iterator[tuple[int, int]]:
    """The first and last offset of each statement."""
    start: int | None = None
    offset = end = depth = 0
    has_rate = False
    whole = masked(text)
    for line in whole.split("\n"):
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
            awaits_end_time = _END_TIME.match(whole, end) and _OBJECTIVE.fullmatch(whole, start, end)
            if depth <= 0 and not _GOES_ON.search(code[-20:]) and not awaits_end_time and not _CLAUSE.match(whole, end):
                yield start, end
                start = None
        offset += len(line) + 1
    if start is not None:
        yield start, end
