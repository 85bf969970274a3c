"""Whether R0 is identifiable."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.compiler import spans
from kompart.compiler.assignments import assignment
from kompart.compiler.expressions.nodes import Symbol, number
from kompart.compiler.indices import Subscript, whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Quantity
from kompart.diagnostics import ModelError
from kompart.inference.identifiability.circuit import TooLargeError
from kompart.inference.identifiability.fields import ImpreciseError
from kompart.inference.identifiability.lowering import Scope
from kompart.inference.identifiability.outputs import unwrapped
from kompart.inference.identifiability.rank import RankTest

_OFF_ZERO = 0.01
"""What a free value of 0 becomes, or this share of its range if that is less. At 0, R0's formula could lack it."""


def r0_verdict(test: RankTest, budget: Budget) -> tuple[bool | None, bool]:
    """None where there is no verdict; and whether the model has an R0 at all."""
    model, free = test.lowering.model, test.lowering.free
    if model.structure.depends_on_time:
        return None, False
    try:
        general, starts = _with_general_values(model, free)
        analysis = ModelAnalysis(general, budget)
        analysis.require_r0()
    except ModelError:
        return None, False
    if test.rank == len(free):
        return True, True
    try:
        return _by_formula(test, analysis, starts), True
    except (ModelError, TooLargeError, ImpreciseError):
        return None, True


def _by_formula(test: RankTest, analysis: ModelAnalysis, starts: dict[str, str]) -> bool | None:
    lowering, derivation, scope = (
        test.lowering,
        analysis.derivation,
        Scope(test.lowering.model.structure.span, at_start=True),
    )
    if derivation is None or derivation.formula is None:
        return None
    lowering.stand_ins = {own: lowering(Symbol(name), scope) for own, name in starts.items()}
    for constant in derivation.constants:
        value = analysis.known(constant.value)
        if constant.solved or value is None:
            return None
        lowering.stand_ins[constant.name] = lowering.circuit.number(Fraction(value))
    # A formula that holds only while two rates are equal says nothing of moving them apart.
    tied = [part for name, other in derivation.symbolic.held.items() for part in (Symbol(name), other)]
    if any(lowering(part, scope).variables.intersection(lowering.free) for part in tied):
        return None
    formula = lowering(derivation.symbolic.write(derivation.formula), scope)
    return test.identifies(unwrapped(formula, lowering.circuit))


def _with_general_values(model: Model, free: tuple[str, ...]) -> tuple[Model, dict[str, str]]:
    """With no free value at 0, and a parameter for each free initial value, so that R0's formula shows them all."""
    structure, valuation = model.structure, model.valuation
    quantities, definitions = dict(structure.quantities), dict(valuation.definitions)
    assignments: dict[str, Definition] = {}
    starts: dict[str, str] = {}
    for element in free:
        name, value = whole_name(element), valuation.number(element)
        is_start = name in model.compartments
        if value == 0 or (is_start and math.isnan(value)):
            value = _OFF_ZERO * min(1, (valuation.bounds(name) or (0, 1))[1])
        elif not is_start:
            continue
        given = Definition(number(value), spans.of_setting(valuation.structure, name))
        if is_start:
            # No file can have this name.
            own = f"start:{len(starts)}"
            quantities[own] = Quantity("parameter", own, quantities[name].span, given)
            definitions[own], starts[own], given = given, element, Definition(Symbol(own), given.span)
        places = zip(structure.axes(name), structure.place_of(element), strict=True)
        target = Symbol(name, subscripts=tuple(Subscript(index, None, place) for index, place in places))
        assignments[name] = assignment(target, given, assignments.get(name)) if target.subscripts else given
    if not assignments:
        return model, starts
    structure = replace(structure, quantities=quantities)
    valuation = replace(valuation, structure=structure, definitions=definitions, order=(*starts, *valuation.order))
    return replace(model, valuation=valuation).assigned(assignments), starts
