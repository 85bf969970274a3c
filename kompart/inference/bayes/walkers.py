"""Moves an ensemble of walkers with emcee: by differential evolution, and by offers from a mixture."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.inference.bayes.offers import Offers
from kompart.runtime.matrices import Flags

_BEST_STEP = 2.38
"""Over the root of twice the dimension: the best step for a normal posterior (ter Braak 2006)."""
_SHORT_STEP = 0.25
"""Some steps are so much shorter, for a posterior that is curved."""
_SCATTER = 0.1
"""Of the length of a step."""
_EVOLVING = 0.25
"""The share of differential evolution in the steps to a place nearby. It is slower, but it needs no good mixture."""
_IMPLAUSIBLE = 10.0
"""Values count as absurd where the prior is e¹⁰ times lower than at any of the walkers."""

Evaluate = Callable[[Array, Numeric], Array]
"""Gives the parts of each set. One whose log prior is not above the second argument is not run, and gets −inf."""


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


def plausible(log_priors: Array) -> float:
    """The least log prior that is not absurd beside these."""
    return float(log_priors[log_priors > -np.inf].min()) - _IMPLAUSIBLE


class _Sampler(emcee.EnsembleSampler):  # type: ignore[misc]
    def __init__(self, shape: tuple[int, ...], evaluate: Callable[..., tuple[Array, Array]], moves: object) -> None:
        super().__init__(*shape, evaluate, moves=moves, vectorize=True)
        self._evaluate = evaluate

    def compute_log_prob(self, coords: Array, least: Numeric = -np.inf) -> tuple[Array, Array]:
        """emcee's own goes through a batch in Python, which takes longer than the runs do, and it prints on Ctrl-C."""
        return self._evaluate(coords, least)


class Weights:
    """The target's density over that of the offers which are run, as a logarithm.

    A mixture's tails reach absurd values, whose runs can take very long. So an offer whose log prior is below the
    `least` is run only with a chance, which falls with the prior. The weights allow for that, as in the delayed
    acceptance of Christen and Fox (2005), so the posterior is not cut off there.
    """

    def __init__(self, offers: Offers, least: float) -> None:
        self.offers, self.least = offers, least
        self.known: tuple[Array, Array] = np.empty(0), np.empty(0)
        """The walkers' places after the last offer, and their weights."""

    @np.errstate(invalid="ignore")
    def __call__(self, z: Array, log_density: Array, parts: Array) -> Array:
        if np.array_equal(z, self.known[0]):
            return self.known[1]
        offered = self.offers.log_density(z) + np.minimum(parts[:, 0] - self.least, 0)
        return np.where(log_density > -np.inf, log_density - offered, -np.inf)


class _Nearby(emcee.moves.Move):  # type: ignore[misc]
    """Each walker is offered a place between its own and a new draw. In many dimensions few new draws are taken."""

    def __init__(self, weights: Weights, rng: np.random.Generator) -> None:
        self.weights, self._rng, self._offers, self._taken = weights, rng, 0, 0

    def _offered(self, model: Any, z: Array) -> tuple[Array, ...]:
        return self._evaluated(model, self.weights.offers.near(self._rng, z, self._rng.random(len(z))))

    def _evaluated(self, model: Any, z: Array) -> tuple[Array, ...]:
        log_density, parts = model.compute_log_prob_fn(z, self.weights.least - self._rng.standard_exponential(len(z)))
        return z, log_density, parts, self.weights(z, log_density, parts)

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        z, log_density, parts, new = self._offered(model, state.coords)
        old = self.weights(state.coords, state.log_prob, state.blobs)
        accepted = -self._rng.standard_exponential(len(z)) < new - old
        self._offers, self._taken = self._offers + len(z), self._taken + int(accepted.sum())
        state = self.update(state, emcee.State(z, log_density, parts), accepted)
        self.weights.known = state.coords.copy(), np.where(accepted, new, old)
        return state, accepted

    @property
    def acceptance(self) -> float | None:
        return self._taken / self._offers if self._offers else None


class Independence(_Nearby):
    """Each walker is offered a draw from the mixture, whatever its place, and so can cross to another mode.

    For the same reason the offers of several steps can be run `ahead`, in one batch.
    """

    def __init__(self, weights: Weights, rng: np.random.Generator, ahead: int = 1) -> None:
        super().__init__(weights, rng)
        self._ahead, self._waiting = ahead, list[tuple[Array, ...]]()

    def _offered(self, model: Any, z: Array) -> tuple[Array, ...]:
        if not self._waiting:
            columns = self._evaluated(model, self.weights.offers.draw(self._rng, self._ahead * len(z)))
            self._waiting = list(zip(*(np.split(column, self._ahead) for column in columns), strict=True))
        return self._waiting.pop()


def walk(
    start: Walkers,
    parts_of: Evaluate,
    independence: Independence,
    share: float,
    rng: np.random.Generator,
    log_density: Callable[[Array], Array] = log_posterior,
) -> Iterator[Walkers]:
    """The walkers after each step, without end. So large a `share` of the steps are independent draws."""
    step = _BEST_STEP / math.sqrt(2 * start.z.shape[1])
    moves = [
        (independence, share),
        (_Nearby(independence.weights, rng), (1 - share) * (1 - _EVOLVING)),
        (emcee.moves.DEMove(_SCATTER, step), (1 - share) * _EVOLVING / 2),
        (emcee.moves.DEMove(_SCATTER, step * _SHORT_STEP), (1 - share) * _EVOLVING / 2),
    ]

    def evaluate(z: Array, least: Numeric) -> tuple[Array, Array]:
        parts = parts_of(z, least)
        return log_density(parts), parts

    sampler = _Sampler(start.z.shape, evaluate, moves)
    seeded = np.random.RandomState(rng.integers(2**32, dtype=np.uint32)).get_state()
    first = emcee.State(start.z, log_density(start.parts), start.parts, seeded)
    for state in sampler.sample(first, iterations=None, store=False, skip_initial_state_check=True):
        yield Walkers(state.coords.copy(), state.blobs.copy())
