"""Sequential quadratic programming, which meets constraints and follows flat valleys better than L-BFGS-B does.

Its work grows as the cube of the unknowns. So it gets only the nodes that may leave their bounds and the constraints
that may bind, and goes again with more of either if that choice proves wrong.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kompart.analysis.control.lagrangian import Lagrangian
from kompart.analysis.meshes import weights_of, with_neighbours
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.solvers.solver import interruptible

_MOST_UNKNOWNS, _MOST_WITHOUT_CAPS = 500, 120
"""Beyond these, L-BFGS-B is quicker."""
_NEAR = 0.015
"""A constraint may bind if it is within this share of its scale."""
_MOST_CHOICES, _MOST_ITERATIONS = 12, 300
_ACCURACY = 1e-9
"""Of the scaled cost and constraints."""
_OPERATIONS_IN_STEP = 350
"""About so many of SLSQP's operations take as long as a step of a small model."""
_BREAKDOWNS = (2, 3, 5, 6, 7)
"""SLSQP's statuses for a subproblem that is singular."""

Mask = NDArray[np.bool_]


class _Programme:
    """The constraints are numbered with the budgets first, and then the caps by time."""

    def __init__(self, at: Lagrangian, free: Mask, watched: Mask, band: float) -> None:
        self._at, self._free = at, free.ravel()
        self._units = at.units[self._free]
        self._controls, self._gradient = at.sweeps.controls.reshape(-1), at.sweeps.gradient.reshape(-1)
        self._unknowns = np.full(len(self._units), np.nan)
        self._move(self._controls[self._free] / self._units)
        rows = np.flatnonzero(watched)
        rows = rows[np.abs(self._normals(rows)).max(axis=1, initial=0) > 0]
        # An equation that holds at all times has more rows than the control has nodes, so it becomes a narrow band.
        is_exact = at.is_equation[rows] & (rows < len(at.budgets))
        banded = rows[at.is_equation[rows] & ~is_exact]
        self._rows = np.concatenate([rows[is_exact], rows[~is_exact], banded])
        self._exact = int(is_exact.sum())
        self._signs = np.append(np.ones(len(rows)), -np.ones(len(banded)))
        self._margins = band * np.isin(self._rows, banded)

    def _move(self, unknowns: Array) -> None:
        if not np.array_equal(unknowns, self._unknowns):
            self._unknowns = unknowns.copy()
            self._controls[self._free] = unknowns * self._units
            self._at.run()

    def _cost(self, unknowns: Array) -> float:
        self._move(unknowns)
        return self._at.cost + self._at.roughness()[0] if np.isfinite(self._at.cost) else np.inf

    def _slopes(self, unknowns: Array) -> Array:
        self._move(unknowns)
        self._at.differentiate(None)
        return np.asarray((self._gradient + self._at.roughness()[1])[self._free] * self._units)

    def _normals(self, rows: NDArray[np.intp]) -> Array:
        found = np.empty((len(rows), len(self._units)))
        for place, row in enumerate(rows.tolist()):
            self._at.differentiate(row)
            found[place] = self._gradient[self._free]
        return np.asarray(-found * self._units)

    def _constraint(self, kind: str, part: slice) -> dict[str, object]:
        rows, signs = self._rows[part], self._signs[part]

        def room(unknowns: Array) -> Array:
            self._move(unknowns)
            return np.asarray(self._margins[part] - signs * self._at.excesses[rows])

        def normals(unknowns: Array) -> Array:
            self._move(unknowns)
            return np.asarray(signs[:, None] * self._normals(rows))

        return {"type": kind, "fun": room, "jac": normals}

    def solve(self) -> bool:
        """Gives whether SLSQP could work on it at all."""
        from scipy.optimize import Bounds, minimize

        at, kinds = self._at, (("eq", slice(self._exact)), ("ineq", slice(self._exact, None)))
        low, high = (np.tile(end, len(at.sweeps.mesh))[self._free] for end in (at.problem.low, at.problem.high))
        start = self._unknowns
        before = self._cost(start)
        found = minimize(  # type: ignore[call-overload]
            self._cost,
            self._unknowns,
            jac=self._slopes,
            method="SLSQP",
            bounds=Bounds(low / self._units, high / self._units),
            constraints=[self._constraint(kind, part) for kind, part in kinds if len(self._rows[part])],
            options={"ftol": _ACCURACY, "maxiter": _MOST_ITERATIONS},
        )
        at.problem.work += found.nit * len(low) ** 2 * (len(self._rows) + 2 * len(low)) // _OPERATIONS_IN_STEP
        is_worse = not len(at.excesses) and not found.fun <= before
        if found.status in _BREAKDOWNS or is_worse or not np.isfinite(found.x).all():
            self._move(start)
            return False
        self._controls[self._free] = found.x * self._units
        at.snap_to_bounds()
        prices = np.zeros(len(at.excesses))
        np.add.at(prices, self._rows, self._signs * found.multipliers)
        budgets, caps = np.split(prices, [len(at.budgets)])
        at.multipliers = replace(
            at.multipliers, budgets=budgets, caps=caps.reshape(at.caps.shape) / weights_of(at.sweeps.times)[:, None]
        )
        return True


def _may_move(at: Lagrangian) -> Mask:
    """With the multipliers as they stand, which nodes are not pressed against a bound."""
    sweeps, problem = at.priced(at.sweeps).sweeps, at.problem
    return np.asarray(
        np.where(
            sweeps.gradient > 0, sweeps.controls > problem.low, (sweeps.controls < problem.high) & (sweeps.gradient < 0)
        )
    )


@np.errstate(all="ignore")
def minimise_sequentially(at: Lagrangian, feasibility: float) -> bool:
    """From controls and multipliers that are roughly right. Gives whether it has met the constraints."""
    interruptible()
    controls, problem = at.sweeps.controls, at.problem
    free = with_neighbours(_may_move(at) | ((controls > problem.low) & (controls < problem.high))) & (
        problem.high > problem.low
    )
    watched = np.zeros(0, dtype=bool)
    for choice in range(_MOST_CHOICES):
        at.run()
        is_met = at.failures.max(initial=0) <= feasibility
        more = _may_move(at) & ~free
        if is_met and (choice or not free.any()) and not more.any():
            return True
        free |= with_neighbours(more) & (problem.high > problem.low)
        watched = (at.failures > -_NEAR) | (watched if choice else False)
        if not 0 < free.sum() <= (_MOST_UNKNOWNS if problem.form.caps else _MOST_WITHOUT_CAPS):
            break
        if not _Programme(at, free, watched, feasibility / 2).solve():
            break
    return False
