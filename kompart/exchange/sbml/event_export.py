"""Writes `at`, `every` and `when` as SBML's events.

Each is one event, with a priority for its place in the file. Where `ordering.py` finds that SBML would then act
otherwise, the rounds are spelled out: a trigger only marks its event as due, and no `when` is looked at while any is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    number,
    operands,
)
from kompart.compiler.flows import arrow_of
from kompart.compiler.infection import reachable
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Event
from kompart.exchange.sbml import ordering
from kompart.exchange.sbml.ordering import ROUNDING, Footprint
from kompart.exchange.sbml.printer import event_head
from kompart.exchange.sbml.stops import Stops
from kompart.exchange.sbml.writer import Writer

_SIMPLE = 10**6
"""The largest denominator that is looked for in a time."""
_INSTANT = 1e-9
"""`t == 5` holds for this share of the time, and `t > 5` begins after it. A simulator that searches for the times of
events would otherwise miss the first, and take the second for the moment of `at 5`."""
_WITH_ROUNDING = number(1 + ROUNDING)

Values = dict[str, Expression]


@dataclass(frozen=True)
class _Clock:
    """One time of an `at`, or the times of an `every`."""

    due: Expression
    is_running: tuple[Expression, ...] = ()
    count: Symbol | None = None
    """Of the times that have passed."""

    @property
    def tick(self) -> Values:
        return {self.count.name: add([self.count, ONE])} if self.count else {}


def _all(*conditions: Expression) -> Expression:
    return Apply("and", conditions) if len(conditions) > 1 else conditions[0]


def _is(symbol: Expression, value: Expression) -> Expression:
    return Apply("==", (symbol, value))


def _as_fraction(time: float) -> Fraction | None:
    """The simple one that it is but for rounding."""
    simple = Fraction(time).limit_denominator(_SIMPLE) if math.isfinite(time) else None
    return simple if simple is not None and math.isclose(simple, time, rel_tol=ROUNDING) else None


def _is_clock(part: Expression) -> bool:
    return part == TIME or (isinstance(part, Apply) and part.operator == "mod" and part.arguments[0] == TIME)


def _with_instants_widened(condition: Expression) -> Expression:
    if not isinstance(condition, Apply):
        return condition
    sign, parts = condition.operator, condition.arguments
    if sign in ("and", "or", "not"):
        return Apply(sign, tuple(map(_with_instants_widened, parts)))
    if sign in ordering.MIRRORED and _is_clock(parts[1]):
        sign, parts = ordering.MIRRORED[sign], parts[::-1]
    if sign not in ("==", ">", "<=") or not _is_clock(parts[0]):
        return condition
    end = add([parts[1], multiply([number(_INSTANT), TIME])])
    return _all(Apply(">=", parts), Apply("<=", (parts[0], end))) if sign == "==" else Apply(sign, (parts[0], end))


def _values_of(event: Event) -> Values:
    """What it sets, with its moves as assignments."""
    values = {target.name: value.expression for target, value in event.assignments}
    for move in event.moves:
        for name, change in move.changes.items():
            gain = multiply([Number(abs(change)), move.rate])
            values[name] = add([values.get(name, Symbol(name)), gain if change > 0 else negate(gain)])
    return values


class EventExport:
    def __init__(self, writer: Writer, model: Model, overrides: Mapping[str, tuple[Symbol, Symbol]]) -> None:
        """A parameter in `overrides` has a rule. An event sets the value and the flag that are given for it instead."""
        self._writer, self._model, self._overrides = writer, model, overrides
        self._start = Evaluator(model.valuation.numbers, model.structure.lets)
        assigned = model.structure.assigned_parameters
        self._changed = {
            name for name in model.structure.parameters if not assigned.isdisjoint(self._inputs(Symbol(name)))
        }
        statements = groupby((e for e in model.structure.events if e.assignments or e.moves), lambda event: event.span)
        self._events = [event for _, strata in statements for event in self._at_once(list(strata))]
        self._resets: Values = {}
        self._made: list[tuple[str, Expression, Values, bool]] = []

    def _inputs(self, *expressions: Expression) -> frozenset[str]:
        """With the parameters that theirs follow."""
        structure, definitions = self._model.structure, self._model.valuation.definitions

        def used(name: str) -> frozenset[str]:
            is_followed = name in definitions and structure.quantities[name].kind != "compartment"
            return definitions[name].expression.names if is_followed else frozenset()

        return frozenset(reachable((name for expression in expressions for name in expression.names), used))

    def _at_once(self, strata: Sequence[Event]) -> list[Event]:
        """The strata of one `when` all see the values from before it. If that matters, each first notes its amounts."""
        reads = [self._inputs(*event.expressions[1:]) for event in strata] if len(strata) > 1 else []
        if all(reads[j].isdisjoint(_values_of(strata[i])) for j in range(len(reads)) for i in range(j)):
            return list(strata)
        noting, acting = [], []
        for event in strata:
            amounts = event.expressions[1:]
            kept = [self._writer.parameter("amount", is_helper=False) for _ in amounts]
            notes = tuple(
                (symbol, Definition(amount, event.span)) for symbol, amount in zip(kept, amounts, strict=True)
            )
            noting.append(replace(event, assignments=notes, moves=()))
            # An event has either assignments or moves.
            assignments = tuple(
                (target, Definition(s, event.span)) for (target, _), s in zip(event.assignments, kept, strict=False)
            )
            moves = tuple(replace(move, rate=symbol) for move, symbol in zip(event.moves, kept, strict=False))
            acting.append(replace(event, assignments=assignments, moves=moves))
        return [*noting, *acting]

    def statements(self) -> Iterator[str]:
        """The events in the language, with the ids for names."""
        code, ids = self._writer.code, self._writer.ids
        for event in self._events:
            times = [code(part.expression) for part in event.timing]
            joints = ("", " from ", " until ") if event.kind == "every" else ("", *(", " for _ in times[1:]))
            head = event_head(event.kind, "".join(joint + time for joint, time in zip(joints, times, strict=False)))
            if len(event.moves) == 1:
                ends = ((Symbol(ids[name]), change) for name, change in event.moves[0].changes.items())
                yield f"{head}: {arrow_of(ends)} @ {code(event.moves[0].rate)}"
            else:
                yield f"{head}: " + ", ".join(
                    f"{ids[name]} = {code(value)}" for name, value in _values_of(event).items()
                )

    def write(self, stops: Stops) -> None:
        if self._needs_rounds():
            self._write_in_rounds()
        else:
            for position, event in enumerate(self._events, start=1):
                self._write_plainly(f"event{position}", event)
        for condition, advance in stops.declared(self._writer):
            self._resets |= advance
            self._made.append(("stop", condition, dict(advance), False))
        if self._resets:
            # A simulator that is reset for another run may keep the parameters that events have set.
            self._made.insert(0, ("start", Apply(">=", (TIME, ZERO)), self._resets, True))
        for made in self._made:
            self._writer.event(*made)
        if len(self._made) > 1:
            for position, element in enumerate(self._writer.sbml.events):
                self._writer.set_math(element.createPriority(), number(len(self._made) - position))

    def _assignments(self, event: Event) -> Values:
        values: Values = {}
        for name, value in _values_of(event).items():
            if name in self._overrides:
                own_value, is_set = self._overrides[name]
                values |= {own_value.name: value, is_set.name: ONE}
            else:
                values[name] = value
        return values

    def _footprint(self, event: Event) -> Footprint:
        values, first = _values_of(event), event.timing[0].expression
        is_single = event.kind == "at" and len(event.timing) == 1 and math.isfinite(self._start(first))
        return Footprint(
            float(self._start(first)) if is_single else None,
            first if event.kind == "when" else None,
            watched=self._inputs(first) if event.kind == "when" else frozenset(),
            read_late=self._inputs(*values.values()),
            written=frozenset(values),
        )

    def _is_rounded_once(self, event: Event) -> bool:
        """Whether its times are the floats nearest to simple fractions, so that equal times are equal floats."""
        for part in event.timing[: {"when": 0, "every": 2}.get(event.kind)]:
            time = float(self._start(part.expression))
            simple = _as_fraction(time)
            if simple is None or (part.expression.names and (event.kind == "every" or float(simple) != time)):
                return False
        return True

    def _needs_rounds(self) -> bool:
        events = {self._footprint(event): event for event in self._events}
        loose = {footprint for footprint, event in events.items() if not self._is_rounded_once(event)}
        timed = [
            footprint for footprint, event in events.items() if event.kind != "when" or TIME.name in footprint.watched
        ]
        may_drift = any(
            not loose.isdisjoint(pair) and ordering.order_matters(*pair) for pair in ordering.meetings(timed)
        )
        return may_drift or ordering.rounds_may_differ(list(events))

    def _time(self, part: Definition) -> Expression:
        """The time of an event is that of the initial values."""
        time = part.expression
        if not self._changed.isdisjoint(self._inputs(time)):
            return self._writer.parameter("event_time", time)
        simple = None if time.names else _as_fraction(float(self._start(time)))
        return time if simple is None else number(simple)

    def _counter(self, stem: str, start: int = 0) -> Symbol:
        count = self._writer.parameter(f"{stem}_count", number(start))
        self._resets[count.name] = number(start)
        return count

    def _clocks(self, stem: str, event: Event) -> Iterator[_Clock]:
        numbers = [float(self._start(part.expression)) for part in event.timing]
        if event.kind == "at":
            for i, (part, time) in enumerate(zip(event.timing, numbers, strict=True)):
                if not (time < 0 or any(math.isclose(time, other, rel_tol=ROUNDING) for other in numbers[:i])):
                    yield _Clock(self._time(part))
            return
        first_at = min(1, len(numbers) - 1)
        skipped = -numbers[first_at] / numbers[0] * (1 - ROUNDING) if numbers[0] > 0 else 0
        count = self._counter(stem, math.ceil(skipped) if skipped > 0 else 0)
        period, first = (_as_fraction(numbers[i]) for i in (0, first_at))
        if period is not None and first is not None and self._is_rounded_once(event):
            common = math.lcm(period.denominator, first.denominator)
            due = divide(add([number(first * common), multiply([number(period * common), count])]), number(common))
        else:
            due = add([self._time(event.timing[first_at]), multiply([self._time(event.timing[0]), count])])
        ends = (Apply("<=", (due, multiply([self._time(last), _WITH_ROUNDING]))) for last in event.timing[2:])
        yield _Clock(due, tuple(ends), count)

    def _condition(self, event: Event) -> Expression:
        written = event.timing[0].expression
        inlined = self._model.structure.inlined(written)
        return widened if (widened := _with_instants_widened(inlined)) != inlined else written

    def _write_plainly(self, stem: str, event: Event) -> None:
        values = self._assignments(event)
        if event.kind == "when":
            self._made.append((stem, self._condition(event), values, False))
            return
        for clock in self._clocks(stem, event):
            self._made.append(
                (stem, _all(Apply(">=", (TIME, clock.due)), *clock.is_running), values | clock.tick, True)
            )

    def _write_in_rounds(self) -> None:
        writer, stems = self._writer, [f"event{i + 1}" for i in range(len(self._events))]
        marks = [writer.parameter(f"{stem}_is_due") for stem in stems]
        waiting = writer.parameter("events_due", None)
        writer.rule(waiting.name, add(marks))
        is_idle = _is(waiting, ZERO)
        for stem, event, mark in zip(stems, self._events, marks, strict=True):
            if event.kind == "when":
                holds, held = self._condition(event), writer.parameter(f"{stem}_holds")
                self._resets[held.name] = Apply("if", (holds, ONE, ZERO))
                begins = _all(*operands(holds, "and"), _is(held, ZERO), is_idle)
                self._made.append((f"{stem}_begins", begins, {held.name: ONE, mark.name: ONE}, False))
                ends = _all(Apply("not", (holds,)), _is(held, ONE), is_idle)
                self._made.append((f"{stem}_ends", ends, {held.name: ZERO}, False))
                continue
            for clock in self._clocks(stem, event):
                if clock.count is None:
                    count = self._counter(stem)
                    clock = _Clock(clock.due, (_is(count, ZERO),), count)
                # Once any event is due, so is each whose time differs only by rounding.
                now = Apply("if", (is_idle, TIME, multiply([TIME, _WITH_ROUNDING])))
                comes = _all(Apply(">=", (now, clock.due)), *clock.is_running)
                self._made.append((f"{stem}_comes", comes, {mark.name: ONE, **clock.tick}, True))
        for stem, event, mark in zip(stems, self._events, marks, strict=True):
            self._made.append((stem, _is(mark, ONE), {**self._assignments(event), mark.name: ZERO}, False))
