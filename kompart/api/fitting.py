"""`fit`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart import files
from kompart.api import varying
from kompart.api.data import Data, DataOptions, files_of, request_of, table_of
from kompart.api.defaults import UNSTATED_LOSS
from kompart.api.results import Plotted, with_model_names
from kompart.compiler.indices import names_in, whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import Source, listing, misuse
from kompart.exchange.scenario_text import with_scenario
from kompart.exchange.table_paths import with_paths_from
from kompart.inference import derived, doubts
from kompart.inference.data import Observations
from kompart.inference.estimates import Fitting
from kompart.inference.intervals import Estimate
from kompart.inference.likelihood import KINDS
from kompart.inference.line_fits import LineFitting
from kompart.inference.loss_fits import LossFitting
from kompart.inference.starts import with_start_values
from kompart.inference.streams import Streams
from kompart.inference.transform import ParameterTransform
from kompart.render.blocks import Block
from kompart.render.formatters import fits as formatters
from kompart.render.formatters import reading
from kompart.render.formatters.conventions import as_notes, conventions
from kompart.sheets.reading import Reading
from kompart.sheets.request import Moment, Where

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Estimate", "Fit", "fit"]

_MOST_STARTS = 1000


@dataclass(frozen=True, eq=False)
class Fit(Plotted):
    model: Model
    """With the estimates as its values."""
    parameters: dict[str, Estimate]
    loss: float
    """The sum of squares, or the negative log-likelihood."""
    aic: float
    r0: Estimate | None
    dispersion: Estimate | None
    notes: tuple[str, ...]
    _found: Fitting = field(repr=False)
    _data_files: tuple[Path, ...] = field(default=(), repr=False)
    _frees_priors: bool = field(default=False, repr=False)
    _folder: Path | None = field(default=None, repr=False)
    """The one into which the model is being saved."""

    _ENDINGS = (*Plotted._ENDINGS, "cmp")

    @property
    def data(self) -> Reading:
        """What was read from the table."""
        return self._found.data.reading

    @property
    def initial_rt(self) -> Estimate | None:
        """The effective reproduction number at time 0, if the run may start far from the disease-free state."""
        return self._found.initial_rt

    @property
    def derived(self) -> dict[str, Estimate | None]:
        """Of each formula in `derive`. None for one that is no number at the estimates."""
        return self._found.derived

    def to_cmp(self) -> str:
        """The model's text, with the estimates as the scenario `fitted`."""
        return with_scenario(self.model, "fitted", f"by {formatters.METHODS[self._found.kind]}")

    def _inputs(self, ending: str) -> list[Path]:
        return [*super()._inputs(ending), *self._data_files]

    def _bound_for(self, path: files.PathLike) -> Fit:
        return replace(self, _folder=Path(path).parent)

    def _written(self, ending: str, steps: bool) -> bytes:
        if ending == "cmp":
            text, home = self.to_cmp(), self.model.folder
            if home and self._folder:
                text = with_paths_from(text, home.path, self._folder)
            return files.stored(text, self.model.structure.source.stored_as)
        return super()._written(ending, steps)

    def _blocks(self, steps: bool) -> list[Block]:
        stated = conventions(self.model.structure, self._found.data.texts.values())
        return [*formatters.describe(self._found, self._frees_priors), *stated, *reading.describe(self.data)]

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        data = self._found.data
        pairs = zip(data.values, self._found.fitted, strict=True)
        return ["t", *(name + end for name in data.texts for end in ("", ":fit"))], [
            data.times,
            *(c for pair in pairs for c in pair),
        ]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        def whole(estimate: Estimate) -> dict[str, Any]:
            return asdict(estimate) | {"open_sides": list(estimate.open_sides), "determined": estimate.determined}

        data = self._found.data
        return {
            "parameters": {name: whole(estimate) for name, estimate in self.parameters.items()},
            "loss": self.loss,
            "R0": self.r0 and self.r0.value,
            "R0_interval": self.r0 and whole(self.r0),
            "initial_Rt": self.initial_rt and whole(self.initial_rt),
            "derived": {text: estimate and whole(estimate) for text, estimate in self.derived.items()},
            "dispersion": self.dispersion and whole(self.dispersion),
            "AIC": self.aic,
            "observations": data.count,
            "start": data.origin and data.origin.isoformat().removesuffix("T00:00:00"),
            "data": self.data.to_json(),
            "notes": list(self.notes),
        }

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.fits import fitted

        return fitted(self._found)


