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
        str | None, Parameter(allow_leading_hyphen=True, help="The date or time of the first row to use.")
    ] = None
    until: Annotated[
        str | None, Parameter(allow_leading_hyphen=True, help="The date or time of the last row to use.")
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


NO_FLAGS = DataFlags()
