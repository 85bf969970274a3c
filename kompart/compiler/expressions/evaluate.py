"""Evaluates expressions with NumPy, on numbers or arrays, real or complex."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kompart.compiler.expressions.nodes import Apply, Expression, Number, Symbol, operands
from kompart.compiler.expressions.operators import apply
from kompart.compiler.indices import Series, Subscript, Variable

Array: TypeAlias = NDArray[np.float64]
Numeric: TypeAlias = Any
"""A NumPy scalar or array, real or complex."""

_WORTH_CONTRACTING = 50_000
"""Products in a sum. With fewer, planning an `einsum` takes longer than laying them all out."""


def interpolated(series: Series, time: Numeric) -> Numeric:
    times, values = series.table.values
    row = np.clip(np.searchsorted(times, np.real(time), side="right") - 1, 0, len(times) - 1)
    if series.holds:
        return values[row]
    slopes = np.append(np.diff(values) / np.diff(times), 0)
    return values[row] + np.where(np.real(time) < times[0], 0, slopes[row] * (time - times[row]))


class Evaluator:
    """Values of expressions at one point. A name that is not `known` comes from its definition.

    A stratified name is stored with one axis for each index, and may have one more, last, for a batch of
    points. While an expression is evaluated, each variable has an axis of its own before that last one.
    """

    def __init__(self, known: Mapping[str, Numeric], definitions: Mapping[str, Expression]) -> None:
        self.known = dict(known)
        self._definitions = definitions
        self._axes: dict[Variable, int] = {}

    def __call__(self, expression: Expression) -> Numeric:
        with np.errstate(all="ignore"):
            return self.value(expression)

    def value(self, expression: Expression) -> Numeric:
        """As calling does, but under the caller's floating-point error state."""
        if isinstance(expression, Number):
            return np.float64(expression.rounded)
        if isinstance(expression, Symbol):
            if expression.name not in self.known:
                self.known[expression.name] = self.plain(self._definitions[expression.name])
            found = self.known[expression.name]
            if expression.subscripts:
                found = self._element(found, expression.subscripts)
            # Python's own floats raise on division by zero.
            found = np.float64(found) if type(found) is float else found
            return found if expression.scale == 1 else found * float(expression.scale)
        if expression.detail is not None:
            return self._with_detail(expression)
        return self.apply(expression.operator, [self.value(part) for part in expression.arguments])

    def apply(self, operator: str, arguments: Sequence[Numeric]) -> Numeric:
        return apply(operator, arguments)

    def plain(self, expression: Expression) -> Numeric:
        """The value of a definition: as it is stored, and with no batch axis unless there is a batch."""
        found = self.value(expression)
        if not self._axes:
            return found
        if not (isinstance(expression, Apply) and expression.operator == "over"):
            found = np.reshape(found, -1)
        return found[..., 0][()] if found.shape[-1] == 1 else found

    def _axis(self, variable: Variable) -> int:
        return self._axes.setdefault(variable, -2 - len(self._axes))

    def positions(self, subscript: Subscript) -> Numeric:
        """Along the variable's axis, less the batch axis."""
        if subscript.variable is None:
            return np.array(subscript.offset)
        shape = (-1, *[1] * (-2 - self._axis(subscript.variable)))
        return (np.arange(len(subscript.index)) + subscript.offset).reshape(shape)

    def _element(self, stored: Numeric, subscripts: Sequence[Subscript]) -> Numeric:
        stored = np.asarray(stored)
        stored = stored[..., None] if stored.ndim == len(subscripts) else stored
        places = [self.positions(subscript) for subscript in subscripts]
        if not any(subscript.offset and subscript.variable for subscript in subscripts):
            return stored[tuple(places)]
        inside = [place.clip(0, len(s.index) - 1) for place, s in zip(places, subscripts, strict=True)]
        exists = reduce(np.logical_and, map(np.equal, places, inside))
        return np.where(exists[..., None], stored[tuple(inside)], 0)

    def spread(self, value: Numeric, variables: Sequence[Variable]) -> Numeric:
        """With one axis for each of these variables, in their order, and then the batch axis."""
        axes = [*map(self._axis, variables), -1]
        value = np.asarray(value)
        value = value.reshape((1,) * (len(self._axes) + 1 - value.ndim) + value.shape)
        value = np.moveaxis(value, axes, range(-len(axes), 0))
        value = value.reshape(value.shape[-len(axes) :])
        return np.broadcast_to(value, (*(len(variable.index) for variable in variables), value.shape[-1]))

    def _with_detail(self, expression: Apply) -> Numeric:
        detail, arguments = expression.detail, expression.arguments
        match expression.operator:
            case "data":
                return (
                    self._element(detail.table.values, detail.subscripts)
                    if detail.subscripts
                    else detail.table.values[()]
                )
            case "at":
                return self._element(self.value(arguments[0]), detail)
            case "over":
                return self.spread(self.value(arguments[0]), detail)
            case "sum":
                return self._sum(arguments[0], detail)
            case "interpolate":
                return interpolated(detail, self.value(arguments[0]))
        raise TypeError(f"'{expression.operator}' takes no detail")

    def _factors(self, expression: Expression) -> list[Numeric]:
        match expression:
            case Apply("*", parts):
                return [factor for part in parts for factor in self._factors(part)]
            case Apply("/", (numerator, denominator)):
                return self._factors(numerator) + [1 / self.value(part) for part in operands(denominator, "*")]
            case Apply("neg", (part,)):
                return [-1.0, *self._factors(part)]
        return [self.value(expression)]

    def _sum(self, body: Expression, variable: Variable) -> Numeric:
        """A product is contracted, and never laid out over all of its variables at once."""
        axis = self._axis(variable)
        factors = self._factors(body)
        factors = sorted(map(np.asarray, [*factors, np.ones((len(variable.index), *[1] * (-1 - axis)))]), key=np.size)
        first, second = factors.pop(), np.ones(1)
        for factor in reversed(factors):
            if np.broadcast_shapes(first.shape, factor.shape) == first.shape:
                first = first * factor
            else:
                second = second * factor
        shape = np.broadcast_shapes(first.shape, second.shape)
        if math.prod(shape) < _WORTH_CONTRACTING:
            return (first * second).sum(axis=axis, keepdims=True)
        kept = [i for i, size in enumerate(shape) if size > 1 and i != len(shape) + axis]
        labels = [
            [i + len(shape) - part.ndim for i, size in enumerate(part.shape) if size > 1] for part in (first, second)
        ]
        total = np.einsum(first.squeeze(), labels[0], second.squeeze(), labels[1], kept, optimize=True)
        return total.reshape([size if i in kept else 1 for i, size in enumerate(shape)])
