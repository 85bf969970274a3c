"""The arguments that commands share, and how a result leaves a command."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Annotated, Any

from cyclopts import Parameter

import kompart
from kompart import files
from kompart.cli import console
from kompart.diagnostics import misuse

ModelName = Annotated[
    str, Parameter(allow_leading_hyphen=True, help="A .cmp file, a bundled model's name, or - for standard input.")
]
Scenario = Annotated[str | None, Parameter(help="Use the values of one of the model's scenarios.")]
Settings = Annotated[
    list[str] | None, Parameter(name="--set", help="NAME=VALUE for a parameter or an initial value. May be repeated.")
]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON value and nothing else.")]
Latex = Annotated[bool, Parameter(help="Print LaTeX.")]
Steps = Annotated[bool, Parameter(help="Show the working.")]
Output = Annotated[str | None, Parameter(name=["--output", "-o"], help="Write to a .txt, .tex or .json file.")]
Plot = Annotated[str | None, Parameter(help="Draw into a .png, .svg or .pdf file.")]
Budget = Annotated[float, Parameter(help="Seconds that the algebra may take. The numbers come in any case.")]

TEXTS = ("txt", "tex", "json")
TABLES = ("csv", "xlsx")
PICTURES = ("png", "svg", "pdf")


def pairs(written: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    """Each NAME=VALUE of a repeated option."""
    found = {}
    for item in written or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise misuse(f"{flag} takes NAME=VALUE, and got '{item}'", f"for example: {flag} {example}")
        found[name] = value
    return found


def configured(name: str, scenario: str | None, settings: Sequence[str] | None) -> kompart.Model:
    values = pairs(settings, "--set", "beta=0.5")
    if name.startswith("--"):
        raise misuse(f"unknown option '{name}'", "see --help")
    model = kompart.load(name)
    if scenario is not None:
        model = model.with_scenario(scenario)
    return model.with_values(values) if values else model


def opened(name: str, scenario: str | None, settings: Sequence[str] | None) -> kompart.Model:
    """The model with its values, once its warnings are printed."""
    model = configured(name, scenario, settings)
    console.warn(model.warnings)
    return model


def chosen_format(output: str | None, as_json: bool, latex: bool = False) -> str:
    if as_json and latex:
        raise misuse("--json and --latex exclude each other")
    return files.ending(output, TEXTS) if output else "json" if as_json else "tex" if latex else "txt"


def deliver(result: Any, output: str | None, as_json: bool, latex: bool = False, steps: bool = False) -> None:
    """Prints a result or writes it to a file. --json prints in either case."""
    form = chosen_format(output, as_json, latex)
    data = (result.to_json(steps=True) if steps else result.to_json()) if as_json or form == "json" else None
    if form == "json":
        text = json.dumps(data, indent=2, ensure_ascii=False)
    else:
        text = result.to_latex(steps) if form == "tex" else result.to_text(steps)
    if output:
        files.write(output, text + "\n")
    if as_json:
        console.print_json(data)
    elif not output:
        print(text)
