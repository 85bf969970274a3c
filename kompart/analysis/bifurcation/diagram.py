"""The bifurcation diagram over one parameter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from kompart.analysis.bifurcation.branches import Branch, BranchFinder, Direction, SpecialPoint
from kompart.analysis.sensitivity.crossings import search
from kompart.analysis.sensitivity.outcomes import prevalence
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.model import Model

if TYPE_CHECKING:
    from kompart.analysis.memory.linearisation import Memory
    from kompart.analysis.memory.stays import Stay
    from kompart.analysis.model_analysis import ModelAnalysis

_SEEDS = (0.5, 0.97, 0.03, 0.75, 0.25, 0.88, 0.12, 0.62, 0.38)
"""Where in the range branches are looked for."""
_BESIDE = 1e-3
"""They are also looked for this far, relatively, on each side of R0 = 1."""
_JUST_INSIDE = 1e-9
"""As a share of the range. An order may run from 0, although it cannot be 0."""
_PAST_THRESHOLD, _PAST_OWN = 2.5, 1.2
"""A range that Kompart chooses reaches these multiples of the threshold and of the model's own value."""


@dataclass(frozen=True, eq=False)
class BifurcationDiagram:
    model: Model
    time: float
    is_steady: bool
    """False if the file states a disease-free state at which the equations do not rest."""
    parameter: str
    low: float
    high: float
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]
    directions: dict[float, Direction | None]
    """At each value with R0 = 1."""
    direction: Direction | None
    """At the one that is nearest to the model's own."""
    doubt: str
    prevalence: Expression
    r0_at: Callable[[Array], Array]
    memory: Memory | None = None
    adjusted: dict[Stay, list[str]] = field(default_factory=dict)
    """The stays whose initial values would have to move with the parameter, to agree with the history."""

    @property
    def frozen_time(self) -> float | None:
        """The time at which the model is held, if it depends on time."""
        return self.time if self.model.structure.depends_on_time else None


def main_range(analysis: ModelAnalysis) -> tuple[str, float, float] | None:
    """The parameter that is most like a transmission rate, among those at which R0 crosses 1, and a range for it."""
    model, structure = analysis.analysed, analysis.roles.structure
    model.require_values(structure.rate_names.union(model.compartments))
    others = [flow for flow in structure.flows if flow not in analysis.roles.transmission]
    elsewhere = {name for flow in others for name in structure.inlined_rates[flow].names}
    for name in sorted(analysis.levers, key=lambda name: (name in elsewhere, (analysis.elasticities[name] or 0) <= 0)):
        if values := [crossing.value for crossing in analysis.threshold_search(name).crossings]:
            low, high = model.valuation.bounds(name) or (0, math.inf)
            return name, low, min(high, max(_PAST_THRESHOLD * max(values), _PAST_OWN * analysis.own_value(name)))
    return None


def bifurcation_diagram(analysis: ModelAnalysis, parameter: str, low: float, high: float) -> BifurcationDiagram:
    if analysis.memory:
        analysis.analysed.require_values(analysis.memory.names)
        analysis.require_own_equilibria()
        if parameter in analysis.analysed.valuation.with_sources(analysis.memory.names):
            # This refuses a lag or an order that is not allowed.
            for share in (_JUST_INSIDE, 1 - _JUST_INSIDE):
                analysis.memory.model.with_values({parameter: low + share * (high - low)})
    own, function = analysis.own_value(parameter), analysis.r0_function
    thresholds = [crossing.value for crossing in search(function, parameter, low, high, own).crossings]
    finder = BranchFinder(analysis, parameter, low, high)
    directions = {value: finder.direction_at(value) for value in thresholds}
    finder.add_disease_free(thresholds)
    beside = [value + side * _BESIDE * min(high - low, abs(value)) for value in thresholds for side in (1, -1)]
    for value in (*(low + share * (high - low) for share in _SEEDS), *beside):
        if low < value < high:
            finder.add_endemic(value)
    return BifurcationDiagram(
        model=analysis.analysed,
        time=analysis.time,
        is_steady=analysis.next_generation.disease_free.steady,
        parameter=parameter,
        low=low,
        high=high,
        branches=tuple(finder.branches),
        points=tuple(sorted(finder.points, key=lambda point: point.value)),
        directions=directions,
        direction=directions[min(directions, key=lambda value: abs(value - own))] if directions else None,
        doubt=finder.doubt,
        prevalence=prevalence(analysis.roles),
        r0_at=lambda values: function({parameter: values}),
        memory=analysis.memory,
        adjusted=_adjusted(analysis, parameter, low, high),
    )


def _adjusted(analysis: ModelAnalysis, parameter: str, low: float, high: float) -> dict[Stay, list[str]]:
    if analysis.memory is None:
        return {}
    from kompart.analysis.memory.starts import adjusted

    trials = {parameter: [low + share * (high - low) for share in _SEEDS]}
    return adjusted(analysis, analysis.memory.stays.complete, trials)
