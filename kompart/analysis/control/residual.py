"""How far a control is from making the Hamiltonian least at each time, which is Pontryagin's condition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kompart.analysis.control.problem import Problem
from kompart.analysis.meshes import nearest, weights_of
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.adjoint.sweeps import Sweeps

_NUDGE = 0.01
"""The share of its range by which a control is moved, to find the curvature of the Hamiltonian."""
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Gaps:
    """By node and control, as shares of the cost."""

    near: Array
    """What a move down the slope would gain, by a parabola."""
    far: Array
    """Where the Hamiltonian is concave, what a leap to a bound would gain. No optimiser that follows slopes sees it."""
    bounds: Array
    """That bound."""

    @property
    def residual(self) -> float:
        return float(np.maximum(self.near, self.far).sum())


def _hamiltonians(problem: Problem, sweeps: Sweeps, control: int, values: Array) -> Array:
    """By trial and node, with one control at those values; times the length for which the node stands."""
    form, rows, count = problem.form, nearest(sweeps.times, sweeps.mesh), len(values)
    trials, kept = np.tile(sweeps.controls, (count, 1)), slice(form.integrals.stop)
    trials[:, control] = values.ravel()
    parameters = {**problem.values, **form.controls.unpack(trials.T)}
    rates = form.system.rhs(np.tile(sweeps.mesh, count), np.tile(sweeps.states[rows].T, count), parameters)
    products = rates[kept].reshape(-1, count, len(rows)) * sweeps.adjoints[rows, kept].T[:, None]
    return np.asarray(products.sum(axis=0) * weights_of(sweeps.mesh) * problem.until)


@np.errstate(all="ignore")
def gaps_of(problem: Problem, sweeps: Sweeps) -> Gaps:
    """After a sweep back."""
    curvatures, far, bounds = np.zeros((3, *sweeps.controls.shape))
    for control in np.flatnonzero(problem.high > problem.low).tolist():
        values, ends = sweeps.controls[:, control], np.array([problem.low[control], problem.high[control]])
        nudge = _NUDGE * problem.ranges[control]
        trials = np.clip(values, ends[0] + nudge, ends[1] - nudge) + nudge * np.array([[-1], [0], [1]])
        before, middle, after = _hamiltonians(problem, sweeps, control, trials)
        bend = np.nan_to_num(before - 2 * middle + after, posinf=0, neginf=0)
        curvatures[:, control] = bend / nudge**2
        is_concave = bend < -_ROUNDING * np.abs(middle).max()
        if is_concave.any() and not problem.form.caps:
            here, *at_ends = _hamiltonians(problem, sweeps, control, np.vstack([values, ends[:, None] + 0 * values]))
            gains = np.nan_to_num(here - at_ends, posinf=0, neginf=0)
            far[:, control], bounds[:, control] = is_concave * gains.max(axis=0).clip(0), ends[gains.argmax(axis=0)]
    slopes, below, above = sweeps.gradient, problem.low - sweeps.controls, problem.high - sweeps.controls
    curvatures = curvatures.clip(0)
    moves = np.clip(np.where(curvatures > 0, -slopes / curvatures, np.where(slopes > 0, below, above)), below, above)
    return Gaps(np.abs(moves * (slopes + curvatures * moves / 2)), far, bounds)
