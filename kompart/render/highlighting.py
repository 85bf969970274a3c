"""The colours of a model's text in a listing."""

from __future__ import annotations

from pygments.token import Comment, Keyword, Name, Number, Operator, String

from kompart.diagnostics import printable
from kompart.render.lexer import CmpLexer

BLACK, LINE_NUMBER = "000000", "8A8A8A"
_COLOURS = {
    Comment: "6B6B6B",
    Keyword: "00569C",
    String: "006B4F",
    Number: "A64500",
    Name.Label: "7A3A78",
    Operator.Word: "00569C",
}


def coloured_lines(source: str, is_numbered: bool = False) -> list[list[tuple[str, str]]]:
    """Each piece of a line has its colour, as six hexadecimal digits, and its text."""
    lines: list[list[tuple[str, str]]] = [[]]
    for kind, text in CmpLexer(tabsize=4, stripnl=not is_numbered).get_tokens(source):
        colour = next((_COLOURS[parent] for parent in reversed(kind.split()) if parent in _COLOURS), BLACK)
        if text == "\n":
            lines.append([])
        elif lines[-1] and (lines[-1][-1][0] == colour or text.isspace()):
            lines[-1][-1] = lines[-1][-1][0], lines[-1][-1][1] + printable(text)
        else:
            lines[-1].append((colour, printable(text)))
    if not is_numbered:
        return lines[:-1]
    digits = len(str(len(lines) - 1))
    return [[(LINE_NUMBER, f"{number:>{digits}}  "), *line] for number, line in enumerate(lines[:-1], start=1)]
