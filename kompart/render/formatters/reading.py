"""What a fit read from its table."""

from __future__ import annotations

from datetime import datetime

from kompart.diagnostics import counted, listing
from kompart.render.blocks import Block, Sentence
from kompart.sheets.dates import spelled
from kompart.sheets.reading import LeftOut, Reading
from kompart.translation.catalogue import translated


def _names(names: tuple[str, ...]) -> str:
    return listing(f"'{name}'" for name in names)


def _columns(reading: Reading) -> str:
    source = reading.file if reading.file == "the data" else f"'{reading.file}'"
    if reading.sheet is not None:
        source = f"the sheet '{reading.sheet}' of {source}"
    if reading.layout == "wide":
        times = " and ".join(filter(None, ("the headers", _names(reading.time_columns))))
        values = "values from the cells under them"
    else:
        times = _names(reading.time_columns)
        values = "a case from each row" if reading.layout == "line list" else f"values from {_names(reading.columns)}"
    strata = f", for each stratum in {_names(reading.group_columns)}" if reading.group_columns else ""
    return f"Read {source}: times from {times}, and {values}{strata}."


def _left_out(each: LeftOut) -> str:
    if len(each.lines) > 3:
        return f"{each.count} ({each.reason})"
    return (
        f"{each.count} ({each.reason}: {'line' if len(each.lines) == 1 else 'lines'} {listing(map(str, each.lines))})"
    )


def _rows(reading: Reading) -> str:
    whole = counted(reading.rows, "cell" if reading.layout == "wide" else "row")
    if not reading.left_out:
        return f"Used {reading.rows_used} of {whole}, and left out none."
    return f"Used {reading.rows_used} of {whole}, and left out {listing(map(_left_out, reading.left_out))}."


def _times(reading: Reading) -> str:
    def told(time: str | float) -> str:
        if isinstance(time, str):
            return spelled(datetime.fromisoformat(time))
        return f"{reading.time_unit or ''} {time:.10g}".strip()

    text = f"The times run from {told(reading.first)} to {told(reading.last)}; the spacing is {reading.spacing}."
    if isinstance(reading.first, str) and reading.time_unit not in (None, "day"):
        period = f"{reading.weeks.upper()} week" if reading.weeks else reading.time_unit
        text += f" Each {period} stands at its last day."
    return text


def describe(reading: Reading) -> list[Block]:
    return [Sentence((translated(text),)) for text in (_columns(reading), _rows(reading), _times(reading))]
