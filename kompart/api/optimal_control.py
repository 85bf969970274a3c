"""`control`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.control.arcs import Arc
from kompart.analysis.control.optimum import MOST_SHOWN, Optimum
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.strategies import CostEffectiveness, Strategy, compare_strategies, measures_of
from kompart.analysis.observables import compartment_headers
from kompart.api.results import ALGEBRA_SECONDS, Plotted, finite, with_model_names
from kompart.compiler.control import check_functional
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Apply, Expression, free_variables, summed
from kompart.compiler.expressions.printer import code
from kompart.compiler.model import Model
from kompart.compiler.objectives import Constraint
from kompart.compiler.resolver import Resolver
from kompart.diagnostics import ModelError, Problems, Source, listing, misuse
from kompart.grammar.parser import parse_expression
from kompart.render.blocks import Block
from kompart.render.tables import Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kompart.analysis.control.pontryagin.results import OptimalitySystem
    from kompart.compiler.expressions.to_sympy import Formula

__all__ = ["OptimalControl", "Strategy", "control"]


@dataclass(frozen=True, eq=False)
class OptimalControl(Plotted):
    model: Model
    cost: float
    """The objective, from an accurate run with the controls."""
    residual: float
    """About the share of the cost that could still be gained near these controls, by Pontryagin's conditions."""
    converged: bool
    """Always true, since a search that does not converge raises an error."""
    starts: int
    other_costs: tuple[float, ...]
    """Of the worse local optima that some starts led to."""
    _optimum: Optimum = field(repr=False)
    _comparison: CostEffectiveness | None = field(repr=False)
    _shown: tuple[str, ...] = field(default=(), repr=False)
    _is_log: bool = field(default=False, repr=False)

    @property
    def settled_to(self) -> float:
        """About the share of the cost by which a finer mesh could still change it."""
        return self._optimum.solution.settled_to

    @property
    def strategies(self) -> tuple[Strategy, ...] | None:
        """From the least averted to the most. None unless they were asked for."""
        return self._comparison.strategies if self._comparison else None

    @property
    def cost_uncontrolled(self) -> float | None:
        """With every control at its lower bound, which may break the constraints. None if it is not finite."""
        course = self._optimum.uncontrolled
        return course.cost if course else None

    @cached_property
    def times(self) -> Array:
        """They are not evenly spaced. Between them, each control is a straight line."""
        return self._optimum.solution.course.times.copy()

    @cached_property
    def controls(self) -> dict[str, Array]:
        solution = self._optimum.solution
        return _by_name(solution.control_names, solution.course.controls)

    @cached_property
    def columns(self) -> dict[str, Array]:
        return self._by_compartment(self._optimum.solution.course.states)

    @cached_property
    def columns_uncontrolled(self) -> dict[str, Array] | None:
        course = self._optimum.uncontrolled
        return self._by_compartment(course.states) if course else None

    @cached_property
    def adjoint_values(self) -> dict[str, Array]:
        """By compartment: what one more in it, at each time, would add to the objective."""
        return self._by_compartment(self._optimum.solution.adjoints)

    @property
    def arcs(self) -> dict[str, tuple[Arc, ...]]:
        """Each has a `start`, an `end`, and a `level`: "lower", "between" or "upper"."""
        return dict(self._optimum.solution.arcs)

    @property
    def constraints(self) -> tuple[dict[str, Any], ...]:
        """As in the JSON."""
        solution = self._optimum.solution
        budgets = [
            self._constraint(budget.constraint, budget.strata, budget.binds)
            | {"left": budget.left, "right": budget.right, "multiplier": budget.multiplier}
            for budget in solution.budgets
        ]
        caps = [
            self._constraint(cap.constraint, cap.strata, bool(cap.binds)) | {"during": list(map(list, cap.binds))}
            for cap in solution.caps
        ]
        return tuple(sorted((*budgets, *caps), key=lambda entry: entry["line"]))

    def _constraint(self, constraint: Constraint, strata: str, binds: bool) -> dict[str, Any]:
        is_known = self._optimum.uncontrolled is not None
        return {
            "constraint": code(Apply(constraint.relation, (constraint.left, constraint.right))),
            "line": constraint.span.line,
            "strata": strata[1:-1] or None,
            "binds": binds,
            "met_uncontrolled": constraint not in self._optimum.broken_without_control if is_known else None,
            **dict.fromkeys(("left", "right", "multiplier", "during")),
        }

    @property
    def hamiltonian(self) -> Formula | None:
        """A SymPy expression, as the other formulas are. If none were derived, it is None and they are empty."""
        return self._formulas(lambda system: {"H": system.hamiltonian}).get("H")

    @property
    def adjoint_names(self) -> dict[str, str]:
        system = self._optimum.conditions.system
        return dict(system.adjoint_names) if system else {}

    @property
    def adjoints(self) -> dict[str, Formula]:
        """By compartment, the derivative of its adjoint variable."""
        return self._formulas(lambda system: system.adjoints)

    @property
    def transversality(self) -> dict[str, Formula]:
        return self._formulas(lambda system: system.transversality)

    @property
    def characterisation(self) -> dict[str, Formula | None]:
        return self._formulas(lambda system: {law.control: law.formula for law in system.laws})

    @property
    def switching(self) -> dict[str, Formula]:
        return self._formulas(lambda system: {law.control: law.switching for law in system.laws if law.switching})

    def _formulas(self, chosen: Callable[[OptimalitySystem], Mapping[str, Expression | None]]) -> dict[str, Formula]:
        from kompart.compiler.expressions.to_sympy import to_sympy

        system = self._optimum.conditions.system
        if system is None:
            return {}
        return {name: each and to_sympy(system.structure.inlined(each)) for name, each in chosen(system).items()}

    def _by_compartment(self, table: Array) -> dict[str, Array]:
        return _by_name(compartment_headers(self.model.structure).flat, table)

    def __getitem__(self, name: str) -> Array:
        """A control or a compartment by time and then indices, or one stratum of it."""
        structure, course = self.model.structure, self._optimum.solution.course
        try:
            declared = self.model.settable(name)
        except ModelError:
            declared = name
        if declared in self.controls or declared in self.columns:
            return (self.controls | self.columns)[declared]
        if declared in structure.controls:
            part = course.controls[:, course.problem.form.controls.part(declared)]
            return part.reshape(-1, *structure.shape(declared))
        if declared in structure.compartments:
            return compartment_headers(structure).select(course.states, declared)
        raise KeyError(
            f"there is no column '{name}': choose {listing((*structure.controls, *structure.compartments), 'or')}"
        )

    def _blocks(self, steps: bool) -> list[Block]:
        from kompart.render.formatters.control import optimum

        return optimum.describe(self._optimum, self._comparison, self._optimum.shown_compartments(self._shown), steps)

    def _table(self) -> tuple[list[str], list[Array]]:
        without = {f"{name} (uncontrolled)": values for name, values in (self.columns_uncontrolled or {}).items()}
        # `interpolate` names a column in quotes, so it could not name v["15+"].
        unquoted = {name.replace('"', ""): values for name, values in self.controls.items()}
        controls = unquoted if len(unquoted) == len(self.controls) else self.controls
        columns = {"t": self.times, **controls, **self.columns, **without}
        return list(columns), list(columns.values())

    def _more_sheets(self) -> dict[str, Sheet]:
        return {"strategies": _sheet_of(self.strategies)} if self.strategies else {}

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        from kompart.render.formatters.control.conditions import as_json

        without = self.columns_uncontrolled
        keys = {
            "cost": self.cost,
            "cost_uncontrolled": self.cost_uncontrolled,
            "residual": self.residual,
            "settled_to": self.settled_to,
            "converged": self.converged,
            "starts": self.starts,
            "other_costs": list(self.other_costs),
            "arcs": {name: list(map(asdict, arcs)) for name, arcs in self.arcs.items()},
            "constraints": list(self.constraints),
            **as_json(self._optimum.conditions),
            "times": self.times.tolist(),
            "controls": _listed(self.controls),
            "columns": _listed(self.columns),
            "columns_uncontrolled": without and _listed(without),
            "adjoint_values": _listed(self.adjoint_values),
        }
        return keys | _of_strategies(self._comparison) if self._comparison else keys

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.control import overview

        return overview(self._optimum, self._comparison, self._shown, self._is_log)


