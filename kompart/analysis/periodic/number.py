"""The periodic R0 of a model, at its own values and at others."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from kompart.analysis import setting
from kompart.analysis.periodic.floquet import Floquet
from kompart.analysis.periodic.forcing import Cycle, Forcing
from kompart.analysis.periodic.linearisation import Linearisation, not_resolved
from kompart.analysis.periodic.orbit import Orbit, disease_free_orbit, ranges
from kompart.analysis.periodic.tables import with_repeating_tables
from kompart.analysis.roles import Roles, find_roles
from kompart.analysis.sampler import ParameterSampler
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.indices import whole_name
from kompart.compiler.memory import refuse_memory, without_memory
from kompart.compiler.model import Model
from kompart.compiler.strata import expanded
from kompart.diagnostics import ModelError, error, listing, misuse
from kompart.runtime.stoichiometry import Packing

MOST_INFECTED = 128
"""Compartments, with each stratum counted. The work grows with the cube of their number."""
_AT_THRESHOLD = 1e-7
"""An R0 this near to 1 could lie on either side of it by the error of the method."""
_LARGEST_EXPONENT = math.log(np.finfo(float).max)
_STAND_IN_SIZES = (1.0, 0.37)
"""For a population without initial values. R0 must be the same with both."""


@dataclass(frozen=True)
class PeriodicR0:
    value: float
    period: float
    averaged: float | None
    """R0 of the means of F and V over a period. None if only events end the infection."""
    multiplier: float | None
    """The factor by which a small infection grows in a period. None if it is too large for a float."""
    growth_rate: float | None
    """The logarithm of the multiplier over the period. None if no infection outlasts a period."""
    disease_free: Mapping[str, tuple[float, float, float]]
    """The lowest, mean and highest value of each compartment that has members, summed over its strata."""
    has_pulses: bool = field(repr=False)
    """Whether events change the infected."""

    @property
    def verdict(self) -> Literal["spreads", "dies out", "threshold"]:
        if abs(self.value - 1) < _AT_THRESHOLD:
            return "threshold"
        return "spreads" if self.value > 1 else "dies out"


class PeriodicAnalysis:
    """Making one only reads the model's form. Nothing is solved until a number is asked for."""

    def __init__(
        self, model: Model, period: float | None = None, roles_of: Callable[[Model], Roles] = find_roles
    ) -> None:
        if period is not None and not 0 < period < math.inf:
            raise misuse(f"the period must be more than 0, and is {period:g}")
        self._as_written, model = model, without_memory(model)
        self.model = model if period is None else with_repeating_tables(model, period)
        self.repeats_tables, self.given_period = self.model is not model, period
        self._analysed = _written_out(self.model)
        self.roles = roles_of(self._analysed)
        self.forcing = Forcing(self._analysed, self.roles.infected)

    def cycle_at(self, given: Mapping[str, Numeric]) -> Cycle:
        """Raises the reason why the model is not periodic at these values."""
        return self._cycle(self._with(given))

    @cached_property
    def is_periodic(self) -> bool:
        """As far as its form and its values tell."""
        try:
            self.cycle_at({})
        except ModelError:
            return False
        return True

    @property
    def is_recurring(self) -> bool:
        """Whether something in it repeats for ever, so that R0 at one moment is no threshold."""
        return self.forcing.has_waves or self.is_periodic

    @cached_property
    def outcome(self) -> PeriodicR0 | ModelError:
        """Or the reason why there is none."""
        try:
            return self.at_own_values()
        except ModelError as failure:
            return failure

    @property
    def number(self) -> PeriodicR0 | None:
        return self.outcome if isinstance(self.outcome, PeriodicR0) else None

    def refuse_memory(self) -> None:
        """Raises for a periodic model with a delay or an order, to which no number that Kompart has applies."""
        if self.is_recurring:
            refuse_memory(self._as_written, "the periodic R0")

    def required(self) -> PeriodicR0:
        if isinstance(self.outcome, ModelError):
            raise self.outcome
        return self.outcome

    def at(self, given: Mapping[str, Numeric]) -> float:
        """R0 when these are set and the others follow; NaN where there is none. A stratified name takes an array."""
        with suppress(ModelError):
            return self._solved(self._with(given))[0]
        return math.nan

    def __call__(self, varied: Mapping[str, Array]) -> Array:
        """For arrays that pair up. A stratified name's numbers are each for all its strata."""
        points = zip(*varied.values(), strict=True)
        return np.array([self.at(dict(zip(varied, point, strict=True))) for point in points])

    def _with(self, given: Mapping[str, Numeric]) -> Model:
        if not given:
            return self._analysed
        values = self.model.valuation.evaluate(given)
        return _written_out(setting.with_fixed_values(self.model, {n: values[n] for n in map(whole_name, given)}))

    def _cycle(self, model: Model) -> Cycle:
        model.require_values(self.forcing.names)
        return self.forcing.cycle(model.valuation.numbers, self.given_period)

    @cached_property
    def _unsized(self) -> tuple[str, ...]:
        return ParameterSampler(self._analysed, self.roles).unsized

    def _solved(self, model: Model) -> tuple[float, Floquet, Linearisation, Orbit]:
        cycle, structure = self._cycle(model), model.structure
        self.refuse_memory()
        model.require_values(structure.compartments)
        if (size := Packing.of(structure, self.roles.infected).size) > MOST_INFECTED:
            message = f"its {size:,} infected compartments are past the limit of {MOST_INFECTED} for a periodic R0"
            raise error("E003", message, "use fewer strata", spans.of_strata(structure))
        unsized = [name for name in self._unsized if not np.any(model.valuation.numbers[name])]
        solutions = []
        for stand_in in _STAND_IN_SIZES if unsized else _STAND_IN_SIZES[:1]:
            sizes = {name: np.full(structure.shape(name), stand_in) for name in unsized}
            sized = setting.with_fixed_values(model, sizes) if sizes else model
            orbit = disease_free_orbit(sized, self.roles, self.forcing, cycle)
            linearisation = Linearisation(orbit, self.roles)
            floquet = Floquet(linearisation)
            solutions.append((floquet.r0(), floquet, linearisation, orbit))
        if not math.isclose(solutions[0][0], solutions[-1][0], rel_tol=_AT_THRESHOLD):
            raise error(
                "E304",
                f"it depends on the initial value of {listing(unsized)}",
                "give one",
                structure.span_of(*unsized),
            )
        return solutions[0]

    def at_own_values(self) -> PeriodicR0:
        value, floquet, linearisation, orbit = self._solved(self._analysed)
        exponent, period = floquet.log_multiplier(), orbit.cycle.period
        if abs(value - 1) > _AT_THRESHOLD and (value > 1) != (exponent > 0):
            raise not_resolved(self.model.structure)
        levels: dict[str, tuple[float, float, float]] = {}
        if not self._unsized:
            levels = ranges(orbit, self.forcing.names, *linearisation.quadrature)
        return PeriodicR0(
            value=value,
            period=period,
            averaged=floquet.averaged(),
            multiplier=math.exp(exponent) if exponent < _LARGEST_EXPONENT else None,
            growth_rate=exponent / period if math.isfinite(exponent) else None,
            disease_free=levels,
            has_pulses=floquet.has_pulses,
        )


def _written_out(model: Model) -> Model:
    """As for the ordinary R0, so that both find the same infected compartments and new infections."""
    return expanded(model) if model.structure.size <= setting.SMALL else model
