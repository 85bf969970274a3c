"""The language in which results are written. The source has the English; languages/ has each translation."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from kompart.diagnostics import listing, misuse
from kompart.translation.catalogue import catalogue, translated
from kompart.translation.choice import LANGUAGES, code_of
from kompart.translation.choice import language as language


@contextmanager
def speaking(name: str) -> Iterator[None]:
    if (code := code_of(str(name))) is None:
        raise misuse(f"there is no language '{name}'", f"choose {listing(LANGUAGES, 'or')}")
    token = language.set(code)
    try:
        yield
    finally:
        language.reset(token)


def phrase(template: str) -> str:
    """The template must be written out at the call, where a test can find it."""
    return catalogue(language.get())["phrases"].get(template, template)


def term(word: str) -> str:
    """A word that an analysis gives, such as a verdict, or a unit of time."""
    return catalogue(language.get())["terms"].get(word, word)


def reason(text: str) -> str:
    """What an analysis gives as the reason why it could not go on."""
    return translated(text)


def failure(code: str, message: str) -> str:
    """A diagnostic's message. One that has no translation is quoted, after what its code means."""
    told, meaning = reason(message), catalogue(language.get())["terms"].get(code)
    return told if told != message or not meaning else f"{meaning} (“{message}”)"


def with_decimal_mark(digits: str) -> str:
    return digits if language.get() == "en" else digits.replace(".", ",")


def separator() -> str:
    """Between numbers, which may themselves hold commas."""
    return "," if language.get() == "en" else ";"
