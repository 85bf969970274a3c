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
    observe: Annotated[list[str], Parameter(help="COLUMN=EXPRESSION: what a column measures. May be repeated.")],
    time: Annotated[str | None, Parameter(help="The column of times or dates; by default, it is looked for.")] = None,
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

    origin = None if start is None else date_or_number(start)
    observed = options.pairs(observe, "--observe", "cases=incidence(infection)")
    opened = options.configured(model, scenario, settings)
    # A reporting rate is used by the observations alone.
    console.warn(warning for warning in opened.warnings if warning.code != "W201")
    with console.progress_bar("fitting") as progress:
        result = kompart.fit(
            opened, data, free, observed,
            time=time, start=origin, dates=dates, only=only, loss=loss, starts=starts, seed=seed, progress=progress,
        )  # fmt: skip
    result.save(*paths)
    options.deliver(result, None, as_json, latex)
