"""Reads which part of transmission is meant: types of cases, entries of the next-generation matrix, or flows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kompart.analysis.origins import transfers
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import element_names, names_in, variables_in, whole_name
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import Source, Span, argument, error, listing, misuse
from kompart.runtime.graphs import Graph
from kompart.runtime.stoichiometry import places

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

_FROM_TO = re.compile(r"(?::|->|→)(?![^\[]*\])")


@dataclass(frozen=True)
class Target:
    """It has either types, entries or flows. A name is that of an infected compartment, or of one of its strata."""

    types: tuple[str, ...] = ()
    """States at infection, all of whose new cases count."""
    reservoirs: tuple[str, ...] = ()
    """Further types that nobody enters, since the infected produce them, as they do bacteria in water."""
    entries: tuple[tuple[str, str], ...] = ()
    """Of the next-generation matrix, by row and column."""
    direct: tuple[tuple[str, str], ...] = ()
    """Those among the entries whose column is no type. They are entries of F: what cases cause while they are there."""
    flows: tuple[Flow, ...] = ()
    also_new: tuple[Flow, ...] = ()
    """Flows such as shedding, whose gains R0 has in V. They move to F, so that they can be targeted."""
    stand_ins: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Each name that was given and is no state at infection, with the states at infection that it stands for."""


def strata_of(structure: Structure, compartments: Iterable[str]) -> list[str]:
    """A name for each place."""
    return [element for name in compartments for element in element_names(name, structure.axes(name))]


def of_types(analysis: ModelAnalysis, written: str | Sequence[str]) -> Target:
    reader = _Reader(analysis)
    chosen = dict.fromkeys(name for text in _items(written, "--type") for name in reader.types(text))
    reservoirs = tuple(name for name in chosen if name not in reader.at_infection)
    filled = {*reservoirs, *map(whole_name, reservoirs)}
    roles = analysis.roles
    filling = (f for f in roles.structure.flows if f not in roles.transmission and filled.intersection(f.targets))
    return Target(
        types=tuple(name for name in chosen if name in reader.at_infection),
        reservoirs=reservoirs,
        also_new=tuple(flow for flow in filling if not transfers(flow, roles.infected)),
        stand_ins=tuple(reader.stand_ins.items()),
    )


def of_entries_or_flows(analysis: ModelAnalysis, written: str | Sequence[str]) -> Target:
    reader, items = _Reader(analysis), _items(written, "--target")
    pairs = [_FROM_TO.split(item) for item in items]
    if all(len(pair) == 1 for pair in pairs):
        flows = tuple(dict.fromkeys(flow for item in items for flow in reader.flows(item)))
        return Target(flows=flows, also_new=tuple(f for f in flows if f not in analysis.roles.transmission))
    if any(len(pair) != 2 or not all(map(str.strip, pair)) for pair in pairs):
        raise misuse("--target takes either names of flows or pairs FROM:TO", "for example: --target I1:I1,I2:I2")
    entries = []
    for source, victim in pairs:
        columns, rows = reader.causes(source), reader.states_at_infection(victim)
        entries += [(row, column) for column in columns for row in rows]
    chosen = tuple(dict.fromkeys(entries))
    direct = tuple((row, column) for row, column in chosen if column not in reader.at_infection)
    return Target(entries=chosen, direct=direct, stand_ins=tuple(reader.stand_ins.items()))


def _items(written: str | Sequence[str], option: str) -> list[str]:
    if not (items := names_in(written)):
        raise misuse(f"{option} names nothing")
    return items


