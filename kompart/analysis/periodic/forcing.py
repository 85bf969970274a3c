"""How a model depends on time: the events that matter near the disease-free state, and the period."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kompart.analysis.periodic.periods import PeriodReader, common_period
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.model import Model
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Event, Structure
from kompart.diagnostics import ModelError, Span, error, listing, misuse
from kompart.runtime.solvers.events import following_parameters
from kompart.runtime.solvers.stop_times import multiples

MOST_CYCLES = 10_000
"""Of the shortest period in the whole one."""
_AS_TYPED = 1e-6
"""A period that is given may be off by this share, as 6.283185 is from 2π."""
_DIGITS = 14
"""Of a period that is shown, so that 2π / (2π / 365) is 365."""


class Cycle(NamedTuple):
    period: float
    shortest: float
    """Of the periods that make it up."""


def not_periodic(why: str, remedy: str, span: Span) -> ModelError:
    return error("E404", f"the model is not periodic, since {why}", remedy, span)


def targets_of(event: Event) -> frozenset[str]:
    moved = (end.name for move in event.moves for end, _ in move.ends)
    return frozenset((*moved, *(target.name for target, _ in event.assignments)))


def names_read(structure: Structure, event: Event) -> frozenset[str]:
    return frozenset().union(*(structure.inlined(expression).names for expression in event.expressions))


class Forcing:
    """It serves for all values of the parameters."""

    def __init__(self, model: Model, infected: tuple[str, ...]) -> None:
        self._structure = structure = model.structure
        self._infected = frozenset(infected)
        possible = [event for event in structure.events if not self._waits_for_infection(event)]
        self.has_waiting_events = len(possible) < len(structure.events)
        self.names = _names_that_matter(model, possible, infected)
        """All on which the rates depend, also by way of events and definitions."""
        self.events = _with_targets_among(tuple(possible), self.names)
        assigned = {name for event in self.events for name in targets_of(event)}.intersection(structure.parameters)
        followers = (name for name in following_parameters(model) if model.valuation.sources(name) & assigned)
        self.changing = frozenset((*assigned, *followers))
        """The parameters that events change."""

        reader = PeriodReader((*structure.compartments, *self.changing))
        self._drifts: list[tuple[Expression, Span]] = []
        self._periods: dict[Expression, Span] = {}
        for expression, span in self._expressions():
            reader.read(written_in_full(structure, expression))
            self._periods |= {period: span for period in reader.periods if period not in self._periods}
            self._drifts += ((drift, span) for drift in reader.drifts[len(self._drifts) :])
        endless = [event for event in self.events if event.kind == "every" and len(event.timing) < 3]
        self._periods |= {event.timing[0].expression: event.span for event in endless}
        self.has_waves = reader.has_waves or bool(endless)
        """Whether something in it repeats for ever, even if the whole does not."""

    def _expressions(self) -> Iterator[tuple[Expression, Span]]:
        for flow in self._structure.flows:
            if TIME.name in self._structure.inlined_rates[flow].names:
                yield flow.rate, flow.span
        for event in self.events:
            for expression in event.expressions:
                yield expression, event.span

    def _waits_for_infection(self, event: Event) -> bool:
        """Whether it has a condition, such as I / N > 0.01, that a small enough infection never changes."""
        if event.kind != "when":
            return False
        siphons = Siphons(self._structure)

        def is_settled(condition: Expression) -> bool:
            match condition:
                case Apply("and" | "or" | "not", parts):
                    return all(map(is_settled, parts))
                case Apply(relation, sides) if relation in RELATIONS and TIME.name not in condition.names:
                    return any(siphons.vanishes(side, self._infected) for side in sides if side.names)
            return False

        return is_settled(self._structure.inlined(event.timing[0].expression))

    def cycle(self, values: Mapping[str, Numeric], given: float | None = None) -> Cycle:
        """Raises the reason why there is none. A `given` period must be a multiple of the model's own."""
        evaluate = Evaluator({**values, TIME.name: 0.0}, self._structure.lets)
        for event in self.events:
            self._check(event, evaluate)
        for drift, span in self._drifts:
            if np.any(evaluate(drift) != 0):
                remedy = "to make it repeat, write mod(t, 365) or the like in place of t"
                raise not_periodic(f"line {span.line} depends on time in a way that does not repeat", remedy, span)
        lengths = {
            abs(length): span
            for period, span in self._periods.items()
            for length in np.ravel(evaluate(period)).tolist()
        }
        periods = sorted(length for length in lengths if length < math.inf)
        if not periods and given is None:
            raise not_periodic("nothing in it repeats", "", spans.of_forcing(self._structure))
        if not periods:
            return Cycle(float(given or 0), float(given or 0))
        if periods[0] == 0:
            raise not_periodic("one of its periods is 0", "make it more than 0", lengths[0])
        period = common_period(periods)
        if period is None:
            shown = listing(f"{length:.10g}" for length in periods)
            raise not_periodic(
                f"its periods have no small common multiple: {shown}", "round one of them to fit", lengths[periods[-1]]
            )
        if given is not None:
            if abs(given - round(given / period) * period) > _AS_TYPED * given:
                message = f"the model repeats every {period:.10g}, and the period {given:.10g} is no multiple of that"
                raise misuse(message, "leave the period out")
            period *= round(given / period)
        if period > MOST_CYCLES * periods[0]:
            message = f"one period holds more than the limit of {MOST_CYCLES:,} shorter ones"
            raise error("E003", message, "replace the fastest forcing by its mean", lengths[periods[0]])
        return Cycle(float(f"{period:.{_DIGITS}g}"), periods[0])

    def _check(self, event: Event, evaluate: Evaluator) -> None:
        structure, span = self._structure, event.span
        uninfected = set(structure.compartments) - self._infected
        if event.kind == "at" and any(np.any(evaluate(time.expression) > 0) for time in event.timing):
            raise not_periodic(f"the event on line {span.line} does not repeat", "write it with 'every'", span)
        if event.kind == "every" and len(event.timing) == 3:
            raise not_periodic(f"the event on line {span.line} comes to an end", "leave out its 'until'", span)
        settings = (value.expression for target, value in event.assignments if target.name in self.changing)
        deciding = [*settings, *(part.expression for part in event.timing)]
        if any(structure.compartments_in(expression) & uninfected for expression in deciding):
            raise not_periodic(f"the event on line {span.line} is steered by the state", "", span)
        if any(structure.inlined(part.expression).names & self.changing for part in event.timing):
            raise not_periodic(f"the event on line {span.line} is timed by a parameter that changes", "", span)
        if event.kind == "when" and targets_of(event) & self._infected:
            message = f"the event on line {span.line} changes the infected under a condition"
            raise error("E404", message, "write it with 'every'", span)

    def schedule(self, values: Mapping[str, Numeric]) -> list[Repetition]:
        """Of each `every` event, in the order of the file."""
        evaluate = Evaluator({**values, TIME.name: 0.0}, self._structure.lets)
        found = []
        for event in self.events:
            if event.kind == "every":
                numbers = [float(evaluate.plain(part.expression)) for part in event.timing]
                if not numbers[0] > 0:
                    raise not_periodic("one of its periods is 0", "make it more than 0", event.span)
                found.append(Repetition(event, numbers[0], numbers[-1]))
        return found


class Repetition(NamedTuple):
    event: Event
    period: float
    first: float

    def between(self, start: float, end: float) -> Array:
        """Its times after `start` and up to `end`, which lie after its first."""
        low, high = (math.floor((time - self.first) / self.period) for time in (start, end))
        return multiples(self.period, np.arange(low + 1, high + 1, dtype=float), self.first)


def _names_that_matter(model: Model, events: list[Event], infected: tuple[str, ...]) -> frozenset[str]:
    """A counter that an event resets is not among them, and so gives the model no period."""
    structure = model.structure
    names = set(structure.rate_names).union(infected)
    while True:
        more = names | model.valuation.with_sources(names.intersection(structure.parameters))
        for event in _with_targets_among(tuple(events), frozenset(more)):
            more |= names_read(structure, event).union(*(move.sources for move in event.moves))
        if more == names:
            return frozenset(names)
        names = more


@lru_cache(maxsize=64)
def _with_targets_among(events: tuple[Event, ...], names: frozenset[str]) -> tuple[Event, ...]:
    """Kept, so that the same events give the same machine code."""
    return tuple(
        replace(event, assignments=tuple(pair for pair in event.assignments if pair[0].name in names))
        for event in events
        if targets_of(event) & names
    )