def _by_name(names: Sequence[str], table: Array) -> dict[str, Array]:
    return dict(zip(names, table.T, strict=True))


def _listed(columns: dict[str, Array]) -> dict[str, list[float | None]]:
    return {name: list(map(finite, values.tolist())) for name, values in columns.items()}


def _of_strategies(comparison: CostEffectiveness) -> dict[str, Any]:
    assert comparison.measures.burden is not None
    strategies = [
        {member.name: getattr(strategy, member.name) for member in fields(strategy)}
        | {"controls": list(strategy.controls), "failure": strategy.failure and strategy.failure.to_json()}
        for strategy in comparison.strategies
    ]
    return {
        "strategies": strategies,
        "burden": {"formula": code(comparison.measures.burden), "uncontrolled": comparison.burden_uncontrolled},
        "spending": {"formula": code(comparison.spending), "uncontrolled": comparison.spending_uncontrolled},
    }


def _sheet_of(strategies: Sequence[Strategy]) -> Sheet:
    columns: dict[str, list[str | float | None]] = {
        "name": [each.name for each in strategies],
        "controls": [", ".join(each.controls) for each in strategies],
    }
    for key in ("cost", "averted", "spending", "ACER", "ICER", "dominance", "dominated_by"):
        columns[key] = [getattr(each, key) for each in strategies]
    columns["failure"] = [each.failure.message if each.failure else None for each in strategies]
    cells = ([math.nan if cell is None else cell for cell in column] for column in columns.values())
    return list(columns), [np.array(column, dtype=object) for column in cells]


