"""The cost of a run with the penalties of the augmented Lagrangian, its gradient, and its minimum on one mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kompart.analysis.control.problem import Problem
from kompart.analysis.meshes import interpolated, nearest, weights_of
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.adjoint.sweeps import Sweeps
from kompart.runtime.solvers.solver import interruptible

_MEMORY, _MOST_ITERATIONS = 20, 1000
_FAR_WORSE = 1e3
"""What a trial that cannot be followed is taken to cost, in units of the cost, so that the line search steps back."""
_SMOOTHING = 1e-6
"""What a jump across a control's whole range is taken to cost, twice over, as a share of the cost."""
_NO_PENALTY, _ROUNDING = 1e-30, 1e-10


@dataclass(frozen=True)
class Scales:
    """Typical sizes, by which the cost and the constraints are divided."""

    cost: float
    budgets: Array
    caps: Array


@dataclass(frozen=True)
class Multipliers:
    """In scaled units. Those of the caps are densities in time, by time and cap."""

    budgets: Array
    caps: Array
    times: Array
    penalty: float

    def at(self, times: Array) -> Multipliers:
        """Each stretch of time keeps its share of the multiplier."""
        if times is self.times or not self.caps.size:
            return replace(self, times=times, caps=self.caps if times is self.times else np.zeros((len(times), 0)))
        old, new = (np.concatenate([[0], np.cumsum(weights_of(nodes))]) for nodes in (self.times, times))
        masses = np.cumsum(self.caps * weights_of(self.times)[:, None], axis=0)
        totals = interpolated(new, old, np.vstack([np.zeros(self.caps.shape[1]), masses]))
        return replace(self, times=times, caps=np.diff(totals, axis=0) / weights_of(times)[:, None])

    def kept_in_place(self, times: Array) -> Multipliers:
        """Among more times, and with no penalty."""
        masses = np.zeros((len(times), self.caps.shape[1]))
        if self.caps.size:
            np.add.at(masses, nearest(times, self.times), self.caps * weights_of(self.times)[:, None])
        return Multipliers(self.budgets, masses / weights_of(times)[:, None], times, _NO_PENALTY)


