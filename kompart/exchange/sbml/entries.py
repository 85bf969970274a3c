"""The declarations that an SBML model becomes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import TIME, ZERO, Expression, Number, Symbol, add, multiply, negate
from kompart.compiler.infection import reachable
from kompart.grammar import spelling

RESERVED = frozenset({"t", "not"})
"""Ids that cannot be names in the language."""


@dataclass
class Entry:
    kind: str
    """One of "compartment", "parameter", "let" and "flow"."""
    element: Any
    """None for a name that the conversion has made up."""
    value: Expression | None = None
    """The initial value, the definition or the rate."""
    derivative: Expression | None = None
    changes: dict[str, Fraction] | None = None

    @property
    def tag(self) -> str:
        return "" if self.element is None else str(self.element.getElementName())


class Entries(dict[str, Entry]):
    def __init__(self, ids: Iterable[str]) -> None:
        super().__init__()
        self._taken = {*map(spelling.key, ids), *RESERVED}

    def fresh(self, name: str) -> str:
        while spelling.key(name) in self._taken:
            name += "_"
        self._taken.add(spelling.key(name))
        return name

    def _declared(self, stem: str, entry: Entry) -> Symbol:
        name, count = stem, 1
        while spelling.key(name) in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self[self.fresh(name)] = entry
        return Symbol(name)

    def let(self, stem: str, value: Expression | None) -> Symbol:
        return self._declared(stem, Entry("let", None, value))

    def parameter(self, stem: str, value: Expression | None) -> Symbol:
        return self._declared(stem, Entry("parameter", None, value))

    def _used_by(self, name: str) -> frozenset[str]:
        entry = self.get(name)
        return entry.value.names if entry and entry.value and entry.kind in ("let", "flow") else frozenset()

    def inputs(self, names: Iterable[str]) -> frozenset[str]:
        """These, and all that they are worked out from during a run."""
        return frozenset(reachable(names, self._used_by))

    def needs_itself(self, name: str) -> bool:
        return name in self.inputs(self._used_by(name))

    def net_flow(self, compartment: str) -> Expression:
        terms = []
        for name, flow in self.items():
            if change := (flow.changes or {}).get(compartment):
                size = multiply([Number(abs(change)), Symbol(name)])
                terms.append(size if change > 0 else negate(size))
        return add(terms)

    def first_value(self, expression: Expression) -> float:
        """At time 0. NaN if a value is missing."""

        def value_of(name: str) -> Expression | None:
            return self[name].value if name in self else None

        needed = reachable(expression.names, lambda name: (value_of(name) or ZERO).names)
        definitions = {name: value for name in needed if (value := value_of(name)) is not None}
        known = dict.fromkeys(needed - definitions.keys(), math.nan) | {TIME.name: 0.0}
        return float(Evaluator(known, definitions)(expression))
