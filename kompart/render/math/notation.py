"""How names and products are set as mathematics, whatever the format."""

from __future__ import annotations

import re
from dataclasses import replace

from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Number, Symbol, multiply
from kompart.compiler.expressions.printer import BINDINGS
from kompart.grammar import spelling

DERIVED_R0 = "ℛ₀"
"""The name of the derived number in formulas, apart from any R0 that a model declares."""

INDICATOR = "indicator"
"""An operator for typeset mathematics alone: 1 where its condition holds, and else 0."""

_LETTERS = {name: letter for letter, name in spelling.GREEK.items()}
_SPELLED_STEM = re.compile(rf"^({'|'.join(sorted(_LETTERS, key=len, reverse=True))})(?=$|[\d_A-Z])")


def name_parts(name: str) -> tuple[str, str]:
    """The stem and subscript of a name as mathematics: `beta_h` gives β and h, `I2` gives I and 2."""
    if found := re.fullmatch(r"(.+?)\[(.*)\](₀?)", name):
        stem, subscript = name_parts(found[1])
        return stem, ",".join(filter(None, (subscript, found[2].replace('"', ""), "0" * bool(found[3]))))
    marked = re.sub("(?<=.)₀$", ",0" if re.search(r"[_\d]", name[:-1]) else "_0", name)
    plain = _SPELLED_STEM.sub(lambda found: _LETTERS[found[1]], spelling.with_plain_letters(marked))
    stem, _, subscript = plain.partition("_")
    if found := re.fullmatch(r"(\D+?)(\d+(?:,0)?)", stem) or re.fullmatch("([α-ωΑ-Ω])([A-Za-z]{1,2}(?:\\d*))", stem):
        stem, subscript = found[1], ",".join(filter(None, (found[2], subscript)))
    if not stem or plain.endswith("_"):
        return plain, ""
    if len(stem) > 2 and len(subscript) > 2:
        return plain, ""
    return stem, ",".join(_LETTERS.get(part, part) for part in subscript.split("_"))


def starts_with_number(expression: Expression) -> bool:
    if isinstance(expression, Apply) and expression.operator in ("^", "*", "/"):
        return starts_with_number(expression.arguments[0])
    return isinstance(expression, Number)


def is_word(expression: Expression) -> bool:
    """Whether it needs space around it in a product, as a name of several letters or a function does."""
    if isinstance(expression, Symbol):
        return len(name_parts(expression.name)[0]) > 1
    if isinstance(expression, Apply) and expression.operator == "^":
        return is_word(expression.arguments[0])
    return isinstance(expression, Apply) and expression.operator not in (*BINDINGS, "pi")


def with_indicators(expression: Expression) -> Expression:
    """A term that is there only under a condition, as a product, which takes one line where cases take two."""
    match expression:
        case Apply("if", (condition, then, otherwise)) if otherwise == ZERO:
            return multiply([with_indicators(then), Apply(INDICATOR, (condition,))])
        case Apply(_, arguments):
            return replace(expression, arguments=tuple(map(with_indicators, arguments)))
    return expression
