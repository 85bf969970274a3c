"""How many significant digits a number is shown with. A report chooses; elsewhere each place has its own."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

USUAL = 7
MOST = 15
"""All that a float is sure to hold."""
_NOISE = 1e-9
"""Computed numbers that differ by less than this share differ only by rounding."""
LARGEST_ROUNDED = 1e6
"""From here on, a report writes a rounded number with a power of ten."""
_LONGEST_GIVEN = 13
"""A value that needs more digits was calculated, as 1/7 is, and not written out."""

chosen: ContextVar[int | None] = ContextVar("digits", default=None)


class Exact(float):
    """A number that is shown with all its digits, as a user's own value is."""


@contextmanager
def showing(digits: int) -> Iterator[None]:
    token = chosen.set(digits)
    try:
        yield
    finally:
        chosen.reset(token)


def to_digits(digits: int, value: float, whole_below: float = LARGEST_ROUNDED) -> float:
    """All the digits before the decimal point are kept, because zeros in their place would look exact."""
    return float(round(value)) if 10**digits <= abs(value) < whole_below else float(f"{value:.{digits}g}")


def rounded(value: float, usual: int = USUAL, apart_from: Iterable[float] = ()) -> float:
    """To the `usual` digits, unless others are chosen.

    It then gets as many more as tell it from 1, which is the threshold of R0, and from each value of `apart_from`.
    """
    digits = chosen.get()
    if digits is None:
        return to_digits(usual, value)
    if isinstance(value, Exact):
        return value
    others = [other for other in (1, *apart_from) if not math.isclose(value, other, rel_tol=_NOISE)]
    for needed in range(digits, MOST + 1):
        if all(to_digits(needed, value) != to_digits(needed, other) for other in others):
            break
    return to_digits(digits, value) if needed == digits else Exact(to_digits(needed, value))


def as_given(value: float) -> float:
    """One of the model's own values."""
    return Exact(value) if to_digits(_LONGEST_GIVEN, value) == value else float(value)
