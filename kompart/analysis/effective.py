"""The effective reproduction number along a run.

It is the spectral radius of F V⁻¹ with the rates for each infected individual as they are at that moment:
β S(t) / (N(t) γ) in an SIR. The Jacobian would not do, since it also counts how a case changes N.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.analysis.roles import Roles
from kompart.compiler.emptiness import Emptiness
from kompart.compiler.expression import ONE, Apply, Expression, Symbol, add, divide, multiply, negate
from kompart.compiler.numeric import Array, Evaluator, Numeric


def effective_numbers(roles: Roles, known: Mapping[str, Numeric], count: int) -> Array:
    """`known` holds the parameters, and time and each compartment as an array of `count` values."""
    structure, infected = roles.structure, roles.infected
    # A rate like 1 − exp(−βI) has no digits left when I is tiny.
    floor = 1e-10 * np.min([np.max(known[name]) for name in roles.susceptible or infected])
    evaluate = Evaluator({**known, **{name: np.maximum(known[name], floor) for name in infected}}, {})
    new, moves = np.zeros((2, count, len(infected), len(infected)))
    emptiness = Emptiness(structure)
    for flow in structure.flows:
        rows = [name for name in flow.changes if name in infected]
        rate, sources = structure.inlined(flow.rate), [name for name in flow.sources if name in infected]
        shares = (
            {sources[0]: divide(rate, Symbol(sources[0]))} if sources else _shares(rate, frozenset(infected), emptiness)
        )
        for column, share in shares.items() if rows else ():
            for row in rows:
                change = float(flow.changes[row])
                matrix, side = (new, 1) if flow in roles.transmission and change > 0 else (moves, -1)
                matrix[:, infected.index(row), infected.index(column)] += side * change * evaluate(share)
    numbers = np.full(count, np.nan)
    usable = np.flatnonzero(np.isfinite(new + moves).all(axis=(1, 2)))
    usable = usable[np.linalg.eigvals(moves[usable]).real.min(axis=1) > 0]
    numbers[usable] = np.abs(np.linalg.eigvals(np.linalg.solve(moves[usable], new[usable]))).max(axis=1)
    return numbers


def _shares(rate: Expression, infected: frozenset[str], emptiness: Emptiness) -> dict[str, Expression]:
    """The cⱼ with rate = Σ cⱼ xⱼ over the infected compartments. What goes on without them is left out."""
    match rate:
        case Symbol(name):
            return {name: ONE} if name in infected else {}
        case Apply("neg", (inner,)):
            return {name: negate(share) for name, share in _shares(inner, infected, emptiness).items()}
        case Apply("/", (top, bottom)):
            return {name: divide(share, bottom) for name, share in _shares(top, infected, emptiness).items()}
        case Apply("*", factors):
            driven = (i for i, factor in enumerate(factors) if emptiness.vanishes(factor, infected))
            summed = (i for i, factor in enumerate(factors) if _shares(factor, infected, emptiness))
            position = next(driven, next(summed, 0))
            rest = [*factors[:position], *factors[position + 1 :]]
            return {n: multiply([share, *rest]) for n, share in _shares(factors[position], infected, emptiness).items()}
        case Apply("if", (condition, then, otherwise)):
            yes, no = (_shares(branch, infected, emptiness) for branch in (then, otherwise))
            return {name: Apply("if", (condition, yes.get(name, add([])), no.get(name, add([])))) for name in yes | no}
        case Apply("+", terms) if all(emptiness.vanishes(t, infected) for t in terms) or not emptiness.vanishes(
            rate, infected
        ):
            parts = [_shares(term, infected, emptiness) for term in terms]
            return {name: add(part[name] for part in parts if name in part) for name in set().union(*parts)}
    drivers = sorted(rate.names & infected) if emptiness.vanishes(rate, infected) else []
    return dict.fromkeys(drivers, divide(rate, add(map(Symbol, drivers))))
