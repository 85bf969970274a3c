"""Collects a file's names, and reads what is declared about each."""

from __future__ import annotations

import re
from collections.abc import Iterable

from kompart.compiler.expression import TIME, ZERO
from kompart.compiler.names import Names
from kompart.compiler.resolver import BROKEN, Resolver
from kompart.compiler.structure import Definition, Kind, Quantity
from kompart.compiler.units import Units
from kompart.diagnostics import Problems, listing
from kompart.grammar import spelling
from kompart.grammar.lines import masked
from kompart.grammar.syntax import File, Node

_KINDS: dict[str, Kind] = {"compartments": "compartment", "parameters": "parameter", "let": "let"}
_ARTICLES: dict[Kind, str] = {
    "compartment": "a compartment",
    "parameter": "a parameter",
    "let": "a 'let'",
    "flow": "a flow",
}


class Declarations:
    def __init__(self, file: File, problems: Problems) -> None:
        self.problems = problems
        self._nodes: dict[str, tuple[Kind, Node]] = {}
        for statement in file.statements:
            if statement.kind in _KINDS:
                for item in statement.children:
                    self._declare(_KINDS[statement.kind], item)
            elif flow_name := statement.first("flow_name"):
                self._declare("flow", flow_name)
        self.names = Names({node.children[0].text: kind for kind, node in self._nodes.values()})
        words = (word for span in file.unreadable for word in re.findall(r"[^\W\d]\w*", masked(span.text)))
        self.resolver = Resolver(self.names, problems, excused=set(map(spelling.key, words)))
        written = {node.children[0].text: unit for _, node in self._nodes.values() if (unit := node.first("unit"))}
        times = [statement for statement in file.statements if statement.kind == "time"]
        self.units = Units(written, (times[0].quoted or times[0].children[0].text) if times else "", problems)
        self._note_conversions()

    def _note_conversions(self) -> None:
        names = self.names
        names.timed = {name for name, unit in self.units.declared.items() if self.units.holds_time(unit)}
        uses = {
            node.children[0].text: {names.find(part.text) for part in value.walk() if part.kind == "name"}
            for kind, node in self._nodes.values()
            if self.units.declared and kind != "compartment" and (value := node.first("value"))
        }
        while (
            inheriting := {
                name for name, used in uses.items() if name not in self.units.declared and used & names.timed
            }
            - names.timed
        ):
            names.timed |= inheriting
        for name, scale in self.units.scales.items():
            if names.kinds[name] == "compartment":
                message = f"the unit of the compartment '{name}' must use the model's unit of time, {self.units.time}"
                self.problems.add(
                    "E305", message, "convert it when you show it", self._nodes[spelling.key(name)][1].span
                )
            elif names.kinds[name] == "parameter" or not uses.get(name, set()) & names.timed:
                names.scales[name] = scale

    def _declare(self, kind: Kind, node: Node) -> None:
        name = node.children[0]
        key = spelling.key(name.text)
        if key == TIME.name:
            self.problems.add("E204", "'t' is time, and cannot be declared", "choose another name", name.span)
        elif key in self._nodes:
            first_kind, first_node = self._nodes[key]
            first = first_node.children[0]
            spelled = "" if first.text == name.text else f" (as '{first.text}', which is the same name)"
            message = f"'{name.text}' is already {_ARTICLES[first_kind]}{spelled}, on line {first.span.line}"
            remedy = "rename or remove one of the two"
            if kind == first_kind == "flow":
                remedy = "rename one, or give one flow several sources: 'S, I -> @ μ per capita'"
            self.problems.add("E202", message, remedy, name.span)
        else:
            self._nodes[key] = kind, node

    def quantities(self) -> dict[str, Quantity]:
        """Every name in the order of the file. A flow's name gets its definition later."""
        return {node.children[0].text: self._quantity(kind, node) for kind, node in self._nodes.values()}

    def _quantity(self, kind: Kind, node: Node) -> Quantity:
        name = node.children[0]
        for part in ("unit", "range", "string"):
            for extra in node.all(part)[1:]:
                what = "description" if part == "string" else part
                self.problems.add("E202", f"'{name.text}' has a second {what}", "remove one", extra.span)
        value, unit, written_range = node.first("value"), node.first("unit"), node.first("range")
        definition = self.definition(name.text, value.children[0]) if value else None
        if value is None and kind == "compartment":
            definition = Definition(ZERO, name.span)
        if value is None and kind == "let":
            self.problems.add("E101", f"'{name.text}' has no definition", f"write: let {name.text} = …", name.span)
            definition = Definition(BROKEN, name.span)
        bounds = None
        if written_range and kind == "let":
            self.problems.add("E204", "a 'let' has no range", "give it to a parameter", written_range.span)
        elif written_range:
            low, high = map(self.resolver.expression, written_range.children)
            bounds = low, high
        unit_text = unit.text[1:-1].strip() if unit else ""
        return Quantity(kind, name.text, name.span, definition, bounds, unit_text, node.quoted)

    def definition(self, name: str | None, node: Node) -> Definition:
        return Definition(self.names.in_declared_unit(name or "", self.resolver.expression(node)), node.span)

    def refer(self, node: Node, *kinds: Kind) -> str | None:
        """The declared name that `node` spells, if it is of one of the kinds."""
        found = self.names.find(node.text)
        if found and self.names.kinds[found] in kinds:
            return found
        wanted = listing((_ARTICLES[kind] for kind in kinds), "or")
        if found:
            message = f"'{node.text}' is {_ARTICLES[self.names.kinds[found]]}, and {wanted} must stand here"
            others = [name for name, kind in self.names.kinds.items() if kind in kinds]
            remedy = f"choose from {listing(others)}" if others else f"declare {wanted}"
            self.problems.add("E204", message, remedy, node.span)
        elif spelling.key(node.text) not in self.resolver.excused:
            message = f"unknown {listing(kinds, 'or')} '{node.text[:60]}'"
            self.problems.add("E201", message, self.names.remedy(node.text, *kinds), node.span)
        return None

    def assignments(self, nodes: Iterable[Node], *kinds: Kind) -> dict[str, Definition]:
        assigned: dict[str, Definition] = {}
        for node in nodes:
            target, value = node.children
            name = self.refer(target, *kinds)
            definition = self.definition(name, value)
            if name in assigned:
                self.problems.add("E202", f"'{name}' is given two values", "remove one", target.span)
            elif name:
                assigned[name] = definition
        return assigned
