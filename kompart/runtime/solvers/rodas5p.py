"""The Rosenbrock method Rodas5P for stiff equations, of order 5, with dense output of order 4."""

from __future__ import annotations

from collections.abc import Sequence

from kompart.compiler.expressions.nodes import TIME
from kompart.runtime.codegen.values import Integer, Mask, Real
from kompart.runtime.solvers import rodas5p_tableau as tableau
from kompart.runtime.solvers.lu import Factorisation, finite
from kompart.runtime.solvers.step_control import LARGEST_ERROR, NOT_FINITE, MaxNorm
from kompart.runtime.solvers.stepper import StepContext, Stepper
from kompart.runtime.solvers.work import has_straight_lu

_CHECKED_SHARE = 0.85
"""Of a step. Here the residual of the dense output shows nine tenths of its largest error, however stiff the step."""


class Rodas5p(Stepper):
    order, dense_order, estimate_order = 5, 4, 5
    is_implicit = True

    def __init__(self, context: StepContext) -> None:
        super().__init__(context)
        layout, system = self.layout, context.system
        self._first, self._last, self._drift, self._residual, self._sizes = layout.vectors(5)
        self._stages, self.coefficients = layout.vectors(tableau.STAGES), layout.vectors(6)
        self._jacobian = layout.reserve(layout.size**2)
        pattern = context.jacobian_routine().pattern if has_straight_lu(system) else None
        self._lu = Factorisation(context, self._jacobian, self._sizes, pattern)
        # Nothing depends on an integral, and no Jacobian writes these columns.
        self.code.clear(
            self.memory, self._jacobian + layout.size**2, self._jacobian + layout.size * system.structure.size
        )

    def start(self, time: Real) -> None:
        self.context.rhs(time, self._first)

    def attempt(self, time: Real, step: Real) -> Real:
        code, memory, layout, context = self.code, self.memory, self.layout, self.context
        per_step, drifts = 1 / step, context.system.drifts
        with code.loop(layout.size) as i:
            memory[layout.trial + i] = value = memory[layout.state + i]
            memory[self._stages[0] + i] = slope = memory[self._first + i]
            memory[self._sizes + i] = abs(value) + abs(slope) * step + memory[layout.atol + i]
        context.jacobian(time, self._jacobian)
        if drifts:
            context.jacobian(time, self._drift, [TIME.name])
        self._lu.factorise(per_step * (1 / tableau.GAMMA))
        for number, stage in enumerate(self._stages):
            if number:
                self._evaluate(number, time, step, stage)
            with code.loop(layout.size) as i:
                if drifts and tableau.DRIFTS[number]:
                    memory[stage + i] += finite(memory[self._drift + i]) * (step * tableau.DRIFTS[number])
                if number:
                    earlier = self._combined(tableau.COUPLINGS[number], i)
                    memory[stage + i] = earlier.call("fmuladd", per_step, memory[stage + i])
            self._lu.solve(stage)
        self._evaluate(tableau.STAGES, time, step, self._last)
        self._check_between(time, step, per_step)
        return self._error()

    def interpolate(self, time: Real, step: Real) -> Real:
        """Each attempt has done this."""
        return self.code.real(0)

    def fastest_rate(self, step: Real) -> Real:
        """Where flows only move or remove what they take, no eigenvalue is more than twice this (Gershgorin)."""
        fastest = MaxNorm(self.code.real(0))
        with self.code.loop(self.layout.size) as i:
            fastest.include(finite(self.memory[i * (self.layout.size + 1) + self._jacobian]))
        return fastest.value

    def accept(self, lanes: Mask, i: Integer) -> None:
        self.memory[self._first + i] = lanes.select(self.memory[self._last + i], self.memory[self._first + i])

    def _evaluate(self, number: int, time: Real, step: Real, into: int) -> None:
        memory, layout = self.memory, self.layout
        with self.code.loop(layout.size) as i:
            memory[layout.trial + i] = value = self._combined(tableau.WEIGHTS[number], i, memory[layout.state + i])
            if number == tableau.STAGES:
                memory[layout.new + i] = value
        self.context.rhs(time + step * tableau.NODES[number], into)

    def _combined(self, weights: Sequence[float], i: Integer, *start: Real) -> Real:
        pairs = zip(weights, self._stages, strict=False)
        return self.code.weighted_sum(
            [*((1, s) for s in start), *((weight, self.memory[stage + i]) for weight, stage in pairs)]
        )

    def _check_between(self, time: Real, step: Real, per_step: Real) -> None:
        """Fills the dense output, and estimates its error from how far it is from meeting the equations.

        A very stiff compartment is right at the end of a step of any length, and may be far off within it.
        """
        code, memory, layout, share = self.code, self.memory, self.layout, _CHECKED_SHARE
        bulge, slopes = share * (1 - share), self._sizes
        with code.loop(layout.size) as i:
            start, rise = memory[layout.state + i], self._combined(tableau.WEIGHTS[-1], i)
            level, linear, square = terms = [self._combined(weights, i) for weights in tableau.DENSE]
            values = code.real(0), -square, linear + square, level, rise, start
            for place, value in zip(self.coefficients, values, strict=True):
                memory[place + i] = value
            offsets = [(bulge * share**power, term) for power, term in enumerate(terms)]
            memory[layout.trial + i] = code.weighted_sum([(share, rise), *offsets]) + start
            tilts = [(share**power * (power + 1 - (power + 2) * share), term) for power, term in enumerate(terms)]
            memory[slopes + i] = code.weighted_sum([(1, rise), *tilts]) * per_step
        self.context.rhs(time + step * share, self._residual)
        with code.loop(layout.size) as i:
            memory[self._residual + i] -= memory[slopes + i]
        self._lu.solve(self._residual)

    def _error(self) -> Real:
        memory, worst = self.memory, MaxNorm(self.code.real(0))
        with self.code.loop(self.layout.size) as i:
            weight = self.context.per_tolerance(i)
            worst.include(memory[self._residual + i] * weight)
            # Nought times the slope at the end is NaN unless that is finite.
            worst.include(memory[self._last + i].call("fmuladd", 0, memory[self._stages[-1] + i]) * weight)
        return (worst.value * 0).compare("==", 0).select(worst.value.at_most(LARGEST_ERROR), NOT_FINITE)
