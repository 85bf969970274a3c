"""The rightmost roots of the characteristic equation of a linear delay system.

They are the rightmost eigenvalues of the system's generator, which is discretised on Chebyshev nodes (the method of
Breda, Maset and Vermiglio). A bound on all roots to the right of a line says how many nodes leave none of them out.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError, past_limit
from kompart.runtime.graphs import matrix_blocks

LARGEST_GENERATOR = 1500
"""The rows of a discretised generator. Its eigenvalues then take a few seconds."""
_NODES_PER_RADIAN, _SPARE_NODES, _NODE_STEP = 0.75, 16, 8
"""Half a node for each radian over the longest lag begins to resolve a root, and these give it about ten digits."""
_FIRST_MARGINS = (1, 1 / 16, 1e-6)
"""How far left of the axis roots are looked for at first, over the longest lag. The widest affordable is taken."""
_MOST_WIDENINGS = 24
"""Further left, e^(−λτ) is so large that the generator has no digits left."""
_SHORT_LAG = 1e-5
"""Against the fastest time scale. The first order in so short a lag is more accurate than a discretisation."""
_SAME_ROOT = 1e-5
"""Against the fastest rate. A double root is only found to the square root of the rounding error."""
_ZERO = 1e-10
"""A real part this far below the fastest rate is rounding."""
_BOUND_STEP, _BOUND_SLACK = 1.5, 1.01
_NEWTON_STEPS = 2


@dataclass(frozen=True, eq=False)
class LinearDelaySystem:
    """x'(t) = A x(t) + Σ B_τ x(t − τ), whose characteristic equation is det(λ − A − Σ B_τ e^(−λτ)) = 0."""

    now: Array
    lagged: Mapping[float, Array]
    """By the lag, which is positive."""

    def part(self, rows: Sequence[int]) -> LinearDelaySystem:
        cells = np.ix_(rows, rows)
        return LinearDelaySystem(self.now[cells], {lag: b[cells] for lag, b in self.lagged.items() if b[cells].any()})

    @property
    def magnitude(self) -> Array:
        return sum(map(np.abs, self.lagged.values()), np.abs(self.now))

    @property
    def blocks(self) -> list[list[int]]:
        """Each gives one factor of the characteristic equation."""
        return matrix_blocks(self.magnitude)

    def at(self, root: complex) -> np.ndarray:
        """A + Σ B_τ e^(−λτ)."""
        return sum((b * np.exp(-root * lag) for lag, b in self.lagged.items()), self.now)


@dataclass(frozen=True)
class Roots:
    values: tuple[complex, ...]
    """The rightmost first."""
    floor: float
    """They are all the roots with a real part above this, which is negative."""


def rightmost_roots(system: LinearDelaySystem, known: Sequence[float] = (), most: int = LARGEST_GENERATOR) -> Roots:
    """Without one root at each `known` value. There are none only if all lie too far left to be found."""
    blocks = [system.part(rows) for rows in system.blocks]
    speed = max((_radius(block.magnitude) for block in blocks), default=0.0)
    longest = max((lag for block in blocks for lag in block.lagged), default=0.0)

    def right_of(floor: float) -> Roots:
        found = [root for block in blocks for root in _roots(block, floor, known, speed)]
        kept = (
            complex(0.0 if abs(z.real) <= _ZERO * speed else z.real, z.imag)
            for z in _without(found, known, _SAME_ROOT * speed)
            if z.real > floor
        )
        return Roots(tuple(sorted(kept, key=lambda z: (-z.real, -z.imag))), floor)

    def is_affordable(floor: float) -> bool:
        return all(_rows(block, _reach(block, floor)) <= most for block in blocks if _needs_nodes(block))

    if not longest:
        return right_of(-math.inf)
    floor = next((-margin / longest for margin in _FIRST_MARGINS if is_affordable(-margin / longest)), None)
    if floor is None:
        raise too_many_roots()
    roots = right_of(floor)
    for _ in range(_MOST_WIDENINGS):
        if roots.values or not is_affordable(roots.floor - 1 / longest):
            break
        roots = right_of(roots.floor - 1 / longest)
    return roots


def too_many_roots() -> ModelError:
    message = "the characteristic equation of the delay model has too many roots near the imaginary axis to search"
    return past_limit(message, "use fewer strata or a shorter lag, or judge stability from a long simulation")


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _needs_nodes(block: LinearDelaySystem) -> bool:
    return max(block.lagged, default=0.0) * _radius(block.magnitude) > _SHORT_LAG


