"""The times at which runs must stop, when each run may have its own: for timed events, and where the rates switch.

Both are tables of rising times, which native code reads too. Each run's place in them is in its slots.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression
from kompart.compiler.structure import Event
from kompart.diagnostics import ModelError, error
from kompart.runtime.discontinuities import plain_moments, switch_times
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator_state import IntegratorState

_ROUNDING = 1e-13
"""Times that differ by this share are one time, and a count of periods that is so near a whole number is that."""
_SIMPLE, _EXACT_INTEGERS = 10**6, 2**53
"""The largest denominator that is looked for in a step, and the integers that a float holds."""
_MOST_REMEMBERED = 100_000
"""Bytes of the numbers and rows that a remembered table was made from."""
_END = np.array([[math.inf, -1]])


def _as_typed(number: float) -> Fraction:
    """1/12 for the float nearest to it, and else the decimal that it prints as."""
    simple = Fraction(number).limit_denominator(_SIMPLE)
    return simple if float(simple) == number else Fraction(repr(number))


def multiples(step: float, counts: Array, first: float = 0) -> Array:
    """Rounded once, so that three steps of 0.1 are 0.3 and not 0.30000000000000004."""
    start, gap = _as_typed(first), _as_typed(step)
    common = math.lcm(start.denominator, gap.denominator)
    if common * (abs(start) + gap * (int(counts.max(initial=0)) + 1) + 1) > _EXACT_INTEGERS:
        return first + counts * step
    return (counts * int(gap * common) + int(start * common)) / common


def _on_rows(times: Array, rows: Array, below: float, above: float) -> Array:
    """Each time that lies within these shares below or above a row is that row's."""
    reach = np.abs(times)
    nearest = rows[np.minimum(rows.searchsorted(times - above * reach), len(rows) - 1)]
    return np.where((nearest >= times - above * reach) & (nearest <= times + below * reach), nearest, times)


def event_times(event: Event, numbers: list[float], start: float, until: float) -> Array:
    """At least those from `start` to `until`."""
    if event.kind != "every":
        return np.array([time for time in numbers if math.isfinite(time)])
    period, first, last = (*numbers, *(numbers[0], until)[len(numbers) - 1 :])
    if not 0 < period < math.inf or not math.isfinite(first):
        raise error("E504", f"the period of the event {event} is {period:g}", "make it more than 0", event.span)
    last = min(last, until)
    skipped = max(0, math.floor((start - first) / period))
    repeats = (last + _ROUNDING * abs(last) - first) / period
    if repeats - skipped > limits.EVENTS:
        message = f"the event {event} would come more often than the limit of {limits.EVENTS:,} times"
        raise error("E003", message, "lengthen its period, or shorten the run", event.span)
    return multiples(period, np.arange(skipped, math.floor(repeats) + 1, dtype=float), first)


def _tables(times: Array, details: np.ndarray, are_kept: np.ndarray) -> Array:
    """By run, the entries that are kept, and then ends up to a common length."""
    counts = are_kept.sum(axis=1)
    found = np.tile(_END, (len(times), counts.max() + 1, 1))
    found[np.arange(found.shape[1]) < counts[:, None]] = np.column_stack([times[are_kept], details[are_kept]])
    return found


def _side_by_side(lists: list[Array], runs: int) -> Array:
    """Each list has a row for each run, or is the same for all."""
    return np.hstack([np.broadcast_to(part, (runs, part.shape[-1])) for part in lists])


