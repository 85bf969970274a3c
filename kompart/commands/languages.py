"""`--lang`, which every command takes. It is read before the rest of the line, so that usage errors obey it too."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart.commands import console
from kompart.commands.app import app
from kompart.diagnostics import listing, misuse, printable
from kompart.translation.choice import LANGUAGES, VARIABLE, from_environment, language

_FLAG = "--lang"
_HELP = (
    "en for English, or id for Indonesian, which is model-written and has not been reviewed by a native speaker. "
    "KOMPART_LANG sets the default."
)


@app.meta.default
def _for_every_command(*, lang: Annotated[str, Parameter(help=_HELP)] = "en") -> None:
    # Never called: an option of the meta application is listed in the help of every command.
    raise NotImplementedError


def separated(tokens: Sequence[str]) -> tuple[str | None, list[str]]:
    """The language that the line asks for, and the line without it. Of several, the last counts."""
    asked, others, remaining = None, [], iter(tokens)
    for token in remaining:
        if token == "--":
            others += [token, *remaining]
        elif token == _FLAG:
            asked = next(remaining, "")
        elif token.startswith(f"{_FLAG}="):
            asked = token.partition("=")[2]
        else:
            others.append(token)
        if asked is not None and (not asked or asked.startswith("-")):
            raise misuse("--lang needs a language", f"choose {listing(LANGUAGES, 'or')}")
    return asked, others


def default() -> str:
    """A variable that is set wrongly must not stop a script."""
    if code := from_environment():
        return code
    value, choices = printable(os.environ[VARIABLE][:40]), listing(LANGUAGES, "or")
    console.remark(f"warning: KOMPART_LANG is '{value}', so English is used; set it to {choices}")
    return "en"


@contextmanager
def speaking(code: str) -> Iterator[None]:
    """For results, messages and the help."""
    usual = app.help_formatter
    with kompart.language(code):
        if language.get() != "en":
            from kompart.commands.translated_help import TranslatedHelp

            app.help_formatter = TranslatedHelp()
        try:
            yield
        finally:
            app.help_formatter = usual
