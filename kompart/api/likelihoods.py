"""`likelihood`."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kompart import limits
from kompart.api.data import Data, DataOptions, files_of, streams_of
from kompart.api.results import Plotted, finite, with_model_names
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError, listing, misuse
from kompart.inference.pointwise import Pointwise, under_the_equations
from kompart.inference.streams import Streams
from kompart.render.blocks import Block
from kompart.render.formatters import likelihoods as formatters
from kompart.render.formatters import reading
from kompart.render.formatters.conventions import as_notes
from kompart.sheets.reading import Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kompart.inference.filtering.repeats import Repeated

__all__ = ["Likelihood", "LikelihoodRow", "likelihood"]

_METHODS = ("ode", "ssa", "tau", "binomial")
_PARTICLES, _REPEATS = 2000, 10


@dataclass(frozen=True)
class LikelihoodRow:
    """One observation."""

    time: float
    column: str
    observed: float
    predicted: float | None
    """The mean of its distribution."""
    log_likelihood: float
    line: int
    """Of the table."""
    start: float | None = None
    """When the period that it counts begins."""
    ess: float | None = None
    """In a particle filter, the effective sample size."""


@dataclass(frozen=True, eq=False)
class Likelihood(Plotted):
    model: Model
    method: str
    log_likelihood: float
    standard_error: float | None
    """The Monte Carlo error. It is 0 for the equations, and None unless two filters came to the end."""
    rows: list[LikelihoodRow]
    notes: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]
    _streams: Streams = field(repr=False)
    _found: Pointwise = field(repr=False)
    _data_files: tuple[Path, ...] = field(default=(), repr=False)
    particles: int | None = None
    seed: int | None = None
    dt: float | None = None
    repeats: int | None = None
    filtered: dict[str, Any] | None = None
    """If asked for: the `times` with observations, and in `columns` each compartment's filtered mean at those."""
    _filters: Repeated | None = field(default=None, repr=False)

    @property
    def data(self) -> Reading:
        """What was read from the table."""
        return self._streams.data.reading

    @property
    def log_prior(self) -> float | None:
        """The log density of the priors at the model's values. None if there are none, or if that density is 0."""
        from kompart.inference.bayes.priors import Priors

        try:
            priors = Priors(self.model)
        except ModelError:
            return None
        return finite(priors.log_density_of_values(priors.own[None])[0])

    def _inputs(self, ending: str) -> list[Path]:
        return [*super()._inputs(ending), *self._data_files]

    def _blocks(self, steps: bool) -> list[Block]:
        if self._filters:
            from kompart.render.formatters import filters

            return [*filters.describe(self._filters), *reading.describe(self.data)]
        return [*formatters.describe(self._streams, self._found), *reading.describe(self.data)]

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        names = ["time", "column", "observed", "predicted", "log_likelihood", "line"]
        if self._found.ess is not None:
            names.append("ess")
        return names, [np.array([getattr(row, name) for row in self.rows]) for name in names]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        origin = self._streams.data.origin
        return {
            "log_likelihood": self.log_likelihood,
            "standard_error": self.standard_error,
            "log_prior": self.log_prior,
            "method": self.method,
            "particles": self.particles,
            "repeats": self.repeats,
            "dt": self.dt,
            "seed": self.seed,
            "filtered": self.filtered,
            "rows": [asdict(row) for row in self.rows],
            "start": origin and origin.isoformat().removesuffix("T00:00:00"),
            "data": self.data.to_json(),
            "notes": list(self.notes),
        }

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.likelihoods import pointwise

        return pointwise(self._streams, self._found)


def _rows(streams: Streams, found: Pointwise) -> list[LikelihoodRow]:
    points, rows = streams.points, []
    for i, stream in enumerate(streams.streams[position] for position in points.stream.tolist()):
        rows.append(
            LikelihoodRow(
                time=float(points.time[i]),
                column=stream.name,
                observed=float(points.value[i]),
                predicted=finite(found.predicted[i]),
                log_likelihood=float(found.parts[i]),
                line=int(points.line[i]),
                start=float(streams.grid[points.start[i]]) if stream.is_incidence else None,
                ess=None if found.ess is None else float(found.ess[i]),
            )
        )
    return rows


def likelihood(
    model: Model,
    data: Data,
    *,
    method: str = "ode",
    particles: int | None = None,
    seed: int | None = None,
    dt: float | None = None,
    repeats: int | None = None,
    threads: int | None = None,
    filtered: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[DataOptions],
) -> Likelihood:
    """The log-likelihood of a table under the model's `observe` lines, at its own values; see docs/guides/fitting.md.

    A stochastic `method` estimates it by `repeats` particle filters of so many `particles` each;
    see docs/methods/particles.md.
    `filtered` asks for their means of the compartments, and `progress` gets the filters done and in all.
    The further options are those of `fit` about its data. An impossible observation raises ModelError, which names it.
    """
    if method not in _METHODS:
        raise misuse(f"there is no method '{method}'", f"choose {listing(_METHODS, 'or')}")
    if (seed or 0) < 0 or (threads is not None and not 1 <= threads <= limits.THREADS):
        raise misuse(f"'threads' must be from 1 to {limits.THREADS}, and 'seed' 0 or more")
    if method != "ode":
        from kompart.inference.filtering.bootstrap import ParticleFilter
        from kompart.inference.filtering.repeats import repeated

        streams = streams_of(model, data, options)
        particle_filter = ParticleFilter(streams, method, dt, _PARTICLES if particles is None else particles)
        seed = int.from_bytes(os.urandom(4)) if seed is None else seed
        count = _REPEATS if repeats is None else repeats
        return _of_filters(repeated(particle_filter, count, seed, threads, filtered, progress), files_of(data))
    if filtered or any(option is not None for option in (particles, dt, repeats)):
        message = "--particles, --repeats, --filtered and --dt are for a particle filter"
        raise misuse(message, "leave them out, or choose a stochastic --method")
    streams = streams_of(model, data, options)
    found = under_the_equations(streams)
    total, notes = math.fsum(found.parts), as_notes(formatters.notes(streams, found))
    rows = _rows(streams, found)
    return Likelihood(model, method, total, 0.0, rows, notes, found.warnings, streams, found, files_of(data))


def _of_filters(found: Repeated, data_files: tuple[Path, ...]) -> Likelihood:
    from kompart.render.formatters import filters

    own, streams, pointwise = found.filter, found.filter.streams, found.pointwise
    columns = {name: means.tolist() for name, means in found.filtered.items()}
    return Likelihood(
        streams.model,
        own.method,
        found.log_likelihood,
        found.standard_error,
        _rows(streams, pointwise),
        as_notes(filters.notes(found)),
        pointwise.warnings,
        streams,
        pointwise,
        data_files,
        particles=own.particles,
        seed=found.seed,
        dt=own.dt,
        repeats=len(found.each),
        filtered={"times": own.times.tolist(), "columns": columns} if columns else None,
        _filters=found,
    )
