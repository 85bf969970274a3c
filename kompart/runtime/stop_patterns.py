"""Where the rates switch or have a pulse, for a run of any length. Another simulator can be told to stop there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expression,
    add,
    divide,
    multiply,
    negate,
    number,
)
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.indices import Series
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.runtime.discontinuities import find_discontinuities, switch_times
from kompart.runtime.pulses import forms
from kompart.runtime.solvers.events import following_parameters

_SAME = 1e-9
"""Times that are within this share of a period are one."""
_HORIZONS, _ENOUGH = 10.0 ** np.arange(1, 7), 1000
"""Stops that follow no pattern are sought up to ever later times, until there are this many."""
_MOST_CYCLES = 12
"""A common period of several waves is looked for up to this multiple of the longest."""


class Pattern(NamedTuple):
    """The times origin + scale * offset. If it `repeats`, the offsets lie in 0..1, and go on by whole numbers."""

    origin: Expression
    scale: Expression
    repeats: bool


_PLAIN = Pattern(ZERO, ONE, repeats=False)


class StopPatterns:
    def __init__(self, model: Model) -> None:
        """The model has its strata written out."""
        changed = {*model.structure.assigned_parameters, *following_parameters(model)}
        self._values = model.valuation.numbers
        self.moments: dict[Expression, None] = {}
        self.offsets: dict[Pattern, list[float]] = {}
        for switch in find_discontinuities(model.structure, ()).timed:
            if not isinstance(switch, Apply):
                continue
            if switch.operator == "around":
                self._add_around(switch, not switch.names.isdisjoint(changed))
            elif (moment := _moment_of(switch)) is not None:
                if not moment.names.isdisjoint(changed) or not self._value(moment) < 0:
                    self.moments[moment] = None
            elif all(math.isfinite(self._values.get(name, 0.0)) for name in switch.names):
                self._add_by_search(switch)

    def _value(self, expression: Expression) -> float:
        return float(Evaluator(self._values, {})(expression))

    def _add_around(self, mark: Apply, moves: bool) -> None:
        """Also halfway between Kompart's own, since another solver is not known to be as wary."""
        (centre, width), own = mark.arguments, np.array(mark.detail)
        offsets = np.concatenate([own, (own[1:] + own[:-1]) / 2])
        if moves:
            self.moments.update((add([centre, multiply([number(x), width])]), None) for x in own.tolist())
        else:
            pattern = Pattern(centre, Apply("abs", (width,)), repeats=False)
            self.offsets.setdefault(pattern, []).extend(math.copysign(1, self._value(width)) * offsets)

    def _add_by_search(self, switch: Apply) -> None:
        if (period := self._period(switch)) is not None:
            length = self._value(period)
            offsets = switch_times((switch,), self._values, length, 2 * length * (1 + _SAME)) / length
            pattern = Pattern(ZERO, period, repeats=True)
            self.offsets.setdefault(pattern, []).extend(np.maximum(offsets - np.floor(offsets + _SAME), 0))
        elif isinstance(switch.detail, Series) and switch.arguments == (TIME,):
            self.offsets.setdefault(_PLAIN, []).extend(switch.detail.table.values[0, 1:])
        else:
            self.offsets.setdefault(_PLAIN, []).extend(self._irregular_times(switch))

    def _irregular_times(self, switch: Apply) -> Array:
        found = np.empty(0)
        for horizon in _HORIZONS:
            try:
                found = switch_times((switch,), self._values, 0, horizon)
            except ModelError:
                # No run of Kompart's could be this long either.
                break
            if len(found) >= _ENOUGH:
                break
        return found[:_ENOUGH]

    def _period(self, switch: Apply) -> Expression | None:
        periods = forms.periods(switch)
        if switch.operator in ("floor", "ceil") and forms.degree(switch.arguments[0]) == 1:
            periods = [divide(ONE, forms.at_zero(forms.slope(switch.arguments[0])))]
        lengths = np.abs([self._value(period) for period in periods or ()])
        if not periods or not np.all((lengths > 0) & np.isfinite(lengths)):
            return None
        longest = periods[int(np.argmax(lengths))]
        for cycles in range(1, _MOST_CYCLES + 1):
            counts = cycles * lengths.max() / lengths
            if np.allclose(counts, np.rint(counts), rtol=_SAME, atol=0):
                whole = multiply([number(cycles), Apply("abs", (longest,))])
                return whole if whole.names else number(self._value(whole))
        return None


def _moment_of(switch: Apply) -> Expression | None:
    """That at which a comparison of straight lines changes."""
    if switch.operator not in RELATIONS or max(map(forms.degree, switch.arguments)) != 1:
        return None
    left, right = switch.arguments
    if TIME in (left, right) and not forms.has_time(other := right if left == TIME else left):
        return other
    return forms.root(add([left, negate(right)]))
