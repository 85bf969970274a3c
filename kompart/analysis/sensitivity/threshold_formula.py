"""The formula of a threshold."""

from __future__ import annotations

import math
from itertools import islice

import sympy as sp

from kompart.analysis.algebra import linear
from kompart.analysis.algebra.elimination import eliminate, tidy_coefficients
from kompart.analysis.algebra.tidy import Tidier, size
from kompart.analysis.r0.reproduction import Reproduction
from kompart.compiler.expressions.to_sympy import Formula
from kompart.diagnostics import NoFormulaError

_AGREEMENT, _AGREEMENT_AT_ROOT, _ZERO = 1e-7, 1e-6, 1e-12
"""How closely a formula must match a number. A root is less sure than a value, and one at 0 has no relative error."""
_SPREAD = 1e-3
"""How far the parameters move for the check, which is little, since the threshold must stay in its regime."""


def threshold_formula(result: Reproduction, parameter: str, root: float | None) -> tuple[Formula, float]:
    """R0 is 1 only where det(I − K) is 0, which is a polynomial equation even when R0 holds roots."""
    derivation = result.general
    assert derivation is not None
    bench, unknown = derivation.bench, sp.Symbol(parameter)
    names, scale = result.roles.infected, float(bench.structure.symbol(parameter).scale)
    shifted = {place: -entry for place, entry in derivation.K.items()}
    shifted |= {(name, name): 1 + shifted.get((name, name), 0) for name in names}
    equations = [
        result.followed(linear.determinant(shifted, b, b), parameter) for b in linear.blocks_of(shifted, names)
    ]
    equations = [equation for equation in equations if unknown in equation.free_symbols]
    centre = derivation.point(result.own[0])
    if root is None:
        bench.point.update(centre)
        numerators = [bench.tidy.factored(equation).side(1) for equation in equations]
        found = tidy_coefficients(numerators[0], unknown, bench.tidy) if len(numerators) == 1 else None
        # Without a root to check it against, only a formula that solves R0 = 1 outright can be trusted.
        if found and len(found) == 2 and derivation.formula is not None:
            formula = bench.tidy(-found[0] / found[1])
            value = bench.value_of(formula) / scale
            at_root = bench.value_of(result.followed(derivation.formula, parameter), centre | {parameter: value})
            if math.isclose(at_root, 1, rel_tol=_AGREEMENT):
                return _split(formula, bench.tidy), value
        raise NoFormulaError("R0 = 1 has no solution")
    bench.point.update(centre | result.points.values({**result.function.stand_ins, parameter: root}))
    formula = eliminate(equations, [unknown], bench.tidy).get(unknown)
    if formula is None or not math.isclose(
        bench.value_of(formula, centre) / scale, root, rel_tol=_AGREEMENT_AT_ROOT, abs_tol=_ZERO
    ):
        raise NoFormulaError("the equation R0 = 1 could not be solved")
    followers = [name for name in result.model.parameters if result.followed(sp.Symbol(name), parameter).has(unknown)]
    for near in islice(result.points.near(result.own[0], _SPREAD, bench.held), 2):
        given = {name: near.values[name] for name in result.model.parameters if name not in followers}
        value = bench.value_of(formula, derivation.point(near)) / scale
        # A threshold at the very end of a range, such as p = 1, may leave the model's domain when nudged.
        if abs(result.function.at(given | {parameter: value}) - 1) > _AGREEMENT_AT_ROOT:
            raise NoFormulaError("the one that the algebra gave failed its check against the numbers")
    return _split(formula, bench.tidy), root


def _split(formula: Formula, tidy: Tidier) -> Formula:
    """A critical coverage reads best as 1 − a/b, and not as (b − a)/b."""
    sums = [factor for factor in sp.Mul.make_args(formula) if factor.is_Add and len(factor.args) == 2]
    splits = [sp.Add(*(tidy(term * formula / total) for term in total.args)) for total in sums]
    return min([*splits, formula], key=size)
