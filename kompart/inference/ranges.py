"""Whether the values that follow some free ones stay in their ranges, for a batch of sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Expression
from kompart.compiler.indices import element_names, whole_name
from kompart.compiler.values import Valuation
from kompart.runtime.matrices import Flags

_HAIR = 1e-12
"""How far, relatively, a value may lie outside its range, as in the check of a single model."""


class Ranges:
    def __init__(self, valuation: Valuation, free: Iterable[str]) -> None:
        structure, wholes = valuation.structure, set(map(whole_name, free))
        self._structure = structure
        self.moved: dict[str, tuple[Expression, ...]] = {}
        """The names whose value or range follows the free ones, each with the ends of its range if it has one."""
        for name in (*structure.parameters, *structure.compartments):
            ends = () if name in structure.signed else tuple(structure.quantities[name].bounds or ())
            sources = valuation.with_sources([name, *(other for end in ends for other in end.names)])
            if sources & wholes and valuation.lacking(name) <= wholes:
                self.moved[name] = ends

    def hold(self, values: Mapping[str, Numeric], count: int) -> Flags:
        """`values` has all parameters and initial values, with a last axis over the sets where these differ."""
        structure = self._structure
        evaluate, inside = Evaluator({**values, TIME.name: 0.0}, structure.lets), np.ones(count, dtype=bool)
        for name, ends in self.moved.items():
            value = self._by_stratum(values, name)
            is_sound = np.isfinite(value)
            if ends:
                low, high = (evaluate.plain(end) for end in ends)
                is_sound = is_sound & (value >= low - _HAIR * abs(low)) & (value <= high + _HAIR * abs(high))
            if name in structure.compartments and name not in structure.signed and np.any(value < 0):
                everyone = sum(np.abs(self._by_stratum(values, each)).sum(axis=0) for each in structure.compartments)
                is_sound = is_sound & (value >= -_HAIR * everyone)
            inside &= is_sound.all(axis=0)
        return inside

    def excess(self, values: Mapping[str, Numeric], count: int) -> Array:
        """By how much each of the `limited` lies outside its range, in each set. It is below 0 inside."""
        structure, rows = self._structure, [np.empty((0, count))]
        evaluate = Evaluator({**values, TIME.name: 0.0}, structure.lets)
        for name, ends in self.moved.items():
            value = self._by_stratum(values, name) + np.zeros(count)
            low, high = [evaluate.plain(end) for end in ends] or (-np.inf, np.inf)
            if name in structure.compartments and name not in structure.signed:
                low = np.maximum(low, 0)
            rows += [low - value, value - high]
        return np.vstack(rows)

    @cached_property
    def limited(self) -> list[str]:
        """Each stratum of the `moved`, once for its lower end and once for its upper end."""
        axes = self._structure.axes
        return [element for name in self.moved for _ in range(2) for element in element_names(name, axes(name))]

    def _by_stratum(self, values: Mapping[str, Numeric], name: str) -> Numeric:
        return np.reshape(values[name], (np.prod(self._structure.shape(name), dtype=int), -1))
