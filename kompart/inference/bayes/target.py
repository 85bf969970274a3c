"""The posterior density under the model's equations, for batches, with a record of the runs that failed."""

from __future__ import annotations

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic
from kompart.inference.bayes.priors import Priors
from kompart.inference.ode_likelihood import OdeLikelihood
from kompart.inference.streams import Streams
from kompart.runtime.ensemble.executors import on_threads
from kompart.runtime.ensemble.problem import MOST_LANES

_SMALL_RUN = 50
"""Places of the state times rows. The work of a run of this size, in a vector lane, counts as 1."""
_ALONE = 200
"""The work of starting a run that has no vector lane."""
_TASK = 2000
"""The work that is worth a thread's start. The tasks are the same for any number of threads, and so are the results."""
_MOST_REMEMBERED = 2000


class Target:
    def __init__(self, streams: Streams, priors: Priors, threads: int = 1) -> None:
        self.streams, self.priors, self.likelihood = streams, priors, OdeLikelihood(streams)
        problem = self.likelihood.problem
        kernel = problem.kernel()
        size = max(1.0, problem.system.size * len(streams.grid) / _SMALL_RUN)
        self.cost = size + (_ALONE if kernel is None else 0)
        """The counted work of one run."""
        self._at_once = MOST_LANES * max(1, round(_TASK / self.cost / MOST_LANES))
        # Runs that go one by one spend their time in Python, where threads only wait for each other.
        self._threads = 1 if kernel is None else threads
        self.runs = self.failures = 0
        self.failed: list[Array] = []
        """The coordinates of the first few runs that failed, since the list was last emptied."""

    def __call__(self, z: Array) -> Array:
        """By set: the log prior of the coordinates, and the log-likelihood."""
        x, density, jacobian = self.priors.evaluate(z)
        found = np.column_stack([density + jacobian, np.full(len(z), -np.inf)])
        admitted = np.flatnonzero(density > -np.inf)
        tasks = [admitted[first : first + self._at_once] for first in range(0, len(admitted), self._at_once)]
        results = on_threads(self._run, (x[task] for task in tasks), self._threads if len(tasks) > 1 else 1)
        for task, result in zip(tasks, results, strict=True):
            has_failed = np.isnan(result)
            found[task, 1] = np.where(has_failed, -np.inf, result)
            self.runs, self.failures = self.runs + len(task), self.failures + int(has_failed.sum())
            self.failed += list(z[task[has_failed]][: _MOST_REMEMBERED - len(self.failed)])
        return found

    def _run(self, x: Array) -> Array:
        """NaN for a run that failed."""
        arguments = self.likelihood.arguments(self.priors.named(x))
        found = self.likelihood.log_densities(arguments).sum(axis=1)
        if np.isinf(found).any():
            are_lost = [np.isnan(value).all(axis=1) for own in arguments for value in own.values()]
            found[np.all(are_lost, axis=0)] = np.nan
        return np.asarray(found)

    def reason(self, z: Array) -> Diagnostic | None:
        """Why the run of one set fails."""
        likelihood = OdeLikelihood(self.streams)
        likelihood(self.priors.values(z[None]))
        return likelihood.first_failure
