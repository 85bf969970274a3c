"""Turns the value that is given to a name into its declared unit, and decides which unit its plain numbers are in.

Names are converted to the model's unit of time wherever they stand, so the 1 of `D + 1` must be converted too if it
is to be one of D's weeks. An override is a scenario, `--set`, `--vary` or a claim's `with`: there, the number takes
the unit of the parameter beside it. In a declaration or an event the model's unit is also a fair reading, as it is
in a rate, so that is kept unless the name that gets the value is declared in the other unit too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from kompart.compiler.expressions.delays import undelayed
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, Number, divide, multiply
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.expressions.printer import code
from kompart.compiler.measures import Measure, Measurer, exponents_of, in_own_units, of_sum, terms_of
from kompart.compiler.names import Names, Period, TimeUnit
from kompart.diagnostics import Problems, Span

_NO_TIME = Fraction(0)


def in_declared_unit(
    names: Names, name: str, value: Expression, problems: Problems, span: Span, *, is_override: bool
) -> Expression:
    """Warns where a plain number could be in more than one unit."""
    measure, scale = _measurer(names, name), names.scales.get(name, Fraction(1))
    unit = measure.units.get(name)
    timed = {used for used in undelayed(value).names if used in measure.timed}
    if not timed:
        # A `let` that uses a time elsewhere in its list has no scale, and is kept in the model's unit.
        return _times(value, unit.scale / scale) if unit else value
    if is_override and value.names == {name}:
        return in_own_units(value)
    if is_override or (unit and unit.power and names.kinds[name] != "compartment"):
        reader = _Reader(measure, name, is_override)
        value = reader.whole(value, _NO_TIME if names.kinds[name] == "compartment" and not unit else None)
        for term, period in reader.doubts:
            message = f"'{code(term)[:60]}' could be in more than one unit of time here, and the {period.word} is used"
            problems.add("W206", message, "to say which you mean, make it a parameter with a unit", span)
        if reader.is_in_declared_unit and name in names.scales:
            return value
        if reader.is_in_declared_unit and unit:
            return _times(value, unit.scale)
    return divide(value, Number(scale))


def _measurer(names: Names, name: str) -> Measurer:
    if name in names.time_units or name not in names.scales:
        return Measurer(names.time_units, names.timed, names.model_period)
    # A unit such as {hour/day} has no one period. It is then a unit of its own, which only its like share.
    unit = TimeUnit(Fraction(1), Period(names.scales[name], f"unit of '{name}'"))
    alike = {other for other, scale in names.scales.items() if scale == unit.scale and other not in names.time_units}
    return Measurer(dict.fromkeys(alike, unit), names.timed | alike, names.model_period)


def _times(value: Expression, factor: Fraction) -> Expression:
    return multiply([Number(factor), value]) if factor != 1 else value


class _Reader:
    """Rewrites a value from the top down. `wanted` is the power of time that a part must have, if that is known."""

    def __init__(self, measure: Measurer, name: str, is_override: bool) -> None:
        target = measure.units.get(name)
        self._measure, self._target, self._is_override = measure, target, is_override
        self._model = measure.model_period
        self._own = target.period if target and target.power else None
        self._holds_time = name in measure.timed
        self.doubts: list[tuple[Expression, Period]] = []
        self.is_in_declared_unit = False
        """Whether the whole came to a plain number, as `if(D > 2, 3, 4)` does. If not, it is in the model's unit."""

    def whole(self, value: Expression, otherwise: Fraction | None) -> Expression:
        found = self._measure(value)
        if self._own and found.is_plain:
            self.is_in_declared_unit = self._is_override or not found.has_name
            if found.has_name and self._own != self._model:
                self.doubts.append((value, self._own if self.is_in_declared_unit else self._model))
            return self._read(value, _NO_TIME)
        return self._read(value, self._target.power if self._target else otherwise, is_whole=True)

    def _read(self, part: Expression, wanted: Fraction | None, is_whole: bool = False) -> Expression:
        if not isinstance(part, Apply) or not part.names:
            return part
        if part.operator in ("floor", "ceil") and (rounded := self._rounded(part, wanted)):
            return rounded
        rule = OPERATORS[part.operator].units
        if terms := terms_of(part):
            conditions = [self._read(condition, None) for condition in part.arguments[: -len(terms)]]
            arguments = [*conditions, *self._terms(terms, wanted, is_whole)]
        elif rule == "compared":
            arguments = self._terms(part.arguments, self._measure(Apply("+", part.arguments)).power, is_whole=False)
        elif rule == "product":
            arguments = self._factors(part, wanted)
        else:
            arguments = [self._read(argument, _NO_TIME if rule == "plain" else None) for argument in part.arguments]
        return replace(part, arguments=tuple(arguments))

    def _rounded(self, part: Apply, wanted: Fraction | None) -> Expression | None:
        """To whole weeks, if that is the unit of the value and of all that is rounded."""
        if not (self._is_override and self._own and wanted and self._measure(part).power == wanted):
            return None
        timed = [name for name in part.names if name in self._measure.timed or name == TIME.name]
        units = [self._measure.units.get(name) for name in timed]
        if not all(unit and unit.period == self._own for unit in units):
            return None
        return _times(in_own_units(part), TimeUnit(wanted, self._own).scale)

    def _factors(self, product: Apply, wanted: Fraction | None) -> list[Expression]:
        exponents = exponents_of(product)
        factors = [self._measure(factor) for factor in product.arguments[: len(exponents)]]
        whole = self._measure(product).power
        is_alone = sum(not factor.is_plain for factor in factors) == 1
        has_coefficient = any(factor.is_plain and factor.has_coefficient for factor in factors)
        read = []
        for argument, factor, exponent in zip(product.arguments, factors, exponents, strict=False):
            own = None
            if wanted is not None and whole is not None and factor.power is not None and exponent:
                own = factor.power + (wanted - whole) / exponent
            # In `I = 10 * (D + 1)`, the 10 may bring the time that is missing.
            if own != factor.power and is_alone and has_coefficient:
                own = None
            read.append(self._read(argument, _NO_TIME if factor.is_plain else own))
        return read + [self._read(exponent, _NO_TIME) for exponent in product.arguments[len(exponents) :]]

    def _terms(self, terms: Sequence[Expression], wanted: Fraction | None, is_whole: bool) -> list[Expression]:
        measures = [self._measure(term) for term in terms]
        beside = of_sum(measures)
        read = []
        for term, measure in zip(terms, measures, strict=True):
            if not measure.is_plain or beside.power == 0:
                read.append(self._read(term, wanted, is_whole))
            elif term == ZERO:
                read.append(term)
            else:
                read.append(_times(self._read(term, _NO_TIME), self._scale(term, measure, beside, wanted, is_whole)))
        return read

    def _scale(
        self, term: Expression, measure: Measure, beside: Measure, wanted: Fraction | None, is_whole: bool
    ) -> Fraction:
        """What turns a plain term into the model's unit."""
        periods = beside.periods or frozenset([self._model])
        power = wanted if beside.power is None else beside.power
        is_sure = bool(power) and power == wanted
        # With nothing to confirm it, `D + 1` is still a duration, while `1 - 0.1 * D` may be a share.
        is_likely = self._is_override and wanted is None and (self._holds_time or not beside.has_coefficient)
        chosen = self._period(periods, measure, is_whole) if power and (is_sure or is_likely) else self._model
        readings = {chosen, *periods}
        if is_whole and self._own:
            readings.add(self._own)
        if measure.has_name or (is_whole and not is_sure):
            readings.add(self._model)
        if len(readings) > 1:
            self.doubts.append((term, chosen))
        return TimeUnit(power or _NO_TIME, chosen).scale

    def _period(self, periods: frozenset[Period], measure: Measure, is_whole: bool) -> Period:
        if self._is_override and len(periods) == 1:
            return next(iter(periods))
        if self._is_override:
            is_own = is_whole or self._own in periods
        else:
            is_own = not measure.has_name and (periods == {self._own} or (is_whole and self._model not in periods))
        return self._own if self._own and is_own else self._model
