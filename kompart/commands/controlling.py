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
                f"The control {name} is optimised, so its value from --set is not used. "
                "To keep it fixed, declare it as a parameter."
            )
    with console.progress_bar("strategies") as progress:
        result = kompart.control(
            opened,
            until=until,
            strategies=strategies,
            spending=spending,
            burden=burden,
            budget=budget,
            progress=progress,
        )
    options.deliver(result, output, as_json, latex, steps, plot)
