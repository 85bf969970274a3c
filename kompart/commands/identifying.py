"""The command that says which values the observations can determine."""

from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.numeric import Number
from kompart.commands.options import Json, Latex, ModelName, Output, Scenario, Settings


@app.command
def identify(
    model: ModelName,
    /,
    *,
    free: Annotated[
        list[str] | None,
        Parameter(help="The unknown parameters and initial values, as β,γ; by default, all that have a prior."),
    ] = None,
    observe: Annotated[
        list[str] | None, Parameter(help="COLUMN=EXPRESSION, in place of the model's observe lines. May be repeated.")
    ] = None,
    test: Annotated[
        list[str] | None,
        Parameter(allow_leading_hyphen=True, help="A formula, such as β/γ, that gets a verdict too. May be repeated."),
    ] = None,
    budget: Annotated[Number, Parameter(help="Seconds of processor time for the formula of R0.")] = 10.0,
    latex: Latex = False,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Output = None,
) -> None:
    """Test which parameters unlimited data would determine."""
    options.destinations(output)
    observed = options.pairs(observe, "--observe", "cases=incidence(infection)")
    opened = options.configured(model, scenario, settings)
    # A reporting rate may be used by --observe alone.
    console.warn(warning for warning in opened.warnings if warning.code != "W201")
    options.deliver(kompart.identify(opened, free, observed, test=test or (), budget=budget), output, as_json, latex)