class _Reader:
    def __init__(self, analysis: ModelAnalysis) -> None:
        self._analysis, self._model, self._roles = analysis, analysis.model, analysis.roles
        self._names = strata_of(self._roles.structure, self._roles.infected)
        self._place = {name: place for place, name in enumerate(self._names)}
        self.stand_ins: dict[str, tuple[str, ...]] = {}

    def _ends(self, flow: Flow, end: Symbol) -> list[str | None]:
        """Its stratum in each channel of the flow, or None where it falls off its index."""
        strata = strata_of(self._roles.structure, [end.name])
        return [strata[place] if place >= 0 else None for place in places(end.subscripts, flow.variables)]

    @cached_property
    def at_infection(self) -> frozenset[str]:
        gains = ((flow, end) for flow in self._roles.transmission for end, change in flow.ends if change > 0)
        return frozenset(name for flow, end in gains for name in self._ends(flow, end) if name in self._place)

    @cached_property
    def _moves(self) -> set[tuple[str, str]]:
        """Of cases, from one infected place to another."""
        roles = self._roles
        return {
            (source, target)
            for flow in roles.structure.flows
            if flow not in roles.transmission
            for tail, head in transfers(flow, roles.infected)
            for source, target in zip(self._ends(flow, tail), self._ends(flow, head), strict=True)
            if source in self._place and target in self._place
        }

    def _origins(self, name: str) -> list[str]:
        """The states at infection whose cases come to a place: in the course of the disease, or else in any way."""
        course = {(a, b) for a, b in self._moves if whole_name(a) != whole_name(b) and (b, a) not in self._moves}
        for moves in (course, self._moves):
            backward = ((self._place[b], self._place[a]) for a, b in moves if b not in self.at_infection)
            start = np.arange(len(self._names)) == self._place[name]
            reached = np.flatnonzero(Graph.of_pairs(len(self._names), backward).reachable(start))
            if found := [self._names[place] for place in reached if self._names[place] in self.at_infection]:
                return found
        return []

    def _span(self, text: str) -> Span:
        """The declaration of what the option names, if there is one."""
        name = self._model.names.find(whole_name(text.strip()))
        return self._model.structure.span_of(name) if name else argument("the target", text.strip())

    def _strata(self, text: str) -> list[str]:
        structure = self._model.structure
        symbol = self._model.expression(Source("the type", text.strip()))
        found = []
        if isinstance(symbol, Symbol) and symbol.name in (*structure.compartments, *structure.stages):
            chosen = places(symbol.subscripts, variables_in(symbol.subscripts))
            for stage in structure.stages.get(symbol.name, (symbol.name,)):
                strata = strata_of(structure, [stage])
                found += [strata[place] for place in chosen if place >= 0]
        if not found or any(name not in self._place for name in found):
            remedy = f"choose from {listing(dict.fromkeys(map(whole_name, self._names)))}"
            raise error("E204", f"'{text.strip()}' is no infected compartment", remedy, self._span(text))
        return found

    @cached_property
    def _shedding(self) -> set[str]:
        """The places whose cases add to the infected without a contact or a move."""
        roles, structure = self._roles, self._roles.structure
        adding = (f for f in structure.flows if f not in roles.transmission and set(f.targets) & set(roles.infected))
        causes = {n for f in adding if not transfers(f, roles.infected) for n in structure.compartments_in(f.rate)}
        return {name for name in self._names if whole_name(name) in causes}

    @cached_property
    def _infectious(self) -> set[str]:
        is_cause = np.any([(at.F > 0).any(axis=0) for at in self._analysis.at_own_values], axis=0)
        return self._shedding.union(self._names[place] for place in np.flatnonzero(is_cause))

    def _is_whole_type(self, given: Sequence[str], types: Sequence[str]) -> bool:
        """Whether the cases of these types transmit in no other compartment."""
        if self._analysis.is_recurring or self._analysis.if_periodic:
            return True
        named = set(map(whole_name, given))
        others = (name for name in self._infectious if whole_name(name) not in named)
        return all(set(self._origins(name)).isdisjoint(types) for name in others)

    def causes(self, text: str) -> list[str]:
        """Types, or else the places themselves, if they are only some of those in which their type transmits."""
        given = self._strata(text)
        origins = [origin for name in given for origin in self._origins(name)]
        is_later = bool(origins) and self.at_infection.isdisjoint(given) and self._shedding.isdisjoint(given)
        if is_later and not self._is_whole_type(given, origins) and self._infectious.intersection(given):
            return given
        return self.states_at_infection(text)

    def types(self, text: str) -> list[str]:
        """States at infection, and reservoirs."""
        given = self._strata(text)
        found = list(dict.fromkeys(origin for name in given for origin in self._origins(name) or [name]))
        if not set(found).issubset(given):
            if not self._is_whole_type(given, found):
                name, types = text.strip(), listing(dict.fromkeys(map(whole_name, found)))
                message = f"no new case begins in '{name}', and the cases that begin in {types} transmit elsewhere too"
                remedy = f"name {types} for all those cases"
                if self._shedding.intersection(given):
                    remedy += ", or give --target the names of flows"
                elif self._infectious.intersection(given):
                    remedy += f", or write --target {name}:{found[0]} for what they transmit while in {name}"
                raise error("E404", message, remedy, self._span(text))
            self.stand_ins[given[0] if len(given) == 1 else whole_name(text.strip())] = tuple(found)
        return found

    def states_at_infection(self, text: str) -> list[str]:
        found = self.types(text)
        if not self.at_infection.issuperset(found):
            message = f"nobody is infected into '{text.strip()}', so the next-generation matrix has no entry for it"
            raise error(
                "E404", message, f"use --type {text.strip()}, or give --target the name of a flow", self._span(text)
            )
        return found

    def flows(self, text: str) -> list[Flow]:
        roles, names = self._roles, self._model.names
        name = names.find(text)
        if name is None or names.kinds[name] != "flow":
            usable = dict.fromkeys(flow.name for flow in roles.transmission if flow.name)
            remedy = "write FROM:TO with two infected compartments, or use --type"
            if usable:
                remedy = f"name a flow such as {listing(usable, 'or')}, {remedy}"
            raise error(
                "E201" if name is None else "E204", f"'{text}' is not the name of a flow", remedy, self._span(text)
            )
        found = [f for f in roles.structure.flows if f.name == name and set(f.targets).intersection(roles.infected)]
        if not found or any(flow not in roles.transmission and transfers(flow, roles.infected) for flow in found):
            message = f"the flow '{name}' is no new infection, and no shedding"
            raise error(
                "E404",
                message,
                "use 'kompart threshold' on its rate, or name it in a 'transmission' line",
                self._span(text),
            )
        return found
