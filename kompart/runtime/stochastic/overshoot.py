"""Tells whether a leap or a step has made a rate impossible, where single jumps would not have."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic
from kompart.runtime.ode_system import OdeSystem

OVERSHOOT = "E508"
_ROUNDING = 1e-9
"""A rate is 0 if it is this share of the rate one jump further on."""
_MOST_NUMBERS = 5_000_000
"""In the states that are one jump from the limit."""


def overshoot(system: OdeSystem, method: str, time: float, channel: int) -> Diagnostic:
    flow, words = system.stoichiometry.flow_of(channel)
    message = (
        f"by t = {time:.6g}, a step of the method {method} has gone past the point where the flow {words} stops, "
        "so its rate is impossible. Single jumps would have stopped there"
    )
    remedy = "use --method ssa, or write max(…, 0) around the difference in the rate, which allows a small excess"
    if method == "binomial":
        remedy = "use --method ssa or a smaller --dt, or write max(…, 0) around the difference, which allows an excess"
    return Diagnostic(OVERSHOOT, message, remedy, flow.span)


@np.errstate(all="ignore")
def has_overshot(
    system: OdeSystem,
    time: float,
    state: Array,
    values: Mapping[str, Numeric],
    first: Mapping[str, Numeric],
    channel: int,
) -> bool:
    """Whether this channel's rate comes to 0 some jumps back, at a limit that nothing else can have crossed or moved.

    `first` holds the parameters and the initial values with which the run began.
    """
    stoichiometry, structure = system.stoichiometry, system.structure
    read = structure.compartments_in(stoichiometry.flow_of(channel)[0].rate)
    for event in structure.events:
        gaining = (name for move in event.moves for name in move.targets)
        if not read.isdisjoint((*gaining, *(target.name for target, _ in event.assignments))):
            return False
    packing = stoichiometry.states
    start = packing.pack({name: first.get(name, np.zeros(shape)) for name, shape in packing.shapes.items()})
    if not system.rates(0.0, np.rint(start), first)[channel] >= 0 or system.rates(0.0, state, first)[channel] > 0:
        return False
    if system.size * stoichiometry.count > _MOST_NUMBERS:
        return False
    jumps = system.changes()[0]

    def rate_at(place: Array) -> float:
        return float(system.rates(time, place, values)[channel])

    own, past, back = jumps[:, channel], 0, 1
    while not rate_at(state - back * own) >= 0:
        if np.any(state < back * own) or back > state.sum():
            return False
        past, back = back, 2 * back
    while back - past > 1:
        middle = (past + back) // 2
        past, back = (past, middle) if rate_at(state - middle * own) >= 0 else (middle, back)
    limit = state - back * own
    rates, size = system.rates(time, limit, values), np.nan_to_num(abs(rate_at(limit + own)))
    if np.any(limit < 0) or rates[channel] > _ROUNDING * size:
        return False
    beyond = limit[:, None] + jumps
    can_fire = (rates > _ROUNDING * size) & np.all(beyond >= 0, axis=0)
    return bool(np.all(system.rates(time, beyond, values)[channel, can_fire] >= -_ROUNDING * size))
