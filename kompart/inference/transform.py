"""The quantities that a fit may change, and the coordinates in which it does."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import element_names, whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import error, misuse
from kompart.inference.supports import supports
from kompart.runtime.matrices import Flags

_REACH = 1e5
"""With no upper bound, the search ends at this multiple of the starting value."""
_NEAR_ZERO = 1e-3
"""For a value that may be 0, the coordinate is linear below this share of the starting value."""
_UNRESOLVED = 1.5
"""As a multiple of the value below which a coordinate is linear."""
_AT_AN_END = 1e-3
"""A coordinate this close to an end is at it. The optimiser nears a bound, and never quite reaches it."""
_LEAST_ORDER = 0.05
"""The search for a fractional order ends here. Below it, runs take ever longer and their curves hardly move."""
_AROUND, _WIDER = 3, 6
"""How far from the model's own coordinates the starts lie: half of them, and the others if there is no range."""


def _own_range(model: Model, name: str, value: float, free: Sequence[str]) -> tuple[float, float]:
    """An end that follows a free value moves with it, so it is a wall and no bound."""
    structure, valuation = model.structure, model.valuation
    if (bounds := valuation.bounds(name)) is None:
        return -math.inf if value < 0 else 0, math.inf
    low_moves, high_moves = (
        not valuation.with_sources(structure.inlined(end).names).isdisjoint(map(whole_name, free))
        for end in structure.quantities[whole_name(name)].bounds or ()
    )
    return (-math.inf if bounds[0] < 0 else 0) if low_moves else bounds[0], math.inf if high_moves else bounds[1]


class ParameterTransform:
    """A coordinate is the logarithm of its value, shifted a little where that may be 0; or else linear in it."""

    def __init__(self, model: Model, written: Sequence[str]) -> None:
        structure = model.structure
        self.names = [e for name in map(model.settable, written) for e in element_names(name, structure.axes(name))]
        if not self.names or len(set(self.names)) < len(self.names):
            raise misuse("name each free parameter once", "for example: --free β,γ")
        if len(self.names) > limits.FREE_PARAMETERS:
            message = f"{len(self.names):,} free values are past the limit of {limits.FREE_PARAMETERS}"
            raise error(
                "E003",
                message,
                "free single strata, or one factor that multiplies them all",
                structure.span_of(self.names[limits.FREE_PARAMETERS]),
            )
        own = np.array([model.valuation.number(name) for name in self.names])
        self.supports = supports(model, self.names)
        """Of the names that take their range from a prior."""
        declared = [
            self.supports[n][:2] if n in self.supports else _own_range(model, n, v, self.names)
            for n, v in zip(self.names, own, strict=True)
        ]
        self.low, self.high = np.array(declared, dtype=float).T
        are_counts = [whole_name(name) in model.compartments and name not in self.supports for name in self.names]
        self.low[are_counts & (self.low < 0)] = 0
        if structure.order and isinstance(order := structure.order.expression, Symbol) and order.name in self.names:
            place = self.names.index(order.name)
            self.low[place] = max(self.low[place], np.fmin(_LEAST_ORDER, own[place]))
            self.high[place] = min(self.high[place], 1)
        for name in np.array(self.names)[self.low >= self.high]:
            raise error(
                "E302",
                f"the range of '{name}' leaves it no freedom",
                "widen the range, or do not free it",
                structure.span_of(name),
            )
        with np.errstate(invalid="ignore"):
            middle = np.where(
                np.isfinite(self.high - self.low), (self.low + self.high) / 2, np.clip(1, self.low, self.high)
            )
        is_outside = np.isin(self.names, list(self.supports)) & ((own < self.low) | (own > self.high))
        self.own = np.where(np.isnan(own) | is_outside, middle, own)
        size = np.abs(
            np.where(self.own == 0, np.minimum(1, np.maximum(np.abs(middle), (self.high - self.low) / 2)), self.own)
        )
        self._is_linear = self.low < 0
        # A first guess near 0 says nothing of the size of a value that may have either sign.
        spreads = [min(self.supports[name].spread, 1) if name in self.supports else 0 for name in self.names]
        size = np.where(self._is_linear, np.maximum(size, spreads), size)
        self._unit = np.where(self._is_linear, size, np.where(self.low > 0, 0, _NEAR_ZERO * size))
        self._ends = np.maximum(self.low, -_REACH * size), np.where(np.isfinite(self.high), self.high, _REACH * size)
        self.lowest, self.highest = map(self.coordinates, self._ends)

    def around(self, values: Array, chosen: Flags) -> ParameterTransform:
        """With the chosen of these values for the model's own, so that they are no longer taken for nearly 0."""
        moved = copy(self)
        moved.own, moved._unit = np.where(chosen, values, self.own), np.where(chosen, _NEAR_ZERO * values, self._unit)
        moved.lowest, moved.highest = map(moved.coordinates, self._ends)
        return moved

    def are_unresolved(self, values: Array) -> Flags:
        """Which are above 0, and yet so far below their starting value that the coordinate hardly tells."""
        return np.asarray(~self._is_linear & (values > 0) & (values < _UNRESOLVED * self._unit))

    def slopes(self, x: Array) -> Array:
        """Of each value by its coordinate."""
        return np.where(self._is_linear, self._unit, np.exp(np.where(self._is_linear, 0, x)))

    def coordinates(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self._is_linear, values / self._unit, np.log(values + self._unit))

    def values(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            inside = np.clip(np.where(self._is_linear, x * self._unit, np.exp(x) - self._unit), *self._ends)
        return np.where(x <= self.lowest, self._ends[0], np.where(x >= self.highest, self._ends[1], inside))

    def named(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(x).tolist(), strict=True))

    def sides(self, x: Array) -> Array:
        """−1 for each coordinate that is at its lower end, 1 at its upper end, and else 0."""
        near = _AT_AN_END * np.minimum(1, self.highest - self.lowest)
        return np.select([x >= self.highest - near, x <= self.lowest + near], [1.0, -1.0], 0.0)

    def scattered(self, count: int, seed: int) -> Array:
        """Points over the declared ranges, and as many around the model's own values."""
        from kompart.analysis.sensitivity.prcc import latin_hypercube

        shares = np.column_stack(list(latin_hypercube(dict.fromkeys(self.names, (0.0, 1.0)), count, seed).values()))
        centre = self.coordinates(self.own)
        low, high = np.maximum(self.lowest, centre - _AROUND), np.minimum(self.highest, centre + _AROUND)
        around = low + shares * (high - low)
        is_bounded = np.isfinite(self.high - self.low)
        evenly = self.coordinates(self._ends[0] + shares * (self._ends[1] - self._ends[0]))
        by_decades = self.lowest + shares * (self.highest - self.lowest)
        wider = np.clip(centre + 2 * _WIDER * (shares - 0.5), self.lowest, self.highest)
        return np.vstack(
            [around[::2], np.where(is_bounded, evenly, wider)[1::4], np.where(is_bounded, by_decades, wider)[3::4]]
        )
