"""Taylor series in time of all nodes of a circuit, and of their sensitivities, one term after another."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from operator import mul

from kompart.analysis.algebra.budget import Work
from kompart.inference.identifiability.circuit import Node, TooLargeError
from kompart.inference.identifiability.fields import Field, Scalar, Vector

_NODE_COST = 6
"""Of visiting a node, against a multiplication and an addition."""
_CALL_COST = 4
"""Of an operation on a vector, beside that of its entries."""


class NoSeriesError(Exception):
    """A node, such as 1/x or log(x) at x = 0, has no Taylor series at the start."""

    def __init__(self, node: Node) -> None:
        self.node = node


def spend(work: Work, units: float) -> None:
    if not work.allows(units):
        raise TooLargeError


class Series:
    """A node that is constant in time has one term."""

    def __init__(self, nodes: Sequence[Node], field: Field, value_of: Callable[[str], Scalar], work: Work) -> None:
        self.nodes, self.field, self.work, self.terms = nodes, field, work, 1
        self.varying = [node for node in nodes if node.varies]
        self.of: dict[Node, list[Scalar]] = {node: [] for node in nodes}
        self.weights = {node: [field.number(weight) for weight in node.weights] for node in nodes if node.kind == "sum"}
        self.moving = {
            node: [(part, w) for part, w in zip(node.arguments, weights, strict=True) if part.varies]
            for node, weights in self.weights.items()
        }
        """The terms of each sum that change in time."""
        self._derivatives: dict[Node, list[Scalar]] = {node: [] for node in self.varying}
        self._steps = sum(len(node.arguments) for node in self.varying)
        self._convolutions = sum(node.arguments[0].varies for node in self.varying if node.kind not in ("sum", "state"))
        spend(work, len(nodes) * (2 * _NODE_COST + field.cost))
        for node in nodes:
            self.of[node].append(value_of(node.name) if node.kind == "variable" else self._first(node))

    def work_between(self, first: int, last: int, cost: float) -> float:
        """Of these terms, where a multiplication and an addition have this cost."""
        count = max(last - first, 0)
        products = self._steps + self._convolutions * (first + last) / 2
        return count * (len(self.varying) * _NODE_COST + products * cost)

    def extend(self, terms: int) -> None:
        spend(self.work, self.work_between(self.terms, terms, self.field.cost))
        for order in range(self.terms, terms):
            for node in self.varying:
                self.of[node].append(self._later(node, order))
        self.terms = max(self.terms, terms)

    def _first(self, node: Node) -> Scalar:
        values = [self.of[part][0] for part in node.arguments]
        match node.kind:
            case "one":
                return self.field.one
            case "state":
                return values[0]
            case "sum":
                return sum(map(mul, values, self.weights[node]), self.field.zero)
            case "product":
                return values[0] * values[1]
        value = self.field.function(node.kind, values)
        if value is None:
            raise NoSeriesError(node)
        return value

    def _later(self, node: Node, order: int) -> Scalar:
        of, zero = self.of, self.field.zero
        if node.kind == "sum":
            return sum([of[part][order] * weight for part, weight in self.moving[node]], zero)
        if node.kind == "product":
            left, right = node.arguments
            return sum(map(mul, of[left], reversed(of[right])), zero)
        assert node.slope
        if node.kind == "state":
            return of[node.slope][order - 1] / order if node.slope.varies or order == 1 else zero
        # The chain rule, y′ = f′(x) x′, needs only the earlier terms of f′(x).
        derivative = self._derivatives[node]
        derivative.append(of[node.arguments[0]][order] * order)
        return sum(map(mul, derivative, of[node.slope][order - 1 :: -1]), zero) / order


class Sensitivities:
    """Derivatives of the terms: in one direction if the `seeds` are scalars, and in all at once if they are vectors."""

    def __init__(self, series: Series, seeds: Mapping[str, Scalar | Vector], width: int | None = None) -> None:
        field = series.field
        self._series, self._seeds, self.terms = series, seeds, 0
        self._zero = field.zero if width is None else field.vector([])
        self.cost = field.cost if width is None else _CALL_COST + width * field.entry_cost
        self.of: dict[Node, list[Scalar | Vector]] = {node: [] for node in series.nodes}

    def extend(self, terms: int) -> None:
        series = self._series
        at_start = 0 if self.terms else len(series.nodes) * (_NODE_COST + self.cost)
        spend(series.work, at_start + series.work_between(self.terms, terms, 2 * self.cost))
        series.extend(terms)
        for order in range(self.terms, terms):
            for node in series.varying if order else series.nodes:
                self.of[node].append(self._term(node, order))
        self.terms = max(self.terms, terms)

    def _term(self, node: Node, order: int) -> Scalar | Vector:
        of, series, zero = self.of, self._series, self._zero
        if node.kind == "sum":
            parts = series.moving[node] if order else zip(node.arguments, series.weights[node], strict=True)
            return sum([of[part][order] * weight for part, weight in parts], zero)
        if node.kind == "product":
            left, right = node.arguments
            if not left.varies:
                return of[left][0] * series.of[right][order] + of[right][order] * series.of[left][0]
            first = sum(map(mul, of[left], series.of[right][order::-1]), zero)
            return sum(map(mul, of[right], series.of[left][order::-1]), first)
        if node.slope is None:
            return self._seeds.get(node.name, zero)
        if node.kind != "state":
            return sum(map(mul, of[node.arguments[0]], series.of[node.slope][order::-1]), zero)
        if order == 0:
            return of[node.arguments[0]][0]
        return of[node.slope][order - 1] * (series.field.one / order) if node.slope.varies or order == 1 else zero
