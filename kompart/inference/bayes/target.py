"""The posterior density under the model's equations, for batches, with a record of the runs that failed."""

from __future__ import annotations

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic
from kompart.inference.bayes.priors import Priors
from kompart.inference.ode_likelihood import OdeLikelihood
from kompart.inference.streams import Streams
from kompart.runtime.discontinuities import plain_moments
from kompart.runtime.ensemble.executors import on_threads
from kompart.runtime.ensemble.problem import MOST_LANES, Problem
from kompart.runtime.solvers.solver import has_llvm

_SMALL_RUN = 50
"""Places of the state times rows. The work of a run of this size, in a vector lane, counts as 1."""
_ALONE = 200
"""The work of starting a run that has no vector lane."""
_IN_PYTHON = 1000
"""The further work of a run that has no native code, or whose stops must be searched for."""
_TASK = 8000
"""The work that is worth a thread's start. The tasks are the same for any number of threads, and so are the results."""
_MOST_REMEMBERED = 2000


def _has_own_search(problem: Problem, priors: Priors) -> bool:
    """Whether a free value moves a jump, a kink or a pulse of a rate, other than by a plain comparison with time."""
    valuation = problem.model.valuation
    return any(
        valuation.with_sources(valuation.structure.inlined(switch).names).intersection(priors.free)
        and plain_moments(switch, valuation.numbers) is None
        for switch in problem.system.discontinuities.timed
    )


class Target:
    def __init__(self, streams: Streams, priors: Priors, threads: int = 1) -> None:
        self.streams, self.priors, self.likelihood = streams, priors, OdeLikelihood(streams)
        problem = self.likelihood.problem
        kernel = problem.kernel()
        size = max(1.0, problem.system.size * len(streams.grid) / _SMALL_RUN)
        self.is_slow = not has_llvm() or _has_own_search(problem, priors)
        self.cost = size + _ALONE * (kernel is None) + _IN_PYTHON * self.is_slow
        """The counted work of one run."""
        self._at_once = MOST_LANES * max(1, round(_TASK / self.cost / MOST_LANES))
        # Runs that go one by one spend their time in Python, where threads only wait for each other.
        self._threads = 1 if kernel is None or self.is_slow else threads
        self.runs = self.failures = 0
        self.failed: list[Array] = []
        """The coordinates of the first few runs that failed, since the list was last emptied."""

    def __call__(self, z: Array, least: Numeric = -np.inf) -> Array:
        """By set: the log prior of the coordinates, and the log-likelihood, if the first is above the `least`."""
        x, density, jacobian = self.priors.evaluate(z)
        found = np.column_stack([density + jacobian, np.full(len(z), -np.inf)])
        admitted = np.flatnonzero(found[:, 0] > least)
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
