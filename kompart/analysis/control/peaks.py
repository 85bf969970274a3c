"""How high the compartments get in a run with given controls, and where they end."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kompart.analysis.control.solution import Course
from kompart.analysis.meshes import subdivided
from kompart.analysis.observables import compartment_headers
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError

_PIECES = 32
"""The steps beside a peak are cut into so many, which makes the error of its height a thousand times smaller."""


class PeakAndEnd(NamedTuple):
    peak: float
    end: float


def curve_of(course: Course, compartment: str) -> Array:
    """At every step of the run, and summed over the strata."""
    structure = course.problem.model.structure
    return compartment_headers(structure).total(course.sweeps.states[:-1, : structure.size], compartment)


def peaks_and_ends(course: Course, compartments: Sequence[str]) -> list[PeakAndEnd]:
    problem, run = course.problem, course.sweeps
    pieces = np.ones(len(run.times) - 1, dtype=int)
    for name in compartments:
        top = int(curve_of(course, name).argmax())
        pieces[max(top - 1, 0) : top + 1] = _PIECES
    # A run that is at the limit of its steps has short ones already.
    with suppress(ModelError):
        course = Course(problem, problem.sweeps(run.mesh, subdivided(run.times, pieces), run.controls), course.times)
    curves = (curve_of(course, name) for name in compartments)
    return [PeakAndEnd(float(curve.max()), float(curve[-1])) for curve in curves]
