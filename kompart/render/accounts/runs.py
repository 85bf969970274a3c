"""The summary of a simulation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.render.passages import Cell, Passage, Table
from kompart.render.plain import figure


def account(model: Model, times: Array, columns: Mapping[str, Array]) -> list[Passage]:
    rows: list[list[Cell]] = []
    for header, values in columns.items():
        top = int(np.argmax(np.nan_to_num(values, nan=-np.inf)))
        name = model.names.find(header)
        description = model.structure.quantities[name].description if name else ""
        rows.append([header, *map(float, (values[0], values[top], times[top], values[-1])), description])
    return [Table(["", "start", "peak", "at t", f"at t = {figure(float(times[-1]))}", ""], rows)]
