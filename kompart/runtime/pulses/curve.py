"""An expression of time and parameters in NumPy: its values, and bounds on them over stretches of time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric, interpolated
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, free_variables, walk
from kompart.compiler.expressions.operators import apply
from kompart.compiler.indices import Series, Variable, count
from kompart.runtime.stochastic.intervals import Interval, bounded
from kompart.runtime.stoichiometry import Whole

_FIRST_CELLS = 256
"""Nothing rests on this number: fewer cells would only take more rounds of splitting."""
_AT_ONCE = 2**15
"""Numbers in one array, so that the work stays in the processor's cache."""


class Cells(NamedTuple):
    """Stretches of time, each for one stratum of a curve."""

    stratum: Whole
    low: Array
    high: Array

    def where(self, chosen: Numeric) -> Cells:
        return Cells(self.stratum[chosen], self.low[chosen], self.high[chosen])

    def split(self, pieces: Whole | int) -> Cells:
        """Each into so many equal ones, less those in which there is no room between two floats."""
        pieces = np.broadcast_to(pieces, len(self.low))
        ends, parent = np.cumsum(pieces), np.repeat(np.arange(len(pieces)), pieces)
        place = np.arange(len(parent)) - (ends - pieces)[parent]
        low = self.low[parent] + ((self.high - self.low) / pieces)[parent] * place
        high = np.roll(low, -1)
        high[ends - 1] = self.high
        return Cells(self.stratum[parent], low, high).where(low < high)


class _Part(NamedTuple):
    node: Apply
    arguments: Sequence[_Part | int | None]
    """A number stands for a constant, and None for time."""
    depth: int
    """How many sums it lies in."""


