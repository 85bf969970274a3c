"""All that a forecast reads from its runs. Compartments and shown expressions are read as further streams."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kompart import limits
from kompart.analysis.observables import Headers
from kompart.analysis.roles import find_roles
from kompart.analysis.sensitivity.outcomes import hosts, incidence
from kompart.compiler.distributions import Distribution, ObserveLine
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import (
    EFFECTIVE,
    ONE,
    ZERO,
    Apply,
    Expression,
    Symbol,
    free_variables,
    summed,
    walk,
)
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Quantity
from kompart.diagnostics import ModelError, Source, argument, misuse, past_limit
from kompart.inference.forecasting.scenarios import with_quantities
from kompart.inference.streams import Points, Stream, Streams
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.matrices import Flags
from kompart.runtime.stochastic.counting import counters_in, in_counts

INFECTIONS = "new infections"
_TALLY = Symbol("#infections")
"""In a stochastic run, a compartment that counts them from the start of the forecast."""
_MOST_STRATA = 200
"""With more states than this, each compartment is forecast only as a total. `show` can ask for strata."""
_ROUNDING = 1e-9
"""Two periods join if they lie no further apart than this share of their time."""


def _parts(expression: Expression, operator: str) -> list[Expression]:
    return [part for part in walk(expression) if isinstance(part, Apply) and part.operator == operator]


def _unreported(streams: Streams, since: float) -> Iterator[Array]:
    """The periods from this time on that have no report, each about as long as its stream's usual one.

    Each array has three rows: the stream, the starts and the ends.
    """
    points = streams.points
    for position in (position for position, stream in enumerate(streams.streams) if stream.is_incidence):
        own = points.stream == position
        starts, ends = streams.grid[points.start[own]], points.time[own]
        usual = np.median(ends - starts)
        for first, last in zip(np.maximum(np.append(0, ends[:-1]), since), starts, strict=True):
            if last - first > _ROUNDING * last:
                count = int(np.clip(round((last - first) / usual), 1, limits.FORECAST_TIMES))
                edges = np.linspace(first, last, count + 1)
                yield np.array([np.full(count, position), edges[:-1], edges[1:]])


class Outputs:
    """The first `observed` streams are the data's. The others have their value as the argument `mean`."""

    def __init__(
        self,
        streams: Streams,
        method: str,
        dt: float | None,
        show: Sequence[str],
        times: Array,
        last: float,
        earliest: float,
    ) -> None:
        """`streams` go on past the `last` observation, to the `times`. Totals are counted from the `earliest`."""
        self._data, self._method, self._dt, self.model = streams, method, dt, streams.model
        self.observed, self._more = len(streams.streams), list[Stream]()
        self._taken = {name for stream in streams.streams for name in (stream.name, stream.line.column)}
        self.infections: int | None = None
        """The position of that stream, if new infections can be told from the other flows."""
        if (infections := self._new_infections()) is not None:
            self.infections = self.observed
            self._add(INFECTIONS, infections, is_incidence=True)
        self.compartments = self._add_compartments()
        self.shown = [name for text in dict.fromkeys(show) for name in self._add_shown(text)]
        self.streams = (*streams.streams, *self._more)
        points = streams.points
        wanted = slice(None) if method == "ode" else points.time > last
        parts = [np.unique(np.array([points.stream, streams.grid[points.start], points.time])[:, wanted], axis=1)]
        past = np.unique(points.time[(earliest < points.time) & (points.time < last)])
        parts += _unreported(streams, earliest) if earliest < last else []
        count = sum(part.shape[1] for part in parts) + len(self._more) * len(times)
        count += len(past) * sum(stream.is_incidence and stream.name in self.shown for stream in self._more)
        if count > limits.FORECAST_POINTS:
            message = f"a forecast of {count:,} values for each draw is past the limit of {limits.FORECAST_POINTS:,}"
            raise past_limit(message, "choose an earlier end, or show less")
        for position, stream in enumerate(self._more, self.observed):
            edges = np.union1d([earliest if stream.is_incidence else last, last], times)
            if stream.is_incidence and position != self.infections:
                edges = np.union1d(past, edges)
            starts = edges[:-1] if stream.is_incidence else edges[1:]
            parts.append(np.array([np.full(len(starts), position), starts, edges[1:]]))
        self._points = np.hstack(parts)
        self.count = self._points.shape[1]
        """Of the points."""
        self.check(self.model)

    def under(self, model: Model) -> Streams:
        """For the `model` or a variant of it. All variants have the same points in the same order."""
        stream, starts, ends = self._points
        return self._data.under(model, self._more).with_times(stream.astype(np.int64), starts, ends)

    def only_in_totals(self, points: Points, last: float) -> Flags:
        """Which of a variant's points lie in the past, and are no observation."""
        found, reports = points.time <= last, self._data.points
        for position in range(self.observed):
            own = points.stream == position
            found[own] &= ~np.isin(points.time[own], reports.time[reports.stream == position])
        return found

    def check(self, model: Model) -> None:
        """Raises if the method cannot run this variant, or cannot show its outputs."""
        shown = self._data.under(model, self._more).shown
        problem = Problem(model, np.array([0, self._points[2].max()]), shown, self._method, dt=self._dt)
        used = (name for expression in shown for name in model.structure.inlined(expression).names)
        model.require_values((*problem.system.names, *used))

    def _add(self, text: str, expression: Expression, is_incidence: bool = False) -> list[str]:
        variables, span = free_variables(expression), argument("--forecast", text)
        axes = tuple(variable.index for variable in variables)
        if not self._taken.isdisjoint(Headers({text: axes}).flat):
            text = f"model:{text}"
        line = ObserveLine(text, Distribution("normal", {"mean": expression, "sd": ONE}, span), span)
        if variables:
            line = replace(line, column=f"{text}#strata")
        names = Headers({text: axes}).flat
        strata = np.ndindex(*map(len, axes))
        if all(stream.name != names[0] for stream in self._more):
            self._more += [Stream(name, line, own, is_incidence) for name, own in zip(names, strata, strict=True)]
        return names

    def _add_compartments(self) -> list[str]:
        """Gives the names of their totals."""
        structure, totals = self._data.model.structure, []
        for name in structure.written_compartments:
            symbol = structure.symbol(name)
            totals += self._add(name, summed(symbol, free_variables(symbol)))
            if symbol.subscripts and structure.size <= _MOST_STRATA:
                self._add(name, symbol)
        return totals

    def _add_shown(self, text: str) -> list[str]:
        model = self._data.model
        expression = model.expression(Source("--show", text), in_output=True)
        if EFFECTIVE.name in expression.names and EFFECTIVE.name not in model.structure.quantities:
            raise misuse("a forecast cannot show Rt", 'write it out, as in --show "β * S / (γ * N)"')
        if self._method != "ode":
            counted = counters_in([in_counts(model.structure, part) for part in self._data.shown])
            if counters_in([in_counts(model.structure, part) for part in _parts(expression, "cumulative")]) - counted:
                message = f"'{text}' counts from time 0, and the particles count only the flows that are observed"
                raise misuse(message, "show its incidence(…), whose total over the forecast is given")
        return self._add(text, expression, bool(_parts(expression, "incidence")))

    def _new_infections(self) -> Expression | None:
        model = self.model
        try:
            roles = find_roles(model)
        except ModelError:
            return None
        if (rate := incidence(roles)) == ZERO:
            return None
        if self._method == "ode":
            return Apply("incidence", (rate,))
        structure, infected = model.structure, hosts(roles)
        if not set(roles.transmission) <= set(structure.flows):
            return None
        flows = []
        for flow in structure.flows:
            gain = sum(flow.changes[name] for name in flow.targets if name in infected and flow in roles.transmission)
            flows.append(replace(flow, ends=(*flow.ends, (_TALLY, gain))) if gain else flow)
        span = roles.transmission[0].span
        tally = Quantity("compartment", _TALLY.name, span, Definition(ZERO, span))
        self.model = with_quantities(model, [tally], replace(structure, flows=tuple(flows)))
        return _TALLY
