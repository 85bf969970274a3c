"""What the form of the flows says of a compartment near zero: whether it can regrow, and together with which others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Numeric
from kompart.compiler.expressions.nodes import ONE, Apply, Expression, Symbol, add, multiply, operands
from kompart.compiler.expressions.operators import CONDITIONS
from kompart.compiler.indices import variables_in
from kompart.compiler.structure import Definition, Flow
from kompart.runtime import matrices
from kompart.runtime.graphs import Graph, members_of
from kompart.runtime.matrices import Flags, Places
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.rates import prefers_sparse

_SIGNED = ("neg", "sin", "cos", "tan", "log", "log10", "interpolate")
_NEVER_NEGATIVE = ("exp", "abs", *CONDITIONS)
_REMEMBERED = 64


class Group(NamedTuple):
    """Tiny compartments that feed each other, by their places in the state."""

    cycles: list[Places]
    """Each of these sets can grow from any amount of itself."""
    core: Places
    """The cycles, and all that feeds them."""
    places: Places
    """The core, and all that it feeds."""


class Feedback:
    def __init__(self, system: OdeSystem) -> None:
        self._system, self._structure = system, system.structure
        self._groups: dict[bytes, list[Group]] = {}

    @cached_property
    def regrowing(self) -> Flags:
        """The places on a cycle of flows that may make more than it takes, as an infection does."""
        structure, edges, is_gain = self._structure, [], []
        position = {name: i for i, name in enumerate(structure.compartments)}
        for flow, gains in self._gains.items():
            is_a_gain = sum(change for _, change in flow.ends) > 0 or self._may_turn(flow)
            for cause in self._system.causes_of(flow.rate):
                is_spent = any(end.name == cause and change < 0 for end, change in flow.ends)
                for end in (end for end, change in gains.ends if change):
                    edges.append((position[cause], position[end.name]))
                    is_gain.append(is_a_gain or not is_spent)
        graph = Graph.of_pairs(len(position), edges)
        labels = graph.strong_components()
        inside = np.array(is_gain, dtype=bool) & (labels[graph.tails] == labels[graph.heads])
        growing = set(labels[graph.tails[inside]].tolist())
        return self._system.places_of(name for name, i in position.items() if labels[i] in growing)

    def groups(self, tiny: Flags, values: Mapping[str, Numeric]) -> list[Group]:
        """Among the `tiny` compartments, by the flows of first order in them that are on now or may come on later."""
        parameters = self._skeleton.parameters
        is_on = (parameters.pack(values) != 0) | bool(self._structure.assigned_parameters)
        key = tiny.tobytes() + is_on.tobytes()
        if (found := self._groups.get(key)) is None:
            sparse = prefers_sparse(self._structure)
            gains = self._skeleton.jacobian(
                0.0, np.where(tiny, 0.0, 1.0), parameters.unpack(is_on * 1.0), sparse=sparse
            )
            heads, tails = matrices.nonzero(gains)
            found = self._grouped(Graph(len(tiny), tails, heads).restricted(tiny[tails] & tiny[heads]))
            if len(self._groups) < _REMEMBERED:
                self._groups[key] = found
        return found

    def _grouped(self, graph: Graph) -> list[Group]:
        labels = graph.strong_components()
        inside = (labels[graph.tails] == labels[graph.heads]) & self.regrowing[graph.tails]
        on_a_cycle = np.isin(labels, labels[graph.tails[inside]])
        in_a_core = Graph(graph.size, graph.heads, graph.tails).reachable(on_a_cycle)
        cores = graph.restricted(in_a_core[graph.heads]).components()
        groups, taken = [], in_a_core
        for label in np.unique(cores[in_a_core]):
            core = cores == label
            fed, cyclic = graph.reachable(core) & ~taken, np.flatnonzero(core & on_a_cycle)
            cycles = [cyclic[members] for members in members_of(labels[cyclic])]
            groups.append(Group(cycles, np.flatnonzero(core), np.flatnonzero(core | fed)))
            taken = taken | fed
        return groups

    @cached_property
    def _gains(self) -> dict[Flow, Flow]:
        """Each flow and action of an event, with nothing but what it may add to its ends."""
        structure, flows = self._structure, list(self._structure.flows)
        for event in structure.events:
            flows += event.moves
            for target, value in event.assignments:
                if target.name in structure.compartments:
                    added = add(term for term in operands(value.expression, "+") if term != target)
                    variables = variables_in(target.subscripts)
                    flows.append(Flow(None, "", ((target, Fraction(1)),), added, event.span, variables=variables))
        gains = {}
        for flow in flows:
            may_turn = self._may_turn(flow)
            ends = tuple((end, abs(change) if may_turn else max(change, Fraction(0))) for end, change in flow.ends)
            gains[flow] = replace(flow, ends=ends)
        return gains

    def _may_turn(self, flow: Flow) -> bool:
        return self._may_be_negative(self._structure.inlined(flow.rate))

    def _may_be_negative(self, rate: Expression) -> bool:
        if not isinstance(rate, Apply):
            return bool(rate.names & self._structure.assigned_parameters)
        if rate.operator in _NEVER_NEGATIVE:
            return False
        return rate.operator in _SIGNED or any(map(self._may_be_negative, rate.arguments))

    @cached_property
    def _skeleton(self) -> OdeSystem:
        """The gains as polynomials with positive terms. An entry of their Jacobian is 0 if the true one stays so."""
        structure = self._structure
        quantities = dict(structure.quantities)
        for name, expression in structure.lets.items():
            quantities[name] = replace(
                quantities[name], definition=Definition(self._bare(expression), quantities[name].span)
            )
        flows = tuple(replace(flow, rate=self._bare(flow.rate)) for flow in self._gains.values())
        return OdeSystem(replace(structure, quantities=quantities, flows=flows, events=()))

    def _bare(self, expression: Expression) -> Expression:
        if not isinstance(expression, Apply):
            is_time = isinstance(expression, Symbol) and expression.name not in self._structure.quantities
            return ONE if is_time else expression
        parts = [self._bare(argument) for argument in expression.arguments]
        match expression.operator:
            case "*":
                return multiply(parts)
            case "+" | "min" | "max":
                return add(parts)
            case "sum" | "over" | "at" | "data":
                return replace(expression, arguments=tuple(parts))
            case "/" | "neg" | "abs" | "sqrt":
                return parts[0]
            case "if":
                return add(parts[1:])
            case operator if operator in CONDITIONS:
                return ONE
        return add([ONE, *parts])


@lru_cache(maxsize=64)
def feedback_of(system: OdeSystem) -> Feedback:
    return Feedback(system)
