"""The commands that run a model over time."""

import sys
from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart.cli import console, options
from kompart.cli.app import app
from kompart.cli.options import (
    Json,
    ModelName,
    Plot,
    Scenario,
    Settings,
)
from kompart.diagnostics import misuse


@app.command
def simulate(
    model: ModelName,
    /,
    *,
    until: Annotated[float, Parameter(help="The time at which the run ends.")],
    step: Annotated[float, Parameter(help="The time between rows; 1 unless given.")] = 1,
    show: Annotated[
        list[str] | None,
        Parameter(
            allow_leading_hyphen=True, help="An expression to give in place of the compartments. May be repeated."
        ),
    ] = None,
    output: Annotated[str | None, Parameter(name=["--output", "-o"], help="Write to a .csv or .xlsx file.")] = None,
    plot: Plot = None,
    phase: Annotated[str | None, Parameter(help="Two or three compartments, as S,I: plot their orbits.")] = None,
    rtol: Annotated[float | None, Parameter(help="The relative tolerance of a step.")] = None,
    atol: Annotated[float | None, Parameter(help="The absolute tolerance of a step.")] = None,
    method: Annotated[str, Parameter(help="How to run the model: ode.")] = "ode",
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Run the model over time."""
    if method != "ode":
        raise misuse(f"there is no method '{method}'", "use --method ode")
    paths = options.destinations(output, plot)
    if phase and not paths:
        raise misuse("--phase needs a file to draw into", "add --plot orbits.png")
    run = kompart.simulate(
        options.opened(model, scenario, settings), until, step, rtol=rtol, atol=atol, show=show, phase=phase
    )
    console.warn(run.warnings)
    run.save(*paths)
    if as_json:
        console.print_json(run.to_json())
    elif sys.stdout.isatty():
        print(run)
    elif not paths:
        sys.stdout.write(run.to_csv())
