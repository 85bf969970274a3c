"""The branches of equilibria over one parameter, and the points at which they change."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.bifurcation.continuation import Node, Tracer
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.search import face_of, find_states
from kompart.analysis.equilibria.stability import stability
from kompart.analysis.r0.function import R0Function
from kompart.analysis.r0.reproduction import Reproduction
from kompart.analysis.sensitivity.threshold import crossings
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError

Kind = Literal["transcritical", "fold", "hopf"]
Direction = Literal["forward", "backward"]

_SEEDS = (0.5, 0.97, 0.03, 0.75, 0.25, 0.88, 0.12, 0.62, 0.38)
_SEARCHED_WIDELY = 15
"""Compartments, past which each search for states is slow. Branches are then followed from fewer places."""


@dataclass(frozen=True)
class SpecialPoint:
    kind: Kind
    value: float
    r0: float | None
    state: dict[str, float]
    period: float | None = None
    """Of the cycles that are born at a Hopf point."""


@dataclass(frozen=True, eq=False)
class Branch:
    """A stretch of one stability."""

    kind: Literal["disease-free", "endemic"]
    stable: bool
    values: Array
    states: dict[str, Array]


class BifurcationDiagram:
    def __init__(self, result: Reproduction, parameter: str, low: float, high: float) -> None:
        self.r0, self.parameter, self.low, self.high = result, parameter, low, high
        self.surface = R0Function(result)
        self.branches: list[Branch] = []
        self.points: list[SpecialPoint] = []
        self.doubt = ""
        self._traced: list[tuple[Tracer, list[Node]]] = []
        thresholds = [crossing.value for crossing in crossings(self.surface, parameter, low, high)[0]]
        self.directions = {
            value: _direction(self._space_at(value), self._disease_free_at(value)) for value in thresholds
        }
        self._add_disease_free(thresholds)
        beside = [value + side * 1e-3 * min(high - low, abs(value)) for value in thresholds for side in (1, -1)]
        budget = Budget(3)
        seeds = _SEEDS if len(result.model.compartments) <= _SEARCHED_WIDELY else _SEEDS[:1]
        for value in (*(low + share * (high - low) for share in seeds), *beside):
            if low < value < high:
                self._add_endemic(value, budget)
        self.points.sort(key=lambda point: point.value)

    @property
    def direction(self) -> Direction | None:
        """At the value with R0 = 1 that is nearest to the model's own."""
        own = self.r0.own[0].values[self.parameter]
        return self.directions[min(self.directions, key=lambda value: abs(value - own))] if self.directions else None

    def _space_at(self, value: float) -> ReducedSystem:
        return ReducedSystem(self.r0.roles, self.r0.points.values({self.parameter: value}))

    def _disease_free_at(self, value: float) -> dict[str, float]:
        return dict(self.r0.points.at({self.parameter: value}).disease_free.state)

    def _add_disease_free(self, thresholds: list[float]) -> None:
        names = [name for name in self.r0.model.compartments if name not in self.r0.roles.counters]
        for start, end in pairwise([self.low, *thresholds, self.high]):
            rows = []
            for value in np.linspace(start, end, 12) if end > start else ():
                try:
                    at = self.r0.points.at({self.parameter: float(value)})
                    rows.append([value, at.radius(), *(at.disease_free.state[name] for name in names)])
                except ModelError:
                    rows.append([value, *[np.nan] * (len(names) + 1)])
            if rows and np.isfinite(rows).all(axis=1).any():
                values, numbers, *states = np.array(rows).T
                stable = bool(np.nanmedian(numbers) < 1)
                self.branches.append(Branch("disease-free", stable, values, dict(zip(names, states, strict=True))))
        for value in thresholds:
            state = self._disease_free_at(value)
            self.points.append(SpecialPoint("transcritical", value, 1.0, {name: state[name] for name in names}))

    def _add_endemic(self, value: float, budget: Budget) -> None:
        space = self._space_at(value)
        found = find_states(space, budget, endemic_only=True)
        self.doubt = self.doubt or found.doubt
        for state in found.states:
            tracer = Tracer(self.r0.points, space, face_of(space, state), self.parameter, self.low, self.high)
            if not self._is_traced(tracer, tracer.place_of(state, value)) and (nodes := tracer.through(state, value)):
                self._traced.append((tracer, nodes))
                self._add_stretches(space, tracer, nodes)

    def _is_traced(self, tracer: Tracer, place: Array) -> bool:
        for other, nodes in self._traced:
            if other.face == tracer.face:
                nearest = min(nodes, key=lambda node: float(np.linalg.norm(node.place - place)))
                on_branch = other.corrected(
                    nearest.place + (place - nearest.place) @ nearest.tangent * nearest.tangent, nearest.tangent
                )
                if on_branch and np.abs(on_branch.place - place).max() < 1e-4:
                    return True
        return False

    def _add_stretches(self, space: ReducedSystem, tracer: Tracer, nodes: list[Node]) -> None:
        top = np.max([node.place[:-1] for node in nodes], axis=0)
        # Where a branch runs into an edge of its face or off to infinity, signs are mere rounding.
        clear = [node for node in nodes if abs(node.tangent[-1]) > 1e-7 and np.all(node.spectrum.real != 0)] or nodes
        stretch = nodes[: nodes.index(clear[0]) + 1]
        for last in clear[1:]:
            for _ in range(4):
                if (stretch[-1].unstable, stretch[-1].rising) == (last.unstable, last.rising):
                    break
                before, after = tracer.change_between(stretch[-1], last)
                self._add_change(space, before, after)
                self._add_branch(space, [*stretch, before], stable=not before.unstable)
                stretch = [after]
            stretch.append(last)
        self._add_branch(space, stretch + nodes[nodes.index(clear[-1]) + 1 :], stable=not clear[-1].unstable)
        for end in (nodes[0], nodes[-1]):
            gone = {name for name, depth in zip(tracer.face, end.place[:-1] - top, strict=True) if depth < -15}
            inside = min(end.value - self.low, self.high - end.value) > 1e-6 * (self.high - self.low)
            # Infection also vanishes where the whole population does, but then the other branch is not there.
            if (
                inside
                and gone.intersection(space.roles.infected)
                and np.isfinite(self.surface.numeric({self.parameter: end.value}))
                and end.state.max() < 1e6 * np.median([node.state.max() for node in nodes])
            ):
                self._add_point(space, "transcritical", end)

    def _add_change(self, space: ReducedSystem, before: Node, after: Node) -> None:
        critical = after.spectrum[np.argmin(np.abs(after.spectrum.real))]
        if abs(critical.real) > 1e-5 * np.abs(after.spectrum).max():
            return
        if abs(critical.imag) > 1e-6 * np.abs(after.spectrum).max() and before.rising == after.rising:
            self._add_point(space, "hopf", after, 2 * np.pi / abs(critical.imag))
        else:
            self._add_point(space, "fold" if abs(after.tangent[-1]) < 1e-5 else "transcritical", after)

    def _add_point(self, space: ReducedSystem, kind: Kind, node: Node, period: float | None = None) -> None:
        near = 1e-5 * min(self.high - self.low, abs(node.value))
        if not any(point.kind == kind and abs(point.value - node.value) < near for point in self.points):
            number = self.surface.numeric({self.parameter: node.value})
            state = dict(zip(space.names, map(float, node.state), strict=True))
            self.points.append(SpecialPoint(kind, node.value, number if np.isfinite(number) else None, state, period))

    def _add_branch(self, space: ReducedSystem, nodes: list[Node], stable: bool) -> None:
        values = np.array([node.value for node in nodes])
        if np.ptp(values) > 1e-9 * (self.high - self.low):
            states = dict(zip(space.names, np.array([node.state for node in nodes]).T, strict=True))
            self.branches.append(Branch("endemic", stable, values, states))


def _direction(space: ReducedSystem, free: dict[str, float]) -> Direction | None:
    """By the sign of Castillo-Chavez and Song's coefficient a. None if no endemic branch leaves the point."""
    state = space.vector(free)
    local = stability(space, state)
    values, vectors = np.linalg.eig(local.jacobian)
    order = np.argsort(np.abs(values))
    if (
        local.neutral
        or not space.rests_at(state)
        or np.abs(values[order[1:]]).min(initial=1) < 1e-9 * np.abs(local.jacobian).max()
    ):
        return None
    right = vectors[:, order[0]].real
    left = np.linalg.svd(local.jacobian)[0][:, -1]
    right *= np.sign(right[np.isin(space.independent, space.roles.infected)].sum())
    left *= np.sign(left @ right)
    step = 1e-7 * state.max() / np.abs(space.embedding @ right).max()
    curvature = left @ (space.jacobian(state + step * space.embedding @ right) - local.jacobian) @ right
    return "backward" if curvature > 0 else "forward" if curvature < 0 else None
