"""One start on its way to a local optimum, on a mesh that is refined where that lowers the cost."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from kompart.analysis.control import refinement
from kompart.analysis.control.lagrangian import Lagrangian, Multipliers, Scales
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.sequential import minimise_sequentially
from kompart.analysis.meshes import (
    halved,
    interpolated,
    merged,
)
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.adjoint.sweeps import Sweeps


@dataclass(frozen=True)
class Precision:
    step: float
    """The relative error of one step."""
    descent: float
    """The fall of the cost in one iteration at which the optimiser stops, as a share of the cost."""
    feasibility: float
    """By how much a constraint may fail, as a share of its scale."""
    reach: float
    """The scale of the optimiser's first move. A short one keeps a start in its own valley."""


ROUGH, FINE = Precision(1e-5, 1e-6, 1e-3, 0.25), Precision(1e-7, 1e-11, 1e-6, 1)
SETTLED = 5e-8
"""The cost is settled when a finer mesh promises less than this share of it."""
_SETTLED_WITH_CAPS, _FEW_NODES, _WORST = 5e-6, 100, 0.1
"""With caps the work grows as the cube of the nodes, and beyond so many the share that is asked grows likewise."""
_RAGGED = 100
"""It is settled too when the last refinement gained less than that share, and the promise is within this multiple."""
_STALLED, _ENOUGH = 4, 4e-5
"""Refining stops when this multiple of the nodes has not halved the promise. The second share must then do."""
_MOST_NODES, _MOST_MISSES = 200_000, 2
_MOST_WORK = 10**8
"""In steps swept back. For a small model that is about a minute."""
_CREEPING = 50
"""After so many iterations L-BFGS-B may have stopped in a flat valley, as when a lockdown can shift in time."""
_STEP_SLACK = 10
"""Steps that were fitted to earlier controls are kept while their error is within this multiple of what was asked."""
_MOST_LEVELS, _MOST_ROUNDS = 30, 40
_FIRST_PENALTY, _KEPT_PENALTY, _LARGEST_PENALTY = 1e2, 1e4, 1e9
"""A large penalty makes the minimum hard to find, so no more than the second is carried to a new mesh."""
_GROWTH, _PROGRESS = 5, 0.4
"""The penalty grows by the first if a round leaves more than the second share of the constraints' failure."""
_SMALLEST_COST, _LEAST_OF_SPREAD = 1e-4, 1e-10
"""The cost's scale is at least these shares of its terms, and of its differences among the starts."""


def share_reached(promise: float, gain: float, asked: float, level: int, is_stalled: bool) -> float | None:
    """The share of the cost to which it has settled after `level` refinements, or None if it has not.

    A finer mesh would `promise` one share of the cost, and the last refinement had the `gain` of another.
    """
    is_calm = level > 1 and gain < asked / 5 and promise < _RAGGED * asked
    if is_stalled:
        reached = max(promise, gain)
        return reached if is_calm or reached < _ENOUGH else None
    return promise if is_calm or (level > 0 and promise < asked) else None


