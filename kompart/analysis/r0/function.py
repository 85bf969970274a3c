"""R0 as a function of the parameters. It is found in numbers alone, so it is the same with or without a formula."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from kompart.analysis.batch import Batch, cells
from kompart.analysis.r0.next_generation import at_disease_free
from kompart.analysis.sampler import ParameterSampler
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError

_VALUES_AT_ONCE = 5_000_000


class R0Function:
    """NaN where there is no R0."""

    def __init__(self, sampler: ParameterSampler, stand_ins: dict[str, float]) -> None:
        """`stand_ins` are for the names that have no value."""
        self._sampler, self.stand_ins = sampler, stand_ins
        self._structure = sampler.model.structure
        self.cost = cells(self._structure)
        """The work of one step for one set of values."""
        self.work = 0
        """That of all calls so far."""

    def at(self, given: Mapping[str, float]) -> float:
        return float(self({name: np.array([value]) for name, value in given.items()})[0])

    def __call__(self, varied: Mapping[str, Array]) -> Array:
        """The arrays pair up. A stratified name's numbers are each for all its strata, unless they have its axes."""
        count = np.shape(next(iter(varied.values())))[-1]
        width = max(
            1, _VALUES_AT_ONCE // sum(np.size(value) for value in self._sampler.model.valuation.numbers.values())
        )
        numbers = np.full(count, np.nan)
        for first in range(0, count, width):
            given = {name: self._spread(name, values[..., first : first + width]) for name, values in varied.items()}
            values = self._sampler.values({**self.stand_ins, **given})
            for members, batch in Batch.of(self._structure, values, min(width, count - first)).parts():
                self.work += batch.size * self.cost
                with suppress(ModelError):
                    free, split = at_disease_free(self._sampler.roles, batch)
                    numbers[first + members] = split.radius()
                    self.work += free.steps * self.cost
        return numbers

    def _spread(self, name: str, values: Array) -> Array:
        return np.broadcast_to(values, (*self._structure.shape(name), values.shape[-1]))
