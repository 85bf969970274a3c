"""`threshold`."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.parts.named import Shown
from kompart.analysis.sensitivity.threshold import ThresholdSearch, ThresholdValue, scale_of, threshold_through_parts
from kompart.api.reproduction import as_code, periodic_analysis
from kompart.api.results import ALGEBRA_SECONDS, Result, lines
from kompart.compiler.model import Model
from kompart.render.blocks import Block
from kompart.render.formatters import parameters as formatters
from kompart.render.formatters import periodic as periodic_formatters
from kompart.render.formatters.reproduction import at_one_moment

if TYPE_CHECKING:
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class Threshold(Result):
    parameter: str
    formula: Formula | None
    value: float | None
    """None if R0 is nowhere 1 in the range. Of several, the nearest to the model's own value."""
    dies_out: str | None
    """The side of the value, "above" or "below", on which R0 < 1. None if a delay may let a few cases grow there."""
    values: tuple[float, ...]
    periodic: bool
    """Whether R0 is the periodic one."""
    _model: Model = field(repr=False, compare=False)
    _search: ThresholdSearch = field(repr=False, compare=False)
    _found: ThresholdValue | None = field(default=None, repr=False, compare=False)
    _through_parts: Shown | None = field(default=None, repr=False, compare=False)

    @property
    def scale(self) -> float:
        """The formula, in the model's unit of time, is the value in its declared unit times this."""
        return scale_of(self._model, self.parameter)

    def _blocks(self, steps: bool) -> list[Block]:
        if self._found is None:
            return periodic_formatters.threshold(self._model, self._search)
        return formatters.threshold(self._found, self._through_parts)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        search, found = self._search, self._found
        notes = formatters.threshold_notes(found) if found else periodic_formatters.threshold_notes(search)
        if found and found.r0.is_recurring:
            notes.append(at_one_moment())
        notes += formatters.threshold_caveats(found.r0, [self.parameter]) if found else []
        notes += formatters.in_model_unit(found) if found else []
        withheld = {} if self.dies_out else {"dies_out": None}
        return {
            "parameter": self.parameter,
            "formula": as_code(found.formula) if found else None,
            "value": self.value,
            "scale": self.scale,
            "dies_out": self.dies_out,
            "periodic": self.periodic,
            "crossings": [asdict(crossing) | withheld for crossing in search.crossings],
            "range": list(search.searched),
            "cut_short": search.is_cut_short,
            "constants": found.r0.constants if found else {},
            "notes": list(lines(notes)),
        }


def threshold(
    model: Model, parameter: str, *, period: float | None = None, frozen: bool = False, budget: float = ALGEBRA_SECONDS
) -> Threshold:
    """The value of a parameter, within its range, at which R0 = 1.

    For a periodic model that is the periodic R0, unless its rates are to be `frozen` at t = 0.
    """
    model = model.able_to_set([parameter])
    name = model.settable(parameter)
    analysis = ModelAnalysis(model, Budget(budget), varied=[name])
    found, shown = None, None
    if periodic := periodic_analysis(ModelAnalysis(_with_stand_in(model, name), period=period), period, frozen):
        from kompart.analysis.periodic.parameters import threshold_search

        search = threshold_search(periodic, name)
    else:
        found = analysis.threshold(name)
        search, shown = found.search, threshold_through_parts(analysis, name, found)
    crossings, formula = search.crossings, found.formula.sympy if found and found.formula else None
    value, side = (crossings[0].value, crossings[0].dies_out) if crossings else (None, None)
    if found and model.structure.lags and not found.r0.is_sure_threshold:
        side = None
    values = tuple(sorted(crossing.value for crossing in crossings))
    return Threshold(name, formula, value, side, values, found is None, model, search, found, shown)


def _with_stand_in(model: Model, name: str) -> Model:
    """The parameter that is solved for needs no value of its own."""
    if not model.structure.depends_on_time or name in model.valuation.definitions or name not in model.parameters:
        return model
    low, high = model.valuation.bounds(name) or (0.0, 2.0)
    return model.with_values({name: (low + high) / 2})
