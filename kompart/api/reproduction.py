"""`r0`."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.r0.reproduction import Reproduction, reproduction
from kompart.analysis.setting import MODERATE, prepared_for_r0
from kompart.api.results import ALGEBRA_SECONDS, Result, lines
from kompart.compiler.expressions.printer import code
from kompart.compiler.model import Model
from kompart.render.blocks import Block
from kompart.render.formatters import reproduction as formatters

if TYPE_CHECKING:
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class R0(Result):
    formula: Formula | None
    """A SymPy expression, checked against the numeric method; None if none was found."""
    value: float | None
    """None if it depends on a parameter that has no value."""
    infected: tuple[str, ...]
    transmission: tuple[str, ...]
    disease_free: dict[str, float | None]
    constants: dict[str, float | None]
    """The values of symbols such as S₀."""
    distribution: dict[str, float]
    """In a stratified model, the share of new cases in each infected stratum."""
    growth_rate: float | None
    doubling_time: float | None
    """None unless the infection grows."""
    notes: tuple[str, ...]
    _result: Reproduction = field(repr=False, compare=False)

    def _matrix(self, name: str) -> Formula:
        import sympy as sp

        derivation, names = self._result.derivation, self.infected
        if derivation is None:
            return None if self.value is None else sp.ImmutableMatrix(getattr(self._result.own[0], name))
        return sp.ImmutableMatrix([[getattr(derivation, name).get((i, j), 0) for j in names] for i in names])

    @property
    def F(self) -> Formula:
        """The SymPy matrix of new infections, over `infected`. In numbers, if there are no formulas."""
        return self._matrix("F")

    @property
    def V(self) -> Formula:
        return self._matrix("V")

    @property
    def K(self) -> Formula:
        """F V⁻¹."""
        return self._matrix("K")

    def _blocks(self, steps: bool) -> list[Block]:
        return formatters.account(self._result, steps)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        derivation = self._result.derivation

        text = partial(as_code, self._result)
        result = {
            "formula": text(self.formula),
            "value": self.value,
            "infected": list(self.infected),
            "transmission": list(self.transmission),
            "disease_free": self.disease_free,
            "disease_free_formulas": {
                name: text(derivation and derivation.state.get(name)) for name in self.disease_free
            },
            "constants": self.constants,
            "distribution": self.distribution,
            "growth_rate": self.growth_rate,
            "doubling_time": self.doubling_time,
            "notes": list(self.notes),
        }
        for name in "FVK" if steps and self._result.model.structure.size <= MODERATE else ():
            matrix = self._matrix(name)
            result[name] = matrix and [[text(entry) or float(entry) for entry in row] for row in matrix.tolist()]
        return result


def as_code(result: Reproduction | None, formula: Formula | None) -> str | None:
    """A formula as JSON has it."""
    derivation = result.derivation if result else None
    return None if formula is None or derivation is None else code(derivation.bench.write(formula))


def r0(model: Model, *, at: float = 0, budget: float = ALGEBRA_SECONDS) -> R0:
    """The basic reproduction number by the next-generation matrix, with the values in force `at` a time.

    The algebra gets `budget` seconds.
    """
    result = reproduction(prepared_for_r0(model, time=at), Budget(budget), at)
    return R0(
        formula=result.formula,
        value=result.value,
        infected=result.roles.infected,
        transmission=tuple(dict.fromkeys(flow.label for flow in result.roles.transmission)),
        disease_free=result.disease_free,
        constants=result.constants,
        distribution=result.distribution,
        growth_rate=result.growth_rate,
        doubling_time=result.doubling_time,
        notes=lines(formatters.notes(result)),
        _result=result,
    )
