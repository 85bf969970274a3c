"""The start of a fitted run: its initial values, and the state at which R0 is taken."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol
from kompart.compiler.indices import whole_name
from kompart.compiler.structure import Structure
from kompart.inference import derived
from kompart.render.blocks import Sentence, say, symbols, typeset
from kompart.render.formatters.targets import some
from kompart.render.math.digits import rounded
from kompart.render.math.notation import VALUE_AT

INITIAL_RT = replace(typeset(Apply(VALUE_AT, (Symbol("R_t"), ZERO))), plain=derived.INITIAL_RT)
_DIGITS = 5


def at_start(structure: Structure, expression: Expression) -> Expression:
    """With I(0) for each compartment I, in a formula of initial values."""
    if isinstance(expression, Apply):
        return replace(expression, arguments=tuple(at_start(structure, part) for part in expression.arguments))
    is_compartment = isinstance(expression, Symbol) and whole_name(expression.name) in structure.compartments
    return Apply(VALUE_AT, (expression, ZERO)) if is_compartment else expression


def about_the_state(sizes: Mapping[str, float]) -> Iterator[Sentence]:
    if state := [Sentence((Symbol(name), " = ", rounded(size, _DIGITS))) for name, size in sizes.items()]:
        yield say("{R0} is taken at the disease-free state. In the best fit, that has {state}.", state=some(state))


def about_the_start(is_far: bool, through_initial_values: Sequence[str]) -> Iterator[Sentence]:
    if is_far:
        yield say(
            "The run may start far from the disease-free state, as when many are immune. The early growth then follows "
            "{Rt}, the effective reproduction number at the start, and not {R0}.",
            Rt=INITIAL_RT,
        )
    if through_initial_values:
        yield say(
            "This {R0} depends on {names} through the initial values, so it may be an effective reproduction number. "
            "If some people are immune at the start, put them in a compartment such as R.",
            names=some(symbols(through_initial_values)),
        )
