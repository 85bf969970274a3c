"""`bifurcation`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.bifurcation.branches import Branch, SpecialPoint
from kompart.analysis.bifurcation.diagram import BifurcationDiagram
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.sensitivity.outcomes import prevalence
from kompart.analysis.setting import MODERATE
from kompart.api import varying
from kompart.api.results import ALGEBRA_SECONDS, Plotted, finite, lines, with_model_names
from kompart.compiler import spans
from kompart.compiler.expressions.nodes import Expression, free_variables, summed
from kompart.compiler.model import Model
from kompart.compiler.strata import at_places
from kompart.diagnostics import Source, error, listing, misuse
from kompart.render.blocks import Block
from kompart.render.formatters import parameters as formatters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Bifurcation(Plotted):
    parameter: str
    direction: str | None
    """At R0 = 1: "forward" or "backward". None if R0 is nowhere 1, or no endemic branch begins there."""
    points: tuple[SpecialPoint, ...]
    """Each has a `kind`, the parameter's `value`, `r0`, the `state`, and if Hopf, `period` and `frequency`."""
    branches: tuple[Branch, ...] = field(repr=False)
    """Each has a `kind`, `stable`, the parameter's `values`, and the `states`."""
    _diagram: BifurcationDiagram = field(repr=False)
    _shown: Expression = field(repr=False)
    _against_r0: bool = field(repr=False)
    _analysis: ModelAnalysis = field(repr=False)

    def _blocks(self, steps: bool) -> list[Block]:
        return formatters.bifurcation(self._diagram, self._analysis.reproduction_number)

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        names = list(self.branches[0].states) if self.branches else []
        parts = [
            [*(np.full(len(b.values), cell) for cell in (i + 1, b.kind, int(b.stable))), b.values, *b.states.values()]
            for i, b in enumerate(self.branches)
        ]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)] or [np.empty(0)] * 4
        return ["branch", "kind", "stable", self.parameter, *names], columns

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        points = [
            {
                "kind": p.kind,
                "value": p.value,
                "R0": p.r0,
                "state": p.state,
                "period": p.period,
                "frequency": p.frequency,
            }
            for p in self.points
        ]
        branches = [
            {
                "kind": branch.kind,
                "stable": branch.stable,
                "values": branch.values.tolist(),
                "states": {name: list(map(finite, values)) for name, values in branch.states.items()},
            }
            for branch in self.branches
        ]
        found = {"parameter": self.parameter, "direction": self.direction, "points": points, "branches": branches}
        notes = list(lines(formatters.with_memory(self._diagram)))
        return {**found, "notes": notes} if notes else found

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.parameters import bifurcation

        return bifurcation(self._diagram, self._shown, self._against_r0)


def bifurcation(
    model: Model,
    vary: Mapping[str, varying.Values] | str,
    *,
    show: str | None = None,
    against_r0: bool = False,
    budget: float = ALGEBRA_SECONDS,
) -> Bifurcation:
    """The equilibria as one parameter runs between two ends, as in {"β": (0, 2)}, or over its range, as in "β".

    The plot has the expression `show`, by default the infected hosts, over the parameter or `against_r0`.
    Only the notes of its text need algebra, which gets `budget` seconds.
    """
    model = model.able_to_set([vary] if isinstance(vary, str) else vary)
    axes = varying.axes(model, {vary: None} if isinstance(vary, str) else vary)
    if len(axes) != 1 or np.ptp(next(iter(axes.values()))) == 0:
        raise misuse("a bifurcation diagram takes one parameter and two different ends", "for example: --vary β=0..2")
    [(name, values)] = axes.items()
    written = None if show is None else model.expression(Source("--show", show))
    analysis = ModelAnalysis(
        varying.with_stand_ins(model, axes), Budget(budget), varied=[name], written_out_to=MODERATE
    )
    model = analysis.analysed
    if model.structure.indices:
        raise error(
            "E003",
            f"branches are followed for at most {MODERATE} compartments",
            "use 'threshold' or 'sweep'",
            spans.of_strata(model.structure),
        )
    model.require_values(model.structure.rate_names.union(model.compartments))
    analysis.require_r0()
    shown = prevalence(analysis.roles) if written is None else at_places(summed(written, free_variables(written)), {})
    if counters := model.structure.compartments_in(shown) & analysis.roles.counters:
        raise error(
            "E404",
            f"{listing(counters)} only accumulates, and has no equilibrium",
            "show another compartment",
            model.structure.span_of(*model.structure.in_order(counters)),
        )
    diagram = analysis.bifurcation(name, float(values.min()), float(values.max()))
    return Bifurcation(name, diagram.direction, diagram.points, diagram.branches, diagram, shown, against_r0, analysis)
