"""Reads the values over which parameters are to vary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from kompart import limits
from kompart.api import constants
from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.compiler.plain_numbers import in_declared_unit
from kompart.diagnostics import Problems, argument, error, misuse, past_limit
from kompart.grammar.lines import masked

Values: TypeAlias = Iterable[float] | str | None
"""Numbers; or text such as "0.3,0.5", "0..1" or "1/10..1/2:50"; or None for the declared range."""

_DEFAULT_COUNT = 50


def _number(model: Model, name: str, text: str) -> float:
    span = argument(f"the values of {name}", text)
    expression = model.expression(span.source)
    expression = in_declared_unit(model.names, whole_name(name), expression, Problems(), span, is_override=True)
    return float(np.mean(Evaluator(model.valuation.numbers | {"t": 0.0}, model.structure.lets)(expression)))


def _split(text: str, separator: str) -> list[str]:
    """At each separator that stands outside brackets and quotes, so that `min(1, 2)` stays whole."""
    plain, parts, start, depth = masked(text), [], 0, 0
    for position, character in enumerate(plain):
        depth += (character in "([") - (character in ")]")
        if depth == 0 and position >= start and plain.startswith(separator, position):
            parts.append(text[start:position])
            start = position + len(separator)
    return [*parts, text[start:]]


def _count(name: str, text: str) -> int:
    # Digits of any script are read, though the grammar has only 0 to 9.
    is_plain = text.strip().isdecimal() and len(text) < limits.NUMBER_DIGITS
    count = int(text) if is_plain else constants.whole_number(text, f"the count of values for {name}")
    if count < 2:
        raise misuse(f"'{text}' is no count of values", f"ask for 2 or more, as in {name}=0..1:50")
    check_count(count)
    return count


def _steps(model: Model, name: str, text: str) -> Array:
    ends, *counts = _split(text, ":")
    if len(counts) > 1 or len(_split(ends, "..")) != 2:
        raise misuse(f"'{text[:60]}' is no range of values", f"write {name}=0..1:50")
    count = _count(name, counts[0]) if any(counts) else _DEFAULT_COUNT
    low, high = (_number(model, name, end) for end in _split(ends, ".."))
    exact = np.linspace(low, high, count)
    # Twelve digits take the rounding error out of 0.30000000000000004, but must not take 1/3 out of its range.
    rounded = np.array([float(f"{value:.12g}") for value in exact])
    least, most = model.valuation.bounds(name) or (-math.inf, math.inf)
    return np.where((least <= rounded) & (rounded <= most), rounded, exact)


def _read(model: Model, name: str, values: Values) -> Array:
    if values is None or (isinstance(values, str) and not values):
        if bounds := model.valuation.bounds(name):
            return np.linspace(*bounds, _DEFAULT_COUNT)
        raise error(
            "E404",
            f"'{name}' has no declared range",
            f"give one, as in --vary {name}=0..1",
            model.structure.span_of(name),
        )
    if not isinstance(values, str):
        try:
            return np.array(values if isinstance(values, np.ndarray) else list(values), dtype=float)
        except (TypeError, ValueError):
            raise misuse(f"the values of '{name}' must be a sequence of numbers") from None
    if len(_split(values, "..")) > 1:
        return _steps(model, name, values)
    return np.array([_number(model, name, item) for item in _split(values, ",")])


def check_count(count: int) -> None:
    if count > limits.GRID_POINTS:
        raise past_limit(f"{count:,} sets of values are past the limit of {limits.GRID_POINTS:,}", "use fewer")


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
