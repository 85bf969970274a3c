"""Says in the model's terms why a solver stopped: at what time, and through which flow."""

from __future__ import annotations

import numpy as np

from kompart.compiler.numeric import Array
from kompart.compiler.structure import Flow
from kompart.diagnostics import Diagnostic, Span
from kompart.runtime.system import System

_RUNAWAY = 1e8


def _described(system: System, position: int) -> tuple[str, Span | None]:
    flows = system.structure.flows
    if position >= len(flows):
        return "the integrand of an output", None
    return f"the flow {flows[position]}", flows[position].span


def breakdown(system: System, time: float, state: Array, parameters: Array, scale: float) -> Diagnostic | None:
    """The error if the solution ends here. `scale` is the size of the initial state."""
    rates = system.rates(time, state, parameters)
    slope = system.derivative(time, state, parameters)
    size = float(np.max(np.abs(state)))
    if np.isfinite(rates).all() and size < _RUNAWAY * scale:
        # What stops a solver lies just ahead of where it stopped.
        for ahead in np.array([1e-14, 1e-12, 1e-9]) * (time or 1e-9):
            beyond = system.rates(time + ahead, state + ahead * slope, parameters)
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


def stalemate(system: System, time: float, state: Array, parameters: Array, step: float) -> Diagnostic:
    """The error when steps stay too small to finish. It names the flow that changes most abruptly."""
    move = 10 * step * system.derivative(time, state, parameters)
    jump = system.rates(time + 10 * step, state + move, parameters) - system.rates(time, state - move, parameters)
    what, span = _described(system, int(np.argmax(np.nan_to_num(np.abs(jump)))))
    message = f"the solver makes no headway at t = {time:.6g}, where {what} changes too fast"
    remedy = "make a rate that switches back and forth smooth, shorten the run, or loosen --rtol and --atol"
    return Diagnostic("E503", message, remedy, span)


def overdraft(system: System, time: float, state: Array, parameters: Array, position: int) -> Diagnostic | None:
    """The warning for a compartment below zero, unless only the solver's error put it there."""
    emptied = state.copy()
    emptied[position] = 0
    flows = system.structure.flows
    gains = system.changes[position] * system.rates(time, emptied, parameters)[: len(flows)]
    if not gains.sum() < 0:
        return None
    flow: Flow = flows[int(np.argmin(gains))]
    name = system.structure.compartments[position]
    crossed = max(0.0, time - state[position] / gains.sum())
    if name in flow.sources:
        cause, remedy = "goes on taking from it", f"make the rate vanish when {name} is empty"
    else:
        cause, remedy = "into it runs backwards", "check the signs in its rate"
    message = f"{name} goes negative near t = {crossed:.4g}: the flow {flow} {cause}"
    return Diagnostic("W501", message, remedy, flow.span)
