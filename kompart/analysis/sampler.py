"""Points in parameter space near the model's own, at which formulas are found and then checked."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from kompart.analysis.r0.next_generation import NextGeneration, next_generation
from kompart.analysis.roles import Roles
from kompart.compiler.expressions.evaluate import Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Expression, Number, divide, number, substitute
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, NoFormulaError

Held = Mapping[str, Expression]
"""Parameters that may not vary freely, and what each is tied to."""

SPREADS = (0.15, 0.001)
"""How far parameters move to a nearby point. The second serves a model that lies close to a change of regime."""
_DRAWS, _DECADES = 24, (0.3, 2.0)
_SURELY_INVADES = 1.5
_FACTORS = (3, 10, 100, 1e3, 1e4, 1e6)
_SMALL_RATE = 1e-3
"""What is multiplied in place of a parameter that is 0."""
_NUDGE, _NUDGE_FROM_ZERO, _JUMP = 1e-7, 1e-12, 1e-3
"""A result stands on a knife's edge if so small a change of a parameter changes it by this share."""
_TWINS = 1e-14


class ParameterSampler:
    def __init__(self, model: Model, roles: Roles, time: float = 0.0) -> None:
        self.model, self.roles, self.time = model, roles, time
        structure, valuation = model.structure, model.valuation
        model.require_values(name for name in structure.compartments if name not in valuation.definitions)
        self.missing = tuple(name for name in structure.parameters if name not in valuation.definitions)
        unsized = [
            group
            for group in roles.populations
            if all(valuation.definitions[name].span == structure.quantities[name].span for name in group)
        ]
        self.unsized = tuple(name for name in roles.susceptible if any(name in group for group in unsized))
        """Susceptible compartments of populations that were given no initial values at all."""
        self.lacking = (*self.missing, *self.unsized)
        self._random = random.Random(0)

    def stand_ins(self, at: NextGeneration) -> dict[str, float]:
        """The values that a point has for the names that the model gives none."""
        return {name: at.values[name] for name in self.lacking}

    def at(self, given: Mapping[str, float]) -> NextGeneration:
        """At these values; initial values and parameters that are not among them follow their definitions."""
        return next_generation(self.roles, self.values(given))

    def values(self, given: Mapping[str, Numeric]) -> dict[str, Numeric]:
        states = set(self.model.compartments)
        found = {
            name: np.maximum(v, 0.0) if name in states else v
            for name, v in self.model.valuation.evaluate(given).items()
        }
        return {name: value if np.ndim(value) else float(value) for name, value in found.items()} | {
            TIME.name: self.time
        }

    def own(self) -> list[NextGeneration]:
        """At the model's values. What has none is drawn at random, and then there are several results."""
        if self.model.structure.indices:
            self.model.require_values(self.model.structure.rate_names)
        if not self.lacking or self.model.structure.indices:
            return [next_generation(self.roles, {**self.model.valuation.numbers, TIME.name: self.time})]
        found, failures = [], []
        for _ in range(_DRAWS):
            try:
                found.append(self.at({name: self._stand_in(name) for name in self.lacking}))
            except ModelError as failure:
                failures.append(failure)
            if len(found) == _DRAWS // 4:
                break
        if len(found) < 2:
            raise failures[0]
        # Where a population may die out or not, the formula that people want is the one in which it lives.
        fullest = max((point.occupied for point in found), key=len)
        return sorted(found, key=lambda point: point.occupied != fullest)

    def _stand_in(self, name: str) -> float:
        low, high = self.model.valuation.bounds(name) or (0.0, 1.0)
        share = self._random.uniform(0.3, 1) ** 3
        return low + share * (high - low) if math.isfinite(high - low) else share

    def near(self, centre: NextGeneration, spread: float, held: Held) -> Iterator[NextGeneration]:
        """Points at which every free parameter differs, and the same compartments are occupied as at the first."""
        first = None
        for _ in range(_DRAWS):
            # Downward only, so that a proportion of 1 stays a proportion.
            shifts = {name: spread * self._random.uniform(0.1, 1) for name in self.model.parameters}
            try:
                point = self.at(self._lowered(centre, shifts, held))
            except ModelError:
                if first is None:
                    break
                continue
            first = first or point
            if point.occupied == first.occupied:
                yield point
        raise NoFormulaError("it changes abruptly with the smallest change of the parameters")

    def scattered(self, centre: NextGeneration, held: Held) -> Iterator[dict[str, float]]:
        """Values of the parameters whose ratios lie ever further from the model's, for states that it lacks."""
        draw = random.Random(0)
        for decades in np.linspace(*_DECADES, _DRAWS).tolist():
            shifts = {name: 1 - 10 ** -draw.uniform(0, decades) for name in self.model.parameters}
            yield self._lowered(centre, shifts, held)

    def _lowered(self, centre: NextGeneration, shifts: Mapping[str, float], held: Held) -> dict[str, float]:
        given = {name: centre.values[name] * (1 - shift) or shift / 20 for name, shift in shifts.items()}
        evaluate = Evaluator(given, {})
        given |= {name: float(evaluate(tie)) for name, tie in held.items()}
        return given | {name: centre.values[name] for name in self.unsized}

    def with_more_transmission(self, centre: NextGeneration) -> NextGeneration:
        """A point at which infection surely invades, for what can be said of states that the model's values lack."""
        structure = self.roles.structure
        if centre.r0 > _SURELY_INVADES:
            return centre
        infecting = {name for flow in self.roles.transmission for name in structure.inlined_rates[flow].names}
        given = self.stand_ins(centre)
        for factor in _FACTORS:
            for name in (name for name in structure.parameters if name in infecting):
                with suppress(ModelError):
                    found = self.at(given | {name: (centre.values[name] or _SMALL_RATE) * factor})
                    if found.r0 > _SURELY_INVADES:
                        return found
        raise NoFormulaError("no values were found at which R0 exceeds 1")

    def knife_edges(self, centre: NextGeneration) -> Held:
        """Ties for the parameters on whose exact value the result stands, as births do that equal deaths."""
        structure, valuation = self.model.structure, self.model.valuation
        values = {name: centre.values[name] for name in (*structure.parameters, *self.unsized)}
        fragile = [
            name
            for name in structure.parameters
            if name in structure.rate_names
            and self._jumps(centre, values | {name: values[name] * (1 - _NUDGE) or _NUDGE_FROM_ZERO})
        ]
        held: dict[str, Expression] = {}
        for name in fragile:
            written = structure.inlined(valuation.definitions[name].expression) if name not in self.missing else None
            if written is not None and written.names:
                held[name] = written
        followed = {used for tie in held.values() for used in tie.names}
        plain = [name for name in fragile if name not in held and name not in followed]

        def in_model_time(name: str) -> float:
            return float(values[name] * float(structure.symbol(name).scale))

        for name in plain:
            twins = [
                other
                for other in plain
                if values[name] and math.isclose(in_model_time(other), in_model_time(name), rel_tol=_TWINS)
            ]
            if len(twins) < 2:
                held[name] = number(values[name])
            elif name != twins[-1]:
                held[name] = divide(structure.symbol(twins[-1]), Number(structure.symbol(name).scale))
        for _ in held:
            held = {name: substitute(tie, held) for name, tie in held.items()}
        return held

    def _jumps(self, centre: NextGeneration, given: Mapping[str, float]) -> bool:
        try:
            moved = self.at(given)
        except ModelError:
            return True
        before, after = ([p.r0, *p.disease_free.state.values()] for p in (centre, moved))
        allowed = [_JUMP * (before[0] or 1)] + [_JUMP * max(v for v in before[1:] if v >= 0)] * (len(before) - 1)
        return any(abs(a - b) > limit for a, b, limit in zip(before, after, allowed, strict=True))
