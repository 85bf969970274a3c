"""Moves an ensemble of walkers with emcee: by differential evolution, and by independent draws from a mixture."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.bayes.mixtures import Mixture
from kompart.runtime.matrices import Flags

_BEST_STEP = 2.38
"""Over the root of twice the dimension: the best step for a normal posterior (ter Braak 2006)."""
_SHORT_STEP = 0.25
"""Some steps are so much shorter, for a posterior that is curved."""
_SCATTER = 0.1
"""Of the length of a step."""


@dataclass(frozen=True, eq=False)
class Walkers:
    z: Array
    """By walker, its coordinates."""
    parts: Array
    """By walker, the log prior of those and the log-likelihood, and perhaps more."""

    def __getitem__(self, chosen: Any) -> Walkers:
        return Walkers(self.z[chosen], self.parts[chosen])

    def __len__(self) -> int:
        return len(self.z)

    @property
    def log_posterior(self) -> Array:
        return log_posterior(self.parts)

    @staticmethod
    def joined(groups: list[Walkers]) -> Walkers:
        return Walkers(np.vstack([group.z for group in groups]), np.vstack([group.parts for group in groups]))


def log_posterior(parts: Array) -> Array:
    return np.asarray(parts[:, 0] + parts[:, 1])


class _Sampler(emcee.EnsembleSampler):  # type: ignore[misc]
    def __init__(self, shape: tuple[int, ...], evaluate: Callable[[Array], tuple[Array, Array]], moves: object) -> None:
        super().__init__(*shape, evaluate, moves=moves, vectorize=True)
        self._evaluate = evaluate

    def compute_log_prob(self, coords: Array) -> tuple[Array, Array]:
        """emcee's own goes through a batch in Python, which takes longer than the runs do, and it prints on Ctrl-C."""
        return self._evaluate(coords)


class Independence(emcee.moves.Move):  # type: ignore[misc]
    """Each walker is offered a draw from the mixture, whatever its place, and so can cross to another mode.

    For the same reason the offers of several steps can be run `ahead`, in one batch.
    """

    def __init__(self, mixture: Mixture, rng: np.random.Generator, ahead: int = 1) -> None:
        self._mixture, self._rng, self._ahead, self._offers, self._taken = mixture, rng, ahead, 0, 0
        self._waiting: list[tuple[Array, ...]] = []

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        count = len(state.coords)
        if not self._waiting:
            z = self._mixture.draw(self._rng, self._ahead * count)
            columns = z, *model.compute_log_prob_fn(z), self._mixture.log_density(z)
            self._waiting = list(zip(*(np.split(column, self._ahead) for column in columns), strict=True))
        z, log_density, parts, offered = self._waiting.pop()
        log_ratio = (log_density - offered) - (state.log_prob - self._mixture.log_density(state.coords))
        accepted = -self._rng.standard_exponential(count) < log_ratio
        self._offers, self._taken = self._offers + count, self._taken + int(accepted.sum())
        return self.update(state, emcee.State(z, log_density, parts), accepted), accepted

    @property
    def acceptance(self) -> float | None:
        return self._taken / self._offers if self._offers else None


def walk(
    start: Walkers,
    parts_of: Callable[[Array], Array],
    independence: Independence,
    share: float,
    rng: np.random.Generator,
    log_density: Callable[[Array], Array] = log_posterior,
) -> Iterator[Walkers]:
    """The walkers after each step, without end. So large a `share` of the steps are independent draws."""
    step = _BEST_STEP / math.sqrt(2 * start.z.shape[1])
    moves = [
        (independence, share),
        (emcee.moves.DEMove(_SCATTER, step), (1 - share) * 2 / 3),
        (emcee.moves.DEMove(_SCATTER, step * _SHORT_STEP), (1 - share) / 3),
    ]

    def evaluate(z: Array) -> tuple[Array, Array]:
        parts = parts_of(z)
        return log_density(parts), parts

    sampler = _Sampler(start.z.shape, evaluate, moves)
    seeded = np.random.RandomState(rng.integers(2**32, dtype=np.uint32)).get_state()
    first = emcee.State(start.z, log_density(start.parts), start.parts, seeded)
    for state in sampler.sample(first, iterations=None, store=False, skip_initial_state_check=True):
        yield Walkers(state.coords.copy(), state.blobs.copy())
