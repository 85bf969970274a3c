"""What a step of each method costs, in counted operations, so that no choice of method depends on the clock."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from kompart.runtime.ode_system import OdeSystem

_MOST_STRAIGHT = 32
"""The size up to which a model without indices has its LU written out. The code grows with the cube of it."""
_MOST_NATIVE = 160
"""The size up to which the stiff solver is native. Its matrix is dense. Beyond this, SciPy's is quicker."""
_LEAST_SAVED = 200
"""Steps. A model that has fewer left is not worth compiling and trying the other method."""
_IMPORT, _SCIPY_STEP = 1e9, 1e6
"""Operations that native code does while SciPy's solvers are imported, and while they take a step of a tiny model."""
_SCIPY_FOR_EACH = 20
"""What such a step costs besides, with its share of the factorisations, in steps of the explicit method."""
_SCIPY_STEPS = 300
"""About the fewest steps in which SciPy finishes a stiff run."""


class Work(NamedTuple):
    explicit: float
    """The operations in one step of the explicit method."""
    ratio: float
    """What an implicit step costs, in explicit ones."""
    least_saved: float
    """The explicit steps that must be left for the implicit method to be tried."""


def has_straight_lu(system: OdeSystem) -> bool:
    return not system.structure.indices and system.size <= _MOST_STRAIGHT


def has_native_stiff_solver(system: OdeSystem) -> bool:
    return system.size <= _MOST_NATIVE


@lru_cache(maxsize=64)
def work_of(system: OdeSystem) -> Work:
    """DOP853 has 12 evaluations and 75 terms for each place. Rodas5P has 9 of each evaluation and solution, and 100."""
    size, evaluation = system.size, system.structure.work + system.integrals.size
    explicit = 12 * evaluation + 75 * size
    if not has_native_stiff_solver(system):
        ratio = _SCIPY_STEP / explicit + _SCIPY_FOR_EACH
        return Work(explicit, ratio, _IMPORT / explicit + _SCIPY_STEPS * ratio)
    jacobian = evaluation * (size if system.structure.indices else 3)
    # A compartment has a handful of neighbours, and the dense loops pass over most columns that hold none.
    algebra = 50 * size if has_straight_lu(system) else 9 * size**2 + size**3 / 10
    ratio = (9 * evaluation + 100 * size + jacobian + algebra) / explicit
    return Work(explicit, ratio, _LEAST_SAVED * ratio)
