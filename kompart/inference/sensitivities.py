"""Exact derivatives of what a model predicts, by its free values, from the forward sensitivity equations.

Each name gets a twin that holds its derivative along one direction, and each flow, definition and event a twin that is
its derivative. That is a model like any other, and its runs for the free values go side by side as a batch.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kompart.analysis.observables import Reader
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import EFFECTIVE, ZERO, Apply, Expression, Symbol, walk
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import ANY_SIGN, Definition, Event, Flow, Structure
from kompart.compiler.values import Valuation
from kompart.diagnostics import Span
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.solvers.ode_solver import BatchOdeSolver

_RTOL, _ATOL = 1e-9, 1e-10
"""The second is a share of the largest initial value. A derivative that tends to 0 is then not followed into noise."""


def _twin(name: str) -> str:
    """No file can declare it."""
    return f"#s {name}"


def _derivative(expression: Expression, varying: frozenset[str]) -> Expression:
    if varying.isdisjoint(expression.names):
        return ZERO
    if not isinstance(expression, Apply):
        assert isinstance(expression, Symbol)
        return replace(expression, name=_twin(expression.name))
    parts = tuple(_derivative(argument, varying) for argument in expression.arguments)
    if all(part == ZERO for part in parts):
        return ZERO
    rule = OPERATORS[expression.operator].derivative
    return replace(expression, arguments=parts) if rule is None else rule(expression, parts)


def _defined(definition: Definition | None, varying: frozenset[str], span: Span) -> Definition:
    """Nought keeps the shape of a stratified definition."""
    expression = definition.expression if definition else ZERO
    if isinstance(expression, Apply) and expression.operator == "over":
        return Definition(replace(expression, arguments=(_derivative(expression.arguments[0], varying),)), span)
    return Definition(_derivative(expression, varying), span)


def _twin_flows(flows: Sequence[Flow], varying: frozenset[str]) -> tuple[Flow, ...]:
    twins = []
    for flow in flows:
        ends = tuple((replace(end, name=_twin(end.name)), change) for end, change in flow.ends)
        if (rate := _derivative(flow.rate, varying)) != ZERO:
            twins.append(replace(flow, name=None, ends=ends, rate=rate))
    return tuple(twins)


def _with_twin_actions(event: Event, varying: frozenset[str]) -> Event:
    twins = [
        (replace(target, name=_twin(target.name)), _defined(new, varying, new.span))
        for target, new in event.assignments
    ]
    moves = (*event.moves, *_twin_flows(event.moves, varying))
    return replace(event, assignments=(*event.assignments, *twins), moves=moves)


@lru_cache(maxsize=8)
def _with_twins(structure: Structure, varying: frozenset[str]) -> Structure:
    quantities = dict(structure.quantities)
    for name in structure.in_order(varying):
        own = structure.quantities[name]
        quantities[_twin(name)] = replace(
            own, name=_twin(name), definition=_defined(own.definition, varying, own.span), bounds=ANY_SIGN
        )
    flows = (*structure.flows, *_twin_flows(structure.flows, varying))
    events = tuple(_with_twin_actions(event, varying) for event in structure.events)
    return replace(structure, quantities=quantities, flows=flows, events=events)


def _moves_a_jump(model: Model, expressions: Sequence[Expression], name: str) -> bool:
    """Whether the name may move the time of a jump or an event, which the sensitivity equations do not see."""
    structure = model.structure
    rates = (structure.inlined(rate) for rate in (*(flow.rate for flow in structure.flows), *expressions))
    parts = (part for rate in rates for part in walk(rate) if isinstance(part, Apply))
    placing: list[Expression] = [
        part
        for part in parts
        if OPERATORS[part.operator].continuity == "steps"
        or part.operator == "mod"
        or getattr(part.detail, "holds", False)
    ]
    placing += [structure.inlined(part.expression) for event in structure.events for part in event.timing]
    names = frozenset().union(*(part.names for part in placing))
    if names.intersection(structure.compartments) or names & structure.assigned_parameters:
        return True
    return any(name == other or name in model.valuation.sources(other) for other in names)


class Sensitivities:
    """Of some expressions at some times. Where it has no derivative it gives NaN, and differences must serve.

    It has none for a model with a delay or a fractional order.
    """

    def __init__(self, model: Model, free: Sequence[str], expressions: Sequence[Expression], times: Array) -> None:
        structure, valuation = model.structure, model.valuation
        self._free, self._shape = free, (len(expressions), len(times))
        self._exact: list[int] = []
        if structure.memory:
            return
        has_rt = any(EFFECTIVE.name in e.names for e in expressions) and EFFECTIVE.name not in structure.quantities
        jumps = {name: has_rt or _moves_a_jump(model, expressions, name) for name in set(map(whole_name, free))}
        self._exact = [i for i, name in enumerate(free) if not jumps[whole_name(name)]]
        moved = {*jumps, *structure.compartments, *structure.assigned_parameters}
        moved |= {name for name in structure.parameters if valuation.sources(name) & moved}
        varying = frozenset(
            moved | {name for name, let in structure.lets.items() if structure.inlined(let).names & moved}
        )
        definitions, order = dict(valuation.definitions), list(valuation.order)
        for name in (name for name in valuation.order if name in varying):
            definitions[_twin(name)] = _defined(valuation.definitions[name], varying, valuation.definitions[name].span)
            order.append(_twin(name))
        twinned = replace(model, valuation=Valuation(_with_twins(structure, varying), definitions, tuple(order)))
        shown = tuple(_derivative(expression, varying) for expression in expressions)
        atol = _ATOL * max(float(np.max(valuation.numbers[name])) for name in structure.compartments) or _ATOL
        self._reader = Reader(Problem(twinned, times, shown, rtol=_RTOL, atol=atol), list(map(str, range(len(shown)))))
        self._twins = slice(structure.size, None)

    def __call__(self, values: Array, slopes: Array) -> Array:
        """By expression, time and free value, given those and their own derivatives by their coordinates."""
        found, exact = np.full((*self._shape, len(self._free)), np.nan), self._exact
        if not exact or len((problem := self._reader.problem).times) < 2 or problem.kernel() is None:
            return found
        directions = np.diag(slopes)[:, exact]
        varied = {name: np.full(len(exact), value) for name, value in zip(self._free, values, strict=True)}
        varied |= {_twin(name): direction for name, direction in zip(self._free, directions, strict=True)}
        integrator = problem.start_batch(np.arange(len(exact)), varied)
        assert isinstance(integrator.solver, BatchOdeSolver)
        integrator.solver.set_free(self._twins)
        with np.errstate(all="ignore"):
            solution = integrator.run()
            table = self._reader.table(np.ascontiguousarray(solution.rows), solution.history)
        found[..., exact] = np.where(integrator.solver.memory.sound, table.T, np.nan)
        return found
