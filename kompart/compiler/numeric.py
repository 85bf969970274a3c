"""Evaluates expressions with NumPy, on numbers or arrays.

Complex arguments are allowed, so that callers can differentiate by a complex step. NumPy orders
complex numbers by real and then imaginary part, which makes that derivative one-sided at a kink.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kompart.compiler.expression import Expression, Number, Symbol

Array: TypeAlias = NDArray[np.float64]
Numeric: TypeAlias = Any
"""A NumPy scalar or array, real or complex."""


def _floor(x: Numeric) -> Numeric:
    return np.floor(np.real(x))


def _choose(condition: Numeric, then: Numeric, otherwise: Numeric) -> Numeric:
    chosen: Numeric = np.where(condition != 0, then, otherwise)
    return chosen[()]


def _condition(test: Callable[..., Numeric]) -> Callable[..., Numeric]:
    return lambda *arguments: test(*arguments) * np.float64(1)


def _chained(pairwise: Callable[[Numeric, Numeric], Numeric]) -> Callable[..., Numeric]:
    return lambda *arguments: reduce(pairwise, arguments)


OPERATIONS: dict[str, Callable[..., Numeric]] = {
    "+": _chained(operator.add),
    "*": _chained(operator.mul),
    "/": operator.truediv,
    "^": np.power,
    "neg": operator.neg,
    "pi": lambda: np.float64(np.pi),
    "<": _condition(np.less),
    "<=": _condition(np.less_equal),
    ">": _condition(np.greater),
    ">=": _condition(np.greater_equal),
    "==": _condition(np.equal),
    "!=": _condition(np.not_equal),
    "and": _condition(_chained(np.logical_and)),
    "or": _condition(_chained(np.logical_or)),
    "not": _condition(np.logical_not),
    "if": _choose,
    "abs": lambda x: _choose(np.less(x, 0), -x, x),
    "min": _chained(np.minimum),
    "max": _chained(np.maximum),
    "floor": _floor,
    "ceil": lambda x: np.ceil(np.real(x)),
    "mod": lambda x, period: x - period * _floor(x / period),
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh")},
}


class Evaluator:
    """Values of expressions at one point. A name that is not `known` comes from its definition."""

    def __init__(self, known: Mapping[str, Numeric], definitions: Mapping[str, Expression]) -> None:
        self.known = dict(known)
        self._definitions = definitions

    def __call__(self, expression: Expression) -> Numeric:
        with np.errstate(all="ignore"):
            return self.value(expression)

    def value(self, expression: Expression) -> Numeric:
        """As calling does, but under the caller's floating-point error state."""
        if isinstance(expression, Number):
            return np.float64(expression.rounded)
        if isinstance(expression, Symbol):
            if expression.name not in self.known:
                self.known[expression.name] = self.value(self._definitions[expression.name])
            found = self.known[expression.name]
            # Python's own floats raise on division by zero.
            found = np.float64(found) if type(found) is float else found
            return found if expression.scale == 1 else found * float(expression.scale)
        return self.apply(expression.operator, [self.value(part) for part in expression.arguments])

    def apply(self, operator: str, arguments: Sequence[Numeric]) -> Numeric:
        return OPERATIONS[operator](*arguments)
