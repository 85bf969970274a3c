"""Proves formulas positive for all positive values of their symbols, under assumptions.

Each assumption is used up by a change of variables after which it holds by itself: for p < 1, p becomes
u / (1 + u). A polynomial whose coefficients are then all positive is positive. Failing proves nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from kompart.analysis.algebra.expansion import Ring
from kompart.analysis.algebra.polynomials import Poly, TooLargeError, by_degree, horner, sign, times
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
    ring = Ring([polynomial, *assumptions], spare=len(assumptions))
    if not all(map(keeps_its_sign, ring.variables)):
        return 0
    try:
        target, *pending = map(ring.expand, (polynomial, *assumptions))
        for number in range(len(assumptions)):
            if sign(target):
                break
            spare = ring.context.gen(len(ring.variables) + number)
            target, *pending = _assuming(pending[0], [target, *pending[1:]], spare)
    except TooLargeError:
        return 0
    return sign(target)


def _assuming(assumption: Poly, polynomials: list[Poly], spare: Poly) -> list[Poly]:
    """The polynomials, up to positive factors, in variables for which the assumption always holds."""
    context = assumption.context()
    gains, losses = (
        context.from_dict({powers: c * side for powers, c in assumption.terms() if c * side > 0}) for side in (1, -1)
    )
    # If one side is of degree 1 in variables that the other lacks, scaling those sets the ratio of the sides.
    for scaled, other, ratio in ((losses, gains, (spare, 1 + spare)), (gains, losses, (1 + spare, 0 * spare + 1))):
        variables = _linear_cover(scaled, other)
        if not variables or other.is_zero():
            continue
        if len(variables) == 1:
            # A single variable can itself be the new one, which keeps the polynomials small.
            own = context.gen(variables[0])
            above, below = (own, 1 + own) if scaled is losses else (1 + own, ratio[1])
            parts = [[c / own**k for k, c in enumerate(by_degree(p, variables))] for p in polynomials]
            return [horner(part, times(other, above), times(scaled / own, below)) for part in parts]
        return [horner(by_degree(p, variables), times(other, ratio[0]), times(scaled, ratio[1])) for p in polynomials]
    return polynomials


def _linear_cover(side: Poly, other: Poly) -> list[int]:
    """Variables that `other` lacks, of which each term of `side` holds exactly one, once."""
    terms = [powers for powers, _ in side.terms()]
    usable = [i for i, degree in enumerate(side.degrees()) if degree == 1 and other.degrees()[i] <= 0]
    chosen: list[int] = []
    for variable in sorted(usable, key=lambda i: -sum(powers[i] for powers in terms)):
        if not any(powers[variable] and powers[i] for powers in terms for i in chosen):
            chosen.append(variable)
    return chosen if all(any(powers[i] for i in chosen) for powers in terms) else []
