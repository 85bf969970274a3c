"""Finds equilibria: all of them by exact elimination where that works, and otherwise from many starts."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from kompart.analysis.algebra.budget import Work
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.analysis.steady_state import Outcome, settle
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import NoFormulaError
from kompart.runtime import matrices

Kind = Literal["disease-free", "endemic"]

_MOST_STEPS = 20_000
_STARTS = 60
_ITERATIONS = 70
MOST_TERMS = 500_000
"""Of the work of one exact search."""
_SAME = 1e-6
"""Two states this close are one. A double root is only found to the square root of the rounding error."""
_CONVERGED, _LONGEST_MOVE, _FURTHEST = 1e-10, 1.5, 25
"""In logarithms of the compartments: a Newton step that ends a search, the longest step, and how far past all
starts a point is lost."""
_ILL_CONDITIONED, _SINGULAR = 1e10, 1e-14
_SEED_SHARE = 1e-3
"""What an empty compartment starts with, as a share of the largest."""


@dataclass(frozen=True)
class Found:
    states: list[Array]
    doubt: str
    """Why others may exist; empty if these are all."""


def is_endemic(reduced: ReducedSystem, face: Iterable[str]) -> bool:
    return not set(face).isdisjoint(reduced.roles.infected)


def face_of(reduced: ReducedSystem, state: Array) -> Face:
    return tuple(name for name, value in zip(reduced.names, state, strict=True) if value > 0)


def infected_in(reduced: ReducedSystem, state: Array) -> frozenset[str]:
    return frozenset(face_of(reduced, state)).intersection(reduced.roles.infected)


def newton_cost(size: int, points: int = 1) -> float:
    """The work of one Newton step from each of some points. A step in a small model is about 1."""
    return 1 + size / 25 + points * (size / 40) ** 2


def find_states(
    reduced: ReducedSystem,
    kind: Kind | None = None,
    terms: Work | None = None,
    steps: Work | None = None,
    only: Collection[Face] | None = None,
) -> Found:
    """Several searches may share their work: the `terms` of exact elimination, and the `steps` of Newton's method."""
    from kompart.analysis.algebra.positive_roots import FamilyError
    from kompart.analysis.equilibria.exact import exact_states
    from kompart.analysis.equilibria.faces import faces

    terms, steps = terms or Work(MOST_TERMS), steps or Work(_MOST_STEPS)
    candidates, all_faces = faces(reduced) if only is None else (list(only), True)
    doubt = "" if all_faces else "too many sets of compartments could be empty"
    states: list[Array] = []
    # The fullest first, in case the work runs out.
    for face in reversed(candidates):
        if kind and (kind == "endemic") != is_endemic(reduced, face):
            continue
        try:
            found = list(exact_states(reduced, face, terms))
        except FamilyError:
            if not is_endemic(reduced, face):
                continue
            doubt, found = (
                "the equations leave room for a continuous family of them",
                _from_many_starts(reduced, face)[:1],
            )
        except NoFormulaError as failure:
            doubt, found = doubt or str(failure), []
            if steps.allows(_ITERATIONS * newton_cost(len(face), _STARTS)):
                found = _from_many_starts(reduced, face)
        states[:0] = [state for i, state in enumerate(found) if not any(same(state, other) for other in found[:i])]
    return Found(states, doubt)


def same(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=_SAME, atol=0))