def _chosen(model: Model, option: str, given: str | Sequence[str] | None, among: Sequence[str]) -> tuple[str, ...]:
    """The declared spellings of names, of which each text may hold several with commas between them."""
    if given is None:
        return ()
    found = []
    for written in map(str.strip, (given if isinstance(given, str) else ",".join(given)).split(",")):
        if (name := model.names.find(written)) is None or name not in among:
            raise misuse(f"{option} cannot take '{written}'", f"choose among {listing(among)}")
        found.append(name)
    return tuple(dict.fromkeys(found))


def _whole_run(model: Model, option: str, text: str | None) -> Expression | None:
    """One number for a run, written as an objective is. Strata are added up."""
    if text is None:
        return None
    node, problems = parse_expression(Source(option, text)), Problems()
    expression = Resolver(model.names, problems, folder=model.folder).expression(node, in_objective=True)
    problems.raise_if_failed()
    check_functional(model.structure, expression, dict(model.valuation.definitions), node.span, problems)
    problems.raise_if_failed()
    return summed(expression, free_variables(expression))


def control(
    model: Model,
    *,
    until: float | None = None,
    only: str | Sequence[str] | None = None,
    strategies: bool = False,
    spending: str | None = None,
    burden: str | None = None,
    show: str | Sequence[str] | None = None,
    log: bool = False,
    budget: float = ALGEBRA_SECONDS,
    progress: Callable[[int, int], None] | None = None,
) -> OptimalControl:
    """The controls that make the objective best, up to its own end time or `until`. See docs/guides/control.md.

    `strategies` compares every subset of the controls by its `spending` and by the `burden` that it averts. Either may
    be stated, as in "integral(c * u * S)", which asks for the strategies too. `progress` gets those done and in all.

    With `only`, the other controls stay at their lower bounds. `show` names the compartments of the figure and of the
    table of peaks, and `log` draws them on a logarithmic scale.
    """
    active = _chosen(model, "--only", only, model.structure.controls) if model.structure.controls else ()
    shown = _chosen(model, "--show", show, model.compartments)
    if len(shown) > MOST_SHOWN:
        raise misuse(f"--show takes at most {MOST_SHOWN} compartments")
    problem, measures = Problem(model, until, active or None), None
    if strategies or spending is not None or burden is not None:
        measures = measures_of(model, _whole_run(model, "--spending", spending), _whole_run(model, "--burden", burden))
    optimum = Optimum(problem, Budget(budget))
    found = optimum.solution
    comparison = compare_strategies(found, measures, progress) if measures else None
    return OptimalControl(
        model, found.cost, found.residual, True, found.starts, found.other_costs, optimum, comparison, shown, log
    )
