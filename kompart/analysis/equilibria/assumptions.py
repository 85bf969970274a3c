"""What proofs about a model may take for granted, and what they then prove."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import sympy as sp

from kompart.analysis.algebra import linear
from kompart.analysis.algebra.positivity import is_positive
from kompart.analysis.algebra.tidy import keeps_its_sign
from kompart.analysis.r0.formula import Derivation
from kompart.compiler.expressions.nodes import number
from kompart.compiler.expressions.to_sympy import Formula, to_sympy

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis


def signed_factors(derivation: Derivation, formulas: Iterable[Formula]) -> list[Formula]:
    """The factors that could be negative."""
    bases = (base for formula in formulas for base in derivation.symbolic.tidy.factored(formula).powers)
    return [base for base in dict.fromkeys(bases) if not keeps_its_sign(base)]


class Assumptions:
    """Parameters are positive and in their ranges, and the disease-free state and R0 exist.

    Each assumption is a formula that is positive. `used` gathers those that some proof needed.
    """

    def __init__(self, analysis: ModelAnalysis, derivation: Derivation) -> None:
        self._tidy, self._derivation, self.infected = derivation.symbolic.tidy, derivation, analysis.roles.infected
        model = analysis.analysed
        self.used: dict[Formula, None] = {}
        self._ranges: list[Formula] = []
        for name in model.parameters:
            high = (model.valuation.bounds(name) or (0, math.inf))[1]
            if math.isfinite(high) and not any(end.names for end in model.structure.quantities[name].bounds or ()):
                self._ranges.append(to_sympy(number(high)) * sp.S(model.structure.symbol(name).scale) - sp.Symbol(name))
        rates = [sp.S(part) for rate in derivation.symbolic.rates.values() for part in rate.atoms(sp.Add)]
        self._shares = [bound for bound in self._ranges if bound in rates]
        """The ranges of proportions, which the model itself subtracts from 1."""
        self._standing: list[Formula] = []
        entries = (*derivation.V.values(), *derivation.F.values(), *derivation.state.values(), *derivation.K.values())
        for factor in signed_factors(derivation, entries):
            if factor not in self._shares and not is_positive(factor, [*self._shares, *self._standing], self._tidy):
                self._standing.append(factor)
        self.negative = any(
            not value >= 0 for name, value in analysis.next_generation.values.items() if name in model.parameters
        )

    @cached_property
    def method_always_applies(self) -> bool:
        """Whether F is proved non-negative, and V a regular M-matrix."""
        new, moves = self._derivation.F, self._derivation.V
        corners = (block[:n] for block in linear.blocks_of(moves, self.infected) for n in range(1, len(block) + 1))
        minors = (linear.determinant(moves, corner, corner) for corner in corners)
        return all(map(self.prove, chain(new.values(), (-v for (i, j), v in moves.items() if i != j), minors)))

    def prove(self, formula: Formula, given: Sequence[Formula] = ()) -> bool:
        """Whether the formula is positive, with as few assumptions as will do."""
        if self.negative:
            return False
        symbols = formula.free_symbols.union(*(condition.free_symbols for condition in given))
        usual = [a for a in (*self._shares, *self._standing) if a.free_symbols & symbols]
        attempts = [[], usual] if usual else [usual]
        for assumed in attempts:
            if is_positive(formula, [*assumed, *given], self._tidy):
                self.used |= dict.fromkeys(assumed)
                return True
        return False

    def prove_in_ranges(self, formula: Formula) -> bool:
        """As `prove`, but with one more of the declared upper bounds if that is what it takes."""
        if self.prove(formula):
            return True
        for bound in self._ranges:
            if (
                bound not in self._shares
                and bound.free_symbols <= formula.free_symbols
                and self.prove(formula, [bound])
            ):
                self.used[bound] = None
                return True
        return False
