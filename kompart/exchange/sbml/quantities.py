"""What each id of an SBML model becomes: a compartment, a parameter or a `let`, in amounts."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    ZERO,
    Expression,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    substitute,
)
from kompart.exchange.sbml import algebraic_rules
from kompart.exchange.sbml.annotation import notes_of
from kompart.exchange.sbml.document import SbmlDocument
from kompart.exchange.sbml.entries import RESERVED, Entries, Entry
from kompart.exchange.sbml.from_mathml import MathReader
from kompart.exchange.sbml.reactions import Reactions
from kompart.exchange.sbml.sizes import cancelled


class Quantities:
    """An element without mathematics has no effect, as SBML says."""

    def __init__(self, document: SbmlDocument, keeps_sizes: bool = False) -> None:
        self.document, model = document, document.model
        self.shifted: dict[str, tuple[str, Expression]] = {}
        """For a variable that starts below zero, the compartment that holds its change since then, and its start."""
        self._starts: dict[str, Expression] = {}
        self._changes: dict[str, bool] = {}
        self._rates: dict[str, tuple[Symbol, Any]] = {}
        references = [r for x in model.reactions for r in (*x.reactants, *x.products) if r.isSetId()]
        quantities = [*model.species, *model.parameters, *model.compartments, *references]
        self._elements = {element.getId(): element for element in (*quantities, *model.reactions)}
        if len(self._elements) < len(quantities) + len(model.reactions) or "" in self._elements:
            raise document.fault("an id is missing, or is used twice")
        self.entries = Entries(self._elements)
        self.names = {old: self.entries.fresh(old) if old in RESERVED else old for old in self._elements}
        self._rules = {r.getVariable(): r for r in model.rules if r.isSetMath() and not r.isAlgebraic()}
        self._initial = {given.getSymbol(): given for given in model.initial_assignments if given.isSetMath()}
        self._assigned = {c.getVariable() for event in model.events for c in event.event_assignments if c.isSetMath()}
        self._refuse_what_cannot_be_said()
        self._unknowns = algebraic_rules.unknowns(document, quantities, {*self._rules, *self._assigned})
        self._given = {*self._rules, *self._initial, *self._assigned, *self._unknowns}
        self.sizes = {self.names[compartment.getId()] for compartment in model.compartments}
        self.unit_sizes = {
            self.names[compartment.getId()]
            for compartment in model.compartments
            if compartment.getId() not in self._given and (not compartment.isSetSize() or compartment.getSize() == 1)
        }
        """The sizes that are always 1, and are left out of every formula."""
        if keeps_sizes:
            self.unit_sizes = set()
        self._symbols = {old: divide(self._symbol(old), self.size_of(old)) for old in self.names}
        self.math = MathReader(document, self._symbols, self.entries.let, self._rate_of)
        reactions = Reactions(document, self.entries, self.math, self.names, self.sizes)
        for reaction in model.reactions:
            reactions.read(reaction, self._given, self._rules)
        for element in quantities:
            self._read_quantity(element)
        self.define_rates()
        self._finish()

    def _refuse_what_cannot_be_said(self) -> None:
        model, refusal = self.document.model, self.document.refusal
        features = {
            "a constraint": [constraint for constraint in model.constraints if constraint.isSetMath()],
            "a fast reaction": [r for r in model.reactions if r.isSetFast() and r.getFast()],
            "a reaction without a kinetic law": [r for r in model.reactions if not r.isSetKineticLaw()],
        }
        for feature, found in features.items():
            if found:
                raise refusal(feature, found[0])
        named = (*self._rules, *self._initial, *sorted(self._assigned))
        if unknown := [old for old in named if old not in self._elements or model.getReaction(old) is not None]:
            raise self.document.fault(f"'{unknown[0]}' is given a value, but is no species, parameter or compartment")
        ruled = [rule.getVariable() for rule in model.rules if not rule.isAlgebraic()]
        for given in (ruled, [assignment.getSymbol() for assignment in model.initial_assignments]):
            if len(set(given)) < len(given):
                raise self.document.fault("a quantity has two rules, or two initial assignments")

    def _symbol(self, old: str) -> Expression:
        return ONE if self.names[old] in self.unit_sizes else Symbol(self.names[old])

    def size_of(self, old: str) -> Expression:
        """What an id's value in SBML's mathematics must be multiplied by to give an amount."""
        element = self._elements[old]
        is_concentration = element.getElementName() == "species" and not element.getHasOnlySubstanceUnits()
        return self._container(element) if is_concentration else ONE

    def _container(self, species: Any) -> Expression:
        compartment = self.document.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise self.document.fault(f"the species '{species.getId()}' is in no compartment", species)
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
        return ONE if is_point else self._symbol(compartment.getId())

    def amount(self, old: str, value: Expression) -> Expression:
        """That which an id has when it has this value in SBML's mathematics."""
        return cancelled(multiply([value, self.size_of(old)]), self.sizes)

    def _read_quantity(self, element: Any) -> None:
        old, kind, read = element.getId(), element.getElementName(), self.math.read
        name, rule = self.names[old], self._rules.get(old)
        if old in self._unknowns:
            solution = algebraic_rules.solved(self.document, self.math, self._unknowns[old], old)
            self.entries[name] = Entry("let", element, self.amount(old, solution))
        elif rule is not None and rule.isAssignment():
            self.entries[name] = Entry("let", element, self.amount(old, read(rule)))
        elif name in self.unit_sizes or (kind == "speciesReference" and old not in self._given):
            self.entries[name] = Entry("let", element, self._attribute(element))
        else:
            moves = rule is not None or (
                kind == "species" and not (element.getBoundaryCondition() or element.getConstant())
            )
            value = self.amount(old, read(self._initial[old])) if old in self._initial else self._attribute(element)
            if value is None and moves and not notes_of(element, "prior"):
                value = self.entries.parameter(f"{old}_start", None)
            derivative = None if rule is None else self._rate_rule(old, rule)
            self.entries[name] = Entry("compartment" if moves else "parameter", element, value, derivative)

    def _attribute(self, element: Any) -> Expression | None:
        read, kind = self.math.number, element.getElementName()
        if kind == "compartment":
            return read(element.getSize(), element) if element.isSetSize() else ONE
        if kind == "speciesReference":
            return ONE if math.isnan(element.getStoichiometry()) else read(element.getStoichiometry(), element)
        if kind != "species":
            return read(element.getValue(), element) if element.isSetValue() else None
        if element.isSetInitialAmount():
            return read(element.getInitialAmount(), element)
        if element.isSetInitialConcentration():
            level = read(element.getInitialConcentration(), element)
            return ZERO if level == ZERO else multiply([level, self._container(element)])
        return None

    def _dilution(self, old: str, element: Any) -> Expression:
        """What an amount must gain for its concentration to stay as it is, while its compartment grows."""
        if (size := self.size_of(old)) == ONE:
            return ZERO
        container = self._elements[old].getCompartment()
        growth = self._rules.get(container)
        if growth is not None and growth.isRate():
            return divide(multiply([Symbol(self.names[old]), self.math.read(growth)]), size)
        if growth is not None or container in self._unknowns:
            raise self.document.refusal("the rate of a concentration in a compartment whose size is assigned", element)
        return ZERO

    def _rate_rule(self, old: str, rule: Any) -> Expression:
        if self.size_of(old) != ONE and self._elements[old].getCompartment() in self._assigned:
            raise self.document.refusal("a rate rule for a concentration in a compartment whose size is assigned", rule)
        return add([self.amount(old, self.math.read(rule)), self._dilution(old, rule)])

    def _rate_of(self, quantity: Expression, element: Any) -> Expression:
        """A name for `rateOf`, which is defined once all reactions are read."""
        old = next((old for old, symbol in self._symbols.items() if symbol == quantity), None)
        is_local = isinstance(quantity, Symbol) and old is None and quantity != TIME
        if not quantity.names or (is_local and self.entries[min(quantity.names)].kind == "parameter"):
            return ZERO
        rule = self._rules.get(old or "")
        is_assigned = old in self._unknowns or (rule is not None and rule.isAssignment())
        if old is None or is_assigned or self._elements[old].getElementName() == "reaction":
            raise self.document.refusal("the function 'rateOf' of what a formula defines", element)
        if old not in self._rates:
            self._rates[old] = self.entries.let(f"{old}_rate", None), element
        return self._rates[old][0]

    def define_rates(self) -> None:
        """Those that `rateOf` has asked for so far."""
        while waiting := [old for old, (rate, _) in self._rates.items() if self.entries[rate.name].value is None]:
            for old in waiting:
                (rate, element), name = self._rates[old], self.names[old]
                if old in self._rules:
                    value = self.math.read(self._rules[old])
                else:
                    gain = self.entries.net_flow(name)
                    if (dilution := self._dilution(old, element)) != ZERO:
                        gain = add([gain, negate(dilution)])
                    value = divide(gain, self.size_of(old))
                self.entries[rate.name].value = cancelled(value, self.sizes)
        for rate, element in self._rates.values():
            if self.entries.needs_itself(rate.name):
                raise self.document.fault("a rate depends on itself through 'rateOf'", element)
        for old, rule in self._unknowns.items():
            if self.entries.needs_itself(self.names[old]):
                raise self.document.refusal(algebraic_rules.TANGLED, rule)

    def changing_in(self, expression: Expression) -> set[str]:
        """Its names whose values may change during a run."""
        for name in expression.names - self._changes.keys():
            self._changes[name] = not self._sources_of_change.isdisjoint(self.entries.inputs([name]))
        return {name for name in expression.names if self._changes[name]}

    @cached_property
    def _sources_of_change(self) -> set[str]:
        states = (name for name, entry in self.entries.items() if entry.kind == "compartment")
        return {TIME.name, *(self.names[old] for old in self._assigned), *states}

    def _at_start(self, expression: Expression, path: tuple[str, ...] = ()) -> Expression:
        """In names that never change, since a parameter follows those that it is defined through."""
        replacements: dict[str, Expression] = {TIME.name: ZERO}
        for name in self.changing_in(expression) - {TIME.name}:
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
            is_rule = entry.kind == "let" and entry.tag in ("parameter", "compartment") and name not in self.unit_sizes
            if is_rule and not self.changing_in(Symbol(name)):
                entry.kind = "parameter"
        states = {name for name, entry in self.entries.items() if entry.kind == "compartment"}
        for entry in self.entries.values():
            # An initial value may speak of other initial values, but of nothing else that changes.
            allowed = states if entry.kind == "compartment" else set()
            if entry.kind in ("compartment", "parameter") and entry.value and self.changing_in(entry.value) - allowed:
                entry.value = self._at_start(entry.value)
        if all(entry.value is not None for entry in self.entries.values()):
            for name, entry in self.entries.items():
                if entry.kind in ("compartment", "parameter"):
                    self.math.number(self.entries.first_value(Symbol(name)), entry.element)
        for name in [name for name in self.entries if name in states and self.entries.first_value(Symbol(name)) < 0]:
            self._shift(name)

    def _shift(self, name: str) -> None:
        entry, change, start = self.entries[name], self.entries.fresh(f"{name}_change"), self._at_start(Symbol(name))
        if entry.derivative is None:
            raise self.document.refusal(f"a negative initial amount, which '{name}' has", entry.element)
        self.entries[change] = Entry("compartment", None, ZERO, entry.derivative)
        self.entries[name], self.shifted[name] = (
            Entry("let", entry.element, add([start, Symbol(change)])),
            (change, start),
        )
        self._sources_of_change.add(change)