class Lagrangian:
    def __init__(self, problem: Problem, sweeps: Sweeps, scales: Scales, multipliers: Multipliers) -> None:
        self.problem, self.form, self.sweeps, self.scales = problem, problem.form, sweeps, scales
        self.multipliers = multipliers.at(sweeps.times)
        self._factors = np.append(problem.sense / scales.cost, 1 / scales.budgets)
        self._weights = weights_of(sweeps.times)[:, None]
        self._least_budgets, self._least_caps = (
            np.array([-np.inf if each.relation == "==" else 0 for each, _ in constraints])
            for constraints in (self.form.budget_rows, self.form.cap_rows)
        )
        self._smoothing = _SMOOTHING / problem.ranges**2
        self._linear: tuple[Array, Array] | None = None
        if self.form.goals.is_linear:
            self._linear = self._goals(np.zeros(len(self.form.inputs)))
        self.budgets, self.caps = np.zeros(0), np.zeros((len(sweeps.times), 0))
        self.cost = np.nan
        """Of the last run: scaled, and turned so that less is better."""

    def _goals(self, inputs: Array) -> tuple[Array, Array]:
        if self._linear:
            return self._linear[0] + self._linear[1] @ inputs, self._linear[1]
        values, slopes = self.form.goals(inputs, self.problem.goal_values)
        return values * self._factors, slopes * self._factors[:, None]

    def run(self) -> None:
        """At the sweeps' controls: the cost, and what each budget and cap is exceeded by."""
        sweeps = self.sweeps
        sweeps.forward()
        self._inputs = self.form.read(sweeps.states, sweeps.rates)
        values, self._slopes = self._goals(self._inputs)
        self.cost, self.budgets = values[0], values[1:]
        if self.form.caps:
            self.caps = sweeps.rates[:, self.form.capped] / self.scales.caps

    @property
    def priced_cost(self) -> float:
        """The last run's cost, with what it owes for exceeding its constraints."""
        held = self.multipliers
        return float(self.cost + held.budgets @ self.budgets + np.vdot(self._weights * held.caps, self.caps))

    @property
    def terms(self) -> float:
        """The size of the last run's cost, if its integrals and finals did not cancel each other."""
        return float(np.abs(self._slopes[0] * self._inputs).sum() * self.scales.cost)

    def _sweep_back(self, pull: Array) -> None:
        sweeps, form = self.sweeps, self.form
        integrals = form.integrals.stop - form.integrals.start
        sweeps.adjoints[-1, form.integrals], sweeps.rate_weights[-1, form.finals] = pull[:integrals], pull[integrals:]
        self._backward(None)

    def _backward(self, rows: int | None) -> None:
        sweeps = self.sweeps
        sweeps.backward(rows)
        self.problem.work += rows or len(sweeps.times)
        if not np.isfinite(sweeps.gradient.sum()):
            # A cost such as sqrt(u) has no slope at the bound itself.
            kept, margin = sweeps.controls.copy(), _ROUNDING * (self.problem.high - self.problem.low)
            sweeps.controls[:] = np.clip(kept, self.problem.low + margin, self.problem.high - margin)
            sweeps.backward(rows)
            sweeps.controls[:] = kept

    def evaluate(self) -> float:
        """With the penalties. It leaves the gradient in the sweeps."""
        self.run()
        held, total, pull = self.multipliers, self.cost, self._slopes[0]
        if self.form.budgets:
            self.next_budgets = np.maximum(held.budgets + held.penalty * self.budgets, self._least_budgets)
            total += (self.next_budgets @ self.next_budgets - held.budgets @ held.budgets) / (2 * held.penalty)
            pull = pull + self.next_budgets @ self._slopes[1:]
        if self.form.caps:
            self.next_caps = np.maximum(held.caps + held.penalty * self.caps, self._least_caps)
            total += np.vdot(self._weights * (self.next_caps + held.caps), self.next_caps - held.caps) / (
                2 * held.penalty
            )
            self.sweeps.rate_weights[:, self.form.capped] = self._weights * self.next_caps / self.scales.caps
        self._sweep_back(pull)
        return float(total)

    def differentiate(self, constraint: int | None) -> None:
        """Leaves in the sweeps the gradient of one of the last run's `excesses`, or else of the cost alone."""
        weights = self.sweeps.rate_weights[:, self.form.capped]
        weights[:] = 0
        if constraint is None or constraint < len(self.budgets):
            self._sweep_back(self._slopes[0 if constraint is None else constraint + 1])
        else:
            row, cap = divmod(constraint - len(self.budgets), len(self.scales.caps))
            weights[row, cap] = 1 / self.scales.caps[cap]
            self.sweeps.adjoints[row + 1] = self.sweeps.rate_weights[-1, self.form.finals] = 0
            self._backward(row + 1)

    @cached_property
    def units(self) -> Array:
        """Of the unknowns. With the roots of the nodes' weights in them, a finer mesh takes no more iterations."""
        return np.asarray(self.problem.ranges / np.sqrt(weights_of(self.sweeps.mesh))[:, None]).ravel()

    def roughness(self) -> tuple[float, Array]:
        """A slight cost on changes from node to node, and its gradient. Without it a control rings beside a jump."""
        changes = self.sweeps.controls[1:] - self.sweeps.controls[:-1]
        pulls, slopes = changes * self._smoothing, np.zeros(self.sweeps.controls.shape)
        slopes[1:] = pulls
        slopes[:-1] -= pulls
        return float(np.vdot(pulls, changes)) / 2, slopes.reshape(-1)

    def snap_to_bounds(self) -> None:
        controls, low, high = self.sweeps.controls, self.problem.low, self.problem.high
        margin = _ROUNDING * (high - low)
        controls[:] = np.where(controls <= low + margin, low, np.where(controls >= high - margin, high, controls))

    @np.errstate(all="ignore")
    def minimise(self, tolerance: float, reach: float) -> int:
        """By L-BFGS-B, until the cost falls by less than the tolerance in an iteration. Gives the iterations."""
        from scipy.optimize import Bounds, minimize

        interruptible()
        sweeps, low, high, units = self.sweeps, self.problem.low, self.problem.high, self.units * reach
        controls, gradient = sweeps.controls.reshape(-1), sweeps.gradient.reshape(-1)
        lower, upper = (np.tile(end, len(sweeps.mesh)) / units for end in (low, high))
        first: list[float] = []

        def value(unknowns: Array) -> float:
            np.multiply(unknowns, units, out=controls)
            roughness, slopes = self.roughness()
            total = self.evaluate() + roughness
            gradient[:] += slopes
            if np.isfinite(total + gradient.sum()) and (not first or total < first[0] + _FAR_WORSE):
                first[:] = first or [total]
                return total - first[0]
            gradient[:] = 0
            return _FAR_WORSE

        options = {
            "ftol": tolerance,
            "gtol": 0,
            "maxcor": _MEMORY,
            "maxiter": _MOST_ITERATIONS,
            "maxfun": 2 * _MOST_ITERATIONS,
        }
        found = minimize(  # type: ignore[call-overload]
            value,
            controls / units,
            jac=lambda _: gradient * units,
            method="L-BFGS-B",
            bounds=Bounds(lower, upper),
            options=options,
        )
        controls[:] = found.x * units
        self.snap_to_bounds()
        self.evaluate()
        return int(found.nit)

    def priced(self, sweeps: Sweeps) -> Lagrangian:
        """Evaluated on other steps, with the multipliers as they stand and no penalty."""
        found = Lagrangian(self.problem, sweeps, self.scales, self.multipliers.kept_in_place(sweeps.times))
        found.evaluate()
        return found

    @property
    def excesses(self) -> Array:
        """In the last run and in their scales: the budgets, and then the caps by time."""
        return np.append(self.budgets, self.caps)

    @cached_property
    def is_equation(self) -> NDArray[np.bool_]:
        return np.append(self._least_budgets, np.tile(self._least_caps, len(self.sweeps.times))) < 0

    @property
    def failures(self) -> Array:
        """By how much each constraint fails. It is negative where there is room."""
        return np.where(self.is_equation, np.abs(self.excesses), self.excesses)

    def update_multipliers(self) -> float:
        """Gives how far the last run was from meeting the constraints, and from binding where they have a price."""
        held = self.multipliers
        budgets = self.next_budgets if self.form.budget_rows else held.budgets
        caps = self.next_caps if self.form.cap_rows else held.caps
        self.multipliers = replace(held, budgets=budgets, caps=caps)
        return float(
            max(np.abs(budgets - held.budgets).max(initial=0), np.abs(caps - held.caps).max(initial=0)) / held.penalty
        )
