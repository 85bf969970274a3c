"""Fixed stays, and the ordinary model that has a delay model's equilibria and its R0.

Reading every lag now keeps the equilibria, but not the meaning of the flows. In an SEIR with a fixed latent period,
E -> I then runs at e^(−μτ) β S I, which is no progression but the part of the new infections that survives E. So such a
flow is passed back to where its members came from, and S -> E is lessened by as much. The equations stay the same.

Where nobody leaves in any other way, gain and loss cancel, and no equation is left to say how many are inside. By
Little's law they are the inflow times the length of the stay, as with an outflow of 1 over that length.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kompart.compiler.expressions.delays import delays_in
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, ZERO, Expression, Symbol, add, divide, negate, without_indices
from kompart.compiler.flows import arrow_of
from kompart.compiler.infection import find_infection
from kompart.compiler.memory import lagged_inputs, lags_read, without_memory
from kompart.compiler.memory_values import value_of
from kompart.compiler.model import Model
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow, Structure

_TRIAL_STATES = 24
_SAME_RATE = 1e-9
"""Rates that differ by this share at all trial states are the same but for rounding."""


@dataclass(frozen=True)
class Stay:
    """Those who came in by the `entries` leave by the `exits`, a fixed time later. The flows are the file's own."""

    compartment: str | None
    """None where the file does not write it, as when it leaves E out of an SEIR."""
    entries: tuple[Flow, ...]
    exits: tuple[Flow, ...]
    lags: tuple[Expression, Expression] | None = None
    """Of the entries and the exits, if all who enter leave in this way. The stay is then called complete."""

    @property
    def length(self) -> Expression:
        assert self.lags is not None
        entering, leaving = self.lags
        return leaving if entering == ZERO else add([leaving, negate(entering)])


@dataclass(frozen=True, eq=False)
class Stays:
    ordinary: Model
    found: tuple[Stay, ...]
    unexplained: tuple[Flow, ...]
    """Delayed losses that go on when their source is empty, and repeat none of its gains."""
    now: Mapping[Flow, Flow]
    """What has become of the file's flows in the ordinary model."""

    @property
    def complete(self) -> list[Stay]:
        return [stay for stay in self.found if stay.lags]


def find_stays(model: Model) -> Stays:
    ordinary, structure = without_memory(model), model.structure
    if not structure.lags:
        return Stays(ordinary, (), (), {})
    matcher = _matcher(structure)
    now = dict(zip(structure.flows, ordinary.structure.flows, strict=True))
    found = _as_far_as_complete(matcher.stays, model.valuation.numbers)
    rewriter = _Rewriter(structure, now)
    for stay in found:
        rewriter.rewrite(stay)
    kept = (flow for flow in now.values() if flow.changes or flow in ordinary.structure.flows or _moves_strata(flow))
    rewritten = replace(ordinary.structure, flows=tuple(kept))
    if structure.transmission:
        rewritten = _with_infections_named(rewritten, ordinary.structure, now, model.valuation.numbers)
    ordinary = replace(ordinary, valuation=replace(ordinary.valuation, structure=rewritten))
    return Stays(ordinary, found, matcher.unexplained, now)


def _moves_strata(flow: Flow) -> bool:
    return len({symbol for symbol, _ in flow.ends}) > 1


def _as_far_as_complete(stays: Sequence[Stay], values: Mapping[str, Numeric]) -> tuple[Stay, ...]:
    """One of no length has no outflow rate, and one must be passed back if a later one is passed back through it."""
    kept: list[Stay] = []
    for stay in reversed(stays):
        is_passed_through = any(not later.lags and set(later.entries) & set(stay.exits) for later in kept)
        is_empty = stay.lags and value_of(stay.length, values) <= 0
        kept.insert(0, replace(stay, lags=None) if is_passed_through or is_empty else stay)
    return tuple(kept)


