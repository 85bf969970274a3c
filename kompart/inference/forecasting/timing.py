"""When a model's events come, beside the time at which a scenario begins."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import TIME, Expression
from kompart.compiler.infection import reachable
from kompart.compiler.model import Model
from kompart.compiler.structure import Event
from kompart.runtime.solvers.stop_times import event_times

_ROUNDING = 1e-13
"""As in the solver, times that differ by this share are one time."""


class Timing:
    def __init__(self, model: Model, fitted: frozenset[str], time: float) -> None:
        self._model, self._fitted, self._time = model, fitted, time
        self.just_before, self.just_after = time * (1 - _ROUNDING), time * (1 + _ROUNDING)

    def read_by(self, expressions: Iterable[Expression]) -> set[str]:
        """With the names that those follow during a run."""
        structure, definitions = self._model.structure, self._model.valuation.definitions
        own = self._fitted.union(structure.compartments)

        def followed(name: str) -> frozenset[str]:
            if name in structure.lets:
                return structure.lets[name].names
            return definitions[name].expression.names if name in definitions and name not in own else frozenset()

        return reachable((name for expression in expressions for name in expression.names), followed)

    def _evaluator(self, time: float) -> Evaluator:
        return Evaluator({**self._model.valuation.numbers, TIME.name: time}, self._model.structure.lets)

    def times(self, event: Event, start: float, until: float) -> Array | None:
        """Those of a timed event within this span. None if they differ from draw to draw."""
        timing = [part.expression for part in event.timing]
        if self._fitted & self.read_by(timing):
            return None
        numbers = [float(self._evaluator(0.0).plain(part)) for part in timing]
        times = event_times(event, numbers, start, until) if not any(map(math.isnan, numbers)) else np.empty(0)
        return np.sort(times[(start <= times) & (times <= until)])

    def is_due(self, event: Event) -> bool:
        """Whether it comes, in every draw, just as the scenario begins."""
        if event.kind != "when":
            times = self.times(event, self.just_before, self.just_after)
            return times is not None and len(times) > 0
        structure, condition = self._model.structure, event.timing[0].expression
        if self.read_by([condition]) & self._fitted.union(structure.compartments):
            return False
        before, now = (np.asarray(self._evaluator(time)(condition)) != 0 for time in (self.just_before, self._time))
        return bool(np.any(now & ~before))

    def may_come(self, event: Event, until: float) -> bool:
        """From the scenario's beginning on."""
        times = None if event.kind == "when" else self.times(event, self.just_before, until)
        return times is None or len(times) > 0
