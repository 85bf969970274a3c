"""A model's equations in numbers, with time frozen, and their exact derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME
from kompart.compiler.structure import Flow, Structure

_STEP = 1e-40


class Field:
    """Some of a model's flows, as functions of the `moving` compartments. The others stay as in `values`."""

    def __init__(
        self, structure: Structure, flows: Sequence[Flow], moving: Sequence[str], values: Mapping[str, float]
    ) -> None:
        self.structure, self.flows, self.moving = structure, flows, moving
        self._values = {TIME.name: 0.0, **values}
        row = {name: position for position, name in enumerate(moving)}
        self.changes = np.zeros((len(moving), len(flows)))
        for column, flow in enumerate(flows):
            for name in flow.changes.keys() & row.keys():
                self.changes[row[name], column] = flow.changes[name]

    def rates(self, state: Numeric) -> Numeric:
        """One row for each flow. Further axes of the state are kept."""
        evaluator = Evaluator(self._values | dict(zip(self.moving, state, strict=True)), self.structure.lets)
        rates = np.empty((len(self.flows), *state.shape[1:]), dtype=state.dtype)
        with np.errstate(all="ignore"):
            for row, flow in enumerate(self.flows):
                rates[row] = evaluator.value(flow.rate)
        return rates

    def slopes(self, state: Array, step: float = _STEP) -> Array:
        """The derivative of each rate (row) by each moving compartment (column), by a complex step."""
        probes = state[:, None] + 1j * step * np.eye(len(state))
        return np.asarray(self.rates(probes).imag / step)

    def derivative(self, state: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.changes @ self.rates(state))

    def jacobian(self, state: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.changes @ self.slopes(state)

    def turnover(self, state: Array, jacobian: Array) -> Array:
        """The size of the terms in each derivative, against which it counts as zero or not."""
        return np.asarray(np.abs(self.changes) @ np.abs(self.rates(state)) + np.abs(jacobian) @ np.abs(state))

    def conserves(self, rows: Sequence[int], typical: Array) -> bool:
        """Whether the total of these compartments stays the same in any state."""
        sizes = np.where(typical > 0, typical, np.max(typical, initial=0) or 1)
        scattered = 0.3 + np.sin(np.arange(1, 1 + 3 * len(sizes))).reshape(-1, 3) ** 2
        rates = self.rates(sizes[:, None] * scattered)
        net = self.changes[rows].sum(axis=0)
        with np.errstate(all="ignore"):
            return bool(np.all(np.abs(net @ rates) <= 1e-13 * (np.abs(net) @ np.abs(rates))))
