"""Keeps an output from taking the place of a file that it was made from, however their paths are spelled."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

from kompart.diagnostics import ModelError, error, misuse

PathLike = str | os.PathLike[str]
Identity = tuple[int, int] | str
"""A file's device and number; or its real path, on a drive that numbers no files."""

_PLANNED: ContextVar[Mapping[Identity, PathLike] | None] = ContextVar("planned", default=None)


def _real_path(path: PathLike) -> str:
    return os.path.normcase(os.path.realpath(path))


def identity(file: PathLike | IO[Any]) -> Identity | None:
    """The same for all names of a file and for a stream that reads it. None if it is no regular file."""
    with suppress(OSError, ValueError):
        if isinstance(file, str | os.PathLike):
            found, name = Path(file).stat(), os.fspath(file)
        else:
            found, name = os.fstat(file.fileno()), str(file.name)
        if stat.S_ISREG(found.st_mode):
            return (found.st_dev, found.st_ino) if found.st_ino else _real_path(name)
    return None


def _existing(outputs: Iterable[PathLike]) -> dict[Identity, PathLike]:
    places: dict[str, PathLike] = {}
    for output in outputs:
        place = _real_path(output)
        if place in places:
            message = f"two outputs would go to one file: '{places[place]}' and '{output}'"
            raise misuse(message, "give each a name of its own")
        places[place] = output
    # It is the real path that is written, and that may exist where the one as typed does not, as in nowhere/../file.
    return {found: output for place, output in places.items() if (found := identity(place))}


def _refusal(output: PathLike, read: PathLike) -> ModelError:
    message = f"cannot write '{output}': that would replace '{read}', from which the result is made"
    return error("E001", message, "choose another name for the output")


def refuse(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Raises if an output is one of the inputs, or another output."""
    existing = _existing(outputs)
    for read in inputs:
        if (found := identity(read)) and found in existing:
            raise _refusal(existing[found], read)


@contextmanager
def planning(outputs: Iterable[PathLike]) -> Iterator[None]:
    """Within the block, to read one of the outputs is an error. So a command fails before its work is done."""
    token = _PLANNED.set({**(_PLANNED.get() or {}), **_existing(outputs)})
    try:
        yield
    finally:
        _PLANNED.reset(token)


def refuse_planned(stream: IO[bytes], name: str) -> None:
    """Raises if the stream reads a file that is about to be replaced."""
    if (planned := _PLANNED.get()) and (found := identity(stream)) and found in planned:
        raise _refusal(planned[found], name)
