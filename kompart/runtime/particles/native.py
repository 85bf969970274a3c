"""Moves a cloud in native code, a block of lanes at a time, by the engine and the loop over stops of any other run.

A block is read from its ancestors' columns of one array, and written to its own columns of another. So resampling
copies nothing by itself, and a particle that meets an odd stop can be moved again from where it began.
"""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Literal

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic
from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.kernel import Kernel
from kompart.runtime.codegen.values import Buffer, Integer
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.particles.places import Places
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.events import native_share
from kompart.runtime.solvers.native_stops import native_stops
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import interruptible
from kompart.runtime.solvers.stop_times import StopTimes
from kompart.runtime.stochastic.seeds import WORDS
from kompart.runtime.stochastic.solver import JUMPS_AT_ONCE, mark_hopeless, too_many_jumps

_FEWEST_BLOCKS, _MOST_BLOCKS, _SHORT_CALL = 4, 512, 0.05
"""A call takes more blocks while it lasts less than so many seconds, so that Ctrl-C is heard. No result depends on
how the blocks are shared among the calls."""
_BUFFERS: list[Literal["buffer"]] = ["buffer"] * 12
"""A solver's four, the three of the loop over stops, and the templates, source, target, ancestors and progress."""
_INDICES: list[Literal["index"]] = ["index"] * 9


class _Move:
    """Emits move(…), which takes blocks up to the `last`. It returns early at one that is paused or in trouble, and
    leaves that one in the memory."""

    def __init__(self, kernel: Kernel, inherited: tuple[range, ...], has_stops: bool) -> None:
        self.code = code = Function(jit.new_module(), "move", (*_BUFFERS, *_INDICES), kernel.lanes)
        code.unrolls = False
        self._layout, self._inherited, self._has_stops = kernel.layout, inherited, has_stops
        self._memory, self._generator = code.buffers[0], kernel.layout.header - WORDS
        self._templates, self._source, self._target, self._ancestors, progress = code.buffers[7:]
        self._advance, self._through, self._particles, self._groups, self._stride, self._rows = code.indices[:6]
        first, last, resumes = code.indices[6:]
        blocks = (self._particles + (code.lanes - 1)).divided(code.lanes)[0]
        block, loaded, is_sound = Local(first), Local(code.index(-1)), Local(code.index(1))
        with code.while_any(lambda: (block.value < last) & is_sound.value.compare("==", 1)):
            group = (block.value.as_real() / blocks.as_real()).lane_as_index(0)
            column = group * self._particles + (block.value + group * blocks * -1) * code.lanes
            with code.if_any(block.value.compare("!=", first) | resumes.compare("==", 0)):
                self._take_template(group, loaded)
                self._take_particles(column, (group + 1) * self._particles + -1)
            is_sound.value = self._run()
            self._store(column)
            block.value += is_sound.value
        progress.scatter([code.index(0)], block.value.as_real())
        code.finish()

    def _take_template(self, group: Integer, loaded: Local[Integer]) -> None:
        """The slots for each block, and the rest for the first block of a group."""
        code = self.code
        more = loaded.value.compare("!=", group).as_index() * (self._layout.held - slots.COUNT)
        with code.loop(more + slots.COUNT) as place:
            self._memory[place] = self._templates.gather([place * self._groups + group] * code.lanes)
        loaded.value = group

    def _each_in_memory(self) -> Iterator[tuple[Integer, Integer]]:
        """Emits a loop over each inherited part, and gives the cloud's row and the memory's place."""
        row = 0
        for part in self._inherited:
            with self.code.loop(len(part)) as i:
                yield i + row, i + part.start
            row += len(part)

    def _take_particles(self, column: Integer, last_column: Integer) -> None:
        """An idle lane repeats the group's last particle."""
        code, stride, first_word = self.code, self._stride, sum(map(len, self._inherited))
        own = [(column + lane).at_most(last_column) for lane in range(code.lanes)]
        ancestor = self._ancestors.gather(own)
        parents = [ancestor.lane_as_index(lane) for lane in range(code.lanes)]
        for row, place in self._each_in_memory():
            self._memory[place] = self._source.shifted(row * stride).gather(parents)
        with code.loop(WORDS) as i:
            self._memory[i + self._generator] = self._source.shifted((i + first_word) * stride).gather(own)
        with code.loop(self._rows, first_word + WORDS) as row:
            self._target.shifted(row * stride + column)[0] = self._source.shifted(row * stride).gather(parents)

    def _run(self) -> Integer:
        """1 if every lane has come to the end, and past the stop there."""
        code, memory, is_sound = self.code, self._memory, Local(self.code.index(1))
        arguments: list[Buffer | Integer] = [*code.buffers[:4], code.index(JUMPS_AT_ONCE), code.index(0)]
        with code.if_any(memory[slots.STATUS].compare("==", Status.RUNNING)):
            if self._has_stops:
                code.call_address(self._through, *arguments, *code.buffers[4:7], self._advance)
            else:
                code.call_address(self._advance, *arguments)
            is_done = memory[slots.STATUS].compare("==", Status.ARRIVED)
            if self._has_stops:
                is_done &= memory[slots.PASSED_AT].compare("==", memory[slots.UNTIL])
            is_sound.value = (~is_done).in_some_lane().as_index() * -1 + 1
        return is_sound.value

    def _store(self, column: Integer) -> None:
        """Idle lanes write into the next group's columns, which are written again later, or into spare ones."""
        for row, place in self._each_in_memory():
            self._target.shifted(row * self._stride + column)[0] = self._memory[place]
        with self.code.loop(WORDS) as i:
            row = i + sum(map(len, self._inherited))
            self._target.shifted(row * self._stride + column)[0] = self._memory[i + self._generator]


