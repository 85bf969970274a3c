"""What an epidemic comes to, for many values of the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kompart.analysis.roles import Roles
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Apply, Expression, Number, add, free_variables, multiply, summed
from kompart.compiler.memory import lag_values
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime import programs
from kompart.runtime.ensemble.plan import Plan
from kompart.runtime.ensemble.problem import BatchSolution, Problem
from kompart.runtime.outputs import output_times
from kompart.runtime.stoichiometry import Packing

ROWS = 400
"""Of a course. Where the rates depend on time or have a condition, a run also takes at least so many steps."""
_RTOL, _HORIZON_RTOL = 1e-8, 1e-6
_HORIZONS = (1, 2, 5, 10, 20, 30, 50, 100, 200, 365, 500, 1000, 2000, 3650)
_HORIZON_ROWS, _FIRST_LATE_ROW = 100, 65
_LAGS_BEFORE_REST = 3
"""The late rows then cover a whole lag."""
_AT_REST, _AT_REST_AFTER_A_YEAR, _YEAR = 0.02, 0.1, 365
"""The share of its whole range by which a compartment may still move in the late rows. After an outbreak, births go on
refilling the susceptible for decades."""


@dataclass(frozen=True)
class Failures:
    """The runs that failed."""

    count: int
    first: int
    """The place of the first among all runs."""
    cause: Diagnostic
    """Why that one failed."""


@dataclass(frozen=True)
class Outcomes:
    """One entry for each run. It is NaN for a run that failed."""

    peak: Array
    peak_time: Array
    final_size: Array
    final: dict[str, Array]
    failures: Failures | None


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
    packing = Packing.of(model.structure, model.compartments)
    # A model may seem to be at rest while it waits for a delay.
    earliest = min(_LAGS_BEFORE_REST * max(lag_values(model), default=0), _HORIZONS[-1])
    for until in (until for until in _HORIZONS if until >= earliest):
        try:
            rows = programs.solve(model, output_times(until, until / _HORIZON_ROWS, 1), _HORIZON_RTOL).rows
        except ModelError:
            return until / 4
        late, whole = np.ptp(rows[_FIRST_LATE_ROW:], axis=0), np.ptp(rows, axis=0)
        watched = np.concatenate(
            [
                np.arange(packing.size)[packing.part(name)]
                for name in model.compartments
                if name in model.structure.rate_names
            ]
        )
        if np.all((late <= (_AT_REST if until < _YEAR else _AT_REST_AFTER_A_YEAR) * whole)[watched]):
            return until
    return _HORIZONS[-1]


class _OutcomeReader:
    """Reads the peak, its time and the final size, and then each compartment's total at these rows."""

    def __init__(self, problem: Problem, rows: slice) -> None:
        self._problem, self._rows = problem, rows

    def __call__(self, members: BatchSolution) -> tuple[Array, np.ndarray]:
        rows, states = members.rows[:, self._rows], self._problem.system.stoichiometry.states
        totals = (rows[:, :, states.part(name)].sum(axis=2) for name in self._problem.model.compartments)
        table = np.column_stack([members.peaks.heights, members.peaks.times, rows[:, -1, -1], *totals])
        return table, np.zeros(len(rows), dtype=bool)


def _table(problem: Problem, varied: Mapping[str, Array], rows: slice) -> tuple[Array, Failures | None]:
    plan = Plan(problem, varied)
    try:
        table, whole = plan.table(_OutcomeReader(problem, rows))
    except ModelError as failure:
        if failure.diagnostics[-1].code == "E304":
            raise
        width = 3 + len(problem.model.compartments) * len(problem.times[rows])
        return np.full((plan.count, width), np.nan), Failures(plan.count, 0, failure.diagnostics[-1])
    if not whole.failures:
        return table, None
    first = min(whole.failures)
    return table, Failures(plan.count - whole.sound, first, whole.failures[first])


def _problem(model: Model, roles: Roles, until: float, rows: int, rtol: float) -> Problem:
    times, infections = output_times(until, until / rows or 1, model.structure.size), (incidence(roles),)
    shown = (Apply("cumulative", infections),)
    return Problem(model, times, shown, rtol=rtol, watched=hosts(roles), step_limit=until / ROWS)


def outcomes(model: Model, roles: Roles, varied: Mapping[str, Array], until: float, rtol: float = _RTOL) -> Outcomes:
    table, failures = _table(_problem(model, roles, until, 1, rtol), varied, slice(-1, None))
    peak, time, size, *totals = table.T
    return Outcomes(peak, time, size, dict(zip(model.compartments, totals, strict=True)), failures)


def courses(model: Model, roles: Roles, varied: Mapping[str, Array], until: float) -> tuple[Array, dict[str, Array]]:
    """The times, and each compartment's total by run and time."""
    problem = _problem(model, roles, until, ROWS, _RTOL)
    totals = np.split(_table(problem, varied, slice(None))[0][:, 3:], len(model.compartments), axis=1)
    return problem.times, dict(zip(model.compartments, totals, strict=True))
