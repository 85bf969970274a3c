"""What a simulation gives: one run, an ensemble of them, its summary, or several scenarios side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart.analysis.observables import Headers
from kompart.analysis.traces import Trace
from kompart.api.results import Plotted, with_model_names
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError, listing
from kompart.render.blocks import Block, Sentence
from kompart.render.formatters import runs as formatters
from kompart.render.formatters.conventions import as_notes, conventions
from kompart.runtime.ensemble.statistics import exact_statistics
from kompart.translation.catalogue import translated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _as_json(values: Array) -> Any:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]


@dataclass(frozen=True, eq=False)
class Simulated(Plotted):
    model: Model
    times: Array = field(repr=False)
    _headers: Headers = field(repr=False)
    solver: str
    """Mostly "native"; "native+scipy" if a large model proved stiff; "scipy" or "numpy" without LLVM."""
    warnings: tuple[Diagnostic, ...]
    seed: int | None
    """That of a stochastic run, whether it was given or drawn."""
    dt: float | None = field(default=None, kw_only=True)
    """The length of a step of the method binomial."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._headers.axes)

    @property
    def notes(self) -> tuple[str, ...]:
        """How a delay or a fractional order was read, or the counters in a stochastic run."""
        return as_notes(self._conventions)

    @property
    def _conventions(self) -> list[Block]:
        if self.seed is not None:
            from kompart.render.formatters.counters import about_counters

            return [*about_counters(self.model.structure)]
        return conventions(self.model.structure, self._headers.axes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def _select(self, table: Array, column: str) -> Array:
        headers = self._headers
        stem = whole_name(column)
        spellings = (
            column,
            self.model.names.find(column),
            f"{self.model.names.find(stem)}{column.removeprefix(stem).replace(', ', ',')}",
        )
        found = next((name for name in spellings if name in headers.axes or name in headers.flat), None)
        if found is None:
            raise KeyError(f"the run has no column '{column}': it has {listing(headers.axes)}")
        return headers.select(table, found)

    def _json(self, columns: Mapping[str, Array], **more: Any) -> dict[str, Any]:
        listed = {header: _as_json(values) for header, values in columns.items()}
        if self.dt is not None:
            more["dt"] = self.dt
        if self.notes:
            more["notes"] = list(self.notes)
        return {"times": self.times.tolist(), "columns": listed, "solver": self.solver, "seed": self.seed, **more}


@dataclass(frozen=True, eq=False, init=False)
class Run(Simulated):
    _rows: Array = field(repr=False)
    _drawn: Callable[[], Figure] | None = field(default=None, repr=False)
    """Draws another figure than the time courses."""
    _traced: Callable[[], Trace] | None = field(default=None, repr=False)
    """Follows the run between its rows."""

    def __init__(
        self,
        model: Model,
        times: Array,
        _headers: Headers,
        solver: str,
        warnings: tuple[Diagnostic, ...],
        seed: int | None,
        _rows: Array,
        _drawn: Callable[[], Figure] | None = None,
        _traced: Callable[[], Trace] | None = None,
        dt: float | None = None,
    ) -> None:
        # A frozen dataclass's own constructor would take a thirtieth of a small model's whole run.
        own = self.__dict__
        own["model"], own["times"], own["_headers"], own["solver"] = model, times, _headers, solver
        own["warnings"], own["seed"], own["_rows"] = warnings, seed, _rows
        own["_drawn"], own["_traced"], own["dt"] = _drawn, _traced, dt

    def __getitem__(self, column: str) -> Array:
        """By time and then indices: a compartment, one stratum, or an expression as it was given to `show`."""
        return self._select(self._rows, column)

    def _table(self) -> tuple[list[str], list[Array]]:
        return ["t", *self._headers.flat], [self.times, *self._rows.T]

    @cached_property
    def _trace(self) -> Trace:
        if self._traced:
            with suppress(ModelError):
                return self._traced()
        return Trace(self.times, self._rows)

    def _blocks(self, steps: bool) -> list[Block]:
        return [*formatters.of_run(self.model, self._headers, self._trace), *self._conventions]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        return self._json(dict(zip(self._headers.flat, self._rows.T, strict=True)))

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.courses import time_courses

        return self._drawn() if self._drawn else time_courses(self.model, self._headers, self._trace)


@dataclass(frozen=True, eq=False)
class Many(Simulated):
    runs: int
    extinct: float | None
    """The share of stochastic runs in which nobody is infected at the end."""
    failures: dict[int, Diagnostic]
    """By the run's position, from 0. At most the first thousand or so."""


@dataclass(frozen=True, eq=False)
class Summary(Many):
    _statistics: Mapping[str, Array] = field(repr=False)
    """By time, and by flat column and total."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(f"{header}:{name}" for header in self._headers.axes for name in self._statistics)

    def __getitem__(self, column: str) -> Array:
        """As "I:mean", "I:sd", "I:q05", "I:q50" or "I:q95"."""
        header, _, statistic = column.rpartition(":")
        if statistic not in self._statistics:
            raise KeyError(f"a summary's columns end in {listing((f':{name}' for name in self._statistics), 'or')}")
        return self._select(self._statistics[statistic], header)

    def _table(self) -> tuple[list[str], list[Array]]:
        flat, statistics = self._headers.flat, self._statistics
        names = [f"{header}:{name}" for header in flat for name in statistics]
        return ["t", *names], [self.times, *(table[:, i] for i in range(len(flat)) for table in statistics.values())]

    @property
    def _trace(self) -> Trace:
        return Trace(self.times, self._statistics["q50"], (self._statistics["q05"], self._statistics["q95"]))

    def _blocks(self, steps: bool) -> list[Block]:
        summary = formatters.of_many(self.model, self._headers, self._trace, self.runs, self.extinct)
        return [*summary, *self._conventions]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        names, columns = self._table()
        more = {"runs": self.runs, "extinct": self.extinct, "failed": [number + 1 for number in self.failures]}
        return self._json(dict(zip(names[1:], columns[1:], strict=True)), **more)

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.courses import has_bands, time_courses

        caption = formatters.caption(self.runs, self.extinct, has_bands(self.model, self._headers))
        return time_courses(self.model, self._headers, self._trace, translated(caption))


def long_rows(numbers: np.ndarray, varied: Mapping[str, Array], times: Array, rows: Array) -> list[np.ndarray]:
    """The columns of a table with one row for each run and time. Runs count from 1."""
    leading = [np.repeat(values, len(times)) for values in (numbers + 1, *varied.values())]
    return [*leading, np.tile(times, len(numbers)), *rows.reshape(len(numbers) * len(times), -1).T]


def long_header(varied: Mapping[str, Array], headers: Headers) -> list[str]:
    return ["run", *(f"{name} (set)" if name in headers.flat else name for name in varied), "t", *headers.flat]


@dataclass(frozen=True, eq=False)
class Ensemble(Many):
    varied: dict[str, Array] = field(repr=False)
    """Each run's values."""
    _rows: Array = field(repr=False)

    def __getitem__(self, column: str) -> Array:
        """By run, time and then indices. A run that failed is NaN."""
        return self._select(self._rows, column)

    def summary(self) -> Summary:
        sound = self._rows[~np.isnan(self._rows).all(axis=(1, 2))]
        found = exact_statistics(self._headers.with_totals(sound).reshape(len(sound), -1))
        statistics = {name: values.reshape(len(self.times), -1) for name, values in found.items()}
        shared = self.model, self.times, self._headers, self.solver, self.warnings, self.seed
        return Summary(*shared, self.runs, self.extinct, self.failures, statistics, dt=self.dt)

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        return long_header(self.varied, self._headers), long_rows(
            np.arange(self.runs), self.varied, self.times, self._rows
        )

    @property
    def _trace(self) -> Trace:
        return self.summary()._trace

    def _blocks(self, steps: bool) -> list[Block]:
        return self.summary()._blocks(steps)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        more = {"runs": self.runs, "extinct": self.extinct, "failed": [number + 1 for number in self.failures]}
        varied = {name: values.tolist() for name, values in self.varied.items()}
        return self._json(
            dict(zip(self._headers.flat, np.moveaxis(self._rows, 2, 0), strict=True)), varied=varied, **more
        )

    @with_model_names
    def plot(self) -> Figure:
        return self.summary().plot()


@dataclass(frozen=True, eq=False)
class Comparison(Plotted):
    results: dict[str, Run | Ensemble | Summary]

    def __getitem__(self, scenario: str) -> Run | Ensemble | Summary:
        return self.results[scenario]

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(dict.fromkeys(warning for result in self.results.values() for warning in result.warnings))

    @property
    def _first(self) -> Run | Ensemble | Summary:
        return next(iter(self.results.values()))

    @property
    def notes(self) -> tuple[str, ...]:
        return self._first.notes

    @property
    def seed(self) -> int | None:
        return self._first.seed

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        tables = {name: result._table() for name, result in self.results.items()}
        parts = [[np.full(len(columns[0]), name), *columns] for name, (_, columns) in tables.items()]
        return ["scenario", *next(iter(tables.values()))[0]], [
            np.concatenate(column) for column in zip(*parts, strict=True)
        ]

    @property
    def _traces(self) -> dict[str, Trace]:
        return {name: result._trace for name, result in self.results.items()}

    def _blocks(self, steps: bool) -> list[Block]:
        captions = [
            Sentence((f"{name}: ", translated(formatters.caption(result.runs, result.extinct, has_band=False)), "."))
            for name, result in self.results.items()
            if isinstance(result, Many)
        ]
        first = self._first
        return [*captions, *formatters.of_scenarios(first.model, first._headers, self._traces), *first._conventions]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        return {"scenarios": {name: result.to_json() for name, result in self.results.items()}}

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.courses import compared

        first = self._first
        caption = formatters.caption(first.runs, None) if isinstance(first, Many) else ""
        shares = {name: result.extinct for name, result in self.results.items() if isinstance(result, Many)}
        if died_out := ", ".join(f"{100 * x:.3g}% ({name})" for name, x in shares.items() if x is not None):
            caption += f"; the infection has died out in {died_out}"
        return compared(first.model, first._headers, self._traces, translated(caption))
