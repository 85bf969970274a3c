"""Values that come from files: `csv(…)` and `interpolate(…)`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from kompart.compiler.arrays import Folder
from kompart.compiler.clock import Clock
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, lookup
from kompart.compiler.indices import DataTable, Series, Subscript, Variable
from kompart.diagnostics import Diagnostic, ModelError, Problems, error, listing, nearest
from kompart.grammar.syntax import Node

if TYPE_CHECKING:
    from kompart.sheets.sheet import Sheet

T = TypeVar("T")


@dataclass(frozen=True)
class _Request:
    """The arguments of a call that reads a table."""

    call: Node
    strings: list[str]
    options: dict[str, str]
    where: list[tuple[str, str]]


def _request(call: Node, start: int, most: int, known: Sequence[str], form: str) -> _Request:
    function = call.children[0].text
    given = [node for node in call.children[start:] if node.kind != "option"]
    if not 1 <= len(given) <= most or any(node.kind != "string" for node in given):
        raise error("E205", f"wrong arguments for '{function}'", f"write {form}", call.span)
    request = _Request(call, [node.text[1:-1] for node in given], {}, [])
    for option in call.all("option"):
        name = option.text.partition("=")[0].strip()
        if name not in known:
            close = nearest(name, known)
            remedy = f"did you mean '{close}'?" if close else f"it has {listing(known)}"
            raise error("E205", f"'{function}' has no option '{name[:40]}'", remedy, option.span)
        if name in request.options:
            raise error("E205", f"'{name}' is given twice", "remove one", option.span)
        if name != "where":
            request.options[name] = option.quoted
            continue
        column, sign, value = option.quoted.partition("=")
        if not sign:
            raise error("E205", "'where' needs a column and a value", 'write where = "country=Kenya"', option.span)
        request.where.append((column.strip(), value.strip()))
    return request


def _read(request: _Request, folder: Folder, problems: Problems, use: Callable[[Sheet], tuple[T, list[str]]]) -> T:
    from kompart.sheets.sheet import read_sheet

    name, span = request.strings[0], request.call.span
    choices: Sequence[str] = ()
    try:
        path = folder.locate(name)
        sheet = read_sheet(path, request.options.get("sheet"), name=name)
        choices, why = sheet.choices, "it was open when the workbook was saved"
        try:
            result, notes = use(sheet)
        except ModelError as failure:
            if not choices or sheet.title == choices[0]:
                raise
            # A model must not stop working because someone has looked at another sheet and saved.
            try:
                why = f"'{sheet.title}', which was open when the workbook was saved, does not fit"
                result, notes = use(sheet := read_sheet(path, choices[0], name=name))
            except ModelError:
                raise failure from None
    except ModelError as failure:
        hint = f'; or choose one of the sheets {listing(choices)}, as in sheet = "{choices[-1]}"' if choices else ""
        raise ModelError(*(replace(d, span=span, remedy=d.remedy + hint) for d in failure.diagnostics)) from None
    if choices:
        message = f"'{name}' has the sheets {listing(choices)}; '{sheet.title}' is read, because {why}"
        problems.add("W207", message, f'name the one that you mean, as in sheet = "{sheet.title}"', span)
    problems.extend(Diagnostic("W207", f"in {sheet.cited}, {note}", "check that this is right", span) for note in notes)
    return result


def from_file(call: Node, variables: Sequence[Variable], folder: Folder, problems: Problems) -> Expression:
    from kompart.sheets.arrays import as_array
    from kompart.sheets.labels import Axis

    request = _request(call, 1, 2, ("sheet", "where", "combine"), 'csv("file.csv") or csv("file.csv", "column")')
    column = request.strings[1] if len(request.strings) > 1 else None
    axes = [Axis(variable.index.name, variable.index.labels) for variable in variables]
    if "combine" in request.options:
        aged = [axis for axis in axes if len(axis.ages) == len(axis) and any(g.high > g.low + 1 for g in axis.ages)]
        if request.options["combine"] != "sum":
            raise error("E205", "age groups can only be combined by adding", 'write combine = "sum"', call.span)
        if len(aged) != 1:
            message = f"'combine' needs just one index whose labels are age groups, and this has {len(aged)}"
            remedy = 'give it labels such as "0-4" and "75+"; a contact matrix needs weights, and cannot be added up'
            raise error("E205", message, remedy, call.span)
        axes = [Axis(axis.name, axis.labels, adds_ages=axis is aged[0]) for axis in axes]
    values = _read(request, folder, problems, lambda sheet: as_array(sheet, axes, column, request.where))
    return lookup(DataTable(values, call.text), map(Subscript.of, variables))


def series(call: Node, argument: Expression, folder: Folder, clock: Clock, problems: Problems) -> Expression:
    from kompart.sheets.curves import as_curve
    from kompart.sheets.request import Request, conditions

    form = 'interpolate(t, "file.csv", "column"), with "step" after it to hold each value'
    request = _request(call, 2, 3, ("sheet", "where", "time", "time_unit", "dates", "weeks"), form)
    name, column, manner = (*request.strings, None, None)[:3]
    if manner not in (None, "step", "linear"):
        span = call.all("string")[-1].span
        raise error("E205", f"'{manner}' is no way to interpolate", 'write "step" or "linear"', span)
    holds, option = manner == "step", request.options.get

    def times_and_values(sheet: Sheet) -> tuple[tuple[np.ndarray, Diagnostic | None], list[str]]:
        asked = Request(
            time=option("time"),
            dates=option("dates"),
            where=conditions([f"{header}={value}" for header, value in request.where]),
            weeks=option("weeks"),
            time_unit=option("time_unit"),
            model_unit=clock.unit,
        )
        curve = as_curve(sheet, column, asked, serials_are_dates=argument == TIME)
        times, doubt = clock.times(
            curve.timeline, f"'{name}'", argument, call.span, holds=holds, unit_is_stated=bool(asked.time_unit)
        )
        return (np.array([times, curve.values])[:, ~np.isnan(curve.values)], doubt), [
            note[0].lower() + note[1:].rstrip(".") for note in curve.notes
        ]

    values, doubt = _read(request, folder, problems, times_and_values)
    if doubt:
        problems.extend([doubt])
    text = ", ".join(node.text for node in call.children[2:])
    return Apply("interpolate", (argument,), Series(DataTable(values, text), holds))
