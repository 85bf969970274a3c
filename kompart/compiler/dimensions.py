"""Checks that the units in rates and definitions agree, wherever enough of them are declared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Number, Symbol
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.structure import Structure
from kompart.compiler.units import Unit, Units, exponent_of
from kompart.diagnostics import Problems, Span


@dataclass(frozen=True)
class _Measure:
    unit: Unit
    bare: bool = False
    """A plain number, which fits any unit beside it, as in `N - 10`."""
    has_number: bool = False
    has_time: bool = False

    @property
    def loose(self) -> bool:
        """In `0.1 * I` and `t / 365`, the number may be one of the model's unit of time."""
        return self.has_number and not self.has_time


_BARE = _Measure(Unit(), bare=True, has_number=True)


class _Checker:
    def __init__(self, structure: Structure, units: Units, problems: Problems) -> None:
        self._structure, self._units, self._problems = structure, units, problems
        self.time = Unit.of(units.time or "time")
        self._inherited: dict[str, _Measure | None] = {}

    def agree(self, first: _Measure, second: _Measure) -> bool:
        ratio = dict(first.unit.times(second.unit, -1).powers)
        return (
            first.bare
            or second.bare
            or not ratio
            or ((first.loose or second.loose) and set(ratio) == set(dict(self.time.powers)))
        )

    def measure(self, expression: Expression, span: Span | None) -> _Measure | None:
        """None where a name has no unit."""
        if isinstance(expression, Number):
            return _BARE
        if isinstance(expression, Symbol):
            return _Measure(self.time) if expression.name == TIME.name else self._of_name(expression.name)
        operator, parts = expression.operator, [self.measure(part, span) for part in expression.arguments]
        if operator in ("data", "interpolate"):
            return _BARE if operator == "data" else None
        if operator in ("+", "min", "max", "mod", "if", *RELATIONS):
            common = self._common(parts[operator == "if" :], span)
            return _Measure(Unit()) if operator in RELATIONS else common
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        if operator in ("*", "/", "^", "sqrt"):
            return self._product(expression, known)
        if operator in ("neg", "abs", "floor", "ceil", "sum", "over", "at"):
            return known[0]
        if (
            known
            and operator not in ("and", "or", "not", "log", "log10")
            and not self.agree(known[0], _Measure(Unit()))
        ):
            message = f"the argument of '{operator}' is in {known[0].unit}, and must be a plain number, {Unit()}"
            self._problems.add("E305", message, "divide it by a quantity in the same unit", span)
        return _Measure(Unit(), bare=all(part.bare for part in known), has_number=all(part.bare for part in known))

    def _of_name(self, name: str) -> _Measure | None:
        if (unit := self._units.declared.get(name)) is not None:
            return _Measure(unit, has_time=self._units.holds_time(unit))
        if name not in self._inherited:
            quantity = self._structure.quantities.get(name)
            definition = quantity.definition if quantity and quantity.kind != "compartment" else None
            found = self.measure(definition.expression, definition.span) if definition else None
            self._inherited[name] = None if found is None or found.bare else found
        return self._inherited[name]

    def _common(self, parts: Sequence[_Measure | None], span: Span | None) -> _Measure | None:
        known = sorted((part for part in parts if part), key=lambda part: (part.bare, part.loose))
        for other in known[1:]:
            if not self.agree(known[0], other):
                message = f"one term here is in {known[0].unit} and another in {other.unit}"
                self._problems.add("E305", message, "terms that are added or compared need the same unit", span)
                return None
        return known[0] if len(known) == len(parts) else None

    def _product(self, expression: Apply, parts: Sequence[_Measure]) -> _Measure | None:
        powers: Sequence[Fraction | int | None] = [1] * len(parts)
        if expression.operator == "/":
            powers = [1, -1]
        elif expression.operator != "*":
            power = Fraction(1, 2) if expression.operator == "sqrt" else exponent_of(expression.arguments[1])
            parts, powers = parts[:1], [power if parts[0].unit.powers else 1]
        unit = Unit()
        for part, exponent in zip(parts, powers, strict=True):
            if exponent is None:
                return None
            unit = unit.times(part.unit, exponent)
        return _Measure(
            unit, all(p.bare for p in parts), any(p.has_number for p in parts), any(p.has_time for p in parts)
        )


def check_units(structure: Structure, units: Units, problems: Problems) -> None:
    if not units.declared:
        return
    checker = _Checker(structure, units, problems)
    for name, quantity in structure.quantities.items():
        if quantity.definition and quantity.kind != "flow":
            found, declared = (
                checker.measure(quantity.definition.expression, quantity.definition.span),
                units.declared.get(name),
            )
            if found and declared is not None and not checker.agree(found, _Measure(declared, has_time=True)):
                message = f"'{name}' is declared in {declared}, but its value is in {found.unit}"
                problems.add("E305", message, "mend the value or the unit", quantity.definition.span)
    for flow in structure.flows:
        found = checker.measure(flow.rate, flow.span)
        sized = next((name for name in (*flow.sources, *flow.targets) if name in units.declared), None)
        if found is None or sized is None:
            continue
        needed = units.declared[sized].times(checker.time, -1)
        if not checker.agree(found, _Measure(needed, has_time=True)):
            excess = found.unit.times(needed, -1)
            remedy = f"it is off by a factor in {excess}"
            if excess == units.declared[sized]:
                remedy += ": is a '/ N' missing?"
            elif Unit().times(excess, -1) == units.declared[sized]:
                remedy += f": is a '* {sized}' missing, or a '/ N' too many?"
            problems.add("E305", f"this rate is in {found.unit}, but {sized} changes in {needed}", remedy, flow.span)
