"""The command that fits a model to data."""

from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart import files
from kompart.api.defaults import UNSTATED_LOSS
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.data import NO_FLAGS, DataFile, DataFlags
from kompart.commands.numeric import Whole
from kompart.commands.options import Derive, Json, Latex, ModelName, Plot, Scenario, Settings


@app.command
def fit(
    model: ModelName,
    data: DataFile,
    /,
    *,
    free: Annotated[
        list[str] | None,
        Parameter(help="The parameters and initial values to estimate, as β,γ; by default, those with a prior."),
    ] = None,
    observe: Annotated[
        list[str] | None,
        Parameter(
            help="COLUMN=EXPRESSION: what a column, diff(COLUMN), sum(COLUMN) or count() measures. May be repeated. "
            "By default, the model's observe lines are used."
        ),
    ] = None,
    derive: Derive = None,
    reading: DataFlags = NO_FLAGS,
    loss: Annotated[str, Parameter(help="With --observe: squares; or for counts, poisson or negbin.")] = UNSTATED_LOSS,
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
    observed = options.pairs(observe, "--observe", "cases=incidence(infection)")
    opened = options.configured(model, scenario, settings)
    # A reporting rate is used by the observations alone.
    console.warn(warning for warning in opened.warnings if warning.code != "W201")
    with console.progress_bar("fitting") as progress:
        result = kompart.fit(
            opened,
            data,
            free,
            observed,
            loss=loss,
            derive=derive or (),
            starts=starts,
            seed=seed,
            progress=progress,
            **reading.keywords(),
        )
    result.save(*paths)
    options.deliver(result, None, as_json, latex)
