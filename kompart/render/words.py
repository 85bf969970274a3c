"""The language in which results are written. The source has the English; languages/ has each translation."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from kompart.diagnostics import listing, misuse

LANGUAGES = ("en", "id")

language = ContextVar("language", default="en")


@contextmanager
def speaking(code: str) -> Iterator[None]:
    if code not in LANGUAGES:
        raise misuse(f"there is no language '{code}'", f"choose {listing(LANGUAGES, 'or')}")
    token = language.set(code)
    try:
        yield
    finally:
        language.reset(token)


@cache
def catalogue(code: str) -> dict[str, dict[str, str]]:
    if code == "en":
        return {"phrases": {}, "terms": {}, "reasons": {}}
    return tomllib.loads((Path(__file__).with_name("languages") / f"{code}.toml").read_text("utf-8"))


def phrase(template: str) -> str:
    """The template must be written out at the call, where a test can find it."""
    return catalogue(language.get())["phrases"].get(template, template)


def term(word: str) -> str:
    """A word that an analysis gives, such as a verdict, or a unit of time."""
    return catalogue(language.get())["terms"].get(word, word)


def reason(text: str) -> str:
    """What an analysis gives as the reason why it could not go on."""
    for template, translation in catalogue(language.get())["reasons"].items():
        if found := re.fullmatch(re.escape(template).replace(r"\{\}", "(.+)"), text):
            return translation.format(*found.groups())
    return text


def failure(code: str, message: str) -> str:
    """A diagnostic's message. One that has no translation is quoted, after what its code means."""
    translated, meaning = reason(message), catalogue(language.get())["terms"].get(code)
    return translated if translated != message or not meaning else f"{meaning} (“{message}”)"


def with_decimal_mark(digits: str) -> str:
    return digits if language.get() == "en" else digits.replace(".", ",")


def separator() -> str:
    """Between numbers, which may themselves hold commas."""
    return "," if language.get() == "en" else ";"
