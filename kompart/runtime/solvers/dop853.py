"""The explicit Runge-Kutta method of Dormand and Prince, of order 8, with dense output of order 7."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest

from kompart.runtime.codegen.values import Integer, Mask, Real
from kompart.runtime.solvers import dop853_tableau as tableau
from kompart.runtime.solvers.step_control import LARGEST_ERROR, NOT_FINITE, MaxNorm
from kompart.runtime.solvers.stepper import StepContext, Stepper

_HIGHEST_TERM = 0.002
"""The dense output's error, as a share of its highest coefficient: a quarter of the most that this term adds."""
_COARSE_WEIGHT = 0.001
"""Of the third-order estimate beside the fifth-order one. DOP853 weighs it a hundred times as much, and then misses by
far when the other happens to be small."""
_LEAST_ESTIMATE, _LARGEST_RATIO = 1e-30, 1e100
"""They keep the ratio of the two estimates, and its square, finite."""


class Dop853(Stepper):
    order, dense_order, estimate_order = 8, 7, 8

    def __init__(self, context: StepContext) -> None:
        super().__init__(context)
        self._stages = self.layout.vectors(1 + len(tableau.NODES))
        # The next step needs only the first and the end stage, so the dense output takes the place of others.
        self.coefficients = self._stages[1:9]

    def start(self, time: Real) -> None:
        self.context.rhs(time, self._stages[0])

    def attempt(self, time: Real, step: Real) -> Real:
        for number in range(1, tableau.END_STAGE + 1):
            self._stage(number, time, step)
        return self._error(step)

    def interpolate(self, time: Real, step: Real) -> Real:
        """DOP853 checks only a step's end, and a row inside a long step can then be thirty tolerances off."""
        memory, layout = self.memory, self.layout
        for number in range(tableau.END_STAGE + 1, len(self._stages)):
            self._stage(number, time, step)
        highest = MaxNorm(self.code.real(0))
        with self.code.loop(layout.size) as i:
            rise = memory[layout.new + i] - memory[layout.state + i]
            first = step * memory[self._stages[0] + i] - rise
            second = rise - step * memory[self._stages[tableau.END_STAGE] + i] - first
            higher = [step * self._combined(weights, i) for weights in reversed(tableau.DENSE)]
            highest.include(higher[0] * self.context.per_tolerance(i))
            values = *higher, second, first, rise, memory[layout.state + i]
            for place, value in zip(self.coefficients, values, strict=True):
                memory[place + i] = value
        return (highest.value < LARGEST_ERROR).select(highest.value * _HIGHEST_TERM, LARGEST_ERROR)

    def fastest_rate(self, step: Real) -> Real:
        """The last two stages are at one time, so their difference is the Jacobian times that of their states."""
        memory, last = self.memory, tableau.END_STAGE
        apart = [a - b for a, b in zip_longest(tableau.WEIGHTS[last - 1], tableau.WEIGHTS[last - 2], fillvalue=0)]
        slopes, states = MaxNorm(self.code.real(0)), MaxNorm(self.code.real(_LEAST_ESTIMATE))
        with self.code.loop(self.layout.size) as i:
            weight = self.context.per_tolerance(i)
            slopes.include((memory[self._stages[last] + i] - memory[self._stages[last - 1] + i]) * weight)
            states.include(self._combined(apart, i) * step * weight)
        return slopes.value / states.value

    def accept(self, lanes: Mask, i: Integer) -> None:
        first, last = self._stages[0] + i, self._stages[tableau.END_STAGE] + i
        self.memory[first] = lanes.select(self.memory[last], self.memory[first])

    def _stage(self, number: int, time: Real, step: Real) -> None:
        memory, layout = self.memory, self.layout
        with self.code.loop(layout.size) as i:
            *older, newest = tableau.WEIGHTS[number - 1]
            value = memory[layout.state + i]
            if older:
                value = self._combined(older, i).call("fmuladd", step, value)
            memory[layout.trial + i] = value = memory[self._stages[number - 1] + i].call(
                "fmuladd", step * newest, value
            )
            if number == tableau.END_STAGE:
                memory[layout.new + i] = value
        self.context.rhs(time + step * tableau.NODES[number - 1], self._stages[number])

    def _combined(self, weights: Sequence[float], i: Integer) -> Real:
        pairs = zip(weights, self._stages, strict=False)
        return self.code.weighted_sum((weight, self.memory[stage + i]) for weight, stage in pairs if weight)

    def _error(self, step: Real) -> Real:
        code, memory, layout = self.code, self.memory, self.layout
        fifth, third = MaxNorm(code.real(_LEAST_ESTIMATE)), MaxNorm(code.real(0))
        with code.loop(layout.size) as i:
            weight, fall = self.context.per_tolerance(i), memory[layout.state + i] - memory[layout.new + i]
            fifth.include(self._combined(tableau.FIFTH_ORDER_ERROR, i) * step * weight)
            of_third = self._combined(tableau.THIRD_ORDER_WEIGHTS, i).call("fmuladd", step, fall)
            # Nought times the last stage is NaN unless that stage is finite.
            third.include(memory[self._stages[tableau.END_STAGE] + i].call("fmuladd", 0, of_third) * weight)
        fine, coarse = fifth.value, third.value
        # The two estimates together shrink as the eighth power of the step; for a long step, as about the seventh.
        ratio = (coarse / fine * _COARSE_WEIGHT).at_most(_LARGEST_RATIO)
        is_finite = ((fine + coarse) * 0).compare("==", 0)
        return is_finite.select((fine / (1 + ratio * ratio).call("sqrt")).at_most(LARGEST_ERROR), NOT_FINITE)
