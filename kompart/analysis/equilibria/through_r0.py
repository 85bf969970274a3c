"""Rewrites formulas through the reproduction number, as in S* = S₀/R0 and I* = k(R0 − 1)."""

from __future__ import annotations

import math

import sympy as sp

from kompart.analysis.algebra.tidy import Product, size
from kompart.analysis.symbolic_system import SymbolicSystem
from kompart.compiler.expressions.to_sympy import Formula

_WORTH_OF_R0 = 1.5
"""A form that shows R0 may be longer by so many symbols."""
_AGREEMENT = 1e-7


class ThroughR0:
    def __init__(self, symbolic: SymbolicSystem, symbol: Formula, formula: Formula) -> None:
        self._tidy, self.symbol, self.formula = symbolic.tidy, symbol, formula
        symbolic.point[symbol.name] = symbolic.value_of(formula)
        # With a vector, it is the square of R0 that is a ratio of polynomials.
        power = max((p.exp.q for p in sp.Mul.make_args(formula) if p.is_Pow and p.exp.is_Rational), default=1)
        self._named = symbol**power
        self._whole = self._tidy.factored(formula**power)
        self._excess = self._tidy.factored(formula**power - 1)
        self.excess: Formula = sp.Mul(*(b for b, n in self._excess.powers.items() if n > 0))
        """A polynomial with the sign of R0 − 1, or its opposite."""
        self.scale = next(
            (
                base
                for base, n in sorted(
                    self._whole.powers.items(), key=lambda item: self._is_not_infectivity(symbolic, item[0])
                )
                if base.is_Symbol
                and n == 1
                and base not in self._whole.times(Product(sp.S.One, {base: 1}), -1).formula.free_symbols
            ),
            None,
        )
        """A parameter to which that ratio is proportional, if there is one."""

    @staticmethod
    def _is_not_infectivity(symbolic: SymbolicSystem, base: Formula) -> tuple[int, str]:
        """A parameter that stands in few rates, and in one with two compartments, is the best to replace."""
        states = [
            len(symbolic.structure.compartments_in(flow.rate))
            for flow, rate in symbolic.rates.items()
            if base in rate.free_symbols
        ]
        return (len(states) if states and min(states) > 1 else 99), str(base)

    @property
    def above_one(self) -> Formula:
        """R0 − 1, or R0² − 1, in the parameters."""
        return self._excess.formula

    @property
    def below_one(self) -> Formula | None:
        """A polynomial that is positive just when R0 < 1, given that R0's own denominator is."""
        if any(power.exp.is_Rational and power.exp.q > 1 for power in self._whole.formula.atoms(sp.Pow)):
            return None
        turn = 1 if self._tidy.value_of(self._whole.side(-1)) > 0 else -1
        return turn * (self._whole.side(-1) - self._whole.side(1))

    @property
    def named_above_one(self) -> Formula:
        return self._named - 1

    def replaced(self, formula: Formula) -> Formula:
        """With the symbol in place of the parameter that R0 is proportional to."""
        if self.scale is None:
            return formula
        return self._tidy(formula.xreplace({self.scale: self._named * self.scale / self._whole.formula}))

    def __call__(self, formula: Formula) -> Formula:
        tidy = self._tidy
        product = tidy.factored(sp.S(formula))
        # Above or below the threshold, the bracket takes the sign that leaves no minus in front.
        side = 1 if tidy.value_of(formula) * (tidy.value_of(self._named) - 1) > 0 else -1
        excess = Product(sp.S(side), {side * (self._named - 1): 1})
        count = product.powers.get(self.excess, 0)
        starts = [
            product.times(excess.times(self._excess, -1), count),
            self._one_bracket(self.replaced(formula), excess),
        ]
        named = Product(sp.S.One, {self.symbol: int(sp.degree(self._named, self.symbol))}).times(self._whole, -1)
        candidates = [start.times(named, power).formula for start in starts for power in (0, -1, 1)]
        best = min(
            candidates, key=lambda candidate: size(candidate) - (_WORTH_OF_R0 if candidate.has(self.symbol) else 0)
        )
        return best if math.isclose(tidy.value_of(best), tidy.value_of(formula), rel_tol=_AGREEMENT) else formula

    def _one_bracket(self, formula: Formula, excess: Product) -> Product:
        """Keeps R0² − 1 from being shown as (R0 − 1)(R0 + 1)."""
        product, parts = self._tidy.factored(sp.S(formula)), self._tidy.factored(self._named - 1)
        count = min(product.powers.get(base, 0) for base in parts.powers)
        return product.times(excess.times(parts, -1), count)
