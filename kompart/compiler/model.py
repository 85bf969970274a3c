"""The immutable model: a structure, and the values in force."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from kompart.compiler import spans
from kompart.compiler.arrays import Folder
from kompart.compiler.assignments import assignment, read_value
from kompart.compiler.expressions.nodes import Expression, Symbol, lookup, number
from kompart.compiler.indices import DataTable, Subscript, Variable, element_name, variables_in, whole_name
from kompart.compiler.names import Names
from kompart.compiler.resolver import Resolver
from kompart.compiler.stages import before_staging
from kompart.compiler.structure import Definition, Structure
from kompart.compiler.subscripts import subscripts_of
from kompart.compiler.values import Valuation, lowest
from kompart.diagnostics import Diagnostic, ModelError, Problems, Source, argument, error, listing, misuse, nearest
from kompart.grammar import spelling
from kompart.grammar.parser import parse_expression

_LARGEST = 1e308
"""Nearly the largest float. A whole number of Python's can be larger, and then has no float."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A compiled model, from `kompart.load` or `kompart.parse`.

    docs/python.md lists its public members; the others serve the package itself.
    """

    valuation: Valuation
    names: Names
    warnings: tuple[Diagnostic, ...] = ()
    scenario: str | None = None
    folder: Folder | None = None
    with_sizes: Callable[[], Model] | None = None
    """For a model from SBML: the same, with the sizes that are 1 as parameters and in its rates."""

    @property
    def structure(self) -> Structure:
        return self.valuation.structure

    @property
    def title(self) -> str:
        return self.structure.title

    @property
    def time_unit(self) -> str:
        return self.structure.time_unit

    @property
    def start_date(self) -> datetime | None:
        """The date of time 0, if the file states it or reads a table by date."""
        return self.names.clock.start

    @property
    def source(self) -> str:
        return self.structure.source.text

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.structure.compartments

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.structure.parameters

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self.structure.scenarios)

    @property
    def indices(self) -> dict[str, tuple[str, ...]]:
        """The labels of each index."""
        return {name: index.labels for name, index in self.structure.indices.items()}

    @property
    def values(self) -> dict[str, Any]:
        """Each parameter's value and each initial value: a float, an array over its indices, or None."""
        return {name: _public_value(value) for name, value in self.valuation.numbers.items()}

    def with_values(self, values: Mapping[str, Any]) -> Model:
        """With other parameters or initial values: numbers, arrays over their indices, or the text of expressions."""
        if (settable := self.able_to_set(values)) is not self:
            return settable.with_values(values)
        assignments: dict[str, Definition] = {}
        problems = Problems()
        for written, value in values.items():
            target = self._target(written)
            name, variables = target.name, variables_in(target.subscripts)
            if isinstance(value, str):
                node = parse_expression(Source(f"the value of {written}", value))
                resolver = Resolver(self.names, problems, folder=self.folder)
                given = read_value(resolver, name, node, variables, is_override=True)
                problems.raise_if_failed()
                given = before_staging(self.structure, self.structure.stages, name, given)
            else:
                given = Definition(_given(written, value, variables), spans.of_setting(self.structure, name))
            assignments[name] = assignment(target, given, assignments.get(name)) if target.subscripts else given
        changed = self.assigned(assignments)
        doubts = problems.in_order()
        return replace(changed, warnings=(*self.warnings, *doubts)) if doubts else changed

    def able_to_set(self, written: Iterable[str]) -> Model:
        """Itself, unless one of the names may be a size that the formulas leave out."""
        if self.with_sizes is None or not any(self.names.find(name) in self.structure.lets for name in written):
            return self
        quantities, definitions = self.structure.quantities, self.valuation.definitions
        changed = {name: new for name, new in definitions.items() if new != quantities[name].definition}
        return replace(self.with_sizes(), warnings=self.warnings, scenario=self.scenario).assigned(changed)

    def with_scenario(self, name: str) -> Model:
        scenarios = self.structure.scenarios
        found = next((known for known in scenarios if spelling.key(known) == spelling.key(name)), None)
        if found is None:
            close = nearest(name, scenarios)
            remedy = f"the model has {listing(scenarios)}" if scenarios else "the model has no scenarios"
            remedy = f"did you mean '{close}'?" if close else remedy
            raise error("E201", f"unknown scenario '{name}'", remedy, argument("the scenario", name))
        return replace(self.assigned(scenarios[found].assignments), scenario=found)

    def assigned(self, assignments: Mapping[str, Definition]) -> Model:
        problems = Problems()
        valuation = self.valuation.assigned(assignments, problems)
        valuation.check(problems)
        problems.raise_if_failed()
        names = self.names
        if valuation.structure is not self.structure:
            names = copy(names)
            names.kinds = {name: quantity.kind for name, quantity in valuation.structure.quantities.items()}
        return Model(valuation, names, self.warnings, self.scenario, self.folder, self.with_sizes)

    def within_range(self, name: str, value: float) -> None:
        """Raises if the name may not take this value."""
        is_compartment = name in self.compartments or whole_name(name) in self.compartments
        low, high = self.valuation.bounds(name) or (0 if is_compartment else -math.inf, math.inf)
        if not low <= value <= high:
            self.with_values({name: value})

    def settable(self, written: str) -> str:
        """The declared spelling of a parameter or compartment, or of one of its strata."""
        target = self._target(written)
        fixed = [s.index.labels[s.offset] for s in target.subscripts if not s.variable]
        if 0 < len(fixed) < len(target.subscripts):
            raise error(
                "E209",
                f"'{written}' is several strata",
                "give a label for each index, or none",
                argument("the name", written),
            )
        return element_name(target.name, fixed)

    def _target(self, written: str) -> Symbol:
        whole = self.names.find(written)
        stem = whole_name(" ".join(written.split())).strip()
        name = whole or self.names.find(stem)
        if name is None:
            remedy = self.names.remedy(stem, "parameter", "compartment")
            if stem == "order" and self.structure.order:
                remedy = "give the order as a parameter, as in 'parameter α = 0.9' and 'order α', and use that name"
            raise error("E201", f"unknown parameter or compartment '{written}'", remedy, argument("the name", written))
        if name in self.structure.stages:
            # Those who are there at time 0 have just entered.
            return self._target(self.structure.stages[name][0] + written.strip().removeprefix(stem))
        if name in self.structure.scheduled:
            message = f"the control '{name}' has been given a schedule, so it is no longer one number"
            raise error(
                "E204",
                message,
                "leave out the scenario or the setting that gives the schedule",
                self.valuation.definitions[name].span,
            )
        if self.names.kinds[name] not in ("parameter", "compartment"):
            message = f"'{name}' is no parameter or compartment, so it cannot be set"
            raise error("E204", message, "set the parameters in it", self.structure.quantities[name].span)
        if whole:
            return replace(self.structure.symbol(name), scale=Fraction(1))
        return Symbol(
            name, subscripts=subscripts_of(name, parse_expression(Source("the name", written)), self.names, {})
        )

    def expression(self, source: Source, *, in_output: bool = False) -> Expression:
        """Reads an expression that is given apart from the file."""
        problems = Problems()
        expression = Resolver(self.names, problems, folder=self.folder).expression(
            parse_expression(source), in_output=in_output
        )
        problems.raise_if_failed()
        return expression

    def require_values(self, names: Iterable[str]) -> None:
        """Asks for the parameters without a value on which these names wait."""
        numbers = self.valuation.numbers
        lacking = {
            p for name in names if math.isnan(lowest(numbers.get(name, 0.0))) for p in self.valuation.lacking(name)
        }
        if lacking:
            raise ModelError(*map(self._no_value, self.structure.in_order(lacking)))

    def _no_value(self, name: str) -> Diagnostic:
        remedy = f"give it one here, or with --set {name}=…"
        span = self.structure.quantities[name].span
        if name in self.structure.priors:
            remedy = f"give it one before the '~', or with --set {name}=…"
            return Diagnostic("E304", f"'{name}' has no value, only a prior", remedy, span)
        return Diagnostic("E304", f"'{name}' has no value", remedy, span)

    def _repr_html_(self) -> str:
        """For a notebook, which asks the model itself. The package's root fetches the layers above."""
        import kompart

        pictures = []
        with suppress(ModelError):
            pictures.append(kompart.diagram(self).to_html())
        return "".join([f"<p><b>{html.escape(self.title)}</b></p>", *pictures, kompart.odes(self).to_html()])

    def __repr__(self) -> str:
        return f"<kompart.Model {self.title or self.structure.source.name!r}: {listing(self.compartments)}>"


def _public_value(value: Any) -> Any:
    if math.isnan(lowest(value)):
        return None
    return value.copy() if np.ndim(value) else float(value)


def _given(name: str, value: Any, variables: Sequence[Variable]) -> Expression:
    if isinstance(value, Real) and value < _LARGEST and not value <= -_LARGEST:
        return number(float(value))
    shape = tuple(len(variable.index) for variable in variables)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        also = f", or an array of shape {shape}" if shape else ""
        raise misuse(f"the value of '{name}' must be a finite number{also}, and is {value!r:.40}")
    return lookup(DataTable(array), map(Subscript.of, variables)) if shape else number(float(array))
