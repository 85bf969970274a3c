"""An SBML document that is being written: its ids, its mathematics, and the parameters that only the export needs."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Number, Symbol, number, substitute
from kompart.exchange.sbml.document import library
from kompart.exchange.sbml.entries import RESERVED
from kompart.exchange.sbml.printer import code
from kompart.exchange.sbml.to_mathml import to_mathml
from kompart.grammar.spelling import GREEK, key


class Writer:
    def __init__(self) -> None:
        self.document = library().SBMLDocument(3, 2)
        self.sbml = self.document.createModel()
        self.ids: dict[str, str] = {}
        """By the names in expressions."""
        self.helpers: list[str] = []
        """The ids that serve SBML's events alone."""
        self._taken = set(RESERVED)
        self._tables: dict[Expression, Symbol] = {}

    def fresh(self, name: str) -> str:
        spelled = "".join(GREEK.get(letter, letter) for letter in key(name))
        plain = re.sub(r"\W+", "_", unicodedata.normalize("NFKD", spelled).encode("ascii", "ignore").decode())
        stem = plain if re.match("[A-Za-z_]", plain) else f"x{plain}"
        found, count = stem, 1
        while key(found) in self._taken:
            count += 1
            found = f"{stem}_{count}"
        self._taken.add(key(found))
        return found

    def _without_tables(self, expression: Expression) -> Expression:
        """Each table from a file is written once, as a rule of its own."""
        if not isinstance(expression, Apply):
            return expression
        if expression.operator == "data":
            return number(expression.detail.table.values.item())
        found = replace(expression, arguments=tuple(map(self._without_tables, expression.arguments)))
        if found.operator != "interpolate" or not found.detail.table.text:
            return found
        if found not in self._tables:
            self._tables[found] = self.parameter("table", None, is_helper=False)
            rule = self.sbml.createAssignmentRule()
            rule.setVariable(self.ids[self._tables[found].name])
            rule.setMath(to_mathml(found, self.ids))
        return self._tables[found]

    def set_math(self, element: Any, expression: Expression, is_condition: bool = False) -> None:
        element.setMath(to_mathml(self._without_tables(expression), self.ids, is_condition))

    def code(self, expression: Expression) -> str:
        """In the language, with the ids for names."""
        plain = self._without_tables(expression)
        return code(substitute(plain, {name: Symbol(self.ids[name]) for name in plain.names if name in self.ids}))

    def parameter(self, stem: str, start: Expression | None = ZERO, is_helper: bool = True) -> Symbol:
        """One that events or a rule may set."""
        new = self.fresh(stem)
        symbol, element = Symbol(f"#{new}"), self.sbml.createParameter()
        self.ids[symbol.name] = new
        element.setId(new)
        element.setConstant(False)
        if is_helper:
            self.helpers.append(new)
        if isinstance(start, Number):
            element.setValue(start.rounded)
        elif start is not None:
            self.initial_assignment(symbol.name, start)
        return symbol

    def initial_assignment(self, name: str, value: Expression) -> None:
        assignment = self.sbml.createInitialAssignment()
        assignment.setSymbol(self.ids[name])
        self.set_math(assignment, value)

    def rule(self, name: str, value: Expression) -> None:
        rule = self.sbml.createAssignmentRule()
        rule.setVariable(self.ids[name])
        self.set_math(rule, value)

    def event(self, stem: str, condition: Expression, values: Mapping[str, Expression], fires_at_start: bool) -> None:
        """It sees the values of its turn, and has its turn even if its condition has ended."""
        element = self.sbml.createEvent()
        element.setId(self.fresh(stem))
        element.setUseValuesFromTriggerTime(False)
        trigger = element.createTrigger()
        trigger.setInitialValue(not fires_at_start)
        trigger.setPersistent(True)
        self.set_math(trigger, condition, is_condition=True)
        for name, value in values.items():
            assignment = element.createEventAssignment()
            assignment.setVariable(self.ids[name])
            self.set_math(assignment, value)
