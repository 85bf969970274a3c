"""Proves SymPy's formulas positive for all positive values of their symbols, under assumptions."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from kompart.analysis.algebra.expansion import Ring
from kompart.analysis.algebra.polynomials import TooLargeError
from kompart.analysis.algebra.signs import sign_given
from kompart.analysis.algebra.tidy import Tidier, keeps_its_sign
from kompart.compiler.expressions.to_sympy import Formula


def is_positive(formula: Formula, assumptions: Sequence[Formula], tidy: Tidier) -> bool:
    """`assumptions` are polynomials that are known to be positive."""
    product = tidy.factored(sp.S(formula))
    result = int(sp.sign(product.coefficient))
    for base, power in product.powers.items():
        if not keeps_its_sign(base):
            result *= sign_under(base, assumptions) ** abs(power)
    return result > 0


def sign_under(polynomial: Formula, assumptions: Sequence[Formula]) -> int:
    """1 or -1 if that is proved to be the sign of a polynomial, and otherwise 0."""
    assumptions = [*assumptions, *_bounds_of_exponentials(polynomial)]
    ring = Ring([polynomial, *assumptions], spare=len(assumptions))
    if not all(map(keeps_its_sign, ring.variables)):
        return 0
    try:
        target, *pending = map(ring.expand, (polynomial, *assumptions))
    except TooLargeError:
        return 0
    return sign_given(target, pending, ring.context.gens()[len(ring.variables) :])


def _bounds_of_exponentials(formula: Formula) -> list[Formula]:
    """Each is positive: a survival factor is below 1, and its inverse above."""
    exponentials = sorted(sp.S(formula).atoms(sp.exp), key=sp.default_sort_key)
    return [
        *(1 - each for each in exponentials if keeps_its_sign(-each.exp)),
        *(each - 1 for each in exponentials if keeps_its_sign(each.exp)),
    ]
