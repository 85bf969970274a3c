"""What each id of an SBML model becomes: a compartment, a parameter or a `let`, in amounts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    ZERO,
    Expression,
    Symbol,
    add,
    divide,
    multiply,
    number,
    substitute,
)
from kompart.exchange.sbml.document import SbmlDocument
from kompart.exchange.sbml.from_mathml import MathReader
from kompart.exchange.sbml.sizes import cancelled

_RESERVED = {"t", "not"}


@dataclass
class Entry:
    kind: str
    """One of "compartment", "parameter", "let" and "flow"."""
    element: Any
    value: Expression | None = None
    """The initial value, the definition or the rate."""
    derivative: Expression | None = None
    changes: dict[str, Fraction] | None = None


class Quantities:
    def __init__(self, document: SbmlDocument) -> None:
        self.document, model = document, document.model
        self.entries: dict[str, Entry] = {}
        self.shifted: dict[str, tuple[str, Expression]] = {}
        """For a variable that starts below zero, the compartment that holds its change since then, and its start."""
        self._starts: dict[str, Expression] = {}
        self._references = [r for x in model.reactions for r in (*x.reactants, *x.products)]
        elements = [*model.species, *model.parameters, *model.compartments, *model.reactions]
        elements += [reference for reference in self._references if reference.isSetId()]
        self._elements = {element.getId(): element for element in elements}
        if len(self._elements) < len(elements) or "" in self._elements:
            raise document.fault("an id is missing, or is used twice")
        self._taken = {*self._elements, *_RESERVED}
        self.names = {old: self._fresh(old) if old in _RESERVED else old for old in self._elements}
        self.sizes = {self.names[compartment.getId()] for compartment in model.compartments}
        self._assigned = {change.getVariable() for event in model.events for change in event.event_assignments}
        self._refuse_what_cannot_be_said()
        symbols = {old: divide(Symbol(new), self.size_of(old)) for old, new in self.names.items()}
        self.math = MathReader(document, symbols)
        for reaction in model.reactions:
            self._read_reaction(reaction)
        for element in (*model.species, *model.parameters, *model.compartments):
            self._read_quantity(element)
        self._finish()

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _refuse_what_cannot_be_said(self) -> None:
        model, refusal = self.document.model, self.document.refusal
        targets = {
            *self._assigned,
            *(r.getVariable() for r in model.rules),
            *(a.getSymbol() for a in model.initial_assignments),
        }
        features = {
            "an algebraic rule": [rule for rule in model.rules if rule.isAlgebraic()],
            "a constraint": list(model.constraints),
            "a fast reaction": [
                reaction for reaction in model.reactions if reaction.isSetFast() and reaction.getFast()
            ],
            "a conversion factor": [part for part in (model, *model.species) if part.isSetConversionFactor()],
            "a stoichiometry that is given by mathematics": [
                reference
                for reference in self._references
                if reference.isSetStoichiometryMath() or (reference.isSetId() and reference.getId() in targets)
            ],
            "a reaction without a kinetic law": [r for r in model.reactions if not r.isSetKineticLaw()],
        }
        for feature, found in features.items():
            if found:
                raise refusal(feature, found[0])
        named = (*(rule.getVariable() for rule in model.rules), *targets)
        if unknown := [old for old in named if old not in self._elements or model.getReaction(old) is not None]:
            raise self.document.fault(f"'{unknown[0]}' is given a value, but is no species, parameter or compartment")
        for given in ([r.getVariable() for r in model.rules], [a.getSymbol() for a in model.initial_assignments]):
            if len(set(given)) < len(given):
                raise self.document.fault("a quantity has two rules, or two initial assignments")

    def size_of(self, old: str) -> Expression:
        """What an id's value in SBML's mathematics must be multiplied by to give an amount."""
        species = self.document.model.getSpecies(old)
        return ONE if species is None or species.getHasOnlySubstanceUnits() else self._container(species)

    def _container(self, species: Any) -> Expression:
        compartment = self.document.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise self.document.fault(f"the species '{species.getId()}' is in no compartment", species)
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
        return ONE if is_point else Symbol(self.names[compartment.getId()])

    def amount(self, old: str, element: Any) -> Expression:
        """That which an element's mathematics gives to an id."""
        return cancelled(multiply([self.math.read(element), self.size_of(old)]), self.sizes)

    def _read_reaction(self, reaction: Any) -> None:
        law, local = reaction.getKineticLaw(), {}
        parameters = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        for parameter in parameters:
            name = self._fresh(f"{parameter.getId()}_{reaction.getId()}")
            value = self.math.number(parameter.getValue(), parameter) if parameter.isSetValue() else None
            self.entries[name], local[parameter.getId()] = Entry("parameter", parameter, value), Symbol(name)
        changes: dict[str, Fraction] = {}
        for sign, references in ((-1, reaction.reactants), (1, reaction.products)):
            for reference in references:
                species, count = self.document.model.getSpecies(reference.getSpecies()), reference.getStoichiometry()
                if species is None or not math.isfinite(count):
                    raise self.document.fault("a reactant or product lacks its species or stoichiometry", reference)
                if reference.isSetId():
                    self.entries[self.names[reference.getId()]] = Entry("let", reference, number(count))
                if not species.getBoundaryCondition():
                    if species.getConstant() or self.document.model.getRule(species.getId()) is not None:
                        raise self.document.fault(
                            f"a reaction changes '{species.getId()}', which is constant or has a rule", reference
                        )
                    name = self.names[species.getId()]
                    changes[name] = changes.get(name, Fraction(0)) + sign * Fraction(repr(count))
        changes = {name: change for name, change in changes.items() if change}
        rate = cancelled(self.math.read(law, local), self.sizes)
        self.entries[self.names[reaction.getId()]] = Entry(
            "flow" if changes else "let", reaction, rate, changes=changes
        )

    def _read_quantity(self, element: Any) -> None:
        old, model = element.getId(), self.document.model
        rule, assignment, is_species = (
            model.getRule(old),
            model.getInitialAssignment(old),
            model.getSpecies(old) is not None,
        )
        if rule is not None and rule.isAssignment():
            self.entries[self.names[old]] = Entry("let", element, self.amount(old, rule))
            return
        moves = rule is not None or (is_species and not element.getBoundaryCondition() and not element.getConstant())
        value = self._attribute(element, is_species) if assignment is None else self.amount(old, assignment)
        if value is None and moves:
            value = Symbol(self._fresh(f"{old}_start"))
            self.entries[value.name] = Entry("parameter", None)
        derivative = None if rule is None else self._rate_rule(old, rule)
        self.entries[self.names[old]] = Entry("compartment" if moves else "parameter", element, value, derivative)

    def _attribute(self, element: Any, is_species: bool) -> Expression | None:
        read = self.math.number
        if element.getElementName() == "compartment":
            return read(element.getSize(), element) if element.isSetSize() else ONE
        if not is_species:
            return read(element.getValue(), element) if element.isSetValue() else None
        if element.isSetInitialAmount():
            return read(element.getInitialAmount(), element)
        if element.isSetInitialConcentration():
            level = read(element.getInitialConcentration(), element)
            return ZERO if level == ZERO else multiply([level, self._container(element)])
        return None

    def _rate_rule(self, old: str, rule: Any) -> Expression:
        """A rule for a concentration also moves the amount as its compartment grows."""
        size, derivative = self.size_of(old), self.amount(old, rule)
        container = self.document.model.getSpecies(old).getCompartment() if size != ONE else ""
        growth = self.document.model.getRule(container) if container else None
        if growth is not None and growth.isRate():
            return add([derivative, divide(multiply([Symbol(self.names[old]), self.math.read(growth)]), size)])
        if growth is not None or container in self._assigned:
            raise self.document.refusal("a rate rule for a concentration in a compartment whose size is assigned", rule)
        return derivative

    @cached_property
    def changing(self) -> set[str]:
        """The names whose values may change during a run."""
        found = {TIME.name, *(self.names[old] for old in self._assigned)}
        found |= {name for name, entry in self.entries.items() if entry.kind == "compartment"}
        lets = {
            name: entry.value.names
            for name, entry in self.entries.items()
            if entry.kind in ("let", "flow") and entry.value
        }
        while more := {name for name, used in lets.items() if name not in found and not found.isdisjoint(used)}:
            found |= more
        return found

    def _at_start(self, expression: Expression, path: tuple[str, ...] = ()) -> Expression:
        """In names that never change, since a parameter follows those that it is defined through."""
        replacements: dict[str, Expression] = {TIME.name: ZERO}
        for name in expression.names & self.changing - {TIME.name}:
            entry = self.entries[name]
            if name in path or entry.value is None:
                raise self.document.fault(f"the initial value of '{name}' is missing, or needs itself", entry.element)
            if name not in self._starts:
                self._starts[name] = self._at_start(entry.value, (*path, name))
            replacements[name] = self._starts[name]
        return cancelled(substitute(expression, replacements), self.sizes)

    def _finish(self) -> None:
        if all(entry.kind != "compartment" for entry in self.entries.values()):
            # A model needs a compartment, even one that never changes.
            for entry in (self.entries[self.names[species.getId()]] for species in self.document.model.species):
                if entry.kind == "parameter" and entry.value is not None:
                    entry.kind = "compartment"
        for name, entry in self.entries.items():
            # What never changes keeps its own name in formulas.
            is_rule = entry.kind == "let" and entry.element.getElementName() in ("parameter", "compartment")
            if is_rule and name not in self.changing:
                entry.kind = "parameter"
        states = {name for name, entry in self.entries.items() if entry.kind == "compartment"}
        for entry in self.entries.values():
            # An initial value may speak of other initial values, but of nothing else that changes.
            allowed = states if entry.kind == "compartment" else set()
            if (
                entry.kind in ("compartment", "parameter")
                and entry.value
                and entry.value.names & self.changing - allowed
            ):
                entry.value = self._at_start(entry.value)
        if all(entry.value is not None for entry in self.entries.values()):
            for name, entry in self.entries.items():
                if entry.kind in ("compartment", "parameter"):
                    self.math.number(self.first_value(Symbol(name)), entry.element)
        for name in [name for name in self.entries if name in states and self.first_value(Symbol(name)) < 0]:
            self._shift(name)

    def _shift(self, name: str) -> None:
        entry, change, start = self.entries[name], self._fresh(f"{name}_change"), self._at_start(Symbol(name))
        if entry.derivative is None:
            raise self.document.refusal(f"a negative initial amount, which '{name}' has", entry.element)
        self.entries[change] = Entry("compartment", None, ZERO, entry.derivative)
        self.entries[name], self.shifted[name] = (
            Entry("let", entry.element, add([start, Symbol(change)])),
            (change, start),
        )
        self.changing.add(change)

    def first_value(self, expression: Expression) -> float:
        """NaN if a value is missing."""
        definitions = {name: entry.value for name, entry in self.entries.items() if entry.value is not None}
        known = dict.fromkeys(self.entries.keys() - definitions.keys(), math.nan)
        return float(Evaluator(known | {TIME.name: 0.0}, definitions)(expression))
