"""Which language is in force."""

from __future__ import annotations

import os
import re
from contextvars import ContextVar

LANGUAGES = ("en", "id")
VARIABLE = "KOMPART_LANG"

_OTHER_NAMES = {"english": "en", "c": "en", "posix": "en", "indonesian": "id", "indonesia": "id"}


def code_of(name: str) -> str | None:
    """The language that a code or a locale stands for, such as ID, id_ID.UTF-8 or Windows' Indonesian_Indonesia."""
    first = re.split(r"[-_.@]", name.strip().lower(), maxsplit=1)[0]
    return first if first in LANGUAGES else _OTHER_NAMES.get(first)


def from_environment() -> str | None:
    """None if the variable names a language that Kompart does not have."""
    return code_of(os.environ.get(VARIABLE, "").strip() or "en")


language = ContextVar("language", default=from_environment() or "en")
