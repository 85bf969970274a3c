"""The whole compile.

text -> statements (grammar) -> names and definitions -> flows -> Structure -> values -> Model
"""

from __future__ import annotations

from dataclasses import replace

from kompart import limits
from kompart.compiler import checks
from kompart.compiler.claims import read_claims
from kompart.compiler.declarations import Declarations
from kompart.compiler.dependencies import sound_order
from kompart.compiler.dimensions import check_units
from kompart.compiler.equations.misprints import warn_of_misprints
from kompart.compiler.equations.pairing import Recovery, recover_flows
from kompart.compiler.equations.reading import read_equations
from kompart.compiler.expression import add
from kompart.compiler.flows import read_flows
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Flow, Kind, Quantity, Scenario, Structure
from kompart.compiler.values import Valuation
from kompart.diagnostics import Problems, Source, Span, error
from kompart.grammar import spelling
from kompart.grammar.parser import parse_file
from kompart.grammar.syntax import File, Node


def compile_source(source: Source) -> Model:
    """Raises one ModelError with all of the text's problems."""
    problems = Problems()
    file = parse_file(source, problems)
    _check_size(file, source)
    declarations = Declarations(file, problems)
    valuation, recovery = _valuation(source, file, declarations)
    structure = valuation.structure

    check_units(structure, declarations.units, problems)
    valuation.check(problems)
    _check_scenarios(valuation, problems)
    checks.warn_of_endless_outflows(valuation, problems)
    if not file.unreadable:
        warn_of_misprints(valuation, recovery, problems)
        checks.warn_of_loose_ends(structure, declarations.resolver.used, problems)
        if not structure.compartments and not problems.failed:
            remedy = "declare them, as in 'compartment S = 990, I = 10, R'"
            problems.add("E002", "the model has no compartments", remedy, file.statements[0].span)
    problems.raise_if_failed()
    return Model(valuation, declarations.names, problems.in_order())


def _check_size(file: File, source: Source) -> None:
    if not file.statements and not file.unreadable:
        raise error("E002", f"'{source.name}' is empty", "start from a template: kompart new FILE")
    compartments = sum(len(statement.children) for statement in _of_kind(file, "compartments"))
    flows = sum(len(statement.all("side")[0].children) or 1 for statement in _of_kind(file, "flow"))
    for count, limit, what in ((compartments, limits.COMPARTMENTS, "compartments"), (flows, limits.FLOWS, "flows")):
        if count > limit:
            raise error("E003", f"'{source.name}' has {count:,} {what}, past the limit of {limit:,}", "merge some")


def _of_kind(file: File, kind: str) -> list[Node]:
    return [statement for statement in file.statements if statement.kind == kind]


def _valuation(source: Source, file: File, declarations: Declarations) -> tuple[Valuation, Recovery]:
    problems = declarations.problems
    quantities = declarations.quantities()
    flows: list[Flow] = []
    for statement in _of_kind(file, "flow"):
        read = read_flows(statement, declarations)
        flows += read
        named = quantities.get(read[0].name or "")
        if named and named.kind == "flow":
            total = Definition(add(flow.rate for flow in read), statement.span)
            quantities[named.name] = replace(named, definition=total, description=statement.quoted)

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
        disease_free=declarations.assignments(stated, "compartment"),
        claims=read_claims(_of_kind(file, "expect"), declarations, scenarios),
        scales=declarations.names.scales,
        equations=tuple(statement.span for statement in _of_kind(file, "equation")),
    )
    recovery = recover_flows(structure, read_equations(_of_kind(file, "equation"), declarations, structure))
    structure = replace(structure, flows=(*flows, *recovery.flows))
    return Valuation(structure, definitions, tuple(order)), recovery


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
        assignments = declarations.assignments(statement.all("assignment"), "parameter", "compartment")
        scenarios[label.text] = Scenario(label.text, statement.quoted, assignments)
    return scenarios


def _check_scenarios(valuation: Valuation, problems: Problems) -> None:
    known = set(problems.in_order())
    for scenario in valuation.structure.scenarios.values():
        its_own = Problems()
        valuation.assigned(scenario.assignments, its_own).check(its_own)
        problems.extend(
            replace(found, message=f"in the scenario '{scenario.name}', {found.message}")
            for found in its_own.in_order()
            if found not in known
        )