@lru_cache(maxsize=32)
def _compiled(kernel: Kernel, inherited: tuple[range, ...], has_stops: bool) -> jit.MachineCode:
    return jit.MachineCode(_Move(kernel, inherited, has_stops).code.llvm.module)


class NativeMoves:
    """For one cloud, in one thread at a time."""

    def __init__(
        self, system: OdeSystem, kernel: Kernel, places: Places, groups: int, particles: int, most_jumps: float
    ) -> None:
        self._most_jumps = most_jumps
        self._system, self._kernel, self._particles, lanes = system, kernel, particles, kernel.lanes
        self._move = _compiled(kernel, places.inherited, system.has_stops).function("move")
        self._blocks_in_group = -(-particles // lanes)
        self._blocks, self._at_once = groups * self._blocks_in_group, _FEWEST_BLOCKS
        # A vector that straddles two cache lines takes twice as long to store.
        room = np.zeros(kernel.layout.length * lanes + 8)
        self._memory = room[-room.ctypes.data % 64 // 8 :][: kernel.layout.length * lanes].reshape(-1, lanes)
        self._no_times, self._no_rows, self._progress = np.array([np.inf]), np.zeros(system.size), np.zeros(1)
        self._buffers = [a.ctypes.data for a in (self._memory, self._no_times, self._no_rows, kernel.tables)]

    def prepare(
        self, model: Model, varied: Collection[str], templates: Array, stops: StopTimes | None, cloud: Array
    ) -> None:
        """`templates` is a solver's memory, by place and group. `cloud` has the shape of the arrays to come."""
        self._templates, self._stops, through, tables = templates, stops, 0, [0, 0, 0]
        if stops:
            share = native_share(model, self._system, varied, keeps_history=False)
            self._loop = native_stops(self._system, True, self._kernel.lanes, share)
            through, tables = (
                self._loop.address,
                [stops.events.ctypes.data, stops.switches.ctypes.data, self._loop.scratch],
            )
        self._before = [*self._buffers, *tables, templates.ctypes.data]
        sizes = self._particles, templates.strides[0] // templates.itemsize, cloud.shape[1], len(cloud)
        self._after = [self._progress.ctypes.data, self._kernel.address, through, *sizes]

    def moves(self, source: Array, target: Array, ancestors: Array) -> Iterator[tuple[int, Diagnostic | None]]:
        """Moves the groups whose templates are RUNNING. It pauses to give each column that it could not move, with
        the reason if moving that one alone would be of no use."""
        arguments = [*self._before, source.ctypes.data, target.ctypes.data, ancestors.ctypes.data, *self._after]
        block = 0
        while block < self._blocks:
            interruptible()
            last, began = min(block + self._at_once, self._blocks), time.perf_counter()
            self._move(*arguments, block, last, 0)
            is_short = time.perf_counter() - began < _SHORT_CALL
            self._at_once = min(2 * self._at_once, _MOST_BLOCKS) if is_short else max(1, self._at_once // 4)
            block = int(self._progress[0])
            if block < last:
                self._finish(arguments, block)
                yield from self._troubles(block)
                block += 1

    def _finish(self, arguments: list[int], block: int) -> None:
        """Goes on with a block that has only paused."""
        memory, status = self._memory, self._memory[slots.STATUS]
        began = self._templates[slots.TIME, block // self._blocks_in_group]
        left = np.full(status.shape, self._most_jumps)
        while True:
            mark_hopeless(status, began, memory[slots.TIME], memory[slots.END], left)
            status[status == Status.PAUSED] = Status.RUNNING
            if not np.any(status == Status.RUNNING):
                return
            interruptible()
            began = memory[slots.TIME].copy()
            self._move(*arguments, block, block + 1, 1)

    def _troubles(self, block: int) -> Iterator[tuple[int, Diagnostic | None]]:
        memory, (group, position) = self._memory, divmod(block, self._blocks_in_group)
        first, status = position * self._kernel.lanes, memory[slots.STATUS]
        is_done = status == Status.ARRIVED
        if self._stops:
            is_done &= memory[slots.PASSED_AT] == memory[slots.UNTIL]
        for lane in np.flatnonzero(~is_done[: self._particles - first]).tolist():
            reason = (
                too_many_jumps(memory[slots.TIME, lane], self._system.structure.span, self._most_jumps)
                if status[lane] == Status.HOPELESS
                else None
            )
            yield group * self._particles + first + lane, reason
