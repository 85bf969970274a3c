"""A model as SBML Level 3 Version 2, with its strata written out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from kompart.compiler.control import can_be_affected
from kompart.compiler.expressions.nodes import Apply, Expression, Number, Symbol
from kompart.compiler.indices import Stratum, element_names
from kompart.compiler.model import Model
from kompart.compiler.strata import expanded
from kompart.compiler.structure import ANY_SIGN, Definition, Flow
from kompart.diagnostics import printable
from kompart.exchange.infection_statements import infection_in_flows, must_be_stated
from kompart.exchange.sbml.annotation import annotate, digest_of_events
from kompart.exchange.sbml.document import library
from kompart.exchange.sbml.event_export import EventExport
from kompart.exchange.sbml.observations import observe_statements
from kompart.exchange.sbml.printer import code
from kompart.exchange.sbml.stops import Stops
from kompart.exchange.sbml.writer import Writer


def as_sbml(model: Model, stops: Stops) -> str:
    return _Export(model).text(stops)


def _written_out(model: Model, flows: tuple[Flow, ...]) -> Model:
    """With these flows, and with a name for each stratum."""
    return expanded(replace(model, valuation=replace(model.valuation, structure=replace(model.structure, flows=flows))))


def _unclosed(name: str) -> str:
    """A stratum's closing bracket would become a stray underscore in an id."""
    return name[:-1] if Stratum.named(name) else name


def _description(name: str, description: str) -> str:
    stratum = Stratum.named(name)
    if stratum and description:
        labels = name.removeprefix(stratum.name)[1:-1]
        return f"{description} ({labels})"
    return description