@np.errstate(invalid="ignore")
def _event_tables(system: OdeSystem, timing: Array, rows: Array) -> Array | None:
    """A time, and the number of the event among the timed ones. None if the runs differ in an event that repeats."""
    first, lists = 0, []
    for event in system.structure.timed_events:
        own, first = timing[first : first + len(event.timing)], first + len(event.timing)
        if own.shape[1] == 1 or np.all(own == own[:, :1]):
            lists.append(event_times(event, own[:, 0].tolist(), rows[0], rows[-1]))
        elif event.kind == "every":
            return None
        else:
            lists.append(np.where(np.isfinite(own), own, np.nan).T)
    times = _on_rows(_side_by_side(lists, timing.shape[1]), rows, _ROUNDING, _ROUNDING)
    events = np.repeat(np.arange(len(lists)), [part.shape[-1] for part in lists])[np.argsort(times, kind="stable")]
    times = np.sort(times)
    is_repeated = np.diff(times, prepend=-np.inf) <= _ROUNDING * np.abs(times)
    times = np.maximum.accumulate(np.where(is_repeated, -np.inf, times), axis=1)
    return _tables(times, events, (times >= rows[0]) & (times <= rows[-1]))


def _is_strict(switch: Expression) -> bool:
    """Whether it changes just after a time, as t > 2 does."""
    if not isinstance(switch, Apply) or TIME not in switch.arguments:
        return False
    return switch.operator in ((">", "<=") if switch.arguments[0] == TIME else ("<", ">="))


def _switches(system: OdeSystem, switches: Iterable[Expression], timing: Array, rows: Array) -> Array | None:
    """By run, rising times and then infinity. None if the runs differ in a switch that has to be searched for."""
    start, until = rows.item(0), rows.item(-1) + abs(rows.item(-1)) * slots.TIME_MARGIN
    values, shared, lists = system.timing.unpack(timing), [], []
    differing = {name for name, own in values.items() if timing.shape[1] > 1 and np.any(own != own[..., :1])}
    for switch in switches:
        if differing.isdisjoint(system.structure.inlined(switch).names):
            shared.append(switch)
        elif (moments := plain_moments(switch, values)) is not None:
            lists.append(np.where((moments > start) & (moments <= until), moments, np.inf)[:, None])
        else:
            return None
    lists.append(switch_times(tuple(shared), system.timing.unpack(timing[:, 0]), start, until, system.structure))
    return np.sort(_side_by_side(lists, timing.shape[1]))


@np.errstate(invalid="ignore")
def _switch_tables(system: OdeSystem, timing: Array, rows: Array) -> Array | None:
    """A time, and that at which conditions are judged there. They differ for a switch that is a rounding past a row."""
    switches = system.discontinuities.timed
    if (true := _switches(system, switches, timing, rows)) is None:
        return None
    times = true
    if system.structure.conditional_events:
        strict = _switches(system, filter(_is_strict, switches), timing, rows)
        assert strict is not None
        is_strict = np.array(list(map(np.isin, true, strict)))
        times = np.maximum.accumulate(np.where(is_strict, true, _on_rows(true, rows, 0, slots.TIME_MARGIN / 2)), axis=1)
    return _tables(times, true, (times <= rows[-1]) & (np.diff(true, prepend=-np.inf) > 0))


Maker = Callable[[OdeSystem, Array, Array], Array | None]
"""From the numbers that place the stops, with a column for each run, it makes a table for each. One run always can."""


def _alone(make: Maker, system: OdeSystem, timing: Array, rows: Array) -> Array:
    tables = make(system, timing[:, None], rows)
    assert tables is not None
    return np.asarray(tables[0])


@lru_cache(maxsize=16)
def _remembered(make: Maker, system: OdeSystem, timing: bytes, rows: bytes) -> Array:
    """In a fit or a sweep the stops seldom change, and finding them takes longer than a run."""
    return _alone(make, system, np.frombuffer(timing), np.frombuffer(rows))


def _itself(failure: ModelError) -> ModelError:
    return failure


