"""The translations: `id.toml` has those of results, and the folder `id` beside it those of messages."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kompart.translation.choice import language

if TYPE_CHECKING:
    from kompart.translation.templates import Templates

FOLDER = Path(__file__).parents[1] / "render" / "languages"


def read(path: Path) -> dict[str, Any]:
    import tomllib

    return tomllib.loads(path.read_text("utf-8"))


@cache
def catalogue(code: str) -> dict[str, dict[str, str]]:
    return {"phrases": {}, "terms": {}} if code == "en" else read(FOLDER / f"{code}.toml")


def tables(code: str, name: str) -> dict[str, str]:
    """The entries of the table of that name, from all the files of messages."""
    return {key: value for file in _message_files(code) for key, value in file.get(name, {}).items()}


@cache
def _message_files(code: str) -> list[dict[str, Any]]:
    return [read(path) for path in sorted((FOLDER / code).glob("*.toml"))]


@cache
def templates(code: str) -> Templates:
    from kompart.translation.templates import Templates

    return Templates(catalogue(code)["terms"] | tables(code, "pieces") | tables(code, "messages"))


def translated(text: str) -> str:
    """A finished message of Kompart's own, in the language in force. What has no translation stays as it is."""
    code = language.get()
    return text if code == "en" or not text else templates(code).translate(text)
