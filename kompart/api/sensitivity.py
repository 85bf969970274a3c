"""`sensitivity`, local and global."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.r0.declared import r0_of_declared
from kompart.analysis.r0.result import ReproductionNumber
from kompart.analysis.roles import find_roles
from kompart.analysis.sensitivity import prcc
from kompart.analysis.sensitivity.local import SensitivityIndex, shown_indices
from kompart.analysis.setting import SMALL
from kompart.api import varying
from kompart.api.reproduction import as_code, frozen_number, periodic_analysis
from kompart.api.results import ALGEBRA_SECONDS, Plotted, finite, lines, with_model_names
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.diagnostics import error, misuse
from kompart.render.blocks import Block, Sentence
from kompart.render.formatters import parameters as formatters
from kompart.render.formatters import periodic as periodic_formatters
from kompart.render.formatters.reproduction import not_every_formula
from kompart.translation.catalogue import translated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RTOL = 1e-6
"""Ranks need few digits."""


@dataclass(frozen=True)
class Sensitivity(Plotted):
    indices: dict[str, SensitivityIndex]
    """Each has a `formula` and a `value`. The largest in size comes first."""
    _result: ReproductionNumber = field(repr=False, compare=False)
    _shown: dict[str, SensitivityIndex] = field(repr=False, compare=False)
    _shortage: str = field(default="", repr=False, compare=False)
    periodic: dict[str, float | None] | None = None
    """For a periodic model, the indices of its periodic R0. The `indices` are then those of R0 at t = 0."""

    def _blocks(self, steps: bool) -> list[Block]:
        if self.periodic is not None:
            return periodic_formatters.sensitivity(self._result.model, self.periodic)
        return formatters.sensitivity(self._result, self._shown, self._shortage)

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        values = {name: index.value for name, index in self.indices.items()}
        columns = {"index": values} if self.periodic is None else {"index": values, "periodic_index": self.periodic}
        names = list(dict.fromkeys([*values, *(self.periodic or ())]))
        numbers = (np.array(list(map(column.get, names)), dtype=float) for column in columns.values())
        return ["parameter", *columns], [np.array(names), *numbers]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        found = {name: {"formula": as_code(i.expression), "value": i.value} for name, i in self.indices.items()}
        adjusted = formatters.adjusted_starts(self._result.adjusted, self.indices)
        return {
            "indices": found,
            "periodic": self.periodic,
            "constants": self._result.constants,
            "notes": list(lines([*not_every_formula(self._shortage), *adjusted])),
        }

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.courses import title
        from kompart.render.plots.parameters import R0, tornado

        model = self._result.model
        if self.periodic is not None:
            bars = {name: index for name, index in self.periodic.items() if index}
            return tornado(model, {title(model, 45): bars}, translated(f"Sensitivity index of the periodic {R0}"))
        model.require_values(model.parameters if self._result.value is None else ())
        values = {name: index.value for name, index in self.indices.items() if index.value}
        return tornado(model, {title(model, 45): values}, translated(f"Sensitivity index of {R0}"))


@dataclass(frozen=True, eq=False)
class GlobalSensitivity(Plotted):
    model: Model
    prcc: dict[str, dict[str, float | None]]
    """For each of "R0", "peak" and "final_size", the coefficient of each parameter. So for "periodic_R0", if any."""
    samples: dict[str, Array] = field(repr=False)
    outputs: dict[str, Array] = field(repr=False)
    seed: int
    until: float
    _counted: tuple[str, ...] = field(repr=False)
    _notes: tuple[Sentence, ...] = field(default=(), repr=False)

    @property
    def _used(self) -> dict[str, int]:
        return {output: int(np.isfinite(values).sum()) for output, values in self.outputs.items()}

    @property
    def _noise(self) -> float:
        return prcc.noise_level(min(filter(None, self._used.values()), default=0), len(self.samples))

    def _blocks(self, steps: bool) -> list[Block]:
        setting = (
            f"{len(self.outputs['R0'])} Latin hypercube samples of the declared ranges (seed {self.seed}). "
            f"The peak is that of {' + '.join(self._counted)}, "
            f"and the final size is their new infections up to t = {self.until:g}"
        )
        if "periodic_R0" in self.prcc:
            setting += ". R0 holds the rates at their values at t = 0, and only the periodic R0 is a threshold"
        return [*formatters.global_sensitivity(self.prcc, self._used, self._noise, setting), *self._notes]

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        columns = [np.array(list(column.values()), dtype=float) for column in self.prcc.values()]
        return ["parameter", *self.prcc], [np.array(list(self.prcc["R0"])), *columns]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        found = {
            name: {"formula": None, "value": value, **{output: column[name] for output, column in self.prcc.items()}}
            for name, value in self.prcc["R0"].items()
        }
        notes = {"notes": list(lines(self._notes))} if self._notes else {}
        return {
            "indices": found,
            "prcc": self.prcc,
            "samples": self._used,
            "seed": self.seed,
            "until": self.until,
            **notes,
        }

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.parameters import R0, tornado

        columns = {R0: self.prcc["R0"], "Peak": self.prcc["peak"], "Final size": self.prcc["final_size"]}
        if "periodic_R0" in self.prcc:
            del columns[R0]
            columns = {f"Periodic {R0}": self.prcc["periodic_R0"], **columns}
        return tornado(self.model, {translated(name): bars for name, bars in columns.items()}, "PRCC", self._noise)


def sensitivity(
    model: Model, *, period: float | None = None, frozen: bool = False, budget: float = ALGEBRA_SECONDS
) -> Sensitivity:
    """The normalised index (p / R0) ∂R0/∂p of each parameter, and for a periodic model that of the periodic R0."""
    analysis = ModelAnalysis(model, Budget(budget), period=period)
    if (periodic := periodic_analysis(analysis, period, frozen)) and (period or periodic.number):
        periodic.required()
        result = replace(frozen_number(analysis), model=model)
        at_the_start = analysis.indices if result.value else {}
        return Sensitivity(at_the_start, result, {}, analysis.budget.shortage, analysis.periodic_indices)
    shown = shown_indices(analysis)
    return Sensitivity(analysis.indices, analysis.reproduction_number, shown, analysis.budget.shortage)


def global_sensitivity(
    model: Model,
    *,
    samples: int = 1000,
    seed: int = 0,
    until: float | None = None,
    period: float | None = None,
    frozen: bool = False,
    budget: float = ALGEBRA_SECONDS,
) -> GlobalSensitivity:
    """Partial rank correlations of R0, the peak and the final size with each parameter that has a range.

    It derives no formula, so `budget` has no effect.
    """
    from kompart.analysis.sensitivity.outcomes import horizon, hosts, outcomes

    # One number for all strata would wipe out a contact matrix, so stratified parameters are held.
    plain = [name for name in model.parameters if not model.structure.axes(name)]
    plain = [name for name in plain if name not in model.valuation.inert_parameters]
    ranges = {name: ends for name in plain if (ends := model.valuation.bounds(name)) and ends[0] < ends[1]}
    if not ranges:
        raise error(
            "E404",
            "no parameter has a range to sample",
            "declare ranges: 'parameter β = 0.9 in 0.5..2'",
            model.structure.span_of(*plain),
        )
    if samples < len(ranges) + 4 or seed < 0:
        raise misuse(f"it takes at least {len(ranges) + 4} samples, and a seed of 0 or more")
    varying.check_count(samples)
    drawn = prcc.latin_hypercube(ranges, samples, seed)
    model = varying.with_stand_ins(model, drawn)
    until = horizon(model) if until is None else until
    analysis = ModelAnalysis(model, written_out_to=SMALL, period=period)
    periodic = periodic_analysis(analysis, period, frozen)
    if periodic is None or periodic.number is None:
        analysis.require_r0()
    runs = outcomes(model, find_roles(model), drawn, until, rtol=_RTOL)
    outputs = {"R0": r0_of_declared(analysis, drawn), "peak": runs.peak, "final_size": runs.final_size}
    if periodic and periodic.number:
        outputs["periodic_R0"] = periodic(drawn)
    found = {output: prcc.prcc(drawn, values) for output, values in outputs.items()}
    order = sorted(ranges, key=lambda name: -abs(np.nan_to_num(found.get("periodic_R0", found["R0"])[name])))
    ordered = {output: {name: finite(column[name]) for name in order} for output, column in found.items()}
    notes = tuple(formatters.adjusted_starts(analysis.adjusted_starts, drawn))
    return GlobalSensitivity(model, ordered, drawn, outputs, seed, until, hosts(find_roles(model)), notes)
