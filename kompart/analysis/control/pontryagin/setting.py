"""A solved problem with its strata written out, and with names for its adjoints and multipliers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from kompart.analysis.control.pontryagin.names import FreeNames
from kompart.analysis.control.pontryagin.results import Constant, Multiplier
from kompart.analysis.control.solution import Solution
from kompart.compiler.expressions.differentiate import partials
from kompart.compiler.expressions.evaluate import Evaluator, Numeric
from kompart.compiler.expressions.nodes import (
    TIME,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    divide,
    minus_first,
    multiply,
    negate,
    number,
    substitute,
)
from kompart.compiler.expressions.operators import FUNCTIONALS, apply
from kompart.compiler.indices import element_names, whole_name
from kompart.compiler.model import Model
from kompart.compiler.objectives import Constraint
from kompart.compiler.strata import all_places, at_places, expanded
from kompart.compiler.structure import Structure
from kompart.runtime.stochastic.intervals import Interval, bounded

_POSITIVE, _ANY = (1e-20, 1e20), (-1e20, 1e20)
"""These stand for (0, ∞) and the whole line, with room for a product of fifteen such numbers."""
_INSIDE = 1e-9
"""The share of a control's range that is left out at each end, where a curvature such as that of u³ is 0."""


def bounds_of(structure: Structure, control: str) -> tuple[Expression, Expression]:
    """In the model's unit of time."""
    scale = structure.symbol(control).scale
    above, below = Number(Fraction(scale.numerator)), Number(Fraction(scale.denominator))
    low, high = (e if e == ZERO else divide(multiply([above, e]), below) for e in _ends(structure, control))
    return low, high


def with_minus_in_front(expression: Expression) -> Expression:
    """The discount exp(-r * t) is read as a product with −r in it, which the JSON would have in brackets."""
    if not isinstance(expression, Apply):
        return expression
    parts = tuple(map(with_minus_in_front, expression.arguments))
    return minus_first(replace(expression, arguments=parts))


def _ends(structure: Structure, control: str) -> tuple[Expression, Expression]:
    return structure.quantities[control].bounds or (ZERO, ZERO)


