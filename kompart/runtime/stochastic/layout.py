"""The memory of a stochastic run, and what its engines do alike."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.stochastic.seeds import WORDS

if TYPE_CHECKING:
    from kompart.runtime.codegen.builder import Function
    from kompart.runtime.codegen.values import Real

LARGEST_RATE = 1e300
"""A rate above this counts as infinite, so that sums of rates do not overflow."""


class JumpLayout(Layout):
    """After the state comes the generator, which ends what is kept between calls."""

    def __init__(self, system: OdeSystem) -> None:
        super().__init__(system)
        self.generator = self.atol
        self.header = self.length = self.generator + WORDS
        [self.trial] = self.vectors(1)


def write_rows(code: Function, layout: JumpLayout, before: Real) -> None:
    """Fills the rows whose times come before that of the next jump."""
    memory, _, rows = code.buffers[:3]
    with code.while_any(lambda: slots.row_time(code) < before):
        cursor = memory[slots.CURSOR]
        starts = [cursor.lane_as_index(lane) * layout.size + code.indices[1] * lane for lane in range(code.lanes)]
        with code.loop(layout.size) as i:
            rows.scatter([start + i for start in starts], memory[layout.state + i])
        memory[slots.CURSOR] = cursor + (slots.row_time(code) < before).select(1, 0)
