"""What an epidemic comes to, for many values of the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kompart.analysis.roles import Roles, find_roles
from kompart.compiler.expression import Expression, Number, Symbol, add, multiply
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.diagnostics import ModelError
from kompart.runtime import ode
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
    return add(map(Symbol, hosts(roles)))


def incidence(roles: Roles) -> Expression:
    gains = (
        (sum(flow.changes[name] for name in flow.targets if name in hosts(roles)), flow) for flow in roles.transmission
    )
    return add(multiply([Number(gain), flow.rate]) for gain, flow in gains if gain)


def horizon(model: Model) -> float:
    """A round time by which the model has come to rest; or, if it never does, by which the most has happened."""
    model.require_values(model.structure.rate_names.union(model.compartments))
    program = ode.compiled(model.structure, (incidence(find_roles(model)),))
    for until in _HORIZONS:
        try:
            rows = ode.solve(model, program, output_times(until, until / 100, 1), 1e-6, None).rows
        except ModelError:
            return until / 4
        late, whole = np.ptp(rows[65:], axis=0), np.ptp(rows, axis=0)
        watched = [i for i, name in enumerate(model.compartments) if name in model.structure.rate_names]
        # After an outbreak, births go on refilling the susceptible for decades.
        if np.all((late <= (0.02 if until < 365 else 0.1) * whole)[watched]):
            return until
    return _HORIZONS[-1]


def outcomes(model: Model, roles: Roles, varied: Mapping[str, Array], until: float, keep: bool = False) -> Outcomes:
    count = len(next(iter(varied.values())))
    program = ode.compiled(model.structure, (incidence(roles),))
    times = output_times(until, until / ROWS or 1, program.system.size)
    rows = np.full((count, len(times), program.system.size), np.nan)
    for run in range(count):
        with suppress(ModelError):
            member = model.with_values({name: values[run] for name, values in varied.items()})
            rows[run] = ode.solve(member, program, times, 1e-8, None).rows
    infected = rows[:, :, [model.compartments.index(name) for name in hosts(roles)]].sum(axis=2)
    final = dict(zip(model.compartments, rows[:, -1].T, strict=False))
    return Outcomes(
        *summits(times, infected),
        rows[:, -1, -1],
        final,
        times,
        dict(zip(model.compartments if keep else (), np.moveaxis(rows, 2, 0), strict=False)),
    )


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
