"""Indices, and the details that expressions over them carry."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class DataTable:
    """Fixed numbers. It is compared by identity, so that expressions can be hashed."""

    values: NDArray[np.float64]
    text: str = ""
    """How the file wrote it."""


@dataclass(frozen=True, eq=False)
class Index:
    name: str
    labels: tuple[str, ...] = field(repr=False)

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def numbers(self) -> DataTable:
        """What the index is worth in an expression: its labels if they are numbers, and else 1, 2, 3 and so on."""
        numeric = all(label.isdecimal() for label in self.labels)
        return DataTable(np.array(self.labels if numeric else range(1, len(self) + 1), dtype=float))


@dataclass(frozen=True)
class Variable:
    """Runs over an index. An index's own name is the variable that bare names are subscripted by."""

    name: str
    index: Index


@dataclass(frozen=True)
class Subscript:
    """A variable plus an offset; or, with no variable, the offset alone as a position."""

    index: Index
    variable: Variable | None
    offset: int = 0

    @staticmethod
    def of(variable: Variable) -> Subscript:
        return Subscript(variable.index, variable)


@dataclass(frozen=True)
class Lookup:
    table: DataTable
    subscripts: tuple[Subscript, ...]


@dataclass(frozen=True)
class Series:
    """A table whose two rows are times and values."""

    table: DataTable
    holds: bool
    """Whether each value holds until the next, instead of changing along a straight line."""


def own_variables(axes: Sequence[Index]) -> tuple[Variable, ...]:
    """An index that comes a second time gets a prime."""
    return tuple(Variable(index.name + "'" * axes[:i].count(index), index) for i, index in enumerate(axes))


def variables_in(subscripts: Iterable[Subscript]) -> tuple[Variable, ...]:
    return tuple(dict.fromkeys(subscript.variable for subscript in subscripts if subscript.variable))


def count(axes: Iterable[Index]) -> int:
    return math.prod(map(len, axes))


@dataclass(frozen=True)
class Stratum:
    """One element of a stratified name. As text it is S[child], and only this class writes or reads that form."""

    name: str
    labels: tuple[str, ...]

    def __str__(self) -> str:
        plain = (label if label.isdecimal() or label.isidentifier() else f'"{label}"' for label in self.labels)
        return f"{self.name}[{','.join(plain)}]"

    @staticmethod
    def named(text: str) -> Stratum | None:
        """None for a plain or a whole name."""
        name, bracket, inside = text.partition("[")
        return Stratum(name, tuple(next(csv.reader([inside[:-1]])))) if bracket else None


def names_in(written: Sequence[str] | str) -> list[str]:
    """Of a list such as β,S[child,north]. A comma within brackets is part of a stratum's name."""
    items = [written] if isinstance(written, str) else written
    return [name.strip() for item in items for name in re.split(r",(?![^\[]*\])", item) if name.strip()]


@lru_cache(maxsize=1024)
def whole_name(text: str) -> str:
    """S for S[child], and for S."""
    stratum = Stratum.named(text)
    return stratum.name if stratum else text


def element_name(name: str, labels: Iterable[str]) -> str:
    stratum = Stratum(name, tuple(labels))
    return str(stratum) if stratum.labels else name


def element_names(name: str, axes: Sequence[Index]) -> Iterator[str]:
    """In the order in which the elements are stored: the last index changes fastest."""
    return (element_name(name, labels) for labels in product(*(index.labels for index in axes)))
