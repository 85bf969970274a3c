"""The commands that analyse a model."""

import gc
from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart import files, overwriting
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.data import NO_FORECAST, NO_REPORT_FLAGS, ForecastFlags, ReportDataFlags
from kompart.commands.numeric import Number, OptionalNumber, OptionalWhole, Whole
from kompart.commands.options import (
    Budget,
    Json,
    Latex,
    ModelName,
    Output,
    Plot,
    Scenario,
    Settings,
    Steps,
    TableOutput,
    Until,
    Vary,
)
from kompart.diagnostics import listing
from kompart.translation.choice import language

Period = Annotated[
    OptionalNumber,
    Parameter(allow_leading_hyphen=True, help="The period of the model, if it is not read from the rates and events."),
]
Frozen = Annotated[bool, Parameter(help="For a periodic model: use only R0 with the rates held at t = 0.")]

_FIGURE_NUMBERS = range(1, 100)
"""Those whose files are checked before the work. How many a report has is known, and checked, only after it."""


@app.command
def r0(
    model: ModelName,
    /,
    *,
    at: Annotated[
        Number, Parameter(allow_leading_hyphen=True, help="Use the values in force at this time; 0 unless given.")
    ] = 0,
    types: Annotated[
        list[str] | None, Parameter(name="--type", help="Give the type reproduction number of these compartments.")
    ] = None,
    target: Annotated[
        list[str] | None, Parameter(help="Give the target reproduction number of these flows, or of pairs FROM:TO.")
    ] = None,
    period: Period = None,
    steps: Steps = False,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Output = None,
) -> None:
    """Derive the basic reproduction number, as a formula and a value."""
    result = kompart.r0(
        options.opened(model, scenario, settings), at=at, period=period, type=types, target=target, budget=budget
    )
    options.deliver(result, output, as_json, latex, steps)


