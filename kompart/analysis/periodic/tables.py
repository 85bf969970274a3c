"""Repeats a table that holds one period, such as a year of rainfall, when that period is given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kompart.analysis.periodic.forcing import not_periodic
from kompart.analysis.periodic.periods import PeriodReader
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Evaluator, interpolated
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, free_variables, number, substitute
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.indices import Series
from kompart.compiler.model import Model
from kompart.diagnostics import Span

_SAME_VALUE = 1e-6
"""As a share of a table's largest value, since its numbers are rounded."""


def with_repeating_tables(model: Model, period: float) -> Model:
    """Each table that is read at the time t is read at mod(t, period). The model itself, if it has none."""
    structure = model.structure
    varying = {*structure.compartments, *structure.assigned_parameters}
    at_the_start = Evaluator({**model.valuation.numbers, TIME.name: 0.0}, structure.lets)
    within_period = {TIME.name: Apply("mod", (TIME, number(period)))}

    def repeating(expression: Expression) -> Expression:
        if not isinstance(expression, Apply):
            return expression
        if isinstance(expression.detail, Series):
            argument = written_in_full(structure, expression.arguments[0])
            drift = PeriodReader(varying).drift(argument)
            if drift != ZERO and varying.isdisjoint(argument.names) and not free_variables(argument):
                first, speed = (float(at_the_start.plain(part)) for part in (argument, drift))
                if speed > 0:
                    _check_later_rows(
                        expression.detail,
                        first,
                        speed * period,
                        spans.where_written(structure, expression) or structure.span,
                    )
                    return replace(expression, arguments=(substitute(argument, within_period),))
        return replace(expression, arguments=tuple(map(repeating, expression.arguments)))

    flows = tuple(replace(flow, rate=repeating(flow.rate)) for flow in structure.flows)
    quantities = dict(structure.quantities)
    for name, quantity in structure.quantities.items():
        if name in structure.lets and quantity.definition:
            definition = replace(quantity.definition, expression=repeating(quantity.definition.expression))
            quantities[name] = replace(quantity, definition=definition)
    changed = replace(structure, flows=flows, quantities=quantities)
    if changed.lets == structure.lets and all(a.rate == b.rate for a, b in zip(flows, structure.flows, strict=True)):
        return model
    return replace(model, valuation=replace(model.valuation, structure=changed))


def _check_later_rows(series: Series, first: float, length: float, span: Span) -> None:
    """A table that goes on past one period must repeat by itself. The period is in the table's own times."""
    times, values = series.table.values
    between = np.concatenate([times[:-1] + share * np.diff(times) for share in (1 / 3, 2 / 3)])
    later = between[between > first + length]
    misses = interpolated(series, later) - interpolated(series, first + (later - first) % length)
    if np.any(np.abs(misses) > _SAME_VALUE * np.abs(values).max()):
        raise not_periodic("a table goes on past one period, with other values", "keep the rows of one period", span)