def alike(numbers: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of the runs whose numbers are the same. `numbers` has a column for each run."""
    if numbers.shape[1] == 1 or not np.any(numbers != numbers[:, :1]):
        return iter([np.arange(numbers.shape[1])])
    groups: dict[bytes, list[int]] = {}
    for run, column in enumerate(numbers.T):
        groups.setdefault(column.tobytes(), []).append(run)
    return map(np.array, groups.values())


class StopTimes:
    def __init__(self, system: OdeSystem, memory: IntegratorState, timing: Sequence[Numeric], is_resumed: bool) -> None:
        """`timing` holds the numbers of the timed events. A resumed run has had those that fall on its start."""
        self._system, self._memory, self._members = system, memory, math.prod(memory.batch)
        self._values: Mapping[str, Numeric] | None = None
        self._timing: Array | None = None
        self.events = self.switches = _END
        memory.header[slots.NEXT_EVENT] = memory.header[slots.NEXT_SWITCH] = 0
        if timing:
            numbers = np.empty((len(timing), self._members))
            for row, value in enumerate(timing):
                numbers[row] = value
            self.events = self._table(
                _event_tables, numbers, slots.NEXT_EVENT, memory.start if is_resumed else -math.inf
            )

    def take(self, values: Mapping[str, Numeric]) -> None:
        """The switches follow the values in force."""
        memory, packing = self._memory, self._system.timing
        if values is self._values or not self._system.discontinuities.timed:
            return
        self._values, timing = values, packing.pack(values, memory.batch).reshape(packing.size, self._members)
        if self._timing is None or not np.array_equal(timing, self._timing):
            self._timing, self.switches = timing, self._table(_switch_tables, timing, slots.NEXT_SWITCH, memory.time)

    def reach(self, members: Numeric) -> tuple[np.ndarray | None, Numeric]:
        """Moves these past their time. Gives what is due, by timed event and member, and the time to judge by."""
        header, time, due = self._memory.header, self._memory.time, None
        judged = time + 0.0
        while self._memory.any(passed := members & ((entry := self._next(self.events, slots.NEXT_EVENT))[0] <= time)):
            if due is None:
                due = np.zeros((len(self._system.structure.timed_events), self._members), dtype=bool)
            due[entry[1].astype(int), np.arange(self._members)] |= passed
            header[slots.NEXT_EVENT] += passed
        while self._memory.any(
            passed := members & ((entry := self._next(self.switches, slots.NEXT_SWITCH))[0] <= time)
        ):
            judged = np.where(passed, np.maximum(judged, entry[1]), judged)[()]
            header[slots.NEXT_SWITCH] += passed
        return due, judged

    @property
    def following(self) -> Numeric:
        """Each member's next stop, or the end of the run."""
        event, switch = self._next(self.events, slots.NEXT_EVENT), self._next(self.switches, slots.NEXT_SWITCH)
        return np.minimum(np.minimum(event[0], switch[0]), self._memory.until)

    def _next(self, table: Array, slot: int) -> Array:
        return np.asarray(table[self._memory.header[slot].astype(int)].T)

    def _table(self, make: Maker, numbers: Array, slot: int, after: Numeric) -> Array:
        """A member's part follows from its column of `numbers`, or else it is refused. It starts `after` a time."""
        memory, rows = self._memory, self._memory.times[:-1]
        if self._members > 1 and np.any(numbers != numbers[:, :1]):
            # A failure is met again below, where it refuses just the members that have it.
            with suppress(ModelError):
                if (tables := make(self._system, numbers, rows)) is not None:
                    passed = np.sum(tables[..., 0] <= np.reshape(after, (-1, 1)), axis=1)
                    memory.header[slot] = tables.shape[1] * np.arange(self._members) + passed
                    return tables.reshape(-1, 2)
        places, parts, length = np.zeros(self._members), [], 0
        for members in alike(numbers):
            own = numbers[:, members[0]]
            try:
                if len(members) == self._members and own.nbytes + rows.nbytes < _MOST_REMEMBERED:
                    parts.append(_remembered(make, self._system, own.tobytes(), rows.tobytes()))
                else:
                    parts.append(_alone(make, self._system, own, rows))
            except ModelError as failure:
                memory.refuse(np.isin(np.arange(self._members), members), partial(_itself, failure))
                parts.append(_END)
            places[members] = length + parts[-1][:, 0].searchsorted(
                after[members] if np.ndim(after) else after, "right"
            )
            length += len(parts[-1])
        memory.header[slot] = places.reshape(memory.batch)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
