"""The data, and the options about them, that `fit`, `likelihood` and their like share."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

from kompart import files
from kompart.compiler.model import Model
from kompart.diagnostics import listing, misuse
from kompart.sheets.request import Moment, Request, Where, conditions
from kompart.sheets.series import sheet_of
from kompart.sheets.sheet import Sheet, read_sheet

if TYPE_CHECKING:
    from kompart.inference.streams import Streams

Data: TypeAlias = files.PathLike | Mapping[str, Iterable[Any]]
"""A file, or the columns by their headers, as in a dictionary or a pandas frame."""


class DataOptions(TypedDict, total=False):
    """docs/guides/data.md describes them."""

    sheet: str | None
    where: Where | None
    by: Sequence[str] | str
    pool: bool
    time: str | Sequence[str] | None
    time_unit: str | None
    weeks: str | None
    per: str | None
    start: Moment | None
    since: Moment | None
    until: Moment | None
    dates: str | None
    only: str | None


def request_of(options: DataOptions) -> Request:
    if unknown := sorted(options.keys() - DataOptions.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {listing(map(repr, unknown))}")
    given: dict[str, Any] = {name: value for name, value in options.items() if name != "sheet"}
    by, weeks = options.get("by") or (), options.get("weeks")
    given["by"], given["weeks"] = [by] if isinstance(by, str) else by, weeks and weeks.lower()
    given["where"] = conditions(options.get("where"))
    return Request(**given)


def table_of(data: Data, options: DataOptions) -> Sheet:
    sheet = options.get("sheet")
    if isinstance(data, str | os.PathLike):
        return read_sheet(Path(data), sheet)
    if sheet is not None:
        raise misuse(f"the data are no workbook, so they have no sheet '{sheet}'", "leave the sheet out")
    return sheet_of(data)


def files_of(data: Data) -> tuple[Path, ...]:
    """Those that no result may replace."""
    return (Path(data).absolute(),) if isinstance(data, str | os.PathLike) else ()


def streams_of(model: Model, data: Data, options: DataOptions) -> Streams:
    """The model's observe lines, joined with the data."""
    from kompart.inference.streams import Streams

    request = request_of(options)
    return Streams(model, table_of(data, options), request)
