"""The numbers that a model's definitions come to, and whether they are allowed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.compiler.dependencies import sound_order
from kompart.compiler.expressions.delays import delays_in
from kompart.compiler.expressions.evaluate import Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Expression, Number, substitute
from kompart.compiler.indices import element_name, whole_name
from kompart.compiler.memory_values import check_memory
from kompart.compiler.resolver import BROKEN
from kompart.compiler.schedules import with_schedules
from kompart.compiler.structure import Definition, Structure
from kompart.diagnostics import Problems
from kompart.grammar.control_mistakes import FINITE_RANGE

_ROUNDING = 1e-12
"""How far, relatively, a value may lie outside its range."""
_HAIR = 1e-15
"""A negative initial value this far below the whole population is 0."""


def lowest(value: Numeric) -> float:
    """NaN if any element is."""
    return value if type(value) is float else float(np.min(value))


@dataclass(frozen=True)
class Valuation:
    """The definitions in force. A name without a value has none, and is NaN in `numbers`."""

    structure: Structure
    definitions: Mapping[str, Definition]
    order: tuple[str, ...]

    def assigned(self, assignments: Mapping[str, Definition], problems: Problems) -> Valuation:
        """With other definitions. In `β = 2 * β`, the second β is the one that held before."""
        definitions = dict(self.definitions)
        reorder = False
        for name, new in assignments.items():
            old = self.definitions.get(name)
            if self.structure.lags and delays_in(self.structure.inlined(new.expression)):
                message = f"the value of '{name}' cannot depend on an earlier time"
                problems.add("E211", message, "only a rate or a 'let' can", new.span)
                continue
            reorder = reorder or old is None or bool(new.expression.names)
            if self.awaits_estimate(name, new):
                remedy = "give it one before the '~', or use the scenario in 'infer --forecast T --compare'"
                problems.add("E304", f"'{name}' has no value, only a prior", remedy, new.span)
                continue
            if old is None and name in new.expression.names and self.structure.axes(name):
                message = f"'{name}' has no value, so some of its strata cannot be set alone"
                problems.add("E304", message, "give the whole a value first", new.span)
                continue
            if old and name in new.expression.names:
                new = Definition(substitute(new.expression, {name: old.expression}), new.span)
            definitions[name] = new
        structure = with_schedules(self.structure, definitions, assignments, problems)
        order = sound_order(definitions, structure.quantities, problems) if reorder else self.order
        if structure is not self.structure and problems.failed:
            return self
        return Valuation(structure, definitions, tuple(order))

    def awaits_estimate(self, name: str, new: Definition) -> bool:
        """Whether the new definition needs the name's old value, and the name has only a prior."""
        return name in self.structure.priors and name not in self.definitions and name in new.expression.names

    def evaluate_batch(
        self, varied: Mapping[str, Numeric], given: Mapping[str, Numeric] | None = None
    ) -> dict[str, Numeric]:
        """As `evaluate`, with a list of numbers for each `varied` name."""
        shape = self.structure.shape
        spread = {name: np.broadcast_to(v, (*shape(name), len(v))) for name, v in varied.items()}
        return self.evaluate({**spread, **(given or {})})

    def evaluate(self, given: Mapping[str, Numeric]) -> dict[str, Numeric]:
        """Every parameter and initial value, when the `given` ones are set and the others follow.

        A given name may be a stratum, such as β[child]. A value without a stratified name's axes fills them.
        """
        structure = self.structure
        unknown = (*structure.parameters, *(name for name in structure.priors if name not in self.definitions))
        start: dict[str, Numeric] = dict.fromkeys((*unknown, BROKEN.name), math.nan) | {TIME.name: 0.0}
        evaluator = Evaluator(start | dict(given), structure.lets)
        if structure.indices:
            evaluator.known |= {
                name: self._filled(name, evaluator.known[name], given) for name in start if structure.axes(name)
            }
        with np.errstate(all="ignore"):
            for name in self.order:
                if name not in structure.lets:
                    found = given[name] if name in given else evaluator.plain(self.definitions[name].expression)
                    evaluator.known[name] = self._filled(name, found, given) if structure.axes(name) else found
        return {name: evaluator.known[name] for name in (*structure.parameters, *structure.compartments)}

    def _filled(self, name: str, value: Numeric, given: Mapping[str, Numeric]) -> Numeric:
        shape = self.structure.shape(name)
        if np.shape(value)[: len(shape)] != shape:
            value = np.broadcast_to(value, shape + np.shape(value))
        for key in (key for key in given if key != name and whole_name(key) == name):
            batch = np.broadcast_shapes(value.shape[len(shape) :], np.shape(given[key]))
            value = value.reshape(shape + (value.shape[len(shape) :] or (1,) * len(batch))) + np.zeros(batch)
            value[self.structure.place_of(key)] = given[key]
        return value

    @cached_property
    def numbers(self) -> dict[str, Numeric]:
        """Floats, and arrays for stratified names."""
        axes = self.structure.axes
        found = {
            name: np.array(value, dtype=float) if axes(name) else float(value)
            for name, value in self.evaluate({}).items()
        }
        # `R = 1 - 0.9 - 0.1` is zero, though in floating point it is a hair below.
        for name in self.structure.compartments:
            if lowest(found[name]) < 0:
                hair = _HAIR * sum(np.sum(found[other]) for other in self.structure.compartments)
                found[name] = np.where(np.abs(found[name]) < hair, 0.0, found[name])[()]
        return found

    def number(self, name: str) -> float:
        """Of a plain name or one stratum; for a stratified name, the mean."""
        whole = whole_name(name)
        if name in self.numbers:
            return float(np.mean(self.numbers[name]))
        return float(self.numbers[whole][self.structure.place_of(name)])

    def sources(self, name: str) -> set[str]:
        """All the names that a name's value follows."""
        seen: set[str] = set()
        waiting = [name]
        while waiting:
            if definition := self.definitions.get(waiting.pop()):
                waiting.extend(definition.expression.names - seen)
                seen |= definition.expression.names
        return seen

    def with_sources(self, names: Iterable[str]) -> set[str]:
        return {source for name in names for source in (name, *self.sources(name))}

    @cached_property
    def inert_parameters(self) -> frozenset[str]:
        """Those on which the equations do not depend, since only a cost, an observation, a prior or noise has them."""
        return self._cost_parameters | self._statistical_parameters

    @property
    def _in_equations(self) -> set[str]:
        structure = self.structure
        elsewhere = [
            *(expression for event in structure.events for expression in event.expressions),
            *(definition.expression for definition in structure.disease_free.values()),
        ]
        return self.with_sources(structure.rate_names.union(structure.compartments, *(e.names for e in elsewhere)))

    @property
    def _cost_parameters(self) -> frozenset[str]:
        structure = self.structure
        if not structure.controls and not structure.control_expressions:
            return frozenset()
        ends = (end for name in structure.controls for end in structure.quantities[name].bounds or ())
        in_problem = {name for expression in (*structure.control_expressions, *ends) for name in expression.names}
        return frozenset(self.with_sources(in_problem) - self._in_equations).intersection(structure.parameters)

    @property
    def _statistical_parameters(self) -> frozenset[str]:
        structure = self.structure
        distributions = (*structure.priors.values(), *(line.distribution for line in structure.observations))
        noises = (flow.noise for flow in structure.flows if flow.noise is not None)
        if not (names := {name for part in (*distributions, *noises) for name in part.names}):
            return frozenset()
        # Any `let` may be shown, and so may be the outcome of a sensitivity analysis.
        memory = (
            *structure.kept_constant,
            *(n for past in structure.histories.values() for n in past.expression.names),
        )
        acting = self._in_equations | self.with_sources((*structure.lets, *memory))
        return frozenset(self.with_sources(names) - acting).intersection(structure.parameters)

    def followers(self, name: str) -> dict[str, Expression]:
        """The values that are defined through this one, each written in it and in those that are not."""
        written: dict[str, Expression] = {}
        for other in self.order:
            if other != name and other not in self.structure.lets:
                definition = substitute(self.structure.inlined(self.definitions[other].expression), written)
                if name in definition.names:
                    written[other] = definition
        return written

    def lacking(self, name: str) -> set[str]:
        """The parameters without a value on which a name's value waits."""
        return {name, *self.sources(name)} - {TIME.name, *self.definitions}

    def bounds(self, name: str) -> tuple[float, float] | None:
        declared = name if name in self.structure.quantities else whole_name(name)
        written = self.structure.quantities[declared].bounds
        if written is None or declared in self.structure.signed:
            return None
        low, high = written
        if isinstance(low, Number) and isinstance(high, Number):
            return low.rounded, high.rounded
        evaluate = Evaluator(self.numbers | {TIME.name: 0.0, BROKEN.name: math.nan}, self.structure.lets)
        return float(np.min(evaluate(low))), float(np.min(evaluate(high)))

    def check(self, problems: Problems) -> None:
        for whole, value in self.numbers.items():
            name, definition, quantity = whole, self.definitions.get(whole), self.structure.quantities[whole]
            low, high = self.bounds(name) or (-math.inf, math.inf)
            if quantity.axes:
                # The first stratum that is at fault speaks for all.
                floor = max(low, 0) if quantity.kind == "compartment" else low
                place = np.unravel_index(
                    np.argmin(np.isfinite(value) & (value >= floor) & (value <= high)), value.shape
                )
                name = element_name(whole, (index.labels[i] for index, i in zip(quantity.axes, place, strict=True)))
                value = float(value[place])
            span = definition.span if definition else quantity.span
            if low > high:
                message = f"the range of '{name}' runs backwards, from {low:g} to {high:g}"
                problems.add("E302", message, "put the smaller end first", quantity.span)
            elif whole in self.structure.controls and quantity.bounds and math.isinf(high - low):
                problems.add("E302", f"the range of the control '{whole}' has no end", FINITE_RANGE, quantity.span)
            elif not math.isfinite(value):
                if definition and not self.lacking(whole) and self._inputs_are_finite(definition):
                    remedy = "look for a division by zero, or a power that is too large"
                    problems.add("E303", f"'{name}' comes to {value}, which is no finite number", remedy, span)
            elif value < 0 and quantity.kind == "compartment":
                message = f"'{name}' starts at {value:g}, and a compartment cannot be negative"
                problems.add("E301", message, "give it a value of 0 or more", span)
            elif value < low - _ROUNDING * abs(low) or value > high + _ROUNDING * abs(high):
                message = f"'{name}' is {value:.12g}, outside its range {low:g}..{high:g}"
                problems.add("E302", message, f"change it, or widen the range on line {quantity.span.line}", span)
        if self.structure.memory:
            check_memory(self.structure, self.numbers, problems)
        for name in self.structure.kept_constant:
            self._check_kept_constant(name, problems)

    def _check_kept_constant(self, name: str, problems: Problems) -> None:
        """A scenario or a setting may have defined it through another name."""
        structure = self.structure
        if changing := self.sources(name) & {*structure.assigned_parameters, *structure.controls, *structure.scheduled}:
            message = (
                f"a delay or the order needs '{name}' to be constant, and it follows '{min(changing)}', which is not"
            )
            problems.add("E211", message, "give it a value of its own", self.definitions[name].span)

    def _inputs_are_finite(self, definition: Definition) -> bool:
        inputs = self.structure.inlined(definition.expression).names
        return all(np.isfinite(self.numbers.get(name, 0.0)).all() for name in inputs)
