"""The rows and columns of a run: its times, and the expressions that are shown."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kompart import limits
from kompart.compiler.expression import ACCUMULATIONS, TIME, Apply, Expression, walk
from kompart.compiler.numeric import Array, Evaluator, Numeric
from kompart.diagnostics import error, misuse
from kompart.runtime.system import System


def output_times(until: float, step: float, width: int) -> Array:
    """0, step, 2·step and so on, ending exactly at `until`. `width` is the numbers in a row."""
    if not 0 <= until < math.inf:
        raise misuse(f"'until' must be 0 or more, and is {until}")
    if not 0 < step < math.inf:
        raise misuse(f"'step' must be more than 0, and is {step}")
    rows = until / step + 1
    if rows > limits.OUTPUT_ROWS or rows * width > limits.OUTPUT_CELLS:
        message = (
            f"{rows:.3g} rows of {width} are past the limit of {limits.OUTPUT_ROWS:,} rows "
            f"or {limits.OUTPUT_CELLS:,} numbers"
        )
        raise error("E003", message, "raise --step, or lower --until")
    return (_remembered_times if rows < 100_000 else _times)(float(until), float(step))


def _times(until: float, step: float) -> Array:
    counts = np.arange(math.ceil(until / step * (1 - 1e-12)) + 1, dtype=float)
    # Through the decimal that was typed, three steps of 0.1 are 0.3 and not 0.30000000000000004.
    exact = Fraction(repr(step))
    times = counts * exact.numerator / exact.denominator if exact.denominator < 1e15 else counts * step
    times[-1] = until
    times.flags.writeable = False
    return times


_remembered_times = lru_cache(maxsize=16)(_times)


def integrands_of(shown: Sequence[Expression]) -> tuple[Expression, ...]:
    """What the solver must integrate beside the compartments."""
    parts = (part for expression in shown for part in walk(expression) if isinstance(part, Apply))
    return tuple(dict.fromkeys(part.arguments[0] for part in parts if part.operator in ACCUMULATIONS))


class Columns(Evaluator):
    """Evaluates expressions along a run."""

    def __init__(self, system: System, values: Mapping[str, float], times: Array, rows: Array) -> None:
        states = dict(zip(system.structure.compartments, rows.T, strict=False))
        super().__init__({**values, **states, TIME.name: times}, system.structure.lets)
        self._integrals = dict(zip(system.integrands, rows.T[system.compartment_count :], strict=True))

    def value(self, expression: Expression) -> Numeric:
        if isinstance(expression, Apply) and expression.operator in ACCUMULATIONS:
            integral = self._integrals[expression.arguments[0]]
            return integral if expression.operator == "cumulative" else np.diff(integral, prepend=0)
        return super().value(expression)
