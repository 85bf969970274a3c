"""A part of a model's ODE system: some flows, as a function of some compartments, while all else stands still."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from kompart.analysis.batch import Batch
from kompart.analysis.spectra import LinearMap
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.structure import Flow, Structure
from kompart.runtime import matrices
from kompart.runtime.graphs import Graph
from kompart.runtime.matrices import Flags, Matrix, Places
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stoichiometry import Packing

_ANGLE = 1e-20
"""The complex step, as a share of the distance from the state at which it is taken."""
_COARSE_STEP, _FINE_STEP = 1e-20, 1e-30
"""Distances from the state. A slope that differs between the two is 0 or unbounded in the limit, as that of I^p is."""
_SAME_SLOPE = 1e-9
_STEEP = 1e20
"""What stands for an unbounded slope where a solver must go on."""
_NUMBERS_AT_ONCE = 3_000_000


def places_of(packing: Packing, names: Iterable[str]) -> Places:
    parts = (packing.part(name) for name in names)
    return np.concatenate([np.empty(0, dtype=np.int64), *(np.arange(part.start, part.stop) for part in parts)])


def flags_of(packing: Packing, names: Iterable[str]) -> Flags:
    flags = np.zeros(packing.size, dtype=bool)
    flags[places_of(packing, (name for name in names if name in packing.starts))] = True
    return flags


@lru_cache(maxsize=256)
def system_of(structure: Structure, flows: tuple[Flow, ...]) -> OdeSystem:
    return OdeSystem(structure, only=flows)


class _Form:
    """All that does not depend on the values."""

    def __init__(self, structure: Structure, flows: tuple[Flow, ...], moving: tuple[str, ...], sparse: bool) -> None:
        self.system = system_of(structure, flows)
        self.packing = Packing.of(structure, moving)
        self.changes = matrices.rows_of(
            self.system.changes(sparse), places_of(self.system.stoichiometry.states, moving)
        )

    @cached_property
    def groups(self) -> Places:
        rows, channels = matrices.nonzero(self.changes)
        one_end = np.zeros(self.changes.shape[-1], dtype=np.int64)
        one_end[channels] = rows
        return Graph(self.packing.size, rows, one_end[channels]).components()


_form = lru_cache(maxsize=256)(_Form)


class Subsystem:
    """A state is an array by moving place and member. With a lone set of values, it may have any number of members."""

    def __init__(self, batch: Batch, flows: Sequence[Flow], moving: Sequence[str], sparse: bool | None = None) -> None:
        self.batch, self.flows, self.moving = batch, tuple(flows), tuple(moving)
        self.sparse = batch.is_sparse if sparse is None else sparse
        self._form = _form(batch.structure, self.flows, self.moving, self.sparse)
        self.packing, self.stoichiometry = self._form.packing, self._form.system.stoichiometry
        self.changes: Matrix = self._form.changes
        """What each moving place gains for one unit of each channel's rate."""

    @property
    def groups(self) -> Places:
        """A label for each place, the same for places that flows join."""
        return self._form.groups

    @property
    def is_linear(self) -> bool:
        return self._form.system.all_rates.by(self.moving).is_constant

    @property
    def most_entries(self) -> int:
        """An upper bound on the entries of `gradient` that are not 0."""
        return self._form.system.all_rates.by(self.moving).most_entries

    def members(self, chosen: Places) -> Subsystem:
        return Subsystem(self.batch.members(chosen), self.flows, self.moving, self.sparse)

    def _known(self, state: Numeric) -> dict[str, Numeric]:
        return {**self.batch.values, **self.packing.unpack(state[:, 0] if state.shape[1] == 1 else state)}

    def rates(self, state: Numeric) -> Numeric:
        return self._form.system.all_rates(self._known(state), state.shape[1], state.dtype.type)

    @np.errstate(all="ignore")
    def rhs(self, state: Array) -> Array:
        return matrices.times(self.changes, self.rates(state))

    @np.errstate(all="ignore")
    def jacobian(self, state: Array) -> Matrix:
        return self.changes @ self.gradient(state)

    @np.errstate(all="ignore")
    def by_parameters(self, state: Array, names: Sequence[str]) -> Matrix:
        """The derivative of `rhs` by parameters."""
        derivative = self._form.system.all_rates.by(tuple(names))
        return self.changes @ derivative.gradient(self._known(state), state.shape[1], self.sparse)

    @np.errstate(all="ignore")
    @np.errstate(all="ignore")
    def undefined_flow(self, state: Array) -> Flow:
        """For a lone member: the first flow whose rate or slope is not a finite number."""
        sizes = np.abs(self.rates(state)) + matrices.row_sums(abs(self.gradient(state)))
        return self.stoichiometry.flow_of(int(np.argmin(np.isfinite(sizes))))[0]

    def turnover(self, state: Array, jacobian: Matrix) -> Array:
        """The size of the terms in each place's `rhs`, against which that counts as zero or not."""
        flowing = matrices.times(abs(self.changes), np.abs(self.rates(state)))
        return flowing + matrices.times(abs(jacobian), np.abs(state))

    def jvp(self, state: Array) -> LinearMap:
        """The rates' gradient at one state as a map. It holds only for channels that are not `irregular`."""
        derivative, known = self._form.system.all_rates.by(self.moving), self._known(state)
        return lambda directions: derivative.jvp(known, directions)

    @np.errstate(all="ignore")
    def gradient(self, state: Array, unbounded: float = _STEEP) -> Matrix:
        """The derivative of each channel's rate by each moving place.

        Where the rules of calculus give none, as at a kink or for 0/0, it is the slope as that place alone rises.
        """
        derivative = self._form.system.all_rates.by(self.moving)
        gradient = derivative.gradient(self._known(state), state.shape[1], self.sparse)
        if derivative.is_smooth and np.isfinite(gradient if matrices.is_dense(gradient) else gradient.data).all():
            return gradient
        irregular = self.irregular(state, lambda directions: matrices.times(gradient, directions))
        if not irregular.any():
            return gradient
        return matrices.masked(gradient, ~irregular) + matrices.masked(self._by_each_place(state, unbounded), irregular)

    @np.errstate(all="ignore")
    def irregular(self, state: Array, multiply: LinearMap) -> Flags:
        """The channels for which a gradient disagrees with the complex step, along either of two directions."""
        waves = np.sin(np.arange(1, 1 + len(state)))[:, None] * np.ones(state.shape[1])
        found = np.zeros((self.stoichiometry.count, state.shape[1]), dtype=bool)
        for direction in (2 + waves, 2 - waves):
            exact, stepped = multiply(direction), self._complex_step(state, direction, _COARSE_STEP)
            found |= ~(np.abs(exact - stepped) <= _SAME_SLOPE * np.abs(stepped))
        return found

    def _complex_step(self, state: Array, directions: Array, step: float) -> Array:
        """Just off the state, so that a rate such as min(1, K / I) takes the branch that it has there."""
        return np.asarray(self.rates(state + step * (1 + 1j * _ANGLE) * directions).imag / (step * _ANGLE))

    def _slopes_off_the_edge(self, state: Array, directions: Array, step: float) -> Array:
        """A rate that stays 0/0 along a direction is taken with all other places raised too, by far less."""
        slopes = self._complex_step(state, directions, step)
        if np.isnan(slopes).any():
            slopes = np.where(np.isnan(slopes), self._complex_step(state, directions + np.sqrt(step), step), slopes)
        return slopes

    @np.errstate(all="ignore")
    def one_sided(self, state: Array, directions: Array, unbounded: float) -> Array:
        """The limit of each rate's slope, as each member's state moves along its direction."""
        coarse, fine = (self._slopes_off_the_edge(state, directions, step) for step in (_COARSE_STEP, _FINE_STEP))
        limit = np.where(np.abs(fine) < np.abs(coarse), 0.0, np.sign(fine) * unbounded)
        return np.where(np.abs(fine - coarse) <= _SAME_SLOPE * np.abs(coarse), fine, limit)

    def _by_each_place(self, state: Array, unbounded: float) -> Matrix:
        (size, members), channels = state.shape, self.stoichiometry.count
        width = max(1, _NUMBERS_AT_ONCE // (members * (size + channels)))
        parts = []
        for first in range(0, size, width):
            columns = np.arange(first, min(first + width, size))
            copies = np.tile(np.arange(members), len(columns))
            directions = (np.arange(size)[:, None] == np.repeat(columns, members)).astype(float)
            slopes = self.members(copies).one_sided(state[:, copies], directions, unbounded)
            slopes = slopes.reshape(channels, len(columns), members)
            rows, positions = np.nonzero((slopes != 0).any(axis=2))
            parts.append((rows, columns[positions], slopes[rows, positions]))
        return matrices.assemble(parts, (channels, size), members, self.sparse)
