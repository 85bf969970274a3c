"""The space in which equilibria lie: without counters, and on the level of each conserved total."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from kompart.analysis.batch import Batch
from kompart.analysis.conservation import conserved_groups
from kompart.analysis.roles import Roles
from kompart.analysis.subsystem import Subsystem
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import TIME
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow

Face = tuple[str, ...]
"""The compartments that are not empty."""

_ROUNDING = 1e-12
"""An entry this far below the terms that it sums is 0."""
_AT_REST = 1e-8
"""The relative error that a state from a root finder may have, in its equations and in its totals."""


class ReducedSystem:
    def __init__(self, roles: Roles, values: Mapping[str, float]) -> None:
        self.roles, self.values = roles, {TIME.name: 0.0, **values}
        self.structure = structure = roles.structure
        self.names = tuple(name for name in structure.compartments if name not in roles.counters)
        self.system = self.subsystem(structure.flows, self.names)
        self.start = np.array([values[name] for name in self.names])
        self.groups = conserved_groups(self.system, self.start)
        self.siphons = Siphons(structure, values)
        self._active: dict[Face, list[Flow]] = {}

    def subsystem(
        self, flows: Sequence[Flow], moving: Sequence[str], changed: Mapping[str, float] | None = None
    ) -> Subsystem:
        return Subsystem(Batch(self.structure, {**self.values, **(changed or {})}), flows, moving, sparse=False)

    def total(self, group: Sequence[str]) -> float:
        return sum(self.values[name] for name in group)

    def vector(self, state: Mapping[str, float]) -> Array:
        return np.array([state.get(name, 0.0) for name in self.names])

    def active_flows(self, face: Face) -> list[Flow]:
        if face not in self._active:
            empty = set(self.names) - set(face)
            self._active[face] = [flow for flow in self.structure.flows if not self.siphons.stops(flow, empty)]
        return self._active[face]

    def groups_on(self, face: Face) -> list[list[str]]:
        return [inside for group in self.groups if (inside := [name for name in group if name in face])]

    @cached_property
    def dependent(self) -> dict[str, list[str]]:
        """For each conserved total, the compartment that follows from it, and the others."""
        chosen = [
            max(group, key=lambda name: (name not in self.roles.infected, self.names.index(name)))
            for group in self.groups
        ]
        return {last: [name for name in group if name != last] for last, group in zip(chosen, self.groups, strict=True)}

    @cached_property
    def independent(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.dependent)

    @cached_property
    def embedding(self) -> Array:
        """How all compartments (rows) move with each independent one."""
        matrix = np.array([[float(row == column) for column in self.independent] for row in self.names])
        for last, others in self.dependent.items():
            matrix[self.names.index(last), [self.independent.index(name) for name in others]] = -1
        return matrix

    def in_independent(self, jacobian: Array, magnitude: Array) -> Array:
        """A Jacobian in the independent compartments, with what only rounding keeps from zero set to zero."""
        rows = [self.names.index(name) for name in self.independent]
        result = jacobian[rows] @ self.embedding
        size = magnitude[rows] @ np.abs(self.embedding)
        return np.where(np.abs(result) <= _ROUNDING * size, 0.0, result)

    @np.errstate(all="ignore")
    def jacobian(self, state: Array, changed: Mapping[str, float] | None = None) -> Array:
        """`changed` holds other values of parameters."""
        system = self.subsystem(self.structure.flows, self.names, changed) if changed else self.system
        gradient, changes = system.gradient(state[:, None])[0], system.changes[0]
        return self.in_independent(changes @ gradient, np.abs(changes) @ np.abs(gradient))

    @np.errstate(all="ignore")
    def rests_at(self, state: Array) -> bool:
        column = state[:, None]
        limit = _AT_REST * self.system.turnover(column, self.system.jacobian(column))
        return bool(np.isfinite(limit).all() and np.all(np.abs(self.system.rhs(column)) <= limit))

    def keeps_totals(self, state: Array) -> bool:
        level = dict(zip(self.names, state, strict=True))
        return all(
            math.isclose(sum(level[name] for name in group), self.total(group), rel_tol=_AT_REST)
            for group in self.groups
        )
