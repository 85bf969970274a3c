"""Writes expressions. The rules for brackets stand once here; a subclass gives each form its marks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Context, Decimal
from enum import IntEnum
from fractions import Fraction
from typing import ClassVar

from kompart.compiler.expressions.delays import earlier_time
from kompart.compiler.expressions.nodes import Apply, Expression, Number, Symbol, operands
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.indices import Subscript, Variable, element_name


class Binding(IntEnum):
    OR, AND, NOT, RELATION, SUM, NEGATIVE, PRODUCT, POWER, ATOM = range(9)


BINDINGS = {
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


def subscript_text(subscript: Subscript) -> str:
    if subscript.variable is None:
        return element_name("", [subscript.index.labels[subscript.offset]])[1:-1]
    return subscript.variable.name.replace("'", "2") + (f"{subscript.offset:+d}" if subscript.offset else "")


def decimal(value: Fraction) -> tuple[str, int]:
    """Digits and a power of ten, which is 0 for a number of ordinary size."""
    digits = 60 if 10**60 % value.denominator == 0 else 17
    exact = Context(prec=digits).divide(Decimal(value.numerator), Decimal(value.denominator))
    exact = Context(prec=digits).normalize(exact)
    power = 0 if -5 <= exact.adjusted() <= 8 or value == 0 else exact.adjusted()
    return f"{exact.scaleb(-power, Context(prec=digits)):f}", power


class Notation(ABC):
    PLUS: ClassVar[str] = "+"
    MINUS: ClassVar[str] = "−"
    SIGNS: ClassVar[dict[str, str]] = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}

    def arranged(self, expression: Expression) -> Expression:
        """The form in which a product is printed. Code leaves it as it is, to read back the same."""
        return expression

    def __call__(self, expression: Expression) -> str:
        expression = self.arranged(expression)
        match expression:
            case Number(value):
                return self.number(*decimal(value))
            case Symbol(name, _, subscripts):
                return self.symbol(f"{name}[{','.join(map(subscript_text, subscripts))}]" if subscripts else name)
            case Apply("data", _, found):
                is_index = len(found.subscripts) == 1 and found.table is found.subscripts[0].index.numbers
                return (
                    self.index(subscript_text(found.subscripts[0]))
                    if is_index
                    else self.text(found.table.text or "table")
                )
            case Apply("delayed", (read, lag)):
                return self.at_time(read, earlier_time(lag))
            case Apply("over", (body,)):
                return self(body)
            case Apply("sum", (body,), variable):
                return self.sum(body, variable)
            case Apply("+", (first, *others)):
                return self.at_least(first, Binding.SUM) + "".join(map(self.signed, others))
            case Apply("neg", (inner,)):
                return self.MINUS + self.at_least(inner, Binding.PRODUCT)
            case Apply("*", factors):
                # A sum sign reaches to the end of its term.
                ordered = sorted(factors, key=lambda factor: isinstance(factor, Apply) and factor.operator == "sum")
                return self.product(ordered, [self.factor(factor) for factor in ordered])
            case Apply("/", (numerator, denominator)):
                return self.fraction(numerator, denominator)
            case Apply("^", (base, exponent)):
                return self.power(self.at_least(base, Binding.ATOM), exponent)
            case Apply("not", (inner,)):
                return f"{self.sign('not')} {self.at_least(inner, Binding.NOT)}"
            case Apply(operator, parts) if operator in BINDINGS:
                tighter = Binding(BINDINGS[operator] + 1)
                return f" {self.sign(operator)} ".join(self.at_least(part, tighter) for part in parts)
        return self.symbol("π") if expression.operator == "pi" else self.call(expression)

    def signed(self, term: Expression) -> str:
        """A term with the sign that joins it to a sum."""
        match self.arranged(term):
            case Apply("neg", (inner,)):
                return f" {self.MINUS} {self.at_least(inner, Binding.PRODUCT)}"
        return f" {self.PLUS} {self.at_least(term, Binding.SUM)}"

    def terms(self, expression: Expression) -> list[str]:
        """The pieces between which a long sum may be broken."""
        first, *others = operands(expression, "+")
        return [self.at_least(first, Binding.SUM), *map(self.signed, others)]

    def binding(self, expression: Expression) -> Binding:
        expression = self.arranged(expression)
        if isinstance(expression, Number) and decimal(expression.value)[1]:
            return Binding.PRODUCT
        return BINDINGS.get(expression.operator, Binding.ATOM) if isinstance(expression, Apply) else Binding.ATOM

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
        source = [self.text(call.detail.table.text)] if call.operator == "interpolate" else []
        return call.operator + self.bracket(self.arguments([*map(self, call.arguments), *source]))

    def arguments(self, written: Sequence[str]) -> str:
        return ", ".join(written)

    def at_time(self, read: Expression, time: Expression) -> str:
        return self.at_least(read, Binding.ATOM) + self.bracket(self(time))

    def index(self, written: str) -> str:
        """An index, a variable with its offset, or a label, as a value."""
        return self.text(written if written.isidentifier() or written[0] in '"0123456789' else f"({written})")

    def text(self, words: str) -> str:
        return words

    def sum(self, body: Expression, variable: Variable) -> str:
        return f"sum({self(body)} for {variable.name} in {variable.index.name})"

    @abstractmethod
    def number(self, digits: str, power: int) -> str: ...

    @abstractmethod
    def symbol(self, name: str) -> str: ...

    @abstractmethod
    def product(self, factors: Sequence[Expression], written: Sequence[str]) -> str: ...

    @abstractmethod
    def power(self, base: str, exponent: Expression) -> str: ...


class Code(Notation):
    """Text that the language reads back as the same expression."""

    MINUS = "-"
    SIGNS: ClassVar[dict[str, str]] = {}

    def __call__(self, expression: Expression) -> str:
        return "pi" if expression == Apply("pi", ()) else super().__call__(expression)

    def binding(self, expression: Expression) -> Binding:
        return Binding.ATOM if isinstance(expression, Number) else super().binding(expression)

    def number(self, digits: str, power: int) -> str:
        return f"{digits}e{power}" if power else digits

    def symbol(self, name: str) -> str:
        return name

    def product(self, factors: Sequence[Expression], written: Sequence[str]) -> str:
        return " * ".join(written)

    def power(self, base: str, exponent: Expression) -> str:
        return f"{base}^{self.at_least(exponent, Binding.ATOM)}"


code = Code()
