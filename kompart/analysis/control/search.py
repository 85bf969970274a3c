"""The direct method from several starts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from kompart.analysis.control.descent import ROUGH, Descent
from kompart.analysis.control.failures import refuse_broken_start, refuse_unmet, refuse_unsettled
from kompart.analysis.control.lagrangian import Scales
from kompart.analysis.control.leaps import after_leap
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.solution import Solution
from kompart.analysis.meshes import JUMP, merged
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError
from kompart.runtime.adjoint.sweeps import Sweeps

FIRST_INTERVALS = 25
_MOST_SWITCHES_IN_MESH = 50
_FIRST_STARTS, _MORE_STARTS = 3, 7
_DISTINCT, _DISTINCT_WITH_CAPS = 1e-3, 0.1
"""Two starts have found different optima if their rough costs differ by this share."""
_TIE = 1e-5
"""Within this share the start with no control is preferred, so that a control stays off where it has no effect."""
_MOST_REFINED, _MOST_LEAPS = 3, 12
_SPREAD, _LEAST_SPREAD = 10, 1e-4
"""The cost's first scale is the first times its differences among the starts, and at least the second times itself."""


def _starts(problem: Problem, mesh: Array) -> Iterator[Array]:
    """No control, midway and full control; then full control in each third of the time; and then at random."""
    thirds = np.minimum(3 * mesh // mesh[-1], 2)[:, None]
    shares = [0.0, 0.5, 1.0, *(thirds == third for third in range(3))]
    for share in (*shares, *np.random.default_rng(0).random((_MORE_STARTS - 3, 1, len(problem.low)))):
        yield np.broadcast_to(problem.low + (problem.high - problem.low) * share, (len(mesh), len(problem.low)))


def _scale(left: Array, right: Array) -> Array:
    """From the sides by sample and constraint: the fixed side, or if that is 0 the other's largest value."""
    sides = np.array([left, right])
    sizes, is_fixed = np.abs(sides).max(axis=1), np.ptp(sides, axis=1) == 0
    chosen = np.where(is_fixed[1], sizes[1], np.where(is_fixed[0], sizes[0], sizes.min(axis=0)))
    return np.asarray(np.where(chosen > 0, chosen, np.where(sizes.max(axis=0) > 0, sizes.max(axis=0), 1)))


def _scales(problem: Problem, runs: list[Sweeps]) -> Scales:
    form = problem.form
    inputs = [form.read(run.states, run.rates) for run in runs]
    costs = np.array([form.goals(each, problem.goal_values)[0][0] for each in inputs])
    budgets, caps = np.zeros(0), np.zeros(0)
    if form.budgets:
        sides = np.array([form.sides(each, problem.goal_values)[0] for each in inputs])
        budgets = _scale(sides[:, ::2], sides[:, 1::2])
    if form.caps:
        caps = _scale(*np.concatenate([problem.sides_of_caps(run) for run in runs], axis=1))
    return Scales(
        float(
            max(
                min(_SPREAD * np.ptp(costs), max(np.abs(costs).max(), np.ptp(costs))),
                _LEAST_SPREAD * np.abs(costs).max(),
            )
        )
        or 1.0,
        budgets,
        caps,
    )


def _first_runs(problem: Problem, guesses: Iterator[Array], mesh: Array, count: int) -> list[Sweeps]:
    """A start that cannot be followed, as with log(u) at 0, is passed over unless all are like it."""
    runs, failures = [], []
    for guess in islice(guesses, count):
        try:
            runs.append(problem.accurate(problem.sweeps(mesh, problem.with_switches(mesh), guess), ROUGH.step))
        except ModelError as failure:
            failures.append(failure)
    if not runs:
        raise failures[0]
    return runs


def _descents(problem: Problem) -> list[Descent]:
    """Roughly settled. There are more starts if the first ones disagree."""
    mesh = np.linspace(0, problem.until, FIRST_INTERVALS + 1)
    if 0 < len(problem.switches) <= _MOST_SWITCHES_IN_MESH:
        # Where a rate or a cap jumps, the control may too: just before a cap falls, and just after it rises.
        beside = np.add.outer([-JUMP * problem.until, JUMP * problem.until], problem.switches)
        mesh = merged(problem.with_switches(mesh), np.unique(beside[(beside > 0) & (beside < problem.until)]))
    guesses = _starts(problem, mesh)
    runs = _first_runs(problem, guesses, mesh, _FIRST_STARTS)
    for run in runs:
        problem.refuse_jumps(run)
    scales = _scales(problem, runs)
    refuse_broken_start(problem, runs[0], scales)
    descents = [Descent(problem, run, scales) for run in runs]
    for descent in descents:
        descent.settle(ROUGH)
    if len(_distinct(descents)) > 1 or not all(descent.is_feasible for descent in descents):
        for run in _first_runs(problem, guesses, mesh, _MORE_STARTS):
            descents.append(Descent(problem, run, scales))
            descents[-1].settle(ROUGH)
    return descents


def _distinct(descents: list[Descent]) -> list[Descent]:
    """One for each optimum, with the best first."""
    share = _DISTINCT_WITH_CAPS if descents[0].problem.form.caps else _DISTINCT
    found = list[Descent]()
    for descent in sorted((each for each in descents if each.is_feasible), key=lambda each: each.cost):
        if not found or descent.cost - found[-1].cost > share * descent.size:
            found.append(descent)
    return found


def solve(problem: Problem) -> Solution:
    descents = _descents(problem)
    optima = _distinct(descents) or [min(descents, key=lambda descent: descent.at.failures.max())]
    if descents[0].is_feasible and descents[0].cost - optima[0].cost < _TIE * optima[0].size:
        optima[0] = descents[0]
    for descent in optima[: 1 if problem.form.caps else _MOST_REFINED]:
        descent.finish()
    best, *others = _distinct(optima) or optima
    refuse_unmet(best)
    other_costs = [problem.sense * other.cost for other in others if other.has_settled]
    solution = Solution(best, len(descents), other_costs)
    for _ in range(_MOST_LEAPS):
        if not (best.has_settled and (better := after_leap(best, solution))):
            break
        best, solution = better, Solution(better, len(descents), other_costs)
    problem.refuse_jumps(solution.course.sweeps)
    refuse_unsettled(best, solution.residual)
    return solution
