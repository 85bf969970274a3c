"""The split into F and V of van den Driessche and Watmough: with few infected, they follow x' = (F − V) x."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from kompart.analysis import spectra
from kompart.analysis.batch import Batch, Faults
from kompart.analysis.perron import perron_pair, perron_root
from kompart.analysis.subsystem import Subsystem, flags_of
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import ModelError, error, listing
from kompart.runtime import matrices
from kompart.runtime.graphs import members_of
from kompart.runtime.matrices import Flags, Matrix, Places

_ROUNDING = 1e-12
"""An entry this far below the terms that it sums is 0, and so is a rate this far below the others of its block."""
_MOST_ENTRIES, _MOST_ENTRIES_AT_NEED = 1_000_000, 40_000_000
"""With more, as when every stratum infects every other, F is applied without being written out, if that will do."""
_FEW_ENTRIES = 6
"""Up to this size a matrix is too small to be lopsided, and LAPACK finds its eigenvalues quickly."""
_SHIFT = 1e-9
"""How far above R0 inverse iteration starts. Each round gains about as many digits."""


def is_new_infection(flow: Flow, change: Fraction | int, transmission: Collection[Flow]) -> bool:
    """Whether an end of a flow at an infected compartment belongs in F. All others belong in V.

    So what an infection takes from an infected compartment, such as the virus that it uses up, is in V.
    """
    return change > 0 and flow in transmission


class _Side:
    """The ends of flows that make up F, or those that make up V."""

    def __init__(self, batch: Batch, infected: Sequence[str], transmission: Collection[Flow], is_new: bool) -> None:
        def belongs(flow: Flow, change: Fraction | int) -> bool:
            return is_new_infection(flow, change, transmission) == is_new

        names = set(infected)
        flows = [f for f in batch.structure.flows if any(e.name in names and belongs(f, n) for e, n in f.ends)]
        self.system = system = Subsystem(batch, flows, infected)
        self.zero = np.zeros((system.packing.size, batch.size))
        channels = [int(np.prod(shape)) for shape in system.stoichiometry.packing.shapes.values()]
        gains, losses = (
            np.repeat(np.array([belongs(f, sign) for f in flows], dtype=bool), channels)[:, None] for sign in (1, -1)
        )
        positive = matrices.mapped(system.changes, lambda changes: np.maximum(changes, 0))
        self.weights = matrices.masked(positive, None, gains) + matrices.masked(system.changes - positive, None, losses)

    @cached_property
    def gradient(self) -> Matrix:
        return self.system.gradient(self.zero, unbounded=np.inf)

    @np.errstate(all="ignore")
    def matrix(self) -> Matrix:
        floor = _ROUNDING * (abs(self.weights) @ abs(self.gradient))
        return matrices.without_rounding(self.weights @ self.gradient, floor)

    def probes(self) -> Array:
        """A direction for each infected compartment, in which all its strata rise."""
        packing = self.system.packing
        return np.column_stack([flags_of(packing, [name]) for name in packing.shapes]).astype(float)

    def culprit(self, row: int, direction: Array) -> Flow:
        """The flow that takes most from a place, as the infected rise in a direction."""
        weights = matrices.to_dense(matrices.rows_of(self.weights, np.array([row])))[0, 0]
        slopes = self.system.one_sided(self.zero, direction[:, None], np.inf)[:, 0]
        return self.system.stoichiometry.flow_of(int(np.argmin(weights * slopes)))[0]

    def check_slopes(self, faults: Faults, is_written: bool) -> None:
        if self.system.sparse:
            # One direction finds most faults at once, where the gradient would try each place in turn.
            faults.refuse(
                ~np.isfinite(self.system.one_sided(self.zero, self.zero + 1, np.inf)).all(axis=0), self._steep
            )
        if is_written:
            faults.refuse(~np.isfinite(matrices.largest(abs(self.gradient))), self._steep)

    def _steep(self) -> ModelError:
        directions = self.probes()
        is_steep = ~np.isfinite(self.system.one_sided(0 * directions, directions, np.inf))
        channel, column = np.unravel_index(np.argmax(is_steep), is_steep.shape)
        flow = self.system.stoichiometry.flow_of(int(channel))[0]
        message = f"the rate of {flow} has no finite slope in {self.system.moving[column]} at the disease-free state"
        return error(
            "E403", message, "look for a power below 1, or a division by a population that is empty there", flow.span
        )


class Split:
    """For each member of a batch, whose values hold the uninfected compartments."""

    def __init__(self, batch: Batch, infected: Sequence[str], transmission: Collection[Flow], faults: Faults) -> None:
        self._faults, self._structure = faults, batch.structure
        self._new, self._moves = (_Side(batch, infected, transmission, is_new) for is_new in (True, False))
        system, zero = self._new.system, self._new.zero
        self.packing, self._sparse = system.packing, system.sparse
        is_large = self._sparse and system.most_entries > _MOST_ENTRIES
        self._new.check_slopes(faults, is_written=not is_large)
        if is_large and system.irregular(zero, system.jvp(zero)).any():
            is_large = False
            self._new.check_slopes(faults, is_written=True)
        self._moves.check_slopes(faults, is_written=True)
        self.F: Matrix | None = None if is_large else self._where_sound(self._new.matrix())
        """None if it is too large to write out."""
        self.V: Matrix = self._where_sound(-self._moves.matrix())

    def _where_sound(self, matrix: Matrix) -> Matrix:
        failed = self._faults.failed
        return np.where(failed[:, None, None], 0.0, matrix) if failed.any() else matrix

    def _name(self, place: int) -> str:
        return self.packing.locate(place)[0]

    def infections(self, infected: Array) -> Array:
        """F times each column, for a lone member."""
        if self.F is not None:
            return matrices.times(self.F, infected)
        return matrices.times(self._new.weights, self._new.system.jvp(self._new.zero)(infected))

    def check_signs(self) -> None:
        """F has no negative entry, and V no positive one off its diagonal."""
        new = self.infections(self._new.probes())[None] if self.F is None else self.F
        self._faults.refuse(matrices.largest(-new) > 0, partial(self._negative_infections, new))
        drains = self.V - matrices.diagonal_matrix(matrices.diagonal(self.V), self._sparse)
        self._faults.refuse(matrices.largest(drains) > 0, partial(self._drained, drains))

    def _first_positive(self, matrix: Matrix) -> tuple[int, int]:
        rows, columns = matrices.nonzero(matrices.mapped(matrix, lambda entries: entries > 0))
        return int(rows[0]), int(columns[0])

    def _unit(self, place: int) -> Array:
        return np.asarray(np.arange(self.packing.size) == place, dtype=float)

    def _negative_infections(self, new: Matrix) -> ModelError:
        row, column = self._first_positive(-new)
        direction = self._new.probes()[:, column] if self.F is None else self._unit(column)
        flow, cause = self._new.culprit(row, direction), self._name(int(np.argmax(direction)))
        message = (
            f"F has a negative entry: more {cause} means fewer new infections in {self._name(row)}, through {flow}"
        )
        return error("E403", message, "check the signs in this rate, and that its proportions lie in 0..1", flow.span)

    def _drained(self, drains: Matrix) -> ModelError:
        row, column = self._first_positive(drains)
        flow, name = self._moves.culprit(row, self._unit(column)), self._name(row)
        message = f"V is not an M-matrix: through {flow}, {self._name(column)} drains {name} even when that is empty"
        return error("E403", message, f"make this rate vanish with {name}, and check its sign", flow.span)

    @np.errstate(all="ignore")
    def check_that_infection_ends(self) -> None:
        """V is a regular M-matrix just when a case in any place stays infected for a finite, positive time.

        A slight further outflow keeps a singular V solvable, and then accounts for most of those who leave.
        """
        labels = spectra.block_labels(self.V)
        blocks = spectra.within_blocks(self.V, labels)
        scales = np.zeros((labels.max() + 1, len(self._faults.failed)))
        np.maximum.at(scales, labels, matrices.row_sums(abs(blocks)))
        leak = _ROUNDING * np.where(scales > 0, scales, 1)[labels]
        leaked = matrices.solver(blocks + matrices.diagonal_matrix(leak, self._sparse))(leak)
        is_wrong = ~((leaked > 0) & (leaked < 0.5))
        self._faults.refuse(is_wrong.any(axis=0), partial(self._endless, labels, leaked[:, 0], is_wrong[:, 0]))

    def _endless(self, labels: Places, leaked: Array, is_wrong: Flags) -> ModelError:
        block = labels == labels[np.argmax(is_wrong)]
        members = [name for name in self.packing.shapes if block[self.packing.part(name)].any()]
        names, declaration = listing(members), self._structure.span_of(*members)
        if not np.all(leaked[block] > 0):
            message = f"V is not an M-matrix: infection in {names} grows even without new infections"
            flows = self._moves.system.stoichiometry.flows
            gains = (flow.span for flow in flows if sum(flow.changes.get(name, 0) for name in members) > 0)
            return error(
                "E403",
                message,
                "if the flow that multiplies it is transmission, name it: 'transmission infection, growth'",
                next(gains, declaration),
            )
        message = f"V is singular, so not a regular M-matrix: nothing ever leaves {names}"
        return error(
            "E403", message, "add recovery or death, or take it out of 'infected' if it infects nobody", declaration
        )

    def _write_out(self) -> Matrix:
        """For when F as a map gives no sure eigenvalue."""
        if self.F is None:
            if self._new.system.most_entries > _MOST_ENTRIES_AT_NEED:
                raise _not_found(self._structure)
            self.F = self._new.matrix()
        return self.F

    @cached_property
    def _blocks(self) -> tuple[Matrix, Matrix, Places]:
        """F and V within the groups of places that all infect each other, which is where the eigenvalues lie."""
        new = self._write_out()
        labels = spectra.block_labels(abs(new) + abs(self.V))
        return spectra.within_blocks(new, labels), spectra.within_blocks(self.V, labels), labels

    @cached_property
    def _generation(self) -> tuple[float, Array]:
        """With F as a map: the Perron root of F V⁻¹ and its vector."""
        stays = matrices.solver(self.V)
        return perron_pair(lambda cases: self.infections(stays(cases)), self.packing.size)

    def radius(self, names: Sequence[str] | None = None) -> Array:
        """The spectral radius of F V⁻¹, or of its block for these compartments. NaN for a member that has failed."""
        if self.F is None and names is None and np.isfinite(self._generation[0]):
            return np.array([self._generation[0]])
        new, moves, labels = self._blocks
        if names is not None:
            new = matrices.masked(new, flags_of(self.packing, names)[:, None])
        rows = np.flatnonzero(matrices.row_sums(abs(new)).any(axis=1))
        radii, is_sound = np.where(self._faults.failed, np.nan, 0.0), ~self._faults.failed
        if not len(rows) or not is_sound.any():
            return radii
        new, moves = matrices.of_members(new, is_sound), matrices.of_members(moves, is_sound)
        if self._sparse or len(rows) > _FEW_ENTRIES:
            radii[is_sound] = perron_root(new, labels, moves)
            self._faults.refuse(is_sound & np.isnan(radii), partial(_not_found, self._structure))
        else:
            generations = new[:, rows] @ matrices.solved(moves, np.eye(self.packing.size)[None, :, rows])
            eigenvalues = generations[:, 0] if len(rows) == 1 else np.linalg.eigvals(generations)
            radii[is_sound] = np.abs(eigenvalues).max(axis=1)
        return radii

    def cycles(self) -> list[tuple[str, ...]]:
        """The groups of compartments that sustain infection by themselves, in a model without indices."""
        new, _, labels = self._blocks
        names, is_entered = list(self.packing.shapes), np.asarray(matrices.row_sums(new).any(axis=1))
        return [tuple(names[row] for row in rows) for rows in members_of(labels) if is_entered[rows].any()]

    def late_infection(self, radius: float) -> Array:
        """The infected of a late generation. Below the threshold, those that a steady trickle of cases keeps up."""
        if radius < 1 and self.F is not None:
            return matrices.solver(self.V - self.F)(np.ones((self.packing.size, 1)))
        return matrices.solver(self.V)(self.new_cases(radius)[:, None])

    def growth_rate(self) -> float:
        """The leading eigenvalue of F − V, for a lone member. NaN if it was not found."""
        if self.F is None:
            fastest = float(matrices.diagonal(self.V).max())
            root = perron_pair(lambda x: self.infections(x) - self.V @ x + fastest * x, self.packing.size)[0]
            if np.isfinite(root) or self._new.system.most_entries > _MOST_ENTRIES_AT_NEED:
                return root - fastest
        new, moves, labels = self._blocks
        if self.packing.size <= _FEW_ENTRIES:
            return float(spectra.abscissa(new - moves)[0])
        return float(perron_root(new - moves, labels)[0])

    @np.errstate(all="ignore")
    def new_cases(self, radius: float) -> Array:
        """How a late generation is spread over the places, for a lone member, if the first was spread evenly.

        It is not finite where the shares span more decades than a float does.
        """
        if self.F is None:
            return self._generation[1]
        solve, spread = matrices.solver(radius * (1 + _SHIFT) * self.V - self.F), np.ones((self.packing.size, 1))
        for _ in range(3):
            spread = matrices.times(self.F, solve(spread / spread.sum()))
        return np.abs(spread[:, 0])


def _not_found(structure: Structure) -> ModelError:
    return error(
        "E404", "the leading eigenvalue of F V⁻¹ was not found", "try fewer strata", spans.of_strata(structure)
    )
