"""`sweep`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.r0.declared import r0_of_declared
from kompart.analysis.roles import Roles, find_roles
from kompart.analysis.sensitivity.outcomes import Failures, courses, horizon, hosts, outcomes
from kompart.analysis.setting import SMALL
from kompart.api import varying
from kompart.api.reproduction import periodic_analysis
from kompart.api.results import ALGEBRA_SECONDS, Plotted, finite, lines, with_model_names
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError, misuse
from kompart.render.blocks import Block, Sentence, Table, say
from kompart.render.formatters.conventions import as_notes, conventions
from kompart.render.formatters.reproduction import notes_on_values
from kompart.render.words import failure, phrase
from kompart.translation.catalogue import translated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PRINTED = 120
_LONGEST_IN_HEADER = 16
_MOST_CURVES = 200
_PERIODIC = "periodic_R0"
_CONSTANT_R0 = 1e-9
"""An R0 that varies by less than this share varies only by rounding."""


@dataclass(frozen=True, eq=False)
class Sweep(Plotted):
    model: Model
    axes: dict[str, Array] = field(repr=False)
    columns: dict[str, Array] = field(repr=False)
    """The varied parameters, "R0", "peak", "peak_time", "final_size", and each compartment at `until`.

    A periodic model also has "periodic_R0", and its "R0" is that at t = 0.
    """
    until: float
    _roles: Roles = field(repr=False)
    _shown: tuple[str, ...] = field(repr=False)
    _is_periodic: bool = field(default=False, repr=False)
    _is_recurring: bool = field(default=False, repr=False)
    _upset: tuple[str, ...] = field(default=(), repr=False)
    """The compartments that start at odds with the history in some rows, which then have no R0."""
    _failures: Failures | None = field(default=None, repr=False)
    _no_r0: Failures | None = field(default=None, repr=False)
    """The rows that have no R0 for any other reason."""

    @property
    def failed(self) -> int:
        """How many runs failed. Their outcomes are NaN."""
        return self._failures.count if self._failures else 0

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Why rows have no outcomes or no R0, with the place in the file and the remedy."""
        causes = [found.cause for found in (self._failures, self._no_r0) if found]
        return tuple(
            replace(cause, code="W505", message=message)
            for cause, message in zip(causes, lines(self._gaps), strict=True)
        )

    @property
    def _gaps(self) -> list[Sentence]:
        said = []
        if self._failures:
            said.append(
                say(
                    "{count} of {total} runs failed, so their outcomes are unknown. In row {row}: {reason}.",
                    **self._details(self._failures),
                )
            )
        if self._no_r0:
            said.append(
                say("{count} of {total} rows have no {R0}. In row {row}: {reason}.", **self._details(self._no_r0))
            )
        return said

    def _details(self, found: Failures) -> dict[str, str]:
        return {
            "count": str(found.count),
            "total": str(len(self.columns["R0"])),
            "row": str(found.first + 1),
            "reason": failure(found.cause.code, found.cause.message),
        }

    def __getitem__(self, column: str) -> Array:
        return self.columns[column if column in self.columns else self.model.names.find(column) or column]

    @property
    def rows(self) -> list[dict[str, float | None]]:
        return [
            dict(zip(self.columns, map(finite, row), strict=True)) for row in zip(*self.columns.values(), strict=True)
        ]

    @property
    def _threshold_column(self) -> str:
        """That of the R0 which tells whether a few cases spread."""
        return _PERIODIC if self._is_periodic else "R0"

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        return list(self.columns), list(self.columns.values())

    def _blocks(self, steps: bool) -> list[Block]:
        headers = list(self.columns)[: len(self.axes) + 4]
        headers[len(self.axes)] = self._threshold_column
        count = len(self.columns["R0"])
        rows = [[finite(self.columns[header][row]) for header in headers] for row in range(min(count, _MOST_PRINTED))]
        # A peak lies between two rows of a run, and has fewer sure digits than the rest.
        rows = [[*row[:-3], *(cell and float(f"{cell:.4g}") for cell in row[-3:-1]), row[-1]] for row in rows]
        counted = " + ".join(hosts(self._roles))
        titles = [h if h in self.axes else translated(h.replace("_", " ")) for h in headers]
        is_short = len(counted) <= _LONGEST_IN_HEADER
        titles[-3] = phrase("peak of {names}").format(names=counted) if is_short else phrase("peak of all infected")
        blocks: list[Block] = [Table(titles, rows)]
        if count > len(rows):
            blocks.append(
                say("These are the first {shown} of {count} rows; -o writes all.", shown=len(rows), count=count)
            )
        if self._is_recurring and not self._is_periodic:
            blocks += notes_on_values(self.model, 0.0, is_steady=True)
        return [
            *blocks,
            say(
                "The peak is that of {names}, and the final size is their new infections up to t = {until}.",
                names=counted,
                until=float(self.until),
            ),
            *self._conventions,
            *self._without_r0,
            *self._gaps,
        ]

    @property
    def _without_r0(self) -> list[Sentence]:
        return [
            say(
                "{R0} is left out where {name} starts at odds with the history, since the equilibria then depend on "
                "the history. Write the initial value of {name} as its inflow before time 0 times the length of the "
                "stay.",
                name=Symbol(name),
            )
            for name in self._upset
        ]

    @property
    def _conventions(self) -> list[Block]:
        """The final size is a cumulative count."""
        return conventions(self.model.structure, ["cumulative(infection)"])

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        notes = [*as_notes(self._conventions), *lines([*self._without_r0, *self._gaps])]
        return {"rows": self.rows, "until": self.until, "failed": self.failed} | ({"notes": notes} if notes else {})

    @with_model_names
    def plot(self) -> Figure:
        """Over one parameter, time courses, or R0 if that was to be shown. Over two, maps."""
        from kompart.render.plots import parameters

        if len(self.axes) == 2 and all(len(set(values)) == len(values) > 1 for values in self.axes.values()):
            return self._map()
        if len(self.axes) != 1:
            raise misuse("a sweep can be plotted over one parameter, or over two with several values each")
        [(name, values)] = self.axes.items()
        if self._shown == ("R0",):
            return parameters.r0_curve(self.model, name, values, self.columns[self._threshold_column])
        values = values[:: -(-len(values) // _MOST_CURVES)]
        times, totals = courses(self.model, self._roles, {name: values}, self.until)
        return parameters.overlaid(self.model, name, values, times, {c: totals[c] for c in self._shown or totals})

    def _map(self) -> Figure:
        """Of the compartments to be shown; or else of R0, unless it is the same everywhere."""
        from kompart.render.plots import parameters, style

        numbers, end = self.columns[self._threshold_column], f"t = {self.until:g}"
        known = numbers[np.isfinite(numbers)]
        if self._shown == ("R0",) or (
            not self._shown and known.size and not np.allclose(known, known[0], _CONSTANT_R0, 0)
        ):
            return parameters.r0_map(self.model, self.axes, numbers)
        at_end = phrase("{name}, at {end}")
        finals = {
            at_end.format(name=style.described(self.model.structure, name), end=end): self.columns.get(
                f"{name} (final)", self[name]
            )
            for name in self._shown
        }
        sizes = {
            phrase("Peak of the infected"): self.columns["peak"],
            phrase("Infections up to {end}").format(end=end): self.columns["final_size"],
        }
        return parameters.outcome_maps(self.model, self.axes, finals or sizes)


def sweep(
    model: Model,
    vary: Mapping[str, varying.Values],
    *,
    until: float | None = None,
    show: Sequence[str] | None = None,
    period: float | None = None,
    frozen: bool = False,
    budget: float = ALGEBRA_SECONDS,
) -> Sweep:
    """R0 and the outcomes of a run, for every combination of the values.

    `until` is by default a time by which the model comes to rest. `show` picks the plot's compartments, or "R0".
    A periodic model gets its periodic R0 too, unless it is to be `frozen` at t = 0.
    It derives no formula, so `budget` has no effect.
    """
    if not vary:
        raise misuse("a sweep needs a parameter to vary", "for example: --vary β=0.1..0.5:5")
    model = model.able_to_set(vary)
    varied = varying.grid(model, vary)
    model = varying.with_stand_ins(model, varied)
    _check_orders(model, varied)
    shown = tuple(name if name == "R0" else model.settable(name) for name in show or ())
    if shown != ("R0",) and not set(shown) <= set(model.compartments):
        raise misuse("a sweep can show compartments, or R0 alone")
    analysis = ModelAnalysis(model, period=period)
    # A model with a delay or an order has no periodic R0, but its runs are worth having.
    frozen = frozen or (model.structure.memory is not None and period is None)
    periodic = periodic_analysis(analysis, period, frozen)
    if analysis.is_recurring and not frozen:
        # The periods may fit together at the values that are tried, though they do not at the model's own.
        periodic = analysis.periodic
    roles = find_roles(model)
    until = horizon(model) if until is None else until
    runs = outcomes(model, roles, varied, until)
    numbers, upset, no_r0 = _r0_values(model, varied)
    measures = {"R0": numbers, "peak": runs.peak, "peak_time": runs.peak_time, "final_size": runs.final_size}
    columns = {f"{name} (set)" if name in measures else name: values for name, values in varied.items()} | measures
    columns |= {f"{name} (final)" if name in columns else name: values for name, values in runs.final.items()}
    is_periodic = False
    if periodic:
        numbers = periodic(varied)
        if is_periodic := periodic.is_periodic or bool(np.isfinite(numbers).any()):
            columns[_PERIODIC] = numbers
    return Sweep(
        model, varying.axes(model, vary), columns, until, roles, shown, is_periodic, analysis.is_recurring, upset,
        runs.failures, None if is_periodic else no_r0,
    )  # fmt: skip


def _check_orders(model: Model, varied: Mapping[str, Array]) -> None:
    """An order that is not allowed would only show as a run that failed."""
    if (order := model.structure.order) and isinstance(order.expression, Symbol) and order.expression.name in varied:
        for end in (np.min, np.max):
            model.with_values({order.expression.name: float(end(varied[order.expression.name]))})


def _r0_values(model: Model, varied: Mapping[str, Array]) -> tuple[Array, tuple[str, ...], Failures | None]:
    """NaN where there is no R0; the compartments whose initial values are the reason; and any other reason."""
    try:
        analysis = ModelAnalysis(model, varied=list(varied), written_out_to=SMALL)
        numbers = r0_of_declared(analysis, varied)
    except ModelError as refusal:
        count = len(next(iter(varied.values())))
        return np.full(count, np.nan), (), Failures(count, 0, refusal.diagnostics[-1])
    missing = _why_missing(analysis, varied, np.flatnonzero(np.isnan(numbers)).tolist())
    if analysis.memory is None:
        return numbers, (), missing
    from kompart.analysis.memory.starts import upset_rows

    upset = upset_rows(analysis, varied)
    for rows in upset.values():
        numbers[rows] = np.nan
    return numbers, tuple(upset), missing


def _why_missing(analysis: ModelAnalysis, varied: Mapping[str, Array], rows: Sequence[int]) -> Failures | None:
    """A batch only marks the rows without R0. One of them alone raises the reason."""
    if not rows:
        return None
    given = {name: float(values[rows[0]]) for name, values in varied.items()}
    span = analysis.model.structure.span_of(*varied)
    cause = Diagnostic("E403", "the next-generation method gives no number at these values", "", span)
    try:
        analysis.sampler.at(given)
    except ModelError as refusal:
        cause = refusal.diagnostics[-1]
    return Failures(len(rows), rows[0], cause)
