"""Evaluates an observe line's arguments over its own periods, for a batch of runs."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kompart.compiler.distributions import ObserveLine
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol, free_variables, walk
from kompart.compiler.expressions.operators import ACCUMULATIONS
from kompart.compiler.indices import Subscript, Variable
from kompart.compiler.structure import Structure
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stochastic.counting import in_counts
from kompart.runtime.stoichiometry import Whole

_in_counts = lru_cache(maxsize=256)(in_counts)


class _OverPeriods(Evaluator):
    """The batch axis holds the periods of one run after another."""

    def __init__(self, system: OdeSystem, known: Mapping[str, Numeric], states: Array, gains: Array | None) -> None:
        """The states at the periods' ends, and what each place has gained since their starts, by place and batch."""
        super().__init__({**known, **system.stoichiometry.states.unpack(states)}, system.structure.lets)
        self._system, self._states, self._gains = system, states, gains

    def value(self, expression: Expression) -> Numeric:
        if not (isinstance(expression, Apply) and expression.operator in ACCUMULATIONS):
            return super().value(expression)
        system, [integrand] = self._system, expression.arguments
        amounts = self._states if expression.operator == "cumulative" else self._gains
        assert amounts is not None
        if integrand in system.integrands:
            name = str(system.integrands.index(integrand))
            self.known[name] = system.integrals.unpack(amounts[system.structure.size :])[name]
            return super().value(Symbol(name, subscripts=tuple(map(Subscript.of, system.variables_of(integrand)))))
        # A stochastic run has counters, in which the integrand is linear. The copy shares the variables' axes.
        counted, other = _in_counts(system.structure, expression), copy(self)
        assert isinstance(counted, Apply)
        other.known = self.known | system.stoichiometry.states.unpack(amounts)
        return other.value(counted.arguments[0])


@dataclass(frozen=True, eq=False)
class Periods:
    """Some observations of one observe line, and the different periods that they cover."""

    structure: Structure
    line: ObserveLine
    starts: Whole
    ends: Whole
    """By period, places in the grid. The ends rise."""
    times: Array
    """Of the ends."""
    points: Whole
    """By observation, its position among all."""
    period_of: Whole
    stratum_of: Whole
    """By observation: its period, and its position among the line's strata."""

    @property
    def family(self) -> str:
        return self.line.distribution.family

    @cached_property
    def has_incidence(self) -> bool:
        return any("incidence" in _accumulations(part) for part in self.line.distribution.arguments.values())

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """Those that the arguments read."""
        arguments = self.line.distribution.arguments.values()
        names = frozenset().union(*(self.structure.inlined(argument).names for argument in arguments))
        return tuple(name for name in self.structure.parameters if name in names)

    @cached_property
    def _variables(self) -> tuple[Variable, ...]:
        return self.line.distribution.variables

    @cached_property
    def _steady(self) -> dict[str, Expression]:
        """The arguments that are made of plain parameters, and so need one value for each run."""
        plain = {name for name in self.parameters if not self.structure.axes(name)}
        return {
            name: argument
            for name, argument in self.line.distribution.arguments.items()
            if argument.names <= plain and not _accumulations(argument) and not free_variables(argument)
        }

    def arguments(
        self,
        system: OdeSystem,
        values: Mapping[str, Numeric],
        ends: Array,
        gains: Array | None,
        by_period: Mapping[str, Numeric] | None = None,
    ) -> dict[str, Array]:
        """Each broadcasts to runs × observations. Call it where NumPy's errors are ignored.

        `ends` and `gains` are by run, period and place of the state. `values` are the parameters, with a last axis
        over the runs where these differ. If they change during a run, `by_period` has them along the batch axis.
        """
        runs, count, size = ends.shape
        found = {}
        if by_period is None:
            plain = Evaluator(values, {})
            found = {name: np.reshape(plain.value(argument), (-1, 1)) for name, argument in self._steady.items()}
            by_period = {name: self._repeated(name, values[name], count) for name in self.parameters}
        known = {**by_period, TIME.name: np.tile(self.times, runs) if count > 1 else self.times[0]}
        by_place = None if gains is None else gains.reshape(-1, size).T
        evaluate = _OverPeriods(system, known, ends.reshape(-1, size).T, by_place)
        for name, argument in self.line.distribution.arguments.items():
            if name in found:
                continue
            value = evaluate.value(argument)
            if self._variables or np.shape(value) != (runs * count,):
                value = evaluate.spread(value, self._variables)
                value = np.broadcast_to(value, (*value.shape[:-1], runs * count))
            found[name] = value.reshape(-1, runs, count)[self.stratum_of, :, self.period_of].T
        return found

    def _repeated(self, name: str, value: Numeric, count: int) -> Numeric:
        differs = count > 1 and np.ndim(value) > len(self.structure.shape(name)) and np.shape(value)[-1] > 1
        return np.repeat(value, count, axis=-1) if differs else value


def _accumulations(expression: Expression) -> set[str]:
    return {part.operator for part in walk(expression) if isinstance(part, Apply) and part.operator in ACCUMULATIONS}
