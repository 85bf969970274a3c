"""Keeps a model's tables within reach when its text is saved in another folder."""

from __future__ import annotations

import os
from pathlib import Path

from kompart.diagnostics import Problems, Source, error
from kompart.grammar.parser import parse_file


def with_paths_from(text: str, home: Path, folder: Path) -> str:
    """Each path that is relative to `home` is made relative to `folder`."""
    home, folder = home.resolve(), folder.resolve()
    if home == folder:
        return text
    statements = parse_file(Source("the model", text), Problems()).statements
    calls = (node for statement in statements for node in statement.walk() if node.kind == "call")
    names = (call.first("string") for call in calls if call.children[0].text in ("csv", "interpolate"))
    for span in sorted({name.span for name in names if name}, key=lambda span: -span.start):
        written = Path(span.text[1:-1].replace("\\", "/"))
        if not written.is_absolute():
            table = (home / written).parent.resolve() / written.name
            text = f'{text[: span.start]}"{_reached(table, folder)}"{text[span.end :]}'
    return text


def _reached(table: Path, folder: Path) -> str:
    try:
        path = Path(os.path.relpath(table, folder)).as_posix()
    except ValueError:
        # On Windows, no relative path leads to another drive.
        path = table.as_posix()
    if any(character in path for character in '"\\\n'):
        raise error("E001", f"a model cannot name its table as {path!r}", "save the model in its own folder")
    return path
