"""Writes a stratified model out as a plain one, with a compartment such as S[child] for each stratum."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product

from kompart import limits
from kompart.compiler import spans
from kompart.compiler.dependencies import sound_order
from kompart.compiler.distributions import Distribution, ObserveLine
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, add, free_variables, multiply, number
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.flows import arrow_of
from kompart.compiler.indices import (
    Index,
    Subscript,
    Variable,
    element_name,
    element_names,
    own_variables,
    variables_in,
    whole_name,
)
from kompart.compiler.model import Model
from kompart.compiler.names import Names
from kompart.compiler.objectives import Objective
from kompart.compiler.structure import Definition, Event, Flow, Structure
from kompart.compiler.values import Valuation
from kompart.diagnostics import Problems, error

Places = Mapping[Variable, int]


def all_places(variables: Sequence[Variable]) -> Iterator[dict[Variable, int]]:
    return (dict(zip(variables, place, strict=True)) for place in product(*(range(len(v.index)) for v in variables)))


def _positions(subscripts: Sequence[Subscript], places: Places) -> tuple[int, ...] | None:
    """None where a subscript falls off the end."""
    found = tuple(s.offset + (places[s.variable] if s.variable else 0) for s in subscripts)
    return found if all(0 <= position < len(s.index) for position, s in zip(found, subscripts, strict=True)) else None


def _element(symbol: Symbol, places: Places) -> Symbol | None:
    positions = _positions(symbol.subscripts, places)
    if positions is None:
        return None
    return Symbol(
        element_name(symbol.name, (s.index.labels[i] for s, i in zip(symbol.subscripts, positions, strict=True))),
        symbol.scale,
    )


def at_places(expression: Expression, places: Places) -> Expression:
    """With every variable at a position, every sum written out, and what that decides decided."""
    match expression:
        case Symbol():
            return _element(expression, places) or ZERO
        case Apply("data", _, found):
            positions = _positions(found.subscripts, places)
            return ZERO if positions is None else number(float(found.table.values[positions]))
        case Apply("sum", (body,), variable):
            return add(at_places(body, {**places, variable: i}) for i in range(len(variable.index)))
        case Apply("at", (Apply("over", (body,), variables),), subscripts):
            positions = _positions(subscripts, places)
            return ZERO if positions is None else at_places(body, dict(zip(variables, positions, strict=True)))
        case Apply("if", (condition, then, otherwise)) if not (decided := at_places(condition, places)).names:
            return at_places(then if Evaluator({}, {})(decided) else otherwise, places)
        case Apply(operator, arguments):
            parts = tuple(at_places(argument, places) for argument in arguments)
            if (operator == "*" and ZERO in parts) or (operator in ("/", "neg", "delayed") and parts[0] == ZERO):
                return ZERO
            if operator in RELATIONS and not any(part.names for part in parts):
                return number(float(Evaluator({}, {})(Apply(operator, parts))))
            if operator == "+":
                return add(parts)
            return multiply(parts) if operator == "*" else replace(expression, arguments=parts)
    return expression


def _elements(
    name: str, axes: Sequence[Index], definition: Definition | None
) -> Iterator[tuple[str, Definition | None]]:
    whole = definition.expression if definition else ZERO
    variables, body = (
        (whole.detail, whole.arguments[0]) if isinstance(whole, Apply) and whole.operator == "over" else ((), whole)
    )
    places = all_places(variables)
    for element in element_names(name, axes):
        yield element, definition and Definition(at_places(body, next(places) if variables else {}), definition.span)


def _definitions(structure: Structure, definitions: Mapping[str, Definition]) -> dict[str, Definition]:
    found = (pair for name, given in definitions.items() for pair in _elements(name, structure.axes(name), given))
    return {element: definition for element, definition in found if definition}


def flows_at(flow: Flow, fixed: Places) -> Iterator[Flow]:
    for loose in all_places([variable for variable in flow.variables if variable not in fixed]):
        places = {**fixed, **loose}
        ends = [(element, change) for symbol, change in flow.ends if (element := _element(symbol, places))]
        rate = at_places(flow.rate, places)
        noise = None if flow.noise is None else at_places(flow.noise, places)
        written = replace(flow, arrow=arrow_of(ends), ends=tuple(ends), rate=rate, variables=(), noise=noise)
        if len(ends) == len(flow.ends) and rate != ZERO and written.changes:
            yield written


def _events(event: Event) -> Iterator[Event]:
    for places in all_places(event.variables):
        assignments = [
            (element, Definition(at_places(value.expression, places | loose), value.span))
            for target, value in event.assignments
            for loose in all_places([v for v in variables_in(target.subscripts) if v not in places])
            if (element := _element(target, places | loose))
        ]
        timing = tuple(Definition(at_places(part.expression, places), part.span) for part in event.timing)
        moves = tuple(move for whole in event.moves for move in flows_at(whole, places))
        yield Event(event.kind, timing, tuple(assignments), moves, event.span)


def _objective(objective: Objective) -> Objective:
    until = objective.until and replace(objective.until, expression=at_places(objective.until.expression, {}))
    return replace(objective, expression=at_places(objective.expression, {}), until=until)


def _priors(structure: Structure) -> Iterator[tuple[str, Distribution]]:
    for name, prior in structure.priors.items():
        axes = structure.axes(name)
        for element, places in zip(element_names(name, axes), all_places(own_variables(axes)), strict=True):
            yield element, prior.rewritten(partial(at_places, places=places))


def _observations(line: ObserveLine) -> Iterator[ObserveLine]:
    variables = line.distribution.variables
    columns = element_names(line.column, [variable.index for variable in variables])
    for column, places in zip(columns, all_places(variables), strict=True):
        yield ObserveLine(column, line.distribution.rewritten(partial(at_places, places=places)), line.span)


@lru_cache(maxsize=8)
def _structure(structure: Structure) -> Structure:
    if structure.size > limits.COMPARTMENTS or structure.work > limits.EXPANDED_SIZE * 2:
        message = (
            f"written out, the model has {structure.size:,} compartments and {structure.work:,} operations, which "
            "is past the limit"
        )
        raise error("E003", message, "leave it in index notation, or use fewer strata", spans.of_strata(structure))
    quantities = {}
    for name, quantity in structure.quantities.items():
        if quantity.kind != "index":
            bounds = quantity.bounds and (at_places(quantity.bounds[0], {}), at_places(quantity.bounds[1], {}))
            for element, definition in _elements(name, quantity.axes, quantity.definition):
                quantities[element] = replace(quantity, name=element, definition=definition, axes=(), bounds=bounds)

    def each(names: Sequence[str] | Mapping[str, object]) -> Iterator[tuple[str, str]]:
        return ((name, element) for name in names for element in element_names(name, structure.axes(name)))

    return replace(
        structure,
        quantities=quantities,
        flows=tuple(element for flow in structure.flows for element in flows_at(flow, {})),
        events=tuple(element for event in structure.events for element in _events(event)),
        scenarios={
            name: replace(s, assignments=_definitions(structure, s.assignments))
            for name, s in structure.scenarios.items()
        },
        infected=tuple(element for _, element in each(structure.infected)),
        disease_free=_definitions(structure, structure.disease_free),
        scales={element: structure.scales[name] for name, element in each(structure.scales)},
        claims=(),
        controls=tuple(element for _, element in each(structure.controls)),
        scheduled=tuple(element for _, element in each(structure.scheduled)),
        objective=structure.objective and _objective(structure.objective),
        constraints=tuple(
            replace(c, left=at_places(c.left, places), right=at_places(c.right, places))
            for c in structure.constraints
            for places in all_places(free_variables(c.excess))
        ),
        priors=dict(_priors(structure)),
        observations=tuple(element for line in structure.observations for element in _observations(line)),
        indices={},
        stages={
            element: tuple(stage + element.removeprefix(name) for stage in structure.stages[name])
            for name, element in each(structure.stages)
        },
        lags=tuple(dict.fromkeys(at_places(lag, {}) for lag in structure.lags)),
        histories=_definitions(structure, structure.histories),
        order=structure.order and replace(structure.order, expression=at_places(structure.order.expression, {})),
    )


def expanded(model: Model, tied: Sequence[str] = ()) -> Model:
    """Each parameter that is `tied` stays as one number, which all of its elements follow."""
    if not model.structure.indices:
        return model
    structure = _structure(model.structure)
    definitions = _definitions(model.structure, model.valuation.definitions)
    for name in (name for name in tied if model.structure.axes(name)):
        whole = model.structure.quantities[name]
        span = spans.of_setting(model.structure, name)
        definitions |= {element: Definition(Symbol(name), span) for element in element_names(name, whole.axes)}
        definitions[name] = Definition(number(float(model.valuation.numbers[name].mean())), span)
        handle = replace(whole, kind="parameter", axes=(), definition=definitions[name])
        scales = {name: scale for name, scale in model.structure.scales.items() if name == whole.name}
        structure = replace(
            structure, quantities={**structure.quantities, name: handle}, scales={**structure.scales, **scales}
        )
    names = Names({name: quantity.kind for name, quantity in structure.quantities.items()})
    names.scales, names.clock = dict(structure.scales), model.names.clock
    names.timed = {name for name in structure.quantities if whole_name(name) in model.names.timed}
    units, names.model_period = model.names.time_units, model.names.model_period
    names.time_units = {name: units[whole_name(name)] for name in structure.quantities if whole_name(name) in units}
    order = sound_order(definitions, structure.quantities, Problems())
    return Model(Valuation(structure, definitions, tuple(order)), names, model.warnings, model.scenario)
