"""Reads indices, `for` clauses and subscripts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from kompart import limits
from kompart.compiler.indices import Index, Subscript, Variable, own_variables
from kompart.compiler.names import Names
from kompart.diagnostics import error, listing, nearest
from kompart.grammar import spelling
from kompart.grammar.syntax import Node

Scope = Mapping[str, Variable]
"""The variables that `for` has bound, by their keys."""


def _label(node: Node) -> str:
    if node.kind == "string":
        return node.text[1:-1]
    if node.kind == "number":
        return node.text.lstrip("0") or "0"
    return node.text


def read_index(statement: Node) -> Index:
    name, *items = statement.children
    if items[0].kind == "span":
        ends = [end.text for end in items[0].children]
        if not all(end.isdecimal() and len(end) < 15 for end in ends) or int(ends[0]) > int(ends[1]):
            raise error("E209", "an index runs between whole numbers, upward", "write 1..34", items[0].span)
        if int(ends[1]) - int(ends[0]) >= limits.LABELS:
            raise error("E003", f"an index may have at most {limits.LABELS:,} labels", "use fewer", items[0].span)
        return Index(name.text, tuple(map(str, range(int(ends[0]), int(ends[1]) + 1))))
    labels: dict[str, str] = {}
    for item in items:
        if spelling.key(_label(item)) in labels or '"' in _label(item):
            raise error("E202", f"the label {item.text} comes twice, or holds a quote", "change it", item.span)
        labels[spelling.key(_label(item))] = _label(item)
    return Index(name.text, tuple(labels.values()))


def find_index(node: Node, names: Names) -> Index:
    index = names.indices.get(names.find(node.text) or "")
    if index is None:
        raise error("E201", f"unknown index '{node.text}'", names.remedy(node.text, "index"), node.span)
    return index


def bound_by(clause: Node | None, names: Names, scope: Scope) -> list[Variable]:
    if clause is None:
        return []
    variables: list[Variable] = []
    for binding in clause.children:
        name, over = binding.children
        index, key = find_index(over, names), spelling.key(name.text)
        declared = names.find(name.text)
        if (
            key == "t"
            or key in scope
            or key in (spelling.key(v.name) for v in variables)
            or declared in set(names.indices) - {index.name}
        ):
            raise error("E202", f"'{name.text}' already means something here", "choose another letter", name.span)
        variables.append(Variable(index.name if declared == index.name else name.text, index))
    return variables


def within(scope: Scope, variables: Sequence[Variable]) -> Scope:
    return {**scope, **{spelling.key(variable.name): variable for variable in variables}}


def variable_named(written: str, names: Names, scope: Scope) -> Variable | None:
    index = names.indices.get(names.find(written) or "")
    return scope.get(spelling.key(written)) or (Variable(index.name, index) if index else None)


def position_of(label: str, index: Index) -> int | None:
    if label in index.positions:
        return index.positions[label]
    return next((i for i, known in enumerate(index.labels) if spelling.key(known) == spelling.key(label)), None)


def _meanings(node: Node, axes: Sequence[Index], names: Names, scope: Scope) -> dict[int, Subscript]:
    """What a written subscript would mean on each axis that it fits."""
    base, offset = node, 0
    if node.kind == "sum" and len(node.children) == 2:
        base, step = node.children
        whole = step.children[0] if step.kind == "subtracted" else step
        if whole.kind == "number" and whole.text.isdecimal() and len(whole.text) < 9:
            offset = -int(whole.text) if step.kind == "subtracted" else int(whole.text)
        else:
            base = node
    if base.kind == "name" and (variable := variable_named(base.text, names, scope)):
        return {i: Subscript(index, variable, offset) for i, index in enumerate(axes) if index is variable.index}
    if node.kind not in ("name", "number", "string"):
        remedy = "write an index, a label, a 'for' variable, or an index or variable plus or minus a whole number"
        raise error("E209", f"'{node.text[:40]}' cannot be a subscript", remedy, node.span)
    positions = {i: position_of(_label(node), index) for i, index in enumerate(axes)}
    return {i: Subscript(axes[i], None, position) for i, position in positions.items() if position is not None}


def subscripts_of(name: str, node: Node, names: Names, scope: Scope, is_target: bool = False) -> tuple[Subscript, ...]:
    """For a bare or subscripted name. An index that is given no subscript gets its own variable."""
    axes, written = names.axes.get(name, ()), node.children[1:]
    if is_target and not written:
        return tuple(map(Subscript.of, own_variables(axes)))
    for part in written:
        if part.kind == "sum" and spelling.key(part.children[0].text) == "t":
            raise error("E209", "a time stands in round brackets", f"write {name}({part.text[:40]})", node.span)
    if len(written) > len(axes):
        message = f"'{name}' has only {listing(index.name for index in axes)}" if axes else f"'{name}' has no index"
        remedy = "remove a subscript" if axes else f"declare it as {name}[…]; or, for a product, write {name} * (…)"
        raise error("E209", message, remedy, node.span)
    chosen: dict[int, Subscript] = {}
    for number, part in enumerate(written):
        fits = _meanings(part, axes, names, scope)
        candidates = [axes[number]] if len(written) == len(axes) else axes
        fits = {i: subscript for i, subscript in fits.items() if i == number or len(written) < len(axes)}
        if not fits:
            words = [word for index in candidates for word in (index.name, *index.labels[:200])]
            close = nearest(part.text, [*words, *scope])
            remedy = (
                f"did you mean '{close}'?"
                if close and close != part.text
                else f"use {listing(words, 'or', 8)}, or bind it with 'for'"
            )
            message = (
                f"'{part.text}' is no subscript for {listing((index.name for index in candidates), 'or')} in '{name}'"
            )
            raise error("E209", message, remedy, part.span)
        if len(fits) > 1 or fits.keys() & chosen.keys():
            raise error(
                "E209", f"it is unclear which index of '{name}' this is for", "give all its subscripts", part.span
            )
        chosen |= fits
    if any(axes.count(index) > 1 for i, index in enumerate(axes) if i not in chosen):
        raise error(
            "E209", f"'{name}' has one index twice, so it needs its subscripts", f"write {name}[a, b]", node.span
        )
    return tuple(chosen.get(i) or Subscript.of(Variable(index.name, index)) for i, index in enumerate(axes))
