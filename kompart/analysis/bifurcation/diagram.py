"""The branches of equilibria over one parameter, and the points at which they change."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from kompart.analysis.algebra.budget import Work
from kompart.analysis.bifurcation.continuation import BranchPoint, ParameterPath, Tracer
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.search import MOST_TERMS, face_of, find_states
from kompart.analysis.equilibria.stability import stability
from kompart.analysis.r0.reproduction import Reproduction
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError

Kind = Literal["transcritical", "fold", "hopf"]
Direction = Literal["forward", "backward"]

_SEEDS = (0.5, 0.97, 0.03, 0.75, 0.25, 0.88, 0.12, 0.62, 0.38)
"""Where in the range branches are looked for."""
_BESIDE = 1e-3
"""They are also looked for this far, relatively, on each side of R0 = 1."""
_SEARCHES_AT_FULL_WORK = 2
"""All searches of a diagram share the work of so many. After that, they use many starts."""
_SAME_BRANCH, _SAME_POINT = 1e-4, 1e-5
"""Relative distances within which a state is on a known branch, and a special point is a known one."""
_LEVEL = 1e-7
"""A branch that moves the parameter less than this has no direction."""
_CRITICAL, _ROTATING, _TURNING = 1e-5, 1e-6, 1e-5
"""At a special point: the real part that counts as 0 and the imaginary part that does not, against the largest
eigenvalue; and the tangent's share along the parameter that makes a fold."""
_GONE, _RUNAWAY = -15, 1e6
"""At a branch's end: the e-folds below its highest at which a compartment is gone, and a size that has no bound."""
_INSIDE, _NO_LENGTH = 1e-6, 1e-9
"""As shares of the range: the least distance from its ends, and the least extent of a stretch."""
_SIMPLE_ZERO = 1e-9
"""A second eigenvalue this small, against the Jacobian's entries, leaves the direction open."""
_CURVATURE_STEP = 1e-7
"""The Jacobian is differenced into the positive states, since a rate may have a kink where a compartment is empty."""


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
        self.r0_function = result.function
        self._path = ParameterPath(result.model.valuation, parameter, result.own[0].values)
        self.branches: list[Branch] = []
        self.points: list[SpecialPoint] = []
        self.doubt = ""
        self._traced: list[tuple[Tracer, list[BranchPoint]]] = []
        thresholds = [crossing.value for crossing in result.search(parameter, low, high).crossings]
        self.directions = {
            value: _direction(self._space_at(value), self._disease_free_at(value)) for value in thresholds
        }
        self._add_disease_free(thresholds)
        beside = [value + side * _BESIDE * min(high - low, abs(value)) for value in thresholds for side in (1, -1)]
        work = Work(_SEARCHES_AT_FULL_WORK * MOST_TERMS)
        for value in (*(low + share * (high - low) for share in _SEEDS), *beside):
            if low < value < high:
                self._add_endemic(value, work)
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
            if end == start:
                continue
            rows = []
            for value in np.linspace(start, end, 12):
                try:
                    at = self.r0.points.at({self.parameter: float(value)})
                    rows.append([value, at.r0, *(at.disease_free.state[name] for name in names)])
                except ModelError:
                    rows.append([value, *[np.nan] * (len(names) + 1)])
            if np.isfinite(rows).all(axis=1).any():
                values, numbers, *states = np.array(rows).T
                stable = bool(np.nanmedian(numbers) < 1)
                self.branches.append(Branch("disease-free", stable, values, dict(zip(names, states, strict=True))))
        for value in thresholds:
            state = self._disease_free_at(value)
            self.points.append(SpecialPoint("transcritical", value, 1.0, {name: state[name] for name in names}))

    def _add_endemic(self, value: float, work: Work) -> None:
        space = self._space_at(value)
        found = find_states(space, endemic_only=True, work=work)
        self.doubt = self.doubt or found.doubt
        for state in found.states:
            tracer = Tracer(self._path, space, face_of(space, state), self.low, self.high)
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
                if on_branch and np.abs(on_branch.place - place).max() < _SAME_BRANCH:
                    return True
        return False

    def _add_stretches(self, space: ReducedSystem, tracer: Tracer, nodes: list[BranchPoint]) -> None:
        top = np.max([node.place[:-1] for node in nodes], axis=0)
        # Where a branch runs into an edge of its face or off to infinity, signs are mere rounding.
        clear = [node for node in nodes if abs(node.tangent[-1]) > _LEVEL and np.all(node.spectrum.real != 0)] or nodes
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
            gone = {name for name, depth in zip(tracer.face, end.place[:-1] - top, strict=True) if depth < _GONE}
            inside = min(end.value - self.low, self.high - end.value) > _INSIDE * (self.high - self.low)
            # Infection also vanishes where the whole population does, but then the other branch is not there.
            if (
                inside
                and gone.intersection(space.roles.infected)
                and np.isfinite(self.r0_function.at({self.parameter: end.value}))
                and end.state.max() < _RUNAWAY * np.median([node.state.max() for node in nodes])
            ):
                self._add_point(space, "transcritical", end)

    def _add_change(self, space: ReducedSystem, before: BranchPoint, after: BranchPoint) -> None:
        critical = after.spectrum[np.argmin(np.abs(after.spectrum.real))]
        if abs(critical.real) > _CRITICAL * np.abs(after.spectrum).max():
            return
        if abs(critical.imag) > _ROTATING * np.abs(after.spectrum).max() and before.rising == after.rising:
            self._add_point(space, "hopf", after, 2 * np.pi / abs(critical.imag))
        else:
            self._add_point(space, "fold" if abs(after.tangent[-1]) < _TURNING else "transcritical", after)

    def _add_point(self, space: ReducedSystem, kind: Kind, node: BranchPoint, period: float | None = None) -> None:
        near = _SAME_POINT * min(self.high - self.low, abs(node.value))
        if not any(point.kind == kind and abs(point.value - node.value) < near for point in self.points):
            number = self.r0_function.at({self.parameter: node.value})
            state = dict(zip(space.names, map(float, node.state), strict=True))
            self.points.append(SpecialPoint(kind, node.value, number if np.isfinite(number) else None, state, period))

    def _add_branch(self, space: ReducedSystem, nodes: list[BranchPoint], stable: bool) -> None:
        values = np.array([node.value for node in nodes])
        if np.ptp(values) > _NO_LENGTH * (self.high - self.low):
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
        or np.abs(values[order[1:]]).min(initial=1) < _SIMPLE_ZERO * np.abs(local.jacobian).max()
    ):
        return None
    right = vectors[:, order[0]].real
    left = np.linalg.svd(local.jacobian)[0][:, -1]
    right *= np.sign(right[np.isin(space.independent, space.roles.infected)].sum())
    left *= np.sign(left @ right)
    step = _CURVATURE_STEP * state.max() / np.abs(space.embedding @ right).max()
    curvature = left @ (space.jacobian(state + step * space.embedding @ right) - local.jacobian) @ right
    if curvature > 0:
        return "backward"
    return "forward" if curvature < 0 else None
