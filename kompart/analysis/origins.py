"""Which strata only infection leads to, and which susceptible ones their members came from."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from kompart.analysis.subsystem import flags_of
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow, Structure
from kompart.runtime.graphs import Graph
from kompart.runtime.matrices import Flags, Places
from kompart.runtime.stoichiometry import Packing, places


def transfers(flow: Flow, infected: Collection[str]) -> list[tuple[Symbol, Symbol]]:
    """Who becomes whom. In `T + V -> I` the cell does, and the virus is only used up; `I -> 50 V` is no move."""
    losses = [(end, change) for end, change in flow.ends if change < 0]
    sources = [(end, change) for end, change in losses if end.name not in infected] or losses
    return [(source, end) for source, loss in sources for end, change in flow.ends if change == -loss]


class Origins:
    """It works on the places of the flat state, so a model gives the same with its strata written out."""

    def __init__(self, structure: Structure, infected: tuple[str, ...], values: Mapping[str, Numeric]) -> None:
        self._structure, self._infected, self._siphons = structure, infected, Siphons(structure)
        self._states = Packing.of(structure, structure.compartments)
        self._is_infected = flags_of(self._states, infected)
        self._moves = self._graph((flow, *pair) for flow in structure.flows for pair in transfers(flow, infected))
        is_entry = np.zeros(self._states.size, dtype=bool)
        is_entry[self._moves.tails[self._is_infected[self._moves.heads]]] = True
        is_entry &= ~self._is_infected
        self._is_after = self._only_after_infection(is_entry, self._states.pack(values) != 0)
        self.susceptible = tuple(
            n for n in structure.compartments if (is_entry & ~self._is_after)[self._states.part(n)].any()
        )
        self.after_infection = self._wholly(self._is_after)
        """The compartments that only infection leads to, the infected ones among them."""

    def _wholly(self, flags: Flags) -> tuple[str, ...]:
        return tuple(name for name in self._structure.compartments if flags[self._states.part(name)].all())

    def _ends(self, flow: Flow, end: Symbol) -> Places:
        """The place of one end, for each of the flow's channels that has all its ends."""
        found = self._states.starts[end.name] + places(end.subscripts, flow.variables)
        shifted = [other for other, _ in flow.ends if any(s.variable and s.offset for s in other.subscripts)]
        return found[np.min([places(e.subscripts, flow.variables) for e in shifted], axis=0) >= 0] if shifted else found

    def _graph(self, arrows: Iterable[tuple[Flow, Symbol, Symbol]]) -> Graph:
        pairs = [np.stack([self._ends(flow, tail), self._ends(flow, head)]) for flow, tail, head in arrows]
        return Graph(self._states.size, *np.hstack([np.empty((2, 0), dtype=np.int64), *pairs]))

    def _gains(self, flows: Iterable[Flow]) -> Flags:
        flags = np.zeros(self._states.size, dtype=bool)
        for flow in flows:
            for end in _side(flow, 1):
                flags[self._ends(flow, end)] = True
        return flags

    def _only_after_infection(self, is_entry: Flags, is_occupied: Flags) -> Flags:
        downstream = self._downstream()
        after = self._staying_empty(downstream)
        # Where immunity wanes, infection also leads to the susceptible, who were nonetheless there first.
        populations = self._moves.components()
        lacks_first = ~np.isin(populations, populations[is_entry & ~after])
        has_members = np.isin(populations, populations[is_entry & is_occupied])
        first = is_entry & lacks_first & (is_occupied | ~has_members)
        if first.any():
            after = self._staying_empty(downstream & ~first)
        growers = self._growers(after)
        return self._staying_empty(after & ~growers) if growers.any() else after

    def _growers(self, after: Flags) -> Flags:
        """Those among them that can gain members without infection, as a predator on the infected does."""
        sources = frozenset(self._wholly(~after))
        running = [flow for flow in self._structure.flows if not self._siphons.stops(flow, self._infected)]
        gains = self._gains(flow for flow in running if sources.issuperset(end.name for end in _side(flow, -1)))
        turning = (flow for flow in running if flow in self._structure.reversible and not flow.targets)
        gains |= flags_of(self._states, (name for flow in turning for name in flow.sources))
        return gains & after & ~self._is_infected

    def _downstream(self) -> Flags:
        flows = self._structure.flows
        feeds = self._graph((flow, tail, head) for flow in flows for tail in _side(flow, -1) for head in _side(flow, 1))
        # Contact tracing moves the uninfected, but only where there is infection.
        found = self._is_infected | self._gains(flow for flow in flows if self._siphons.stops(flow, self._infected))
        while True:
            found = feeds.reachable(found)
            touched = set(self._structure.compartments) - set(self._wholly(~found))
            produced = self._gains(
                flow for flow in flows if not _side(flow, -1) and touched & self._structure.inlined_rates[flow].names
            )
            if not (produced & ~found).any():
                return found
            found = found | produced

    def _staying_empty(self, candidates: Flags) -> Flags:
        """The largest set among the candidates that nothing fills while there is no infection."""
        empty = candidates | self._is_infected
        while True:
            wholly_empty = frozenset(self._wholly(empty))
            running = [flow for flow in self._structure.flows if not self._siphons.stops(flow, wholly_empty)]
            # Such a flow runs in a stratum only if its source there has members.
            sourced = {f: end for f in running for end in _side(f, -1) if self._siphons.stops(f, (end.name,))}
            feeds = self._graph((flow, tail, head) for flow, tail in sourced.items() for head in _side(flow, 1))
            feeds = feeds.restricted(~self._is_infected[feeds.heads])
            filled = ~empty | (self._gains(flow for flow in running if flow not in sourced) & ~self._is_infected)
            empty = ~feeds.reachable(filled)
            if frozenset(self._wholly(empty)) == wholly_empty:
                return empty

    @cached_property
    def _pools(self) -> tuple[Places, Places, Places]:
        """A pool for each place, of places that share their origins; and each pair of a pool and one origin."""
        moves = self._moves.restricted(self._is_after[self._moves.heads])
        pools = moves.strong_components()
        is_first_move = ~self._is_after[moves.tails]
        origins: dict[int, set[int]] = {}
        for pool, origin in _distinct(pools[moves.heads[is_first_move]], moves.tails[is_first_move]):
            origins.setdefault(pool, set()).add(origin)
        upstream: dict[int, list[int]] = {}
        for pool, earlier in _distinct(pools[moves.heads[~is_first_move]], pools[moves.tails[~is_first_move]]):
            if pool != earlier:
                upstream.setdefault(pool, []).append(earlier)
        for pool in TopologicalSorter(upstream).static_order():
            origins.setdefault(pool, set()).update(*(origins[earlier] for earlier in upstream.get(pool, ())))
        pairs = Graph.of_pairs(0, ((pool, origin) for pool, found in origins.items() for origin in sorted(found)))
        return pools, pairs.tails, pairs.heads

    def of(self, name: str) -> tuple[str, ...]:
        """The compartments that the members of this one came from."""
        pools, paired, origins = self._pools
        found = origins[np.isin(paired, pools[self._states.part(name)])]
        return self._structure.in_order(self._states.locate(int(place))[0] for place in found)

    @np.errstate(all="ignore")
    def without_infection(self, state: Array) -> Array:
        """With those who came by way of infection put back, in proportion, where they came from."""
        pools, paired, origins = self._pools
        returning, totals = np.zeros((2, pools.max() + 1, state.shape[1]))
        np.add.at(returning, pools[self._is_after], state[self._is_after])
        np.add.at(totals, paired, state[origins])
        shares = np.where(totals[paired] == 0, 1 / np.bincount(paired)[paired, None], state[origins] / totals[paired])
        start = np.where(self._is_after[:, None], 0.0, state)
        np.add.at(start, origins, returning[paired] * shares)
        return start


def _side(flow: Flow, sign: int) -> list[Symbol]:
    """The ends that lose for -1, and those that gain for 1."""
    return [end for end, change in flow.ends if change * sign > 0]


def _distinct(first: Places, second: Places) -> Iterable[tuple[int, int]]:
    base = int(second.max(initial=0)) + 1
    return zip(*(part.tolist() for part in np.divmod(np.unique(first * base + second), base)), strict=True)
