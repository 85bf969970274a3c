"""Models with memory, that is, with delays or a fractional order, and the ordinary models that stand beside them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.delays import delays_in, undelayed, with_delays_replaced
from kompart.compiler.expressions.evaluate import Evaluator, Numeric
from kompart.compiler.expressions.nodes import ONE, TIME, ZERO, Expression, Symbol
from kompart.compiler.expressions.printer import code
from kompart.compiler.memory_values import value_of
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow, Quantity, Structure
from kompart.diagnostics import error


class LaggedInput(NamedTuple):
    parameter: str
    compartment: str
    lag: int
    """The place of the lag in the `lags` of the structure that has the delays."""


def lag_values(model: Model) -> tuple[float, ...]:
    """One for each of the structure's `lags`, in the model's unit of time. A lag may be 0, and two may be equal."""
    lags = model.structure.lags
    model.require_values(name for lag in lags for name in lag.names)
    return tuple(value_of(lag, model.valuation.numbers) for lag in lags)


def lags_read(structure: Structure, flow: Flow) -> set[Expression]:
    """Those with which a flow reads the state. One is 0 if it reads a compartment at the present time."""
    rate = structure.inlined_rates[flow]
    lags = {delay.arguments[1] for delay in delays_in(rate)}
    reads_now = structure.compartments_in(with_delays_replaced(rate, lambda *_: ONE))
    return lags | {ZERO} if reads_now else lags


def past_value(structure: Structure, values: Mapping[str, Numeric], compartment: str, time: float) -> Numeric:
    """Before time 0. Without a `history`, it is the initial value."""
    history = structure.histories.get(compartment)
    if history is None:
        return values[compartment]
    value = Evaluator({**values, TIME.name: time}, structure.lets).plain(history.expression)
    return np.broadcast_to(value, structure.shape(compartment))[()]


def order_value(model: Model) -> float:
    """1 for a model without `order`."""
    order = model.structure.order
    if order is None:
        return 1.0
    model.require_values(order.expression.names)
    return value_of(order.expression, model.valuation.numbers)


def refuse_memory(subject: Model | Structure, what: str) -> None:
    """Raises for a model with a delay or a fractional order. `what` is a singular noun, such as 'a stochastic run'."""
    structure = subject.structure if isinstance(subject, Model) else subject
    if structure.lags:
        delay, span = structure.first_delay()
        message = f"{what} is not available for a model with a delay, such as {code(delay)[:60]}"
        remedy = "it needs ordinary differential equations, which 'stages' can give in place of a fixed stay"
        raise error("E404", message, remedy, span)
    if structure.order:
        message = f"{what} is not available for a model of fractional order (Caputo)"
        remedy = "it needs ordinary differential equations; for those, remove the 'order' line"
        raise error("E404", message, remedy, structure.order.span)


def without_memory(model: Model) -> Model:
    """With each compartment read now, and no order. It has the same equilibria, since survival factors are kept."""
    if model.structure.memory is None:
        return model
    structure = ordinary_structure(model.structure)
    lets = {name: given for name in structure.lets if (given := structure.quantities[name].definition)}
    valuation = replace(model.valuation, structure=structure, definitions={**model.valuation.definitions, **lets})
    return replace(model, valuation=valuation)


@lru_cache(maxsize=16)
def ordinary_structure(structure: Structure) -> Structure:
    return replace(structure.rewritten(undelayed), lags=(), histories={}, order=None)


@lru_cache(maxsize=16)
def lagged_inputs(structure: Structure) -> tuple[Structure, tuple[LaggedInput, ...]]:
    """An ordinary structure, in which each compartment at each lag that it is read with is a parameter.

    Such a parameter has the compartment's strata and no value, and its name cannot be written in a file.
    """
    inputs: dict[str, LaggedInput] = {}

    def as_parameter(symbol: Symbol, lag: Expression) -> Expression:
        place = structure.lags.index(lag)
        name = f"past{place}:{symbol.name}"
        inputs[name] = LaggedInput(name, symbol.name, place)
        return replace(symbol, name=name)

    ordinary = structure.rewritten(lambda expression: with_delays_replaced(expression, as_parameter))
    quantities = dict(ordinary.quantities)
    for name, compartment, _ in inputs.values():
        read = structure.quantities[compartment]
        quantities[name] = Quantity("parameter", name, read.span, None, axes=read.axes)
    return replace(ordinary, quantities=quantities, lags=(), histories={}, order=None), tuple(inputs.values())
