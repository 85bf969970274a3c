"""Says in the model's terms why a solver stopped: at what time, and through which flow."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic, Span
from kompart.runtime.ode_system import OdeSystem

Values = Mapping[str, Numeric]

_RUNAWAY = 1e8


def _described(system: OdeSystem, position: int) -> tuple[str, Span | None]:
    if position >= system.stoichiometry.count:
        return "the integrand of an output", None
    flow, words = system.stoichiometry.flow_of(position)
    return f"the flow {words}", flow.span


def breakdown(system: OdeSystem, time: float, state: Array, values: Values, scale: float) -> Diagnostic | None:
    """The error if the solution ends here. `scale` is the size of the initial state."""
    rates = system.rates(time, state, values)
    slope = system.rhs(time, state, values)
    size = float(np.max(np.abs(state)))
    if np.isfinite(rates).all() and size < _RUNAWAY * scale:
        # What stops a solver lies just ahead of where it stopped.
        for ahead in np.array([1e-14, 1e-12, 1e-9]) * (time or 1e-9):
            beyond = system.rates(time + ahead, state + ahead * slope, values)
            if not np.isfinite(beyond).all():
                rates = beyond
                break
    if not np.isfinite(rates).all() and size < _RUNAWAY * scale:
        position = int(np.argmin(np.isfinite(rates)))
        what, span = _described(system, position)
        value = "not a number" if np.isnan(rates[position]) else "infinite"
        remedy = "look for a division by zero, or a root or logarithm of a negative number"
        return Diagnostic("E501", f"at t = {time:.6g}, the rate of {what} is {value}", remedy, span)
    if size >= _RUNAWAY * scale or np.max(np.abs(slope)) * time > 1e9 * size:
        what, span = _described(system, int(np.argmax(np.nan_to_num(np.abs(rates), nan=np.inf))))
        message = f"the solution blows up at t = {time:.6g}: {what} grows without bound"
        return Diagnostic("E502", message, "check its rate for a wrong sign or a missing '/ N'", span)
    return None


def _most_abrupt(system: OdeSystem, time: float, state: Array, values: Values, step: float) -> tuple[str, Span | None]:
    move = step * system.rhs(time, state, values)
    jumps = (
        system.rates(time + step, state + side * move, values) - system.rates(time, state, values) for side in (1, -1)
    )
    return _described(system, int(np.argmax(np.nan_to_num(sum(map(np.abs, jumps))))))


def chatter(system: OdeSystem, time: float, state: Array, values: Values, until: float) -> Diagnostic:
    what, span = _most_abrupt(system, time, state, values, 1e-8 * until)
    message = f"at t = {time:.6g}, {what} switches back and forth without end"
    remedy = "make it smooth, as in min(c, k * S), or switch with two 'when' events that leave a gap"
    return Diagnostic("E505", message, remedy, span)


def stalemate(system: OdeSystem, time: float, state: Array, values: Values, step: float) -> Diagnostic:
    """The error when steps stay too small to finish. It names the flow that changes most abruptly."""
    what, span = _most_abrupt(system, time, state, values, 10 * step)
    message = f"the solver makes no headway at t = {time:.6g}, where {what} changes too fast"
    remedy = "check its rate, shorten the run, or loosen --rtol and --atol"
    return Diagnostic("E503", message, remedy, span)


def overdraft(system: OdeSystem, time: float, state: Array, values: Values, position: int) -> Diagnostic | None:
    """The warning for a compartment below zero, unless only the solver's error put it there."""
    emptied = state.copy()
    emptied[position] = 0
    _, channels, changes = (part[system.stoichiometry.entries[0] == position] for part in system.stoichiometry.entries)
    gains = changes * system.rates(time, emptied, values)[channels]
    if not gains.sum() < 0:
        return None
    flow, words = system.stoichiometry.flow_of(int(channels[np.argmin(gains)]))
    name = system.stoichiometry.compartment_at(position)
    crossed = max(0.0, time - state[position] / gains.sum())
    if changes[np.argmin(gains)] < 0:
        cause, remedy = "goes on taking from it", f"make the rate vanish when {name} is empty"
    else:
        cause, remedy = "into it runs backwards", "check the signs in its rate"
    message = f"{name} goes negative near t = {crossed:.4g}: the flow {words} {cause}"
    return Diagnostic("W501", message, remedy, flow.span)
