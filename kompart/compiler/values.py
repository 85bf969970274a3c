"""The numbers that a model's definitions come to, and whether they are allowed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.compiler.dependencies import sound_order
from kompart.compiler.expression import TIME, Number, substitute
from kompart.compiler.numeric import Evaluator, Numeric
from kompart.compiler.resolver import BROKEN
from kompart.compiler.structure import Definition, Structure
from kompart.diagnostics import Problems

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Valuation:
    """The definitions in force. A parameter without a value has none, and is NaN in `numbers`."""

    structure: Structure
    definitions: Mapping[str, Definition]
    order: tuple[str, ...]

    def assigned(self, assignments: Mapping[str, Definition], problems: Problems) -> Valuation:
        """With other definitions. In `β = 2 * β`, the second β is the one that held before."""
        definitions = dict(self.definitions)
        reorder = False
        for name, new in assignments.items():
            old = self.definitions.get(name)
            reorder = reorder or old is None or bool(new.expression.names)
            if old and name in new.expression.names:
                new = Definition(substitute(new.expression, {name: old.expression}), new.span)
            definitions[name] = new
        order = sound_order(definitions, self.structure.quantities, problems) if reorder else self.order
        return Valuation(self.structure, definitions, tuple(order))

    def evaluate(self, given: Mapping[str, Numeric]) -> dict[str, Numeric]:
        """Every parameter and initial value, when the `given` ones are set and the others follow."""
        structure = self.structure
        start = dict.fromkeys((*structure.parameters, BROKEN.name), math.nan) | {TIME.name: 0.0}
        evaluator = Evaluator(start | dict(given), structure.lets)
        with np.errstate(all="ignore"):
            for name in self.order:
                if name not in given and name not in structure.lets:
                    evaluator.known[name] = evaluator.value(self.definitions[name].expression)
        return {name: evaluator.known[name] for name in (*structure.parameters, *structure.compartments)}

    @cached_property
    def numbers(self) -> dict[str, float]:
        found = {name: float(value) for name, value in self.evaluate({}).items()}
        # `R = 1 - 0.9 - 0.1` is zero, though in floating point it is a hair below.
        for name in self.structure.compartments:
            if found[name] < 0 and -found[name] < 1e-15 * sum(map(found.__getitem__, self.structure.compartments)):
                found[name] = 0.0
        return found

    def lacking(self, name: str) -> set[str]:
        """The parameters without a value on which a name's value waits."""
        found, seen, waiting = set(), {name}, [name]
        while waiting:
            current = waiting.pop()
            if current in self.definitions:
                needed = self.definitions[current].expression.names - seen
                seen |= needed
                waiting.extend(needed)
            elif current != TIME.name:
                found.add(current)
        return found

    def bounds(self, name: str) -> tuple[float, float] | None:
        written = self.structure.quantities[name].bounds
        if written is None:
            return None
        low, high = written
        if isinstance(low, Number) and isinstance(high, Number):
            return low.rounded, high.rounded
        evaluate = Evaluator(self.numbers | {TIME.name: 0.0, BROKEN.name: math.nan}, self.structure.lets)
        return float(evaluate(low)), float(evaluate(high))

    def check(self, problems: Problems) -> None:
        for name, value in self.numbers.items():
            definition, quantity = self.definitions.get(name), self.structure.quantities[name]
            low, high = self.bounds(name) or (-math.inf, math.inf)
            span = definition.span if definition else quantity.span
            if low > high:
                message = f"the range of '{name}' runs backwards, from {low:g} to {high:g}"
                problems.add("E302", message, "put the smaller end first", quantity.span)
            elif not math.isfinite(value):
                if definition and not self.lacking(name) and self._inputs_are_finite(definition):
                    remedy = "look for a division by zero, or a power that is too large"
                    problems.add("E303", f"'{name}' comes to {value}, which is no finite number", remedy, span)
            elif value < 0 and quantity.kind == "compartment":
                message = f"'{name}' starts at {value:g}, and a compartment cannot be negative"
                problems.add("E301", message, "give it a value of 0 or more", span)
            elif value < low - _ROUNDING * abs(low) or value > high + _ROUNDING * abs(high):
                message = f"'{name}' is {value:.12g}, outside its range {low:g}..{high:g}"
                problems.add("E302", message, f"change it, or widen the range on line {quantity.span.line}", span)

    def _inputs_are_finite(self, definition: Definition) -> bool:
        inputs = self.structure.inlined(definition.expression).names
        return all(math.isfinite(self.numbers.get(name, 0.0)) for name in inputs)
