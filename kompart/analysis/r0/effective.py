"""The effective reproduction number along a run.

It is the spectral radius of F V⁻¹ with the rates for each infected individual as they are at that moment:
β S(t) / (N(t) γ) in an SIR. The Jacobian would not do, since it also counts how a case changes N.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.analysis.r0.per_case import CASE, per_case
from kompart.analysis.roles import Roles, find_roles
from kompart.analysis.setting import MODERATE
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import ONE, TIME, ZERO, Expression, Symbol, divide, substitute
from kompart.compiler.indices import element_names
from kompart.compiler.model import Model
from kompart.compiler.siphons import Siphons
from kompart.compiler.strata import expanded

_NUMBERS_AT_ONCE = 2_000_000


def effective_along(model: Model, known: Mapping[str, Numeric], count: int) -> Array:
    """`known` holds the parameters, and time and each compartment with a batch axis of `count` rows."""
    structure = model.structure
    if structure.size > MODERATE and structure.indices:
        from kompart.analysis.large.effective import effective_numbers as of_many_strata

        return of_many_strata(find_roles(model), known, count)
    plain: dict[str, Numeric] = {TIME.name: known[TIME.name]}
    for name in (*structure.parameters, *structure.compartments):
        value = np.asarray(known[name])
        elements = value.reshape(-1, *value.shape[len(structure.axes(name)) :])
        plain |= zip(element_names(name, structure.axes(name)), elements, strict=True)
    roles = find_roles(expanded(model))
    width = max(1, _NUMBERS_AT_ONCE // len(roles.infected) ** 2)
    parts = (
        {n: v[first : first + width] if np.ndim(v) else v for n, v in plain.items()} for first in range(0, count, width)
    )
    return np.concatenate([_effective_numbers(roles, part, len(part[TIME.name])) for part in parts])


def _effective_numbers(roles: Roles, known: Mapping[str, Numeric], count: int) -> Array:
    structure, infected = roles.structure, roles.infected
    # A rate like 1 − exp(−βI) has no digits left when I is tiny.
    floor = 1e-10 * min(filter(None, (np.max(known[name]) for name in roles.susceptible or infected)), default=1)
    evaluate = Evaluator({**known, **{name: np.maximum(known[name], floor) for name in infected}}, {})
    new, moves = np.zeros((2, count, len(infected), len(infected)))
    siphons = Siphons(structure)
    for flow in structure.flows:
        rows = [name for name in flow.changes if name in infected]
        rate, sources = structure.inlined(flow.rate), [name for name in flow.sources if name in infected]
        shares = (
            {sources[0]: divide(rate, Symbol(sources[0]))} if sources else _shares(rate, frozenset(infected), siphons)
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


def _shares(rate: Expression, infected: frozenset[str], siphons: Siphons) -> dict[str, Expression]:
    """The cⱼ with rate = Σ cⱼ xⱼ over the infected compartments."""
    form = per_case(rate, infected, siphons)
    used = [name for name in infected if CASE + name in form.names]
    return {name: substitute(form, {CASE + other: ONE if other == name else ZERO for other in used}) for name in used}
