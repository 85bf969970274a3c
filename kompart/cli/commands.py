"""The commands. Each calls the Python function of the same name."""

import sys
from dataclasses import asdict
from typing import Annotated

from cyclopts import App, Parameter

import kompart
from kompart import files
from kompart.cli import console, options
from kompart.cli.options import Budget, Json, Latex, ModelName, Output, Plot, Scenario, Settings, Steps
from kompart.diagnostics import misuse

app = App(
    name="kompart",
    version=kompart.__version__,
    help="Compartmental epidemic models: one short file gives the diagram, R0 and simulations.",
    help_format="plaintext",
    default_parameter=Parameter(negative=(), show_default=False),
)


@app.command
def models(*, as_json: Json = False) -> None:
    """List the bundled models."""
    bundled = kompart.models()
    if as_json:
        console.print_json({"models": [asdict(model) for model in bundled]})
        return
    width = max(len(model.name) for model in bundled)
    for model in bundled:
        scenarios = f"  (scenarios: {', '.join(model.scenarios)})" if model.scenarios else ""
        print(f"{model.name:{width}}  {model.title}{scenarios}")


@app.command
def new(
    file: Annotated[str, Parameter(help="The file to start, such as measles.cmp.")],
    /,
    *,
    source: Annotated[str | None, Parameter(name="--from", help="Copy this bundled model.")] = None,
    as_json: Json = False,
) -> None:
    """Start a model file from a commented template or a bundled model."""
    path = kompart.new(file, source)
    if as_json:
        console.print_json({"file": str(path)})
    else:
        print(f"Wrote {path}. Edit it, then try: kompart r0 {path}")


@app.command
def check(model: ModelName, /, *, scenario: Scenario = None, settings: Settings = None, as_json: Json = False) -> int:
    """List a model's errors and warnings."""
    try:
        result = kompart.check(options.configured(model, scenario, settings))
    except kompart.UsageError:
        raise
    except kompart.ModelError as failure:
        result = kompart.Check(failure.diagnostics)
    if as_json:
        console.print_json(result.to_json())
    else:
        console.warn(result.diagnostics)
        print(result.summary)
    return 0 if result.ok else 1


@app.command
def diagram(
    model: ModelName,
    /,
    *,
    output: Annotated[str, Parameter(name=["--output", "-o"], help="A .svg, .png, .pdf, .dot, .mmd or .tex file.")],
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Draw the flow diagram."""
    kompart.diagram(options.opened(model, scenario, settings)).save(output)
    if as_json:
        console.print_json({"file": output})


@app.command
def odes(
    model: ModelName,
    /,
    *,
    latex: Latex = False,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Output = None,
) -> None:
    """Print the differential equations."""
    options.deliver(kompart.odes(options.opened(model, scenario, settings)), output, as_json, latex)


@app.command
def r0(
    model: ModelName,
    /,
    *,
    steps: Steps = False,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Output = None,
) -> None:
    """Derive the basic reproduction number, as a formula and a value."""
    result = kompart.r0(options.opened(model, scenario, settings), budget=budget)
    options.deliver(result, output, as_json, latex, steps)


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
    wanted = [(output, options.TABLES + options.PICTURES), (plot, options.PICTURES)]
    paths = [path for path, endings in wanted if path and files.ending(path, endings)]
    run = kompart.simulate(options.opened(model, scenario, settings), until, step, rtol=rtol, atol=atol, show=show)
    console.warn(run.warnings)
    run.save(*paths)
    if as_json:
        console.print_json(run.to_json())
    elif sys.stdout.isatty():
        print(run)
    elif not paths:
        sys.stdout.write(run.to_csv())