class Descent:
    def __init__(self, problem: Problem, run: Sweeps, scales: Scales) -> None:
        self.problem, self._spread, self._least_cost = problem, scales.cost, _LEAST_OF_SPREAD * scales.cost
        caps = np.zeros((len(run.times), len(scales.caps)))
        self.at = Lagrangian(
            problem, run, scales, Multipliers(np.zeros(len(scales.budgets)), caps, run.times, _FIRST_PENALTY)
        )
        self.at.run()
        self.is_feasible = self.has_settled = False
        self.gain = np.inf
        """By what share the last refinement changed the cost."""
        self.settled_to = np.inf
        """The share of the cost by which a finer mesh may still change it."""

    @property
    def cost(self) -> float:
        """Turned so that less is better."""
        return float((self.at.priced_cost if self.is_feasible else self.at.cost) * self.at.scales.cost)

    @property
    def size(self) -> float:
        """What changes of the cost are compared with: its terms, or less where most of them is beyond control."""
        return max(min(self.at.terms, self._spread), _SMALLEST_COST * self.at.terms, self._least_cost)

    def _move_to(self, sweeps: Sweeps) -> None:
        """Onto other steps, and with the present cost as the scale."""
        at, held = self.at, self.at.multipliers
        size = self.size if self.is_feasible else at.scales.cost
        factor = at.scales.cost / size
        held = Multipliers(held.budgets * factor, held.caps * factor, held.times, min(held.penalty, _KEPT_PENALTY))
        self.at = Lagrangian(self.problem, sweeps, replace(at.scales, cost=size), held)

    def settle(self, precision: Precision) -> None:
        """On the present mesh. The steps are made to fit the controls that come out."""
        while True:
            self._minimise(precision)
            sweeps = self.problem.accurate(self.at.sweeps, precision.step * _STEP_SLACK)
            if sweeps is self.at.sweeps:
                return
            self._move_to(self.problem.accurate(sweeps, precision.step))

    def _minimise(self, precision: Precision) -> None:
        at, before = self.at, np.inf
        if not self.problem.form.structure.constraints:
            self.is_feasible = True
            if at.minimise(precision.descent, precision.reach) > _CREEPING and precision is FINE:
                minimise_sequentially(at, precision.feasibility)
            return
        if precision is FINE and minimise_sequentially(at, precision.feasibility):
            self.is_feasible = True
            return
        for _ in range(_MOST_ROUNDS):
            at.minimise(precision.descent, precision.reach)
            distance = at.update_multipliers()
            self.is_feasible = distance <= precision.feasibility
            if self.is_feasible or at.multipliers.penalty > _LARGEST_PENALTY:
                break
            if distance > _PROGRESS * before:
                at.multipliers = replace(at.multipliers, penalty=at.multipliers.penalty * _GROWTH)
            before = distance

    def _refine(self, needs: Array, leaks: Array) -> None:
        sweeps, before = self.at.sweeps, self.cost
        mesh = refinement.finer_mesh(self.at, needs)
        # A cap that is held at the nodes alone lets the control swing from node to node.
        times = merged(halved(mesh) if self.problem.form.caps else mesh, merged(sweeps.times, leaks))
        finer = self.problem.sweeps(mesh, times, interpolated(mesh, sweeps.mesh, sweeps.controls))
        self._move_to(self.problem.accurate(finer, FINE.step))
        self.settle(FINE)
        if len(mesh) > len(sweeps.mesh):
            self.gain = abs(self.cost - before) / self.size

    def restarted(self, mesh: Array, controls: Array) -> Descent:
        """Finished anew from other controls."""
        other = copy(self)
        other.gain = np.inf
        other._move_to(
            self.problem.accurate(self.problem.sweeps(mesh, merged(mesh, self.at.sweeps.times), controls), FINE.step)
        )
        other.settle(FINE)
        other.finish()
        return other

    def finish(self) -> None:
        """Refines until the cost has settled and the caps hold between the steps, if that can be done."""
        caps = self.problem.form.caps
        misses, progress = 0, (np.inf, 0)
        for level in range(_MOST_LEVELS):
            prospects, sweeps = refinement.prospects(self.at), self.at.sweeps
            promise, nodes = prospects.sum(), len(sweeps.mesh)
            asked = min(_SETTLED_WITH_CAPS * max(nodes / _FEW_NODES, 1) ** 3, _ENOUGH) if caps else SETTLED
            if level < 2 or promise < progress[0] / 2 or nodes < len(sweeps.times) / 3:
                progress = promise, nodes
            is_stalled = (
                nodes > _STALLED * progress[1] or sweeps.controls.size > _MOST_NODES or self.problem.work > _MOST_WORK
            )
            reached = share_reached(promise, self.gain, asked, level, is_stalled)
            is_fine, self.settled_to = reached is not None, np.inf if reached is None else reached
            leaks = refinement.leaks(self.at, FINE.feasibility * (2 if nodes <= _FEW_NODES else 10))
            self.has_settled = bool(is_fine and self.is_feasible and not len(leaks))
            misses = 0 if self.is_feasible else misses + 1
            if self.has_settled or misses > _MOST_MISSES or (is_stalled and not is_fine) or np.isnan(promise):
                return
            if self.is_feasible:
                # With caps each node is dear, so the worst intervals go first.
                share = max(asked / len(prospects), _WORST * prospects.max() if caps else 0)
                self._refine(prospects / share * (not is_fine), leaks)
            else:
                self._refine(np.where(prospects >= np.median(prospects), 2.0, 0.0), leaks)
