"""Chooses each arrow's route and its label's place, so that no label touches anything."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.graph import OUTSIDE
from kompart.render.diagram import routes
from kompart.render.diagram.drawing import Arrow, Drawing, Rectangle
from kompart.render.diagram.placement import Cells, place
from kompart.render.diagram.routes import Points, Route
from kompart.render.diagram.sketch import Link, Sketch

Sizes = Mapping[Expression, complex]

_CLASH = 200.0
_ROOMINESS = (1.0, 1.2, 1.5, 1.9, 2.5)
_PASSES = 2


def box_size(sketch: Sketch, sizes: Sizes) -> complex:
    return complex(max(44, *(sizes[symbol].real + 18 for symbol in sketch.boxes.values())), 34)


def arrange(sketch: Sketch, sizes: Sizes) -> Drawing | None:
    """The drawing that best trades clear space against size, if there is one without a clash."""
    cells = place(sketch)
    found: list[tuple[float, _Canvas]] = []
    for roominess in _ROOMINESS:
        toll = 2.0 * len(sketch.links) * (roominess - 1)
        if found and (roominess > 1.5 or toll > min(cost for cost, _ in found)):
            break
        for stubs_early in (True, False):
            canvas = _Canvas(sketch, _boxes(sketch, cells, sizes, roominess), sizes, stubs_early)
            if (cost := canvas.settle()) is not None:
                found.append((cost + toll, canvas))
    if not found:
        return None
    canvas = min(found, key=lambda choice: choice[0])[1]
    arrows = (Arrow(link, r.shaft(), r.controls[3], label) for link, (r, label) in canvas.chosen.items())
    return Drawing(sketch, canvas.boxes, tuple(arrows))


def _boxes(sketch: Sketch, cells: Cells, sizes: Sizes, roominess: float) -> dict[str, Rectangle]:
    size = box_size(sketch, sizes)
    column = {name: round(2 * (cell.real - min(c.real for c in cells.values()))) for name, cell in cells.items()}
    gaps = [(size.real + 56) / 2] * max(column.values())
    for link in sketch.links:
        if link.label and not link.is_stub and abs(cells[link.tail].real - cells[link.head].real) <= 1:
            first, last = sorted((column[link.tail], column[link.head]))
            level = cells[link.tail].imag == cells[link.head].imag
            needed = sizes[link.label].real + size.real + 26 if level else 0.7 * sizes[link.label].real
            lack = max(0, needed - sum(gaps[first:last]))
            gaps[first:last] = [gap + lack / (last - first) for gap in gaps[first:last]]
    x = [0, *accumulate(gaps)]
    return {name: Rectangle(roominess * complex(x[column[name]], 96 * cells[name].imag), size) for name in sketch.boxes}


def _clearances(points: Points, rectangles: Sequence[Rectangle], reach: complex = 0) -> np.ndarray:
    """How far each point (row), grown to the size `reach`, is outside each rectangle (column)."""
    offsets = points[:, None] - np.array([r.centre for r in rectangles], dtype=complex)
    halves = (np.array([r.size for r in rectangles], dtype=complex) + reach) / 2
    return np.asarray(np.maximum(np.abs(offsets.real) - halves.real, np.abs(offsets.imag) - halves.imag))


class _Canvas:
    def __init__(self, sketch: Sketch, boxes: dict[str, Rectangle], sizes: Sizes, stubs_early: bool) -> None:
        self.boxes, self._sketch, self._sizes, self._stubs_early = boxes, sketch, sizes, stubs_early
        self.chosen: dict[Link, tuple[Route, Rectangle | None]] = {}
        self._links = sorted(sketch.links, key=self._priority)
        self._routes = {link: self._routes_of(link) for link in self._links if not link.onto}

    def _priority(self, link: Link) -> tuple[int, float]:
        """Straight arrows choose first, and influences last. Whether arcs or stubs come next is worth a try each."""
        if link.is_stub:
            listed = sum(other.is_stub and other.statement == link.statement for other in self._sketch.links)
            return 1 if self._stubs_early or link.tail == link.head else 3, -listed
        tail, head = self.boxes[link.tail], self.boxes[link.head]
        length = abs(head.centre - tail.centre)
        if link.onto:
            return 4, length
        others = [box for box in self.boxes.values() if box not in (tail, head)]
        blocked = _clearances(np.linspace(tail.centre, head.centre), others).min(initial=99) < 5
        return 2 if blocked else 0, length

    def _routes_of(self, link: Link) -> list[Route]:
        if link.tail == link.head and not link.onto:
            return list(routes.loops(self.boxes[link.tail]))
        if link.is_stub:
            inward = link.tail == OUTSIDE
            return list(routes.stubs(self.boxes[link.head if inward else link.tail], inward))
        if link.onto:
            onto = self.chosen[link.onto][0]
            targets = [Rectangle(onto.at(share), 3 + 3j) for share in (0.45, 0.25, 0.65)]
            return [route for target in targets for route in routes.between_boxes(self.boxes[link.tail], target, 0)]
        pair = {link.tail, link.head}
        fellows = [other for other in self._links if {other.tail, other.head} == pair and not other.onto]
        fellows.sort(key=self._pull_to_the_left, reverse=True)
        shift = 0.0
        if len(fellows) == 2:
            shift = 6.0 if link is fellows[0] or link.tail != fellows[0].tail else -6.0
        found = list(routes.between_boxes(self.boxes[link.tail], self.boxes[link.head], shift))
        return found[:1] if self._sketch.on_chain(link) and len(fellows) < 3 else found

    def _pull_to_the_left(self, link: Link) -> float:
        """Of two arrows side by side, the one that an influence points at goes on the side that it comes from."""
        tail, head = self.boxes[link.tail].centre, self.boxes[link.head].centre
        drivers = [self.boxes[other.tail].centre for other in self._links if other.onto is link]
        return sum(((driver - tail) / (head - tail)).imag for driver in drivers)

    def settle(self) -> float | None:
        """Gives each arrow in turn its best choice among the others'. The cost, unless a clash is left."""
        for _ in range(_PASSES):
            costs = [self._choose(link) for link in self._links]
        return sum(costs) if max(costs, default=0) < _CLASH else None

    def _choose(self, link: Link) -> float:
        self.chosen.pop(link, None)
        ink = self._ink(with_influences=True)
        # An influence goes around the flows, and never they around it.
        avoided = ink if link.onto else self._ink(with_influences=False)
        labels = [label for _, label in self.chosen.values() if label]
        foreign = [box for name, box in self.boxes.items() if name != link.tail and (link.onto or name != link.head)]
        lowest = float("inf")
        for route in sorted(self._routes.get(link) or self._routes_of(link), key=lambda route: route.cost):
            if route.cost >= lowest:
                break
            cost = route.cost + _route_cost(route, foreign, labels, avoided, ends_on_ink=link.onto is not None)
            places = routes.label_places(route, self._sizes[link.label]) if link.label else [(0.0, None)]
            for dislike, label in places:
                if cost + dislike < lowest:
                    total = cost + dislike + (self._label_cost(label, route, labels, ink) if label else 0)
                    if total < lowest:
                        lowest, self.chosen[link] = total, (route, label)
        return lowest

    def _ink(self, with_influences: bool) -> Points:
        lines = [route.points for link, (route, _) in self.chosen.items() if with_influences or not link.onto]
        return np.concatenate([np.empty(0, dtype=complex), *lines])

    def _label_cost(self, label: Rectangle, route: Route, labels: list[Rectangle], ink: Points) -> float:
        centre = np.array([label.centre])
        from_boxes = _clearances(centre, list(self.boxes.values()), label.size).min()
        from_labels = _clearances(centre, labels, label.size).min(initial=99)
        from_lines = _clearances(ink, [label]).min(initial=99)
        from_own = _clearances(route.points, [label]).min()
        clashes = (from_boxes < 2) + int(from_labels < 2) + int(from_lines < 2) + int(from_own < 0.5)
        # A label that lies as near to another arrow as to its own could belong to either.
        crowding = 0 if route.outside else 0.5 * max(0, 9 - from_boxes)
        return float(_CLASH * clashes + crowding + 0.8 * max(0, 10 - from_lines) + 0.5 * max(0, 8 - from_labels))


def _route_cost(route: Route, boxes: list[Rectangle], labels: list[Rectangle], ink: Points, ends_on_ink: bool) -> float:
    from_boxes = _clearances(route.points, boxes).min(initial=99)
    from_labels = _clearances(route.points, labels).min(axis=0, initial=99)
    cost = _CLASH * (int(from_boxes < 5) + np.sum(from_labels < 2))
    cost += 0.5 * max(0, 16 - from_boxes) + 0.8 * np.maximum(0, 10 - from_labels).sum()
    # Crossing a line brings a few points near it, and running along it brings many.
    points = route.points[:-3] if ends_on_ink else route.points
    offsets, reach = ink - route.points.mean(), route.points - route.points.mean()
    near = ink[(abs(offsets.real) < abs(reach.real).max() + 7) & (abs(offsets.imag) < abs(reach.imag).max() + 7)]
    nearest = np.abs(points[:, None] - near).min(axis=1, initial=99)
    return float(cost + 1.2 * np.sum(nearest < 7) + (8 if route.outside else 2) * np.sum(nearest < 2.5))
