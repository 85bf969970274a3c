"""Says in the model's terms why a solver stopped: at what time, and through which flow."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.printer import code
from kompart.diagnostics import Diagnostic, Span, argument
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.tolerances import DEFAULT_RTOL, Tolerances

Values = Mapping[str, Numeric]

OF_THE_SOLUTION = ("E501", "E502", "E503", "E504", "E505")
"""The errors that an inaccurate solution can cause."""

_RUNAWAY = 1e8
"""A state that has grown by this factor when the solver stalls has blown up."""
_RUNAWAY_GROWTH = 1e9
"""So has one that would grow by this factor, at its present rate, in as much time again."""
_LOOKS_AHEAD, _NEAR_THE_START = (1e-14, 1e-12, 1e-9), 1e-9
"""Shares of the time by which a pole may lie ahead of a stall, and the time that stands in for 0."""
_ACROSS_A_SWITCH = 1e-8
"""A share of the run that is short, and yet takes a chattering state to either side of its switch."""


def _described(system: OdeSystem, position: int) -> tuple[str, Span]:
    if position >= system.stoichiometry.count:
        return "the integrand of an output", _integrand_at(system, position)
    flow, words = system.stoichiometry.flow_of(position)
    return f"the flow {words}", flow.span


def _integrand_at(system: OdeSystem, position: int) -> Span:
    """As text, since an output is given apart from the file."""
    name = system.integrals.locate(position - system.stoichiometry.count)[0]
    return argument("the integrand", code(system.integrands[int(name)]))


def _moment(system: OdeSystem, time: float) -> str:
    return f"t = {system.direction * time + 0.0:.6g}"


def breakdown(system: OdeSystem, time: float, state: Array, values: Values, scale: float) -> Diagnostic | None:
    """The error if the solution ends here. `scale` is the size of the initial state."""
    rates = system.rates(time, state, values)
    rhs = system.rhs(time, state, values)
    size = float(np.max(np.abs(state)))
    if np.isfinite(rates).all() and size < _RUNAWAY * scale:
        # What stops a solver lies just ahead of where it stopped.
        for ahead in np.array(_LOOKS_AHEAD) * (abs(time) or _NEAR_THE_START):
            beyond = system.rates(time + ahead, state + ahead * rhs, values)
            if not np.isfinite(beyond).all():
                rates = beyond
                break
    if not np.isfinite(rates).all() and size < _RUNAWAY * scale:
        position = int(np.argmin(np.isfinite(rates)))
        what, span = _described(system, position)
        value = "not a number" if np.isnan(rates[position]) else "infinite"
        remedy = "look for a division by zero, a root or logarithm of a negative number, or an exp() that overflows"
        return Diagnostic("E501", f"at {_moment(system, time)}, the rate of {what} is {value}", remedy, span)
    if size >= _RUNAWAY * scale or np.max(np.abs(rhs)) * abs(time) > _RUNAWAY_GROWTH * size:
        what, span = _described(system, int(np.argmax(np.nan_to_num(np.abs(rates), nan=np.inf))))
        message = f"the solution blows up at {_moment(system, time)}: {what} grows without bound"
        return Diagnostic("E502", message, "check its rate for a wrong sign or a missing '/ N'", span)
    return None


def _most_abrupt(system: OdeSystem, time: float, state: Array, values: Values, step: float) -> tuple[str, Span]:
    move = step * system.rhs(time, state, values)
    jumps = (
        system.rates(time + step, state + side * move, values) - system.rates(time, state, values) for side in (1, -1)
    )
    return _described(system, int(np.argmax(np.nan_to_num(sum(map(np.abs, jumps))))))


def chatter(system: OdeSystem, time: float, state: Array, values: Values, span_of_run: float) -> Diagnostic:
    what, span = _most_abrupt(system, time, state, values, _ACROSS_A_SWITCH * span_of_run)
    message = f"at {_moment(system, time)}, {what} switches back and forth without end"
    remedy = "make it smooth, as in min(c, k * S), or switch with two 'when' events that leave a gap"
    return Diagnostic("E505", message, remedy, span)


def stalemate(system: OdeSystem, time: float, state: Array, values: Values, step: float) -> Diagnostic:
    """The error when steps stay too small to finish. It names the flow that changes most abruptly."""
    what, span = _most_abrupt(system, time, state, values, 10 * step)
    message = f"the solver makes no headway at {_moment(system, time)}, where {what} changes too fast"
    remedy = "check its rate, shorten the run, or loosen --rtol and --atol"
    return Diagnostic("E503", message, remedy, span)


def too_loose(code: str, tolerances: Tolerances, system: OdeSystem, time: float) -> Diagnostic:
    """For a run that goes wrong, and does not with the default tolerances."""
    given = []
    if (tolerances.rtol or 0) > DEFAULT_RTOL:
        given.append(f"--rtol {tolerances.rtol:g}")
    if tolerances.atol:
        given.append(f"--atol {tolerances.atol:g}")
    message = (
        f"with {' and '.join(given)}, the solver's own error has spoilt the run by {_moment(system, time)}. "
        "With the default tolerances, the model runs well"
    )
    return Diagnostic(
        code, message, "leave the tolerances out, or make them smaller", argument("the options", " ".join(given))
    )


def too_small(system: OdeSystem, time: float, place: int) -> Diagnostic:
    message = (
        f"at t = {system.direction * time:.6g}, {system.stoichiometry.compartment_at(place)} is too small to be "
        "followed any further. If it can grow again, the run is not to be trusted from then on"
    )
    remedy = "end the run before then, or add a small import of cases"
    whole = system.stoichiometry.states.locate(place)[0]
    return Diagnostic("W506", message, remedy, system.structure.quantities[whole].span)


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
