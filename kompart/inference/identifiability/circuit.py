"""Equations as an arithmetic circuit: a graph of scalar operations, in which equal parts are one node."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from kompart.compiler.expressions.nodes import Expression
from kompart.diagnostics import Span

TRANSCENDENTAL = ("exp", "log", "sin", "cos", "tan", "tanh")
_HIGHEST_WHOLE_POWER = 1000
"""A higher power is taken through a logarithm, as one that is no whole number is."""
_MOST_BITS = 20_000
"""Of an exact number. No product of a few written numbers comes near it."""


class TooLargeError(Exception):
    """The counted work has run out, or a number has too many digits."""


class Origin(NamedTuple):
    """The part of the model that a node comes from."""

    expression: Expression
    span: Span


@dataclass(eq=False)
class Node:
    kind: str
    """One of one, pi, variable, state, sum, product and inverse, or a transcendental function."""
    arguments: tuple[Node, ...]
    """A state's argument is its initial value. In a product, a factor that is constant in time comes first."""
    weights: tuple[Fraction, ...]
    """Of the terms of a sum. A number is a multiple of the node `one`."""
    name: str
    position: int
    """Later than that of each argument."""
    varies: bool
    """In time."""
    variables: frozenset[str]
    """Those that it holds, other than through a state."""
    degree: int
    """In the states, with a function counted as its argument is."""
    size: int
    """The symbols and functions that it has when it is written out."""
    slope: Node | None = None
    """A state's rate of change, or a function's derivative by its argument."""
    origin: Origin | None = None
    as_power: tuple[Node, Node] | None = None
    """The base and the exponent, if it is an exponential that was written as a power."""

    @property
    def terms(self) -> dict[Node, Fraction]:
        return dict(zip(self.arguments, self.weights, strict=True)) if self.kind == "sum" else {self: Fraction(1)}

    @property
    def exact(self) -> Fraction | None:
        """Its value, if it is a rational number."""
        if self.kind == "one":
            return Fraction(1)
        is_number = self.kind == "sum" and all(part.kind == "one" for part in self.arguments)
        return sum(self.weights, Fraction(0)) if is_number else None

    @property
    def factors(self) -> list[Node]:
        return [factor for part in self.arguments for factor in part.factors] if self.kind == "product" else [self]


