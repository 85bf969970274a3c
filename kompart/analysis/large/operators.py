"""Some of a stratified model's flows as functions of its flat state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.structure import Flow, Structure
from kompart.runtime.stoichiometry import Stoichiometry, Whole

_STEP = 1e-40
_NUMBERS_AT_ONCE = 3_000_000


class Flows:
    def __init__(self, structure: Structure, flows: Sequence[Flow], values: Mapping[str, Numeric]) -> None:
        self.stoichiometry, self._structure, self._values = Stoichiometry(structure, flows), structure, values
        rows, columns, amounts = self.stoichiometry.entries
        self.changes = sparse.csr_array(
            (amounts, (rows, columns)), (self.stoichiometry.states.size, self.stoichiometry.count)
        )

    def rates(self, state: Numeric) -> Numeric:
        evaluator = Evaluator({**self._values, **self.stoichiometry.states.unpack(state)}, self._structure.lets)
        return self.stoichiometry.rates(evaluator, state.shape[1:], state.dtype.type)

    def derivative(self, state: Array) -> Array:
        return np.asarray(self.changes @ self.rates(state))

    def slopes(self, state: Array, places: Whole, directions: Array) -> Array:
        """The rates' derivatives along each column of `directions`, whose rows are for these places of the state."""
        probes = np.repeat(state[:, None].astype(complex), directions.shape[1], axis=1)
        probes[places] += 1j * _STEP * directions
        return np.asarray(self.rates(probes).imag / _STEP)

    def jacobian(self, state: Array, places: Whole, changes: sparse.csr_array | None = None) -> sparse.csc_array:
        """For these places, as rows and as columns."""
        width = max(1, _NUMBERS_AT_ONCE // (self.stoichiometry.count + len(state)))
        rows = (self.changes if changes is None else changes)[places]
        blocks = [sparse.csc_array((len(places), 0))]
        for first in range(0, len(places), width):
            moved = places[first : first + width]
            blocks.append(sparse.csc_array(rows @ self.slopes(state, moved, np.eye(len(moved)))))
        return sparse.csc_array(sparse.hstack(blocks))

    def jacobian_by_sources(self, state: Array, places: Whole) -> sparse.csc_array:
        """As `jacobian`, in time linear in the strata where each channel is linear in just its own source.

        That is so for nearly all moves of the infected. It is tested along one direction, and not assumed.
        """
        rows, columns, amounts = self.stoichiometry.entries
        source = np.full(self.stoichiometry.count, -1)
        source[columns[amounts < 0]] = rows[amounts < 0]
        position = np.full(len(state) + 1, -1)
        position[places] = np.arange(len(places))
        directions = np.column_stack([np.ones(len(places)), 1.5 + np.sin(np.arange(len(places)))])
        slopes = self.slopes(state, places, directions)
        live = np.flatnonzero(position[source] >= 0)
        local = sparse.csr_array(
            (slopes[live, 0], (live, position[source[live]])), (self.stoichiometry.count, len(places))
        )
        guess, actual = self.changes[places] @ local, np.asarray(self.changes[places] @ slopes[:, 1])
        is_right = np.allclose(guess @ directions[:, 1], actual, rtol=1e-10, atol=1e-13 * np.abs(actual).max(initial=0))
        return sparse.csc_array(guess) if is_right else self.jacobian(state, places)
