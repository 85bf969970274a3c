"""R0 as a function of the free values, for a fit and for a posterior alike."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.r0.declared import r0_of_declared
from kompart.analysis.setting import SMALL
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, error

_SAME = 1e-6
"""R0 from a batch and from a model of its own agree so well."""


class FreeR0:
    def __init__(self, model: Model, names: Sequence[str]) -> None:
        """The `names` are the free ones, each stratum by itself."""
        self._names, self.analysis = names, ModelAnalysis(model, varied=names, written_out_to=SMALL)

    def _named(self, rows: Array) -> Mapping[str, Array]:
        return dict(zip(self._names, np.ascontiguousarray(rows.T), strict=True))

    def __call__(self, rows: Array) -> Array:
        """`rows` is by set and name. NaN where there is no R0."""
        return r0_of_declared(self.analysis, self._named(rows))

    def _alone(self, row: Array) -> float:
        try:
            model = self.analysis.model.with_values(dict(zip(self._names, row.tolist(), strict=True)))
            found = FreeR0(model, self._names).analysis.r0
        except ModelError:
            return math.nan
        return math.nan if found is None else found

    def confirm(self, rows: Array) -> None:
        """Raises unless these few sets have the same R0 when each is a model of its own."""
        structure = self.analysis.model.structure
        if not structure.events and not structure.memory:
            return
        if not np.allclose(list(map(self._alone, rows)), self(rows), rtol=_SAME, atol=0, equal_nan=True):
            span = next((part.span for part in structure.events), structure.span_of(*structure.histories))
            message = "it follows the free values through an event at time 0, or through the history"
            raise error("E404", message, "", span)
