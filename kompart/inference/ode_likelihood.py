"""The likelihood of the observe lines under the model's equations, for many sets of values at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from kompart.analysis.observables import Reader
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Apply
from kompart.diagnostics import Diagnostic, ModelError
from kompart.inference import densities
from kompart.inference.periods import Periods
from kompart.inference.ranges import Ranges
from kompart.inference.streams import Streams
from kompart.runtime.ensemble.problem import BatchSolution, Problem
from kompart.runtime.matrices import Flags
from kompart.runtime.outputs import integrands_of, needs_history, values_in_force
from kompart.runtime.solvers.events import History

SAMPLING_RTOL = 1e-8
"""A count y adds about √y times the solver's relative error to a log-likelihood, so a million adds 1e-5."""
EXACT_RTOL = 1e-10
"""For a log-likelihood that is printed, or of which differences are taken."""

_LOST_IN_ROUNDING = 1e-9
"""An incidence below this share of its running total keeps fewer than six digits as a difference of two totals."""
_NODES = 16
"""Gauss's rule with so many is right to rounding for a rate that falls by e²⁰ within the period."""

Varied = Mapping[str, Array]


class OdeLikelihood:
    """Each method takes an array of values for each free name, such as β, β[child] or I; the others follow these.

    With no names, there is one set: the model's own. Every name must have some value in the model, even a free one.
    """

    def __init__(self, streams: Streams, rtol: float = SAMPLING_RTOL) -> None:
        model, structure = streams.model, streams.model.structure
        self.streams, self.problem = streams, Problem(model, streams.grid, streams.shown, rtol=rtol)
        shown = (name for expression in streams.shown for name in structure.inlined(expression).names)
        model.require_values((*structure.rate_names, *structure.compartments, *shown))
        self.failures = 0
        """How many sets so far could not be run, or lay outside a range."""
        self.first_failure: Diagnostic | None = None
        self.warnings: dict[Diagnostic, None] = {}
        """Of the last call."""
        self._ranges: dict[tuple[str, ...], Ranges] = {}

    def __call__(self, varied: Varied) -> Array:
        """The log-likelihood of each set; −inf for one that fails, or that makes an observation impossible."""
        return np.asarray(self.log_densities(self.arguments(varied)).sum(axis=1))

    def log_densities(self, arguments: list[dict[str, Array]]) -> Array:
        """By set and by point of the streams."""
        points, groups = self.streams.points, self.streams.periods
        return self._by_point(
            [
                densities.log_density(g.family, points.value[g.points], own)
                for g, own in zip(groups, arguments, strict=True)
            ]
        )

    def means(self, arguments: list[dict[str, Array]]) -> Array:
        """By set and by point of the streams; NaN for a set that fails."""
        groups = self.streams.periods
        return self._by_point([densities.mean(g.family, own) for g, own in zip(groups, arguments, strict=True)])

    def _by_point(self, parts: list[Array]) -> Array:
        found = np.empty((len(parts[0]), len(self.streams.points)))
        for group, part in zip(self.streams.periods, parts, strict=True):
            found[:, group.points] = part
        return found

    def arguments(self, varied: Varied) -> list[dict[str, Array]]:
        """For each of the streams' `periods`, its arguments, with a row for each set. A set that fails has NaN.

        Each has a column for each of the group's `points`, or one for all.
        """
        count = len(next(iter(varied.values()))) if varied else 1
        room = self.problem.room(count)
        members = self.problem.run(np.arange(count), varied, room)
        # With its spare last row the array has no gaps, and NumPy takes from it without first copying all of it.
        members.rows = room[:count]
        self.warnings = members.warnings
        with np.errstate(all="ignore"):
            failed = self._failed(members, varied)
            found = [self._of_group(group, members, varied) for group in self.streams.periods]
        has_failed = failed.any()
        for own in found:
            for name, value in own.items():
                if has_failed or len(value) < count:
                    own[name] = np.where(failed[:, None], np.nan, value)
        return found

    @cached_property
    def _needs_history(self) -> bool:
        return needs_history(self.streams.model, self.streams.shown, integrands_of(self.streams.shown))

    def _of_group(self, group: Periods, members: BatchSolution, varied: Varied) -> dict[str, Array]:
        ends = members.rows.take(group.ends, axis=1)
        gains = self._gains(group, members.rows, ends, varied) if group.has_incidence else None
        if not self._needs_history:
            return group.arguments(self.problem.system, members.history[0][1], ends, gains)
        shape = len(ends), len(group.points)
        found = self._with_history(group, members.history, ends, gains)
        found = {name: value + np.zeros(shape) for name, value in found.items()}
        for position, history in members.histories.items():
            own = slice(position, position + 1)
            for name, value in self._with_history(
                group, history, ends[own], None if gains is None else gains[own]
            ).items():
                found[name][own] = value
        return found

    def _with_history(self, group: Periods, history: History, ends: Array, gains: Array | None) -> dict[str, Array]:
        """Where events change a parameter that is observed, or an earlier state is."""
        system = self.problem.system
        by_period = values_in_force(self.streams.model.structure, history, group.times, len(ends))
        by_period |= system.recalled(group.times, ends[0], history[0][1])
        return group.arguments(system, {}, ends, gains, by_period)

    def _gains(self, group: Periods, rows: Array, ends: Array, varied: Varied) -> Array:
        """Late in an epidemic a difference of totals is only rounding, so the rate is then integrated by itself."""
        structure, gains = self.streams.model.structure, ends - rows.take(group.starts, axis=1)
        integrals = gains[..., structure.size :]
        is_lost = np.abs(integrals) < _LOST_IN_ROUNDING * np.abs(ends[..., structure.size :])
        if not is_lost.any() or structure.order:
            return gains
        integrals[is_lost] = np.maximum(integrals[is_lost], 0)
        # A count of 0 is as likely with any tiny mean.
        has_cases = np.bincount(group.period_of, np.abs(self.streams.points.value[group.points]) > 0) > 0
        is_lost &= has_cases[:, None]
        if is_lost.any():
            sets, periods = np.flatnonzero(is_lost.any(axis=(1, 2))), np.flatnonzero(is_lost.any(axis=(0, 2)))
            own, chosen = {name: np.asarray(values)[sets] for name, values in varied.items()}, np.ix_(sets, periods)
            found = self._integrated(own, len(sets), self.streams.grid[group.starts[periods]], group.times[periods])
            integrals[chosen] = np.where(is_lost[chosen] & np.isfinite(found), found, integrals[chosen])
        return gains

    def _integrated(self, varied: Varied, count: int, starts: Array, ends: Array) -> Array:
        """By set, period and integral, from the rates at Gauss's nodes in a second run."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        halves, integrands = (ends - starts)[:, None] / 2, integrands_of(self.streams.shown)
        inner = starts[:, None] + halves * (nodes + 1)
        # With the same integrals as before, nothing is compiled again.
        shown = (*integrands, *(Apply("cumulative", (integrand,)) for integrand in integrands))
        problem = replace(self.problem, times=np.union1d(self.streams.grid, inner), shown=shown)
        table, _ = Reader(problem, list(map(str, range(len(shown)))))(problem.run(np.arange(count), varied))
        rates = table.reshape(count, len(problem.times), -1)[:, problem.times.searchsorted(inner)]
        return np.asarray(np.einsum("spni,pn->spi", rates[..., : problem.system.integrals.size], halves * weights))

    def _failed(self, members: BatchSolution, varied: Varied) -> Flags:
        """Vector lanes run any values, so the ranges are checked here, as a lone run checks them."""
        if (free := tuple(varied)) not in self._ranges:
            self._ranges[free] = Ranges(self.streams.model.valuation, free)
        failed = ~self._ranges[free].hold(members.history[0][1], len(members.rows))
        failed[list(members.failures)] = True
        self.failures += int(np.count_nonzero(failed))
        if self.first_failure is None and failed.any():
            first = int(np.argmax(failed))
            self.first_failure = members.failures.get(first)
            try:
                self.streams.model.with_values({name: float(values[first]) for name, values in varied.items()})
            except ModelError as failure:
                self.first_failure = failure.diagnostics[-1]
        return failed
