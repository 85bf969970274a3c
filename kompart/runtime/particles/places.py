"""What a particle carries, and where that lies in a cloud."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.events import following_parameters
from kompart.runtime.stochastic.layout import JumpLayout
from kompart.runtime.stochastic.seeds import WORDS
from kompart.runtime.stoichiometry import Packing


@dataclass(frozen=True)
class Particles:
    """Whole states at one time, after the events of that time. Each array's last axis is over the particles."""

    time: float
    state: Array
    """The compartments and the counters. NaN for a particle that does not exist."""
    held: Array
    """For each condition of an event, and each of its strata, whether it holds."""
    assigned: Mapping[str, Array]
    """The parameters that events can set. NaN where they are still as the model defines them."""
    earlier: Mapping[float, Array]
    """By time, the states that the particles' ancestors had at the starts of the periods that are still open."""

    def __len__(self) -> int:
        return int(self.state.shape[-1])

    def __getitem__(self, chosen: Any) -> Particles:
        assigned = {name: values[..., chosen] for name, values in self.assigned.items()}
        earlier = {time: state[:, chosen] for time, state in self.earlier.items()}
        return Particles(self.time, self.state[:, chosen], self.held[:, chosen], assigned, earlier)

    @staticmethod
    def joined(parts: Sequence[Particles]) -> Particles:
        first = parts[0]
        return Particles(
            first.time,
            np.hstack([part.state for part in parts]),
            np.hstack([part.held for part in parts]),
            {name: np.concatenate([part.assigned[name] for part in parts], axis=-1) for name in first.assigned},
            {time: np.hstack([part.earlier[time] for part in parts]) for time in first.earlier},
        )


class Places:
    """The rows of a cloud, which has a column for each particle.

    The first rows are parts of a solver's memory: those in which the particles of one group can differ. The rest of
    that memory, such as the tables and the constant parameters, is kept once for each group.
    """

    def __init__(self, model: Model, system: OdeSystem, kept: int) -> None:
        """There is room for so many `kept` earlier states."""
        structure, layout = system.structure, JumpLayout(system)
        followers = following_parameters(model)
        self.changing = Packing.of(structure, structure.in_order(structure.assigned_parameters | followers))
        """The parameters that events change, directly or through a definition."""
        self.detached = Packing.of(structure, structure.in_order(structure.assigned_parameters & followers))
        """Those that follow a definition until an event sets them. Their values do not show whether one has."""
        parts = map(system.parameters.part, self.changing.shapes)
        self.inherited = (
            range(slots.STEP, slots.STEP + 1),
            *(range(layout.parameters + part.start, layout.parameters + part.stop) for part in parts),
            range(layout.held, layout.generator),
        )
        """The parts of the memory that come from the ancestor. The slot STEP has the length of the next leap."""
        self.in_memory = np.concatenate([*self.inherited, range(layout.generator, layout.header)]).astype(np.int64)
        self.size = 1
        self.parameters = self._rows(self.changing.size)
        self.held, self.state = self._rows(layout.state - layout.held), self._rows(system.size)
        self.generator = self._rows(WORDS)
        """The only rows that stay with their column in resampling."""
        self.given = self._rows(self.detached.size)
        self.kept = [self._rows(system.size) for _ in range(kept)]

    def _rows(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)
