"""Each compartment's absolute tolerance, and the bounds past which a solver calls for a closer look.

By default the error is relative alone. Between two epidemics prevalence can fall to 1e-100, and the time of the second
depends on its digits. Only a compartment that has not yet risen from zero has a floor under its error. A given absolute
tolerance holds for the others too, but for one that can regrow it is never more than a small share of what is left.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.runtime.feedback import feedback_of
from kompart.runtime.ode_system import OdeSystem

DEFAULT_RTOL = 1e-9
LEAST_ATOL = 1e-280
TINY = 1e-150
"""Compartments below this do nothing to those of an ordinary size."""
DEEP = 1e-260
"""A compartment that can regrow is rescaled when it falls past this."""
RISEN = 100
"""A compartment loses its floor when that is less than its relative tolerance, or when it has passed this multiple of
the floor and falls again. Until then, the rounding of a rate that has just left zero could hold the steps back."""
ANY_SHARE = 1e300

_FLOOR = 1e-14
"""As a share of the smallest initial value."""
_RTOLS_IN_A_TROUGH, _LARGEST_SHARE = 100, 1e-4
"""The share of a regrowing compartment that an absolute tolerance may excuse: in relative tolerances, and at most."""
_NEGATIVE_FLOORS, _NEGATIVE_SHARE = 10, 1e-9
"""A compartment counts as negative below so many floors, and below this share of the smallest initial value."""


@dataclass(slots=True)
class Tolerances:
    rtol: float | None = None
    atol: float | None = None
    step_limit: float = math.inf
    """See `largest_step`."""

    @property
    def are_looser_than_the_defaults(self) -> bool:
        return bool(self.atol) or (self.rtol or 0) > DEFAULT_RTOL


def risen_atol(atol: float | None) -> float:
    return max(atol or 0, LEAST_ATOL)


def first_bounds(system: OdeSystem, state: Array, rtol: float | None, atol: float | None) -> Array:
    """The arrays that the layout has after the state, end to end. The state may have a batch axis."""
    start, by_place = state[: system.structure.size], (-1, *[1] * (state.ndim - 1))
    regrows, risen = feedback_of(system).regrowing.reshape(by_place), risen_atol(atol)
    smallest = np.where(start > 0, start, 1.0).min(axis=0, initial=1.0)
    own_floor = np.maximum(_FLOOR * smallest, LEAST_ATOL)
    given_floor = own_floor if atol is None else risen
    floor = np.where(regrows, np.minimum(own_floor, given_floor), given_floor)
    share = np.where(regrows, min(_RTOLS_IN_A_TROUGH * (rtol or DEFAULT_RTOL), _LARGEST_SHARE), ANY_SHARE)
    lowest = -np.maximum(_NEGATIVE_FLOORS * given_floor, _NEGATIVE_SHARE * smallest)
    # Going backward, no flow is at fault if a compartment turns negative.
    has_sign = (np.arange(system.size) < len(start)).reshape(by_place) & (state >= lowest) & (system.direction > 0)
    has_sign &= ~system.signed.reshape(by_place)
    arrays = (
        np.where(state > 0, resolved_atol(state, share, risen), floor),
        np.where(has_sign, lowest, -np.inf),
        floor,
        share,
        np.where(regrows, DEEP, -np.inf),
        np.inf,
    )
    return np.concatenate([np.broadcast_to(array, state.shape) for array in arrays])


@np.errstate(over="ignore")
def resolved_atol(state: Array, share: Array, risen: Numeric) -> Array:
    """That of compartments which have risen from zero."""
    return np.asarray(np.clip(np.abs(state) * share, LEAST_ATOL, risen))
