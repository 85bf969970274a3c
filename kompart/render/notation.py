"""Writes expressions. The rules for brackets stand once here; a subclass gives each form its marks."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Context, Decimal
from enum import IntEnum
from fractions import Fraction
from typing import ClassVar

from kompart.compiler.expression import RELATIONS, Apply, Expression, Number, Symbol, operands
from kompart.grammar import spelling

_LETTERS = {name: letter for letter, name in spelling.GREEK.items()}
_SPELLED_STEM = re.compile(rf"^({'|'.join(sorted(_LETTERS, key=len, reverse=True))})(?=$|[\d_A-Z])")


class Binding(IntEnum):
    OR, AND, NOT, RELATION, SUM, NEGATIVE, PRODUCT, POWER, ATOM = range(9)


_BINDINGS = {
    "or": Binding.OR,
    "and": Binding.AND,
    "not": Binding.NOT,
    "+": Binding.SUM,
    "neg": Binding.NEGATIVE,
    "*": Binding.PRODUCT,
    "/": Binding.PRODUCT,
    "^": Binding.POWER,
    **dict.fromkeys(RELATIONS, Binding.RELATION),
}


def name_parts(name: str) -> tuple[str, str]:
    """The stem and subscript of a name as mathematics: `beta_h` gives β and h, `I2` gives I and 2."""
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


def decimal(value: Fraction) -> tuple[str, int]:
    """Digits and a power of ten, which is 0 for a number of ordinary size."""
    digits = 60 if 10**60 % value.denominator == 0 else 17
    exact = Context(prec=digits).divide(Decimal(value.numerator), Decimal(value.denominator))
    exact = Context(prec=digits).normalize(exact)
    power = 0 if -5 <= exact.adjusted() <= 8 or value == 0 else exact.adjusted()
    return f"{exact.scaleb(-power, Context(prec=digits)):f}", power


class Notation(ABC):
    MINUS: ClassVar[str] = "−"
    SIGNS: ClassVar[dict[str, str]] = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}

    def __call__(self, expression: Expression) -> str:
        match expression:
            case Number(value):
                return self.number(*decimal(value))
            case Symbol(name):
                return self.symbol(name)
            case Apply("+", (first, *others)):
                return self.at_least(first, Binding.SUM) + "".join(map(self.signed, others))
            case Apply("neg", (inner,)):
                return self.MINUS + self.at_least(inner, Binding.PRODUCT)
            case Apply("*", factors):
                return self.product(factors, [self.factor(factor) for factor in factors])
            case Apply("/", (numerator, denominator)):
                return self.fraction(numerator, denominator)
            case Apply("^", (base, exponent)):
                return self.power(self.at_least(base, Binding.ATOM), exponent)
            case Apply("not", (inner,)):
                return f"{self.sign('not')} {self.at_least(inner, Binding.NOT)}"
            case Apply(operator, parts) if operator in _BINDINGS:
                tighter = Binding(_BINDINGS[operator] + 1)
                return f" {self.sign(operator)} ".join(self.at_least(part, tighter) for part in parts)
        return self.symbol("π") if expression.operator == "pi" else self.call(expression)

    def signed(self, term: Expression) -> str:
        """A term with the sign that joins it to a sum."""
        match term:
            case Apply("neg", (inner,)):
                return f" {self.MINUS} {self.at_least(inner, Binding.PRODUCT)}"
        return f" + {self.at_least(term, Binding.SUM)}"

    def terms(self, expression: Expression) -> list[str]:
        """The pieces between which a long sum may be broken."""
        first, *others = operands(expression, "+")
        return [self.at_least(first, Binding.SUM), *map(self.signed, others)]

    def binding(self, expression: Expression) -> Binding:
        if isinstance(expression, Number) and decimal(expression.value)[1]:
            return Binding.PRODUCT
        return _BINDINGS.get(expression.operator, Binding.ATOM) if isinstance(expression, Apply) else Binding.ATOM

    def at_least(self, expression: Expression, binding: Binding) -> str:
        return self(expression) if self.binding(expression) >= binding else self.bracket(self(expression))

    def factor(self, expression: Expression) -> str:
        """On one line, `(a/b) c` needs its brackets."""
        is_fraction = isinstance(expression, Apply) and expression.operator == "/"
        return self.at_least(expression, Binding.POWER if is_fraction else Binding.PRODUCT)

    def bracket(self, text: str) -> str:
        return f"({text})"

    def sign(self, operator: str) -> str:
        return self.SIGNS.get(operator, operator)

    def fraction(self, numerator: Expression, denominator: Expression) -> str:
        return self.slash(self.factor(numerator), self.at_least(denominator, Binding.POWER))

    def slash(self, numerator: str, denominator: str) -> str:
        return f"{numerator} / {denominator}"

    def call(self, call: Apply) -> str:
        return call.operator + self.bracket(", ".join(map(self, call.arguments)))

    @abstractmethod
    def number(self, digits: str, power: int) -> str: ...

    @abstractmethod
    def symbol(self, name: str) -> str: ...

    @abstractmethod
    def product(self, factors: Sequence[Expression], written: Sequence[str]) -> str: ...

    @abstractmethod
    def power(self, base: str, exponent: Expression) -> str: ...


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
    return isinstance(expression, Apply) and expression.operator not in (*_BINDINGS, "pi")
