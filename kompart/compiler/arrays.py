"""Values that are lists, and the folder that holds a model's tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, add, free_variables, is_at, lookup
from kompart.compiler.indices import DataTable, Subscript, Variable
from kompart.diagnostics import error
from kompart.grammar.syntax import Node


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