def _with_infections_named(
    rewritten: Structure, written: Structure, now: dict[Flow, Flow], values: Mapping[str, Numeric]
) -> Structure:
    """Of the parts into which a named infection has been split, only those that reach the infected keep its name."""
    infected = find_infection(rewritten, values).infected
    unnamed = {
        flow: replace(flow, name=None)
        for flow in rewritten.flows
        if flow not in written.flows and flow.name in written.transmission and set(flow.targets).isdisjoint(infected)
    }
    now |= {flow: unnamed[own] for flow, own in now.items() if own in unnamed}
    return replace(rewritten, flows=tuple(unnamed.get(flow, flow) for flow in rewritten.flows))


def _end(flow: Flow, name: str | None) -> list[tuple[Symbol, Fraction]]:
    return [end for end in flow.ends if end[0].name == name]


class _Matcher:
    """Tells by their rates, at random states and values, which delayed flows repeat others."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._lagged = lagged_inputs(structure)[0]
        self._undelayed = self._at_trial_states()
        self.unexplained: tuple[Flow, ...] = ()
        stays = [stay for name, exits in self._delayed_losses() if (stay := self._stay(name, exits))]
        stays += filter(None, map(self._unwritten, structure.flows))
        self.stays = _in_order(stays)

    def _at_trial_states(self) -> dict[Flow, Array]:
        structure, random = self._structure, np.random.default_rng(0)
        point: dict[str, Numeric] = {name: random.uniform(0.1, 0.5) for name in (*structure.parameters, TIME.name)}
        point |= {name: random.uniform(0.01, 0.3, _TRIAL_STATES) for name in structure.compartments}
        point |= {read.parameter: point[read.compartment] for read in lagged_inputs(structure)[1]}
        evaluate, rates = Evaluator(point, {}), self._lagged.inlined_rates.values()
        return {
            flow: evaluate(without_indices(rate)) * np.ones(_TRIAL_STATES)
            for flow, rate in zip(structure.flows, rates, strict=True)
        }

    def _reads(self, flow: Flow) -> frozenset[str]:
        return self._structure.compartments_in(flow.rate)

    def _is_delayed(self, flow: Flow) -> bool:
        return bool(delays_in(self._structure.inlined_rates[flow]))

    def _delayed_losses(self) -> Iterator[tuple[str, list[Flow]]]:
        """Those with the same ends together, since equations may have split one into its terms."""
        siphons = Siphons(self._lagged)
        groups: dict[object, tuple[str, list[Flow]]] = {}
        for flow, lagged in zip(self._structure.flows, self._lagged.flows, strict=True):
            overdrawn = [name for name in flow.sources if self._is_delayed(flow) and not siphons.stops(lagged, {name})]
            if len(overdrawn) == 1 == len(flow.sources) and flow.changes[overdrawn[0]] == -1:
                groups.setdefault((flow.ends, flow.variables), (overdrawn[0], []))[1].append(flow)
            elif overdrawn:
                self.unexplained += (flow,)
        return iter(groups.values())

    def _stay(self, name: str, exits: list[Flow]) -> Stay | None:
        [(symbol, _), *_] = _end(exits[0], name)
        gains = [flow for flow in self._structure.flows_of[name] if _end(flow, name) == [(symbol, Fraction(1))]]
        if entries := self._repeated(exits, gains):
            return Stay(name, entries, tuple(exits), self._lags_if_complete(name, entries, exits))
        self.unexplained += tuple(exits)
        return None

    def _unwritten(self, flow: Flow) -> Stay | None:
        """A delayed gain from nowhere that repeats a loss by contact. Equations have had theirs paired already."""
        structure = self._structure
        if flow.sources or flow.recovered or not self._is_delayed(flow) or len(self._reads(flow)) < 2:
            return None
        names = structure.inlined_rates[flow].names
        losses = [f for f in structure.flows if not f.targets and structure.inlined_rates[f].names <= names]
        entries = self._repeated([flow], losses)
        return Stay(None, entries, (flow,)) if entries else None

    @np.errstate(all="ignore")
    def _repeated(self, exits: Sequence[Flow], others: Sequence[Flow]) -> tuple[Flow, ...]:
        """Those among the others of which the exits are a sum of constant shares."""
        reads = frozenset[str]().union(*map(self._reads, exits))
        candidates = [
            flow
            for flow in others
            if self._reads(flow) and self._reads(flow) <= reads and set(flow.variables) == set(exits[0].variables)
        ]
        leaving = np.sum([self._undelayed[flow] for flow in exits], axis=0)
        rates = np.column_stack([*(self._undelayed[flow] for flow in candidates), leaving])
        rates = rates / np.abs(rates).max(axis=0)
        if not candidates or not np.isfinite(rates).all():
            return ()
        shares = np.linalg.lstsq(rates[:, :-1], rates[:, -1], rcond=_SAME_RATE)[0]
        if np.abs(rates[:, :-1] @ shares - rates[:, -1]).max() > _SAME_RATE:
            return ()
        return tuple(flow for flow, share in zip(candidates, shares, strict=True) if abs(share) > _SAME_RATE)

    def _lags_if_complete(
        self, name: str, entries: Sequence[Flow], exits: Sequence[Flow]
    ) -> tuple[Expression, Expression] | None:
        structure, flows = self._structure, (*entries, *exits)
        entering, leaving = (np.sum([self._undelayed[flow] for flow in side], axis=0) for side in (entries, exits))
        first, last = self._only_lag(entries), self._only_lag(exits)
        enters_infection = name not in structure.infected and set(exits[0].targets) & set(structure.infected)
        if (
            first is None
            or last is None
            or structure.indices
            or enters_infection
            or set(structure.flows_of[name]) != set(flows)
            or any(flow.name in structure.transmission for flow in exits)
            or any(TIME.name in structure.inlined_rates[flow].names for flow in flows)
            or not np.allclose(entering, leaving, rtol=_SAME_RATE, atol=0)
        ):
            return None
        return first, last

    def _only_lag(self, flows: Sequence[Flow]) -> Expression | None:
        """That with which these flows read every compartment, if there is one."""
        lags = {lag for flow in flows for lag in lags_read(self._structure, flow)}
        return lags.pop() if len(lags) == 1 else None


_matcher = lru_cache(maxsize=16)(_Matcher)


def _in_order(stays: Sequence[Stay]) -> tuple[Stay, ...]:
    """Each after those whose exits are its entries, as far as they form no circle."""
    waiting, ordered = list(stays), list[Stay]()
    while waiting:
        pending = {flow for stay in waiting for flow in stay.exits}
        ordered.append(next((stay for stay in waiting if pending.isdisjoint(stay.entries)), waiting[0]))
        waiting.remove(ordered[-1])
    return tuple(ordered)


class _Rewriter:
    """Changes the flows in `now`, which start as the file's own with every lag read now."""

    def __init__(self, structure: Structure, now: dict[Flow, Flow]) -> None:
        self._structure, self._now = structure, now

    def rewrite(self, stay: Stay) -> None:
        if stay.lags:
            self._at_a_rate(stay)
        else:
            for flow in stay.exits:
                self._pass_back(flow, stay)

    def _at_a_rate(self, stay: Stay) -> None:
        assert stay.compartment is not None
        first, *others = stay.exits
        rate = divide(self._structure.symbol(stay.compartment), stay.length)
        self._now[first] = replace(self._now[first], rate=rate, recovered=False)
        self._now |= {flow: replace(self._now[flow], ends=()) for flow in others}

    def _pass_back(self, flow: Flow, stay: Stay) -> None:
        entry, leaving = self._now[stay.entries[0]], self._now[flow]
        ends = tuple(end for end in (*entry.ends, *leaving.ends) if end[0].name != stay.compartment)
        # Flows from equations are paired afresh later on. Only a gain from nowhere needs that, to be seen as a contact.
        recovered = entry.recovered and not entry.sources
        name = entry.name if entry.name in self._structure.transmission else leaving.name
        self._now[stay.entries[0]] = replace(entry, rate=add([entry.rate, negate(leaving.rate)]), recovered=recovered)
        self._now[flow] = replace(leaving, name=name, arrow=arrow_of(ends), ends=ends, recovered=recovered)
