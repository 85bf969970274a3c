"""The application on which the commands register, and the order of its help."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cyclopts import App, Group, Parameter

import kompart

if TYPE_CHECKING:
    from cyclopts.help import HelpPanel
    from rich.console import Console, ConsoleOptions

COMMAND_GROUPS = {
    "Write a model": ("models", "new", "check", "serve", "diagram", "odes"),
    "Analyse the model": ("r0", "equilibria", "prove", "outbreak", "verify"),
    "Run the model": ("simulate",),
    "Study parameters and interventions": ("threshold", "sensitivity", "sweep", "bifurcation", "control"),
    "Learn from data": ("identify", "fit", "likelihood", "infer"),
    "Share the work": ("report", "convert"),
    "Get help": ("explain", "completion", "--help", "--version"),
}
"""The help lists the commands in this order. Each command must be here."""

OPTION_GROUPS = {
    "Values of the model": ("--scenario", "--set", "--vary"),
    "Rows and columns of the data": ("--sheet", "--where", "--by", "--pool", "--only"),
    "Times of the data": (
        *("--time", "--time-unit", "--weeks", "--per", "--dates"),
        *("--start", "--since", "--data-until"),
    ),
    "Forecasts and scenarios to compare": ("--forecast", "--compare", "--compare-from", "--forecast-output"),
    "Method and accuracy": ("--method", "--dt", "--rtol", "--atol", "--particles", "--repeats", "--ess", "--max-steps"),
    "Parallel work": ("--threads", "--scheduler"),
    "What is printed or written": (
        *("--output", "--plot", "--phase", "--pairs", "--traces", "--log"),
        *("--steps", "--latex", "--json", "--lang"),
    ),
}
"""An option that is not here is listed first, as one of the command's own."""

_LONGEST_PLAIN_LIST = 12


def _group_of(option: str, until_is_of_data: bool) -> str | None:
    if option == "--until" and until_is_of_data:
        option = "--data-until"
    return next((title for title, options in OPTION_GROUPS.items() if option in options), None)


def _options_in_groups(console: Console, options: ConsoleOptions, panel: HelpPanel) -> None:
    from cyclopts.help import DefaultFormatter

    show = app.help_formatter if callable(app.help_formatter) else DefaultFormatter()
    if len(panel.entries) <= _LONGEST_PLAIN_LIST:
        show(console, options, panel)
        return
    names = {entry.names[0] for entry in panel.entries}
    until_is_of_data = "--since" in names and "--data-until" not in names
    for title in (None, *OPTION_GROUPS):
        if entries := [entry for entry in panel.entries if _group_of(entry.names[0], until_is_of_data) == title]:
            show(console, options, panel.copy(title=title or panel.title, entries=entries))


app = App(
    name="kompart",
    version=kompart.__version__,
    help="Compartmental epidemic models: one short file gives the diagram, R0 and simulations.",
    help_format="plaintext",
    default_parameter=Parameter(negative=(), show_default=False),
    group_parameters=Group("Options", help_formatter=_options_in_groups),
)


def arrange_commands() -> None:
    """Once all have registered."""
    for rank, (title, names) in enumerate(COMMAND_GROUPS.items()):
        group = Group(title, sort_key=rank)
        for position, name in enumerate(names):
            if name in app:
                app[name].group, app[name].sort_key = (group,), position