def _check(model: Model, has_columns: bool, loss: str, starts: int, seed: int) -> None:
    if loss not in KINDS:
        raise misuse(f"there is no loss '{loss}'", f"choose {listing(KINDS, 'or')}")
    if not has_columns and not model.structure.observations:
        remedy = 'give one, as in --observe "cases=incidence(infection)", or write an observe line in the model'
        raise misuse("a fit needs a column to observe", remedy)
    if not has_columns and loss is not UNSTATED_LOSS:
        remedy = "leave --loss out and change the distribution in the model, or name the columns with --observe"
        raise misuse("--loss goes with --observe, since the model's observe lines have their own distributions", remedy)
    if not 1 <= starts <= _MOST_STARTS or seed < 0:
        raise misuse(f"a fit needs from 1 to {_MOST_STARTS} starts, and a seed of 0 or more")


def _with_priors(model: Model, observe: Mapping[str, str] | None) -> list[str]:
    """Less those on which the fit cannot depend, such as the mean of a pooled prior."""
    structure, valuation = model.structure, model.valuation
    shown = [model.expression(Source("--observe", text), in_output=True).names for text in (observe or {}).values()]
    observed = frozenset().union(*(shown or (line.distribution.names for line in structure.observations)))
    idle = valuation.inert_parameters - valuation.with_sources(observed)
    if names := [name for name in structure.priors if name not in idle]:
        return names
    raise misuse("a fit needs something to estimate", "name it, as in --free β,γ, or give it a prior in the model")


def fit(
    model: Model,
    data: Data,
    free: Sequence[str] | str | None = None,
    observe: Mapping[str, str] | None = None,
    *,
    sheet: str | None = None,
    where: Where | None = None,
    by: Sequence[str] | str = (),
    pool: bool = False,
    time: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    weeks: str | None = None,
    per: str | None = None,
    start: Moment | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    dates: str | None = None,
    only: str | None = None,
    loss: str = UNSTATED_LOSS,
    derive: Sequence[str] | str = (),
    starts: int = 10,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Estimates the `free` parameters and initial values from a table; see docs/guides/fitting.md.

    `observe` gives the expression that each column measures, as in {"cases": "ρ * incidence(infection)"}. Without it,
    the model's `observe` lines give the likelihood. Without `free`, the names that have a prior are free.
    Each formula in `derive`, such as "β * s", gets an estimate and an interval too.
    """
    _check(model, bool(observe), loss, starts, seed)
    options = DataOptions(
        sheet=sheet, where=where, by=by, pool=pool, time=time, time_unit=time_unit, weeks=weeks, per=per,
        start=start, since=since, until=until, dates=dates, only=only,
    )  # fmt: skip
    request, progress = request_of(options), progress or (lambda done, total: None)
    names = _with_priors(model, observe) if free is None else names_in(free)
    model = model.able_to_set(names)
    model = with_start_values(model, [whole_name(model.settable(name)) for name in names])
    transform = ParameterTransform(model, names)
    model = varying.with_stand_ins(
        model, {whole_name(n): np.array([v]) for n, v in zip(transform.names, transform.own, strict=True)}
    )
    formulas = derived.formulas(model, derive)
    if observe:
        observations = Observations(model, table_of(data, options), observe, request)
        shown = observations.expressions.values()
        model.require_values(name for e in shown for name in model.structure.inlined(e).names)
        found: Fitting = LossFitting(observations, transform, loss, starts, seed, progress, formulas)
    else:
        found = LineFitting(
            Streams(model, table_of(data, options), request), transform, starts, seed, progress, formulas
        )
    read = found.data
    read.notes += doubts.about_fit(read.series, read.incidences, found.fitted)
    notes = (*formatters.notes(found, free is None), *as_notes(conventions(model.structure, read.texts.values())))
    return Fit(
        found.model, found.parameters, found.value, found.aic, found.r0, found.dispersion, notes,
        found, files_of(data), free is None,
    )  # fmt: skip
