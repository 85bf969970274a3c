"""A mixture of Student's t distributions that is fitted to draws, and from which new ones are proposed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.bayes.convergence import projections

_LEAST_FREEDOM = 6
"""The tails must be heavier than the posterior's, or a walker would stick in them. In many dimensions a t with few
degrees of freedom is nothing like a normal, so it has as many more as there are dimensions."""
_WIDE, _WIDE_FREEDOM = 1.5, 3.0
_EM_STEPS, MOST_FITTED = 6, 2500
_LEAST_SPREAD = 1e-7
"""Relative to a coordinate's size, for draws that are all the same."""
_RIDGE = 1e-10
"""Added to a covariance of standardised draws, so that rounding cannot make it singular."""
_PENALTY = 1.0
"""The log density that each further number in a mixture must gain, as in Akaike's criterion."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each array's first axis is over the components."""

    shares: Array
    centres: Array
    factors: Array
    """The Cholesky factors of the scale matrices."""
    freedoms: Array

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        chosen = np.minimum(np.cumsum(self.shares).searchsorted(rng.random(count)), len(self.shares) - 1)
        freedoms = self.freedoms[chosen]
        steps = rng.standard_normal((count, self.centres.shape[1], 1))
        return np.asarray(
            self.centres[chosen]
            + (self.factors[chosen] @ steps)[..., 0] * np.sqrt(freedoms / rng.chisquare(freedoms))[:, None]
        )

    def near(self, rng: np.random.Generator, z: Array, steps: Array) -> Array:
        """For each point another, by a move that leaves the mixture as it is. With a step of 1 it is a new draw.

        A t is a normal with a random scale. The point's component and scale are drawn given its place, and within that
        normal it takes a step of Crank and Nicolson (Cotter, Roberts, Stuart and White 2013).
        """
        edges = np.cumsum(_shares_of(self.parts(z))[0], axis=0)
        chosen = np.sum(edges[:-1] < rng.random(len(z)), axis=0)
        centres, freedoms = self.centres[chosen], self.freedoms[chosen]
        squares = np.square(self._whitening[chosen] @ (z - centres)[..., None]).sum(axis=(1, 2))
        scales = steps * np.sqrt((freedoms + squares) / rng.chisquare(freedoms + z.shape[1]))
        noise = (self.factors[chosen] @ rng.standard_normal((*z.shape, 1)))[..., 0]
        return np.asarray(centres + np.sqrt(1 - steps**2)[:, None] * (z - centres) + scales[:, None] * noise)

    @cached_property
    def _whitening(self) -> Array:
        return np.asarray(np.linalg.inv(self.factors))

    @cached_property
    def _heights(self) -> Array:
        size = self.centres.shape[1]
        constants = [
            math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) - size / 2 * math.log(freedom * math.pi)
            for freedom in self.freedoms.tolist()
        ]
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self.shares) + constants - volumes)

    def parts(self, z: Array) -> Array:
        """By component and point, the logarithm of its share times its density."""
        squares = np.square(self._whitening @ (z.T - self.centres[..., None])).sum(axis=1)
        freedoms = self.freedoms[:, None]
        return np.asarray(self._heights[:, None] - (freedoms + z.shape[1]) / 2 * np.log1p(squares / freedoms))

    def log_density(self, z: Array) -> Array:
        return _shares_of(self.parts(z))[1]

    def widened(self) -> Mixture:
        return Mixture(self.shares, self.centres, _WIDE * self.factors, np.full(len(self.shares), _WIDE_FREEDOM))


def blend(parts: Sequence[tuple[float, Mixture]]) -> Mixture:
    """The shares add up to 1."""
    arrays = ((share * each.shares, each.centres, each.factors, each.freedoms) for share, each in parts)
    return Mixture(*map(np.concatenate, zip(*arrays, strict=True)))


def around(centre: Array, scales: Array) -> Mixture:
    return Mixture(np.ones(1), centre[None], np.diag(scales)[None], np.array([_WIDE_FREEDOM]))


