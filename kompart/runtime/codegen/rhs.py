"""Native code for the right-hand side of a system's equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from kompart.compiler.expressions.cancellation import without_cancellation
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.structure import operations
from kompart.runtime.codegen.builder import Function
from kompart.runtime.codegen.loops import Loops
from kompart.runtime.codegen.lowering import Lowering
from kompart.runtime.codegen.values import Buffer
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout

_INLINED_FLOWS, _INLINED_FLOWS_IN_LANES = 8, 16


class Routine(NamedTuple):
    """function(memory, scratch, result, ...), which reads the trial state, RATE_TIME and the parameters."""

    function: Function
    scratch: int
    pattern: frozenset[tuple[int, int]] = frozenset()
    """For the Jacobian of a model without indices, the rows and columns of the entries that are not plainly 0."""

    def call(self, memory: Buffer, *places: int) -> None:
        """The result, and any vector that the function takes, lie at these places of the memory."""
        memory.code.call(self.function, memory, *map(memory.starting_at, (self.scratch, *places)))


def emit_rhs(module: Any, system: OdeSystem, layout: Layout, lanes: int) -> Routine:
    """It also leaves the guard in its slot."""
    code = Function(module, "rhs", ["buffer"] * 3, lanes)
    # Inlining into each stage speeds a small model up, and would multiply a large one's compile time.
    most = _INLINED_FLOWS if lanes == 1 else _INLINED_FLOWS_IN_LANES
    is_small = not system.structure.indices and len(system.flows) <= most
    code.llvm.attributes.add("alwaysinline" if is_small else "noinline")
    memory, scratch, result = code.buffers
    lower = Lowering(code, system, memory, layout, layout.trial)
    loops = Loops(lower, system, scratch)
    lower.definitions = {name: without_cancellation(let) for name, let in system.structure.lets.items()}
    rates = (*(flow.rate for flow in system.flows), *system.integrands)
    emit_net(lower, loops, system, list(map(without_cancellation, rates)), result)
    if system.discontinuities.guard is not None:
        memory[slots.GUARD] = loops.value(system.discontinuities.guard)
    code.finish()
    return Routine(code, layout.reserve(loops.scratch_size))


def emit_net(lower: Lowering, loops: Loops, system: OdeSystem, rates: Sequence[Expression], result: Buffer) -> None:
    """As `Loops.net`. Without indices, all stays in registers."""
    if system.structure.indices:
        loops.net(rates, result)
        return
    values = [lower(rate) for rate in rates]
    # The rate that takes longest is added last, so that the others need not wait for it.
    costs = [operations(system.structure.inlined(rate)) for rate in rates]
    for place, shares in enumerate(system.shares):
        terms = [(change, values[rate]) for rate, change in sorted(shares, key=lambda share: costs[share[0]])]
        result[place] = lower.code.weighted_sum(terms) if terms else 0
