"""A fit of expressions to columns, with one loss for them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from kompart.analysis.observables import Reader
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.diagnostics import ModelError
from kompart.inference.data import Observations, curves
from kompart.inference.deviance import DevianceOptimiser
from kompart.inference.estimates import (
    NEXT_TO_NOTHING,
    SMOOTH_ROWS,
    Band,
    Fitting,
    pearson,
    require_enough,
)
from kompart.inference.intervals import Estimate, open_sides_of
from kompart.inference.likelihood import Likelihood
from kompart.inference.sensitivities import Sensitivities
from kompart.inference.transform import ParameterTransform

_WHOLE = 1e-9
"""A count is this near a whole number."""


class LossFitting(Fitting):
    _optimiser: DevianceOptimiser

    def __init__(
        self,
        data: Observations,
        transform: ParameterTransform,
        kind: str,
        starts: int,
        seed: int,
        progress: Callable[[int, int], None],
        formulas: Mapping[str, Expression],
    ) -> None:
        self.kind, self.loss = kind, Likelihood(kind, data.values[data.seen])
        self._check(data, len(transform.names))
        super().__init__(data, DevianceOptimiser(data, transform, self.loss), starts, seed, progress, formulas)

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def aic(self) -> float:
        return self.loss.aic(self.best.value, len(self.best.x))

    @property
    def fitted(self) -> Array:
        return self.data.predicted(self.model)

    def _refuse_the_impossible(self) -> None:
        data, means = self.data, self._optimiser.means(self.best.x)
        if not (impossible := np.flatnonzero(self.loss.impossible(means))).size:
            return
        column, row = np.argwhere(data.seen)[impossible[0]]
        name, mean = list(data.texts)[column], means[impossible[0]]
        what = (
            f"the count {data.values[column, row]:g} of '{name}' at t = {data.times[row]:g} is impossible, since the "
            f"model expects {mean + 0.0:.3g} there, even with the best values found. So the fit has no likelihood"
        )
        if len(impossible) > 1:
            what += f", and the same holds for {len(impossible) - 1} more"
        remedy = "let the infection start before then (see --start), add a small import of cases, or empty the cell"
        if mean < 0:
            remedy = "observe an expression that cannot be negative, or use --loss squares"
        raise data.series.sheet.fault(data.series.cells[name][row], what, remedy)

    def _check(self, data: Observations, free: int) -> None:
        require_enough(data, self.loss.estimated(free))
        if self.loss.kind == "squares":
            return
        for name, values in zip(data.texts, data.values, strict=True):
            for row in np.flatnonzero((values < 0) | (np.abs(values - np.rint(values)) > _WHOLE)):
                what = f"{values[row]:g} is no count, and the loss '{self.loss.kind}' is for counts"
                raise data.series.sheet.fault(
                    data.series.cells[name][row], what, "use --loss squares, or give the raw counts"
                )

    def _dispersion(self) -> Estimate | None:
        if self.kind != "negbin":
            return None
        ends = self._profiles.dispersion()
        low, high = (None if end.is_open else math.exp(end.place) for end in ends)
        return Estimate(self.best.k, low, high, open_sides_of(ends))

    @property
    def misses_the_data(self) -> bool:
        data = self.data
        means = np.broadcast_to(np.nanmean(data.values, axis=1, keepdims=True), data.values.shape)[data.seen]
        constant, largest = self.loss.value(means, self.loss.dispersion(means)), np.abs(self.loss.observed).max()
        if self.best.value > constant + self.loss.allowance(constant, len(self.best.x)):
            return True
        return bool(np.abs(self._optimiser.means(self.best.x)).max() < NEXT_TO_NOTHING * largest)

    @property
    def overdispersion(self) -> float:
        if self.kind != "poisson":
            return 0.0
        return pearson(self.loss.observed, self._optimiser.means(self.best.x), len(self.best.x))

    def _curve(self, reader: Reader, column: int, x: Array) -> Array:
        with suppress(ModelError):
            return np.asarray(curves(reader, self.data.model.with_values(self.transform.named(x)))[column])
        return np.full(len(reader.problem.times), np.nan)

    def band(self, name: str) -> Band:
        data, x, column = self.data, self.best.x, list(self.data.texts).index(name)
        is_stepped = name in data.incidences
        times = data.grid if is_stepped else np.linspace(0, data.times[-1], SMOOTH_ROWS)
        shown = ((times >= data.times[0]) & (times > 0)) | (not is_stepped)
        curve = partial(self._curve, data.reader(times), column)
        sensitivities = Sensitivities(data.model, self.transform.names, list(data.expressions.values()), times)
        exact = sensitivities(self.transform.values(x), self.transform.slopes(x))[column]
        middle, jacobian = curve(x)[shown], self._optimiser.jacobian(curve, x, exact)[shown]
        deviation = math.sqrt(self.best.value / (data.count - len(x))) if self.loss.kind == "squares" else 0
        return self._band(column, times[shown], middle, jacobian, self.loss.scatter(middle, self.best.k, deviation))
