"""The command that prints a script for shell completion.

Cyclopts writes the scripts. It completes files only for a `Path`, and would reject a word outside a list of choices
with a message of its own. So it is given a copy of the commands that has such types, and that is never run.
"""

import inspect
import keyword
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Argument, Parameter

from kompart.commands import console
from kompart.commands.app import app
from kompart.commands.options import Json
from kompart.diagnostics import listing, misuse
from kompart.translation.catalogue import translated

Shell = Literal["bash", "zsh", "fish", "powershell"]

_SHELLS: dict[str, Shell] = {name: name for name in ("bash", "zsh", "fish", "powershell")}
_FILES = {"model", "data", "file", "output", "forecast_output", "plot", "pairs", "traces"}
_MODEL = "KOMPART_MODEL"
"""Marks the place of a model. Except in PowerShell, Cyclopts offers either words or files, and a model may be both."""

_IN_BASH = """local -a _c=({names})
local _file
compopt -o filenames 2>/dev/null && _rl_raw=1
while IFS= read -r _file; do _c+=("$_file"); done < <(compgen -f -- "$_cur")"""
_IN_ZSH = """
_kompart_model() {{ _alternative 'models:model:({names})' 'files:file:_files' }}
compdef _cyclopts_kompart kompart
"""


@app.command
def completion(
    shell: Annotated[str, Parameter(help="bash, zsh, fish or powershell.")], /, *, as_json: Json = False
) -> None:
    """Print a script with which the Tab key completes commands.

    It changes no file. Save it, and load it from your shell's start-up file, as the manual's page on commands shows.
    """
    known = _SHELLS.get("powershell" if shell.lower() == "pwsh" else shell.lower())
    if known is None:
        raise misuse(f"there is no completion for the shell '{shell}'", f"choose {listing(_SHELLS, 'or')}")
    if as_json:
        console.print_json({"shell": known, "script": script(known)})
    else:
        # As text, it would get line ends on Windows that Git Bash cannot read.
        sys.stdout.buffer.write(script(known).encode())


def script(shell: Shell) -> str:
    from kompart.api.loading import bundled_names

    models = bundled_names() if shell == "powershell" else [_MODEL]
    copy = App(name="kompart", help_format="plaintext", default_parameter=app.default_parameter)
    for name in app:
        if not name.startswith("-"):
            summary = translated(app[name].help.partition("\n")[0])
            copy.command(_stand_in(name, models), name=name, help=summary)
    text, names = copy.generate_completion(prog_name="kompart", shell=shell), " ".join(bundled_names())
    if shell == "bash":
        return text.replace(f'local -a _c=("{_MODEL}")', _IN_BASH.format(names=names))
    if shell == "zsh":
        return text.replace(f"({_MODEL})", "_kompart_model") + _IN_ZSH.format(names=names)
    return text.replace(f"-f -a '{_MODEL}'", f"-a '{names}'")


def _stand_in(command: str, models: list[str]) -> Callable[..., None]:
    def never_run() -> None: ...

    arguments = [
        argument
        for owner in (app[command], app.meta)
        for argument in owner.assemble_argument_collection(default_parameter=app.default_parameter)
        if argument.show and not argument.children
    ]
    parameters = [_parameter(command, argument, models) for argument in arguments]
    never_run.__dict__["__signature__"] = inspect.Signature(parameters)
    never_run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return never_run


def _parameter(command: str, argument: Argument, models: list[str]) -> inspect.Parameter:
    from kompart.api.choices import choices

    name = argument.name.lstrip("-").replace("-", "_").lower()
    name += "_" if keyword.iskeyword(name) else ""
    words = {"model": models, "shell": list(_SHELLS)}.get(name) or choices(command, argument.name)
    kind: Any = bool if argument.is_flag() else Path if name in _FILES else str
    about = Parameter(name=argument.names, help=translated(argument.parameter.help or ""), choices=words or None)
    place = inspect.Parameter.POSITIONAL_ONLY if argument.is_positional_only() else inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, place, default=None, annotation=Annotated[kind, about])
