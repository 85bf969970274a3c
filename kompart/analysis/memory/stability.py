"""Local stability with memory: by the characteristic equation's roots for delays, and by Matignon's condition."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.stability import Stability, Verdict, eigenvalues
from kompart.analysis.memory.characteristic import CriticalLag, critical_lag
from kompart.analysis.memory.hypotheses import depends_on_history
from kompart.analysis.memory.linearisation import Memory
from kompart.analysis.memory.roots import LARGEST_GENERATOR, LinearDelaySystem, Roots, rightmost_roots
from kompart.compiler.expressions.evaluate import Numeric
from kompart.compiler.expressions.nodes import Symbol
from kompart.diagnostics import pointing_to

_SAME_ANGLE = 1e-10
"""In radians. An eigenvalue this near to the edge of Matignon's sector is on it."""
_STAYS_CONSERVED = 1e-7
"""A total's slope this far below its terms is 0, at a state that a root finder gave."""


@dataclass(frozen=True)
class FractionalStability(Stability):
    """It has no blocks, since the Routh-Hurwitz criterion does not judge it."""

    spectrum: tuple[complex, ...]
    order: float
    is_order_free: bool = True
    """Whether the spectrum would be the same at another order."""

    @property
    def eigenvalues(self) -> tuple[complex, ...]:
        return self.spectrum

    @property
    def least_angle(self) -> float:
        return min((abs(float(np.angle(z))) for z in self.spectrum if z), default=math.pi)

    @property
    def critical_order(self) -> float | None:
        """Below it the state is stable, and above it unstable. None if no order up to 1 is known to be so."""
        is_critical = self.is_order_free and 0 < self.least_angle <= math.pi / 2 and all(self.spectrum)
        return 2 * self.least_angle / math.pi if is_critical else None

    @property
    def _turned(self) -> np.ndarray:
        return turned(np.array(self.spectrum, dtype=complex), self.order)

    @property
    def verdict(self) -> Verdict:
        leading = self._turned.real.max(initial=-1)
        if leading == 0:
            return "marginal"
        return "unstable" if leading > 0 else "stable"

    @property
    def is_saddle(self) -> bool:
        return self.verdict == "unstable" and bool(self._turned.real.min() < 0)


@dataclass(frozen=True)
class DelayStability(Stability):
    """Its `eigenvalues` are the rightmost roots. It has no blocks, and no single Jacobian."""

    roots: Roots
    system: LinearDelaySystem
    free_lag_scale: float | None = None
    """If one lag moves nothing else and the state is stable without it: that lag's unit, in the model's."""

    @property
    def eigenvalues(self) -> tuple[complex, ...]:
        return self.roots.values

    @property
    def is_saddle(self) -> bool:
        return super().is_saddle or (self.verdict == "unstable" and math.isfinite(self.roots.floor))

    @cached_property
    def critical_lag(self) -> CriticalLag | None:
        found = critical_lag(self.system) if self.free_lag_scale else None
        return replace(found, value=found.value / self.free_lag_scale) if found and self.free_lag_scale else None


def turned(spectrum: np.ndarray, order: float) -> np.ndarray:
    """Turned so that the edge of Matignon's sector, |arg λ| = απ/2, falls on the imaginary axis."""
    beyond = np.minimum(np.abs(np.angle(spectrum)) - order * np.pi / 2, np.pi / 2)
    beyond = np.where(np.abs(beyond) <= _SAME_ANGLE, 0.0, beyond)
    complex_ones = np.abs(spectrum) * (-np.sin(beyond) + 1j * np.sign(spectrum.imag) * np.cos(beyond))
    return np.where(spectrum.imag == 0, spectrum, complex_ones)


def stability_with_memory(memory: Memory, reduced: ReducedSystem, state: np.ndarray, ordinary: Stability) -> Stability:
    """`ordinary` is the stability that the state would have without memory."""
    if not memory.has_delays:
        return _fractional(memory, reduced.values, ordinary)
    system = _on_totals(memory, reduced, state, {})
    roots = _rightmost(memory, system, [0.0] * (ordinary.neutral + len(memory.stays.complete)))
    scale = _free_lag_scale(memory) if ordinary.verdict == "stable" and not ordinary.neutral else None
    return DelayStability(np.empty((0, 0)), (), ordinary.neutral, roots, system, scale)


def stability_of_strata(
    memory: Memory, values: Mapping[str, Numeric], names: Sequence[str], ordinary: Stability
) -> Stability:
    """Conserved totals are not taken out here, so their zeros are among those that `ordinary` calls neutral."""
    if not memory.has_delays:
        return _fractional(memory, values, ordinary)
    system = memory.system(memory.slopes(values, names), values)
    roots = _rightmost(memory, system, [0.0] * ordinary.neutral)
    return DelayStability(np.empty((0, 0)), (), ordinary.neutral, roots, system)


def _rightmost(
    memory: Memory, system: LinearDelaySystem, known: Sequence[float], most: int = LARGEST_GENERATOR
) -> Roots:
    with pointing_to(memory.model.structure.first_delay()[1]):
        return rightmost_roots(system, known, most)


def _fractional(memory: Memory, values: Mapping[str, Numeric], ordinary: Stability) -> Stability:
    return FractionalStability(
        ordinary.jacobian, (), ordinary.neutral, ordinary.eigenvalues, memory.order(values), memory.moves_nothing_else
    )


def signed_spectrum(
    memory: Memory,
    reduced: ReducedSystem,
    state: np.ndarray,
    changed: Mapping[str, float],
    rows: Sequence[int] | None = None,
    most: int = LARGEST_GENERATOR,
) -> np.ndarray:
    """Numbers whose real parts decide as eigenvalues' do, for these `rows` of the independent compartments or all."""
    rows = range(len(reduced.independent)) if rows is None else rows
    if not memory.has_delays:
        jacobian = np.nan_to_num(reduced.jacobian(state, changed)[np.ix_(rows, rows)])
        return turned(eigenvalues(jacobian), memory.order({**reduced.values, **changed}))
    system = _on_totals(memory, reduced, state, changed).part(rows)
    roots = _rightmost(memory, system, [0.0] * len(memory.stays.complete), most)
    return np.array(roots.values or [max(roots.floor, -1.0)], dtype=complex)


def _on_totals(
    memory: Memory, reduced: ReducedSystem, state: np.ndarray, changed: Mapping[str, float]
) -> LinearDelaySystem:
    """In the independent compartments."""
    values = {**reduced.values, **changed, **dict(zip(reduced.names, state, strict=True))}
    slopes = memory.slopes(values, reduced.names)
    for group in reduced.groups:
        rows = list(map(reduced.names.index, group))
        terms = sum(np.abs(matrix[rows]).sum(axis=0) for matrix in slopes) @ np.abs(reduced.embedding)
        if any(np.any(np.abs(m[rows].sum(axis=0) @ reduced.embedding) > _STAYS_CONSERVED * terms) for m in slopes):
            raise depends_on_history(memory)
    return memory.system([reduced.in_independent(matrix, np.abs(matrix)) for matrix in slopes], values)


def _free_lag_scale(memory: Memory) -> float | None:
    lags = memory.model.structure.lags
    if len(lags) > 1 or not memory.moves_nothing_else:
        return None
    return float(lags[0].scale) if isinstance(lags[0], Symbol) else 1.0
