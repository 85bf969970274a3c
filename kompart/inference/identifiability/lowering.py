"""Turns a model into a circuit, one stratum at a time, and only as far as the observations depend on it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from kompart.analysis.algebra.budget import Work
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Number, Symbol
from kompart.compiler.expressions.operators import CONDITIONS
from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import Subscript, Variable, count, element_name, whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow
from kompart.diagnostics import ModelError, Span, error
from kompart.inference.identifiability.circuit import TRANSCENDENTAL, Circuit, Node, Origin, TooLargeError
from kompart.inference.identifiability.writing import written

Place = tuple[int, ...]
Channel = tuple[Flow, Mapping[Variable, int], Fraction]

_MOST_PARTS = 300_000
"""Of expressions, with each stratum counted."""
_LONGEST_QUOTED = 60
_SIMPLE_DENOMINATOR = 10**6
"""So few fractions are this simple that a float seldom equals one by chance."""


class Scope(NamedTuple):
    span: Span
    places: Mapping[Variable, int] = {}
    at_start: bool = False
    """Whether a compartment stands for its initial value."""
    is_generic: bool = False
    """Whether each known number of the file is replaced by a variable."""


class Lowering:
    """A variable stands for its quantity in the model's unit of time, as a name in a formula does."""

    def __init__(self, model: Model, free: Sequence[str]) -> None:
        self.model, self.free, self.circuit = model, tuple(free), Circuit()
        self.stand_ins: dict[str, Node] = {}
        """For names that the model does not declare."""
        self._structure, self._work = model.structure, Work(_MOST_PARTS)
        self._named: dict[tuple[str, Place, bool, bool], Node] = {}
        self._channels: dict[str, dict[Place, list[Channel]]] = {}
        self._without_rates: list[tuple[Node, str, Place, bool]] = []
        # A formula names the variables in the order in which they are made.
        for name in sorted(free, key=lambda name: whole_name(name) in model.compartments):
            self.circuit.variable(name)

    def __call__(self, expression: Expression, scope: Scope) -> Node:
        node = self._lower(expression, scope)
        while self._without_rates:
            state, name, place, is_generic = self._without_rates.pop()
            state.slope = self.circuit.weighted(
                (self._lower(flow.rate, Scope(flow.span, places, is_generic=is_generic)), change)
                for flow, places, change in self._channels_of(name).get(place, ())
            )
        return node

    def strata(self, variables: Sequence[Variable]) -> Iterator[dict[Variable, int]]:
        self._spend(count(variable.index for variable in variables))
        for place in product(*(range(len(variable.index)) for variable in variables)):
            yield dict(zip(variables, place, strict=True))

    def values_used(self) -> dict[str, Node]:
        """The parameters and initial values that have been needed so far, in the order of the file."""
        order = {name: position for position, name in enumerate((*self.model.parameters, *self.model.compartments))}
        used = [key for key in self._named if key[0] in order and key[2] and not key[3]]
        used.sort(key=lambda key: (order[key[0]], key[1]))
        return {self._element_name(*key[:2]): self._named[key] for key in used}

    def _spend(self, parts: int) -> None:
        if not self._work.allows(parts):
            raise TooLargeError

    def _element_name(self, name: str, place: Place) -> str:
        return element_name(name, (index.labels[i] for index, i in zip(self._structure.axes(name), place, strict=True)))

    def _channels_of(self, name: str) -> dict[Place, list[Channel]]:
        if name not in self._channels:
            found: dict[Place, list[Channel]] = {}
            for flow in self._structure.flows_of[name]:
                for places in self.strata(flow.variables):
                    ends = [_place(end.subscripts, places) for end, _ in flow.ends]
                    for (end, change), place in zip(flow.ends, ends, strict=True):
                        if end.name == name and place is not None and None not in ends:
                            found.setdefault(place, []).append((flow, places, change))
            self._channels[name] = found
        return self._channels[name]

    def _lower(self, expression: Expression, scope: Scope) -> Node:
        self._spend(1)
        if isinstance(expression, Number):
            return self.circuit.number(_as_meant(expression.value))
        if isinstance(expression, Symbol):
            return self.circuit.scaled(self._symbol(expression, scope), expression.scale)
        try:
            return self._applied(expression, scope)
        except ZeroDivisionError:
            raise undefined(Origin(expression, scope.span), "inverse") from None

    def _symbol(self, symbol: Symbol, scope: Scope) -> Node:
        name, place = symbol.name, _place(symbol.subscripts, scope.places)
        if name == TIME.name:
            return self.circuit.zero if scope.at_start else self.circuit.time
        if name in self.stand_ins:
            return self.stand_ins[name]
        if place is None:
            return self.circuit.zero
        if name not in self._structure.quantities:
            if whole_name(name) == name:
                message = f"identifiability cannot be tested for an observation of {name}"
                raise error("E404", message, "write it out as a formula of the compartments", scope.span)
            name, place = whole_name(name), self._structure.place_of(name)
        return self._value(name, place, scope)

    def _value(self, name: str, place: Place, scope: Scope) -> Node:
        quantity = self._structure.quantities[name]
        scope = scope._replace(at_start=scope.at_start or quantity.kind == "parameter")
        key = name, place, scope.at_start, scope.is_generic
        if key in self._named:
            return self._named[key]
        if name in self._structure.lets:
            node = self._element(self._structure.lets[name], place, scope._replace(span=quantity.span))
        elif scope.at_start:
            node = self._constant(name, place, scope)
        else:
            initial = self._value(name, place, scope._replace(at_start=True))
            node = self.circuit.state(repr(key), initial)
            self._without_rates.append((node, name, place, scope.is_generic))
        self._named[key] = node
        return node

    def _constant(self, name: str, place: Place, scope: Scope) -> Node:
        """A parameter or an initial value, in its declared unit."""
        element, definition = self._element_name(name, place), self.model.valuation.definitions.get(name)
        if definition and element not in self.free and not (scope.is_generic and not definition.expression.names):
            return self._element(definition.expression, place, scope._replace(span=definition.span))
        return self.circuit.scaled(self.circuit.variable(element), 1 / self._structure.scales.get(name, Fraction(1)))

    def _element(self, whole: Expression, place: Place, scope: Scope) -> Node:
        if isinstance(whole, Apply) and whole.operator == "over":
            return self._lower(whole.arguments[0], scope._replace(places=dict(zip(whole.detail, place, strict=True))))
        return self._lower(whole, scope)

    def _applied(self, call: Apply, scope: Scope) -> Node:
        circuit, origin, arguments = self.circuit, Origin(call, scope.span), call.arguments
        match call.operator:
            case "at":
                place = _place(call.detail, scope.places)
                return circuit.zero if place is None else self._element(arguments[0], place, scope)
            case "data":
                place = _place(call.detail.subscripts, scope.places)
                return circuit.zero if place is None else self._rounded(call.detail.table.values[place], origin)
            case "sum":
                inner = (scope._replace(places={**scope.places, **own}) for own in self.strata([call.detail]))
                return circuit.sum([self._lower(arguments[0], each) for each in inner])
            case "if":
                return self._lower(arguments[1 if self._known(arguments[0], call, scope) else 2], scope)
            case "^":
                exponent = self._lower(arguments[1], scope._replace(is_generic=False))
                if exponent.exact is None:
                    exponent = self._lower(arguments[1], scope)
                return circuit.power(self._lower(arguments[0], scope), exponent, origin)
            case "+" | "*" | "/" | "neg" | "pi" | "sqrt" | "log10" | "incidence" | "cumulative":
                return self._smooth(origin, call.operator, [self._lower(part, scope) for part in arguments])
            case operator if operator in TRANSCENDENTAL:
                return circuit.function(operator, self._lower(arguments[0], scope), origin)
        return self._piecewise(call, scope)

    def _smooth(self, origin: Origin, operator: str, parts: list[Node]) -> Node:
        circuit = self.circuit
        match operator:
            case "+":
                self._spend(sum(len(part.terms) for part in parts))
                return circuit.sum(parts)
            case "*":
                return circuit.product(parts)
            case "/":
                return circuit.product([parts[0], circuit.inverse(parts[1], origin)])
            case "neg":
                return circuit.scaled(parts[0], -1)
            case "pi":
                return circuit.pi
            case "sqrt":
                return circuit.power(parts[0], circuit.number(Fraction(1, 2)), origin)
            case "log10":
                of_ten = circuit.function("log", circuit.number(10))
                return circuit.product([circuit.function("log", parts[0], origin), circuit.inverse(of_ten)])
        return circuit.integral(parts[0]) if operator == "cumulative" else parts[0]

    def _piecewise(self, call: Apply, scope: Scope) -> Node:
        """A function with a kink or a jump, which can be treated only where its arguments are known numbers."""
        values = [self._known(part, call, scope) for part in call.arguments]
        match call.operator:
            case "min" | "max":
                chosen = values.index(min(values) if call.operator == "min" else max(values))
                return self._lower(call.arguments[chosen], scope)
            case "abs":
                return self.circuit.scaled(self._lower(call.arguments[0], scope), -1 if values[0] < 0 else 1)
            case "mod":
                value, period = (self._lower(part, scope) for part in call.arguments)
                return self.circuit.weighted([(value, 1), (period, -(values[0] // values[1]))])
        of_numbers = Apply(call.operator, tuple(map(Number, values)), call.detail)
        return self._rounded(estimate(of_numbers), Origin(call, scope.span))

    def _rounded(self, value: float, origin: Origin) -> Node:
        if not math.isfinite(value):
            raise undefined(origin, "")
        return self.circuit.number(_as_meant(Fraction(repr(float(value)))))

    def _known(self, part: Expression, call: Apply, scope: Scope) -> Fraction:
        if isinstance(part, Apply) and part.operator in CONDITIONS:
            # The message then quotes the whole `if`, and not its condition alone.
            values = tuple(Number(self._known(inner, call, scope)) for inner in part.arguments)
            return Fraction(estimate(Apply(part.operator, values)))
        node = self._lower(part, scope._replace(is_generic=False))
        if node.varies or node.variables:
            raise self._not_smooth(call, node, scope.span)
        if node.exact is None:
            node = self._rounded(estimate(written(node)), Origin(part, scope.span))
        return node.exact or Fraction(0)

    def _not_smooth(self, call: Apply, argument: Node, span: Span) -> ModelError:
        quoted = _quoted(call)
        if call.operator == "interpolate":
            message = f"identifiability cannot be tested with a table in time, such as {quoted}"
            return error("E404", message, "put a number or a smooth formula in its place for this test", span)
        message = f"identifiability cannot be tested with '{call.operator}' in {quoted}, which has a kink or a jump"
        if argument.varies:
            return error("E404", message, "test the model with one branch at a time, or use a smooth formula", span)
        name = min(argument.variables)
        return error("E404", message, f"make '{name}' a known value, or use a smooth formula", span)


def _as_meant(value: Fraction) -> Fraction:
    """A list or a program holds 1/7 as a float, and it must still equal the 1/7 that another line has."""
    if value.denominator <= _SIMPLE_DENOMINATOR**2 or abs(value) > _SIMPLE_DENOMINATOR:
        return value
    simple = value.limit_denominator(_SIMPLE_DENOMINATOR)
    return simple if simple and float(simple) == float(value) else value


def _place(subscripts: Sequence[Subscript], places: Mapping[Variable, int]) -> Place | None:
    """None if it falls off the end of an index."""
    place = tuple(s.offset + (places[s.variable] if s.variable else 0) for s in subscripts)
    return place if all(0 <= i < len(s.index) for i, s in zip(place, subscripts, strict=True)) else None


def _quoted(expression: Expression) -> str:
    text = code(expression)
    return text if len(text) <= _LONGEST_QUOTED else f"{text[:_LONGEST_QUOTED]}…"


def estimate(expression: Expression) -> float:
    """The value of an expression without names."""
    try:
        return float(np.real(Evaluator({}, {})(expression)))
    except OverflowError:
        raise TooLargeError from None


def undefined(origin: Origin, kind: str) -> ModelError:
    """For a node of this kind that has no power series at the start."""
    quoted = _quoted(origin.expression)
    if kind == "inverse":
        message = f"identifiability cannot be tested, because {quoted} divides by 0 at time 0"
    elif kind == "log":
        message = f"identifiability cannot be tested, because {quoted} needs a number above 0 at time 0, and has none"
    else:
        message = f"identifiability cannot be tested, because {quoted} is no finite number at time 0"
    return error("E404", message, "give the values in it a start above 0 with --set, or free them", origin.span)
