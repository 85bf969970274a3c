"""Marks: expressions that say where a run must stop for the sake of a pulse.

A mark's operator is none of the model's. It holds only the parameters that place its stops.

around  a centre and a width, with multiples of the width as its detail
flanks  a curve of time and parameters, and its periods if it has any
turns   a switch that changes where a curve turns or passes 0
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    add,
    divide,
    free_variables,
    multiply,
    negate,
    number,
)
from kompart.runtime.pulses.changes import changes
from kompart.runtime.pulses.curve import Curve
from kompart.runtime.pulses.flanks import MOST_POINTS, flank_times
from kompart.runtime.pulses.forms import at_zero, degree, factors, has_time, periods, root, slope

MARKS = ("around", "flanks", "turns")

BELL = (-4.0, -1.5, 0.0, 1.5, 4.0)
"""Values of u at which exp(−u²) is 1e-7, a tenth, and 1."""
SIGMOID = (-30.0, -8.0, -2.0, 0.0, 2.0, 8.0, 30.0)
DECAY = (-30.0, -8.0, -2.0, -0.5)
"""Values of u for 1 / (1 + exp(u)) and for exp(u), from where they are steep to where they are lost in rounding."""
_ANY_WIDTH = (0.0, *(sign * 8.0**power for power in range(-10, 4) for sign in (-1, 1)))


def in_closed_form(curve: Expression) -> Apply | None:
    """The commonest shapes need no search, which counts when each member of an ensemble has its own."""
    match curve:
        case Apply("exp", (line,)) if degree(line) == 1:
            return _along(line, DECAY)
        case Apply("exp", (parabola,)) if degree(parabola) == 2:
            width = Apply("sqrt", (divide(number(-2), at_zero(slope(slope(parabola)))),))
            return Apply("around", (root(slope(parabola)), width), BELL)
        case Apply("tanh", (line,)) if degree(line) == 1:
            return _along(multiply([number(2), line]), SIGMOID)
        case Apply("/", (_, Apply("+", terms))):
            return _logistic(terms)
    return None


def _logistic(terms: tuple[Expression, ...]) -> Apply | None:
    """For 1 / (a + b exp(u)), whose middle is where the two terms are equal."""
    parts = [factor for term in terms if has_time(term) for factor in factors(term)]
    match [part for part in parts if has_time(part)]:
        case [Apply("exp", (line,))] if degree(line) == 1:
            weight = multiply(part for part in parts if not has_time(part))
            ratio = Apply("abs", (divide(add(term for term in terms if not has_time(term)), weight),))
            return _along(add([line, negate(Apply("log", (ratio,)))]), SIGMOID)
    return None


def _along(line: Expression, values: tuple[float, ...]) -> Apply:
    return Apply("around", (root(line), divide(ONE, at_zero(slope(line)))), values)


def around_root(line: Expression) -> Apply:
    """For a pulse whose width is not known before the run."""
    return Apply("around", (root(line), ONE), _ANY_WIDTH)


def on_flanks(curve: Expression) -> Apply:
    found = list(dict.fromkeys(periods(curve) or ()))
    return Apply("flanks", (curve,) if any(map(free_variables, found)) else (curve, *found))


def at_sign_changes(curve: Expression) -> Apply:
    return Apply("turns", (Apply("<", (curve, ZERO)),))


def mark_times(mark: Apply, values: Mapping[str, Numeric], start: float, until: float) -> Array:
    """In no order. Some may lie outside the run, or be NaN."""
    evaluator = Evaluator(values, {})
    if mark.operator == "around":
        with np.errstate(all="ignore"):
            centre, width = map(evaluator.value, mark.arguments)
            return np.ravel(np.asarray(centre)[..., None] + np.multiply.outer(width, mark.detail))
    curve = Curve(mark.arguments[0], values)
    if mark.operator == "turns":
        return changes(curve, start, until, MOST_POINTS)
    return flank_times(curve, [abs(np.ravel(evaluator(period))[0]) for period in mark.arguments[1:]], start, until)
