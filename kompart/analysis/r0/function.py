"""R0 as a function of the parameters. It is found in numbers alone, so it is the same with or without a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from kompart.analysis.batch import Batch
from kompart.analysis.r0.next_generation import at_disease_free
from kompart.analysis.sampler import ParameterSampler
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError
from kompart.runtime.rates import cells

_VALUES_AT_ONCE = 5_000_000


class R0Function:
    """NaN where there is no R0."""

    def __init__(self, sampler: ParameterSampler, stand_ins: dict[str, float]) -> None:
        """`stand_ins` are for the names that have no value."""
        self._sampler, self.stand_ins = sampler, stand_ins
        self._structure = sampler.roles.structure
        self.cost = cells(self._structure)
        """The work of one step for one set of values."""
        self.work = 0
        """That of all calls so far."""

    def at(self, given: Mapping[str, float]) -> float:
        return float(self({name: np.array([value]) for name, value in given.items()})[0])

    def __call__(self, varied: Mapping[str, Array]) -> Array:
        """The arrays pair up. A stratified name's numbers are each for all its strata, unless they have its axes."""
        count = _count(varied)
        size = sum(map(np.size, self._sampler.model.valuation.numbers.values()))
        width = max(1, _VALUES_AT_ONCE // size)
        parts = (
            {name: v[..., first : first + width] for name, v in varied.items()} for first in range(0, count, width)
        )
        return np.concatenate([self._of(self._batch(part)) for part in parts])

    def each(self, variations: Sequence[Mapping[str, Array]]) -> list[Array]:
        """As calling with each in turn, but in one batch."""
        batches = list(map(self._batch, variations))
        ends = np.cumsum([batch.size for batch in batches])
        return np.split(self._of(Batch.joined(batches)), ends[:-1])

    def _batch(self, varied: Mapping[str, Array]) -> Batch:
        count = _count(varied)
        given = {name: np.broadcast_to(v, (*self._structure.shape(name), count)) for name, v in varied.items()}
        return Batch.of(self._structure, self._sampler.values({**self.stand_ins, **given}), count)

    def _of(self, whole: Batch) -> Array:
        numbers = np.full(whole.size, np.nan)
        for members, batch in whole.parts():
            self.work += batch.size * self.cost
            with suppress(ModelError):
                free, split = at_disease_free(self._sampler.roles, batch)
                numbers[members] = split.radius()
                self.work += free.steps * self.cost
        return numbers


def _count(varied: Mapping[str, Array]) -> int:
    return int(np.shape(next(iter(varied.values())))[-1])
