"""The basic reproduction number as a result: its value always, and its formula where one can be found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from kompart.analysis.closed_form import ClosedForm
from kompart.analysis.parts.named import Parts
from kompart.analysis.r0.constant_totals import Outgrown, outgrown_totals
from kompart.analysis.r0.disease_free import without_infection
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.other_states import OtherState, other_states
from kompart.analysis.sampler import SPREADS
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.indices import Stratum, element_names, whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow
from kompart.diagnostics import NoFormulaError
from kompart.runtime.graphs import matrix_blocks

if TYPE_CHECKING:
    from kompart.analysis.memory.linearisation import Memory
    from kompart.analysis.memory.stays import Stay
    from kompart.analysis.model_analysis import ModelAnalysis
    from kompart.analysis.r0.formula import Derivation

Entries: TypeAlias = Sequence[Sequence[Expression | float | None]]

MOST_SHOWN = 16
"""Infected compartments, up to which the result holds its matrices."""
_AT_THRESHOLD = 1e-9
"""An R0 this near to 1 could lie on either side of it by the rounding of the eigenvalues."""
_NO_CASES = 1e-12
"""A stratum with this share of the most new cases has none but for rounding."""
_ZERO_ENTRY, _ZERO_SINGULAR_VALUE = 1e-14, 1e-10


@dataclass(frozen=True)
class Part:
    """Compartments that sustain infection by themselves, and their own reproduction number."""

    compartments: tuple[str, ...]
    formula: Expression
    value: float | None


@dataclass(frozen=True)
class Conditions:
    """What the formulas take for granted."""

    ties: Mapping[str, Expression] = field(default_factory=dict)
    """The parameters that may not vary freely, and what each is tied to."""
    chose_branches: bool = False
    """Whether a rate has a condition, of which they follow one branch."""
    unsolved: tuple[str, ...] = ()
    """The constants that follow from the parameters by no known formula."""


@dataclass(frozen=True)
class ReproductionNumber:
    """A number is None where it depends on a value that is `lacking`."""

    model: Model
    """As it was analysed, perhaps with its strata written out."""
    time: float
    lacking: tuple[str, ...]
    value: float | None
    growth_rate: float | None
    infected: tuple[str, ...]
    transmission: tuple[Flow, ...]
    disease_free: dict[str, float | None]
    is_steady: bool
    distribution: dict[str, float]
    """In a stratified model, the share of each generation's new cases that falls in each infected stratum."""
    emptied: tuple[str, ...]
    """Susceptible compartments that start with members and have none in the disease-free state."""
    shared_origins: tuple[str, ...]
    """Susceptible compartments whose disease-free sizes rest on how the first cases were shared among them."""
    matrices: tuple[Entries, Entries, Entries] | None
    """F, V and F V⁻¹, unless they are too large to show."""
    disagreement: str
    """Why the value is no sure guide to whether a few cases spread; empty if the equations bear it out."""
    inferred_groups: tuple[tuple[str, ...], ...]
    other_states: tuple[OtherState, ...]
    is_stable: bool
    """Whether its own disease-free state is, without infection."""
    obstacle: str
    named: Parts
    """The named parts of the formulas."""
    formula: ClosedForm | None = None
    parts: tuple[Part, ...] = ()
    disease_free_formulas: dict[str, ClosedForm] = field(default_factory=dict)
    constants: dict[str, float | None] = field(default_factory=dict)
    """The values of the symbols, such as S₀, that the formulas hold beside the parameters."""
    conditions: Conditions = field(default_factory=Conditions)
    memory: Memory | None = None
    """The delays or the order, which the `model` lacks."""
    adjusted: dict[Stay, list[str]] = field(default_factory=dict)
    """The stays that it stands on, each with the names whose change would put its start at odds with the history."""
    is_recurring: bool = False
    """Whether a rate or an event repeats for ever. This number is then that of one moment, and no threshold."""
    outgrown: tuple[Outgrown, ...] = ()

    @property
    def has_late_loss(self) -> bool:
        return self.memory is not None and self.memory.has_late_loss(self.infected)

    @property
    def is_sure_threshold(self) -> bool:
        """Whether a few cases may be said to die out at other values that put R0 below 1."""
        return not (self.disagreement or self.has_late_loss)

    @property
    def verdict(self) -> Literal["spreads", "dies out", "threshold"] | None:
        """What becomes of a few cases. None if there is no number, or if the equations do not bear it out."""
        if self.value is None or self.disagreement or self.is_recurring:
            return None
        if abs(self.value - 1) < _AT_THRESHOLD:
            return "threshold"
        return "spreads" if self.value > 1 else "dies out"


def try_to_derive(analysis: ModelAnalysis) -> tuple[Derivation | None, str]:
    """The derivation, and why it gives no formula if it does not."""
    centre, structure = analysis.next_generation, analysis.analysed.structure
    if structure.indices:
        return None, f"the model has {structure.size:,} compartments"
    if any(map(Stratum.named, analysis.roles.infected)) and (degree := _degree(analysis)) > 2:
        return None, f"it is a root of a polynomial of degree {degree}"
    try:
        analysis.budget.require_time()
        from kompart.analysis.r0.formula import derive

        derivation = analysis.budget.run(lambda: derive(analysis.sampler, centre))
    except NoFormulaError as failure:
        return None, str(failure)
    return derivation, derivation.obstacle


def _degree(analysis: ModelAnalysis) -> int:
    """The highest rank of a block of F V⁻¹ that is no cycle. Strata make finding that out by algebra slow."""
    centre = analysis.next_generation
    with suppress(NoFormulaError):
        centre = next(analysis.sampler.near(centre, SPREADS[0], {}))
    matrix = np.where(_ZERO_ENTRY * centre.K.max() < centre.K, centre.K, 0)
    blocks = (matrix[np.ix_(rows, rows)] for rows in matrix_blocks(matrix))
    return max((int(np.linalg.matrix_rank(b, rtol=_ZERO_SINGULAR_VALUE)) for b in blocks if b.trace()), default=0)


