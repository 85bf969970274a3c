"""An optimal control, with all that is worked out from it only when it is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.search import solve
from kompart.analysis.control.solution import Course, uncontrolled
from kompart.analysis.roles import find_roles
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.objectives import Constraint
from kompart.diagnostics import ModelError

if TYPE_CHECKING:
    from kompart.analysis.control.pontryagin.results import Conditions

MOST_SHOWN = 12
"""Of the controls, and again of the compartments, in a figure or a table."""
_MET = 1e-5
"""A run breaks a constraint that it misses by more than this share of its sides. An optimal control comes nearer."""


class Optimum:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.model, self._budget = problem, problem.model, budget
        self.solution = solve(problem)

    @cached_property
    def conditions(self) -> Conditions:
        from kompart.analysis.control.pontryagin.conditions import derive

        return derive(self.solution, self._budget)

    @cached_property
    def uncontrolled(self) -> Course | None:
        """With every control at its lower bound. None if that run or its cost is not finite."""
        try:
            course = uncontrolled(self.problem, self.solution.course.times)
        except ModelError:
            return None
        return course if np.isfinite(course.cost) else None

    def shown_compartments(self, chosen: Sequence[str] = ()) -> tuple[str, ...]:
        """Those that are `chosen`, or else all. If there are too many, the infected come first."""
        names = self.model.compartments
        if len(names) > MOST_SHOWN:
            with suppress(ModelError):
                names = tuple(dict.fromkeys((*find_roles(self.model).infected, *names)))
        return tuple(chosen) or self.model.structure.in_order(names[:MOST_SHOWN])

    @cached_property
    def broken_without_control(self) -> tuple[Constraint, ...]:
        course, form = self.uncontrolled, self.problem.form
        if course is None:
            return ()
        sides = [*course.sides_of_budgets] if form.budgets else []
        if form.caps:
            sides += [*np.moveaxis(self.problem.sides_of_caps(course.sweeps), 2, 0)]
        rows = zip((*form.budget_rows, *form.cap_rows), sides, strict=True)
        return tuple(dict.fromkeys(constraint for (constraint, _), both in rows if _is_broken(constraint, both)))


def _is_broken(constraint: Constraint, sides: Array) -> bool:
    left, right = sides
    excess = {"<=": left - right, ">=": right - left, "==": np.abs(left - right)}[constraint.relation]
    return bool(np.max(excess) > _MET * np.abs(sides).max())
