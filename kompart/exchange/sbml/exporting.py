"""A model as SBML Level 3 Version 2, with its strata written out."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from xml.sax.saxutils import quoteattr

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import (
    TIME,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    multiply,
    number,
    substitute,
)
from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import Stratum
from kompart.compiler.infection import infected_compartments, new_infections, reachable
from kompart.compiler.model import Model
from kompart.compiler.strata import expanded
from kompart.compiler.structure import Definition, Event, Flow
from kompart.diagnostics import error, printable
from kompart.exchange.sbml.document import OWN_NAMESPACE, library
from kompart.exchange.sbml.to_mathml import to_mathml
from kompart.grammar.spelling import GREEK, key


def as_sbml(model: Model) -> str:
    return _Export(expanded(model)).text()


def _annotate(element: Any, notes: Iterable[tuple[str, str]]) -> None:
    inside = "".join(f"<kompart:{name} value={quoteattr(value)}/>" for name, value in notes)
    element.setAnnotation(
        f'<annotation><kompart:notes xmlns:kompart="{OWN_NAMESPACE}">{inside}</kompart:notes></annotation>'
    )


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
    def __init__(self, model: Model) -> None:
        self.model, self.structure = model, (structure := model.structure)
        self._document = library().SBMLDocument(3, 2)
        self.sbml = self._document.createModel()
        self._taken = {"t"}
        expressions = [
            *(flow.rate for flow in structure.flows),
            *(e for event in structure.events for e in event.expressions),
        ]
        expressions += [definition.expression for definition in model.valuation.definitions.values()]
        # A flow's name needs an id of its own only where something else speaks of it.
        used = {name for expression in expressions for name in expression.names}
        self.ids = {
            n: self._fresh(_unclosed(n)) for n, q in structure.quantities.items() if q.kind != "flow" or n in used
        }
        self._set = {target.name for event in structure.events for target, _ in event.assignments}
        self._reactions: dict[Flow, str] = {}

    def _fresh(self, name: str) -> str:
        spelled = "".join(GREEK.get(letter, letter) for letter in key(name))
        plain = re.sub(r"\W+", "_", unicodedata.normalize("NFKD", spelled).encode("ascii", "ignore").decode())
        stem = plain if re.match("[A-Za-z_]", plain) else f"x{plain}"
        found, count = stem, 1
        while found in self._taken:
            count += 1
            found = f"{stem}_{count}"
        self._taken.add(found)
        return found

    def _set_math(self, element: Any, expression: Expression, is_condition: bool = False) -> None:
        element.setMath(to_mathml(expression, self.ids, is_condition))

    def text(self) -> str:
        self.sbml.setName(printable(self.model.title))
        world = self.sbml.createCompartment()
        world.setId(self._fresh("population"))
        world.setSize(1)
        world.setConstant(True)
        for name in self.ids:
            self._quantity(name, world.getId())
        for flow in self.structure.flows:
            self._reaction(flow)
        events = [part for event in self.structure.events for part in self._triggers(event)]
        for position, (event, trigger, extra) in enumerate(events):
            self._event(event, trigger, extra, priority=len(events) - position if len(events) > 1 else None)
        _annotate(self.sbml, [("placeholder", world.getId()), *(("statement", line) for line in self._statements())])
        return str(library().writeSBMLToString(self._document))

    def _follows(self, name: str) -> bool:
        """Whether a parameter is defined through one that an event changes."""
        definitions = self.model.valuation.definitions
        needed = reachable(
            definitions[name].expression.names, lambda n: definitions[n].expression.names if n in definitions else ()
        )
        return not self._set.isdisjoint(needed)

    def _quantity(self, name: str, world: str) -> None:
        quantity, definition = self.structure.quantities[name], self.model.valuation.definitions.get(name)
        is_state = quantity.kind == "compartment"
        element = self.sbml.createSpecies() if is_state else self.sbml.createParameter()
        element.setId(self.ids[name])
        element.setName(printable(_description(name, quantity.description)))
        is_rule = quantity.kind in ("let", "flow") or (not is_state and definition is not None and self._follows(name))
        element.setConstant(not (is_state or is_rule or name in self._set))
        if is_state:
            element.setCompartment(world)
            element.setHasOnlySubstanceUnits(True)
            element.setBoundaryCondition(False)
        if (bounds := self.model.valuation.bounds(name)) and not is_rule:
            _annotate(element, [("range", f"{bounds[0]!r}..{bounds[1]!r}".replace(".0..", "..").removesuffix(".0"))])
        if definition is None:
            return
        if is_rule and name in self._set:
            message = f"SBML cannot say that '{name}' follows other parameters until an event sets it"
            raise error("E008", message, "give it a plain value, and set it in those events too", quantity.span)
        if not is_rule and (value := self.model.values[name]) is not None:
            (element.setInitialAmount if is_state else element.setValue)(value)
        if is_rule or not isinstance(definition.expression, Number):
            given = self.sbml.createAssignmentRule() if is_rule else self.sbml.createInitialAssignment()
            (given.setVariable if is_rule else given.setSymbol)(self.ids[name])
            self._set_math(given, definition.expression)

    def _reaction(self, flow: Flow) -> None:
        sources, targets = ("_".join(map(_unclosed, side)) for side in (flow.sources, flow.targets))
        if not flow.name:
            preferred = f"{sources or 'outside'}_to_{targets or 'outside'}"
        elif sum(other.name == flow.name for other in self.structure.flows) > 1:
            preferred = f"{_unclosed(flow.name)}_{sources or targets}"
        else:
            preferred = _unclosed(flow.name)
        reaction = self.sbml.createReaction()
        self._reactions[flow] = self._fresh(preferred)
        reaction.setId(self._reactions[flow])
        reaction.setReversible(False)
        for name, change in flow.changes.items():
            reference = reaction.createProduct() if change > 0 else reaction.createReactant()
            reference.setSpecies(self.ids[name])
            reference.setStoichiometry(float(abs(change)))
            reference.setConstant(True)
        for name in self.structure.in_order(self.structure.compartments_in(flow.rate) - flow.changes.keys()):
            reaction.createModifier().setSpecies(self.ids[name])
        self._set_math(reaction.createKineticLaw(), flow.rate)

    def _triggers(self, event: Event) -> Iterator[tuple[Event, Expression, dict[str, Expression]]]:
        """Each trigger, with any assignments that it needs for itself."""
        start = Evaluator(self.model.valuation.numbers, self.structure.lets)
        # The time of an event is that of the initial values.
        times = [
            number(float(start(part.expression)))
            if event.kind != "when" and self._is_changed(part)
            else part.expression
            for part in event.timing
        ]
        if event.kind == "when":
            yield event, times[0], {}
        elif event.kind == "at":
            for time in times:
                if not start(time) < 0:
                    yield event, Apply(">=", (TIME, time)), {}
        else:
            period, first = times[0], times[min(1, len(times) - 1)]
            if start(first) < 0:
                first = Apply("mod", (first, period))
            due = Symbol(f"next of {len(self.ids)}")
            self.ids[due.name] = self._fresh("next_event")
            parameter, assignment = self.sbml.createParameter(), self.sbml.createInitialAssignment()
            parameter.setId(self.ids[due.name])
            parameter.setConstant(False)
            assignment.setSymbol(self.ids[due.name])
            self._set_math(assignment, first)
            tests = (Apply(">=", (TIME, due)), *(Apply("<=", (due, last)) for last in times[2:]))
            yield event, Apply("and", tests) if times[2:] else tests[0], {due.name: add([due, period])}

    def _is_changed(self, part: Definition) -> bool:
        names = self.structure.inlined(part.expression).names
        return any(
            name in self._set or (name in self.model.valuation.definitions and self._follows(name)) for name in names
        )

    def _event(
        self, event: Event, condition: Expression, extra: Mapping[str, Expression], priority: int | None
    ) -> None:
        element = self.sbml.createEvent()
        element.setUseValuesFromTriggerTime(False)
        trigger = element.createTrigger()
        trigger.setInitialValue(event.kind == "when")
        trigger.setPersistent(True)
        self._set_math(trigger, condition, is_condition=True)
        if priority is not None:
            self._set_math(element.createPriority(), number(priority))
        values = {target.name: value.expression for target, value in event.assignments}
        for move in event.moves:
            for name, change in move.changes.items():
                gain = multiply([Number(abs(change)), move.rate])
                values[name] = add([values.get(name, Symbol(name)), gain if change > 0 else Apply("neg", (gain,))])
        for name, value in {**values, **extra}.items():
            assignment = element.createEventAssignment()
            assignment.setVariable(self.ids[name])
            self._set_math(assignment, value)

    def _statements(self) -> Iterator[str]:
        """What SBML has no place for, so that the model can be read back whole."""
        structure = self.structure
        renamed = {name: Symbol(new) for name, new in self.ids.items()}

        def listed(values: Mapping[str, Definition]) -> str:
            return ", ".join(f"{self.ids[n]} = {code(substitute(v.expression, renamed))}" for n, v in values.items())

        if structure.time_unit.isidentifier():
            yield f"time {structure.time_unit}"
        if structure.infected:
            yield f"infected {', '.join(self.ids[name] for name in structure.infected)}"
        infections = new_infections(structure, infected_compartments(structure, self.model.valuation.numbers))
        if infections and (structure.transmission or any(not flow.sources for flow in infections)):
            yield f"transmission {', '.join(self._reactions[flow] for flow in infections)}"
        if structure.disease_free:
            yield f"disease_free {listed(structure.disease_free)}"
        if self.model.scenario is not None:
            return
        for name, scenario in structure.scenarios.items():
            if not any(
                n in structure.parameters and n in self.model.valuation.definitions and self._follows(n)
                for n in scenario.assignments
            ):
                yield f"scenario {name}: {listed(scenario.assignments)}"
