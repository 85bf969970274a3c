"""Every subset of the controls, each optimised, and compared by what it spends and what it averts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from string import ascii_uppercase

import numpy as np

from kompart import limits
from kompart.analysis.control.dominance import Dominance, Point, Ranking, ranked
from kompart.analysis.control.form import followers_of_controls, with_followers
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.search import solve
from kompart.analysis.control.solution import Course, Solution, uncontrolled
from kompart.analysis.control.spending import in_one_integral, terms_with_controls
from kompart.analysis.roles import Roles, find_roles
from kompart.analysis.sensitivity.outcomes import hosts, incidence
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError, error

_NOTHING = 1e-7
"""A change below this share of the largest burden, or of the largest spending, is the error of the runs."""
_SAME_OPTIMUM = 1e-4
"""Costs within this share are equal. With constraints, none is known much better."""
_MOST_COURSES = 15
"""The strategies of four controls."""


@dataclass(frozen=True)
class Strategy:
    name: str
    """A letter."""
    controls: tuple[str, ...]
    """Those that are optimised. The others stay at their lower bounds."""
    cost: float | None = None
    spending: float | None = None
    """Beyond that of the run without control."""
    averted: float | None = None
    ACER: float | None = None
    """None if it averts nothing."""
    ICER: float | None = None
    """Against the last strategy before it that is not dominated. None if it is dominated itself."""
    dominated: bool | None = None
    dominance: Dominance | None = None
    dominated_by: str | None = None
    failure: Diagnostic | None = None
    """Why it has no optimal control, and so no numbers."""


@dataclass(frozen=True)
class Measures:
    """What the strategies are compared by."""

    burden: Expression | None
    """None for all of the objective that is not spending."""
    terms: tuple[Expression, ...]
    """The spending as it was stated, or else the terms among which it is to be found."""
    is_spending_stated: bool
    roles: Roles | None
    """If the burden is the new infections."""


@dataclass(frozen=True)
class CostEffectiveness:
    solved: tuple[Strategy, ...]
    """The `ranking` knows them by their places here."""
    failed: tuple[Strategy, ...]
    ranking: Ranking
    measures: Measures
    spending: Expression
    free_controls: tuple[str, ...]
    """Those that the spending does not hold."""
    burden_uncontrolled: float
    spending_uncontrolled: float
    outdone: tuple[tuple[Strategy, Strategy], ...]
    """Each strategy whose optimum is only local, since one with some of its controls does better; and that one."""
    courses: Mapping[str, Course]
    """By the strategy's name. Empty if there are too many to draw."""

    @property
    def strategies(self) -> tuple[Strategy, ...]:
        """From the least averted to the most, and then those that failed."""
        return (*(self.solved[place] for place in self.ranking.order), *self.failed)

    @property
    def averts_anything(self) -> bool:
        return any(strategy.ACER is not None for strategy in self.solved)


def measures_of(model: Model, spending: Expression | None = None, burden: Expression | None = None) -> Measures:
    """It needs no run, so that what cannot be compared is refused before any is made."""
    structure = model.structure
    if len(structure.controls) > limits.STRATEGY_CONTROLS:
        message = f"strategies are compared for at most {limits.STRATEGY_CONTROLS} controls"
        span = structure.span_of(structure.controls[limits.STRATEGY_CONTROLS])
        raise error(
            "E003", f"{message}, and the model has {len(structure.controls)}", "make some of them parameters", span
        )
    roles = None
    with suppress(ModelError):
        roles = find_roles(model)
    if burden is None and (roles is None or incidence(roles) == ZERO):
        remedy = "say what is to be averted, as in --burden \"integral(I)\"; or add 'infected' and 'transmission' lines"
        raise error(
            "E401",
            "cannot tell which flows are new infections",
            remedy,
            spans.of_infection(structure, structure.infected),
        )
    infections = {flow.name for flow in roles.transmission if flow.name} if roles else set()
    followed = with_followers(structure, followers_of_controls(model))
    terms = (spending,) if spending else terms_with_controls(followed, infections)
    if not terms:
        raise _no_spending(model)
    if burden:
        return Measures(burden, terms, spending is not None, None)
    assert roles is not None
    return Measures(Apply("integral", (incidence(roles),)), terms, spending is not None, roles)


def _no_spending(model: Model) -> ModelError:
    assert model.structure.objective is not None
    remedy = f'say what is spent, as in --spending "integral(10 * {model.structure.controls[0]})"'
    return error("E404", "no term of the objective is a cost of the controls", remedy, model.structure.objective.span)


def uncounted(roles: Roles) -> tuple[str, ...]:
    """The compartments of other populations, such as vectors, that new infections enter."""
    entered = {name for flow in roles.transmission for name in flow.targets}
    return tuple(name for name in roles.infected if name in entered and name not in hosts(roles))


def _letters(number: int) -> str:
    """A to Z, and then AA."""
    turns, last = divmod(number, len(ascii_uppercase))
    return (_letters(turns - 1) if turns else "") + ascii_uppercase[last]


def _measured(measuring: Problem, solution: Solution) -> Array:
    """In a run of its own, so that what is measured has no say in the optimum."""
    run, times = solution.course.sweeps, solution.course.times
    return Course(
        measuring, measuring.sweeps(run.mesh, measuring.with_switches(run.times), run.controls), times
    ).measures


