"""The whole compile.

text -> statements (grammar) -> names and definitions -> flows -> Structure -> values -> Model
"""

from __future__ import annotations

from dataclasses import replace

from kompart import limits
from kompart.compiler import checks, spans
from kompart.compiler.arrays import Folder
from kompart.compiler.claims import read_claims
from kompart.compiler.control import check_control_problem, read_constraints, read_objective, warn_of_control_problem
from kompart.compiler.declarations import Declarations
from kompart.compiler.dependencies import sound_order
from kompart.compiler.dimensions import check_units
from kompart.compiler.distribution_values import check_distributions
from kompart.compiler.equations.misprints import warn_of_misprints
from kompart.compiler.equations.pairing import Recovery, recover_flows
from kompart.compiler.equations.reading import read_equations
from kompart.compiler.events import check_events, read_event
from kompart.compiler.expressions.nodes import ZERO, over, substitute
from kompart.compiler.flows import read_flows, total_rate
from kompart.compiler.indices import count, own_variables
from kompart.compiler.memory_statements import with_delays_on_compartments, with_memory
from kompart.compiler.model import Model
from kompart.compiler.noise import check_noise
from kompart.compiler.observations import read_observations
from kompart.compiler.past import pushed_down
from kompart.compiler.priors import read_priors
from kompart.compiler.stages import with_stages
from kompart.compiler.structure import Definition, Flow, Kind, Quantity, Scenario, Structure
from kompart.compiler.values import Valuation
from kompart.diagnostics import Problems, Source, Span, error
from kompart.grammar import spelling
from kompart.grammar.parser import parse_file
from kompart.grammar.syntax import File, Node


def compile_source(source: Source, folder: Folder) -> Model:
    """Raises one ModelError with all of the text's problems."""
    problems = Problems()
    file = parse_file(source, problems)
    _check_size(file, source)
    declarations = Declarations(file, problems, folder)
    valuation, recovery = _valuation(source, file, declarations)
    structure = valuation.structure

    _check_strata(structure)
    check_events(structure, problems)
    check_noise(structure, problems)
    check_control_problem(structure, dict(valuation.definitions), problems)
    check_units(structure, declarations.units, declarations.names.timed, problems)
    valuation.check(problems)
    check_distributions(valuation, problems)
    _check_scenarios(valuation, problems)
    checks.warn_of_outflows_when_empty(valuation, problems)
    if not file.unreadable:
        warn_of_misprints(valuation, recovery, problems)
        checks.warn_of_unused_names(structure, declarations.resolver.used, problems)
        if not problems.failed:
            warn_of_control_problem(valuation, declarations.resolver.used, problems)
        if not structure.compartments and not problems.failed:
            remedy = "declare them, as in 'compartment S = 990, I = 10, R'"
            problems.add("E002", "the model has no compartments", remedy, file.statements[0].span)
    problems.raise_if_failed()
    return Model(valuation, declarations.names, problems.in_order(), folder=folder)


def _check_size(file: File, source: Source) -> None:
    if not file.statements and not file.unreadable:
        raise error("E002", f"'{source.name}' is empty", "start from a template: kompart new FILE")
    compartments = [node for statement in _of_kind(file, "compartments") for node in statement.children]
    flows = [node for statement in _of_kind(file, "flow") for node in statement.all("side")[0].children or [statement]]
    for found, limit, what in ((compartments, limits.COMPARTMENTS, "compartments"), (flows, limits.FLOWS, "flows")):
        if len(found) > limit:
            message = f"'{source.name}' has {len(found):,} {what}, past the limit of {limit:,}"
            raise error("E003", message, "merge some", found[limit].span)


def _check_strata(structure: Structure) -> None:
    for found, limit, what in (
        (structure.size, limits.STATES, "compartments"),
        (structure.work, limits.WORK, "operations"),
    ):
        if found > limit:
            raise error(
                "E003",
                f"with its strata the model has {found:,} {what}, past the limit of {limit:,}",
                "use fewer strata",
                spans.of_strata(structure),
            )
    for name, quantity in structure.quantities.items():
        if count(quantity.axes) > limits.ELEMENTS:
            raise error(
                "E003",
                f"'{name}' has more values than the limit of {limits.ELEMENTS:,}",
                "use fewer strata",
                quantity.span,
            )


def _of_kind(file: File, kind: str) -> list[Node]:
    return [statement for statement in file.statements if statement.kind == kind]


