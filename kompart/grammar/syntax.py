"""The syntax tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from kompart.diagnostics import Span


@dataclass(frozen=True)
class Node:
    """A piece of a statement. `kind` is the name of its rule in cmp.lark."""

    kind: str
    span: Span
    children: tuple[Node, ...] = ()

    @property
    def text(self) -> str:
        return self.span.text

    def all(self, kind: str) -> list[Node]:
        return [child for child in self.children if child.kind == kind]

    def first(self, kind: str) -> Node | None:
        return next((child for child in self.children if child.kind == kind), None)

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def quoted(self) -> str:
        """What stands between the quotes of this node's string, or nothing if it has none."""
        string = self.first("string")
        return string.text[1:-1].replace('\\"', '"') if string else ""


@dataclass(frozen=True)
class File:
    statements: tuple[Node, ...]
    unreadable: tuple[Span, ...]
    """The statements that had a syntax error."""
