"""`equilibria`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.equilibria.equilibrium_set import EquilibriumSet, SteadyState, survey
from kompart.analysis.setting import prepared
from kompart.api.reproduction import as_code
from kompart.api.results import ALGEBRA_SECONDS, Result, lines
from kompart.compiler.model import Model
from kompart.render.blocks import Block
from kompart.render.formatters import equilibria as formatters

if TYPE_CHECKING:
    from kompart.analysis.equilibria.conditions import SymbolicStability
    from kompart.analysis.equilibria.formulas import Family
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class Equilibrium:
    kind: str
    """Either "disease-free" or "endemic"."""
    values: dict[str, float | None]
    formulas: dict[str, Formula | None]
    eigenvalues: tuple[complex, ...]
    stability: str
    """One of "stable", "unstable" and "marginal"."""


@dataclass(frozen=True)
class Equilibria(Result):
    equilibria: tuple[Equilibrium, ...]
    complete: bool
    """Whether it is certain that there are no others."""
    notes: tuple[str, ...]
    _survey: EquilibriumSet = field(repr=False, compare=False)

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self.equilibria)

    def _blocks(self, steps: bool) -> list[Block]:
        return formatters.account(self._survey, steps)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        found = self._survey
        return {
            "equilibria": [self._state(steady, steps) for steady in found.states],
            "complete": self.complete,
            "endemic_formulas": [self._family(family) for family in found.families],
            "disease_free_conditions": self._conditions(found.disease_free_stability),
            "constants": found.r0.constants if found.r0 else {},
            "notes": list(self.notes),
        }

    def _state(self, steady: SteadyState, steps: bool) -> dict[str, Any]:
        found, local = self._survey, steady.stability
        state = {
            "kind": steady.kind,
            "values": steady.values,
            "formulas": {name: as_code(found.r0, formula) for name, formula in found.formulas_of(steady).items()},
            "eigenvalues": [[z.real, z.imag] for z in local.eigenvalues],
            "stability": local.verdict,
        }
        if not steps or found.space is None:
            return state
        blocks = [
            {"compartments": b.names, "polynomial": b.polynomial, "routh_hurwitz": b.table.rows} for b in local.blocks
        ]
        return state | {"compartments": found.space.independent, "jacobian": local.jacobian.tolist(), "blocks": blocks}

    def _family(self, family: Family) -> dict[str, Any]:
        text, reduction = partial(as_code, self._survey.r0), family.reduction
        conditions = [f"{text(formula)} > 0" for formula in family.existence]
        if family.needs_r0_above_one and family.number:
            conditions = [f"{family.number.symbol} > 1"]
        return {
            "formulas": family.state and {name: text(formula) for name, formula in family.state.items()},
            "through_r0": family.state and {name: text(formula) for name, formula in family.shown.items()},
            "exists_when": " and ".join(conditions) or None,
            "polynomial": {
                "variable": reduction.force.name,
                "definition": text(reduction.definition),
                "coefficients": list(map(text, reversed(reduction.coefficients))),
                "formulas": {name: text(formula) for name, formula in reduction.state.items()},
            },
            "conditions": self._conditions(family.stability),
        }

    def _conditions(self, proved: SymbolicStability | None) -> list[dict[str, Any]] | None:
        text = partial(as_code, self._survey.r0)
        return (
            None
            if proved is None
            else [
                {
                    "compartments": factor.names,
                    "coefficients": list(map(text, factor.coefficients)),
                    "conditions": [
                        {"positive": text(c.formula), "holds": c.status, "below_one": text(c.number)}
                        for c in factor.conditions
                    ],
                }
                for factor in proved.factors
            ]
        )


def equilibria(model: Model, *, budget: float = ALGEBRA_SECONDS) -> Equilibria:
    """Every non-negative equilibrium and its stability, the disease-free state first."""
    found = survey(prepared(model), Budget(budget))
    states = tuple(
        Equilibrium(s.kind, s.values, found.formulas_of(s), s.stability.eigenvalues, s.stability.verdict)
        for s in found.states
    )
    return Equilibria(states, not found.doubt and not found.lacking, lines(formatters.notes(found)), found)
