"""Collects a file's names, and reads what is declared about each."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from kompart import limits
from kompart.compiler.arrays import Folder
from kompart.compiler.assignments import assignment, read_value
from kompart.compiler.clock import Clock, stated_start
from kompart.compiler.control_notation import foreign_notation
from kompart.compiler.expressions.nodes import TIME, ZERO, Expression, Symbol, free_variables, over
from kompart.compiler.expressions.operators import FUNCTIONS
from kompart.compiler.indices import Variable, count, own_variables, variables_in
from kompart.compiler.lags import READ_IN_TIME
from kompart.compiler.names import Names
from kompart.compiler.resolver import BROKEN, Resolver
from kompart.compiler.structure import Definition, Kind, Quantity, Structure
from kompart.compiler.subscripts import Scope, bound_by, find_index, read_index, subscripts_of, within
from kompart.compiler.units import Units
from kompart.diagnostics import Problems, error, listing
from kompart.grammar import spelling
from kompart.grammar.lines import masked
from kompart.grammar.syntax import File, Node

_KINDS: dict[str, Kind] = {
    "compartments": "compartment",
    "parameters": "parameter",
    "controls": "parameter",
    "let": "let",
}
_ARTICLES: dict[Kind, str] = {
    "compartment": "a compartment",
    "parameter": "a parameter",
    "let": "a 'let'",
    "flow": "a flow",
    "index": "an index",
}


def _names_in(node: Node) -> Iterator[str]:
    """Those of a prior are left out, since it is read when all names have their indices."""
    parts = (part for child in node.children if child.kind != "prior" for part in child.walk())
    return (part.text for part in parts if part.kind == "name")


class Declarations:
    def __init__(self, file: File, problems: Problems, folder: Folder) -> None:
        self.problems = problems
        self._nodes: dict[str, tuple[Kind, Node]] = {}
        for statement in file.statements:
            if statement.kind in _KINDS:
                for item in statement.children:
                    self._declare(_KINDS[statement.kind], item)
            elif statement.kind == "index":
                self._declare("index", statement)
            elif flow_name := statement.first("flow_name"):
                self._declare("flow", flow_name)
        self.names = Names({node.children[0].text: kind for kind, node in self._nodes.values()})
        controls = (
            item for statement in file.statements if statement.kind == "controls" for item in statement.children
        )
        self.controls = tuple(
            item.children[0].text for item in controls if any(item is node for _, node in self._nodes.values())
        )
        words = (word for span in file.unreadable for word in re.findall(r"[^\W\d]\w*", masked(span.text)))
        self.resolver = Resolver(self.names, problems, set(map(spelling.key, words)), folder)
        self.resolver.reads_past = True
        self._read_indices()
        written = {node.children[0].text: unit for _, node in self._nodes.values() if (unit := node.first("unit"))}
        times = [statement for statement in file.statements if statement.kind == "time"]
        self.units = Units(written, (times[0].quoted or times[0].children[0].text) if times else "", problems)
        self._note_conversions()
        self.names.clock = self.resolver.clock = Clock(self.units.time)
        if times and (start := times[0].first("date")):
            with problems.gathering():
                self.names.clock.start = stated_start(start)

    def _note_conversions(self) -> None:
        names = self.names
        names.timed = {name for name, unit in self.units.declared.items() if self.units.holds_time(unit)}
        names.time_units, names.model_period = self.units.time_units, self.units.model_period
        uses = {
            node.children[0].text: set(self._with_a_unit(value))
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

    def _with_a_unit(self, node: Node) -> Iterator[str | None]:
        """The names that decide an expression's unit. The lag of S(t − τ) does not."""
        head = self.names.find(node.children[0].text) if node.kind == "call" else None
        is_reading = head and head not in (*FUNCTIONS, "sum") and self.names.kinds[head] in READ_IN_TIME
        if node.kind == "name":
            yield self.names.find(node.text)
        for child in node.children[:1] if is_reading or node.kind == "stratum_at" else node.children:
            yield from self._with_a_unit(child)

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

    def _read_indices(self) -> None:
        """Nothing else can be read without them, so a fault here ends the compile."""
        names = self.names
        for kind, node in self._nodes.values():
            if kind == "index":
                with self.problems.gathering():
                    names.indices[node.children[0].text] = read_index(node)
        if len(names.indices) < sum(kind == "index" for kind, _ in self._nodes.values()):
            self.problems.raise_if_failed()
        for _, node in self._nodes.values():
            if axes := node.first("axes"):
                with self.problems.gathering():
                    names.axes[node.children[0].text] = tuple(variable.index for variable in self._axes(node, axes))

    def _axes(self, node: Node, written: Node) -> tuple[Variable, ...]:
        value = node.first("value")
        bound = within({}, bound_by(value.first("bindings") if value else None, self.names, {}))
        axes = [
            bound[key].index if (key := spelling.key(part.text)) in bound else find_index(part, self.names)
            for part in written.children
        ]
        if count(axes) > limits.ELEMENTS:
            message = (
                f"'{node.children[0].text}' would have {count(axes):,} values, past the limit of {limits.ELEMENTS:,}"
            )
            raise error("E003", message, "use fewer strata", node.span)
        return tuple(
            bound.get(spelling.key(part.text), own)
            for part, own in zip(written.children, own_variables(axes), strict=True)
        )

    def declare_stages(self, structure: Structure) -> None:
        """Once the file has been read, so that an output may name a stage."""
        for name, chain in structure.stages.items():
            self.names.declare_stages(name, chain)
            if name in self.units.declared:
                self.units.declared.update(dict.fromkeys(chain, self.units.declared[name]))

    def in_order_of_use(self, flows: Mapping[str, Node]) -> list[str]:
        """The names, each after those it uses, so that it can take its indices from theirs."""
        nodes = {node.children[0].text: node for _, node in self._nodes.values()} | dict(flows)
        if not self.names.indices:
            return list(nodes)
        inferred = {name for name in nodes if name not in self.names.axes and self.names.kinds[name] != "compartment"}
        uses = {
            name: inferred.intersection(self.names.find(written) or "" for written in _names_in(node)) - {name}
            for name, node in nodes.items()
        }
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError:
            return list(nodes)

    def quantity(self, declared: str) -> Quantity:
        """A flow's name gets its definition later."""
        kind, node = self._nodes[spelling.key(declared)]
        name = node.children[0]
        if kind == "index":
            return Quantity(kind, declared, name.span, None)
        for part in ("unit", "range", "string", "prior"):
            for extra in node.all(part)[1:]:
                what = "description" if part == "string" else part
                self.problems.add("E202", f"'{name.text}' has a second {what}", "remove one", extra.span)
        value, unit, written_range = node.first("value"), node.first("unit"), node.first("range")
        variables = self.written_variables(declared)
        if variables is None and (kind == "compartment" or (declared in self.controls and value is None)):
            variables = ()
        definition = self._whole(declared, value, variables) if value else None
        if value is None and kind == "compartment" and not node.first("prior"):
            definition = Definition(over(ZERO, variables or ()), name.span)
        if value is None and kind == "let":
            self.problems.add("E101", f"'{name.text}' has no definition", f"write: let {name.text} = …", name.span)
            definition = Definition(BROKEN, name.span)
        bounds = None
        if written_range and kind == "let":
            self.problems.add("E204", "a 'let' has no range", "give it to a parameter", written_range.span)
        elif written_range:
            bounds = self._range(declared, written_range)
        elif declared in self.controls:
            remedy = f"each control has its own, as in 'control {declared} in 0..1'"
            self.problems.add("E210", f"the control '{declared}' has no range", remedy, name.span)
        if declared in self.controls and definition is None and bounds:
            definition = Definition(over(bounds[0], variables or ()), name.span)
        unit_text = unit.text[1:-1].strip() if unit else ""
        axes = self.names.axes.get(declared, ())
        return Quantity(kind, declared, name.span, definition, bounds, unit_text, node.quoted, axes)

    def written_variables(self, declared: str) -> tuple[Variable, ...] | None:
        """Those in the brackets of a name's declaration, if it has any."""
        node = self._nodes[spelling.key(declared)][1]
        written = node.first("axes")
        return self._axes(node, written) if written and declared in self.names.axes else None

    def priors(self) -> list[tuple[str, Node]]:
        return [(node.children[0].text, prior) for _, node in self._nodes.values() if (prior := node.first("prior"))]

    def _range(self, name: str, written: Node) -> tuple[Expression, Expression] | None:
        """In the name's declared unit, as its value is."""
        is_control = name in self.controls
        if is_control and (foreign := list(foreign_notation(written, self.names))):
            self.problems.extend(foreign)
            return None
        low, high = (self.value(name, end, None).expression for end in written.children)
        if free_variables(low) or free_variables(high):
            remedy = (
                f"give the widest, and add a line such as 'constraint {name} <= …'" if is_control else "use numbers"
            )
            self.problems.add("E209", "a range is the same for all strata", remedy, written.span)
            return None
        return low, high

    def _whole(self, name: str, value: Node, variables: tuple[Variable, ...] | None) -> Definition:
        """With no `variables`, the name takes its indices from its definition."""
        found = self.value(name, value.children[0], variables)
        if variables is None:
            variables = self.in_order(free_variables(found.expression))
            self.names.axes[name] = tuple(variable.index for variable in variables)
        return Definition(over(found.expression, variables), found.span)

    def in_order(self, variables: Iterable[Variable]) -> tuple[Variable, ...]:
        return tuple(
            sorted(dict.fromkeys(variables), key=lambda variable: list(self.names.indices).index(variable.index.name))
        )

    def value(self, name: str, node: Node, variables: Sequence[Variable] | None) -> Definition:
        return read_value(self.resolver, name, node, variables)

    def reference(self, node: Node, scope: Scope, *kinds: Kind) -> Symbol | None:
        """A name that may have subscripts."""
        name = self.refer(node.children[0] if node.children else node, *kinds)
        with self.problems.gathering():
            return (
                Symbol(name, subscripts=subscripts_of(name, node, self.names, scope, "parameter" in kinds))
                if name
                else None
            )
        return None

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

    def assignments(self, nodes: Iterable[Node], *kinds: Kind, is_override: bool = False) -> dict[str, Definition]:
        assigned: dict[str, Definition] = {}
        seen: set[Symbol] = set()
        for node in nodes:
            written, value = node.children
            target = self.reference(written, {}, *kinds)
            if target in seen:
                self.problems.add("E202", f"'{written.text}' is given two values", "remove one", written.span)
            elif target:
                seen.add(target)
                with self.problems.gathering():
                    variables = variables_in(target.subscripts)
                    given = read_value(self.resolver, target.name, value, variables, is_override=is_override)
                    assigned[target.name] = assignment(target, given, assigned.get(target.name))
        return assigned
