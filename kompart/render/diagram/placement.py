"""Puts compartments on a grid: each main chain on a line, and the rest where arrows are short and cross least.

A cell is a complex number: its column, in whole or half steps, and its row.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence

from kompart.render.diagram.sketch import Sketch

Cells = dict[str, complex]
Group = tuple[str, ...]

_RESTARTS = 6
_CROSSING, _THROUGH_A_BOX, _GRAZING, _BACKWARD = 2.5, 3.0, 1.0, 0.6
_TIE_DIGITS, _LEAST_GAIN = 6, 1e-9
"""Mirror images cost the same but for rounding. Then the first wins, on any machine."""


def place(sketch: Sketch) -> Cells:
    chained = {name for chain in sketch.chains for name in chain}
    groups = [*sketch.chains[1:], *((name,) for name in sketch.boxes if name not in chained)]
    grid, shuffle = _Grid(sketch), random.Random(0).shuffle
    layouts = []
    for _ in range(_RESTARTS if len(groups) > 1 else 1):
        layouts.append(grid.arranged(groups))
        shuffle(groups)
    return min(layouts, key=lambda cells: round(grid.cost(cells, tuple(cells), float("inf")), _TIE_DIGITS))


def _crosses(a: complex, b: complex, c: complex, d: complex) -> bool:
    def side(start: complex, end: complex, point: complex) -> float:
        return ((end - start).conjugate() * (point - start)).imag

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0


def _distance(point: complex, start: complex, end: complex) -> float:
    along = min(1.0, max(0.0, ((point - start) / (end - start)).real))
    return abs(point - start - along * (end - start))


class _Grid:
    def __init__(self, sketch: Sketch) -> None:
        self._main = sketch.chains[0]
        self._weights: dict[tuple[str, str], float] = {}
        for link in sketch.links:
            if link.onto:
                self._weights.setdefault((link.tail, link.onto.tail), 0.15)
                self._weights.setdefault((link.tail, link.onto.head), 0.15)
            elif not link.is_stub:
                self._weights[link.tail, link.head] = 1.0

    def arranged(self, groups: Sequence[Group]) -> Cells:
        cells: Cells = {name: complex(column) for column, name in enumerate(self._main)}
        waiting = list(groups)
        while waiting:
            group = max(
                waiting, key=lambda g: sum((a in g and b in cells) or (b in g and a in cells) for a, b in self._weights)
            )
            waiting.remove(group)
            cells = self._with(cells, group)
        for _ in range(3):
            before = cells
            for group in groups:
                cells = self._with({name: cell for name, cell in cells.items() if name not in group}, group)
            if cells == before:
                break
        return cells

    def _with(self, cells: Cells, group: Group) -> Cells:
        best, lowest = cells, float("inf")
        for start in self._free_starts(cells, len(group)):
            trial = cells | {name: start + column for column, name in enumerate(group)}
            cost = self.cost(trial, group, lowest)
            if cost < lowest - _LEAST_GAIN:
                best, lowest = trial, cost
        return best

    def _free_starts(self, cells: Cells, length: int) -> Iterator[complex]:
        columns, rows = [int(2 * c.real) for c in cells.values()], [int(c.imag) for c in cells.values()]
        for row in sorted(range(min(rows) - 1, max(rows) + 2), key=lambda row: (abs(row), row)):
            taken = [cell.real for cell in cells.values() if cell.imag == row]
            for half in range(min(columns) - 2, max(columns) + 3):
                if all(column <= half / 2 - 1 or column >= half / 2 + length for column in taken):
                    yield complex(half / 2, row)

    def _straying(self, cell: complex) -> float:
        """The main line holds the main chain alone, and the drawing is no wider than it must be."""
        overhang = 0.3 * max(0, -cell.real, cell.real - len(self._main) + 1)
        return overhang + 2.0 if cell.imag == 0 else overhang

    def cost(self, cells: Cells, moved: Group, enough: float) -> float:
        """Of what involves the moved compartments. Stops counting at `enough`."""
        lines = [(a, b, weight) for (a, b), weight in self._weights.items() if a in cells and b in cells]
        own = [line for line in lines if line[0] in moved or line[1] in moved]
        total = sum(self._straying(cells[name]) for name in moved if name not in self._main)
        for a, b, weight in own:
            step = cells[b] - cells[a]
            slant = 0.1 if step.real and step.imag else 0
            total += weight * (abs(step) ** 1.2 + slant)
            if weight == 1 and (b, a) not in self._weights and step.real <= 0:
                total += _BACKWARD if step.real < 0 else 0.15
        for a, b, weight in lines:
            if total >= enough:
                break
            if weight < 1:
                continue
            start, end, is_own = cells[a], cells[b], a in moved or b in moved
            near = cells if is_own else moved
            for name in near:
                if name not in (a, b):
                    gap = _distance(cells[name], start, end)
                    if gap < 0.33:
                        total += _THROUGH_A_BOX
                    elif gap < 0.6:
                        total += _GRAZING
            for c, d, other in own:
                if other == 1 and _crosses(start, end, cells[c], cells[d]):
                    total += _CROSSING / 2 if is_own else _CROSSING
        return total