def _reach(block: LinearDelaySystem, floor: float) -> float:
    """No root right of the floor is further from 0.

    At a root, the sizes of the couplings over the distances |λ − a_ii| have a spectral radius of 1 or more.
    """
    diagonal = np.diag(block.now)
    couplings = np.abs(block.now - np.diag(diagonal))
    couplings = sum((np.abs(b) * math.exp(-floor * lag) for lag, b in block.lagged.items()), couplings)
    gaps, frequency = np.maximum(floor - diagonal, 0), _radius(couplings)
    while (
        frequency * max(block.lagged) > _NODE_STEP
        and _radius(couplings / np.hypot(frequency / _BOUND_STEP, gaps)[:, None]) < 1
    ):
        frequency /= _BOUND_STEP
    growth = float(np.linalg.eigvals(couplings + np.diag(diagonal)).real.max())
    return _BOUND_SLACK * math.hypot(frequency, max(growth, -floor))


def _nodes(block: LinearDelaySystem, reach: float) -> int:
    return _NODE_STEP * math.ceil((_NODES_PER_RADIAN * reach * max(block.lagged) + _SPARE_NODES) / _NODE_STEP)


def _read(block: LinearDelaySystem) -> np.ndarray:
    """The compartments whose past matters."""
    return np.flatnonzero(np.any([b.any(axis=0) for b in block.lagged.values()], axis=0))


def _rows(block: LinearDelaySystem, reach: float) -> int:
    return len(block.now) + len(_read(block)) * _nodes(block, reach)


def _roots(block: LinearDelaySystem, floor: float, known: Sequence[float], speed: float) -> list[complex]:
    if not _needs_nodes(block):
        inertia = sum((lag * b for lag, b in block.lagged.items()), np.eye(len(block.now)))
        return list(map(complex, np.linalg.eigvals(np.linalg.solve(inertia, block.at(0)))))
    reach, near = _reach(block, floor), _SAME_ROOT * speed
    found: list[complex] = []
    for estimate in map(complex, np.linalg.eigvals(_generator(block, _nodes(block, reach)))):
        if estimate.imag >= 0 and abs(estimate) <= reach and estimate.real > floor - near:
            root = estimate if any(abs(estimate - value) < near for value in known) else _polished(block, estimate)
            root = root if abs(root - estimate) < near else estimate
            found += [root, root.conjugate()] if estimate.imag else [complex(root.real)]
    return found


@lru_cache(maxsize=8)
def _collocation(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """From the values at the nodes, which run from 1 to −1: the Chebyshev coefficients, and the derivative there."""
    points = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    coefficients = np.linalg.inv(chebyshev.chebvander(points, nodes))
    return coefficients, chebyshev.chebvander(points, nodes - 1) @ chebyshev.chebder(coefficients)


def _generator(block: LinearDelaySystem, nodes: int) -> Array:
    """Its unknowns are the state now, and then the compartments that are read, at each earlier node."""
    read, longest, size = _read(block), max(block.lagged), len(block.now)
    coefficients, derivative = _collocation(nodes)
    present = np.zeros((size, (nodes + 1) * len(read)))
    for lag, b in block.lagged.items():
        present += np.kron(chebyshev.chebvander(1 - 2 * lag / longest, nodes) @ coefficients, b[:, read])
    by_node = np.vstack([present, np.kron(2 / longest * derivative[1:], np.eye(len(read)))])
    by_state = np.zeros((len(by_node), size))
    by_state[:size] = block.now
    by_state[:, read] += by_node[:, : len(read)]
    return np.hstack([by_state, by_node[:, len(read) :]])


@np.errstate(all="ignore")
def _polished(block: LinearDelaySystem, root: complex) -> complex:
    """By Newton's method on the determinant."""
    identity = np.eye(len(block.now))
    for _ in range(_NEWTON_STEPS):
        slope = sum((lag * b * np.exp(-root * lag) for lag, b in block.lagged.items()), identity)
        try:
            step = 1 / np.trace(np.linalg.solve(root * identity - block.at(root), slope))
        except np.linalg.LinAlgError:
            break
        root = complex(root - step) if np.isfinite(step) else root
    return root


def _without(roots: list[complex], known: Sequence[float], near: float) -> list[complex]:
    """Roots that nearly coincide have errors that cancel in their sum, so a neighbour takes over the error."""
    for value in known:
        roots = sorted(roots, key=lambda root: abs(root - value))
        if roots and abs(roots[0] - value) <= near:
            miss, roots = roots[0] - value, roots[1:]
            if roots and abs(roots[0] - value) <= near:
                roots[0] += miss
    return roots
