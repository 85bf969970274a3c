"""Many runs of one model. Their count alone fixes the order of all sums, so no result depends on who ran them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.ensemble import executors
from kompart.runtime.ensemble.problem import MOST_LANES, MOST_WARNINGS, BatchSolution, Problem
from kompart.runtime.ensemble.statistics import Bins, exact_statistics
from kompart.runtime.stoichiometry import Whole

_CHUNK_NUMBERS = 800_000
_PILOT, _PILOT_NUMBERS = 1000, 8_000_000
_MOST_FAILURES = 1000
_MANY_RUNS, _RUNS_FOR_A_THREAD = 32_768, 2048
_ODE_CHUNK, _STOCHASTIC_CHUNK, _STOCHASTIC_CHUNKS = 512, 256, 32
_CHUNKS_ON_A_WORKER = 8


class Observable(Protocol):
    """Turns members into a table with a row for each, and says in which of them the infection has died out."""

    def __call__(self, members: BatchSolution) -> tuple[Array, np.ndarray]: ...


@dataclass
class TaskResult:
    """What a task gives back."""

    done: int = 0
    sound: int = 0
    extinct: int = 0
    tables: list[tuple[Whole, Array]] = field(default_factory=list)
    sums: list[Array] = field(default_factory=list)
    counts: Array | None = None
    failures: dict[int, Diagnostic] = field(default_factory=dict)
    warnings: dict[Diagnostic, None] = field(default_factory=dict)
    solver: str = "native"

    def include(self, other: TaskResult) -> None:
        self.done += other.done
        self.sound += other.sound
        self.extinct += other.extinct
        if len(self.failures) < _MOST_FAILURES:
            self.failures |= other.failures
        if len(self.warnings) < MOST_WARNINGS:
            self.warnings |= other.warnings
        self.solver = max(self.solver, other.solver)


Chunk = tuple[Whole, Mapping[str, Array]]


@dataclass
class _Work:
    problem: Problem
    read: Observable
    bins: Bins | None
    gives_tables: bool
    rows: Array | None = None
    """Room for all members, if they are to be written straight into it."""
    counts: dict[int, Array] | None = None
    """Each thread's own. Without it, each task gives its counts back."""
    _room: dict[int, Array] = field(default_factory=dict)

    def __call__(self, chunks: list[Chunk]) -> TaskResult:
        part, thread = TaskResult(), threading.get_ident()
        if self.bins and self.counts is None:
            part.counts = self.bins.empty()
        elif self.bins and self.counts is not None and thread not in self.counts:
            self.counts[thread] = self.bins.empty()
        for numbers, varied in chunks:
            members = self.problem.run(numbers, varied, self._rows_for(numbers, thread))
            table, is_extinct = self.read(members)
            sound = table[~np.isin(numbers, list(members.failures))] if members.failures else table
            done = TaskResult(len(numbers), len(sound), int(is_extinct.sum()))
            done.failures, done.warnings, done.solver = members.failures, members.warnings, members.solver
            part.include(done)
            if self.gives_tables:
                part.tables.append((numbers, table))
            if self.bins:
                part.sums.append(
                    self.bins.add(sound, (self.counts or {})[thread] if part.counts is None else part.counts)
                )
        return part

    def _rows_for(self, numbers: Whole, thread: int) -> Array | None:
        if self.rows is not None:
            return self.rows[numbers[0] :]
        if self.gives_tables:
            return None
        # Fresh memory costs as much as the runs that fill it.
        if len(self._room.get(thread, ())) < len(numbers):
            self._room[thread] = self.problem.room(len(numbers))
        return self._room[thread]


