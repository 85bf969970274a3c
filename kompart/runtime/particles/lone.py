"""Moves particles one by one, by the integrator. It serves where native code cannot, and it alone gives errors."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.particles import starts
from kompart.runtime.particles.places import Particles, Places
from kompart.runtime.solvers.integrator import Integrator
from kompart.runtime.stochastic.solver import JumpSolver


class LoneRuns:
    """Each group gets one integrator when it first needs it, and its particles take turns in that."""

    def __init__(
        self,
        origin: Problem,
        places: Places,
        times: Array,
        varied: Mapping[str, Array],
        keys: NDArray[np.uint64],
        given: Particles | None,
        most_jumps: float,
    ) -> None:
        """The only time of `origin` is 0. Without native code, a group's particles draw from one stream, by its key."""
        self._origin, self._places, self._times = origin, places, times
        self._varied, self._keys, self._given, self._most_jumps = varied, keys, given, most_jumps
        self._runs: dict[int, tuple[Model, Integrator]] = {}
        self.warnings: dict[Diagnostic, None] = {}

    def _run(self, group: int) -> tuple[Model, Integrator]:
        if group not in self._runs:
            own = {name: values[group] for name, values in self._varied.items()}
            model = self._origin.model.with_values(own) if own else self._origin.model
            state = starts.rounded_state(model, self._origin.system, model.valuation.numbers, {})
            integrator = self._origin.start(model, int(self._keys[group]), state=state)
            assert isinstance(integrator, Integrator)
            assert isinstance(integrator.solver, JumpSolver)
            integrator.solver.most_jumps = self._most_jumps
            starts.begin(model, integrator, self._times, None if self._given is None else self._given[group])
            self.warnings |= dict.fromkeys(integrator.solver.warnings)
            self._runs[group] = model, integrator
        return self._runs[group]

    def start(self, group: int, column: Array) -> None:
        """Writes the group's first particle. It must not have moved any."""
        self._write(self._run(group)[1], column)

    def move(self, group: int, particle: Particles, until: float, column: Array) -> None:
        """`column` holds that particle, with its random stream, and is changed in place."""
        (model, integrator), places = self._run(group), self._places
        starts.put(model, integrator, particle)
        integrator.solver.memory.header[places.in_memory] = column[: len(places.in_memory)]
        integrator.solver.extend(np.array([particle.time, until]))
        integrator.run()
        self._write(integrator, column)

    def _write(self, integrator: Integrator, column: Array) -> None:
        places, structure = self._places, integrator.solver.system.structure
        column[: len(places.in_memory)] = integrator.solver.memory.header[places.in_memory]
        if not places.detached.size or integrator.schedule is None:
            return
        found = {name: np.full(shape, np.nan) for name, shape in places.detached.shapes.items()}
        for key, value in integrator.schedule.given.items():
            if key in found:
                found[key][...] = value
            elif whole_name(key) in found:
                found[whole_name(key)][structure.place_of(key)] = value
        column[places.given] = places.detached.pack(found)
