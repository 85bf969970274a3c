"""The command that fits a model to data."""

from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart import files
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.numeric import Whole
from kompart.commands.options import Json, Latex, ModelName, Plot, Scenario, Settings


@app.command
def fit(
    model: ModelName,
    data: Annotated[str, Parameter(help="A .csv, .tsv or .xlsx table with a header.")],
    /,
    *,
    free: Annotated[list[str], Parameter(help="The parameters and initial values to estimate, as β,γ.")],
    observe: Annotated[
        list[str],
        Parameter(
            help="COLUMN=EXPRESSION: what a column, diff(COLUMN), sum(COLUMN) or count() measures. May be repeated."
        ),
    ],
    sheet: Annotated[str | None, Parameter(help="The sheet of a workbook.")] = None,
    where: Annotated[
        list[str] | None, Parameter(help="COLUMN=VALUE or COLUMN!=VALUE: the rows to keep. May be repeated.")
    ] = None,
    by: Annotated[
        list[str] | None, Parameter(help="The column that holds the labels of an index; by default, it is looked for.")
    ] = None,
    pool: Annotated[bool, Parameter(help="Fit rows that share a time as repeated measurements.")] = False,
    time: Annotated[
        str | None, Parameter(help="The column of times, or several as YEAR,WEEK; by default, they are looked for.")
    ] = None,
    time_unit: Annotated[
        str | None, Parameter(help="The unit of the times, such as week, if their header does not say.")
    ] = None,
    weeks: Annotated[str | None, Parameter(help="iso or mmwr: the calendar of weeks.")] = None,
    per: Annotated[str | None, Parameter(help="day, week or month: the period that each count covers.")] = None,
    since: Annotated[
        str | None, Parameter(allow_leading_hyphen=True, help="The date or time of the first row to fit.")
    ] = None,
    until: Annotated[
        str | None, Parameter(allow_leading_hyphen=True, help="The date or time of the last row to fit.")
    ] = None,
    start: Annotated[
        str | None, Parameter(allow_leading_hyphen=True, help="The date or time at which the model starts.")
    ] = None,
    dates: Annotated[
        str | None, Parameter(help="dmy, mdy or ymd, for dates that could be read in several ways.")
    ] = None,
    only: Annotated[str | None, Parameter(help="A column of true and false. Rows with false count as missing.")] = None,
    loss: Annotated[str, Parameter(help="squares; or for counts, poisson or negbin.")] = "squares",
    starts: Annotated[Whole, Parameter(help="The number of points from which to search; 10 unless given.")] = 10,
    seed: Annotated[Whole, Parameter(help="The seed of those points; 0 unless given.")] = 0,
    plot: Plot = None,
    latex: Latex = False,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Annotated[
        str | None,
        Parameter(
            name=["--output", "-o"], help="A .cmp file for the fitted model; or .csv, .xlsx, .txt, .tex or .json."
        ),
    ] = None,
) -> None:
    """Estimate parameters from data."""
    if output is not None and files.ending(output, ("cmp", *files.TABLES, *files.TEXTS)) == "cmp":
        paths = [output, *options.destinations(None, plot)]
    else:
        paths = options.destinations(output, plot)
    from kompart.api.constants import date_or_number

    origin, first, last = (None if text is None else date_or_number(text) for text in (start, since, until))
    observed = options.pairs(observe, "--observe", "cases=incidence(infection)")
    opened = options.configured(model, scenario, settings)
    # A reporting rate is used by the observations alone.
    console.warn(warning for warning in opened.warnings if warning.code != "W201")
    with console.progress_bar("fitting") as progress:
        result = kompart.fit(
            opened, data, free, observed,
            sheet=sheet, where=where, by=by or (), pool=pool, time=time, time_unit=time_unit, weeks=weeks, per=per,
            since=first, until=last, start=origin,
            dates=dates, only=only, loss=loss, starts=starts, seed=seed, progress=progress,
        )  # fmt: skip
    result.save(*paths)
    options.deliver(result, None, as_json, latex)
