"""Global sensitivity: Latin hypercube samples and partial rank correlation coefficients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array

_CONSTANT, _EXPLAINED = 1e-12, 1e-9
"""Relative sizes that are only rounding: of an output's range, and of what the other parameters leave of it."""
_NORMAL_QUANTILE = 1.96


def latin_hypercube(ranges: Mapping[str, tuple[float, float]], count: int, seed: int) -> dict[str, Array]:
    """Each range is cut into `count` equal parts, and each part is sampled once."""
    random = np.random.default_rng(seed)
    return {
        name: low + (high - low) * (random.permutation(count) + random.random(count)) / count
        for name, (low, high) in ranges.items()
    }


def _ranks(values: Array) -> Array:
    """Equal values share the mean of their ranks."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[position])


def prcc(samples: Mapping[str, Array], output: Array) -> dict[str, float]:
    """The correlation of each parameter's ranks with the output's, once the others' effect is taken from both."""
    usable = np.isfinite(output)
    if usable.sum() < len(samples) + 4 or np.ptp(output[usable]) <= _CONSTANT * np.abs(output[usable]).max():
        return dict.fromkeys(samples, np.nan)
    ranks = np.column_stack([_ranks(values[usable]) for values in (*samples.values(), output)])
    ranks -= ranks.mean(axis=0)
    found = {}
    for column, name in enumerate(samples):
        others, pair = np.delete(ranks[:, :-1], column, axis=1), ranks[:, [column, -1]]
        own, rest = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        explained = np.linalg.norm(rest) < _EXPLAINED * np.linalg.norm(pair[:, 1])
        found[name] = 0.0 if explained else float(own @ rest / np.linalg.norm(own) / np.linalg.norm(rest))
    return found


def noise_level(count: int, parameters: int) -> float:
    """The size below which a coefficient does not differ from zero at the 5% level, by Fisher's transformation."""
    return float(np.tanh(_NORMAL_QUANTILE / np.sqrt(max(1, count - parameters - 2))))
