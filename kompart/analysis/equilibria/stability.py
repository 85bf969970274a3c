"""Local stability in numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kompart.analysis.algebra.routh import RouthTable, routh_table
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import error
from kompart.runtime.graphs import matrix_blocks

Verdict = Literal["stable", "unstable", "marginal"]

_ZERO = 1e-10
"""A real part this far below the largest eigenvalue is rounding."""
_NEIGHBOUR = 0.01
"""How far off, as a share of the largest compartment, another equilibrium is looked for."""


@dataclass(frozen=True)
class JacobianBlock:
    names: tuple[str, ...]
    eigenvalues: tuple[complex, ...]

    @property
    def polynomial(self) -> tuple[float, ...]:
        """From the highest power down."""
        return tuple(map(float, np.poly(self.eigenvalues).real + 0.0))

    @property
    def table(self) -> RouthTable:
        return routh_table(self.polynomial)


@dataclass(frozen=True)
class Stability:
    jacobian: Array
    blocks: tuple[JacobianBlock, ...]
    neutral: int
    """The directions in which the state has other equilibria right beside it. The blocks leave their zeros out."""

    @property
    def eigenvalues(self) -> tuple[complex, ...]:
        return tuple(sorted((z for block in self.blocks for z in block.eigenvalues), key=lambda z: (-z.real, -z.imag)))

    @property
    def verdict(self) -> Verdict:
        leading = max((z.real for z in self.eigenvalues), default=-1)
        if leading == 0:
            return "marginal"
        return "unstable" if leading > 0 else "stable"

    @property
    def is_saddle(self) -> bool:
        return self.verdict == "unstable" and self.eigenvalues[-1].real < 0


def stability(reduced: ReducedSystem, state: Array) -> Stability:
    """By the test that fits the model: for ordinary equations, for delays, or for a fractional order."""
    ordinary, memory = ordinary_stability(reduced, state), reduced.roles.memory
    if memory is None:
        return ordinary
    from kompart.analysis.memory.stability import stability_with_memory

    return stability_with_memory(memory, reduced, state, ordinary)


def ordinary_stability(reduced: ReducedSystem, state: Array) -> Stability:
    """As if the model had no memory."""
    jacobian = reduced.jacobian(state)
    if not np.isfinite(jacobian).all():
        message = "a rate has no finite slope at an equilibrium, so its stability cannot be judged"
        flow = reduced.system.undefined_flow(state[:, None])
        raise error("E404", message, "look for a division by a compartment that is empty there", flow.span)
    neutral = spare = _neutral_directions(reduced, state, jacobian)
    blocks = []
    # A zero of the infected compartments is the threshold, so the others' zeros are the ones to leave out.
    for rows in sorted(
        matrix_blocks(jacobian), key=lambda rows: reduced.independent[rows[0]] in reduced.roles.infected
    ):
        kept = []
        for eigenvalue in eigenvalues(jacobian[np.ix_(rows, rows)]):
            if eigenvalue == 0 and spare:
                spare -= 1
            else:
                kept.append(complex(eigenvalue))
        if kept:
            blocks.append(JacobianBlock(tuple(reduced.independent[row] for row in rows), tuple(kept)))
    return Stability(jacobian, tuple(sorted(blocks, key=lambda block: reduced.names.index(block.names[0]))), neutral)


def eigenvalues(matrix: Array) -> np.ndarray:
    """With real parts that only rounding keeps from zero set to zero."""
    found = np.linalg.eigvals(matrix).astype(complex)
    size = max(np.abs(found).max(initial=0), np.abs(np.diag(matrix)).max(initial=0))
    return np.where(np.abs(found.real) <= _ZERO * size, 1j * found.imag + 0.0, found)


def _neutral_directions(reduced: ReducedSystem, state: Array, jacobian: Array) -> int:
    """Counts the directions in which a finite step leads to another equilibrium."""
    if not jacobian.size or np.all(eigenvalues(jacobian) != 0):
        return 0
    movable = [
        i
        for i, name in enumerate(reduced.independent)
        if name not in reduced.roles.infected or state[reduced.names.index(name)]
    ]
    _, sizes, directions = np.linalg.svd(jacobian[:, movable])
    step = _NEIGHBOUR * (state.max() or 1)
    return sum(
        reduced.rests_at(state + step * reduced.embedding[:, movable] @ direction)
        for size, direction in zip(sizes, directions, strict=True)
        if size <= _ZERO * np.abs(jacobian).max()
    )
