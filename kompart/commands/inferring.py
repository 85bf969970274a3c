"""The command that samples a posterior."""

import sys
from itertools import count
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart import files, overwriting
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.data import NO_FLAGS, NO_FORECAST, DataFile, DataFlags, ForecastFlags
from kompart.commands.numeric import OptionalNumber, OptionalWhole
from kompart.commands.options import Derive, Json, Latex, ModelName, Scenario, Settings
from kompart.diagnostics import misuse

_NOT_CONVERGED, _INTERRUPTED = 1, 130


@app.command
def infer(
    model: ModelName,
    data: DataFile,
    /,
    *,
    method: Annotated[str, Parameter(help="ode, the default; or ssa, tau or binomial, by particle MCMC.")] = "ode",
    seed: Annotated[OptionalWhole, Parameter(help="Fixes the random numbers.")] = None,
    fix: Annotated[list[str] | None, Parameter(help="Names that keep their values though they have a prior.")] = None,
    derive: Derive = None,
    ess: Annotated[
        OptionalWhole,
        Parameter(
            help="The effective sample size to reach; by default 10,000 for quick ODEs, and 2,000 with particles."
        ),
    ] = None,
    max_steps: Annotated[OptionalWhole, Parameter(help="The most steps of each chain, with its warm-up.")] = None,
    threads: Annotated[OptionalWhole, Parameter(help="By default, one for each core.")] = None,
    dt: Annotated[OptionalNumber, Parameter(help="The length of a step of the method binomial.")] = None,
    particles: Annotated[OptionalWhole, Parameter(help="In each filter; by default chosen from its variance.")] = None,
    chains: Annotated[OptionalWhole, Parameter(help="Of particle MCMC; by default 16.")] = None,
    scheduler: Annotated[str | None, Parameter(help="The address of a Dask scheduler for the filters.")] = None,
    forecasting: ForecastFlags = NO_FORECAST,
    forecast_output: Annotated[
        list[str] | None, Parameter(help="Write the forecast's table to .csv or .xlsx, or its plot. May be repeated.")
    ] = None,
    reading: DataFlags = NO_FLAGS,
    plot: Annotated[
        str | None, Parameter(help="Draw the predictions and the posterior into .png, .svg or .pdf.")
    ] = None,
    pairs: Annotated[str | None, Parameter(help="Draw each pair of free values into such a file.")] = None,
    traces: Annotated[str | None, Parameter(help="Draw the chains into such a file.")] = None,
    latex: Latex = False,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Annotated[
        str | None,
        Parameter(
            name=["--output", "-o"], help="Write the draws to .csv or .xlsx, or the summary to .txt, .tex or .json."
        ),
    ] = None,
) -> int:
    """Bayesian inference: the posterior of all that has a prior, and of R0."""
    figures = {name: path for name, path in {"pairs": pairs, "traces": traces}.items() if path}
    ahead = [path for given in forecast_output or () for path in options.destinations(given)]
    if ahead and forecasting.forecast is None:
        raise misuse("--forecast-output needs a forecast", "add one, as in --forecast 28")
    paths = [
        *ahead,
        *options.destinations(output, plot),
        *(path for path in figures.values() if files.ending(path, files.PICTURES)),
    ]
    with overwriting.planning(paths):
        overwriting.refuse(paths, ())
        files.check_writable(paths)
        opened = options.opened(model, scenario, settings)
        try:
            with console.progress_bar("sampling") as progress:
                result = kompart.infer(
                    opened,
                    data,
                    method=method,
                    seed=seed,
                    fix=fix or (),
                    derive=derive or (),
                    ess=ess,
                    max_steps=max_steps,
                    threads=threads,
                    dt=dt,
                    particles=particles,
                    chains=chains,
                    scheduler=scheduler,
                    progress=progress,
                    **forecasting.keywords(),
                    **reading.keywords(),
                )
        except kompart.Interrupted as interruption:
            result = interruption.result
            _keep_draws(result, output)
    console.warn(result.warnings)
    with files.replacing_all(figures.values()) as streams:
        for stream, (name, path) in zip(streams, figures.items(), strict=True):
            result.showing(name)._write(stream, files.ending(path, files.PICTURES), False)
        result.save(*options.destinations(output, plot))
    if result.forecast and ahead:
        result.forecast.save(*ahead)
    # Last, so that no file is lost if the reader of the text, such as `head`, stops early.
    if as_json or not output or files.ending(output, result._ENDINGS) in files.TABLES:
        options.deliver(result, None, as_json, latex)
    return _INTERRUPTED if result.interrupted else 0 if result.converged else _NOT_CONVERGED


def _keep_draws(result: "kompart.Inference", output: str | None) -> None:
    """In a file with a new name, unless the output will have them."""
    if not output or files.ending(output, result._ENDINGS) not in files.TABLES:
        names = (f"interrupted-draws{f'-{number}' if number > 1 else ''}.csv" for number in count(1))
        output = next(name for name in names if not Path(name).exists() and not Path(name).is_symlink())
        result.save(output)
    print(f"Interrupted. The draws so far go to '{output}'.", file=sys.stderr)
