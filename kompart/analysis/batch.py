"""Many sets of values at once. One set is a batch of one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Numeric
from kompart.compiler.structure import Structure
from kompart.diagnostics import ModelError
from kompart.runtime.matrices import Flags, Places
from kompart.runtime.rates import cells, prefers_sparse

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Batch:
    structure: Structure
    values: Mapping[str, Numeric]
    """Time, parameters and compartments. One that differs between the members has one more axis, last."""
    size: int = 1

    @cached_property
    def varying(self) -> tuple[str, ...]:
        if self.size == 1:
            return ()
        axes = self.structure.axes
        return tuple(name for name, value in self.values.items() if getattr(value, "ndim", 0) > len(axes(name)))

    @staticmethod
    def of(structure: Structure, values: Mapping[str, Numeric], size: int) -> Batch:
        """As the constructor, but a lone member's values may still have their last axis."""
        if size > 1:
            return Batch(structure, values, size)
        lone = {n: v[..., 0][()] if np.ndim(v) > len(structure.axes(n)) else v for n, v in values.items()}
        return Batch(structure, lone)

    @staticmethod
    def joined(batches: Sequence[Batch]) -> Batch:
        """Of batches that differ only in values that vary within one of them."""
        structure, values = batches[0].structure, dict(batches[0].values)
        for name in {name for batch in batches for name in batch.varying}:
            shape = structure.shape(name)
            parts = (np.broadcast_to(np.reshape(b.values[name], (*shape, -1)), (*shape, b.size)) for b in batches)
            values[name] = np.concatenate(list(parts), axis=-1)
        return Batch(structure, values, sum(batch.size for batch in batches))

    @property
    def is_sparse(self) -> bool:
        return self.size == 1 and prefers_sparse(self.structure)

    @property
    def shared(self) -> dict[str, Numeric]:
        """The values that all members have."""
        return {name: value for name, value in self.values.items() if name not in self.varying}

    def members(self, chosen: Places) -> Batch:
        index = chosen if len(chosen) > 1 else chosen[0]
        picked = {name: self.values[name][..., index][()] for name in self.varying}
        return Batch(self.structure, {**self.values, **picked} if picked else self.values, len(chosen))

    def with_values(self, values: Mapping[str, Numeric]) -> Batch:
        return Batch(self.structure, {**self.values, **values}, self.size)

    def as_far_as(self, names: Iterable[str]) -> Batch:
        """One member for all, if they do not differ in these names."""
        return self if set(self.varying).intersection(names) else self.members(np.zeros(1, dtype=np.int64))

    def parts(self) -> Iterator[tuple[Places, Batch]]:
        """Each part fits in memory, and its members agree on which values are 0, since that decides what can flow."""
        width = 1 if prefers_sparse(self.structure) else _CELLS_AT_ONCE // max(cells(self.structure), 1)
        kinds = np.zeros(self.size, dtype=np.int64)
        for name in self.varying:
            is_zero = np.all(np.reshape(self.values[name], (-1, self.size)) == 0, axis=0)
            if is_zero.any():
                kinds = np.unique(2 * kinds + is_zero, return_inverse=True)[1]
        for kind in range(kinds.max() + 1):
            alike = np.flatnonzero(kinds == kind)
            for first in range(0, len(alike), width):
                yield alike[first : first + width], self.members(alike[first : first + width])


class Faults:
    """The members that have no answer. A lone member raises the error that says why."""

    def __init__(self, size: int) -> None:
        self.failed = np.zeros(size, dtype=bool)

    def refuse(self, members: Flags | np.bool, why: Callable[[], ModelError]) -> None:
        if len(self.failed) == 1 and members.any():
            raise why()
        self.failed |= members
