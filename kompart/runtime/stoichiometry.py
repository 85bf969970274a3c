"""Flows with their strata counted out, as one flat list of channels between the places of a flat state."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.indices import Subscript, Variable, count, element_name
from kompart.compiler.structure import Flow, Structure

Whole = NDArray[np.int64]


class Packing:
    """Named arrays end to end in one vector."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.starts: dict[str, int] = {}
        self.size = 0
        self._is_plain = not any(shapes.values())
        for name, shape in shapes.items():
            self.starts[name] = self.size
            self.size += math.prod(shape)

    @staticmethod
    def of(structure: Structure, names: Iterable[str]) -> Packing:
        return Packing({name: structure.shape(name) for name in names})

    def part(self, name: str) -> slice:
        return slice(self.starts[name], self.starts[name] + math.prod(self.shapes[name]))

    def pack(self, values: Mapping[str, Numeric], batch: tuple[int, ...] = ()) -> Array:
        packed = np.empty((self.size, *batch))
        for name, shape in self.shapes.items():
            value = np.asarray(values[name])
            packed[self.part(name)] = value.reshape(-1, *(value.shape[len(shape) :] or (1,) * len(batch)))
        return packed

    def listed(self, values: Mapping[str, Numeric]) -> list[float]:
        """As `pack`, and much quicker for a few plain numbers."""
        return [*map(values.__getitem__, self.shapes)] if self._is_plain else self.pack(values).tolist()

    def unpack(self, vector: Numeric) -> dict[str, Numeric]:
        """Views, which keep any further axes of the vector."""
        return {
            name: vector[self.part(name)].reshape(shape + vector.shape[1:]) if shape else vector[self.starts[name]]
            for name, shape in self.shapes.items()
        }

    def locate(self, position: int) -> tuple[str, tuple[int, ...]]:
        name = next(name for name in reversed(self.starts) if self.starts[name] <= position)
        return name, tuple(map(int, np.unravel_index(position - self.starts[name], self.shapes[name])))


def places(subscripts: Sequence[Subscript], variables: Sequence[Variable]) -> Whole:
    """For each combination of the variables, an element's position within its array, or -1 off the end."""
    shape = [len(variable.index) for variable in variables]
    grids = dict(zip(variables, np.indices(shape, sparse=True), strict=True))
    flat, inside = np.zeros(shape, dtype=np.int64), np.ones(shape, dtype=bool)
    for subscript in subscripts:
        position = subscript.offset + (grids[subscript.variable] if subscript.variable else 0)
        flat = flat * len(subscript.index) + position
        inside &= (position >= 0) & (position < len(subscript.index))
    return np.where(inside, flat, -1).ravel()


class Stoichiometry:
    def __init__(self, structure: Structure, flows: Sequence[Flow]) -> None:
        self.structure, self.flows = structure, flows
        self.states = Packing.of(structure, structure.compartments)
        self.packing = Packing({str(i): tuple(len(v.index) for v in flow.variables) for i, flow in enumerate(flows)})
        self.count = sum(count(variable.index for variable in flow.variables) for flow in flows)

    @cached_property
    def entries(self) -> tuple[Whole, Whole, Array]:
        """The state's place, the channel and the change, for each end of each channel that does not fall off."""
        found = [(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))]
        for flow, first in zip(self.flows, self.packing.starts.values(), strict=True):
            ends = [places(end.subscripts, flow.variables) for end, _ in flow.ends]
            open_ones = np.flatnonzero(np.min(ends, axis=0) >= 0) if ends else np.empty(0, dtype=np.int64)
            for (end, change), rows in zip(flow.ends, ends, strict=True):
                amounts = np.full(len(open_ones), float(change))
                found.append((self.states.starts[end.name] + rows[open_ones], first + open_ones, amounts))
        rows, columns, amounts = map(np.concatenate, zip(*found, strict=True))
        return rows, columns, amounts

    @cached_property
    def net_entries(self) -> tuple[Whole, Whole, Array]:
        """The channel, the place and the change, in that order, once the ends that meet in one place are added up."""
        rows, columns, amounts = self.entries
        pairs, which = np.unique(np.column_stack([columns, rows]), axis=0, return_inverse=True)
        net = np.bincount(which.ravel(), amounts, len(pairs)).astype(float)
        return pairs[net != 0, 0], pairs[net != 0, 1], net[net != 0]

    def net(self, rates: Array) -> Array:
        """What each place of the state gains. The rates may have a batch axis."""
        with np.errstate(all="ignore"):
            return self._by_place(self._gains(rates))

    def taken(self, rates: Array) -> Array:
        """What each place loses, whatever it gains."""
        with np.errstate(all="ignore"):
            return self._by_place(np.maximum(0, -self._gains(rates)))

    def _gains(self, rates: Array) -> Array:
        _, columns, amounts = self.entries
        return np.asarray((amounts * rates[columns].T).T)

    def _by_place(self, gains: Array) -> Array:
        rows, runs = self.entries[0], math.prod(gains.shape[1:])
        cells = (rows[:, None] * runs + np.arange(runs)).ravel() if runs > 1 else rows
        total = np.bincount(cells, gains.ravel(), self.states.size * runs)
        return total.astype(float).reshape(-1, *gains.shape[1:])

    def flow_of(self, channel: int) -> tuple[Flow, str]:
        """Its flow, and the words for it."""
        number, place = self.packing.locate(channel)
        flow = self.flows[int(number)]
        where = ", ".join(f"{v.name} = {v.index.labels[i]}" for v, i in zip(flow.variables, place, strict=True))
        return flow, f"{flow} at {where}" if where else str(flow)

    def compartment_at(self, position: int) -> str:
        name, place = self.states.locate(position)
        return element_name(name, (index.labels[i] for index, i in zip(self.structure.axes(name), place, strict=True)))
