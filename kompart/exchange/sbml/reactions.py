"""Reads SBML's reactions as flows."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from kompart.compiler.expressions.nodes import ONE, Expression, Symbol, multiply
from kompart.exchange.sbml.document import SbmlDocument
from kompart.exchange.sbml.entries import Entries, Entry
from kompart.exchange.sbml.from_mathml import MathReader
from kompart.exchange.sbml.functions import value_of
from kompart.exchange.sbml.sizes import cancelled


@dataclass(frozen=True)
class Reactions:
    document: SbmlDocument
    entries: Entries
    math: MathReader
    names: Mapping[str, str]
    sizes: Collection[str]

    def read(self, reaction: Any, given: Collection[str], ruled: Collection[str]) -> None:
        """Mathematics gives a value to the `given` ids, and the `ruled` ones have a rule.

        A flow moves plain numbers. So the ends whose number is a formula get their own flow, with that in its rate.
        """
        name, law = self.names[reaction.getId()], reaction.getKineticLaw()
        rate = cancelled(self.math.read(law, self._local_parameters(reaction)), self.sizes)
        by_factor = self._changes(reaction, given, ruled)
        if by_factor.keys() == {ONE}:
            self.entries[name] = Entry("flow", reaction, rate, changes=by_factor[ONE])
            return
        self.entries[name] = Entry("let", reaction, rate)
        for factor, changes in by_factor.items():
            part = self.entries.fresh("_".join([name, *changes]))
            scaled = cancelled(multiply([factor, Symbol(name)]), self.sizes)
            self.entries[part] = Entry("flow", None, scaled, changes=changes)
        if by_factor:
            what = (
                f"a stoichiometry or conversion factor of '{reaction.getId()}' is a formula, so it went into the rate"
            )
            remedy = "the equations are the same, but a stochastic run has other jumps; for one, write plain numbers"
            self.document.warn(what, remedy, reaction)

    def _local_parameters(self, reaction: Any) -> dict[str, Expression]:
        law, local = reaction.getKineticLaw(), dict[str, Expression]()
        for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            name = self.entries.fresh(f"{parameter.getId()}_{reaction.getId()}")
            value = self.math.number(parameter.getValue(), parameter) if parameter.isSetValue() else None
            self.entries[name], local[parameter.getId()] = Entry("parameter", parameter, value), Symbol(name)
        return local

    def _changes(
        self, reaction: Any, given: Collection[str], ruled: Collection[str]
    ) -> dict[Expression, dict[str, Fraction]]:
        """The net changes, by the formula that multiplies them."""
        found: dict[Expression, dict[str, Fraction]] = {}
        for sign, references in ((-1, reaction.reactants), (1, reaction.products)):
            for reference in references:
                species = self.document.model.getSpecies(reference.getSpecies())
                if species is None:
                    raise self.document.fault("a reactant or product lacks its species", reference)
                if species.getBoundaryCondition():
                    continue
                if species.getConstant() or species.getId() in ruled:
                    what = f"a reaction changes '{species.getId()}', which is constant or has a rule"
                    raise self.document.fault(what, reference)
                count, formula = self._stoichiometry(reference, given)
                changes = found.setdefault(multiply([self._conversion_factor(species), formula]), {})
                name = self.names[species.getId()]
                changes[name] = changes.get(name, Fraction(0)) + sign * count
        net = {factor: {name: n for name, n in changes.items() if n} for factor, changes in found.items()}
        return {factor: changes for factor, changes in net.items() if changes}

    def _stoichiometry(self, reference: Any, given: Collection[str]) -> tuple[Fraction, Expression]:
        """As a number times a formula."""
        if reference.getId() in given:
            return Fraction(1), Symbol(self.names[reference.getId()])
        count = reference.getStoichiometry()
        if reference.isSetStoichiometryMath():
            formula = self.math.read(reference.getStoichiometryMath())
            if formula.names:
                return Fraction(1), formula
            count = value_of(formula)
        elif not reference.isSetStoichiometry() and math.isnan(count):
            what = f"'{reference.getSpecies()}' has no stoichiometry in a reaction, so 1 is taken"
            self.document.warn(what, "if it is another number, give it in the file", reference)
            count = 1.0
        if not math.isfinite(count):
            raise self.document.refusal("an infinite or undefined number", reference)
        return Fraction(repr(count)), ONE

    def _conversion_factor(self, species: Any) -> Expression:
        factor = species.getConversionFactor() or self.document.model.getConversionFactor()
        if factor and self.document.model.getParameter(factor) is None:
            raise self.document.fault(f"the conversion factor '{factor}' is no parameter", species)
        return Symbol(self.names[factor]) if factor else ONE
