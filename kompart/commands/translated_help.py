"""The help pages, in the language in force."""

from __future__ import annotations

from typing import Any

from cyclopts.help import DefaultFormatter, HelpEntry, HelpPanel
from rich.console import Console, ConsoleOptions
from rich.text import Text

from kompart.translation.catalogue import translated


def _paragraphs(shown: Any, console: Console) -> str:
    """Cyclopts hands over what it has made of a text, so the words are taken back from that."""
    if shown is None:
        return ""
    unwrapped = console.options.update(width=10_000, no_wrap=True)
    text = "".join(segment.text for segment in console.render(shown, unwrapped))
    return "\n\n".join(translated(" ".join(paragraph.split())) for paragraph in text.strip().split("\n\n"))


def _entry(entry: HelpEntry, console: Console) -> HelpEntry:
    description = _paragraphs(entry.description, console)
    if entry.required:
        description += f" [{translated('required')}]"
    return entry.copy(description=Text(description, end=""), required=False)


class TranslatedHelp(DefaultFormatter):
    def __call__(self, console: Console, options: ConsoleOptions, panel: HelpPanel) -> None:
        entries = [_entry(entry, console) for entry in panel.entries]
        title, description = translated(str(panel.title)), Text(_paragraphs(panel.description, console))
        super().__call__(console, options, panel.copy(title=title, description=description, entries=entries))

    def render_usage(self, console: Console, options: ConsoleOptions, usage: Any) -> None:
        if usage:
            console.print(Text(f"{translated('Usage')}: {str(usage).removeprefix('Usage: ')}", style="bold"))

    def render_description(self, console: Console, options: ConsoleOptions, description: Any) -> None:
        if text := _paragraphs(description, console):
            console.print(Text(f"{text}\n"))
