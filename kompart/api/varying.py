"""Reads the values over which parameters are to vary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.model import Model
from kompart.diagnostics import Source, error, misuse

Values: TypeAlias = Iterable[float] | str | None
"""Numbers; or text such as "0.3,0.5", "0..1" or "0..1:50"; or None for the declared range."""

_DEFAULT_COUNT = 50


def _number(model: Model, name: str, text: str) -> float:
    expression = model.expression(Source(f"the values of {name}", text))
    return float(np.mean(Evaluator(model.valuation.numbers | {"t": 0.0}, model.structure.lets)(expression)))


def _read(model: Model, name: str, values: Values) -> Array:
    if values is None or (isinstance(values, str) and not values):
        if bounds := model.valuation.bounds(name):
            return np.linspace(*bounds, _DEFAULT_COUNT)
        raise error("E404", f"'{name}' has no declared range", f"give one, as in --vary {name}=0..1")
    if not isinstance(values, str):
        try:
            return np.array(values if isinstance(values, np.ndarray) else list(values), dtype=float)
        except (TypeError, ValueError):
            raise misuse(f"the values of '{name}' must be a sequence of numbers") from None
    if ".." not in values:
        return np.array([_number(model, name, item) for item in values.split(",")])
    ends, _, count = values.partition(":")
    if count and not (count.strip().isdecimal() and len(count) < 12 and int(count) >= 2):
        raise misuse(f"'{count}' is no count of values", f"write {name}=0..1:50")
    check_count(int(count or 0))
    low, high = (_number(model, name, end) for end in ends.split("..", 1))
    # Twelve digits take the rounding error out of 0.30000000000000004.
    return np.array([float(f"{value:.12g}") for value in np.linspace(low, high, int(count or _DEFAULT_COUNT))])


def check_count(count: int) -> None:
    if count > limits.GRID_POINTS:
        raise error("E003", f"{count:,} sets of values are past the limit of {limits.GRID_POINTS:,}", "use fewer")


def axes(model: Model, vary: Mapping[str, Values]) -> dict[str, Array]:
    """Each name as it was declared, with values that its range allows."""
    found = {}
    for written, given in vary.items():
        name = model.settable(written)
        values = _read(model, name, given)
        if name in found or values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise misuse(f"'{name}' must be given once, with a list of finite numbers")
        for end in (values.min(), values.max()):
            model.within_range(name, float(end))
        found[name] = values
    return found


def grid(model: Model, vary: Mapping[str, Values]) -> dict[str, Array]:
    """Every combination, with the last parameter changing fastest."""
    found = axes(model, vary)
    check_count(math.prod(map(len, found.values())))
    return {name: mesh.ravel() for name, mesh in zip(found, np.meshgrid(*found.values(), indexing="ij"), strict=True)}


def paired(model: Model, vary: Mapping[str, Values]) -> dict[str, Array]:
    found = axes(model, vary)
    if len({len(values) for values in found.values()}) > 1:
        raise misuse(
            "the arrays of 'vary' pair up, so they need the same length", "or ask for every combination: grid=True"
        )
    check_count(len(next(iter(found.values()))))
    return found


def with_stand_ins(model: Model, varied: Mapping[str, Array]) -> Model:
    """A parameter that is varied needs no value of its own."""
    values = model.values
    lacking = {name: np.median(given) for name, given in varied.items() if values.get(name, 0) is None}
    return model.with_values(lacking) if lacking else model
