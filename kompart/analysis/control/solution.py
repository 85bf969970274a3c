"""What is known of an optimal control, all from one accurate run with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.analysis.control.arcs import Arc, arcs_of, stretches
from kompart.analysis.control.descent import Descent
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.residual import gaps_of
from kompart.analysis.meshes import halved, interpolated, merged, nearest
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import element_names
from kompart.compiler.objectives import Constraint
from kompart.runtime.adjoint.sweeps import Sweeps

ACCURATE = 1e-10
"""The relative error of one step, in the run that gives the cost."""
_SHOWN_INTERVALS = 200
_BINDING, _STILL_BINDING = 1e-4, 2e-3
"""A constraint binds where it is within the first share of its scale, and between such times within the second."""


class Course:
    """An accurate run, shown at some of its times."""

    def __init__(self, problem: Problem, sweeps: Sweeps, times: Array) -> None:
        self.problem, self.sweeps, self.times = problem, problem.accurate(sweeps, ACCURATE), times
        self.rows = nearest(self.sweeps.times, times)
        self._inputs = problem.form.read(self.sweeps.states, self.sweeps.rates)
        self.cost = float(problem.form.goals(self._inputs, problem.goal_values)[0][0])

    @property
    def controls(self) -> Array:
        """By time and control. Between the times they are straight lines."""
        return interpolated(self.times, self.sweeps.mesh, self.sweeps.controls)

    @property
    def states(self) -> Array:
        return self.sweeps.states[self.rows, : self.problem.form.structure.size]

    @property
    def measures(self) -> Array:
        measures = self.problem.form.measures
        return measures(self._inputs, measures.values_in(self.problem.model))[0]

    @property
    def sides_of_budgets(self) -> Array:
        return self.problem.form.sides(self._inputs, self.problem.goal_values)[0].reshape(-1, 2)


def uncontrolled(problem: Problem, times: Array) -> Course:
    """With every control at its lower bound."""
    return Course(problem, problem.sweeps(times[[0, -1]], problem.with_switches(times), problem.low), times)


@dataclass(frozen=True)
class Budget:
    constraint: Constraint
    strata: str
    """Such as "[child]", if the constraint holds for each stratum."""
    left: float
    right: float
    binds: bool
    multiplier: float
    """By how much the objective would improve for each unit by which the constraint's `excess` were allowed."""


@dataclass(frozen=True)
class Cap:
    constraint: Constraint
    strata: str
    binds: tuple[tuple[float, float], ...]
    """From when to when."""


class Solution:
    def __init__(self, descent: Descent, starts: int, other_costs: Sequence[float] = ()) -> None:
        self.problem = problem = descent.problem
        self.starts, self.other_costs = starts, tuple(other_costs)
        """How many starts were tried, and the costs of the worse local optima that some of them found."""
        self.settled_to = float(descent.settled_to)
        """The share of the cost by which a finer mesh may still change it."""
        found = descent.at.sweeps
        self.mesh = found.mesh
        self._nodes = found.controls
        times = problem.with_switches(merged(found.mesh, np.linspace(0, problem.until, _SHOWN_INTERVALS + 1)))
        steps = merged(merged(found.times, halved(found.mesh)), times)
        # A cap's multipliers belong to the mesh on which they were found, so the conditions are tested on that.
        tested = found.mesh if problem.form.caps else steps
        self.course = Course(
            problem, problem.sweeps(tested, steps, interpolated(tested, found.mesh, found.controls)), times
        )
        self._at = descent.at.priced(self.course.sweeps)
        self.cost, self.gaps = self.course.cost, gaps_of(problem, self.course.sweeps)
        self.residual = self.gaps.residual
        """The integral of the Hamiltonian's distance from its optimum over the controls, as a share of the cost."""

    @cached_property
    def control_names(self) -> list[str]:
        structure = self.problem.form.structure
        return [element for name in structure.controls for element in element_names(name, structure.axes(name))]

    @property
    def adjoints(self) -> Array:
        """By time and compartment: what one more in the compartment would add to the objective."""
        scaled = self.course.sweeps.adjoints[self.course.rows, : self.problem.form.structure.size]
        return scaled * self._at.scales.cost * self.problem.sense

    @cached_property
    def arcs(self) -> dict[str, tuple[Arc, ...]]:
        """For each control, when it is at a bound and when between them."""
        ends = zip(self.control_names, self._nodes.T, self.problem.low, self.problem.high, strict=True)
        return {name: arcs_of(self.mesh, values, low, high) for name, values, low, high in ends}

    @cached_property
    def budgets(self) -> tuple[Budget, ...]:
        at, form = self._at, self.problem.form
        prices = at.multipliers.budgets * at.scales.cost / at.scales.budgets
        rows = zip(form.budget_rows, self.course.sides_of_budgets.tolist(), at.budgets, prices.tolist(), strict=True)
        return tuple(
            Budget(*row, left, right, bool(excess > -_BINDING), price) for row, (left, right), excess, price in rows
        )

    @cached_property
    def caps(self) -> tuple[Cap, ...]:
        at = self._at
        rows = zip(self.problem.form.cap_rows, at.caps.T, strict=True)
        return tuple(
            Cap(*row, stretches(at.sweeps.times, excess > -_BINDING, excess > -_STILL_BINDING)) for row, excess in rows
        )
