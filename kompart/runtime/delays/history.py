"""The compartments before time 0, as records of steps, so that a solver reads them as it reads its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression
from kompart.compiler.structure import Definition
from kompart.diagnostics import Span, error, pointing_to
from kompart.runtime.delays.system import DelaySystem
from kompart.runtime.discontinuities import find_discontinuities, switch_times
from kompart.runtime.solvers.dense_output import NODES, TERMS, coefficients_in, fitted, point_records

_FIRST_PIECES, _MOST_HALVINGS = 8, 60
"""After that many halvings, a piece that is still not smooth is too short to matter."""
_MOST_NUMBERS = 4_000_000
"""In the pieces that are tried at once."""
_HIGHEST_TERMS = 1 / 64
"""The most that the two highest terms add to a piece, as a share of their coefficients."""
_ROUNDING = 1e-14
"""No piece is held to less than this share of the compartment's largest value, or of its change over the time."""
_LEAST_RTOL = 1e-13


class History:
    def __init__(self, system: DelaySystem, histories: Mapping[str, Definition]) -> None:
        read = {each.compartment for each in system.inputs}
        self._system, self._given = system, {name: given for name, given in histories.items() if name in read}
        self.names = frozenset().union(*(given.expression.names for given in self._given.values()))

    @cached_property
    def _switches(self) -> tuple[Expression, ...]:
        expressions = (given.expression for given in self._given.values())
        bodies = [e.arguments[0] if isinstance(e, Apply) and e.operator == "over" else e for e in expressions]
        return find_discontinuities(replace(self._system.structure, flows=(), events=()), bodies).timed

    @property
    def _span(self) -> Span:
        """Of the first history that changes with time."""
        return next(given.span for given in self._given.values() if TIME.name in given.expression.names)

    def records(
        self, values: Mapping[str, Numeric], state: Array, longest: float, rtol: float
    ) -> tuple[Array, Sequence[float]]:
        """They reach back by the `longest` lag. With them come the times at which the history jumps or kinks."""
        if TIME.name not in self.names or not longest:
            records = point_records(0.0, self._at(np.zeros(1), values, state) if self._given else state[None])
            records[0, 0] = -longest - 1
            return records, ()
        with pointing_to(self._span):
            jumps = switch_times(self._switches, values, -longest, 0.0)
        edges = np.union1d(np.linspace(-longest, 0, _FIRST_PIECES + 1), jumps)
        return self._pieces(edges[:-1], edges[1:], values, state, max(rtol, _LEAST_RTOL)), jumps.tolist()

    def _pieces(self, starts: Array, ends: Array, values: Mapping[str, Numeric], state: Array, rtol: float) -> Array:
        """Each is halved until a polynomial follows the history in it."""
        done, largest = [], np.zeros(len(state))
        for halvings_left in reversed(range(_MOST_HALVINGS)):
            if len(starts) > max(_FIRST_PIECES * _MOST_HALVINGS, _MOST_NUMBERS // (TERMS * len(state))):
                raise error("E003", "the history changes too often to be followed", "make it smoother", self._span)
            # A jump at the end of a piece belongs to the next.
            times = np.minimum(starts + (ends - starts) * NODES[:, None], np.nextafter(ends, -np.inf))
            samples = self._at(times.ravel(), values, state).reshape(TERMS, len(starts), -1)
            coefficients = fitted(samples.reshape(TERMS, -1)).reshape(samples.shape)
            sizes = np.abs(samples).max(axis=0)
            largest = np.maximum(largest, sizes.max(axis=0))
            rounding = _ROUNDING * (largest + np.ptp(samples, axis=0) * (-starts / (ends - starts))[:, None])
            errors = _HIGHEST_TERMS * np.abs(coefficients[:2]).sum(axis=0)
            is_rough = np.any(errors > rtol * sizes + rounding, axis=1) & bool(halvings_left)
            records = point_records(starts, samples[0])
            records[:, 1], coefficients_in(records)[:] = ends, coefficients
            middles = (starts + ends) / 2
            is_rough &= (starts < middles) & (middles < ends)
            done.append(records[~is_rough])
            if not is_rough.any():
                break
            starts, ends = np.append(starts[is_rough], middles[is_rough]), np.append(middles[is_rough], ends[is_rough])
        records = np.concatenate(done)
        return records[np.argsort(records[:, 0])]

    def _at(self, times: Array, values: Mapping[str, Numeric], state: Array) -> Array:
        """By time and place of the state."""
        states, evaluate = np.tile(state, (len(times), 1)), Evaluator({**values, TIME.name: times}, {})
        for name, given in self._given.items():
            own = states[:, self._system.stoichiometry.states.part(name)]
            own[:] = np.reshape(evaluate(given.expression), (own.shape[1], -1)).T
            if not (is_finite := np.isfinite(own).all(axis=1)).all():
                message = f"the history of '{name}' is not a finite number at t = {times[np.argmin(is_finite)]:.6g}"
                raise error("E303", message, "t is negative in a history", given.span)
        return states