@app.command
def equilibria(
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
    """Find the equilibria, their formulas and their stability."""
    result = kompart.equilibria(options.opened(model, scenario, settings), budget=budget)
    options.deliver(result, output, as_json, latex, steps)


@app.command
def prove(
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
    """Prove positivity, boundedness and global stability, or find a counterexample."""
    result = kompart.prove(options.opened(model, scenario, settings), budget=budget)
    options.deliver(result, output, as_json, latex, steps)


@app.command
def threshold(
    model: ModelName,
    parameter: Annotated[str, Parameter(help="The parameter to solve for.")],
    /,
    *,
    period: Period = None,
    frozen: Frozen = False,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Output = None,
) -> None:
    """Find the value of a parameter at which R0 = 1."""
    result = kompart.threshold(
        options.opened(model, scenario, settings), parameter, period=period, frozen=frozen, budget=budget
    )
    options.deliver(result, output, as_json, latex)


@app.command
def sensitivity(
    model: ModelName,
    /,
    *,
    over_ranges: Annotated[bool, Parameter(name="--global", help="Give PRCC over the declared ranges.")] = False,
    samples: Annotated[Whole, Parameter(help="With --global: the number of samples; 1000 unless given.")] = 1000,
    seed: Annotated[Whole, Parameter(help="With --global: the seed of the samples; 0 unless given.")] = 0,
    until: Until = None,
    period: Period = None,
    frozen: Frozen = False,
    plot: Plot = None,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: TableOutput = None,
) -> None:
    """Rank the parameters by their effect on R0."""
    opened = options.opened(model, scenario, settings)
    result = (
        kompart.global_sensitivity(
            opened, samples=samples, seed=seed, until=until, period=period, frozen=frozen, budget=budget
        )
        if over_ranges
        else kompart.sensitivity(opened, period=period, frozen=frozen, budget=budget)
    )
    options.deliver(result, output, as_json, latex, plot=plot)


@app.command
def sweep(
    model: ModelName,
    /,
    *,
    vary: Vary = None,
    until: Until = None,
    show: Annotated[list[str] | None, Parameter(help="A compartment to plot, or R0. May be repeated.")] = None,
    period: Period = None,
    frozen: Frozen = False,
    plot: Plot = None,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: TableOutput = None,
) -> None:
    """Tabulate R0 and the outcomes over a grid of values."""
    opened = options.opened(model, scenario, settings)
    result = kompart.sweep(
        opened, options.varied(vary), until=until, show=show, period=period, frozen=frozen, budget=budget
    )
    if output:
        console.warn(result.warnings)
    options.deliver(result, output, as_json, latex, plot=plot)


@app.command
def bifurcation(
    model: ModelName,
    /,
    *,
    vary: Annotated[str, Parameter(help="NAME=0..2, or NAME for its declared range.")],
    show: Annotated[str | None, Parameter(help="The expression to plot; by default, the infected.")] = None,
    against_r0: Annotated[bool, Parameter(name="--against-r0", help="Put R0 on the horizontal axis.")] = False,
    plot: Plot = None,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: TableOutput = None,
) -> None:
    """Follow the equilibria as a parameter changes."""
    opened = options.opened(model, scenario, settings)
    result = kompart.bifurcation(opened, options.varied([vary]), show=show, against_r0=against_r0, budget=budget)
    options.deliver(result, output, as_json, latex, plot=plot)


@app.command
def verify(
    model: ModelName,
    /,
    *,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Output = None,
) -> int:
    """Check the claims on the model's 'expect' lines."""
    result = kompart.verify(options.opened(model, scenario, settings), budget=budget)
    options.deliver(result, output, as_json, latex)
    return 0 if result.ok else 1


@app.command
def report(
    model: ModelName,
    /,
    *,
    output: Annotated[
        list[str], Parameter(name=["--output", "-o"], help="A .html, .pdf, .tex or .docx file. May be repeated.")
    ],
    sections: Annotated[
        list[str] | None,
        Parameter(negative="", help="Only these sections, such as model,r0,stability. A wrong name lists them all."),
    ] = None,
    digits: Annotated[Whole, Parameter(help="The significant digits of results.")] = 4,
    until: Until = None,
    budget: Budget = 10,
    data: Annotated[str | None, Parameter(help="A table of observations, for a chapter on estimation.")] = None,
    method: Annotated[
        str | None, Parameter(help="ode, the default; or for particle MCMC, ssa, tau or binomial.")
    ] = None,
    dt: Annotated[OptionalNumber, Parameter(help="The length of a binomial step.")] = None,
    seed: Annotated[OptionalWhole, Parameter(help="Fixes the random numbers.")] = None,
    fix: Annotated[list[str] | None, Parameter(help="Names that keep their values though they have a prior.")] = None,
    max_steps: Annotated[OptionalWhole, Parameter(help="The most steps of each chain, with its warm-up.")] = None,
    free: Annotated[list[str] | None, Parameter(help="Estimate these by maximum likelihood, without priors.")] = None,
    use_estimates: Annotated[bool, Parameter(help="Use the estimates in the other sections too.")] = False,
    forecasting: ForecastFlags = NO_FORECAST,
    reading: ReportDataFlags = NO_REPORT_FLAGS,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
) -> int:
    """Write the whole analysis as a document."""
    # A report loads large libraries and then ends. Searching them for garbage would find none.
    gc.set_threshold(2_000_000)
    from kompart.api.reports import figure_files

    given = {name: value for name, value in reading.keywords().items() if value is not False and value != ()}
    given["data_until"] = given.pop("until")
    given |= {"method": method, "dt": dt, "seed": seed, "fix": fix, "max_steps": max_steps, **forecasting.keywords()}
    with overwriting.planning([*output, *figure_files(output, _FIGURE_NUMBERS)]):
        opened = options.opened(model, scenario, settings)
        if data is not None:
            files.check_writable(output)
        with console.progress_bar("estimating") as progress:
            result = kompart.report(
                opened,
                lang=language.get(),
                until=until,
                budget=budget,
                sections=sections,
                digits=digits,
                data=data,
                free=free,
                use_estimates=use_estimates,
                progress=None if data is None else progress,
                **given,
            )
    console.warn(result.warnings)
    written = list(map(str, result.save(*output)))
    if as_json:
        console.print_json({"file": output[0], "files": written})
    else:
        console.remark(f"Wrote {listing(written)}.")
    return int(any(warning.code == "W508" for warning in result.warnings))
