"""The command that finds an optimal control."""

from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.numeric import OptionalNumber
from kompart.commands.options import Budget, Json, Latex, ModelName, Plot, Scenario, Settings, Steps, TableOutput


@app.command
def control(
    model: ModelName,
    /,
    *,
    until: Annotated[OptionalNumber, Parameter(help="The end time, in place of the objective's own.")] = None,
    only: Annotated[
        list[str] | None,
        Parameter(help="Optimise only these controls, as in u1,u3. The others stay at their lower bounds."),
    ] = None,
    strategies: Annotated[
        bool, Parameter(help="Compare the cost-effectiveness of every subset of the controls.")
    ] = False,
    spending: Annotated[
        str | None,
        Parameter(
            allow_leading_hyphen=True,
            help="What a strategy spends, as integral(c*u*S); by default, the objective's costs of the controls.",
        ),
    ] = None,
    burden: Annotated[
        str | None,
        Parameter(
            allow_leading_hyphen=True, help="What a strategy averts, as integral(deaths); by default, new infections."
        ),
    ] = None,
    show: Annotated[
        list[str] | None, Parameter(help="The compartments for the figure and the table of peaks, as in E,I.")
    ] = None,
    log: Annotated[bool, Parameter(help="Draw the compartments on a logarithmic scale.")] = False,
    steps: Steps = False,
    plot: Plot = None,
    latex: Latex = False,
    budget: Budget = 10,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: TableOutput = None,
) -> None:
    """Find the optimal controls, with Pontryagin's conditions."""
    options.destinations(output, plot)
    opened = options.configured(model, scenario, settings)
    # A price may be used by --spending alone.
    is_stated = spending is not None or burden is not None
    console.warn(warning for warning in opened.warnings if not (is_stated and warning.code == "W201"))
    for written in options.pairs(settings, "--set", "beta=0.5"):
        if (name := opened.names.find(written.partition("[")[0].strip())) in opened.structure.controls:
            console.remark(
                f"The value of the control {name} from --set is not used here. "
                "To leave it at its lower bound, name only the other controls in --only. "
                "To keep it at another value, declare it as a parameter."
            )
    with console.progress_bar("strategies") as progress:
        result = kompart.control(
            opened,
            until=until,
            only=only,
            strategies=strategies,
            spending=spending,
            burden=burden,
            show=show,
            log=log,
            budget=budget,
            progress=progress,
        )
    options.deliver(result, output, as_json, latex, steps, plot)
    if result.strategies and output:
        if output.lower().endswith(".xlsx"):
            console.remark("The table of strategies is on the second sheet.")
        elif output.lower().endswith(".csv"):
            console.remark("A .csv file holds only the curves. For the table of strategies too, write an .xlsx file.")
