"""A model's equilibria as a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

from kompart.analysis.closed_form import ClosedForm
from kompart.analysis.equilibria.stability import Stability
from kompart.analysis.r0.result import ReproductionNumber
from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.compiler.model import Model

if TYPE_CHECKING:
    from kompart.analysis.memory.linearisation import Memory

Status = Literal["always", "exactly when", "whenever", "never", "undecided"]
_MEMBER = 1e-5
"""How closely a state must match a family's formulas."""
F = TypeVar("F")
"""A formula: SymPy's while it is worked on, and an expression in the result."""


@dataclass(frozen=True)
class SteadyState:
    kind: Literal["disease-free", "endemic"]
    values: dict[str, float | None]
    """None for a counter that never stops."""
    stability: Stability
    principal: bool
    """Whether it is the disease-free state of R0."""
    infected: frozenset[str]
    occupied: tuple[str, ...] = ()
    invasion: Mapping[tuple[str, ...], float] = field(default_factory=dict)
    """The invasion number of each group of infected compartments that is absent and could sustain itself."""


@dataclass(frozen=True)
class Condition(Generic[F]):
    """`formula`, in the coefficients a1, a2 and so on, must be positive.

    "Exactly when" and "whenever" speak of `number` being below 1.
    """

    formula: F
    status: Status
    number: F | None = None


@dataclass(frozen=True)
class Factor(Generic[F]):
    """zⁿ + a1 zⁿ⁻¹ + … + an. It has no coefficients if its block is too large to expand."""

    names: tuple[str, ...]
    coefficients: tuple[F, ...]
    conditions: tuple[Condition[F], ...]


@dataclass(frozen=True)
class SymbolicStability(Generic[F]):
    names: tuple[str, ...]
    jacobian: Mapping[tuple[str, str], F]
    """The entries that are not zero."""
    factors: tuple[Factor[F], ...]

    @property
    def statuses(self) -> set[Status]:
        found: set[Status] = {condition.status for factor in self.factors for condition in factor.conditions}
        return found if all(factor.conditions for factor in self.factors) else found | {"undecided"}

    def written(self, write: Callable[[F], Expression]) -> SymbolicStability[Expression]:
        def condition(given: Condition[F]) -> Condition[Expression]:
            return Condition(write(given.formula), given.status, None if given.number is None else write(given.number))

        factors = (
            Factor(f.names, tuple(map(write, f.coefficients)), tuple(map(condition, f.conditions)))
            for f in self.factors
        )
        return SymbolicStability(
            self.names, {place: write(entry) for place, entry in self.jacobian.items()}, tuple(factors)
        )


@dataclass(frozen=True)
class ForcePolynomial:
    """Endemic states through the roots of a polynomial in the force of infection, or else in an infected compartment.

    Coefficients run from the highest power down.
    """

    force: Symbol
    definition: Expression
    coefficients: tuple[Expression, ...]
    coefficients_through_r0: tuple[Expression, ...]
    coefficient_names: tuple[Expression, ...]
    state: Mapping[str, Expression]


@dataclass(frozen=True, eq=False)
class EndemicFamily:
    """The endemic states in which the same compartments are occupied."""

    infected: frozenset[str]
    occupied: tuple[str, ...]
    members: Sequence[Mapping[str, float]]
    """What its formulas give at the model's values."""
    is_the_only_kind: bool
    """Whether no endemic state can occupy other compartments."""
    polynomial: ForcePolynomial
    state: Mapping[str, ClosedForm] | None
    """In the parameters, if the polynomial is linear."""
    shown: Mapping[str, Expression]
    """The state through R0; or, if there is no closed form, through the force of infection."""
    existence: tuple[Expression, ...]
    """For a closed form: it is positive wherever these all are."""
    needs_above_one: Symbol | None
    """Proved: exactly one such state exists if this reproduction number is above 1, and none otherwise."""
    invasion: Mapping[tuple[str, ...], Expression]
    stability: SymbolicStability[Expression] | None = None


@dataclass(frozen=True, eq=False)
class EquilibriumSet:
    model: Model
    states: Sequence[SteadyState]
    doubt: str
    """Why others may exist; empty if these are all."""
    lacking: tuple[str, ...] = ()
    """Names without a value. If there are any, there are formulas alone."""
    independent: tuple[str, ...] | None = None
    """The compartments of the Jacobians. None for a model with many strata, whose Jacobians are not kept."""
    dependent: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each conserved total, the compartment that follows from it, and the others."""
    why_no_r0: str = ""
    beyond_proportions: Sequence[Sequence[str]] = ()
    """Groups that may be proportions, but sum to more than 1 at an endemic state."""
    r0: ReproductionNumber | None = None
    r0_symbol: str = ""
    """R0's name in the formulas."""
    part_symbols: tuple[Symbol, ...] = ()
    """The name of each of R0's parts."""
    families: Sequence[EndemicFamily] = ()
    disease_free_stability: SymbolicStability[Expression] | None = None
    assumed: Sequence[Expression] = ()
    """What the proofs take to be positive, beside the parameters."""
    obstacle: str = ""
    memory: Memory | None = None
    """The delays or the order, which the `model` lacks."""
    remedy_for_r0: str = ""

    @property
    def counters(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.compartments if name not in self.model.structure.rate_names)

    def family_of(self, steady: SteadyState) -> EndemicFamily | None:
        def is_member(state: Mapping[str, float]) -> bool:
            return all(math.isclose(value, steady.values[name] or 0, rel_tol=_MEMBER) for name, value in state.items())

        alike = (family for family in self.families if family.occupied == steady.occupied)
        return next((family for family in alike if any(map(is_member, family.members))), None)

    def formulas_of(self, steady: SteadyState) -> dict[str, ClosedForm | None]:
        known: Mapping[str, ClosedForm] = {}
        if steady.principal and self.r0:
            known = self.r0.disease_free_formulas
        elif family := self.family_of(steady):
            known = family.state or {}
        return {name: known.get(name) for name in steady.values}
