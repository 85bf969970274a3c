"""Normalised sensitivity indices of R0: (p / R0) ∂R0/∂p."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.r0.function import R0Function
from kompart.analysis.r0.reproduction import Reproduction
from kompart.analysis.sensitivity.elasticities import elasticities
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.indices import Stratum
from kompart.diagnostics import NoFormulaError, error

if TYPE_CHECKING:
    from kompart.analysis.r0.formula import Derivation
    from kompart.compiler.expressions.to_sympy import Formula

_AGREEMENT, _ZERO = 1e-6, 1e-7
"""How closely a formula must match the numbers, relatively and absolutely."""
_NUDGE = 1.001


@dataclass(frozen=True)
class SensitivityIndex:
    formula: Formula | None
    value: float | None


def indices(result: Reproduction, budget: Budget, names: Sequence[str] = ()) -> dict[str, SensitivityIndex]:
    """For every parameter, the largest in size first. Parameters that are defined through one move with it."""
    if result.value == 0:
        raise error("E404", "R0 is 0, so it has no relative change", "choose values at which infection can spread")
    changes = {name: [name] for name in names or result.model.parameters}
    if not names:
        # A stratified parameter as a whole moves all of its strata by the same percentage.
        for stratum in filter(None, map(Stratum.named, result.model.parameters)):
            changes.setdefault(stratum.name, []).append(str(stratum))
    at_each = {
        at: elasticities(
            result.function_at(at), {n: {m: at.values[m] for m in moved} for n, moved in changes.items()}, at.r0
        )
        for at in result.own
    }
    values = {
        name: result.known(lambda at, name=name: math.nan if at_each[at][name] is None else at_each[at][name])
        for name in changes
    }  # type: ignore
    derivation = result.general
    leading = _leading_formula(result, derivation) if derivation else None
    found = {name: SensitivityIndex(None, value) for name, value in values.items()}
    if derivation and leading is not None:
        for name in (name for name in values if name in result.model.parameters):
            with suppress(NoFormulaError):
                found[name] = SensitivityIndex(
                    budget.run(partial(_formula, result, derivation, leading, name, values[name])), values[name]
                )
    return dict(sorted(found.items(), key=lambda item: -round(abs(item[1].value or 0), 9)))


def _leading_formula(result: Reproduction, derivation: Derivation) -> Formula | None:
    """That of the strain with the largest number, unless two tie or values are missing."""
    if len(derivation.blocks) < 2:
        return derivation.formula
    leaders = {
        formula for at in result.own for block, formula in derivation.blocks if math.isclose(at.radius(block), at.r0)
    }
    return leaders.pop() if len(leaders) == 1 else None


def _is_tied(result: Reproduction, derivation: Derivation, name: str) -> bool:
    """Whether moving it alone breaks what the formula assumes."""
    moved = result.model.valuation.evaluate({**result.function.stand_ins, name: result.own[0].values[name] * _NUDGE})
    evaluate = Evaluator(moved, {})
    return name in derivation.bench.held or any(
        moved[held] != evaluate(tie) for held, tie in derivation.bench.held.items()
    )


def _formula(
    result: Reproduction, derivation: Derivation, leading: Formula, name: str, own_value: float | None
) -> Formula:
    import sympy as sp

    from kompart.analysis.algebra.tidy import size

    if _is_tied(result, derivation, name):
        raise NoFormulaError("the formula of R0 holds for one value of it")
    bench, symbol, whole = derivation.bench, sp.Symbol(name), result.followed(leading, name)

    def by_factors(part: Formula) -> Formula:
        """Factor by factor, so that those without the parameter never enter."""
        if symbol not in part.free_symbols:
            return sp.S.Zero
        if part.is_Mul:
            return sp.Add(*map(by_factors, part.args))
        if part.is_Pow and part.exp.is_Rational:
            return part.exp * by_factors(part.base)
        return bench.tidy(symbol * part.diff(symbol) / part)

    formula = by_factors(whole)
    # One fraction is best, unless it is much longer than the sum.
    formula = min(bench.tidy(formula), formula, key=lambda form: size(form) * (1 if form is formula else 0.7))
    guide, followers = derivation.guide, result.model.valuation.followers(name)
    checks = [(result.own[0], own_value)]
    if math.isclose(bench.value_of(leading, derivation.point(guide)), guide.r0):
        others = {other: guide.values[other] for other in result.model.parameters if other not in followers}
        function = R0Function(result.points, result.function_at(guide).stand_ins | others)
        checks.append((guide, elasticities(function, {name: {name: guide.values[name]}}, guide.r0)[name]))
    for at, expected in checks:
        value = bench.value_of(formula, derivation.point(at))
        if expected is not None and not math.isclose(value, expected, rel_tol=_AGREEMENT, abs_tol=_ZERO):
            raise NoFormulaError("it failed its check against the numbers")
    return formula
