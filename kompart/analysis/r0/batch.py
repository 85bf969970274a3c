"""R0 in numbers for many sets of values at once, by Newton's method from a known disease-free state."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.analysis.field import Field
from kompart.analysis.r0.disease_free import without_infection
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.roles import Roles
from kompart.analysis.sampler import occupied
from kompart.analysis.steady_state import conserved_groups
from kompart.compiler.expressions.evaluate import Array, Numeric

_STEP = 1e-40


def _rates_and_slopes(field: Field, state: Array) -> tuple[Array, Array]:
    """By set and flow; and by set, flow and compartment."""
    probes = state[:, None, :] + 1j * _STEP * np.eye(len(state))[:, :, None]
    rates = field.rates(probes)
    return rates.real[:, 0].T, rates.imag.transpose(2, 0, 1) / _STEP


def radii(roles: Roles, centre: NextGeneration, values: Mapping[str, Numeric], count: int) -> Array:
    """NaN wherever anything is in doubt; the one-by-one method then has the last word."""
    structure, free = roles.structure, centre.disease_free
    moving = [name for name in structure.in_order(occupied(centre)) if name not in roles.counters]
    state = {name: np.full(count, np.nan_to_num(level)) for name, level in free.state.items()}
    sound = np.full(count, not structure.disease_free)
    with np.errstate(all="ignore"):
        if moving:
            found, settled = _rest(roles, centre, {**values, **state}, values, moving)
            state, sound = state | dict(zip(moving, np.where(settled, found, 1), strict=True)), sound & settled
        known = {**values, **state}
        idle = [name for name in structure.compartments if name not in (*moving, *roles.counters)]
        others = Field(structure, structure.flows, idle, known)
        sound &= np.all(others.changes @ others.rates(np.zeros((len(idle), count))) == 0, axis=0)
        field = Field(
            structure,
            [f for f in structure.flows if not set(f.changes).isdisjoint(roles.infected)],
            roles.infected,
            known,
        )
        slopes = _rates_and_slopes(field, np.zeros((len(roles.infected), count)))[1]
        gains = np.where(
            np.array([flow in roles.transmission for flow in field.flows]) & (field.changes > 0), field.changes, 0
        )
        new, moves = gains @ slopes, (gains - field.changes) @ slopes
    sound &= np.isfinite(new + moves).all(axis=(1, 2)) & (new.min(axis=(1, 2)) >= 0)
    sound &= (moves * (1 - np.eye(len(roles.infected)))).max(axis=(1, 2)) <= 0
    sound[sound] = np.linalg.eigvals(moves[sound]).real.min(axis=1) > 1e-12 * np.abs(moves[sound]).max(
        axis=(1, 2), initial=0
    )
    numbers = np.full(count, np.nan)
    numbers[sound] = np.abs(np.linalg.eigvals(np.linalg.solve(moves[sound], new[sound]))).max(axis=1)
    return numbers


def _rest(
    roles: Roles, centre: NextGeneration, known: Mapping[str, Numeric], values: Mapping[str, Numeric], moving: list[str]
) -> tuple[Array, np.ndarray]:
    structure, free = roles.structure, centre.disease_free
    state = np.array([known[name] for name in moving])
    groups = conserved_groups(Field(structure, free.flows, moving, {**centre.values, **free.state}), state[:, 0])
    field = Field(structure, structure.flows, moving, known)
    start = without_infection(roles, values)
    pivots = [group[0] for group in groups]
    totals = [
        sum(start[name] for name in next(p for p in roles.populations if moving[group[0]] in p)) for group in groups
    ]
    for _ in range(12):
        rates, slopes = _rates_and_slopes(field, state)
        residual, jacobian = rates @ field.changes.T, field.changes @ slopes
        matrix = np.nan_to_num(jacobian)
        for group, total in zip(groups, totals, strict=True):
            matrix[:, group[0]], residual[:, group[0]] = 0, state[group].sum(axis=0) - total
            matrix[:, group[0], group] = 1
        move = (np.linalg.pinv(matrix, rcond=1e-14) @ np.nan_to_num(residual)[:, :, None])[:, :, 0].T
        state = state - move
        if np.all(np.abs(move) <= 1e-11 * np.abs(state)):
            break
    turnover = np.abs(rates) @ np.abs(field.changes.T) + (np.abs(jacobian) @ np.abs(state.T[:, :, None]))[:, :, 0]
    settled = np.all(
        (np.abs(move) <= 1e-9 * state) & (state > 0) & (np.abs(rates @ field.changes.T) <= 1e-9 * turnover).T, axis=0
    )
    growth = np.sort(np.linalg.eigvals(np.nan_to_num(jacobian)).real)[:, : len(moving) - len(pivots)]
    return state, settled & (growth.max(axis=1, initial=-1) < 0)
