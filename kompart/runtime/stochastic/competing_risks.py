"""The process of the method `binomial`: which channels compete for whom, and one Euler-multinomial step in NumPy.

All rates are those at the step's start. A channel that takes one member of one place competes with the others that do.
One that takes nobody is Poisson. One that takes several members at once is `joint`: it comes last, and draws from the
sets of members that are still there, so that no count goes negative.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, Symbol
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.structure import Structure
from kompart.runtime.discontinuities import Discontinuities, find_discontinuities, is_stepped
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.rates import Rates
from kompart.runtime.stochastic.lattice import HAIR
from kompart.runtime.stochastic.layout import LARGEST_RATE
from kompart.runtime.stoichiometry import Stoichiometry

STEP_START = Symbol("#start")
LARGEST_COUNT = 1e18
"""More arrivals than this in one step count as infinitely many. NumPy's integers end soon after."""
LARGEST_SHAPE = 1e32
"""Noise whose gamma distribution has a larger shape is lost in rounding."""
LARGEST_NOISE = 1e100
"""Its square must leave the shape above 0."""


class Risks:
    """The channels by kind. One that changes nothing, or that falls off its index, is of no kind."""

    def __init__(self, stoichiometry: Stoichiometry) -> None:
        self.ends = channels, places, changes = stoichiometry.net_entries
        takes = changes < 0
        self.takings = channels[takes], places[takes], -changes[takes]
        """The channel, the place and the members taken, in the order of the channels."""
        taken = np.bincount(channels[takes], -changes[takes], stoichiometry.count)
        self.active = np.unique(channels)
        self.arrivals, self.joint = self.active[taken[self.active] == 0], np.flatnonzero(taken > 1)
        is_single = takes & (taken[channels] == 1)
        order = np.argsort(places[is_single], kind="stable")
        self.competing = channels[is_single][order]
        self.sources, self.firsts, self.widths = np.unique(
            places[is_single][order], return_index=True, return_counts=True
        )
        """Each place that is left, and where its channels lie among the competing ones."""
        has_noise = np.zeros(stoichiometry.count, dtype=bool)
        for number, flow in enumerate(stoichiometry.flows):
            has_noise[stoichiometry.packing.part(str(number))] = flow.noise is not None
        self.noisy = self.active[has_noise[self.active]]


@lru_cache(maxsize=32)
def _noise_rates(structure: Structure) -> Rates:
    return Rates(structure, [(flow.variables, flow.noise or ZERO) for flow in structure.flows])


def noises(structure: Structure, values: Mapping[str, Numeric], members: int = 1) -> Array:
    """σ, by channel and member."""
    return np.asarray(_noise_rates(structure)(values, members))


def with_instants(structure: Structure) -> Structure:
    """A test such as mod(t, 7) == 5 holds for an instant, so it reads the step's very start and not a hair later."""

    def rewritten(part: Expression, is_compared: bool) -> Expression:
        if not isinstance(part, Apply):
            return STEP_START if is_compared and part == TIME else part
        is_compared = part.operator in ("==", "!=") or (is_compared and not is_stepped(part))
        return replace(part, arguments=tuple(rewritten(each, is_compared) for each in part.arguments))

    if TIME.name not in structure.rate_names:
        return structure
    rates = {flow: rewritten(written_in_full(structure, flow.rate), False) for flow in structure.flows}
    flows = (replace(flow, rate=rate) if STEP_START.name in rate.names else flow for flow, rate in rates.items())
    return replace(structure, flows=tuple(flows))


class SteppedSystem(OdeSystem):
    """Its rates are read at the start of each step alone, so only the conditions of events make it stop."""

    def known(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
        return {STEP_START.name: time, **super().known(time, state, values)}

    @cached_property
    def discontinuities(self) -> Discontinuities:
        return find_discontinuities(replace(self.structure, flows=()), ())

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        return (*super().expressions, *(flow.noise for flow in self.flows if flow.noise is not None))

    @cached_property
    def risks(self) -> Risks:
        return Risks(self.stoichiometry)

    def rates(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> Numeric:
        """0 for a channel with nobody to move, whatever its formula gives."""
        written, (channels, places, members) = super().rates(time, state, values), self.risks.takings
        rates = np.zeros_like(written)
        rates[self.risks.active] = written[self.risks.active]
        short, *runs = np.nonzero((members > state[places].T).T)
        rates[channels[short], *runs] = 0
        return rates

    @np.errstate(all="ignore")
    def step(
        self, random: np.random.Generator, time: float, length: float, state: Array, values: Mapping[str, Numeric]
    ) -> tuple[Array, np.ndarray]:
        """The state after a step, by place and run; and the runs that could take it. The others stay as they are."""
        risks, rates = self.risks, self.rates(time + length * HAIR, state, {**values, STEP_START.name: time})
        is_sound = np.all((rates >= 0) & (rates < LARGEST_RATE), axis=0)
        if len(risks.noisy):
            noise = noises(self.structure, values, state.shape[1])[risks.noisy]
            is_sound &= np.all((noise >= 0) & (noise < LARGEST_NOISE), axis=0)
            shape = length / noise**2
            draws = is_sound & (shape > 0) & (shape < LARGEST_SHAPE)
            rates[risks.noisy] *= np.where(draws, random.gamma(np.where(draws, shape, 1)) / shape, 1)
        expected = rates * length
        is_sound &= np.all(expected[risks.arrivals] < LARGEST_COUNT, axis=0)
        is_sound &= np.all(state[risks.takings[1]] < LARGEST_COUNT, axis=0)
        expected, held = np.where(is_sound, expected, 0), np.where(is_sound, state, 0)
        fired = np.zeros_like(expected)
        fired[risks.arrivals] = random.poisson(expected[risks.arrivals])
        left = held.copy()
        if len(risks.sources):
            left[risks.sources] -= self._compete(random, expected, held[risks.sources], fired)
        channels, places, members = risks.takings
        for channel in risks.joint:
            own, needed = places[channels == channel], members[channels == channel, None]
            at_first, now = (np.min(counts[own] // needed, axis=0) for counts in (held, left))
            fired[channel] = _leaving(random, now, expected[channel] / np.maximum(at_first, 1))
            left[own] -= needed * fired[channel]
        return state + self.stoichiometry.net(fired), is_sound

    def _compete(self, random: np.random.Generator, expected: Array, held: Array, fired: Array) -> Array:
        """Fills in what each competing channel moves, and gives all that leave each source."""
        risks = self.risks
        source = np.repeat(np.arange(len(held)), risks.widths)
        # Each source's channels come last in its row, since NumPy gives the last what rounding leaves over.
        rank = np.arange(len(source)) - (risks.firsts + risks.widths)[source]
        weights = np.zeros((*held.shape, risks.widths.max()))
        weights[source, :, rank] = expected[risks.competing]
        total = weights.sum(axis=-1)
        leaving = _leaving(random, held, total / np.maximum(held, 1))
        shares = weights / np.where(total > 0, total, 1)[..., None]
        fired[risks.competing] = random.multinomial(leaving, shares)[source, :, rank]
        return leaving


def _leaving(random: np.random.Generator, members: Array, hazard: Array) -> np.ndarray:
    return np.asarray(random.binomial(members.astype(np.int64), -np.expm1(-hazard)))