class PerCapita:
    """Each occupied compartment's derivative over its size; in place of one in each group, the total's error.

    Its unknowns are logarithms, in which Newton's method cannot leave the face, nor slide into a state at its edge.
    """

    def __init__(self, reduced: ReducedSystem, face: Face, changed: Mapping[str, float] | None = None) -> None:
        empty = dict.fromkeys(set(reduced.names) - set(face), 0.0)
        values = {**reduced.values, **(changed or {})}
        self.system = reduced.subsystem(reduced.active_flows(face), face, {**(changed or {}), **empty})
        self.totals: list[tuple[list[int], list[str]]] = []
        """For each conserved total, its rows on the face and all its compartments."""
        for whole in reduced.groups:
            if rows := [face.index(name) for name in whole if name in face]:
                self.totals.append((rows, whole))
        self._levels = [sum(values[name] for name in whole) for _, whole in self.totals]

    @np.errstate(all="ignore")
    def __call__(self, logarithms: Array) -> tuple[Array, Array]:
        """The residual by point and row, and its Jacobian, at points given by row and point."""
        state = np.exp(logarithms)
        residual, sizes = (self.system.rhs(state) / state).T, state.T
        jacobian = self.system.jacobian(state) * sizes[:, None, :] / sizes[:, :, None]
        jacobian -= residual[:, :, None] * np.eye(len(state))
        for (rows, _), level in zip(self.totals, self._levels, strict=True):
            total = sizes[:, rows].sum(axis=1)
            residual[:, rows[-1]], jacobian[:, rows[-1]] = np.log(total / level), 0
            jacobian[:, rows[-1], rows] = sizes[:, rows] / total[:, None]
        return residual, jacobian


def equilibrated(residual: Array, jacobian: Array) -> tuple[Array, Array]:
    """With each row scaled so that its largest derivative is 1."""
    scale = np.abs(jacobian).max(axis=-1) + np.finfo(float).tiny
    return residual / scale, jacobian / scale[..., None]


def _starts(reduced: ReducedSystem, face: Face) -> Iterator[Array]:
    rows = [reduced.names.index(name) for name in face]
    size = float(reduced.start.max(initial=0)) or 1.0
    begun = reduced.vector({name: reduced.values[name] or _SEED_SHARE * size for name in face})
    settled = settle(reduced.system, begun[:, None], stable_only=False)
    end, has_settled = settled.state[:, 0], settled.outcomes[0] == Outcome.SETTLED
    typical = np.maximum(begun, end)[rows] if has_settled else begun[rows]
    if has_settled and np.all(end[rows] > 0):
        yield np.log(end[rows])
    random = np.random.default_rng(0)
    infected = np.isin(face, reduced.roles.infected)
    for number in range(_STARTS):
        level = typical if number % 2 else np.full(len(face), typical.max())
        yield np.log(level) + random.uniform(-3, 1, len(face)) + infected * random.uniform(-10, 2)


def _newton_moves(jacobians: Array, residuals: Array) -> Array:
    """Where a Jacobian is singular, as on a line of equilibria, the shortest move that does best."""
    moves = -matrices.solved(jacobians, residuals[:, :, None])
    # At rest on such a line, rounding over rounding gives a move of any size.
    lengths, misses = np.abs(moves).max(axis=(1, 2)), np.abs(residuals).max(axis=1)
    if (is_singular := ~(lengths <= _ILL_CONDITIONED * misses)).any():
        moves[is_singular] = -np.linalg.pinv(jacobians[is_singular], rcond=_SINGULAR) @ residuals[is_singular, :, None]
    return moves[:, :, 0]


@np.errstate(all="ignore")
def _from_many_starts(reduced: ReducedSystem, face: Face) -> list[Array]:
    if not face:
        return [state for state in [np.zeros(len(reduced.names))] if reduced.rests_at(state)]
    points = np.array(list(_starts(reduced, face)))
    lowest, highest = points.min(axis=0) - _FURTHEST, points.max(axis=0) + _FURTHEST
    equations, found = PerCapita(reduced, face), []
    for _ in range(_ITERATIONS):
        if not len(points):
            break
        residuals, jacobians = equilibrated(*equations(points.T))
        usable = np.isfinite(residuals).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        moves = _newton_moves(jacobians[usable], residuals[usable])
        lengths = np.abs(moves).max(axis=1)
        points = points[usable] + moves / np.maximum(1, lengths / _LONGEST_MOVE)[:, None]
        found += list(points[lengths < _CONVERGED])
        points = points[(lengths >= _CONVERGED) & np.all((lowest < points) & (points < highest), axis=1)]
    states: list[Array] = []
    for point in found:
        state = reduced.vector(dict(zip(face, np.exp(point), strict=True)))
        if not any(same(state, other) for other in states) and reduced.rests_at(state) and reduced.keeps_totals(state):
            states.append(state)
    return states
