"""Expressions without indices as a flat list of operations, for when they are evaluated many times.

A part that stands in several places is computed once. Derivatives are full of such parts.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Evaluator, Numeric, interpolated
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol
from kompart.compiler.expressions.operators import OPERATORS, Chained


class Tape:
    def __init__(self, expressions: Sequence[Expression], definitions: Mapping[str, Expression]) -> None:
        self._definitions = definitions
        self._start: list[Numeric] = []
        self._inputs: list[tuple[int, str]] = []
        self._operations: list[tuple[int, Callable[..., Numeric], tuple[int, ...]]] = []
        self._slots: dict[Hashable, int] = {}
        self._visited: dict[int, int] = {}
        self._outputs = [self._slot(expression) for expression in expressions]
        self._visited.clear()

    def __call__(self, known: Mapping[str, Numeric]) -> list[Numeric]:
        """The value of each expression, under the caller's floating-point error state."""
        slots = self._start.copy()
        for slot, name in self._inputs:
            value = known[name]
            # Python's own floats raise on division by zero.
            slots[slot] = np.float64(value) if type(value) is float else value
        read = slots.__getitem__
        for slot, function, arguments in self._operations:
            if len(arguments) == 2:
                # Most are, and unpacking would take longer than the arithmetic.
                slots[slot] = function(slots[arguments[0]], slots[arguments[1]])
            else:
                slots[slot] = function(*map(read, arguments))
        return list(map(read, self._outputs))

    def _slot(self, expression: Expression) -> int:
        # By identity, since hashing a tree visits all of it.
        if id(expression) not in self._visited:
            self._visited[id(expression)] = self._recorded(expression)
        return self._visited[id(expression)]

    def _recorded(self, expression: Expression) -> int:
        if isinstance(expression, Symbol):
            name = expression.name
            slot = self._slot(self._definitions[name]) if name in self._definitions else self._input(name)
            if expression.scale == 1:
                return slot
            return self._operation("*", None, (slot, self._constant(float(expression.scale))))
        if isinstance(expression, Apply) and expression.names:
            return self._operation(expression.operator, expression.detail, tuple(map(self._slot, expression.arguments)))
        return self._constant(float(Evaluator({}, {})(expression)))

    def _new_slot(self, key: Hashable, start: Numeric = None) -> int:
        self._slots[key] = len(self._start)
        self._start.append(start)
        return self._slots[key]

    def _constant(self, value: float) -> int:
        return self._slots[value] if value in self._slots else self._new_slot(value, np.float64(value))

    def _input(self, name: str) -> int:
        if name not in self._slots:
            self._inputs.append((self._new_slot(name), name))
        return self._slots[name]

    def _operation(self, operator: str, detail: Any, arguments: tuple[int, ...]) -> int:
        key = operator, detail, arguments
        if key not in self._slots:
            function = partial(interpolated, detail) if operator == "interpolate" else OPERATORS[operator].value
            if function is None:
                raise TypeError(f"a tape cannot hold '{operator}'")
            if isinstance(function, Chained) and len(arguments) != 2:
                return reduce(lambda left, right: self._operation(operator, None, (left, right)), arguments)
            function = function.pairwise if isinstance(function, Chained) else function
            self._operations.append((self._new_slot(key), function, arguments))
        return self._slots[key]
