"""A control problem as one ODE system, whatever its values.

After the compartments, the system has a row for each `integral`, and rows whose rates alone matter: one for each
`final`, and one for each constraint that holds at all times. All else is a function of those integrals and finals.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kompart.compiler.control import changing_names
from kompart.compiler.expressions.differentiate import partials
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, free_variables, walk
from kompart.compiler.expressions.operators import FUNCTIONALS
from kompart.compiler.expressions.tape import Tape
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Subscript, element_names, whole_name
from kompart.compiler.model import Model
from kompart.compiler.objectives import Constraint
from kompart.compiler.strata import all_places, at_places
from kompart.compiler.structure import Definition, Quantity, Structure
from kompart.runtime.adjoint.sweeps import AT_END
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stoichiometry import Packing


def with_followers(structure: Structure, followers: Mapping[str, Expression]) -> Structure:
    """Parameters that are defined through a control change with it, so they become `let`s."""
    quantities = dict(structure.quantities)
    for name, written in followers.items():
        quantities[name] = replace(
            quantities[name],
            kind="let",
            definition=Definition(renamed(written, {}), quantities[name].span),
            bounds=None,
        )
    return replace(structure, quantities=quantities)


def followers_of_controls(model: Model) -> dict[str, Expression]:
    structure, definitions = model.structure, dict(model.valuation.definitions)
    return {
        name: definitions[name].expression
        for name in structure.parameters
        if name in definitions
        and name not in structure.controls
        and definitions[name].expression.names
        and not changing_names(structure, structure.symbol(name), definitions).isdisjoint(structure.controls)
    }


class Form:
    def __init__(
        self, written: Structure, followers: Mapping[str, Expression], measures: tuple[Expression, ...]
    ) -> None:
        """`measures` are further numbers to be read from a run, in `integral` and `final`."""
        assert written.objective is not None
        structure = with_followers(written, followers)
        flag = Quantity("parameter", AT_END, written.objective.span, None)
        self.structure = replace(structure, quantities={**structure.quantities, AT_END: flag})
        self.budgets = [constraint for constraint in structure.constraints if constraint.is_terminal]
        self.caps = [constraint for constraint in structure.constraints if not constraint.is_terminal]
        wholes = (written.objective.expression, *(budget.excess for budget in self.budgets), *measures)
        parts = dict.fromkeys(
            p for whole in wholes for p in walk(whole) if isinstance(p, Apply) and p.operator in FUNCTIONALS
        )
        self.functionals = sorted(parts, key=lambda part: part.operator == "final")
        rows = [
            part.arguments[0] if part.operator == "integral" else Apply("if", (Symbol(AT_END), part.arguments[0], ZERO))
            for part in self.functionals
        ]
        self.system = system = OdeSystem(self.structure, (*rows, *(cap.excess for cap in self.caps)))
        edges = [structure.size + start for start in (*system.integrals.starts.values(), system.integrals.size)]
        first_final = edges[sum(part.operator == "integral" for part in self.functionals)]
        self.integrals, self.finals = slice(structure.size, first_final), slice(first_final, edges[len(rows)])
        self.capped = slice(edges[len(rows)], system.size)
        self.cap_rows, self.budget_rows = self._each_stratum(self.caps), self._each_stratum(self.budgets)
        self.controls = Packing.of(structure, structure.controls)

        self.inputs = [
            element
            for number, part in enumerate(self.functionals)
            for element in element_names(f"#{number}", [v.index for v in system.variables_of(part)])
        ]
        excesses, limits = [], []
        for budget in self.budgets:
            for places in all_places(system.variables_of(budget.excess)):
                excesses.append(at_places(self._in_inputs(budget.excess), places))
                limits += [at_places(self._in_inputs(side), places) for side in (budget.left, budget.right)]
        cost, *others = (at_places(self._in_inputs(whole), {}) for whole in (written.objective.expression, *measures))
        self.goals = TerminalFunctions([cost, *excesses], self.inputs)
        """The objective, and then each stratum of each budget."""
        self.sides, self.measures = TerminalFunctions(limits, self.inputs), TerminalFunctions(others, self.inputs)

    def _each_stratum(self, constraints: list[Constraint]) -> list[tuple[Constraint, str]]:
        axes = ([variable.index for variable in self.system.variables_of(each.excess)] for each in constraints)
        return [
            (each, strata)
            for each, indices in zip(constraints, axes, strict=True)
            for strata in element_names("", indices)
        ]

    def _in_inputs(self, expression: Expression) -> Expression:
        if not isinstance(expression, Apply):
            return self.structure.inlined(expression)
        if expression.operator in FUNCTIONALS:
            subscripts = tuple(map(Subscript.of, self.system.variables_of(expression)))
            return Symbol(f"#{self.functionals.index(expression)}", subscripts=subscripts)
        return replace(expression, arguments=tuple(map(self._in_inputs, expression.arguments)))

    def read(self, states: Array, rates: Array) -> Array:
        """The inputs of the terminal functions, from a run."""
        return np.concatenate([states[-1, self.integrals], rates[-1, self.finals]])


class TerminalFunctions:
    """Some numbers as functions of the integrals and the finals, with their derivatives by those."""

    def __init__(self, expressions: list[Expression], inputs: list[str]) -> None:
        assert not any(map(free_variables, expressions))
        self._inputs, self._count = inputs, len(expressions)
        places = {name: place for place, name in enumerate(inputs)}
        slopes = [(row, places[s.name], d) for row, e in enumerate(expressions) for s, d in partials(e, places).items()]
        self._rows, self._columns = [row for row, _, _ in slopes], [column for _, column, _ in slopes]
        self._tape = Tape([*expressions, *(slope for _, _, slope in slopes)], {})
        self.parameters = frozenset().union(*(e.names for e in expressions)) - places.keys()
        self.is_linear = all(slope.names <= self.parameters for _, _, slope in slopes)

    @np.errstate(all="ignore")
    def __call__(self, inputs: Array, values: Mapping[str, Numeric]) -> tuple[Array, Array]:
        """The numbers, and their derivatives by number and input."""
        found = np.array(self._tape({**values, **dict(zip(self._inputs, inputs, strict=True))}), dtype=float)
        slopes = np.zeros((self._count, len(inputs)))
        slopes[self._rows, self._columns] = found[self._count :]
        return found[: self._count], slopes

    def values_in(self, model: Model) -> dict[str, Numeric]:
        model.require_values(map(whole_name, self.parameters))
        return {name: model.valuation.number(name) for name in self.parameters}


@lru_cache(maxsize=16)
def _form(
    structure: Structure, followers: tuple[tuple[str, Expression], ...], measures: tuple[Expression, ...]
) -> Form:
    return Form(structure, dict(followers), measures)


def form_of(model: Model, measures: tuple[Expression, ...] = ()) -> Form:
    """It is kept, with its machine code, for the same model with other values."""
    return _form(model.structure, tuple(followers_of_controls(model).items()), measures)