def _valuation(source: Source, file: File, declarations: Declarations) -> tuple[Valuation, Recovery]:
    problems = declarations.problems
    quantities, flows = _quantities_and_flows(file, declarations)
    definitions = {name: quantity.definition for name, quantity in quantities.items() if quantity.definition}
    order = sound_order(definitions, quantities, problems)
    stated = [node for statement in _of_kind(file, "disease_free") for node in statement.children]
    title, _ = _single(file, "title", problems), _single(file, "time", problems)
    scenarios = _scenarios(file, declarations)
    structure = Structure(
        source=source,
        title=title.quoted if title else "",
        time_unit=declarations.units.time,
        quantities={name: replace(quantity, definition=definitions.get(name)) for name, quantity in quantities.items()},
        flows=tuple(flows),
        scenarios=scenarios,
        infected=_listed(file, "infected", "compartment", declarations, quantities),
        transmission=_listed(file, "transmission", "flow", declarations, quantities),
        disease_free={
            # Strata that are not stated are empty.
            name: replace(
                given, expression=substitute(given.expression, {name: over(ZERO, own_variables(quantities[name].axes))})
            )
            if any(node.children[0].kind == "subscripted" for node in stated)
            else given
            for name, given in declarations.assignments(stated, "compartment").items()
        },
        claims=read_claims(_of_kind(file, "expect"), declarations, scenarios),
        indices=declarations.names.indices,
        events=tuple(read_event(statement, declarations) for statement in _of_kind(file, "event")),
        controls=declarations.controls,
        objective=read_objective([s for s in file.statements if s.kind in ("minimise", "maximise")], declarations),
        constraints=read_constraints(_of_kind(file, "constraint"), declarations),
        scales=declarations.names.scales,
        equations=tuple(statement.span for statement in _of_kind(file, "equation")),
        statements={statement.kind: statement.span for statement in reversed(file.statements)},
    )
    structure = replace(structure, priors=read_priors(structure, declarations))
    terms = read_equations(_of_kind(file, "equation"), declarations, structure)
    structure = with_stages(structure, _of_kind(file, "flow"), problems)
    if declarations.resolver.readings:
        structure = with_delays_on_compartments(structure, declarations)
        terms = [replace(term, expression=pushed_down(structure, term.expression)) for term in terms]
    if structure.stages or declarations.resolver.readings:
        definitions = {name: found.definition for name, found in structure.quantities.items() if found.definition}
        order = sound_order(definitions, structure.quantities, problems)
    recovery = recover_flows(structure, terms)
    structure = replace(structure, flows=(*structure.flows, *recovery.flows))
    structure = with_memory(structure, _of_kind(file, "history"), _single(file, "order", problems), declarations)
    declarations.declare_stages(structure)
    structure = replace(structure, observations=read_observations(_of_kind(file, "observe"), declarations))
    return Valuation(structure, definitions, tuple(order)), recovery


def _quantities_and_flows(file: File, declarations: Declarations) -> tuple[dict[str, Quantity], list[Flow]]:
    names, statements = declarations.names, _of_kind(file, "flow")
    written = ((names.find(s.children[0].children[0].text), s) for s in reversed(statements) if s.first("flow_name"))
    named = {name: statement for name, statement in written if name and names.kinds[name] == "flow"}
    quantities, read = {}, {}
    for name in declarations.in_order_of_use(named):
        quantities[name] = declarations.quantity(name)
        if statement := named.get(name):
            read[statement.span.start] = read_flows(statement, declarations)
            total, variables = total_rate(read[statement.span.start])
            names.axes[name] = tuple(variable.index for variable in variables)
            definition = Definition(total, statement.span)
            quantities[name] = replace(
                quantities[name], definition=definition, description=statement.quoted, axes=names.axes[name]
            )
    flows = [flow for s in statements for flow in read.get(s.span.start) or read_flows(s, declarations)]
    return {name: quantities[name] for name in names.kinds}, flows


def _single(file: File, kind: str, problems: Problems) -> Node | None:
    statements = _of_kind(file, kind)
    for other in statements[1:]:
        message = f"the {kind} is already given on line {statements[0].span.line}"
        problems.add("E202", message, "remove one", other.span)
    return statements[0] if statements else None


def _listed(
    file: File, statement_kind: str, kind: Kind, declarations: Declarations, quantities: dict[str, Quantity]
) -> tuple[str, ...]:
    nodes = [node for statement in _of_kind(file, statement_kind) for node in statement.children]
    chosen = {declarations.refer(node, kind) for node in nodes}
    return tuple(name for name in quantities if name in chosen)


def _scenarios(file: File, declarations: Declarations) -> dict[str, Scenario]:
    scenarios: dict[str, Scenario] = {}
    seen: dict[str, Span] = {}
    for statement in _of_kind(file, "scenario"):
        label = statement.children[0]
        first = seen.setdefault(spelling.key(label.text), label.span)
        if first != label.span:
            message = f"the scenario '{label.text}' is already on line {first.line}"
            declarations.problems.add("E202", message, "rename one, or join them", label.span)
        assignments = declarations.assignments(
            statement.all("assignment"), "parameter", "compartment", is_override=True
        )
        scenarios[label.text] = Scenario(label.text, statement.quoted, assignments)
    return scenarios


def _check_scenarios(valuation: Valuation, problems: Problems) -> None:
    known = set(problems.in_order())
    for scenario in valuation.structure.scenarios.values():
        its_own = Problems()
        # A change to a name that has only a prior can be checked once that name has been estimated.
        known_now = {
            name: new for name, new in scenario.assignments.items() if not valuation.awaits_estimate(name, new)
        }
        valuation.assigned(known_now, its_own).check(its_own)
        problems.extend(
            replace(found, message=f"in the scenario '{scenario.name}', {found.message}")
            for found in its_own.in_order()
            if found not in known
        )