@dataclass(frozen=True)
class Plan:
    problem: Problem
    varied: Mapping[str, Array]
    """One value for each set of values."""
    repeats: int = 1
    threads: int | None = None
    scheduler: str | None = None
    progress: Callable[[int, int], None] | None = None

    @property
    def count(self) -> int:
        return self.repeats * len(next(iter(self.varied.values()), [0]))

    @property
    def _threads(self) -> int:
        return self.threads or executors.cores()

    def values_of(self, numbers: Whole) -> dict[str, Array]:
        return {name: values[numbers // self.repeats] for name, values in self.varied.items()}

    def _chunks(self, numbers: range | Whole, in_place: bool) -> Iterator[Chunk]:
        problem = self.problem
        # Threads wait for each other between chunks, so many runs get longer ones. Rows written in place are not
        # summed and take no memory of their own, so their chunks can suit the threads.
        if in_place:
            longer = int(np.clip(len(numbers) // (_RUNS_FOR_A_THREAD * self._threads), 1, 4))
        else:
            longer = 2 if len(numbers) > _MANY_RUNS else 1
        # A stochastic run can be long, so even a few of them are shared out.
        most = (
            _ODE_CHUNK * longer
            if problem.method == "ode"
            else min(_STOCHASTIC_CHUNK, 1 + len(numbers) // _STOCHASTIC_CHUNKS)
        )
        size = int(np.clip(_CHUNK_NUMBERS * longer // (len(problem.times) * problem.system.size), 1, most))
        size = size if problem.model.structure.indices else max(MOST_LANES, size - size % MOST_LANES)
        for first in range(0, len(numbers), size):
            chunk = np.array(numbers[first : first + size])
            yield chunk, self.values_of(chunk)

    def _parts(self, work: _Work, numbers: range | Whole, whole: TaskResult) -> Iterator[TaskResult]:
        problem, chunks = self.problem, self._chunks(numbers, work.rows is not None)
        problem.model.require_values(name for name in (*problem.system.names, *problem.model.compartments))
        if self.scheduler:
            groups = iter(lambda: [chunk for _, chunk in zip(range(_CHUNKS_ON_A_WORKER), chunks, strict=False)], [])
            parts = executors.on_cluster(work, groups, self.scheduler)
        else:
            problem.kernel()
            parts = executors.on_threads(work, ([chunk] for chunk in chunks), self._threads)
        for part in parts:
            whole.include(part)
            if self.progress and isinstance(numbers, range):
                self.progress(whole.done, self.count)
            yield part
        if not whole.sound:
            raise ModelError(*whole.warnings, next(iter(whole.failures.values())))

    def table(self, read: Observable, is_state: bool = False) -> tuple[Array, TaskResult]:
        """A row for every member. If the reading `is_state`, runs are written straight into the result."""
        whole, in_place = TaskResult(), is_state and not self.scheduler
        rows = self.problem.room(self.count) if in_place else None
        table = np.empty((0, 0)) if rows is None else rows[: self.count, :-1].reshape(self.count, -1)
        for part in self._parts(_Work(self.problem, read, None, not in_place, rows), range(self.count), whole):
            for numbers, piece in part.tables:
                table = table if len(table) else np.empty((self.count, piece.shape[1]))
                table[numbers] = piece
        return table, whole

    def statistics(
        self, read: Observable, cells: int, sink: Callable[[Whole, Array], Any] | None = None
    ) -> tuple[dict[str, Array], TaskResult]:
        """Of each of a reading's cells. The `sink` gets the rows as they come."""
        size = max(64, min(_PILOT, _PILOT_NUMBERS // cells))
        is_small = self.count <= 2 * size
        pilot = (
            range(self.count) if is_small else np.sort(np.random.default_rng(0).choice(self.count, size, replace=False))
        )
        whole, pieces = TaskResult(), []
        for part in self._parts(_Work(self.problem, read, None, True), pilot, whole):
            for numbers, piece in part.tables:
                pieces.append(piece[~np.isin(numbers, list(part.failures))])
                if sink and is_small:
                    sink(numbers, piece)
        if is_small:
            return exact_statistics(np.concatenate(pieces)), whole
        bins, whole = Bins.around(np.concatenate(pieces)), TaskResult()
        work = _Work(self.problem, read, bins, sink is not None, counts=None if self.scheduler else {})
        sums, counts = np.zeros((2, cells)), bins.empty()
        for part in self._parts(work, range(self.count), whole):
            sums = sum(part.sums, sums)
            if part.counts is not None:
                counts += part.counts
            for numbers, piece in part.tables:
                if sink:
                    sink(numbers, piece)
        return bins.statistics(whole.sound, sums, sum((work.counts or {}).values(), counts)), whole
