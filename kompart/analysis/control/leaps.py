"""Moving the switches of a control with a concave cost, which sticks to whichever bound it is at."""

from __future__ import annotations

import numpy as np

from kompart.analysis.control.descent import SETTLED, Descent
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.solution import Solution
from kompart.analysis.meshes import JUMP, interpolated, merged, weights_of
from kompart.compiler.expressions.evaluate import Array

_LEAPS = (0, 0.5, 0.9)
"""A node leaps if it would gain more than this share of what the best would."""


def _with_sharp_switches(problem: Problem, mesh: Array, nodes: Array, controls: Array) -> tuple[Array, Array]:
    """Onto the mesh, with two more nodes for each change from bound to bound. A ramp there would be dear."""
    is_switch = (np.abs(np.diff(controls, axis=0)) == problem.ranges).any(axis=1)
    places, gaps = np.flatnonzero(is_switch), np.diff(nodes)[is_switch]
    middles, margins = nodes[places] + gaps / 2, np.minimum(JUMP * problem.until, gaps / 4)
    sides = np.column_stack([middles - margins, middles + margins]).ravel()
    nodes = np.insert(nodes, np.repeat(places + 1, 2), sides)
    controls = np.insert(
        controls, np.repeat(places + 1, 2), controls[np.column_stack([places, places + 1]).ravel()], axis=0
    )
    mesh = merged(mesh, sides)
    return mesh, interpolated(mesh, nodes, controls)


def after_leap(descent: Descent, solution: Solution) -> Descent | None:
    """A better one, if there is any. Too bold a leap is tried with less."""
    gaps, sweeps = solution.gaps, solution.course.sweeps
    if not gaps.far.sum() > SETTLED:
        return None
    problem = descent.problem
    is_ramp = (gaps.far > 0) & (sweeps.controls > problem.low) & (sweeps.controls < problem.high)
    densities = np.where(is_ramp, 0, gaps.far / weights_of(sweeps.mesh)[:, None])
    for share in _LEAPS:
        controls = np.where(is_ramp | (densities > share * densities.max()), gaps.bounds, sweeps.controls)
        other = descent.restarted(*_with_sharp_switches(problem, solution.mesh, sweeps.mesh, controls))
        if other.has_settled and other.cost < descent.cost - SETTLED * descent.size:
            return other
    return None
