"""The arguments that commands share, and how a result leaves a command."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from cyclopts import Parameter

import kompart
from kompart import files, overwriting
from kompart.commands import console
from kompart.commands.numeric import Number, OptionalNumber
from kompart.diagnostics import misuse

ModelName = Annotated[
    str,
    Parameter(allow_leading_hyphen=True, help="A .cmp or SBML file, a bundled model's name, or - for standard input."),
]
Scenario = Annotated[str | None, Parameter(help="Use the values of one of the model's scenarios.")]
Settings = Annotated[
    list[str] | None, Parameter(name="--set", help="NAME=VALUE for a parameter or an initial value. May be repeated.")
]
Derive = Annotated[
    list[str] | None,
    Parameter(help="A formula of parameters and initial values to estimate too, such as β*s. May be repeated."),
]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON value and nothing else.")]
Latex = Annotated[bool, Parameter(help="Print LaTeX.")]
Steps = Annotated[bool, Parameter(help="Show the working.")]
Output = Annotated[str | None, Parameter(name=["--output", "-o"], help="Write to a .txt, .tex or .json file.")]
Plot = Annotated[str | None, Parameter(help="Draw into a .png, .svg or .pdf file.")]
Budget = Annotated[Number, Parameter(help="Seconds of processor time for formulas. No number depends on it.")]

Vary = Annotated[
    list[str] | None,
    Parameter(help="NAME=0.3,0.5 for a list, NAME=0..1:50 for 50 even steps, or NAME for its range. May be repeated."),
]
Until = Annotated[
    OptionalNumber, Parameter(help="The time at which runs end; by default, once the model has come to rest.")
]
TableOutput = Annotated[
    str | None, Parameter(name=["--output", "-o"], help="Write to a .csv, .xlsx, .txt, .tex or .json file.")
]


def pairs(written: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    """Each NAME=VALUE of a repeated option."""
    found = {}
    for item in written or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise misuse(f"{flag} takes NAME=VALUE, and got '{item}'", f"for example: {flag} {example}")
        found[name] = value
    return found


def _loaded(name: str) -> kompart.Model:
    if name.startswith("--"):
        raise misuse(f"unknown option '{name}'", "see --help")
    return kompart.load(name)


def _adjusted(model: kompart.Model, scenario: str | None, values: dict[str, str]) -> kompart.Model:
    if scenario is not None and (scenario != "default" or scenario in model.scenarios):
        model = model.with_scenario(scenario)
    return model.with_values(values) if values else model


def configured(name: str, scenario: str | None, settings: Sequence[str] | None) -> kompart.Model:
    values = pairs(settings, "--set", "beta=0.5")
    return _adjusted(_loaded(name), scenario, values)


def each_scenario(
    name: str, scenarios: Sequence[str] | None, settings: Sequence[str] | None
) -> dict[str, kompart.Model]:
    """The model with each scenario's values, once its warnings are printed."""
    values, model = pairs(settings, "--set", "beta=0.5"), _loaded(name)
    console.warn(model.warnings)
    chosen: Sequence[str | None] = scenarios or [None]
    models = {scenario or "default": _adjusted(model, scenario, values) for scenario in chosen}
    console.warn(dict.fromkeys(w for each in models.values() for w in each.warnings if w not in model.warnings))
    return models


def opened(name: str, scenario: str | None, settings: Sequence[str] | None) -> kompart.Model:
    [model] = each_scenario(name, None if scenario is None else [scenario], settings).values()
    return model


def varied(written: Sequence[str] | None) -> dict[str, str]:
    found = {name.strip(): values.strip() for name, _, values in (item.partition("=") for item in written or ())}
    if len(found) < len(written or ()):
        raise misuse("--vary names a parameter twice")
    return found


def destinations(output: str | None, plot: str | None = None) -> list[str]:
    """The files to write, checked before any work is done."""
    wanted = [(output, files.TEXTS + files.TABLES + files.PICTURES), (plot, files.PICTURES)]
    return [path for path, endings in wanted if path and files.ending(path, endings)]


def outputs(command: str, arguments: Mapping[str, Any]) -> list[str]:
    """The files that a command will write, and so may not read. `fit` may write its model, of which it keeps all."""
    paths: list[str] = []
    for given in (arguments.get("output"), arguments.get("plot")):
        if given:
            paths += [given] if isinstance(given, str) else given
    if command == "fit" and (output := arguments.get("output")) and output.lower().endswith(".cmp"):
        model = sys.stdin if arguments["model"] == "-" else arguments["model"]
        if overwriting.identity(output) == overwriting.identity(model):
            paths.remove(output)
    return paths


def deliver(
    result: Any, output: str | None, as_json: bool, latex: bool = False, steps: bool = False, plot: str | None = None
) -> None:
    """Prints a result, unless it goes to a file. --json prints in either case."""
    result.save(*destinations(output, plot), steps=steps)
    if as_json:
        console.print_json(result.to_json(steps))
    elif not output:
        print(result.to_latex(steps) if latex else result.to_text(steps))
