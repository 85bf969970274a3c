"""The immutable model: a structure, and the values in force."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import SupportsFloat

from kompart.compiler.expression import Expression, number
from kompart.compiler.names import Names
from kompart.compiler.resolver import Resolver
from kompart.compiler.structure import Definition, Structure
from kompart.compiler.values import Valuation
from kompart.diagnostics import Diagnostic, ModelError, Problems, Source, Span, error, listing, misuse, nearest
from kompart.grammar import spelling
from kompart.grammar.parser import parse_expression


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A compiled model, from `kompart.load` or `kompart.parse`.

    docs/python.md lists its public members; the others serve the package itself.
    """

    valuation: Valuation
    names: Names
    warnings: tuple[Diagnostic, ...] = ()
    scenario: str | None = None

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
    def values(self) -> dict[str, float | None]:
        """Each parameter's value and each compartment's initial value; None where there is none."""
        return {name: None if math.isnan(value) else value for name, value in self.valuation.numbers.items()}

    def with_values(self, values: Mapping[str, SupportsFloat | str]) -> Model:
        """With other parameters or initial values, each a number or the text of an expression."""
        assignments = {}
        for written, value in values.items():
            name = self.settable(written)
            if isinstance(value, str):
                source = Source(f"the value of {name}", value)
                assignments[name] = Definition(
                    self.names.in_declared_unit(name, self.expression(source)), Span(source, 0, len(value))
                )
            elif isinstance(value, Real) and value < 1e308 and not value <= -1e308:
                assignments[name] = Definition(number(float(value)), None)
            else:
                raise misuse(f"the value of '{name}' must be a finite number, and is {value!r:.40}")
        return self.assigned(assignments)

    def with_scenario(self, name: str) -> Model:
        scenarios = self.structure.scenarios
        found = next((known for known in scenarios if spelling.key(known) == spelling.key(name)), None)
        if found is None:
            close = nearest(name, scenarios)
            remedy = f"the model has {listing(scenarios)}" if scenarios else "the model has no scenarios"
            raise error("E201", f"unknown scenario '{name}'", f"did you mean '{close}'?" if close else remedy)
        return replace(self.assigned(scenarios[found].assignments), scenario=found)

    def assigned(self, assignments: Mapping[str, Definition]) -> Model:
        problems = Problems()
        valuation = self.valuation.assigned(assignments, problems)
        valuation.check(problems)
        problems.raise_if_failed()
        return Model(valuation, self.names, self.warnings, self.scenario)

    def within_range(self, name: str, value: float) -> None:
        """Raises if the name may not take this value."""
        low, high = self.valuation.bounds(name) or (0 if name in self.compartments else -math.inf, math.inf)
        if not low <= value <= high:
            self.with_values({name: value})

    def settable(self, written: str) -> str:
        """The declared spelling of a parameter or compartment."""
        name = self.names.find(written)
        if name is None:
            remedy = self.names.remedy(written, "parameter", "compartment")
            raise error("E201", f"unknown parameter or compartment '{written}'", remedy)
        if name in self.structure.lets:
            message = f"'{name}' stands for an expression, so it cannot be set"
            raise error("E204", message, "set the parameters in it", self.structure.quantities[name].span)
        return name

    def expression(self, source: Source, *, in_output: bool = False) -> Expression:
        """Reads an expression that is given apart from the file."""
        problems = Problems()
        expression = Resolver(self.names, problems).expression(parse_expression(source), in_output=in_output)
        problems.raise_if_failed()
        return expression

    def require_values(self, names: Iterable[str]) -> None:
        """Asks for the parameters without a value on which these names wait."""
        numbers = self.valuation.numbers
        lacking = {p for name in names if math.isnan(numbers.get(name, 0.0)) for p in self.valuation.lacking(name)}
        if lacking:
            raise ModelError(*map(self._no_value, self.structure.in_order(lacking)))

    def _no_value(self, name: str) -> Diagnostic:
        remedy = f"give it one here, or with --set {name}=…"
        return Diagnostic("E304", f"'{name}' has no value", remedy, self.structure.quantities[name].span)

    def __repr__(self) -> str:
        return f"<kompart.Model {self.title or self.structure.source.name!r}: {listing(self.compartments)}>"
