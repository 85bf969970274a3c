"""Which runs can have gamma noise on a rate, and what is said of those that cannot."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Numeric
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stochastic.competing_risks import LARGEST_NOISE, noises


def _needs_steps(flow: Flow) -> ModelError:
    message = f"the flow {flow} has noise, which the methods ssa and tau cannot draw"
    return error("E307", message, "use --method binomial with --dt, or set the noise to 0", flow.span)


def refuse_noise(system: OdeSystem, values: Mapping[str, Numeric], batch: tuple[int, ...]) -> None:
    """For the methods without fixed steps. Noise of 0 is none."""
    if any(flow.noise is not None for flow in system.flows):
        for channel in np.flatnonzero(np.any(noises(system.structure, values, math.prod(batch)) != 0, axis=1)):
            raise _needs_steps(system.stoichiometry.flow_of(int(channel))[0])


def refuse_noise_from_events(model: Model) -> None:
    """Noise that an event sets need not stay 0."""
    structure = model.structure
    for flow in structure.flows:
        names = () if flow.noise is None else structure.inlined(flow.noise).names
        if not structure.assigned_parameters.isdisjoint(model.valuation.with_sources(names)):
            raise _needs_steps(flow)


def impossible_noise(system: OdeSystem, time: float, values: Mapping[str, Numeric]) -> Diagnostic | None:
    noise = noises(system.structure, values)[:, 0]
    for channel in np.flatnonzero(~((noise >= 0) & (noise < LARGEST_NOISE))):
        flow, words = system.stoichiometry.flow_of(int(channel))
        message = f"at t = {time:.6g}, the noise on the flow {words} is {noise[channel]:g}"
        return Diagnostic("E501", message, "give it a finite value of 0 or more", flow.span)
    return None
