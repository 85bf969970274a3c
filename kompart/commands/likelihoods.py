"""The command that gives the likelihood of data."""

from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.data import NO_FLAGS, DataFile, DataFlags
from kompart.commands.numeric import OptionalNumber, OptionalWhole
from kompart.commands.options import Json, Latex, ModelName, Plot, Scenario, Settings, TableOutput


@app.command
def likelihood(
    model: ModelName,
    data: DataFile,
    /,
    *,
    method: Annotated[str, Parameter(help="ode, the default; or for a particle filter, ssa, tau or binomial.")] = "ode",
    particles: Annotated[OptionalWhole, Parameter(help="The particles in each filter; 2,000 unless given.")] = None,
    repeats: Annotated[OptionalWhole, Parameter(help="The number of filters; 10 unless given.")] = None,
    filtered: Annotated[bool, Parameter(help="Give the filtered means of the compartments too.")] = False,
    threads: Annotated[OptionalWhole, Parameter(help="For the filters; by default, one for each core.")] = None,
    seed: Annotated[OptionalWhole, Parameter(help="Fixes a filter's random numbers.")] = None,
    dt: Annotated[OptionalNumber, Parameter(help="The length of a binomial step.")] = None,
    reading: DataFlags = NO_FLAGS,
    plot: Plot = None,
    latex: Latex = False,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: TableOutput = None,
) -> None:
    """The log-likelihood of data under the model's observe lines."""
    options.destinations(output, plot)
    opened = options.opened(model, scenario, settings)
    with console.progress_bar("filtering") as progress:
        result = kompart.likelihood(
            opened,
            data,
            method=method,
            particles=particles,
            seed=seed,
            dt=dt,
            repeats=repeats,
            threads=threads,
            filtered=filtered,
            progress=progress,
            **reading.keywords(),
        )
    console.warn(result.warnings)
    options.deliver(result, output, as_json, latex, plot=plot)
