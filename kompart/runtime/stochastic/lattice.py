"""The times at which fixed steps begin: the start of the run, and each multiple of dt after it.

An event or the end of a run cuts a step in two, and moves no later step. Rows cut nothing.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import misuse, past_limit
from kompart.runtime.solvers import slots

NUMERATOR, DENOMINATOR, ORIGIN = slots.STEP, slots.RTOL, slots.RISEN_ATOL
"""dt as a fraction, so that three steps of 0.1 end at 0.3, and the start. They lie in slots of the ODE solvers."""
START = slots.GROWTH
"""The start of the present step."""
SLACK = 1e-6
"""A time within this share of a step from a point of the lattice is that point."""
HAIR = 1e-6
"""The rates are read this share of a step after its start. That is far above rounding, so a switch at the start, as in
mod(t, 1) >= 5/7, is surely past; and it is far too little for a smooth rate to change."""
MOST_STEPS = 1e9
"""Up to here, the rounding of a time stays below the slack."""
_LARGEST_DENOMINATOR = 10**6


def check_dt(method: str, dt: float | None, until: float) -> None:
    if method != "binomial":
        if dt is not None:
            message = f"'dt' is the step of the method binomial, and the method here is {method}"
            raise misuse(message, "add --method binomial, or leave --dt out")
    elif dt is None:
        remedy = "give it in the model's unit of time: a day is --dt 1 in days, 1/7 in weeks, and 1/365.25 in years"
        raise misuse("the method binomial needs 'dt', the length of a step, since its results depend on it", remedy)
    elif not 0 < dt < math.inf:
        raise misuse(f"'dt' must be more than 0, and is {dt}")
    elif until / dt > MOST_STEPS:
        raise past_limit(f"{until / dt:.3g} steps are past the limit of {MOST_STEPS:,.0f}", "raise --dt")


def lay_lattice(header: Array, dt: float, start: float) -> None:
    simple = Fraction(dt).limit_denominator(_LARGEST_DENOMINATOR)
    header[NUMERATOR], header[DENOMINATOR] = simple.as_integer_ratio() if float(simple) == dt else (dt, 1)
    header[ORIGIN] = start


def next_step(header: Array) -> tuple[float, float, float]:
    """For a lone run: the step's start, its length, and its end."""
    time, end, origin = header[slots.TIME], header[slots.END], header[ORIGIN]
    dt = header[NUMERATOR] / header[DENOMINATOR]
    passed = math.floor((time - origin) / dt + SLACK)
    here, following = (origin + count * header[NUMERATOR] / header[DENOMINATOR] for count in (passed, passed + 1))
    start, stop = here if time - here <= SLACK * dt else time, following if following < end - SLACK * dt else end
    return start, dt if abs(stop - start - dt) <= SLACK * dt else max(0, stop - start), stop


def between_steps(times: Array, dt: float) -> Array:
    """Those of a run's times that are not on its lattice."""
    steps = (times - times[0]) / dt
    return np.extract(np.abs(steps - np.rint(steps)) > SLACK, times)
