"""R0 at many values of the parameters at once."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

import numpy as np

from kompart.analysis.r0.batch import radii
from kompart.analysis.r0.reproduction import Reproduction
from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import TIME
from kompart.diagnostics import ModelError

_SPOT_CHECKS = 4
_FEW = 20
_BATCH = 1000


class R0Function:
    """By formula where the model stays in the regime for which that was derived, and otherwise in numbers."""

    def __init__(self, result: Reproduction) -> None:
        self.result = result
        self.skipped = 0
        """The rows for which the last call had no time."""
        derivation = result.general
        usable = derivation and derivation.formula is not None and not derivation.bench.chose_branches
        self._derivation = derivation if usable else None

    @property
    def is_quick(self) -> bool:
        return not self.result.model.structure.indices

    @property
    def has_formula(self) -> bool:
        return self._derivation is not None

    def numeric(self, given: Mapping[str, float]) -> float:
        """NaN where there is no R0."""
        try:
            return self.result.points.at(self.stand_ins() | dict(given)).radius()
        except ModelError:
            return math.nan

    def stand_ins(self) -> dict[str, float]:
        points = self.result.points
        return {name: self.result.own[0].values[name] for name in (*points.missing, *points.unsized)}

    def __call__(self, varied: Mapping[str, Array], seconds: float = math.inf) -> Array:
        """Where the numeric method must step in, it does so for as many rows as fit in the `seconds`."""
        count = len(next(iter(varied.values())))

        def numeric(rows: np.ndarray) -> Array:
            return np.array([self.numeric({name: float(v[row]) for name, v in varied.items()}) for row in rows])

        values = self.quickly(varied)
        # A formula is also 0 where no births leave no population, and so no R0. That casts no doubt on the rest.
        for part in (values == 0, values != 0):
            checked = _spread(np.flatnonzero(part & np.isfinite(values)), _SPOT_CHECKS)
            if not np.allclose(values[checked], numeric(checked), rtol=1e-6, atol=1e-12):
                values = np.where(part, np.nan, values)
        rest, self.skipped = np.flatnonzero(~np.isfinite(values)), 0
        # Beyond the formula's regime there is often no R0 at all, and finding that out is the slowest case.
        if len(rest) <= _FEW or len(rest) == count or np.isfinite(numeric(_spread(rest, 2 * _SPOT_CHECKS))).any():
            deadline = time.monotonic() + seconds
            # In this order, the rows that are done by any time are spread over all.
            for done, row in enumerate(rest[np.argsort(np.arange(len(rest)) * 0.618034 % 1)], start=1):
                values[row] = numeric(np.array([row]))[0]
                if time.monotonic() > deadline:
                    self.skipped = len(rest) - done
                    break
        return values

    def quickly(self, varied: Mapping[str, Array]) -> Array:
        """Unchecked; NaN where the model leaves the regime that it is in."""
        result, derivation = self.result, self._derivation
        unknown = np.full(len(next(iter(varied.values()))), np.nan)
        if not self.is_quick:
            return unknown
        if derivation is None:
            parts = (
                {name: v[first : first + _BATCH] for name, v in varied.items()}
                for first in range(0, len(unknown), _BATCH)
            )
            return np.concatenate([self._in_numbers(part) for part in parts])
        from kompart.analysis.equilibria.assumptions import signed_factors

        centre, write = derivation.point(result.own[0]), derivation.bench.write
        values = result.model.valuation.evaluate({**self.stand_ins(), **varied})
        evaluate = Evaluator({**centre, **values, TIME.name: result.points.time}, {})
        holds = np.isnan(unknown)
        for name, tie in derivation.bench.held.items():
            holds &= values[name] == evaluate(tie)
        for name in result.model.compartments if derivation.constants else ():
            holds &= values[name] == centre[name]
        for name in result.model.parameters:
            holds &= values[name] * centre[name] >= 0
        pieces = (*derivation.state.values(), *derivation.F.values(), *derivation.V.values(), *derivation.K.values())
        for piece in pieces:
            holds &= np.isfinite(evaluate(write(piece)))
        for factor in signed_factors(derivation, pieces):
            holds &= evaluate(write(factor)) * derivation.bench.value_of(factor, centre) >= 0
        return np.where(holds, evaluate(write(derivation.formula)), unknown)

    def _in_numbers(self, varied: Mapping[str, Array]) -> Array:
        result = self.result
        values = result.model.valuation.evaluate({**self.stand_ins(), **varied}) | {TIME.name: result.points.time}
        return radii(result.roles, result.own[0], values, len(next(iter(varied.values()))))


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
