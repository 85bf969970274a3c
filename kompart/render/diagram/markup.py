"""Mathematics on one line with <i>, <sub> and <sup>, which Graphviz, Mermaid and HTML all read."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

from kompart.compiler.expressions.nodes import Apply, Expression
from kompart.compiler.expressions.printer import Binding, Notation
from kompart.compiler.indices import Variable
from kompart.diagnostics import printable
from kompart.render.math.latex import Latex
from kompart.render.math.notation import Mathematics, is_word, name_parts, starts_with_number, subscript_pieces
from kompart.render.words import with_decimal_mark

_THIN_SPACE = "\u2009"
_SCRIPT = re.compile("</?su[bp]>")


def _lettered(text: str) -> str:
    """Letters slant and digits do not."""
    return re.sub(
        r"[^\W\d]+|\W",
        lambda part: f"<i>{part[0]}</i>" if part[0][0].isalpha() or part[0][0] == "_" else html.escape(part[0], False),
        text,
    )


class Markup(Mathematics):
    def sign(self, operator: str) -> str:
        return html.escape(super().sign(operator))

    def number(self, digits: str, power: int) -> str:
        digits = with_decimal_mark(digits)
        return f"{digits}×10<sup>{str(power).replace('-', self.MINUS)}</sup>" if power else digits

    def symbol(self, name: str) -> str:
        pieces = subscript_pieces(name)
        below = ",".join(self.text(piece) if is_verbatim else _lettered(piece) for piece, is_verbatim in pieces)
        return _lettered(name_parts(name)[0]) + (f"<sub>{below}</sub>" if below else "")

    def product(self, factors: Sequence[Expression], written: Sequence[str]) -> str:
        text = written[0]
        for before, factor, piece in zip(factors, factors[1:], written[1:], strict=False):
            if starts_with_number(factor):
                text += "·"
            elif is_word(before) or is_word(factor):
                text += _THIN_SPACE * 2
            text += piece
        return text.replace("</i><i>", "")

    def text(self, words: str) -> str:
        return html.escape(printable(words), quote=False)

    def sum(self, body: Expression, variable: Variable) -> str:
        return f"Σ<sub>{_lettered(variable.name)}</sub>{_THIN_SPACE}{self.at_least(body, Binding.PRODUCT)}"

    def slash(self, numerator: str, denominator: str) -> str:
        return f"{numerator}/{denominator}"

    def power(self, base: str, exponent: Expression) -> str:
        raised = self(exponent)
        # Graphviz cannot nest one script in another.
        return f"{base}^({raised})" if _SCRIPT.search(raised) else f"{base}<sup>{raised}</sup>"

    def function(self, call: Apply) -> str:
        return f"√({self(call.arguments[0])})" if call.operator == "sqrt" else super().function(call)


class InlineLatex(Latex):
    """LaTeX of the height and width that the markup has, for which the drawing has made room."""

    factor = Notation.factor
    fraction = Notation.fraction
    slash = Markup.slash

    def sum(self, body: Expression, variable: Variable) -> str:
        return rf"\Sigma_{{{self.symbol(variable.name)}}} {self.at_least(body, Binding.PRODUCT)}"

    def function(self, call: Apply) -> str:
        if call.operator == "if":
            return rf"\operatorname{{if}}({', '.join(map(self, call.arguments))})"
        return super().function(call)


markup = Markup()
inline_latex = InlineLatex()


def visible_length(expression: Expression) -> int:
    return len(html.unescape(re.sub(r"<[^>]*>|\s", "", markup(expression))))
