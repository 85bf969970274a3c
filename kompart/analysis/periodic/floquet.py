"""The periodic R0, the averaged one and the multiplier, each on finer meshes until two agree.

R0 is the λ for which the monodromy matrix of x' = (F(t) / λ − V(t)) x has the spectral radius 1, after Bacaër and
Guernaoui, and Wang and Zhao. Groups of places that do not all infect each other are taken one by one.
"""

from __future__ import annotations

import math

import numpy as np

from kompart.analysis.periodic.linearisation import Linearisation, not_resolved
from kompart.analysis.periodic.monodromy import LinearSystem, Root, leading_eigenvalue, root
from kompart.analysis.spectra import block_labels
from kompart.diagnostics import error
from kompart.runtime import matrices
from kompart.runtime.graphs import members_of
from kompart.runtime.matrices import Places

_AGREEMENT = 3e-8
"""Between two meshes, as a share. The finer one is then nearer still, by a factor of 30 to 500."""
_LARGEST_EXPONENT = 700
"""Past this a float cannot hold the multiplier, and only its logarithm needs that agreement."""
_ENDS = 1e-12
"""Without new infections, the infected must fall by more than this share in a period, which is more than rounding."""


class Floquet:
    def __init__(self, linearisation: Linearisation) -> None:
        self._linearisation = linearisation
        self._first = first = next(linearisation.systems())
        links = np.abs(first.F).max(axis=(0, 1)) + np.abs(first.V).max(axis=(0, 1))
        links += sum(np.abs(pulse.F) + np.abs(pulse.V) for pulse in first.pulses)
        self._blocks = members_of(block_labels(links[None]))

    @property
    def has_pulses(self) -> bool:
        return bool(self._first.pulses)

    def r0(self) -> float:
        return max(map(self._r0_of, self._blocks))

    def averaged(self) -> float | None:
        """The spectral radius of the mean F times the inverse of the mean V. None if that V is not regular."""
        *_, finest = self._linearisation.found
        numbers = [_averaged(finest.among(places)) for places in self._blocks]
        return None if any(map(math.isnan, numbers)) else max(numbers)

    def log_multiplier(self) -> float:
        return max(map(self._log_multiplier_of, self._blocks))

    def _r0_of(self, places: Places) -> float:
        first = self._first.among(places)
        at_zero = first.log_multiplier(0)
        if at_zero > -_ENDS:
            message = "the infection does not end over a period, even without new infections"
            raise error(
                "E403",
                message,
                "add recovery or death, or name the flow that multiplies it: 'transmission a'",
                self._linearisation.declaration(int(places[0])),
            )
        if not first.F.any() and not any(pulse.F.any() for pulse in first.pulses):
            return 0.0
        averaged = _averaged(first)
        guess, coarser = Root(1 / averaged if averaged > 0 else 1.0, math.nan), math.nan
        for system in self._linearisation.systems():
            found = root(system.among(places).log_multiplier, guess, at_zero)
            if math.isclose(found.factor, coarser, rel_tol=_AGREEMENT):
                return 1 / found.factor
            coarser = found.factor
            if math.isfinite(coarser):
                guess = found
        raise not_resolved(self._linearisation.structure)

    def _log_multiplier_of(self, places: Places) -> float:
        coarser = math.nan
        for system in self._linearisation.systems():
            found = system.among(places).log_multiplier(1)
            share = _AGREEMENT if abs(found) > _LARGEST_EXPONENT else 0
            if math.isclose(found, coarser, rel_tol=share, abs_tol=_AGREEMENT):
                return found
            coarser = found
        raise not_resolved(self._linearisation.structure)


def _averaged(system: LinearSystem) -> float:
    new, moves = system.integral(system.F), system.integral(system.V)
    stays = matrices.solved(moves[None], np.eye(len(moves))[None])[0]
    # V is a regular M-matrix just when a case in any place stays infected for a finite, positive time.
    if not np.all(stays.sum(axis=0) > 0):
        return math.nan
    return leading_eigenvalue(np.maximum(new @ stays, 0))
