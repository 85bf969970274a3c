"""The particles of several filters at once. Each group has its own values and its own seed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.ensemble.problem import MOST_LANES, Problem
from kompart.runtime.particles import resampling, starts
from kompart.runtime.particles.lone import LoneRuns
from kompart.runtime.particles.places import Particles, Places
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import has_llvm, interruptible, largest_step
from kompart.runtime.stochastic.seeds import generator_states
from kompart.runtime.stoichiometry import Whole

if TYPE_CHECKING:
    from kompart.runtime.particles.native import NativeMoves

_KEYS, _STREAMS, _UNIFORMS = range(3)
"""Seeds that keep the three uses of a group's seed apart."""
_RUNNING, _ARRIVED = float(Status.RUNNING), float(Status.ARRIVED)


def _bits(seed: int, numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    words = generator_states(seed, numbers.ravel().view(np.int64))
    return words.view(np.uint64)[:1].reshape(numbers.shape)


def moves_natively(problem: Problem) -> bool:
    """Not if events change when the rates switch, since each particle then has stops of its own."""
    changing = Places(problem.model, problem.system, 0).changing.shapes
    return problem.kernel() is not None and changing.keys().isdisjoint(problem.system.timing.shapes)


class Cloud:
    """It goes through the problem's times, and can be started again with other values.

    A particle's random numbers depend on its group's seed and its column within the group alone. A group that fails
    is no longer live, and the others go on.
    """

    def __init__(
        self, problem: Problem, groups: int, particles: int, kept: int = 0, most_jumps: float = np.inf
    ) -> None:
        """So many earlier states can be `kept` at a time. A group fails if a particle needs more jumps for a move."""
        self._most_jumps = most_jumps
        self.problem, self.groups, self.particles, self._count = problem, groups, particles, groups * particles
        self.places, self._origin = Places(problem.model, problem.system, kept), replace(problem, times=np.zeros(1))
        self._now, self._spare = np.zeros((2, self.places.size, self._count + MOST_LANES))
        self._themselves, self._picked = np.arange(self._count, dtype=float), np.zeros(self._count + 1)
        self._resample = resampling.resample_natively if has_llvm() else resampling.resample_in_numpy
        self._native: NativeMoves | None = None
        if moves_natively(problem) and (kernel := problem.kernel()):
            from kompart.runtime.particles import native

            self._native = native.NativeMoves(problem.system, kernel, self.places, groups, particles, most_jumps)

    def start(self, varied: Mapping[str, Array], seeds: ArrayLike, given: Particles | None = None) -> None:
        """`varied` and `seeds` have an entry for each group. So has `given`, without which the first time must be 0."""
        times = self.problem.times
        if times[0] != (0 if given is None else given.time) or np.shape(seeds) != (self.groups,):
            raise ValueError("a cloud starts at time 0 or at its particles' time, with a seed for each group")
        self._keys = _bits(_KEYS, np.asarray(seeds, dtype=np.uint64))
        self._place, self._ancestors, self._kept = 0, self._themselves, dict[float, slice]()
        self.is_live = np.ones(self.groups, dtype=bool)
        if given is not None:
            self.is_live[np.isnan(given.state).any(axis=0)] = False
        self.failures: dict[int, Diagnostic] = {}
        self._initial = self.problem.model.valuation.evaluate_batch(varied)
        self._by_particle: dict[str, Numeric] = {}
        self._lone = LoneRuns(self._origin, self.places, times, varied, self._keys, given, self._most_jumps)
        first, alone = np.zeros((self.places.size, self.groups)), self.is_live
        with np.errstate(all="ignore"):
            if self._native:
                alone = self.is_live & ~self._start_natively(self._native, varied, given, first)
            for group in np.flatnonzero(alone).tolist():
                try:
                    self._lone.start(group, first[:, group])
                except ModelError as failure:
                    self._fail(group, failure.diagnostics[-1])
                else:
                    assert not self._native, "a group that fails in a batch must fail alone too"
        self._now[:, : self._count] = np.repeat(first, self.particles, axis=1)
        numbers = self._keys[:, None] + np.arange(self.particles, dtype=np.uint64)
        self._now[self.places.generator, : self._count] = generator_states(_STREAMS, numbers.ravel().view(np.int64))

    def _start_natively(
        self, native: NativeMoves, varied: Mapping[str, Array], given: Particles | None, first: Array
    ) -> np.ndarray:
        """One batch has a member for each group, which is the template of its particles. Gives the sound ones."""
        model = self.problem.model
        state = starts.rounded_state(model, self.problem.system, self._initial, varied, (self.groups,))
        integrator = self._origin.start_batch(np.arange(self.groups), varied, state=state)
        self._stops = starts.begin(model, integrator, self.problem.times, given)
        self._templates = integrator.solver.memory.header
        self._lone.warnings |= dict.fromkeys(integrator.solver.warnings)
        first[: len(self.places.in_memory)] = self._templates[self.places.in_memory]
        native.prepare(model, varied, self._templates, self._stops, self._now)
        return np.asarray(integrator.solver.memory.sound)

    @property
    def time(self) -> float:
        return self.problem.times.item(self._place)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(self._lone.warnings)

    @property
    def state(self) -> Array:
        """By place and particle, one group after another. Resampling shows only after the next move."""
        return self._now[self.places.state, : self._count]

    def values(self, names: Iterable[str]) -> dict[str, Numeric]:
        """These parameters as they are now, with a last axis over the particles where those may differ."""
        found = self.places.changing.unpack(self._now[self.places.parameters, : self._count])
        for name in names:
            if name not in found and name not in self._by_particle:
                value = self._initial[name]
                differs = np.ndim(value) > len(self.problem.model.structure.shape(name)) and value.shape[-1] > 1
                self._by_particle[name] = np.repeat(value, self.particles, axis=-1) if differs else value
        return self._by_particle | found

    def uniforms(self, count: int) -> Array:
        """So many numbers in [0, 1) for each group, from its seed, by number and group."""
        numbers = np.arange(count, dtype=np.uint64)[:, None] + self._keys
        return (_bits(_UNIFORMS, numbers) >> np.uint64(11)) * 2.0**-53

    def keep(self) -> None:
        """Each particle remembers its present state, and hands that down, until it is released."""
        rows = self._kept[self.time] = next(rows for rows in self.places.kept if rows not in self._kept.values())
        self._now[rows] = self._now[self.places.state]

    def kept(self, time: float) -> Array:
        return self._now[self._kept[time], : self._count]

    def release(self, time: float) -> None:
        del self._kept[time]

    def resample(self, weights: Array, offsets: Array) -> None:
        """At most once between two moves. `weights` is by group and particle, and each group has an offset."""
        self._resample(weights, offsets, self._picked)
        self._ancestors = self._picked

    def drawn(self, shares: Array) -> Particles:
        """From each group, the particle that lies at this share of its columns after any resampling."""
        columns = np.arange(self.groups) * self.particles + (shares * self.particles).astype(np.int64)
        found = self._particles(self._ancestors[columns].astype(np.int64))
        found.state[:, ~self.is_live] = np.nan
        return found

    def _particles(self, columns: Whole) -> Particles:
        places, rows, structure = self.places, self._now[:, columns], self.problem.model.structure
        in_force, assigned = places.changing.unpack(rows[places.parameters]), places.detached.unpack(rows[places.given])
        for name in structure.assigned_parameters - assigned.keys():
            initial = np.reshape(self._initial[name], (*structure.shape(name), -1))
            initial = initial[..., columns // self.particles] if initial.shape[-1] > 1 else initial
            assigned[name] = np.where(in_force[name] == initial, np.nan, in_force[name])
        earlier = {time: rows[kept] for time, kept in self._kept.items()}
        return Particles(self.time, rows[places.state], rows[places.held], assigned, earlier)

    def move(self) -> None:
        """To the next of the times, and through the events of that time."""
        times = self.problem.times[self._place : self._place + 2]
        if self._native:
            self._move_natively(self._native, times)
        else:
            for column in range(self._count):
                self._move_alone(column, times.item(1))
        self._now, self._spare, self._ancestors, self._place = self._spare, self._now, self._themselves, self._place + 1

    def _move_natively(self, native: NativeMoves, times: Array) -> None:
        templates, stops, until = self._templates, self._stops, times.item(1)
        templates[slots.UNTIL], templates[slots.LARGEST_STEP] = until, largest_step(self.problem.system, times)
        templates[slots.END] = np.minimum(stops.following, until) if stops else until
        templates[slots.STATUS] = np.where(self.is_live, _RUNNING, _ARRIVED)
        for column, reason in native.moves(self._now, self._spare, self._ancestors):
            if reason is None:
                self._move_alone(column, until)
            else:
                self._fail(column // self.particles, reason)
        templates[slots.TIME] = until
        if stops:
            stops.reach(self.is_live)

    def _move_alone(self, column: int, until: float) -> None:
        """With the random numbers that native code would use, so that which particles come here biases nothing."""
        group, ancestor, generator = column // self.particles, int(self._ancestors[column]), self.places.generator
        if not self.is_live[group]:
            return
        interruptible()
        own = self._spare[:, column]
        own[:], own[generator] = self._now[:, ancestor], self._now[generator, column]
        try:
            with np.errstate(all="ignore"):
                self._lone.move(group, self._particles(np.array([ancestor]))[0], until, own)
        except ModelError as failure:
            self._fail(group, failure.diagnostics[-1])

    def _fail(self, group: int, reason: Diagnostic) -> None:
        self.failures.setdefault(group, reason)
        self.is_live[group] = False
        if self._native:
            self._templates[slots.STATUS, group] = _ARRIVED
