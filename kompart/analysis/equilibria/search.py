"""Finds equilibria: all of them by exact elimination where that works, and otherwise from many starts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.analysis.field import Field
from kompart.analysis.steady_state import settle
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import NoFormulaError

_STARTS = 60
_ITERATIONS = 70
_STEP = 1e-30


@dataclass(frozen=True)
class Found:
    states: list[Array]
    doubt: str
    """Why others may exist; empty if these are all."""


def is_endemic(space: ReducedSystem, face: Iterable[str]) -> bool:
    return not set(face).isdisjoint(space.roles.infected)


def face_of(space: ReducedSystem, state: Array) -> Face:
    return tuple(name for name, value in zip(space.names, state, strict=True) if value > 0)


def find_states(space: ReducedSystem, budget: Budget, endemic_only: bool = False) -> Found:
    from kompart.analysis.algebra.positive_roots import FamilyError
    from kompart.analysis.equilibria.exact import exact_states

    faces, all_faces = space.faces()
    doubt = "" if all_faces else "too many sets of compartments could be empty"
    states: list[Array] = []
    for face in faces:
        if endemic_only and not is_endemic(space, face):
            continue
        try:
            found = budget.run(partial(lambda on: list(exact_states(space, on)), face))
        except FamilyError:
            if not is_endemic(space, face):
                continue
            doubt, found = (
                "the equations leave room for a continuous family of them",
                _from_many_starts(space, face)[:1],
            )
        except NoFormulaError as failure:
            doubt, found = doubt or str(failure), _from_many_starts(space, face)
        states += [state for i, state in enumerate(found) if not any(same(state, other) for other in found[:i])]
    return Found(states, doubt)


def same(first: Array, second: Array, tolerance: float = 1e-6) -> bool:
    return bool(np.allclose(first, second, rtol=tolerance, atol=0))


def per_capita(space: ReducedSystem, face: Face, logarithms: Numeric, values: Mapping[str, Numeric]) -> Numeric:
    """Each occupied compartment's derivative over its size; in place of one in each group, the total's error.

    In logarithms, Newton's method cannot leave the face, nor slide into a state at its edge.
    """
    field = Field(
        space.structure, space.active_flows(face), face, {**values, **dict.fromkeys(set(space.names) - set(face), 0.0)}
    )
    with np.errstate(all="ignore"):
        state = np.exp(logarithms)
        residual = np.tensordot(field.changes, field.rates(state), 1) / state
        for group in space.groups_on(face):
            whole = next(members for members in space.groups if group[0] in members)
            rows = [face.index(name) for name in group]
            residual[rows[-1]] = np.log(state[rows].sum(axis=0) / sum(values[name] for name in whole))
    return residual


def _starts(space: ReducedSystem, face: Face) -> Iterator[Array]:
    rows = [space.names.index(name) for name in face]
    size = float(space.start.max(initial=0)) or 1.0
    begun = space.vector({name: space.values[name] or 1e-3 * size for name in face})
    outcome, settled = settle(space.field, begun, ())
    typical = np.maximum(begun, settled)[rows] if outcome == "settled" else begun[rows]
    if outcome == "settled" and np.all(settled[rows] > 0):
        yield np.log(settled[rows])
    random = np.random.default_rng(0)
    infected = np.isin(face, space.roles.infected)
    for number in range(_STARTS):
        level = typical if number % 2 else np.full(len(face), typical.max())
        yield np.log(level) + random.uniform(-3, 1, len(face)) + infected * random.uniform(-10, 2)


def _from_many_starts(space: ReducedSystem, face: Face) -> list[Array]:
    if not face:
        return [state for state in [np.zeros(len(space.names))] if space.rests_at(state)]
    points = np.array(list(_starts(space, face)))
    found = []
    for _ in range(_ITERATIONS):
        residual = per_capita(
            space, face, points.T[:, :, None] + 1j * _STEP * np.eye(len(face))[:, None, :], space.values
        )
        usable = np.isfinite(residual).all(axis=(0, 2))
        points, residual = points[usable], residual[:, usable].transpose(1, 0, 2)
        if not len(points):
            break
        jacobians = residual.imag / _STEP
        scale = np.abs(jacobians).max(axis=2, keepdims=True) + 1e-300
        moves = -(np.linalg.pinv(jacobians / scale, rcond=1e-14) @ (residual.real[:, :, :1] / scale))[:, :, 0]
        lengths = np.abs(moves).max(axis=1)
        points = points + moves / np.maximum(1, lengths / 1.5)[:, None]
        found += list(points[lengths < 1e-10])
        points = points[(lengths >= 1e-10) & (np.abs(points).max(axis=1) < 150)]
    states: list[Array] = []
    for point in found:
        state = space.vector(dict(zip(face, np.exp(point), strict=True)))
        if not any(same(state, other) for other in states) and space.rests_at(state) and space.keeps_totals(state):
            states.append(state)
    return states
