"""The arguments of every command that reads a table of observations."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from cyclopts import Parameter

DataFile = Annotated[str, Parameter(help="A .csv, .tsv or .xlsx table with a header.")]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class DataFlags:
    sheet: Annotated[str | None, Parameter(help="The sheet of a workbook.")] = None
    where: Annotated[
        list[str] | None, Parameter(help="COLUMN=VALUE or COLUMN!=VALUE: the rows to keep. May be repeated.")
    ] = None
    by: Annotated[
        list[str] | None, Parameter(help="The column that holds the labels of an index; by default, it is looked for.")
    ] = None
    pool: Annotated[bool, Parameter(help="Take rows that share a time as repeated measurements.")] = False
    time: Annotated[
        str | None, Parameter(help="The column of times, or several as YEAR,WEEK; by default, they are looked for.")
    ] = None
    time_unit: Annotated[
        str | None, Parameter(help="The unit of the times, such as week, if their header does not say.")
    ] = None
    weeks: Annotated[str | None, Parameter(help="iso or mmwr: the calendar of weeks.")] = None
    per: Annotated[str | None, Parameter(help="day, week or month: the period that each count covers.")] = None
    since: Annotated[
        str | None,
        Parameter(allow_leading_hyphen=True, help="The date of the first row to use, or its time in the table's unit."),
    ] = None
    until: Annotated[
        str | None,
        Parameter(allow_leading_hyphen=True, help="The date of the last row to use, or its time in the table's unit."),
    ] = None
    start: Annotated[
        str | None, Parameter(allow_leading_hyphen=True, help="The date or time at which the model starts.")
    ] = None
    dates: Annotated[str | None, Parameter(help="dmy, mdy or ymd, for dates that could be read in several ways.")] = (
        None
    )
    only: Annotated[str | None, Parameter(help="A column of true and false. Rows with false count as missing.")] = None

    def keywords(self) -> dict[str, Any]:
        """As the Python functions take them."""
        from kompart.api.constants import date_or_number

        found = asdict(self)
        moments = {name: date_or_number(found[name]) for name in ("start", "since", "until") if found[name] is not None}
        return found | moments | {"by": self.by or ()}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ReportDataFlags(DataFlags):
    """A report's own --until ends its simulations."""

    until: Annotated[
        str | None,
        Parameter(
            name="--data-until",
            allow_leading_hyphen=True,
            help="The date of the last row to use, or its time in the table's unit.",
        ),
    ] = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ForecastFlags:
    forecast: Annotated[
        str | None,
        Parameter(
            help="How far to forecast past the last observation: a time such as '6 weeks', a number in the model's "
            "unit of time, or a date."
        ),
    ] = None
    compare: Annotated[
        list[str] | None,
        Parameter(help="Forecast under this scenario too, and give the cases averted. May be repeated."),
    ] = None
    compare_from: Annotated[
        str | None,
        Parameter(
            help="When the scenarios begin: a time after time 0 such as '15 weeks', a number in the model's unit "
            "of time, or a date. By default, with the forecast."
        ),
    ] = None
    show: Annotated[list[str] | None, Parameter(help="An expression to forecast too. May be repeated.")] = None

    def keywords(self) -> dict[str, Any]:
        """Those that were given, as the Python functions take them."""
        from kompart.api.constants import date_or_number

        given = {name: value for name, value in asdict(self).items() if value is not None}
        return given | {name: date_or_number(given[name]) for name in ("forecast", "compare_from") if name in given}


NO_FLAGS, NO_REPORT_FLAGS, NO_FORECAST = DataFlags(), ReportDataFlags(), ForecastFlags()
