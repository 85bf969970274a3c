"""Keeps the chains' draws, and the last particles of an evenly thinned set of them."""

from __future__ import annotations

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.bayes.draws import Ends
from kompart.inference.particle_mcmc.posterior import States
from kompart.runtime.matrices import Flags
from kompart.runtime.particles.places import Particles

_MOST_ENDS, _MOST_NUMBERS = 8000, 10_000_000
"""When more particles than this are kept, or more numbers in them, every other one is dropped."""


class Trace:
    """Ctrl-C may come at any moment, so each change is one step that is either made or not."""

    def __init__(self) -> None:
        self._rows: list[Array] = []
        self._ends: tuple[int, list[tuple[int, Particles]]] = 1, []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, states: States) -> None:
        draw, (stride, kept), ends = len(self), self._ends, states.ends
        self._rows.append(np.column_stack([states.log_likelihood, states.z]))
        if ends is None or draw % stride:
            return
        kept.append((draw, ends))
        numbers = ends.state.size * (1 + len(ends.earlier))
        if len(kept) > max(2, min(_MOST_ENDS // len(ends), _MOST_NUMBERS // numbers)):
            self._ends = 2 * stride, kept[::2]

    def arrays(self) -> tuple[Array, Array]:
        """The points and their log-likelihoods, by chain and draw."""
        rows = np.stack(self._rows, axis=1)
        return rows[..., 1:], rows[..., 0]

    def ends(self) -> Ends:
        draws, parts = zip(*self._ends[1], strict=True)
        chains = np.arange(len(parts[0]))
        return Ends(Particles.joined(parts), np.tile(chains, len(draws)), np.repeat(draws, len(chains)))


def _have_moved(z: Array) -> Flags:
    return np.asarray((np.diff(z, axis=1) != 0).any(axis=2))


def acceptance(z: Array) -> float:
    """The share of the moves that were accepted. The points are by chain and draw."""
    return float(_have_moved(z).mean()) if z.shape[1] > 1 else 0.0


def longest_stay(z: Array) -> tuple[int, Array]:
    """The most draws for which any chain stood still, and its point."""
    arrivals = np.flatnonzero(np.pad(_have_moved(z), ((0, 0), (1, 0)), constant_values=True))
    lengths = np.diff(arrivals, append=z.shape[0] * z.shape[1])
    return int(lengths.max()), z.reshape(-1, z.shape[2])[arrivals[np.argmax(lengths)]]
