"""The commands that run a model over time."""

import codecs
import sys
from contextlib import ExitStack
from typing import Annotated, Any

from cyclopts import Parameter

import kompart
from kompart import files
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.numeric import Number, OptionalNumber, OptionalWhole, Whole
from kompart.commands.options import Json, ModelName, Plot, Settings, Vary
from kompart.diagnostics import misuse
from kompart.translation.catalogue import translated


@app.command
def simulate(
    model: ModelName,
    /,
    *,
    until: Annotated[Number, Parameter(help="The time at which the run ends.")],
    step: Annotated[Number, Parameter(help="The time between rows; 1 unless given.")] = 1,
    show: Annotated[
        list[str] | None,
        Parameter(
            allow_leading_hyphen=True, help="An expression to give in place of the compartments. May be repeated."
        ),
    ] = None,
    output: Annotated[str | None, Parameter(name=["--output", "-o"], help="Write to a .csv or .xlsx file.")] = None,
    plot: Plot = None,
    phase: Annotated[str | None, Parameter(help="Two or three compartments, as S,I: plot their orbits.")] = None,
    rtol: Annotated[OptionalNumber, Parameter(help="The relative tolerance of a step.")] = None,
    atol: Annotated[OptionalNumber, Parameter(help="The absolute tolerance of a step.")] = None,
    method: Annotated[
        str,
        Parameter(help="ode; ssa for exact jumps; tau for leaps in large populations; or binomial for fixed steps."),
    ] = "ode",
    dt: Annotated[OptionalNumber, Parameter(help="The length of a step of --method binomial, such as 1/7.")] = None,
    runs: Annotated[Whole, Parameter(help="The number of runs, for each set of values.")] = 1,
    seed: Annotated[
        OptionalWhole, Parameter(help="The seed of stochastic runs; drawn and printed unless given.")
    ] = None,
    vary: Vary = None,
    summary: Annotated[bool, Parameter(help="Give means and quantiles in place of each run.")] = False,
    threads: Annotated[OptionalWhole, Parameter(help="By default, one for each core.")] = None,
    scheduler: Annotated[str | None, Parameter(help="The address of a Dask scheduler to spread the runs over.")] = None,
    scenario: Annotated[
        list[str] | None, Parameter(help="Use a scenario's values. Repeat it to compare; 'default' is the file's own.")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Run the model over time."""
    paths = options.destinations(output, plot)
    if phase and not paths:
        raise misuse("--phase needs a file to draw into", "add --plot orbits.png")
    models = options.each_scenario(model, scenario, settings)
    is_piped = not (paths or as_json or sys.stdout.isatty())
    is_many = (runs > 1 or bool(vary)) and not summary and not as_json and len(models) == 1
    with ExitStack() as stack:
        chosen: dict[str, Any] = {
            "rtol": rtol,
            "atol": atol,
            "show": show,
            "phase": phase,
            "method": method,
            "dt": dt,
            "runs": runs,
            "seed": seed,
        }
        chosen |= {"vary": options.varied(vary), "grid": True, "threads": threads, "scheduler": scheduler}
        # Unless the rows must all be at hand at the end, they are written as they come or not kept at all.
        chosen["summary"] = summary or (
            is_many and not any(path.lower().endswith((".xlsx", ".json")) for path in paths)
        )
        if is_many and output and output.lower().endswith(".csv"):
            chosen["stream"] = codecs.getwriter("utf-8")(stack.enter_context(files.replacing(paths.pop(0))))
        elif is_many and is_piped:
            chosen["stream"] = sys.stdout
        with console.progress_bar() as chosen["progress"]:
            only, *others = models.values()
            result = (
                kompart.compare(models, until, step, **chosen)
                if others
                else kompart.simulate(only, until, step, **chosen)
            )
        console.warn(result.warnings)
        if "stream" in chosen:
            # A disk that has no room for the last rows must show before the plot's file is replaced.
            chosen["stream"].flush()
        result.save(*paths)
    if seed is None and result.seed is not None:
        console.remark(f"seed: {result.seed}")
    if as_json:
        console.print_json(result.to_json())
    elif sys.stdout.isatty():
        print(result)
        return
    elif is_piped and "stream" not in chosen:
        sys.stdout.write(result.to_csv())
    for note in result.notes:
        print(f"{translated('note')}: {note}", file=sys.stderr)
    results = result.results if others else {"": result}
    for name, each in results.items():
        if (extinct := getattr(each, "extinct", None)) is not None:
            opening = f"{name}: " if others else ""
            console.remark(f"the infection has died out in {100 * extinct:.3g}% of the runs", opening)


@app.command
def serve(
    model: Annotated[
        str | None, Parameter(allow_leading_hyphen=True, help="The file to edit, or a bundled model.")
    ] = None,
    /,
    *,
    port: Annotated[OptionalWhole, Parameter(help="By default 8765, or a free one if that is taken.")] = None,
    no_browser: Annotated[bool, Parameter(help="Only print the address.")] = False,
) -> None:
    """Open a page on which to edit a model and see its analysis."""
    kompart.serve(model, port=port, browser=not no_browser)
