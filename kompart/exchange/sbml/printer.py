"""Text for the language, where a minus sign may come first: before one, `not`, `at` and `when` are read as names."""

from __future__ import annotations

from kompart.compiler.expressions.nodes import Apply, Expression
from kompart.compiler.expressions.printer import Code


class _Printer(Code):
    def __call__(self, expression: Expression) -> str:
        text = super().__call__(expression)
        if isinstance(expression, Apply) and expression.operator == "not" and text.startswith("not -"):
            return f"not ({text.removeprefix('not ')})"
        return text


code = _Printer()


def event_head(word: str, rest: str) -> str:
    return f"{word} 0 - {rest[1:]}" if rest.startswith("-") else f"{word} {rest}"
