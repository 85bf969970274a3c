"""The words that options take, for shell completion."""

from __future__ import annotations

from collections.abc import Iterable

from kompart.api import bayes, likelihoods, loading, simulation
from kompart.inference.likelihood import KINDS
from kompart.render.report.chapters import SECTIONS
from kompart.sheets.dates import ORDERS
from kompart.sheets.headers import UNITS
from kompart.sheets.periods import CALENDARS
from kompart.translation.choice import LANGUAGES


def choices(command: str, option: str) -> tuple[str, ...]:
    """Empty if the option takes no fixed words."""
    methods = {"simulate": simulation._METHODS, "likelihood": likelihoods._METHODS, "infer": bayes._METHODS}
    words: dict[str, Iterable[str]] = {
        "--method": methods.get(command, ()),
        "--loss": KINDS,
        "--sections": SECTIONS,
        "--from": loading.bundled_names(),
        "--dates": ORDERS,
        "--per": ("day", "week", "month"),
        "--weeks": CALENDARS,
        "--time-unit": UNITS,
        "--lang": LANGUAGES,
    }
    return tuple(words.get(option, ()))