def _shares_of(parts: Array) -> tuple[Array, Array]:
    """Each component's share in each point, and the points' log densities."""
    top = parts.max(axis=0)
    terms = np.exp(parts - top)
    total = terms.sum(axis=0)
    return terms / total, top + np.log(total)


def enough(points: Array) -> int:
    """So many independent draws are worth a component of their own."""
    return int(4 * (points.shape[1] + 1))


def fitted(points: Array, independent: float, most: int) -> Mixture:
    """The points are worth so many `independent` draws. Components are split in two for as long as that pays."""
    points = points[:: -(-len(points) // MOST_FITTED)]
    worth, size = min(1.0, independent / len(points)), points.shape[1]
    centre = points.mean(axis=0)
    scale = np.maximum(points.std(axis=0), _LEAST_SPREAD * (1 + np.abs(centre)))
    scaled, numbers = (points - centre) / scale, (size + 1) * (size + 2) / 2
    best = latest = _components(scaled, np.ones((1, len(points))), worth)
    best_score, misses = worth * best.log_density(scaled).sum() - _PENALTY * numbers, 0
    # One split may gain nothing where two do, as with three modes in a row.
    while misses < 2 and len(latest.shares) < most and (shares := _split(latest, scaled, worth)) is not None:
        count = len(latest.shares)
        for _ in range(_EM_STEPS):
            latest = _components(scaled, shares, worth)
            shares, densities = _shares_of(latest.parts(scaled))
        score = worth * densities.sum() - _PENALTY * numbers * len(latest.shares)
        best, best_score, misses = (latest, score, 0) if score > best_score else (best, best_score, misses + 1)
        if len(latest.shares) <= count:
            break
    return Mixture(best.shares, centre + scale * best.centres, scale[:, None] * best.factors, best.freedoms)


def _components(points: Array, shares: Array, worth: float) -> Mixture:
    """Each takes the mean and covariance of its points. With few points, it is a little wider in every direction."""
    size = points.shape[1]
    shares = shares[shares.sum(axis=1) >= min(2, len(points))]
    counts = shares.sum(axis=1)
    centres = shares @ points / counts[:, None]
    deviations = points.T - centres[..., None]
    covariances = (deviations * shares[:, None]) @ deviations.mT / counts[:, None, None]
    # Too few points span no volume, and a walker could never leave the plane in which they lie.
    lack = np.maximum(0, 1 - worth * counts / (2 * size + 2))[:, None]
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    covariances = covariances + np.eye(size) * (lack * np.where(variances > 0, variances, 1) + _RIDGE)[:, None]
    freedoms = np.full(len(counts), float(_LEAST_FREEDOM + size))
    return Mixture(counts / counts.sum(), centres, np.linalg.cholesky(covariances), freedoms)


def _split(mixture: Mixture, points: Array, worth: float) -> Array | None:
    """Each point's share in each component, once all with enough points are halved. None if none has enough."""
    owners, found = mixture.parts(points).argmax(axis=0), []
    for members in (owners == component for component in range(len(mixture.shares))):
        if worth * members.sum() < 2 * enough(points):
            found.append(members)
            continue
        beyond = members.copy()
        beyond[members] = _clearest_side(points[members])
        found += [beyond, members & ~beyond]
    return np.array(found, dtype=float) if len(found) > len(mixture.shares) else None


def _clearest_side(points: Array) -> Array:
    """The cut along one axis that explains the largest share of its variance, as in Otsu's method."""
    along, count = projections(points), len(points)
    ordered = np.sort(along, axis=0)
    before = np.arange(1, count)[:, None]
    explained = np.cumsum(ordered, axis=0)[:-1] ** 2 / (before * (count - before)) / (along.var(axis=0) + _RIDGE)
    place, axis = np.unravel_index(np.argmax(explained), explained.shape)
    return np.asarray(along[:, axis] > ordered[place, axis])
