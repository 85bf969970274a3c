"""Runs that go on from given particles, as a forecast needs them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.particles.cloud import Cloud
from kompart.runtime.particles.places import Particles


@dataclass(frozen=True)
class Paths:
    system: OdeSystem
    times: Array
    """The first is that of the particles."""
    rows: Array
    """By run, time and place of the state. NaN from where a run has failed."""
    values: list[dict[str, Numeric]]
    """By time, the parameters in force, with a last axis over the runs where these may differ."""
    failures: dict[int, Diagnostic]


def go_on(problem: Problem, particles: Particles, varied: Mapping[str, Array], seeds: ArrayLike) -> Paths:
    """One run from each particle, through the problem's times. The same seeds give the same random numbers.

    Timed events up to the particles' time are past. A parameter that an event has changed keeps the particle's value,
    and all others are the problem's, with those that are `varied`.
    """
    cloud, names = Cloud(problem, len(particles), 1), problem.model.parameters
    cloud.start(varied, seeds, particles)
    rows, values = np.empty((len(particles), len(problem.times), problem.system.size)), []
    for place in range(len(problem.times)):
        if place:
            cloud.move()
        rows[:, place] = np.where(cloud.is_live, cloud.state, np.nan).T
        now = cloud.values(names)
        values.append(now | {name: now[name].copy() for name in cloud.places.changing.shapes})
    return Paths(problem.system, problem.times, rows, values, cloud.failures)
