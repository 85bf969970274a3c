"""Checks that the units in rates and definitions agree, wherever enough of them are declared."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import assert_never

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Number, Symbol
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.expressions.printer import code
from kompart.compiler.structure import Structure
from kompart.compiler.units import Unit, Units, exponent_of
from kompart.diagnostics import Problems, Span


@dataclass(frozen=True)
class _Dimension:
    unit: Unit
    bare: bool = False
    """A plain number, which fits any unit beside it, as in `N - 10`."""
    has_number: bool = False
    has_time: bool = False

    @property
    def may_hide_time(self) -> bool:
        """In `0.1 * I` and `t / 365`, the number may be one of the model's unit of time."""
        return self.has_number and not self.has_time


_BARE = _Dimension(Unit(), bare=True, has_number=True)
_POWER_OF_UNIT = {"mean": 1, "sd": 1, "low": 1, "high": 1, "rate": -1}


class _UnitChecker:
    def __init__(self, structure: Structure, units: Units, problems: Problems) -> None:
        self._structure, self._units, self._problems = structure, units, problems
        self.time = Unit.of(units.time or "time")
        self._inherited: dict[str, _Dimension | None] = {}

    def agree(self, first: _Dimension, second: _Dimension) -> bool:
        ratio = dict(first.unit.times(second.unit, -1).powers)
        return (
            first.bare
            or second.bare
            or not ratio
            or ((first.may_hide_time or second.may_hide_time) and set(ratio) == set(dict(self.time.powers)))
        )

    def dimension(self, expression: Expression, span: Span) -> _Dimension | None:
        """None where a name has no unit."""
        if isinstance(expression, Number):
            return _BARE
        if isinstance(expression, Symbol):
            return _Dimension(self.time) if expression.name == TIME.name else self._of_name(expression.name)
        parts = [self.dimension(part, span) for part in expression.arguments]
        known = [part for part in parts if part is not None]
        rule = OPERATORS[expression.operator].units
        if rule == "own":
            return self._by_own_rule(expression, parts, span)
        if rule == "alike":
            return self._common(parts, span)
        if rule == "compared":
            self._common(parts, span)
            return _Dimension(Unit())
        if len(known) < len(parts):
            return None
        if rule == "product":
            return _product(expression, known)
        if rule == "kept":
            return known[0]
        if rule == "plain":
            if known and not self.agree(known[0], _Dimension(Unit())):
                message = (
                    f"the argument of '{expression.operator}' is in {known[0].unit}, "
                    f"and must be a plain number, {Unit()}"
                )
                self._problems.add("E305", message, "divide it by a quantity in the same unit", span)
        elif rule != "ignored":
            assert_never(rule)
        is_bare = all(part.bare for part in known)
        return _Dimension(Unit(), bare=is_bare, has_number=is_bare)

    def _by_own_rule(self, expression: Apply, parts: Sequence[_Dimension | None], span: Span) -> _Dimension | None:
        match expression.operator:
            case "if":
                return self._common(parts[1:], span)
            case "delayed":
                lag = parts[1]
                if (
                    self._units.time
                    and lag
                    and lag.unit.powers
                    and not self.agree(lag, _Dimension(self.time, has_time=True))
                ):
                    message = f"the lag {code(expression.arguments[1])} is in {lag.unit}, and time in {self.time}"
                    self._problems.add("E305", message, "give it a unit of time, such as {day} or {year}", span)
                return parts[0]
            case "data":
                return _BARE
            case "interpolate":
                return None
        raise NotImplementedError(f"'{expression.operator}' has no rule for its unit")

    def _of_name(self, name: str) -> _Dimension | None:
        if (unit := self._units.declared.get(name)) is not None:
            return _Dimension(unit, has_time=self._units.holds_time(unit))
        if name not in self._inherited:
            quantity = self._structure.quantities.get(name)
            definition = quantity.definition if quantity and quantity.kind != "compartment" else None
            found = self.dimension(definition.expression, definition.span) if definition else None
            self._inherited[name] = None if found is None or found.bare else found
        return self._inherited[name]

    def _common(self, parts: Sequence[_Dimension | None], span: Span) -> _Dimension | None:
        known = sorted((part for part in parts if part), key=lambda part: (part.bare, part.may_hide_time))
        for other in known[1:]:
            if not self.agree(known[0], other):
                message = f"one term here is in {known[0].unit} and another in {other.unit}"
                self._problems.add("E305", message, "terms that are added or compared need the same unit", span)
                return None
        return known[0] if len(known) == len(parts) else None


