"""The rows and columns of a run: its times, and the expressions that are shown."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from kompart import limits
from kompart.compiler.expressions.delays import delays_in
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import EFFECTIVE, TIME, Apply, Expression, Symbol, walk
from kompart.compiler.expressions.operators import ACCUMULATIONS
from kompart.compiler.indices import Subscript
from kompart.compiler.model import Model
from kompart.compiler.structure import Structure
from kompart.diagnostics import misuse, past_limit
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.events import History, following_parameters
from kompart.runtime.solvers.stop_times import multiples

_ROUNDING = 1e-12
"""An end that is within this share of a whole number of steps gets no extra row."""
_MOST_REMEMBERED_ROWS = 100_000


def output_times(until: float, step: float, width: int) -> Array:
    """0, step, 2·step and so on, ending exactly at `until`. `width` is the numbers in a row."""
    if not 0 <= until < math.inf:
        raise misuse(f"'until' must be 0 or more, and is {until}")
    if not 0 < step < math.inf:
        raise misuse(f"'step' must be more than 0, and is {step}")
    rows = until / step + 1
    if rows > limits.OUTPUT_ROWS or rows * width > limits.OUTPUT_CELLS:
        message = (
            f"{rows:.3g} rows of {width} are past the limit of {limits.OUTPUT_ROWS:,} rows "
            f"or {limits.OUTPUT_CELLS:,} numbers"
        )
        raise past_limit(message, "raise --step, or lower --until")
    return (_remembered_times if rows < _MOST_REMEMBERED_ROWS else _times)(float(until), float(step))


def _times(until: float, step: float) -> Array:
    counts = np.arange(math.ceil(until / step * (1 - _ROUNDING)) + 1, dtype=float)
    times = multiples(step, counts)
    times[-1] = until
    times.flags.writeable = False
    return times


_remembered_times = lru_cache(maxsize=16)(_times)


def integrands_of(shown: Sequence[Expression]) -> tuple[Expression, ...]:
    """What the solver must integrate beside the compartments."""
    parts = (part for expression in shown for part in walk(expression) if isinstance(part, Apply))
    return tuple(dict.fromkeys(part.arguments[0] for part in parts if part.operator in ACCUMULATIONS))


def needs_history(model: Model, shown: Sequence[Expression], integrands: Sequence[Expression]) -> bool:
    """Whether a parameter that events change, or an earlier state, is shown other than through an integral."""
    changing = model.structure.assigned_parameters | following_parameters(model)

    def shows(part: Expression) -> bool:
        if not isinstance(part, Apply):
            written = model.structure.inlined(part)
            return part == EFFECTIVE or not changing.isdisjoint(written.names) or bool(delays_in(written))
        is_integrated = part.operator in ACCUMULATIONS and part.arguments[0] in integrands
        return not is_integrated and any(map(shows, part.arguments))

    return bool(changing or model.structure.lags) and any(map(shows, shown))


class Columns(Evaluator):
    """Evaluates expressions along runs. The batch axis holds the rows of one run after another."""

    def __init__(self, system: OdeSystem, values: Mapping[str, Numeric], times: Array, rows: Array) -> None:
        """`rows` has a row for each time of each run."""
        states = rows.reshape(-1, system.size).T
        self._system, self._runs = system, states.shape[1] // len(times)
        known = {**values, **system.stoichiometry.states.unpack(states), TIME.name: np.tile(times, self._runs)}
        super().__init__(known, system.structure.lets)
        self._integrals = system.integrals.unpack(states[system.structure.size :])

    def value(self, expression: Expression) -> Numeric:
        if not (isinstance(expression, Apply) and expression.operator in ACCUMULATIONS):
            return super().value(expression)
        [integrand] = expression.arguments
        if integrand in self._system.integrands:
            name = str(self._system.integrands.index(integrand))
            self.known[name] = self._integrals[name]
            total = super().value(
                Symbol(name, subscripts=tuple(map(Subscript.of, self._system.variables_of(integrand))))
            )
        else:
            # In a stochastic run, the integrand has been rewritten in counts of the jumps.
            total = super().value(integrand)
        if expression.operator == "cumulative":
            return total
        return np.diff(total.reshape(*total.shape[:-1], self._runs, -1), prepend=0).reshape(total.shape)

    def column(self, expression: Expression) -> Array:
        """With the batch axis first, and then one for each free index."""
        variables = self._system.variables_of(expression)
        with np.errstate(all="ignore"):
            found: Array = self.spread(self.value(expression), variables) + np.zeros(len(self.known[TIME.name]))
        return np.moveaxis(found, -1, 0)


def values_in_force(structure: Structure, history: History, times: Array, runs: int = 1) -> dict[str, Numeric]:
    """The parameters. Those that differ by time or run get a batch axis over the rows of one run after another."""
    found = {}
    entries = _entries(history, times, runs) if len(history) > 1 else None
    for name in structure.parameters:
        shape, values = structure.shape(name), [values[name] for _, values in history]
        if not all(np.array_equal(value, values[0], equal_nan=True) for value in values[1:]):
            table = np.stack([np.reshape(value, (*shape, -1)) + np.zeros(runs) for value in values], axis=-1)
            found[name] = table[..., np.arange(runs)[:, None], entries].reshape(*shape, -1)
        elif np.ndim(values[0]) > len(shape):
            found[name] = np.repeat(values[0] + np.zeros(runs), len(times), axis=-1)
        else:
            found[name] = values[0]
    return found


def _entries(history: History, times: Array, runs: int) -> np.ndarray:
    """By run and row, which entry of the history holds."""
    entries = np.zeros((runs, len(times) + 1), dtype=int)
    for entry, (since, _) in enumerate(history[1:], start=1):
        entries[np.arange(runs), times.searchsorted(since)] = entry
    return np.maximum.accumulate(entries, axis=1)[:, :-1]
