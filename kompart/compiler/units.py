"""Reads units, and finds the factors that convert their units of time to the model's."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from kompart.compiler.expressions.nodes import Apply, Expression, Number, Symbol
from kompart.compiler.names import Names, Period, TimeUnit
from kompart.compiler.resolver import Resolver
from kompart.diagnostics import ModelError, Problems, Source
from kompart.grammar.parser import parse_expression
from kompart.grammar.syntax import Node

_YEAR = Fraction(36525, 100)
_DAYS = {
    ("second", "detik"): Fraction(1, 86400),
    ("minute", "menit"): Fraction(1, 1440),
    ("hour", "jam"): Fraction(1, 24),
    ("day", "hari"): Fraction(1),
    ("week", "minggu", "pekan"): Fraction(7),
    ("month", "bulan"): _YEAR / 12,
    ("year", "tahun"): _YEAR,
}
_LENGTHS = {spelled: days for words, days in _DAYS.items() for spelled in (*words, f"{words[0]}s")}
_WORD = re.compile(r"[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*")


def days_in(unit: str) -> float | None:
    """None unless it is a known unit of time."""
    return float(_LENGTHS[unit.lower()]) if unit.lower() in _LENGTHS else None


def days_in_period(unit: str) -> float | None:
    """Also of those that only a table counts in."""
    multiple, unit = {"biweek": (2, "week"), "quarter": (3, "month")}.get(unit, (1, unit))
    return multiple * days if (days := days_in(unit)) else None


def _singular(word: str) -> str:
    return word.removesuffix("s")


@dataclass(frozen=True)
class Unit:
    powers: tuple[tuple[str, Fraction], ...] = ()

    @staticmethod
    def of(word: str) -> Unit:
        return Unit(((word, Fraction(1)),))

    def times(self, other: Unit, power: Fraction | int = 1) -> Unit:
        powers = dict(self.powers)
        for word, exponent in other.powers:
            powers[word] = powers.get(word, Fraction(0)) + exponent * power
        return Unit(tuple(sorted((word, exponent) for word, exponent in powers.items() if exponent)))

    def __str__(self) -> str:
        above, below = (
            [word + (f"^{float(abs(n)):g}" if abs(n) != 1 else "") for word, n in self.powers if n * side > 0]
            for side in (1, -1)
        )
        under = f"/({'*'.join(below)})" if len(below) > 1 else "".join(f"/{word}" for word in below)
        return f"{{{'*'.join(above) or '1'}{under}}}"


class Units:
    def __init__(self, written: Mapping[str, Node], time: str, problems: Problems) -> None:
        """`written` holds the braces after each name that has them."""
        read = {name: unit for name, node in written.items() if (unit := _read(node, problems)) is not None}
        times = [(word, name) for name, unit in read.items() for word, _ in unit.powers if word.lower() in _LENGTHS]
        self.time = time or (times[0][0] if times else "")
        for word, name in times:
            if not time and _LENGTHS[word.lower()] != _LENGTHS[self.time.lower()]:
                message = f"the units use both {self.time} and {word}, and the model does not say which its time is in"
                problems.add("E305", message, f"add a line 'time {self.time}'", written[name].span)
        self.declared: dict[str, Unit] = {}
        """With every unit of time as the model's."""
        self.scales: dict[str, Fraction] = {}
        self.time_units: dict[str, TimeUnit] = {}
        self.model_period = Period(Fraction(1), _singular(self.time))
        own = _LENGTHS.get(self.time.lower())
        for name, unit in read.items():
            converted, scale, periods = Unit(), Fraction(1), set()
            for word, power in unit.powers:
                if own and word.lower() in _LENGTHS:
                    converted = converted.times(Unit.of(self.time), power)
                    scale *= Fraction((_LENGTHS[word.lower()] / own) ** power)
                    periods.add(Period(_LENGTHS[word.lower()] / own, _singular(word)))
                else:
                    converted = converted.times(Unit.of(word), power)
            self.declared[name] = converted
            if len(periods) <= 1:
                power = dict(converted.powers).get(self.time, Fraction(0))
                self.time_units[name] = TimeUnit(power, next(iter(periods), self.model_period))
            if scale != 1:
                self.scales[name] = scale

    def holds_time(self, unit: Unit) -> bool:
        return self.time in dict(unit.powers)


def _read(node: Node, problems: Problems) -> Unit | None:
    text = re.sub(r"\bper\b", "/", node.text[1:-1].strip())
    text = re.sub(r"(?<=[\w)])\s+(?=[^\W\d])", "*", f"1{text}" if text[:1] in ("", "/") else text)
    its_own = Problems()
    try:
        names = Names(dict.fromkeys(_WORD.findall(text), "parameter"))
        unit = _unit(Resolver(names, its_own).expression(parse_expression(Source("", text))))
    except ModelError:
        unit = None
    if unit is None or its_own.failed:
        remedy = "write words with * / and ^, as in {1/(person*day)}, or {1} for a plain number"
        problems.add("E305", f"{node.text[:60]} is not a unit", remedy, node.span)
        return None
    return unit


def exponent_of(expression: Expression) -> Fraction | None:
    """If it is a plain number, or a quotient of two."""
    match expression:
        case Number(value):
            return value if value < 100 else None
        case Apply("neg", (inner,)) if (found := exponent_of(inner)) is not None:
            return -found
        case Apply("/", (Number(top), Number(bottom))) if bottom and top < 100 * bottom:
            return top / bottom
    return None


def _unit(expression: Expression) -> Unit | None:
    match expression:
        case Number(value) if value == 1:
            return Unit()
        case Symbol(word):
            return Unit.of(word)
        case Apply("^", (base, exponent)):
            inner, power = _unit(base), exponent_of(exponent)
            return None if inner is None or power is None else Unit().times(inner, power)
        case Apply("*" | "/" as operator, parts):
            total = Unit()
            for position, unit in enumerate(map(_unit, parts)):
                if unit is None:
                    return None
                total = total.times(unit, -1 if operator == "/" and position else 1)
            return total
    return None
