"""Runs a batch of particle filters on threads or on a cluster. Where a filter runs does not change its result."""

from __future__ import annotations

import pickle
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.filtering.bootstrap import Filtered, ParticleFilter
from kompart.runtime.ensemble.executors import Cluster

_WORTH_A_THREAD, _STARTING = 6e-4, 8
"""Seconds of work for each time with observations. Python needs a third of this for each thread, and threads cannot
share that part. Starting a cloud counts as so many more times."""


@dataclass(frozen=True)
class Batch:
    varied: Mapping[str, Array]
    seeds: NDArray[np.uint64]
    floors: Array
    details: bool = False

    def part(self, chosen: NDArray[np.int64]) -> Batch:
        varied = {name: values[chosen] for name, values in self.varied.items()}
        return Batch(varied, self.seeds[chosen], self.floors[chosen], self.details)


def _run(own: ParticleFilter, batch: Batch, threads: int = 1) -> Filtered:
    return own.run(batch.varied, batch.seeds, details=batch.details, draws=True, floors=batch.floors, threads=threads)


class Filters:
    def __init__(self, own: ParticleFilter, threads: int, cluster: Cluster | None) -> None:
        self.filter, self._threads, self._cluster = own, threads, cluster
        self._packed: bytes | None = None
        self._seconds_each = [0.0, 0.0]
        """For a filter, in the last two batches. The lower has less of Python's part in it."""

    def use(self, particles: int) -> None:
        old = self.filter
        if particles != old.particles:
            self.filter, self._packed = ParticleFilter(old.streams, old.method, old.dt, particles), None

    def run(self, batch: Batch) -> Filtered:
        count = len(batch.seeds)
        if self._cluster:
            self._packed = self._packed or pickle.dumps(partial(_run, self.filter))
            parts = map(batch.part, np.array_split(np.arange(count), min(count, self._cluster.threads)))
            return Filtered.joined(list(self._cluster.map(self._packed, parts)))
        worthwhile = min(self._seconds_each) * count / (_WORTH_A_THREAD * (len(self.filter.times) + _STARTING))
        began = time.process_time()
        found = _run(self.filter, batch, max(1, min(self._threads, int(worthwhile))))
        self._seconds_each = [self._seconds_each[1], (time.process_time() - began) / count]
        return found