class Circuit:
    """Makes nodes. Arithmetic on rational numbers is done at once, and exactly."""

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        self.one = self._node("one")
        self.zero = self._node("sum")
        self.pi = self._node("pi")
        self.time = self.integral(self.one)

    def _node(
        self, kind: str, arguments: tuple[Node, ...] = (), weights: tuple[Fraction, ...] = (), name: str = ""
    ) -> Node:
        key = kind, arguments, weights, name
        if key not in self._nodes:
            degrees = [part.degree for part in arguments]
            variables = frozenset().union(*(part.variables for part in arguments))
            self._nodes[key] = Node(
                kind,
                arguments,
                weights,
                name,
                position=len(self._nodes),
                varies=kind == "state" or any(part.varies for part in arguments),
                variables=frozenset([name]) if kind == "variable" else frozenset() if kind == "state" else variables,
                degree=1 if kind == "state" else sum(degrees) if kind == "product" else max(degrees, default=0),
                size=max(1, sum(part.size for part in arguments)) + (kind in TRANSCENDENTAL),
            )
        return self._nodes[key]

    def variable(self, name: str) -> Node:
        return self._node("variable", name=name)

    def state(self, name: str, initial: Node) -> Node:
        """The caller gives it its `slope`."""
        return self._node("state", (initial,), name=name)

    def integral(self, rate: Node) -> Node:
        total = self.state(f"integral of {rate.position}", self.zero)
        total.slope = rate
        return total

    def number(self, value: Fraction | int) -> Node:
        return self.scaled(self.one, value)

    def scaled(self, node: Node, weight: Fraction | int) -> Node:
        return node if weight == 1 else self.weighted([(node, weight)])

    def sum(self, terms: Iterable[Node]) -> Node:
        return self.weighted((term, 1) for term in terms)

    def weighted(self, terms: Iterable[tuple[Node, Fraction | int]]) -> Node:
        gathered: dict[Node, Fraction] = {}
        for term, weight in terms:
            for part, inner in term.terms.items():
                gathered[part] = gathered.get(part, 0) + inner * weight
        parts = tuple(sorted((part for part, weight in gathered.items() if weight), key=lambda part: part.position))
        weights = tuple(gathered[part] for part in parts)
        if any(bits(weight) > _MOST_BITS for weight in weights):
            raise TooLargeError
        return parts[0] if weights == (Fraction(1),) else self._node("sum", parts, weights)

    def product(self, factors: Iterable[Node]) -> Node:
        weight, parts = Fraction(1), []
        for factor in factors:
            if factor is self.zero:
                return self.zero
            own, part = _without_weight(factor)
            weight *= own
            if part is not self.one:
                parts.append(part)
        parts.sort(key=lambda part: (part.varies, part.position))
        result = parts[0] if parts else self.one
        for part in parts[1:]:
            result = self._node("product", (result, part))
        return self.scaled(result, weight)

    def inverse(self, node: Node, origin: Origin | None = None) -> Node:
        """Raises ZeroDivisionError for the number 0."""
        if node is self.zero:
            raise ZeroDivisionError
        weight, part = _without_weight(node)
        if part is self.one:
            result = part
        elif part.kind == "inverse":
            result = part.arguments[0]
        elif part.kind == "product" and part.varies:
            result = self.product(self.inverse(factor, origin) for factor in part.arguments)
        else:
            result = self.function("inverse", part, origin)
        return self.scaled(result, 1 / weight)

    def function(self, kind: str, argument: Node, origin: Origin | None = None) -> Node:
        if argument is (self.one if kind == "log" else self.zero):
            return self.one if kind in ("exp", "cos") else self.zero
        node = self._node(kind, (argument,))
        if node.slope is None:
            # The sine and the cosine each need the other, so the node must first count as finished.
            node.slope, node.origin = node, origin
            node.slope = self._derivative(node)
        return node

    def _derivative(self, node: Node) -> Node:
        [argument] = node.arguments
        match node.kind:
            case "exp":
                return node
            case "log":
                return self.zero if argument is self.zero else self.inverse(argument, node.origin)
            case "sin":
                return self.function("cos", argument, node.origin)
            case "cos":
                return self.scaled(self.function("sin", argument, node.origin), -1)
        square = self.product([node, node])
        if node.kind == "inverse":
            return self.scaled(square, -1)
        return self.weighted([(self.one, 1), (square, 1 if node.kind == "tan" else -1)])

    def power(self, base: Node, exponent: Node, origin: Origin | None = None) -> Node:
        value = exponent.exact
        if value is not None and value > 0 and base is self.zero:
            return base
        highest = min(_HIGHEST_WHOLE_POWER, _MOST_BITS // max(1, bits(_without_weight(base)[0])))
        if value is not None and value.denominator == 1 and abs(value) <= highest:
            return self.whole_power(base, int(value), origin)
        node = self.function("exp", self.product([exponent, self.function("log", base, origin)]), origin)
        if node.kind == "exp":
            node.as_power = base, exponent
        return node

    def whole_power(self, base: Node, exponent: int, origin: Origin | None = None) -> Node:
        if exponent < 0:
            return self.whole_power(self.inverse(base, origin), -exponent)
        if exponent == 0:
            return self.one
        half = self.whole_power(base, exponent // 2)
        return self.product([half, half, base] if exponent % 2 else [half, half])


def bits(value: Fraction) -> int:
    return math.ceil(math.log2(max(abs(value.numerator), value.denominator)))


def _without_weight(node: Node) -> tuple[Fraction, Node]:
    if node.kind == "sum" and len(node.arguments) == 1:
        return node.weights[0], node.arguments[0]
    return Fraction(1), node


def needed_for(roots: Iterable[Node], *, with_derivatives: bool = True) -> list[Node]:
    """The roots and all that they depend on, each after its arguments."""
    found = set(roots)
    waiting = list(found)
    while waiting:
        node = waiting.pop()
        slopes = [node.slope] if node.slope and (with_derivatives or node.kind == "state") else []
        for part in (*node.arguments, *slopes):
            if part not in found:
                found.add(part)
                waiting.append(part)
    return sorted(found, key=lambda node: node.position)


def is_rational(nodes: Iterable[Node]) -> bool:
    return not any(node.kind in (*TRANSCENDENTAL, "pi") for node in nodes)