class Curve:
    """Strata in which all its constants are alike count as one."""

    def __init__(self, expression: Expression, values: Mapping[str, Numeric]) -> None:
        self._evaluator, self._free = Evaluator(values, {}), free_variables(expression)
        self._constants: list[Numeric] = []
        """Each is a number, or has an axis for each sum that it lies in, the innermost first, and one for strata."""
        self._breadth = 1
        self._root = self._bind(expression, ())
        self.has_tight_bounds = sum(part == TIME for part in walk(expression)) == 1 and self._breadth == 1
        """Where time stands more than once, the bounds may be much wider than the values."""
        self.strata = self._merge_strata() if self._free else 1

    def _bind(self, expression: Expression, summed: tuple[Variable, ...]) -> _Part | int | None:
        if TIME.name not in expression.names:
            self._constants.append(self._constant(expression, summed))
            return len(self._constants) - 1
        if not isinstance(expression, Apply):
            return None
        inner = (expression.detail, *summed) if expression.operator == "sum" else summed
        self._breadth = max(self._breadth, count(variable.index for variable in inner))
        return _Part(expression, [self._bind(argument, inner) for argument in expression.arguments], len(summed))

    def _constant(self, expression: Expression, summed: tuple[Variable, ...]) -> Numeric:
        value = self._evaluator(expression)
        if not free_variables(expression):
            return np.ravel(value)[0]
        scope = [*summed, *self._free]
        lengths = [len(variable.index) for variable in scope]
        # A sum's variable hides an outer one of the same name.
        visible = [1 if variable in scope[:place] else lengths[place] for place, variable in enumerate(scope)]
        value = self._evaluator.spread(value, list(dict.fromkeys(scope))).reshape(visible)
        return np.broadcast_to(value, lengths).reshape(*lengths[: len(summed)], -1)

    def _merge_strata(self) -> int:
        table = np.vstack([value.reshape(-1, value.shape[-1]) for value in self._constants if np.ndim(value)])
        kept = np.unique(table, axis=1, return_index=True)[1]
        self._constants = [value[..., kept] if np.ndim(value) else value for value in self._constants]
        return len(kept)

    def cells(self, start: float, until: float) -> Cells:
        whole = Cells(np.arange(self.strata), np.full(self.strata, float(start)), np.full(self.strata, float(until)))
        return whole.split(max(1, _FIRST_CELLS // self.strata))

    def at(self, stratum: Whole, times: Array) -> Array:
        return self._in_chunks(len(times), lambda part: [self._value(self._root, stratum[part], times[part])])[0]

    def bounds(self, cells: Cells) -> Sequence[Array]:
        return self._in_chunks(len(cells.low), lambda part: self._bounds(self._root, cells.where(part)))

    @np.errstate(all="ignore")
    def _in_chunks(self, length: int, evaluate: Callable[[slice], Sequence[Numeric]]) -> Sequence[Array]:
        size = max(1, _AT_ONCE // self._breadth)
        chunks = [evaluate(slice(first, first + size)) for first in range(0, max(1, length), size)]
        return [np.concatenate(column) for column in zip(*chunks, strict=True)]

    def _constant_in(self, number: int, stratum: Whole) -> Numeric:
        value = self._constants[number]
        return value[..., stratum] if value.ndim else value

    def _value(self, part: _Part | int | None, stratum: Whole, times: Array) -> Numeric:
        if not isinstance(part, _Part):
            return times if part is None else self._constant_in(part, stratum)
        arguments = [self._value(argument, stratum, times) for argument in part.arguments]
        if part.node.operator == "sum":
            return _total(part, arguments[0])
        if part.node.operator == "interpolate":
            return interpolated(part.node.detail, arguments[0])
        return apply(part.node.operator, arguments)

    def _bounds(self, part: _Part | int | None, cells: Cells) -> Interval:
        if part is None:
            return cells.low, cells.high
        if not isinstance(part, _Part):
            value = self._constant_in(part, cells.stratum)
            return value, value
        arguments = [self._bounds(argument, cells) for argument in part.arguments]
        match part.node.operator:
            case "sum":
                return _total(part, arguments[0][0]), _total(part, arguments[0][1])
            case "interpolate":
                return _range_of_table(part.node.detail, *arguments[0])
            case "sin" | "cos":
                return _range_of_wave(part.node.operator, *arguments[0])
        return bounded(part.node.operator, arguments, apply)


def _total(part: _Part, terms: Array) -> Numeric:
    if terms.ndim < part.depth + 2:
        return terms * len(part.node.detail.index)
    return np.broadcast_to(terms, (len(part.node.detail.index), *terms.shape[1:])).sum(axis=0)


def _range_of_wave(operator: str, low: Array, high: Array) -> Interval:
    """Exact, and not from the slope as in native code, so that a condition that touches a crest can be decided."""
    crest = math.pi / 2 if operator == "sin" else 0.0
    first, last = apply(operator, [low]), apply(operator, [high])
    turns_at_low, turns_at_high = (low - crest) / math.tau, (high - crest) / math.tau
    has_crest = np.floor(turns_at_low) != np.floor(turns_at_high)
    has_trough = np.floor(turns_at_low + 0.5) != np.floor(turns_at_high + 0.5)
    return np.where(has_trough, -1.0, np.minimum(first, last)), np.where(has_crest, 1.0, np.maximum(first, last))


def _range_of_table(series: Series, low: Array, high: Array) -> Interval:
    times, values = series.table.values
    first, last = interpolated(series, low), interpolated(series, high)
    least, most = np.minimum(first, last), np.maximum(first, last)
    rows = np.stack([times.searchsorted(low, "right"), times.searchsorted(high, "right")], axis=-1)
    has_rows = rows[..., 0] < rows[..., 1]
    if has_rows.any():
        padded, edges = np.append(values, 0), rows[has_rows].ravel()
        least[has_rows] = np.minimum(least[has_rows], np.minimum.reduceat(padded, edges)[::2])
        most[has_rows] = np.maximum(most[has_rows], np.maximum.reduceat(padded, edges)[::2])
    return least, most
