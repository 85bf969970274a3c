"""The solution between the ends of steps, in one form for every solver.

At the share θ of a step, it is a polynomial in θ (1 − θ) whose coefficients are straight lines in θ. The coefficients
come in pairs, slope and then intercept, with the highest power first, so the last two are the step's rise and the
state at its start. Half of that arithmetic need not wait for the other half.

A step's record is its start, its end, and TERMS coefficients, each with a number for every curve.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.stoichiometry import Whole

T = TypeVar("T")

TERMS = 8
NODES = (1 - np.cos(np.linspace(0, math.pi, TERMS))) / 2
"""Chebyshev's points, as shares of a step. Interpolation through them is well conditioned."""
_GATHERED = 1_000_000
"""So many coefficients are laid out at a time."""


def _multiply_add(a: Any, b: Any, c: Any) -> Any:
    return a * b + c


def polynomial(
    coefficients: Sequence[T] | Array, share: Any, multiply_add: Callable[[T, T, T], T] = _multiply_add
) -> T:
    """On NumPy's arrays, or in native code."""
    bulge = multiply_add(share, -share, share)
    pairs = zip(coefficients[::2], coefficients[1::2], strict=True)
    value, *lines = (multiply_add(slope, share, intercept) for slope, intercept in pairs)
    for line in lines:
        value = multiply_add(value, bulge, line)
    return value


def basis(shares: Array) -> Array:
    """By share and term: the matrix that turns coefficients into values."""
    return np.asarray(polynomial(np.eye(TERMS), shares[:, None]))


@cache
def _inverse_basis() -> Array:
    return np.linalg.inv(basis(NODES)).astype(float)


def fitted(values: Array) -> Array:
    """The coefficients of the curves that take these values at the NODES. Their start is exact."""
    coefficients: Array = _inverse_basis() @ (values - values[0])
    coefficients[-1] = values[0]
    return coefficients


def coefficients_in(records: Array) -> Array:
    """By term, step and curve."""
    return records[:, 2:].reshape(len(records), TERMS, (records.shape[1] - 2) // TERMS).swapaxes(0, 1)


def point_records(times: Array | float, states: Array) -> Array:
    """Steps of no length. `states` is by step and curve."""
    records = np.zeros((len(states), 2 + TERMS * states.shape[1]))
    records[:, 0] = records[:, 1] = times
    coefficients_in(records)[-1] = states
    return records


class Recorded(NamedTuple):
    """What a solver records: every component in every step, or the sum of some in the steps where that may peak."""

    curves: int
    summed: tuple[range, ...] | None = None

    @property
    def width(self) -> int:
        return 2 + TERMS * self.curves


class StepObserver(ABC):
    """Is shown the records of a run's steps in their order, a good many at a time."""

    is_strict = True
    """If not, observing changes no step, and the dense output meets the tolerance only in those that hold a row."""
    summed: tuple[range, ...] | None = None
    """The places of the state, if only the peak of their sum is wanted. A lone run shows everything nonetheless."""
    direction = 1
    """Set to −1 by a run that goes backward, whose records count time with the other sign."""

    @abstractmethod
    def see(self, records: Array, members: Whole | None = None) -> bool:
        """Tells whether it wants more. In a batch, `members` says whose each record is. The records may be kept."""

    @abstractmethod
    def see_state(self, time: Array | float, state: Array) -> None:
        """At the start and the end, where events may have made it other than any step's. By place and member."""


class DenseOutput(StepObserver):
    """Keeps the steps of one run, and gives the state at any of its times. At an event, that is the state after it."""

    _laid_out: tuple[list[Array], Whole, Array] | None = None

    def __init__(self, most: float = math.inf, is_strict: bool = True) -> None:
        """It gives up, and is not `is_complete`, once it would hold more than `most` steps."""
        self.is_strict, self._most, self.steps = is_strict, most, 0
        self._parts: list[Array | tuple[Array | float, Array]] = []

    @property
    def is_complete(self) -> bool:
        return self.steps <= self._most

    def see(self, records: Array, members: Whole | None = None) -> bool:
        if members is not None:
            raise ValueError("a dense output is that of one run")
        self._parts.append(records)
        self._laid_out = None
        self.steps += len(records)
        if self.steps > self._most:
            self._parts.clear()
        return self.steps <= self._most

    def see_state(self, time: Array | float, state: Array) -> None:
        self._parts.append((time, state))
        self._laid_out = None

    @property
    def spans(self) -> Array:
        """The start and the end of each step, in the order of the run."""
        return self.direction * self._in_order()[2]

    def __call__(self, times: Array) -> Array:
        """By time and place of the state."""
        parts, firsts, spans = self._in_order()
        times = self.direction * np.asarray(times, dtype=float)
        if not np.all((times >= spans[0, 0]) & (times <= spans[-1, 1])):
            raise ValueError("a time lies outside the run")
        steps = spans[:, 0].searchsorted(times, side="right") - 1
        starts, ends = spans[steps].T
        shares = np.divide(times - starts, ends - starts, out=np.zeros(len(times)), where=ends > starts)
        states, owners = (
            np.empty((len(times), coefficients_in(parts[0]).shape[2])),
            firsts.searchsorted(steps, "right") - 1,
        )
        for owner in np.flatnonzero(np.bincount(owners)):
            own, part = np.flatnonzero(owners == owner), parts[owner]
            for some in np.array_split(own, 1 + len(own) * part.shape[1] // _GATHERED):
                states[some] = polynomial(coefficients_in(part[steps[some] - firsts[owner]]), shares[some, None])
        return states

    def _in_order(self) -> tuple[list[Array], Whole, Array]:
        """The records in parts, the number of each part's first, and all their spans."""
        if not self.is_complete or not self._parts:
            raise ValueError("the steps of the run have not been kept")
        if self._laid_out is None:
            parts = [point_records(part[0], part[1][None]) if isinstance(part, tuple) else part for part in self._parts]
            firsts = np.cumsum([0, *map(len, parts[:-1])])
            self._laid_out = parts, firsts, np.concatenate([part[:, :2] for part in parts])
        return self._laid_out
