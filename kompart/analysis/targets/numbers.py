"""The target number of Shuai, Heesterbeek and van den Driessche. A type number is that of whole rows.

With the targeted part C of the next-generation matrix K, it is the spectral radius of C (I − K + C)⁻¹. It exists only
if that of K − C is below 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from kompart.analysis import spectra
from kompart.analysis.batch import Batch, Faults
from kompart.analysis.closed_form import ClosedForm
from kompart.analysis.perron import perron_root
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.split import Split
from kompart.analysis.roles import Roles
from kompart.analysis.targets.choice import Target, strata_of
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import whole_name
from kompart.compiler.memory import refuse_memory
from kompart.compiler.structure import Flow
from kompart.diagnostics import NoFormulaError, error

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

MOST_PLACES = 2_000
"""Infected strata. The matrices are dense, and with more their radii take minutes."""
_ROUNDING = 1e-12
"""A difference this far below its terms is 0. So a rest this near to 1 sustains the infection."""


@dataclass(frozen=True)
class TargetNumber:
    target: Target
    value: float | None = None
    """None if it does not exist, or depends on a value that the model lacks."""
    rest: float | None = None
    """The reproduction number without the targeted part."""
    formula: ClosedForm | None = None
    obstacle: str = ""
    """Why there is no formula."""
    is_periodic: bool = False
    """Whether it was not worked out, since the model is periodic."""
    consumed: tuple[str, ...] = ()
    """Infected compartments that the targeted flows use up."""

    @property
    def reduction(self) -> float | None:
        """The share of the targeted transmission that must be prevented to bring R0 down to 1."""
        if self.value is None:
            return None
        return 1 - 1 / self.value if self.value > 1 else 0.0

    @property
    def is_out_of_reach(self) -> bool:
        return self.rest is not None and self.rest >= 1 - _ROUNDING


def require_few_places(roles: Roles) -> None:
    if (count := len(strata_of(roles.structure, roles.infected))) > MOST_PLACES:
        message = f"a type or target number takes up to {MOST_PLACES:,} infected strata, and the model has {count:,}"
        raise error("E003", message, "use fewer strata", spans.of_strata(roles.structure))


def _refuse_what_a_delay_hides(analysis: ModelAnalysis, target: Target) -> None:
    """R0 counts the cases that survive a fixed stay where they come out, so the flows into it are not the file's."""
    if not (analysis.memory and analysis.model.structure.lags):
        return
    if target.flows:
        refuse_memory(analysis.model, "the target number of a flow")
    named = {*target.types, *target.reservoirs, *(name for entry in target.entries for name in entry)}
    for stay in analysis.memory.stays.found:
        if stay.compartment in (*named, *map(whole_name, named)) and not stay.lags:
            message = f"with a delay, the cases that pass through {stay.compartment} count where they come out"
            raise error(
                "E404",
                message,
                "name the compartment that follows the fixed stay",
                analysis.model.structure.span_of(stay.compartment),
            )


def target_number(analysis: ModelAnalysis, target: Target) -> TargetNumber:
    if analysis.is_recurring or analysis.if_periodic:
        return TargetNumber(target, is_periodic=True)
    _refuse_what_a_delay_hides(analysis, target)

    @cache
    def radii(at: NextGeneration) -> tuple[float, float]:
        return _radii(analysis.roles, target, at)

    used_up = (name for flow in target.flows for name in flow.sources if name in analysis.roles.infected)
    found = TargetNumber(
        target,
        value=analysis.known(lambda at: radii(at)[0]),
        rest=analysis.known(lambda at: radii(at)[1]),
        consumed=tuple(dict.fromkeys(used_up)),
    )
    if found.is_out_of_reach:
        return found
    if (derivation := analysis.derivation) is None:
        return replace(found, obstacle=analysis.obstacle)
    from kompart.analysis.targets.formula import target_formula

    try:
        formula = analysis.budget.run(lambda: target_formula(analysis, derivation, target, lambda at: radii(at)[0]))
    except NoFormulaError as failure:
        return replace(found, obstacle=str(failure))
    return replace(found, formula=formula)


def _radii(roles: Roles, target: Target, at: NextGeneration) -> tuple[float, float]:
    """The target number, which is NaN if it does not exist, and the reproduction number of the rest."""
    targeted, new, moves = _matrices(roles, target, at)
    others = np.where(new - targeted > _ROUNDING * new, new - targeted, 0.0)
    rest = _radius(roles, others, moves)
    return _radius(roles, targeted, moves - others) if rest < 1 - _ROUNDING else math.nan, rest


def _matrices(roles: Roles, target: Target, at: NextGeneration) -> tuple[Array, Array, Array]:
    """The targeted part of F, F and V. For entries, the same with K and the identity."""

    def with_new(flows: Iterable[Flow]) -> NextGeneration:
        batch = Batch(roles.structure, {**at.values, **at.disease_free.state})
        return replace(at, split=Split(batch, roles.infected, frozenset(flows), Faults(1)))

    names = strata_of(roles.structure, roles.infected)
    if target.entries:
        place = {name: position for position, name in enumerate(names)}
        generations, is_chosen = np.maximum(at.K, 0), np.zeros(at.K.shape, dtype=bool)
        is_direct, direct = np.zeros_like(is_chosen), set(target.direct)
        for row, column in target.entries:
            (is_direct if (row, column) in direct else is_chosen)[place[row], place[column]] = True
        own = np.maximum(np.linalg.solve(at.V.T, (at.F * is_direct).T).T, 0) if direct else 0.0
        return np.where(is_chosen, generations, own), generations, np.eye(len(names))
    whole = with_new((*roles.transmission, *target.also_new)) if target.also_new else at
    if target.flows:
        return with_new(target.flows).F, whole.F, whole.V
    is_type, is_reservoir = (np.isin(names, chosen)[:, None] for chosen in (target.types, target.reservoirs))
    return at.F * is_type + whole.F * is_reservoir, whole.F, whole.V


def _radius(roles: Roles, new: Array, moves: Array) -> float:
    """That of new · moves⁻¹."""
    labels = spectra.block_labels((np.abs(new) + np.abs(moves))[None])
    within = [spectra.within_blocks(matrix[None], labels) for matrix in (new, moves)]
    if not within[0].any():
        return 0.0
    if math.isnan(radius := float(perron_root(within[0], labels, within[1])[0])):
        raise error(
            "E404",
            "the leading eigenvalue for this target was not found",
            "try fewer strata",
            spans.of_strata(roles.structure),
        )
    return radius