class _Export:
    def __init__(self, whole: Model) -> None:
        self._whole, self._infection = whole, infection_in_flows(whole)
        self.model = model = _written_out(whole, self._infection.structure.flows)
        self.structure = structure = model.structure
        self._writer = writer = Writer()
        self.sbml, self.ids = writer.sbml, writer.ids
        definitions = [
            *model.valuation.definitions.values(),
            *structure.disease_free.values(),
            *(given for scenario in structure.scenarios.values() for given in scenario.assignments.values()),
        ]
        expressions = [
            *(flow.rate for flow in structure.flows),
            *(e for event in structure.events for e in event.expressions),
            *(definition.expression for definition in definitions),
            *structure.control_expressions,
            *(flow.noise for flow in structure.flows if flow.noise is not None),
        ]
        # A flow's name needs an id of its own only where something else speaks of it.
        used = {name for expression in expressions for name in expression.names}
        self._declared = [name for name, q in structure.quantities.items() if q.kind != "flow" or name in used]
        self.ids |= {name: writer.fresh(_unclosed(name)) for name in self._declared}
        self._reactions = {flow: writer.fresh(self._name_of(flow)) for flow in structure.flows}
        self._overrides: dict[str, tuple[Symbol, Symbol]] = {}

    def text(self, stops: Stops) -> str:
        self.sbml.setName(printable(self.model.title))
        world = self.sbml.createCompartment()
        world.setId(self._writer.fresh("population"))
        world.setSize(1)
        world.setConstant(True)
        for name in self._declared:
            self._quantity(name, world.getId())
        for flow in self.structure.flows:
            self._reaction(flow)
        events = EventExport(self._writer, self.model, self._overrides)
        events.write(stops)
        notes = [("placeholder", world.getId()), *(("statement", line) for line in self._statements())]
        if len(self.sbml.events):
            notes += [
                *(("event", line) for line in events.statements()),
                *(("helper", h) for h in self._writer.helpers),
            ]
            # Of the file as it will be read, with its numbers rounded.
            written = library().readSBMLFromString(library().writeSBMLToString(self._writer.document))
            notes.append(("digest", digest_of_events(written.getModel(), set(self._writer.helpers))))
        annotate(self.sbml, notes)
        return str(library().writeSBMLToString(self._writer.document))

    def _quantity(self, name: str, world: str) -> None:
        quantity, definition = self.structure.quantities[name], self.model.valuation.definitions.get(name)
        is_state, assigned = quantity.kind == "compartment", self.structure.assigned_parameters
        element = self.sbml.createSpecies() if is_state else self.sbml.createParameter()
        element.setId(self.ids[name])
        element.setName(printable(_description(name, quantity.description)))
        follows = quantity.kind == "parameter" and not assigned.isdisjoint(self.model.valuation.sources(name))
        is_rule = quantity.kind in ("let", "flow") or follows
        element.setConstant(not (is_state or is_rule or name in assigned))
        if is_state:
            element.setCompartment(world)
            element.setHasOnlySubstanceUnits(True)
            element.setBoundaryCondition(False)
        if quantity.kind in ("compartment", "parameter") and (notes := list(self._notes(name))):
            annotate(element, notes)
        if definition is None:
            return
        if is_rule:
            self._writer.rule(name, self._until_set(name, definition) if name in assigned else definition.expression)
            return
        if not math.isnan(value := self.model.valuation.numbers[name]):
            (element.setInitialAmount if is_state else element.setValue)(value)
        if not isinstance(definition.expression, Number):
            self._writer.initial_assignment(name, definition.expression)

    def _notes(self, name: str) -> Iterator[tuple[str, str]]:
        if name in self.structure.signed:
            yield "range", "..".join(map(code, ANY_SIGN))
        elif bounds := self.model.valuation.bounds(name):
            yield "range", f"{bounds[0]!r}..{bounds[1]!r}".replace(".0..", "..").removesuffix(".0")
            if name in self.structure.controls:
                yield "role", "control"
        if prior := self.structure.priors.get(name):
            yield "prior", prior.written(self._writer.code)

    def _until_set(self, name: str, definition: Definition) -> Expression:
        """A parameter follows its definition until an event sets it. In SBML, no event can set what has a rule."""
        value, is_set = (self._writer.parameter(f"{self.ids[name]}_{part}") for part in ("as_set", "is_set"))
        self._overrides[name] = value, is_set
        return Apply("if", (is_set, value, definition.expression))

    def _name_of(self, flow: Flow) -> str:
        sources, targets = ("_".join(map(_unclosed, side)) for side in (flow.sources, flow.targets))
        if not flow.name:
            return f"{sources or 'outside'}_to_{targets or 'outside'}"
        if sum(other.name == flow.name for other in self.structure.flows) > 1:
            return f"{_unclosed(flow.name)}_{sources or targets}"
        return _unclosed(flow.name)

    def _reaction(self, flow: Flow) -> None:
        reaction = self.sbml.createReaction()
        reaction.setId(self._reactions[flow])
        reaction.setReversible(False)
        for name, change in flow.changes.items():
            reference = reaction.createProduct() if change > 0 else reaction.createReactant()
            reference.setSpecies(self.ids[name])
            reference.setStoichiometry(float(abs(change)))
            reference.setConstant(True)
        for name in self.structure.in_order(self.structure.compartments_in(flow.rate) - flow.changes.keys()):
            reaction.createModifier().setSpecies(self.ids[name])
        self._writer.set_math(reaction.createKineticLaw(), flow.rate)
        if flow.noise is not None:
            annotate(reaction, [("noise", self._writer.code(flow.noise))])

    def _statements(self) -> Iterator[str]:
        """What SBML has no place for, so that the model can be read back whole."""
        structure = self.structure

        def listed(values: Mapping[str, Definition]) -> str:
            return ", ".join(f"{self.ids[name]} = {self._writer.code(v.expression)}" for name, v in values.items())

        if structure.time_unit.isidentifier():
            yield f"time {structure.time_unit}"
        yield from self._infection_statements()
        if structure.disease_free:
            yield f"disease_free {listed(structure.disease_free)}"
        yield from self._control_statements()
        reactions = [self._reactions[flow] for flow in structure.flows]
        yield from observe_statements(self._infection.structure, structure, reactions, self._writer)
        if self.model.scenario is None:
            for name, scenario in structure.scenarios.items():
                yield f"scenario {name}: {listed(scenario.assignments)}"

    def _control_statements(self) -> Iterator[str]:
        structure, text = self.structure, self._writer.code
        if objective := structure.objective:
            until = f" until {text(objective.until.expression)}" if objective.until else ""
            yield f"{'minimise' if objective.sense > 0 else 'maximise'} {text(objective.expression)}{until}"
        definitions = dict(self.model.valuation.definitions)
        for constraint in structure.constraints:
            # Written out, a constraint on some strata says nothing of the others.
            if can_be_affected(structure, constraint.excess, definitions):
                yield f"constraint {text(constraint.left)} {constraint.relation} {text(constraint.right)}"

    def _infection_statements(self) -> Iterator[str]:
        structure, found = self.structure, self._infection
        infected = [element for name in found.infected for element in element_names(name, found.structure.axes(name))]
        wanted = {(f.span, f.ends, f.rate) for f in _written_out(self._whole, found.transmission).structure.flows}
        flows = [flow for flow in structure.flows if (flow.span, flow.ends, flow.rate) in wanted]
        states_infected, states_flows = must_be_stated(self.model, structure, set(infected), set(flows))
        if structure.infected or states_infected:
            yield f"infected {', '.join(self.ids[name] for name in infected)}"
        if flows and (structure.transmission or states_flows):
            yield f"transmission {', '.join(self._reactions[flow] for flow in flows)}"
