"""What a user asks to be read from a table of observations."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from kompart.diagnostics import Span, listing, misuse
from kompart.sheets.dates import ORDERS
from kompart.sheets.headers import UNITS
from kompart.sheets.periods import CALENDARS

Moment = str | float | date
Where = Mapping[str, Any] | Sequence[str] | str


@dataclass(frozen=True)
class Condition:
    """The column holds one of the values; or if it `excludes`, none of them."""

    column: str
    values: tuple[str, ...]
    excludes: bool = False

    def __str__(self) -> str:
        return f"{self.column} is {'not ' if self.excludes else ''}{listing(map(repr, self.values), 'or')}"


def conditions(where: Where | None) -> tuple[Condition, ...]:
    """From a value or a list of values for each column, or from texts such as place=North and place!=Total."""
    found: dict[tuple[str, bool], list[str]] = {}
    if isinstance(where, Mapping):
        for column, given in where.items():
            values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            found[str(column), False] = ["" if value is None else str(value) for value in values]
    else:
        for text in [where] if isinstance(where, str) else where or ():
            column, equals, value = (part.strip() for part in str(text).partition("="))
            if column.endswith(("<", ">")) or not (equals and column):
                remedy = "for example: --where place=North. For a range of times, use --since and --until"
                raise misuse(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, and got '{text}'", remedy)
            found.setdefault((column.removesuffix("!").strip(), column.endswith("!")), []).append(value)
    return tuple(Condition(column, tuple(values), excludes) for (column, excludes), values in found.items())


@dataclass(frozen=True)
class Measure:
    """The left side of --observe: a column, or diff(…), new(…), sum(…) or count(…) of one."""

    name: str
    column: str
    """Empty for count()."""
    functions: tuple[str, ...] = ()
    label: str | None = None
    """In cases[North], what a row must hold."""

    @property
    def gathers(self) -> bool:
        """Whether it makes one value of the rows that share a time."""
        return "sum" in self.functions or "count" in self.functions

    @staticmethod
    def named(name: str, is_column: Callable[[str], bool]) -> Measure:
        text, functions, label = name.strip(), [], None
        while not is_column(text):
            if found := re.fullmatch(r"(diff|new|sum|count)\s*\((.*)\)", text, re.IGNORECASE):
                functions.append(found[1].lower())
                text = found[2].strip()
            elif label is None and (found := re.fullmatch(r"([^\[]+)\[(.*)\]", text)):
                text, label = found[1].strip(), found[2].strip().strip("\"'")
            else:
                break
        is_possible = len(functions) < 2 or (len(functions) == 2 and sorted(functions) in _PAIRS)
        if not is_possible or not (text or "count" in functions):
            remedy = "write a column's name, diff(total), sum(cases), diff(sum(total)) or count()"
            raise misuse(f"'{name}' cannot be read from a table", remedy)
        return Measure(name, text if is_column(text) else text.strip("\"'"), tuple(functions), label)


_PAIRS = (["diff", "sum"], ["new", "sum"])


@dataclass(frozen=True)
class Request:
    """The options of `fit` that are about its data. docs/guides/data.md describes them."""

    time: str | Sequence[str] | None = None
    dates: str | None = None
    only: str | None = None
    where: tuple[Condition, ...] = ()
    per: str | None = None
    weeks: str | None = None
    time_unit: str | None = None
    by: Sequence[str] = ()
    pool: bool = False
    start: Moment | None = None
    since: Moment | None = None
    until: Moment | None = None
    model_unit: str = ""
    """As the model spells it."""
    indices: Mapping[str, Sequence[tuple[str, Sequence[str]]]] = field(default_factory=dict)
    """For each observed name with a value for each stratum, the names and labels of its indices."""
    incidences: Sequence[str] = ()
    """The observed names that count what happens between two times."""
    own_periods: bool = False
    """Whether each series may count over periods of its own, and not between the times of all series together."""
    spans: Mapping[str, Span] = field(default_factory=dict)
    """Where each observed name's expression is written."""
    unit_span: Span | None = None
    """Where the model gives its unit of time, or would."""

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("order of dates", self.dates, ORDERS),
            ("period to count by called", self.per, ("day", "week", "month")),
            ("calendar of weeks", self.weeks, CALENDARS),
            ("unit of time", self.time_unit, UNITS),
        ):
            if value and value not in choices:
                raise misuse(f"there is no {name} '{value}'", f"choose {listing(choices, 'or')}")
