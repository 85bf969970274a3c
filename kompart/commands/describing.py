"""The commands that list, start, check and show a model."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart import files
from kompart.commands import console, options
from kompart.commands.app import app
from kompart.commands.options import Json, Latex, ModelName, Output, Scenario, Settings
from kompart.diagnostics import Diagnostic, misuse
from kompart.translation.catalogue import translated

Expand = Annotated[bool, Parameter(help="Show each stratum, in place of index notation.")]


def _unseen_in_sbml(model: "kompart.Model") -> Iterator[Diagnostic]:
    structure = model.structure
    if structure.controls:
        message = "SBML has no optimal control, so to other programs each control is a constant parameter"
        remedy = "Kompart reads the controls, the objective and the constraints back from the file's annotation"
        yield Diagnostic("W210", message, remedy, structure.span_of(*structure.controls))
    spans = [prior.span for prior in structure.priors.values()]
    spans += [line.span for line in structure.observations]
    spans += [flow.span for flow in structure.flows if flow.noise]
    if spans:
        message = "other programs will not see the priors, the observations or the noise in the SBML file"
        yield Diagnostic("W213", message, "Kompart reads them back from the file's annotation", spans[0])


@app.command
def models(*, as_json: Json = False) -> None:
    """List the bundled models."""
    bundled = kompart.models()
    if as_json:
        console.print_json({"models": [asdict(model) for model in bundled]})
        return
    width = max(len(model.name) for model in bundled)
    for model in bundled:
        scenarios = f"  ({translated('scenarios')}: {', '.join(model.scenarios)})" if model.scenarios else ""
        print(f"{model.name:{width}}  {translated(model.title)}{scenarios}")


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
        print(translated(f"Wrote {path}. Edit it, then try: kompart r0 {path}"))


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
        console.point_to_explanation(result.diagnostics)
        print(result.summary)
    return 0 if result.ok else 1


@app.command
def diagram(
    model: ModelName,
    /,
    *,
    output: Annotated[str, Parameter(name=["--output", "-o"], help="A .svg, .png, .pdf, .dot, .mmd or .tex file.")],
    expand: Expand = False,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Draw the flow diagram."""
    kompart.diagram(options.opened(model, scenario, settings), expand=expand).save(output)
    if as_json:
        console.print_json({"file": output})


@app.command
def odes(
    model: ModelName,
    /,
    *,
    expand: Expand = False,
    latex: Latex = False,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
    output: Output = None,
) -> None:
    """Print the differential equations."""
    options.deliver(kompart.odes(options.opened(model, scenario, settings), expand=expand), output, as_json, latex)


@app.command
def convert(
    model: ModelName,
    /,
    *,
    output: Annotated[
        str | None, Parameter(name=["--output", "-o"], help="Write to a .cmp file, or as SBML to an .xml file.")
    ] = None,
    scenario: Scenario = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Turn SBML into a .cmp file or back, or write a model's equations out as flows."""
    is_export = bool(output and files.ending(output, ("cmp", *files.SBML)) in files.SBML)
    if (scenario or settings) and not is_export:
        raise misuse("--scenario and --set are for SBML alone", "a .cmp file keeps all its scenarios")
    opened = options.opened(model, scenario, settings)
    text = kompart.convert(opened, output)
    if is_export:
        console.warn(_unseen_in_sbml(opened))
    if as_json:
        console.print_json({"file": output, "text": text})
    elif not output:
        print(text, end="")
