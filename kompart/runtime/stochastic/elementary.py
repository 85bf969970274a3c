"""Logarithms and exponentials to 15 digits, in arithmetic that vectorises and is the same on every machine."""

from __future__ import annotations

import math
from collections.abc import Iterable

from kompart.runtime.codegen.values import Real

ONE_BITS, _FRACTION = 0x3FF0_0000_0000_0000, (1 << 52) - 1
_ROOT_HALF = 0x3FE6_A09E_667F_3BCD
_LOG_TWO_HEAD = 2977044471 / 2**32
_LOG_TWO_TAIL = 1.9082149292705877e-10
"""Their sum is log 2. The head is so short that its product with any exponent is exact."""
_ROUNDER = 1.5 * 2.0**52 + 1023
"""Adding it rounds to a whole number, and leaves that in the last bits as a float's exponent is stored."""
_LARGEST_EXPONENT = 700


def polynomial(x: Real, coefficients: Iterable[float]) -> Real:
    """From the constant term up. By Estrin's scheme, whose products need not wait for each other."""
    power, terms = x, [x.code.real(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [high.call("fmuladd", power, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        power, terms = power * power, pairs + terms[2 * len(pairs) :]
    return terms[0]


def logarithm(x: Real, less_one: Real | None = None) -> Real:
    """Of a positive number. `less_one` is x − 1, if that is known to more digits."""
    bits = x.bits() + (ONE_BITS - _ROOT_HALF)
    exponent = ((bits >> 52) | 0x4330_0000_0000_0000).as_real() - (2.0**52 + 1023)
    mantissa = ((bits & _FRACTION) + _ROOT_HALF).as_real()
    excess = mantissa - 1 if less_one is None else exponent.compare("==", 0).select(less_one, mantissa - 1)
    s = excess / (mantissa + 1)
    return polynomial(s * s, (2 / odd for odd in range(1, 20, 2))).call("fmuladd", s, exponent * math.log(2))


def log1p(x: Real) -> Real:
    return logarithm(1 + x, x)


def _reduced(x: Real) -> tuple[Real, Real]:
    """A power of two, and the small number such that exp(x) is that power times 1 plus this number."""
    rounded = x.call("fmuladd", 1 / math.log(2), _ROUNDER)
    twos = rounded - _ROUNDER
    rest = twos.call("fmuladd", -_LOG_TWO_TAIL, twos.call("fmuladd", -_LOG_TWO_HEAD, x))
    return (rounded.bits() << 52).as_real(), rest * polynomial(rest, (1 / math.factorial(k) for k in range(1, 13)))


def decay(x: Real) -> Real:
    """exp(−x) for x of 0 or more. It is 0 in place of anything below 1e-304."""
    power, small = _reduced(-x)
    return (x < _LARGEST_EXPONENT).select(power.call("fmuladd", small, power), 0)


def expm1(x: Real) -> Real:
    """exp(x) − 1 for x of 0 or more. It is infinite in place of anything above 1e304."""
    power, small = _reduced(x)
    return (x < _LARGEST_EXPONENT).select(power.call("fmuladd", small, power - 1), math.inf)


def sine(x: Real) -> Real:
    """Between −π/2 and π/2."""
    return x * polynomial(x * x, ((-1) ** k / math.factorial(2 * k + 1) for k in range(10)))
