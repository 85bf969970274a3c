"""What a user should know of a choice of dt."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic, argument
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stochastic.competing_risks import Risks
from kompart.runtime.stochastic.lattice import SLACK, between_steps
from kompart.runtime.stochastic.solver import whole_start

_MANY_STEPS = 100
"""With so many between two rows, one more or less does not show."""


def step_warnings(system: OdeSystem, values: Mapping[str, Numeric], times: Array, dt: float) -> Iterator[Diagnostic]:
    """Stays are judged at the start, with one member in each empty compartment."""
    if len(times) > 1 and times[1] - times[0] < _MANY_STEPS * dt and len(between := between_steps(times[:-1], dt)):
        message = f"the row at t = {between[0]:g} falls inside a step, so it shows the state at that step's start"
        yield Diagnostic("W507", message, "make --step a multiple of --dt", argument("--dt", f"{dt:g}"))
    risks = Risks(system.stoichiometry)
    if not len(risks.sources):
        return
    state = np.maximum(whole_start(system, values, (1,)), 1)
    rates = system.rates(times[0], state, values)[risks.competing, 0]
    hazards = np.nan_to_num(np.add.reduceat(rates, risks.firsts) / state[risks.sources, 0], posinf=0)
    worst = int(np.argmax(hazards))
    if hazards[worst] * dt > 1 + SLACK:
        name = system.stoichiometry.compartment_at(int(risks.sources[worst]))
        stay, stepped = 1 / hazards[worst], dt / -np.expm1(-hazards[worst] * dt)
        message = f"the mean stay in {name} is {stay:.3g} at the start, and steps of {dt:g} make it {stepped:.3g}"
        flow, _ = system.stoichiometry.flow_of(int(risks.competing[risks.firsts[worst]]))
        yield Diagnostic("W507", message, "lower --dt to a small part of the shortest stay", flow.span)
