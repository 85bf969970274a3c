"""What an epidemic comes to, for many values of the parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from kompart.analysis.roles import Roles
from kompart.compiler.expression import Apply, Expression, Number, add, free_variables, multiply, summed
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.diagnostics import ModelError
from kompart.runtime import ode
from kompart.runtime.ensemble import Plan
from kompart.runtime.members import Job, Members
from kompart.runtime.outputs import output_times

ROWS = 400
_HORIZONS = (1, 2, 5, 10, 20, 30, 50, 100, 200, 365, 500, 1000, 2000, 3650)


@dataclass(frozen=True)
class Outcomes:
    """One entry for each run, and NaN for a run that failed."""

    peak: Array
    peak_time: Array
    final_size: Array
    final: dict[str, Array]
    times: Array
    courses: dict[str, Array]
    """Each compartment by run and time, if that was asked for."""


def hosts(roles: Roles) -> tuple[str, ...]:
    """The infected compartments of the first population that has susceptibles: people, and not also their vectors."""
    first = next((group for group in roles.populations if not set(group).isdisjoint(roles.susceptible)), roles.infected)
    return tuple(name for name in roles.infected if name in first)


def prevalence(roles: Roles) -> Expression:
    symbols = map(roles.structure.symbol, hosts(roles))
    return add(summed(symbol, free_variables(symbol)) for symbol in symbols)


def incidence(roles: Roles) -> Expression:
    gains = (
        (sum(flow.changes[name] for name in flow.targets if name in hosts(roles)), flow) for flow in roles.transmission
    )
    return add(
        summed(multiply([Number(gain), flow.rate, *flow.masks(flow.variables)]), flow.variables)
        for gain, flow in gains
        if gain
    )


def horizon(model: Model) -> float:
    """A round time by which the model has come to rest; or, if it never does, by which the most has happened."""
    model.require_values(model.structure.rate_names.union(model.compartments))
    program = ode.compiled(model.structure)
    for until in _HORIZONS:
        try:
            rows = ode.solve(model, program, output_times(until, until / 100, 1), 1e-6, None).rows
        except ModelError:
            return until / 4
        late, whole = np.ptp(rows[65:], axis=0), np.ptp(rows, axis=0)
        packing = program.system.channels.states
        watched = np.concatenate(
            [
                np.arange(packing.size)[packing.part(name)]
                for name in model.compartments
                if name in model.structure.rate_names
            ]
        )
        # After an outbreak, births go on refilling the susceptible for decades.
        if np.all((late <= (0.02 if until < 365 else 0.1) * whole)[watched]):
            return until
    return _HORIZONS[-1]


class _Outcome:
    """Reads the peak, its time, the final size and each compartment's final total; or else its whole course."""

    def __init__(self, job: Job, keep: bool) -> None:
        self._job, self._keep = job, keep

    def __call__(self, members: Members) -> tuple[Array, np.ndarray]:
        job, rows = self._job, members.rows
        states = job.system.channels.states

        def total(names: Sequence[str], when: slice = slice(None)) -> Array:
            return reduce(
                np.add, (rows[:, when, place] for name in names for place in range(states.size)[states.part(name)])
            )

        when = slice(None) if self._keep else slice(-1, None)
        peaks = summits(job.times, total(sorted(job.shown[0].names)))
        table = np.column_stack([*peaks, rows[:, -1, -1], *(total([name], when) for name in job.model.compartments)])
        return table, np.zeros(len(rows), dtype=bool)


def outcomes(
    model: Model, roles: Roles, varied: Mapping[str, Array], until: float, keep: bool = False, rtol: float = 1e-8
) -> Outcomes:
    times = output_times(until, until / ROWS or 1, model.structure.size)
    job = Job(model, times, (prevalence(roles), Apply("cumulative", (incidence(roles),))), rtol=rtol)
    plan = Plan(job, varied)
    try:
        table = plan.table(_Outcome(job, keep))[0]
    except ModelError as failure:
        if failure.diagnostics[-1].code == "E304":
            raise
        table = np.full((plan.count, 3 + len(model.compartments) * (len(times) if keep else 1)), np.nan)
    courses = dict(zip(model.compartments, np.split(table[:, 3:], len(model.compartments), axis=1), strict=True))
    final = {name: course[:, -1] for name, course in courses.items()}
    return Outcomes(table[:, 0], table[:, 1], table[:, 2], final, times, courses if keep else {})


def summits(times: Array, curves: Array) -> tuple[Array, Array]:
    """The height and time of each curve's top, from the quartic through the five rows around its highest."""
    top, height = np.argmax(curves, axis=1), curves.max(axis=1)
    offset = np.zeros(len(curves))
    if (inner := np.flatnonzero((top >= 2) & (top < len(times) - 2))).size:
        around = curves[inner[:, None], top[inner, None] + np.arange(-2, 3)]
        fine = np.linspace(-1, 1, 401)
        smooth = np.polynomial.polynomial.polyval(
            fine, np.linalg.solve(np.vander(range(-2, 3), increasing=True), around.T)
        )
        height[inner], offset[inner] = smooth.max(axis=1), fine[smooth.argmax(axis=1)]
    return height, np.where(np.isnan(height), np.nan, times[top] + offset * times[-1] / max(1, len(times) - 1))
