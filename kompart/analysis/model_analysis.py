"""Every analysis of a model and of its scenarios, each made once and only when it is asked for."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.bifurcation.diagram import BifurcationDiagram
from kompart.analysis.claims.explanations import Explanation, explanations
from kompart.analysis.claims.verification import Finding, examine
from kompart.analysis.equilibria.equilibrium_set import EquilibriumSet, survey
from kompart.analysis.r0.reproduction import Reproduction, reproduction
from kompart.analysis.sensitivity.local import SensitivityIndex, indices
from kompart.analysis.sensitivity.threshold import Threshold, threshold
from kompart.analysis.setting import SMALL, prepared, prepared_for_r0
from kompart.compiler.indices import Stratum
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError


@dataclass
class Case:
    """The model at one set of values. Each result may raise ModelError."""

    model: Model
    budget: Budget
    steady_budget: Budget
    """With none, the case derives R0 alone, and all else is in numbers."""

    @property
    def is_small(self) -> bool:
        return not self.model.structure.indices or self.model.structure.size <= SMALL

    @cached_property
    def r0(self) -> Reproduction:
        return reproduction(prepared_for_r0(self.model), self.budget)

    @cached_property
    def survey(self) -> EquilibriumSet:
        known = None
        with suppress(ModelError):
            known = self.r0 if self.is_small else None
        return survey(known.model if known else prepared(self.model), self.steady_budget, known=known)

    @cached_property
    def indices(self) -> dict[str, SensitivityIndex]:
        """A stratified parameter counts as a whole."""
        budget = self.budget if self.steady_budget.seconds else Budget(0)
        return {name: index for name, index in indices(self.r0, budget).items() if not Stratum.named(name)}

    @cached_property
    def levers(self) -> list[str]:
        """The plain parameters that move R0, the strongest first. One that is 0 has no index, but may be raised."""
        values, moving = self.model.values, self.model.structure.rate_names
        return [
            name
            for name, index in self.indices.items()
            if not self.model.structure.axes(name)
            and (index.value or (index.value is None and index.formula) or (values[name] == 0 and name in moving))
        ]

    def threshold(self, name: str, with_formula: bool = False) -> Threshold:
        return threshold(self.r0, name, self.budget if with_formula else Budget(0))

    def bifurcation(self) -> BifurcationDiagram | None:
        """Over the parameter that is most like a transmission rate, among those at which R0 crosses 1."""
        result = self.r0
        structure = result.model.structure
        result.model.require_values(structure.rate_names.union(result.model.compartments))
        others = [flow for flow in structure.flows if flow not in result.roles.transmission]
        elsewhere = {name for flow in others for name in structure.inlined(flow.rate).names}
        for name in sorted(self.levers, key=lambda name: (name in elsewhere, (self.indices[name].value or 0) <= 0)):
            if values := [crossing.value for crossing in self.threshold(name).crossings]:
                low, high = result.model.valuation.bounds(name) or (0, math.inf)
                return BifurcationDiagram(
                    result, name, low, min(high, max(2.5 * max(values), 1.2 * result.own_value(name)))
                )
        return None


class Study:
    def __init__(self, model: Model, as_written: Model, seconds: float) -> None:
        """`model` has the values in force. Formulas are derived for it alone, and the scenarios add numbers."""
        self._as_written, self._seconds = as_written, seconds
        self.main = Case(model, Budget(seconds), Budget(seconds))
        base = as_written if model.scenario else model
        variants = [base] * bool(model.scenario)
        for name in model.scenarios:
            with suppress(ModelError):
                variants += [base.with_scenario(name)] * (name != model.scenario)
        self.cases = [self.main, *(Case(variant, self.main.budget, Budget(0)) for variant in variants)]

    @cached_property
    def findings(self) -> list[Finding]:
        """Claims speak of the file's own values, whichever are in force."""
        budget = Budget(self._seconds)
        return [examine(self._as_written, claim, budget) for claim in self._as_written.structure.claims]

    @property
    def explanations(self) -> list[Explanation]:
        return explanations(self._as_written, self.findings)
