"""Checks the noise on flows."""

from __future__ import annotations

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import Expression, free_variables
from kompart.compiler.past import varying_in
from kompart.compiler.structure import Structure
from kompart.diagnostics import Problems


def check_noise(structure: Structure, problems: Problems) -> None:
    for flow in structure.flows:
        if flow.noise is not None and (varying := varying_in(structure, flow.noise)):
            message = f"the noise on a flow is made of numbers and parameters, and this one depends on '{min(varying)}'"
            problems.add("E212", message, "use a parameter, which an event may change", flow.span)
        elif flow.noise is not None and _is_negative_number(flow.noise):
            problems.add("E212", "the noise on a flow cannot be negative", "give it a value of 0 or more", flow.span)


def _is_negative_number(expression: Expression) -> bool:
    return not expression.names and not free_variables(expression) and Evaluator({}, {})(expression) < 0
