"""A delay model as ordinary equations with inputs: each compartment at each lag is a parameter that the solver sets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.delays import with_delays_replaced
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol, add, divide, over
from kompart.compiler.indices import own_variables
from kompart.compiler.memory import LaggedInput, lagged_inputs
from kompart.compiler.structure import Definition, Flow, Structure
from kompart.runtime.discontinuities import Discontinuities, find_discontinuities
from kompart.runtime.ode_system import OdeSystem

PAST = "#past"
"""Among the values of a run, its `Past`. No file can declare this name."""


@dataclass(frozen=True, eq=False)
class DelaySystem(OdeSystem):
    inputs: tuple[LaggedInput, ...] = ()
    lag_count: int = 0

    @staticmethod
    def of(structure: Structure, integrands: tuple[Expression, ...], vanished: frozenset[int]) -> DelaySystem:
        """The lags at the places that have `vanished` are 0, so they read the compartments themselves."""
        ordinary, inputs = lagged_inputs(structure)
        names = {(each.compartment, structure.lags[each.lag]): each.parameter for each in inputs}

        def as_input(symbol: Symbol, lag: Expression) -> Expression:
            return replace(symbol, name=names[symbol.name, lag])

        quantities = dict(ordinary.quantities)
        for name, compartment, _ in (each for each in inputs if each.lag in vanished):
            # Whatever reads the input converts its unit.
            present = over(
                replace(structure.symbol(compartment), scale=Fraction(1)), own_variables(structure.axes(compartment))
            )
            quantities[name] = replace(
                quantities[name], kind="let", definition=Definition(present, quantities[name].span)
            )
        return DelaySystem(
            replace(ordinary, quantities=quantities),
            tuple(with_delays_replaced(integrand, as_input) for integrand in integrands),
            inputs=tuple(each for each in inputs if each.lag not in vanished),
            lag_count=len(structure.lags),
        )

    @cached_property
    def felt(self) -> dict[int, list[LaggedInput]]:
        """By the place of the lag, the inputs that the equations read. Others serve only the outputs."""
        found: dict[int, list[LaggedInput]] = {}
        for each in self.inputs:
            if each.parameter in self.names:
                found.setdefault(each.lag, []).append(each)
        return found

    @cached_property
    def unread(self) -> dict[str, Numeric]:
        """The inputs before the past has been read."""
        return {
            each.parameter: np.zeros(shape) if (shape := self.structure.shape(each.parameter)) else 0.0
            for each in self.inputs
        }

    @cached_property
    def discontinuities(self) -> Discontinuities:
        """A condition on an earlier state is watched as one on the present state is."""
        quantities = dict(self.structure.quantities)
        for each in self.inputs:
            quantities[each.parameter] = replace(quantities[each.parameter], kind="compartment")
        return find_discontinuities(replace(self.structure, quantities=quantities), self.integrands)

    @cached_property
    def drifts(self) -> bool:
        return True

    def causes_of(self, rate: Expression) -> frozenset[str]:
        return super().causes_of(rate) | self._read_earlier(rate)

    def _read_earlier(self, rate: Expression) -> set[str]:
        names = self.structure.inlined(rate).names
        return {each.compartment for each in self.inputs if each.parameter in names}

    @cached_property
    def delayed_flows(self) -> tuple[Flow, ...]:
        return tuple(flow for flow in self.flows if self._read_earlier(flow.rate))

    @cached_property
    def turnover(self) -> OdeSystem:
        """Its right-hand side is all that the delayed flows bring to each compartment and take from it, added up."""
        flows = []
        for flow in self.delayed_flows:
            rate = flow.rate if self.structure.indices else self.structure.inlined(flow.rate)
            ends = tuple((end, abs(change)) for end, change in flow.ends)
            flows.append(replace(flow, ends=ends, rate=_magnitude(rate)))
        return OdeSystem(self.structure, only=tuple(flows))

    def known(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
        return super().known(time, state, values) | self._read(time, state, values)

    def recalled(self, times: Array, rows: Array, values: Mapping[str, Numeric]) -> Mapping[str, Numeric]:
        if PAST in values and values[PAST].is_whole:
            return self._read(times, rows.T, values)
        return {name: np.full(np.shape(zeros), np.nan) for name, zeros in self.unread.items()}

    def _read(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
        states, found = self.stoichiometry.states, {}
        earlier = {lag: values[PAST].read(lag, time, state) for lag in {each.lag for each in self.inputs}}
        for name, compartment, lag in self.inputs:
            found[name] = earlier[lag][states.part(compartment)].reshape(states.shapes[compartment] + np.shape(time))
        return found


def _magnitude(rate: Expression) -> Expression:
    """What the rate would be if none of its terms cancelled another."""
    match rate:
        case Apply("+", terms):
            return add(map(_magnitude, terms))
        case Apply("neg", (inner,)):
            return _magnitude(inner)
        case Apply("*" | "sum", parts):
            return replace(rate, arguments=tuple(map(_magnitude, parts)))
        case Apply("/", (numerator, denominator)):
            return divide(_magnitude(numerator), Apply("abs", (denominator,)))
    return Apply("abs", (rate,))
