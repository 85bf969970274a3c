"""The threshold of a parameter: where R0 = 1, in numbers and as a formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from kompart.analysis.closed_form import ClosedForm
from kompart.analysis.parts.named import Shown
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.result import ReproductionNumber
from kompart.analysis.sensitivity.crossings import DECADES, Crossing, search
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import NoFormulaError

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis


@dataclass(frozen=True)
class ThresholdSearch:
    parameter: str
    searched: tuple[float, float]
    crossings: tuple[Crossing, ...]
    """The nearest to the model's own value first."""
    extremes: tuple[float, float] | None
    """The least and the greatest R0 that the search met; None if a value is missing."""
    is_cut_short: bool = False
    """Whether the search ran out of work before the whole grid was tried."""


@dataclass(frozen=True)
class ThresholdValue:
    search: ThresholdSearch
    r0: ReproductionNumber
    formula: ClosedForm | None
    outside: float | None
    """The formula's value, if it lies outside the range."""
    obstacle: str
    is_out_of_time: bool

    @property
    def value(self) -> float | None:
        """In the parameter's declared unit, inside its range or not."""
        return self.search.crossings[0].value if self.search.crossings else self.outside


def scale_of(model: Model, parameter: str) -> float:
    """What turns a value in the declared unit into one in the model's unit of time, which formulas have."""
    scales = model.structure.scales
    return float(scales.get(parameter) or scales.get(whole_name(parameter), 1))


def converted_unit(model: Model, parameter: str) -> str:
    """The declared unit, if that is not in the model's unit of time."""
    if scale_of(model, parameter) == 1:
        return ""
    quantities = model.structure.quantities
    return (quantities.get(parameter) or quantities[whole_name(parameter)]).unit


def nearest_first(analysis: ModelAnalysis, parameter: str) -> ThresholdSearch:
    """With stand-ins for the values that the model lacks."""
    own = analysis.own_value(parameter)
    low, high = analysis.analysed.valuation.bounds(parameter) or (0.0, (abs(own) or 1) * 10.0**DECADES)
    found = search(analysis.r0_function, parameter, low, high, own)
    crossings = sorted(found.crossings, key=lambda crossing: abs(crossing.value - own))
    return ThresholdSearch(parameter, (low, high), tuple(crossings), found.extremes, found.is_cut_short)


def _needs_other_values(analysis: ModelAnalysis, parameter: str) -> bool:
    def r0_at(at: NextGeneration) -> float:
        return analysis.r0_function.at(analysis.sampler.stand_ins(at) | {parameter: analysis.own_value(parameter)})

    return bool(set(analysis.r0_function.stand_ins) - {parameter}) and analysis.known(r0_at) is None


def threshold_search(analysis: ModelAnalysis, parameter: str) -> ThresholdSearch:
    found = nearest_first(analysis, parameter)
    return ThresholdSearch(parameter, found.searched, (), None) if _needs_other_values(analysis, parameter) else found


def _guiding(analysis: ModelAnalysis, parameter: str) -> tuple[Crossing, ...]:
    """The thresholds in numbers that guide the algebra, at stand-ins if values are missing."""
    found = analysis.threshold_search(parameter)
    return (nearest_first(analysis, parameter) if found.extremes is None else found).crossings


def threshold(analysis: ModelAnalysis, parameter: str) -> ThresholdValue:
    found, r0 = analysis.threshold_search(parameter), analysis.reproduction_number
    derivation, budget = analysis.general_derivation, analysis.budget
    if derivation is None:
        obstacle = analysis.obstacle or "the disease-free state has none"
        return ThresholdValue(found, r0, None, None, obstacle, obstacle == budget.excuse)
    from kompart.analysis.sensitivity.threshold_formula import threshold_formula

    guiding = _guiding(analysis, parameter)
    try:
        root = guiding[0].value if guiding else None
        formula, value = budget.run(lambda: threshold_formula(analysis, derivation, parameter, root))
    except NoFormulaError as failure:
        return ThresholdValue(found, r0, None, None, str(failure), str(failure) == budget.excuse)
    outside = value if found.extremes is not None and not found.crossings else None
    return ThresholdValue(found, r0, derivation.symbolic.closed_form(formula), outside, "", False)


def threshold_through_parts(
    analysis: ModelAnalysis, parameter: str, found: ThresholdValue | None = None
) -> Shown | None:
    """Solved in the named parts, if R0 is shown through them. No formula in the parameters alone is derived.

    A threshold outside the range gets one only if it has been `found` in the parameters.
    """
    derivation = analysis.general_derivation
    if derivation is None or not analysis.parts.shorten_r0:
        return None
    from kompart.analysis.sensitivity import threshold_formula

    if guiding := _guiding(analysis, parameter):
        root, known = guiding[0].value, None
    elif found and found.formula and found.outside is not None:
        root, known = found.outside, found.formula.sympy
    else:
        return None
    try:
        return analysis.budget.run(
            lambda: threshold_formula.threshold_through_parts(analysis, derivation, parameter, root, known)
        )
    except NoFormulaError:
        return None


def shown_threshold(analysis: ModelAnalysis, parameter: str) -> Shown | None:
    """For people, with as little algebra as will do."""
    if analysis.parts.shorten_r0 and _guiding(analysis, parameter):
        return threshold_through_parts(analysis, parameter)
    formula = threshold(analysis, parameter).formula
    return analysis.parts.rewrite(formula.sympy, routes=False) if formula else None