def _row(measuring: Problem, solution: Solution, known: dict[frozenset[str], tuple[float, Array]]) -> Array:
    """A strategy that leaves a control unused is a smaller one that is `known`, and gets the very same amounts."""
    arcs = solution.arcs.items()
    used = frozenset(whole_name(name) for name, own in arcs if any(arc.level != "lower" for arc in own))
    if used not in known or not math.isclose(known[used][0], solution.cost, rel_tol=_SAME_OPTIMUM):
        known[used] = solution.cost, _measured(measuring, solution)
    return known[used][1]


def _costs_among_terms(measuring: Problem, times: Array) -> Array:
    """For each term 1 if it is a cost, as B u² is, and 0 if it is an effect, as the −u β S I of (1 − u) β S I is."""
    midway = (measuring.low + measuring.high) / 2
    run = Course(measuring, measuring.sweeps(times[[0, -1]], measuring.with_switches(times), midway), times)
    return np.where(run.measures[1:] > 0, 1.0, 0.0)


def _baseline(measuring: Problem, times: Array) -> Array:
    with suppress(ModelError):
        if np.isfinite(found := uncontrolled(measuring, times).measures).all():
            return found
    message = "the run without control has no finite burden or spending, so there is nothing to compare with"
    raise error(
        "E404",
        message,
        "raise the lower bounds of the controls, or check --spending and --burden",
        spans.of_objective(measuring.model.structure),
    )


def _beyond_first(amounts: Array) -> list[float]:
    changes, noise = amounts[1:] - amounts[0], _NOTHING * np.abs(amounts).max()
    return [0.0 if abs(change) <= noise else float(change) for change in changes]


def compare_strategies(
    whole: Solution, measures: Measures, progress: Callable[[int, int], None] | None = None
) -> CostEffectiveness:
    """`whole` is the optimum with all the controls that are compared."""
    model, until, times = whole.problem.model, whole.problem.until, whole.course.times
    names = whole.problem.active
    assert model.structure.objective is not None
    measuring = Problem(
        model, until, measures=(measures.burden or model.structure.objective.expression, *measures.terms)
    )
    baseline = _baseline(measuring, times)
    weights = np.ones(1) if measures.is_spending_stated else _costs_among_terms(measuring, times)
    if not weights.any():
        raise _no_spending(model)

    subsets = [subset for size in range(len(names)) for subset in combinations(names, size + 1)]
    solved, failed, rows, courses = [], [], [], {}
    by_used: dict[frozenset[str], tuple[float, Array]] = {}
    for number, subset in enumerate(subsets):
        try:
            solution = whole if subset == names else solve(Problem(model, until, subset))
        except ModelError as failure:
            failed.append(Strategy(_letters(number), subset, failure=failure.diagnostics[0]))
        else:
            solved.append(Strategy(_letters(number), subset, solution.cost))
            rows.append(_row(measuring, solution, by_used))
            if len(subsets) <= _MOST_COURSES:
                courses[_letters(number)] = solution.course
        if progress:
            progress(number + 1, len(subsets))
    table = np.array([baseline, *rows])
    if not np.isfinite(table).all():
        remedy = "look for a division by zero, or a root or logarithm of a negative number"
        raise error(
            "E501",
            "the burden or the spending of a strategy is not a finite number",
            remedy,
            model.structure.objective.span,
        )

    spent = table[:, 1:] @ weights
    burdens = table[:, 0] if measures.burden else whole.problem.sense * table[:, 0] - spent
    points = list(map(Point, _beyond_first(-burdens), _beyond_first(spent)))
    ranking = ranked(points)
    judged = _judged(solved, points, ranking)
    spending = in_one_integral([term for term, weight in zip(measures.terms, weights, strict=True) if weight])
    held = measuring.form.structure.inlined(spending).names
    free = tuple(name for name in names if name not in held)
    outdone = _outdone(judged, whole.problem.sense)
    return CostEffectiveness(
        judged, tuple(failed), ranking, measures, spending, free, float(burdens[0]), float(spent[0]), outdone, courses
    )


def _judged(solved: Sequence[Strategy], points: Sequence[Point], ranking: Ranking) -> tuple[Strategy, ...]:
    judged = [
        replace(
            strategy,
            spending=spending,
            averted=averted,
            ACER=spending / averted if averted > 0 else None,
            ICER=ranking.ratios.get(place),
            dominated=place not in ranking.ratios,
        )
        for place, (strategy, (averted, spending)) in enumerate(zip(solved, points, strict=True))
    ]
    for removal in ranking.removals:
        by = None if removal.by is None else solved[removal.by].name
        judged[removal.strategy] = replace(judged[removal.strategy], dominance=removal.dominance, dominated_by=by)
    return tuple(judged)


def _outdone(solved: Sequence[Strategy], sense: int) -> tuple[tuple[Strategy, Strategy], ...]:
    costs = {strategy: sense * strategy.cost for strategy in solved if strategy.cost is not None}
    found = []
    for strategy, cost in costs.items():
        best = min((other for other in costs if set(other.controls) <= set(strategy.controls)), key=costs.__getitem__)
        if cost - costs[best] > _SAME_OPTIMUM * max(abs(cost), abs(costs[best])):
            found.append((strategy, best))
    return tuple(found)
