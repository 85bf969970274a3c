"""What an epidemic comes to, for many values of the parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from kompart.analysis.roles import Roles
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Apply, Expression, Number, add, free_variables, multiply, summed
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.runtime.ensemble.plan import Plan
from kompart.runtime.ensemble.problem import BatchSolution, Problem
from kompart.runtime.outputs import output_times
from kompart.runtime.solvers import ode

ROWS = 400
_RTOL = 1e-8
_MOST_ROWS, _MOST_CELLS, _MOST_ZOOMS = 100_000, 20_000_000, 6
_HORIZONS = (1, 2, 5, 10, 20, 30, 50, 100, 200, 365, 500, 1000, 2000, 3650)


@dataclass(frozen=True)
class Outcomes:
    """One entry for each run. It is NaN for a run that failed, and for a peak too brief to be found."""

    peak: Array
    peak_time: Array
    final_size: Array
    final: dict[str, Array]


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
        packing = program.system.stoichiometry.states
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
    """Reads the peak and its time, the rows too rough to trust, the final size, and each compartment's final total or
    else its whole course."""

    def __init__(self, problem: Problem, keep: bool) -> None:
        self._problem, self._keep = problem, keep

    def __call__(self, members: BatchSolution) -> tuple[Array, np.ndarray]:
        problem, rows = self._problem, members.rows
        states = problem.system.stoichiometry.states

        def total(names: Sequence[str], when: slice = slice(None)) -> Array:
            return reduce(
                np.add, (rows[:, when, place] for name in names for place in range(states.size)[states.part(name)])
            )

        when = slice(None) if self._keep else slice(-1, None)
        peak, time = members.peaks.summits(0, problem.times, total(problem.watched[0]))
        totals = (total([name], when) for name in problem.model.compartments)
        table = np.column_stack([peak, time, _rough_rows(rows[:, :, -1], peak), rows[:, -1, -1], *totals])
        return table, np.zeros(len(rows), dtype=bool)


def _rough_rows(infections: Array, peak: Array) -> Array:
    """For each run, the last row near which an outbreak might hide: many are infected there, and not evenly."""
    cases, peak = np.diff(infections), peak[:, None]
    most = np.maximum(np.maximum(cases[:, :-2], cases[:, 1:-1]), cases[:, 2:])
    is_rough = (most > 0.25 * peak) & (np.abs(np.diff(cases, 2)) > 0.02 * peak)
    return np.asarray(np.max(is_rough * np.arange(3, infections.shape[1]), axis=1, initial=0))


def _sharpen(problem: Problem, varied: Mapping[str, Array], table: Array, zooms: int = _MOST_ZOOMS) -> None:
    """Corrects the peaks in the table, by running the rough stretches again with closer rows."""
    rough, size = np.flatnonzero(table[:, 2] > 0), problem.system.size
    spans = np.minimum(4 ** np.ceil(np.log2(table[rough, 2] + 4) / 2), len(problem.times) - 1).astype(int)
    for span in set(spans.tolist()):
        again, end, rows = rough[spans == span], float(problem.times[span]), max(ROWS, 6 * span)
        if not zooms or rows > min(_MOST_ROWS, _MOST_CELLS / size):
            table[again, :2] = np.nan
            continue
        finer = replace(problem, times=output_times(end, end / rows, size))
        values = {name: given[again] for name, given in varied.items()}
        found = _table(finer, values, keep=False)
        _sharpen(finer, values, found, zooms - 1)
        is_later = (table[again, 1] > end) & (table[again, 0] > found[:, 0])
        table[again[~is_later], :2] = found[~is_later, :2]


def _table(problem: Problem, varied: Mapping[str, Array], keep: bool) -> Array:
    plan = Plan(problem, varied)
    try:
        return plan.table(_Outcome(problem, keep))[0]
    except ModelError as failure:
        if failure.diagnostics[-1].code == "E304":
            raise
        return np.full((plan.count, 4 + len(problem.model.compartments) * (len(problem.times) if keep else 1)), np.nan)


def _problem(model: Model, roles: Roles, until: float, rtol: float) -> Problem:
    times = output_times(until, until / ROWS or 1, model.structure.size)
    return Problem(model, times, (Apply("cumulative", (incidence(roles),)),), rtol=rtol, watched=(hosts(roles),))


def outcomes(model: Model, roles: Roles, varied: Mapping[str, Array], until: float, rtol: float = _RTOL) -> Outcomes:
    problem = _problem(model, roles, until, rtol)
    table = _table(problem, varied, keep=False)
    _sharpen(problem, varied, table)
    return Outcomes(table[:, 0], table[:, 1], table[:, 3], dict(zip(model.compartments, table[:, 4:].T, strict=True)))


def courses(model: Model, roles: Roles, varied: Mapping[str, Array], until: float) -> tuple[Array, dict[str, Array]]:
    """The times, and each compartment's total by run and time."""
    problem = _problem(model, roles, until, _RTOL)
    totals = np.split(_table(problem, varied, keep=True)[:, 4:], len(model.compartments), axis=1)
    return problem.times, dict(zip(model.compartments, totals, strict=True))