def reproduction_number(analysis: ModelAnalysis) -> ReproductionNumber:
    roles, at, derivation = analysis.roles, analysis.next_generation, analysis.derivation
    is_shown = not roles.structure.indices and len(roles.infected) <= MOST_SHOWN
    others, is_stable = ((), True) if len(analysis.at_own_values) > 1 else other_states(roles, at)
    disease_free = disease_free_values(analysis)
    return ReproductionNumber(
        model=analysis.analysed,
        time=analysis.time,
        lacking=analysis.sampler.lacking,
        value=analysis.r0,
        growth_rate=analysis.growth_rate,
        infected=roles.infected,
        transmission=roles.transmission,
        disease_free=disease_free,
        is_steady=at.disease_free.steady,
        outgrown=outgrown_totals(analysis.analysed, roles, disease_free),
        distribution=_distribution(analysis),
        emptied=tuple(name for name in roles.susceptible if np.any(at.values[name]) and name not in at.occupied),
        shared_origins=_shared_origins(analysis),
        matrices=(entries(analysis, "F"), entries(analysis, "V"), entries(analysis, "K")) if is_shown else None,
        disagreement=analysis.disagreement,
        other_states=others,
        is_stable=is_stable,
        inferred_groups=roles.inferred_groups,
        obstacle=analysis.obstacle,
        is_recurring=analysis.is_recurring,
        named=analysis.parts,
        memory=analysis.memory,
        adjusted=analysis.adjusted_starts,
        **(_formulas(analysis, derivation) if derivation else {}),
    )


def without_number(analysis: ModelAnalysis, why: str) -> ReproductionNumber:
    """For a periodic model to which the method does not apply at one moment, as when births then exceed deaths."""
    model, roles = analysis.analysed, analysis.roles
    return ReproductionNumber(
        model=model,
        time=analysis.time,
        lacking=(),
        value=None,
        growth_rate=None,
        infected=roles.infected,
        transmission=roles.transmission,
        disease_free={},
        is_steady=True,
        distribution={},
        emptied=(),
        shared_origins=(),
        matrices=None,
        disagreement="",
        inferred_groups=roles.inferred_groups,
        other_states=(),
        is_stable=True,
        obstacle=why,
        named=Parts(model.structure),
        is_recurring=True,
    )


def _formulas(analysis: ModelAnalysis, derivation: Derivation) -> dict[str, Any]:
    symbolic = derivation.symbolic
    parts = (
        Part(block, symbolic.write(radius), analysis.known(partial(NextGeneration.radius, names=block)))
        for block, radius in derivation.blocks
    )
    unsolved = tuple(constant.name for constant in derivation.constants if constant.solved)
    return {
        "formula": None if derivation.formula is None else symbolic.closed_form(derivation.formula),
        "parts": tuple(parts),
        "disease_free_formulas": {name: symbolic.closed_form(formula) for name, formula in derivation.state.items()},
        "constants": {constant.name: analysis.known(constant.value) for constant in derivation.constants},
        "conditions": Conditions(symbolic.held, symbolic.chose_branches, unsolved),
    }


def entries(analysis: ModelAnalysis, matrix: str) -> Entries:
    """Of F, V or K: in formulas if there are any, and else in numbers."""
    names, derivation = analysis.roles.infected, analysis.derivation
    if derivation:
        formulas = getattr(derivation, matrix)
        return [[derivation.symbolic.write(formulas.get((row, column), 0)) for column in names] for row in names]

    def entry(row: int, column: int) -> float | None:
        return analysis.known(lambda at: float(getattr(at, matrix)[row, column]))

    size = analysis.next_generation.split.packing.size
    return [[entry(row, column) for column in range(size)] for row in range(size)]


def disease_free_values(analysis: ModelAnalysis) -> dict[str, float | None]:
    structure = analysis.analysed.structure

    def level(name: str, position: int) -> float | None:
        return analysis.known(lambda at: float(np.ravel(at.disease_free.state[name])[position]))

    return {
        element: level(name, position)
        for name in structure.compartments
        for position, element in enumerate(element_names(name, structure.axes(name)))
    }


def _distribution(analysis: ModelAnalysis) -> dict[str, float]:
    structure = analysis.analysed.structure
    names = [element for name in analysis.roles.infected for element in element_names(name, structure.axes(name))]
    if not analysis.r0 or len(analysis.at_own_values) > 1 or not any(map(Stratum.named, names)):
        return {}
    cases = analysis.next_generation.split.new_cases(analysis.r0)
    if not np.isfinite(cases.sum()):
        return {}
    shares = dict(zip(names, (cases / cases.sum()).tolist(), strict=True))
    least = _NO_CASES * max(shares.values())
    entered = {whole_name(name) for name, share in shares.items() if share > least}
    return {name: share for name, share in shares.items() if whole_name(name) in entered}


def _shared_origins(analysis: ModelAnalysis) -> tuple[str, ...]:
    roles, at = analysis.roles, analysis.next_generation
    if roles.structure.indices:
        return ()
    start = without_infection(roles, at.values)
    seeded = (name for name in roles.origins.after_infection if at.values[name])
    shared = {origin for origins in map(roles.origins.of, seeded) if len(origins) > 1 for origin in origins}
    kept = [name for name in shared if start[name] == at.disease_free.state[name] > 0]
    return roles.structure.in_order(kept) if len(kept) > 1 else ()
