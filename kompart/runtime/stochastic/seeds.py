"""The state with which each run's random number generator starts."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

WORDS = 4


def generator_states(seed: int, runs: NDArray[np.int64]) -> NDArray[np.float64]:
    """A column of bits for each run's number, by SplitMix64 from a key that the seed gives."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    z = key + (3 * runs.astype(np.uint64) + np.arange(1, 4, dtype=np.uint64)[:, None]) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return np.vstack([z, np.ones(len(runs), dtype=np.uint64)]).view(np.float64)