class Setting:
    def __init__(self, solution: Solution, model: Model, names: FreeNames) -> None:
        """In the `model`, the parameters that follow a control are `let`s."""
        self.solution, self.problem, self.names, self.whole = solution, solution.problem, names, model.structure
        self.structure = structure = expanded(model).structure
        self.states, self.controls, self.sense = structure.compartments, structure.controls, self.problem.sense
        self.active = tuple(name for name in self.controls if {name, whole_name(name)}.isdisjoint(self.problem.held))
        """The other controls stay at their lower bounds, and so are constants."""
        self.adjoint_names = {name: f"{names.adjoint_stem}_{name}" for name in self.states}
        form, sweeps = self.problem.form, solution.course.sweeps
        self.functionals = [
            replace(part, arguments=(at_places(part.arguments[0], places),))
            for part in form.functionals
            for places in all_places(form.system.variables_of(part))
        ]
        """Each stratum of each `integral` and `final`, in the order of the form's inputs."""
        self.totals = form.read(sweeps.states, sweeps.rates)
        budgets = names.family("νωκρ", len(solution.budgets)), self._each_stratum(form.budgets), solution.budgets
        self.budgets = [
            Multiplier(name, each, value=found.multiplier) for name, each, found in zip(*budgets, strict=True)
        ]
        caps = names.family("ηθσχ", len(solution.caps)), self._each_stratum(form.caps), solution.caps
        self.caps = [
            Multiplier(name, each, bool(self.controls_in(each.excess)), binds=found.binds)
            for name, each, found in zip(*caps, strict=True)
        ]
        self.weights, self.constants = self._weights()
        """What each functional is multiplied by in the objective with the budgets' terms."""

    def _each_stratum(self, constraints: list[Constraint]) -> list[Constraint]:
        return [
            replace(each, left=at_places(each.left, places), right=at_places(each.right, places))
            for each in constraints
            for places in all_places(self.problem.form.system.variables_of(each.excess))
        ]

    def _weights(self) -> tuple[dict[Apply, Expression], tuple[Constant, ...]]:
        marks = {part: f"#{place}" for place, part in enumerate(dict.fromkeys(self.functionals))}

        def marked(part: Expression) -> Expression:
            if not isinstance(part, Apply):
                return part
            if part.operator in FUNCTIONALS:
                return Symbol(marks[part])
            return replace(part, arguments=tuple(map(marked, part.arguments)))

        assert self.structure.objective is not None
        prices = add(multiply([Symbol(budget.name), budget.constraint.excess]) for budget in self.budgets)
        total = add([self.structure.objective.expression, prices if self.sense > 0 else negate(prices)])
        slopes = partials(marked(total), set(marks.values()))
        weights = {part: slopes.get(Symbol(mark), ZERO) for part, mark in marks.items()}
        # The weight of a final value is needed at the end alone, where another final value is just its expression.
        at_end = {mark: part.arguments[0] for part, mark in marks.items() if part.operator == "final"}
        weights |= {part: substitute(weight, at_end) for part, weight in weights.items() if part.operator == "final"}
        used = [part for part, mark in marks.items() if any(mark in weight.names for weight in weights.values())]
        constants = tuple(
            Constant(name, part, float(self.totals[self.functionals.index(part)]))
            for name, part in zip(self.names.family("KCMW", len(used)), used, strict=True)
        )
        named = {marks[constant.functional]: Symbol(constant.name) for constant in constants}
        return {part: substitute(weight, named) for part, weight in weights.items()}, constants

    @cached_property
    def switching_names(self) -> dict[str, str]:
        return dict(zip(self.active, self.names.family("φΦΨΘ", len(self.active)), strict=True))

    def controls_in(self, expression: Expression) -> tuple[str, ...]:
        return self.structure.in_order(self.structure.inlined(expression).names.intersection(self.active))

    def ends(self, control: str) -> tuple[Expression, Expression]:
        """In the control's own unit. Both are the lower bound if it was kept there."""
        low, high = _ends(self.structure, control)
        place = self.controls.index(control)
        return (low, high) if self.problem.high[place] > self.problem.low[place] else (low, low)

    def elements(self, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
        """A value for each stratum of each name."""
        return {
            element: value
            for name, whole in values.items()
            for element, value in zip(element_names(name, self.whole.axes(name)), np.ravel(whole), strict=True)
        }

    @cached_property
    def fixed(self) -> dict[str, Numeric]:
        """The values of all that does not change along the solution."""
        own = {name: self.problem.values[name] for name in self.whole.parameters if name not in self.whole.controls}
        prices = {budget.name: budget.value for budget in self.budgets}
        return self.elements(own) | prices | {constant.name: constant.value for constant in self.constants}

    @cached_property
    def typical(self) -> dict[str, Numeric]:
        """With each compartment at its mean, and each control and the time in the middle of its range."""
        means = np.abs(self.solution.course.states).mean(axis=0)
        return {
            **self.fixed,
            **dict(zip(self.states, np.where(means > 0, means, 1), strict=True)),
            **dict(zip(self.controls, (self.problem.low + self.problem.high) / 2, strict=True)),
            **dict.fromkeys((*self.adjoint_names.values(), *(cap.name for cap in self.caps)), 1.0),
            TIME.name: self.problem.until / 2,
        }

    def value(self, expression: Expression, **others: Numeric) -> Numeric:
        """At the typical point."""
        return Evaluator(self.typical | others, self.structure.lets)(expression)

    def zeros_in(self, expression: Expression) -> tuple[str, ...]:
        """Its parameters, constant `let`s and multipliers that are 0."""
        constant = (name for name in sorted(expression.names) if self._is_fixed(Symbol(name)))
        return tuple(name for name in constant if self.value(Symbol(name)) == 0)

    def _is_fixed(self, expression: Expression) -> bool:
        return self.structure.inlined(expression).names <= self.fixed.keys()

    @cached_property
    def _ranges(self) -> dict[str, Interval]:
        margin = _INSIDE * (self.problem.high - self.problem.low)
        inside = zip(self.problem.low + margin, self.problem.high - margin, strict=True)
        return {
            **{name: _ANY if name in self.structure.signed else _POSITIVE for name in self.states},
            **dict.fromkeys(self.adjoint_names.values(), _ANY),
            **{cap.name: _ANY if cap.constraint.relation == "==" else (0.0, _POSITIVE[1]) for cap in self.caps},
            **dict(zip(self.controls, inside, strict=True)),
            TIME.name: (0.0, self.problem.until),
        }

    def sign(self, expression: Expression) -> int:
        """1 or −1 if it has that sign at the given values, for all positive states and all adjoints; or else 0."""
        with np.errstate(all="ignore"):
            low, high = self._interval(self.structure.inlined(expression))
        return int(low > 0) - int(high < 0)

    def _interval(self, expression: Expression) -> Interval:
        if expression.names <= self.fixed.keys():
            value = self.value(expression)
            return value, value
        if isinstance(expression, Symbol):
            low, high = np.multiply(self._ranges[expression.name], float(expression.scale))
            return low, high
        assert isinstance(expression, Apply)
        if expression.operator == "interpolate":
            values = expression.detail.table.values[1]
            return values.min(), values.max()
        return bounded(expression.operator, list(map(self._interval, expression.arguments)), apply)

    def middle(self, control: str) -> Expression:
        return divide(add(self.ends(control)), number(2))