def _product(expression: Apply, parts: Sequence[_Dimension]) -> _Dimension | None:
    powers: Sequence[Fraction | int | None]
    match expression.operator:
        case "*":
            powers = [1] * len(parts)
        case "/":
            powers = [1, -1]
        case "sqrt":
            powers = [Fraction(1, 2)]
        case "^":
            parts = parts[:1]
            powers = [exponent_of(expression.arguments[1]) if parts[0].unit.powers else 1]
        case other:
            raise NotImplementedError(f"'{other}' has no powers for the units of its arguments")
    unit = Unit()
    for part, exponent in zip(parts, powers, strict=True):
        if exponent is None:
            return None
        unit = unit.times(part.unit, exponent)
    return _Dimension(
        unit, all(p.bare for p in parts), any(p.has_number for p in parts), any(p.has_time for p in parts)
    )


def _check_priors(structure: Structure, units: Units, checker: _UnitChecker, problems: Problems) -> None:
    """Only the arguments that have the name's unit or its inverse. The mean of a count is often a plain number."""
    for name, prior in structure.priors.items():
        if name not in units.declared or FAMILIES[prior.family].is_discrete:
            continue
        for key in (key for key in prior.arguments if key in _POWER_OF_UNIT):
            found = checker.dimension(prior.arguments[key], prior.span)
            needed = Unit().times(units.declared[name], _POWER_OF_UNIT[key])
            if found and not checker.agree(replace(found, has_time=False), _Dimension(needed, has_time=True)):
                message = f"'{key}' in the prior of '{name}' is in {found.unit}, and must be in {needed}"
                problems.add("E305", message, "mend the argument or the unit", prior.span)


def _check_noise(structure: Structure, units: Units, checker: _UnitChecker, problems: Problems) -> None:
    """Papers often call σ a plain number. With another power of time, it would be converted by the wrong factor."""
    for flow in structure.flows:
        found = None if flow.noise is None else checker.dimension(flow.noise, flow.span)
        needed = Unit().times(checker.time, Fraction(1, 2))
        if found and units.holds_time(found.unit) and found.unit != needed:
            message = f"the noise is in {found.unit}, and its square must be a time"
            problems.add("E305", message, f"declare it in {needed}, or leave its unit out", flow.span)


def check_units(structure: Structure, units: Units, timed: Collection[str], problems: Problems) -> None:
    """`timed` holds the names whose unit, declared or inherited, holds a unit of time."""
    if not units.declared:
        return
    checker = _UnitChecker(structure, units, problems)
    for name, quantity in structure.quantities.items():
        if quantity.definition and quantity.kind != "flow":
            found, declared = (
                checker.dimension(quantity.definition.expression, quantity.definition.span),
                units.declared.get(name),
            )
            if found and name in structure.scales and not quantity.definition.expression.names.isdisjoint(timed):
                # A share such as `1 - exp(-μ * τ)` in {1/week} is a plain number in that unit.
                found = replace(found, has_number=True)
            if found and declared is not None and not checker.agree(found, _Dimension(declared, has_time=True)):
                message = f"'{name}' is declared in {declared}, but its value is in {found.unit}"
                problems.add("E305", message, "mend the value or the unit", quantity.definition.span)
    # A cost adds people to the squares of rates, and its weights seldom have units. So only its end time is checked.
    if units.time and structure.objective and (until := structure.objective.until):
        found = checker.dimension(until.expression, until.span)
        if found and found.unit.powers and not checker.agree(found, _Dimension(checker.time, has_time=True)):
            message = f"the end time is in {found.unit}, and the model's time in {checker.time}"
            problems.add("E305", message, "give it a unit of time, such as {day} or {year}", until.span)
    if (order := structure.order) and (found := checker.dimension(order.expression, order.span)) and found.unit.powers:
        problems.add("E305", f"the order is in {found.unit}, and must be a plain number", "remove its unit", order.span)
    _check_priors(structure, units, checker, problems)
    _check_noise(structure, units, checker, problems)
    for flow in structure.flows:
        found = checker.dimension(flow.rate, flow.span)
        sized = next((name for name in (*flow.sources, *flow.targets) if name in units.declared), None)
        if found is None or sized is None:
            continue
        needed = units.declared[sized].times(checker.time, -1)
        if not checker.agree(found, _Dimension(needed, has_time=True)):
            excess = found.unit.times(needed, -1)
            remedy = f"it is off by a factor in {excess}"
            if excess == units.declared[sized]:
                remedy += ": is a '/ N' missing?"
            elif Unit().times(excess, -1) == units.declared[sized]:
                remedy += f": is a '* {sized}' missing, or a '/ N' too many?"
            problems.add("E305", f"this rate is in {found.unit}, but {sized} changes in {needed}", remedy, flow.span)
