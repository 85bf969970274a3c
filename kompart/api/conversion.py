"""`convert`."""

from __future__ import annotations

from kompart import files
from kompart.compiler.model import Model
from kompart.exchange.flow_text import with_flows_for_equations


def convert(model: Model, path: files.PathLike | None = None) -> str:
    """The model's text with flows in place of its equations. It is also written to `path`, if one is given."""
    if path is not None:
        files.ending(path, ("cmp",))
    text = with_flows_for_equations(model)
    if path is not None:
        files.write(path, text)
    return text
