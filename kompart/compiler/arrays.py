"""Values that are lists or come from files: `[1, 2]`, `csv(…)` and `interpolate(…)`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, add, free_variables, is_at, lookup
from kompart.compiler.indices import DataTable, Series, Subscript, Variable
from kompart.diagnostics import ModelError, error
from kompart.grammar.syntax import Node

T = TypeVar("T")


@dataclass(frozen=True)
class Folder:
    """Where a model's tables are."""

    path: Path = Path()
    confined: bool = False
    """Whether files outside it are refused."""
    located: set[Path] = field(default_factory=set, compare=False)
    """The tables that have been asked for, which no result may replace."""

    def locate(self, written: str) -> Path:
        path = self.path / written.replace("\\", "/")
        if self.confined and ("\0" in written or not path.resolve().is_relative_to(self.path.resolve())):
            raise error("E001", f"'{written}' lies outside the model's folder", "move it there")
        self.located.add(path)
        return path


def is_array(node: Node) -> bool:
    return node.kind == "list" or (node.kind == "call" and node.children[0].text == "csv")


def _strings(call: Node, start: int, most: int, form: str) -> list[str]:
    given = call.children[start:]
    if not 1 <= len(given) <= most or any(node.kind != "string" for node in given):
        raise error("E205", f"wrong arguments for '{call.children[0].text}'", f"write {form}", call.span)
    return [node.text[1:-1] for node in given]


def _at(call: Node, read: Callable[[], T]) -> T:
    try:
        return read()
    except ModelError as failure:
        raise ModelError(*(replace(found, span=call.span) for found in failure.diagnostics)) from None


def from_file(call: Node, variables: Sequence[Variable], folder: Folder) -> Expression:
    from kompart.sheets.arrays import Axis, as_array
    from kompart.sheets.sheet import read_sheet

    name, *column = _strings(call, 1, 2, 'csv("file.csv") or csv("file.csv", "column")')
    axes = [Axis(variable.index.name, variable.index.labels) for variable in variables]
    values = _at(call, lambda: as_array(read_sheet(folder.locate(name), name=name), axes, *column))
    return lookup(DataTable(values, call.text), map(Subscript.of, variables))


def series(call: Node, argument: Expression, folder: Folder) -> Expression:
    from kompart.sheets.arrays import as_series
    from kompart.sheets.sheet import read_sheet

    form = 'interpolate(t, "file.csv", "column"), with "step" after it to hold each value'
    name, column, manner = (*_strings(call, 2, 3, form), None, None)[:3]
    if manner not in (None, "step", "linear"):
        raise error("E205", f"'{manner}' is no way to interpolate", 'write "step" or "linear"', call.children[-1].span)
    values = _at(call, lambda: as_series(read_sheet(folder.locate(name or ""), name=name), column))
    text = ", ".join(node.text for node in call.children[2:])
    return Apply("interpolate", (argument,), Series(DataTable(np.array(values), text), holds=manner == "step"))


def from_list(node: Node, variables: Sequence[Variable], resolve: Callable[[Node], Expression]) -> Expression:
    def entries(part: Node, depth: int) -> list[Expression]:
        if depth == len(variables):
            return [resolve(part)]
        index = variables[depth].index
        found = len(part.children) if part.kind == "list" else 0
        if found != len(index):
            message = (
                f"{index.name} has {len(index)} labels, and "
                f"{f'this list has {found} values' if found else 'this is no list'}"
            )
            raise error("E209", message, "give one value for each label", part.span)
        return [entry for child in part.children for entry in entries(child, depth + 1)]

    listed, shape = entries(node, 0), [len(variable.index) for variable in variables]
    numbers, formulas = np.zeros(shape), []
    for place, entry in zip(np.ndindex(*shape), listed, strict=True):
        if entry.names or free_variables(entry):
            formulas.append(Apply("if", (is_at(dict(zip(variables, place, strict=True))), entry, ZERO)))
        else:
            numbers[place] = np.asarray(Evaluator({}, {})(entry)).item()
    return add([lookup(DataTable(numbers, " ".join(node.text.split())), map(Subscript.of, variables)), *formulas])
