"""Normalised sensitivity indices of R0: (p / R0) ∂R0/∂p."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.r0.function import R0Function
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.reproduction import Reproduction
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.diagnostics import NoFormulaError, error

if TYPE_CHECKING:
    from kompart.analysis.r0.formula import Derivation
    from kompart.compiler.expressions.to_sympy import Formula

_STEP = 1e-5


@dataclass(frozen=True)
class SensitivityIndex:
    formula: Formula | None
    value: float | None


def indices(result: Reproduction, budget: Budget, names: Sequence[str] = ()) -> dict[str, SensitivityIndex]:
    """For every parameter, the largest in size first. Parameters that are defined through one move with it."""
    if result.value == 0:
        raise error("E404", "R0 is 0, so it has no relative change", "choose values at which infection can spread")
    derivation, surface = result.general, R0Function(result)
    leading = _leading_formula(result, derivation) if derivation else None
    checks = [result.own[0], derivation.guide] if derivation else []
    found = {}
    for name in names or result.model.parameters:
        formula = None
        if derivation and leading is not None and not _is_tied(result, derivation, name):
            followed = result.followed(leading, name)
            value = result.known(partial(_by_complex_step, derivation, followed, name))
            with suppress(NoFormulaError):
                formula = budget.run(partial(_formula, derivation, followed, name, checks))
        else:
            value = None if result.value is None else _by_differences(result, surface, name)
        found[name] = SensitivityIndex(formula, None if value is None else 0.0 if abs(value) < 1e-11 else value)
    # A stratified parameter as a whole moves all of its strata by the same percentage.
    for whole in dict.fromkeys(name.partition("[")[0] for name in found if "[" in name and not names):
        parts = [index for name, index in found.items() if name.startswith(f"{whole}[")]
        values = [index.value for index in parts if index.value is not None]
        found[whole] = SensitivityIndex(None, round(sum(values), 12) if len(values) == len(parts) else None)
    return dict(sorted(found.items(), key=lambda item: -round(abs(item[1].value or 0), 9)))


def _leading_formula(result: Reproduction, derivation: Derivation) -> Formula | None:
    """That of the strain with the largest number, unless two tie or values are missing."""
    if len(derivation.blocks) < 2:
        return derivation.formula
    leaders = {
        formula
        for at in result.own
        for block, formula in derivation.blocks
        if math.isclose(at.radius(block), at.radius())
    }
    return leaders.pop() if len(leaders) == 1 else None


def _is_tied(result: Reproduction, derivation: Derivation, name: str) -> bool:
    """Whether moving it alone breaks what the formula assumes."""
    moved = result.model.valuation.evaluate(
        {**R0Function(result).stand_ins(), name: result.own[0].values[name] * 1.001}
    )
    evaluate = Evaluator(moved, {})
    return name in derivation.bench.held or any(
        moved[held] != evaluate(tie) for held, tie in derivation.bench.held.items()
    )


def _by_complex_step(derivation: Derivation, formula: Formula, name: str, at: NextGeneration) -> float:
    point = derivation.point(at)
    value = Evaluator({**point, name: point[name] * (1 + 1e-30j)}, {})(derivation.bench.write(formula))
    return float(value.imag / value.real * 1e30)


def _by_differences(result: Reproduction, surface: R0Function, name: str) -> float | None:
    """None where R0 has a kink or a jump."""
    centre, value = result.own[0].radius(), result.own[0].values[name]
    steps = np.array([-_STEP, _STEP])
    moved = surface.quickly({name: value * (1 + steps)}) if surface.is_quick else steps * np.nan
    if not np.isfinite(moved).all():
        moved = np.array([surface.numeric({name: value * (1 + step)}) for step in steps])
    down, up = map(float, (moved / centre - 1) / steps)
    if math.isnan(up):
        # A proportion of 1 can only go down.
        up = 3 * down - 2 * (surface.numeric({name: value * (1 - 2 * _STEP)}) / centre - 1) / (-2 * _STEP)
    return round((up + down) / 2, 8) if math.isclose(up, down, rel_tol=1e-2, abs_tol=1e-3) else None


def _formula(derivation: Derivation, whole: Formula, name: str, checks: list[NextGeneration]) -> Formula:
    import sympy as sp

    from kompart.analysis.algebra.tidy import size

    bench, symbol = derivation.bench, sp.Symbol(name)

    def elasticity(part: Formula) -> Formula:
        """Factor by factor, so that those without the parameter never enter."""
        if symbol not in part.free_symbols:
            return sp.S.Zero
        if part.is_Mul:
            return sp.Add(*map(elasticity, part.args))
        if part.is_Pow and part.exp.is_Rational:
            return part.exp * elasticity(part.base)
        return bench.tidy(symbol * part.diff(symbol) / part)

    formula = elasticity(whole)
    # One fraction is best, unless it is much longer than the sum.
    formula = min(bench.tidy(formula), formula, key=lambda form: size(form) * (1 if form is formula else 0.7))
    for at in checks:
        expected = _by_complex_step(derivation, whole, name, at)
        if not math.isclose(bench.value_of(formula, derivation.point(at)), expected, rel_tol=1e-7, abs_tol=1e-10):
            raise NoFormulaError("it failed its check against the numbers")
    return formula
