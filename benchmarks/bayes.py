"""Effective samples a second on the boarding school, as a whole process, against emcee with SciPy's odeint."""

import json
import subprocess
import time
from collections.abc import Iterator
from functools import partial

import emcee
import numpy as np
from arviz_stats.base import array_stats
from likelihoods import EXAMPLES, with_odeint
from timing import ENVIRONMENT, KOMPART, Tasks, report

import kompart

MODEL, DATA = EXAMPLES / "school_observed.cmp", EXAMPLES / "school.csv"
WALKERS, STEPS, WARM_UP = 32, 500, 100


def tasks() -> Tasks:
    return {"`infer`, the boarding school": lambda: partial(kompart.infer, kompart.load(MODEL), DATA, seed=1)}


def ours(seed: int) -> float:
    """Seconds for each effective draw."""
    line, began = ["infer", MODEL, DATA, "--seed", str(seed), "--threads", "1", "--json"], time.perf_counter()
    done = subprocess.run([*KOMPART, *line], capture_output=True, check=True, env=ENVIRONMENT)
    seconds, found = time.perf_counter() - began, json.loads(done.stdout)
    return seconds / min(each["ess"] for each in (*found["parameters"].values(), found["R0"]))


def theirs() -> float:
    """It starts at the mode, and its imports and its warm-up are not timed, so that a short run is fair to it."""
    counts = np.loadtxt(DATA, delimiter=",", skiprows=1, usecols=-1)

    def log_posterior(values: np.ndarray) -> float:
        β, γ, φ = values
        return (
            with_odeint(counts, *values) - (β - 2) ** 2 / 2 - 2 * (γ - 0.4) ** 2 - 5 * φ
            if values.min() > 0
            else -np.inf
        )

    sampler = emcee.EnsembleSampler(WALKERS, 3, log_posterior)
    first = [1.73, 0.54, 0.12] * np.random.default_rng(0).lognormal(0, [0.03, 0.08, 0.5], (WALKERS, 3))
    state = sampler.run_mcmc(emcee.State(first, random_state=np.random.RandomState(0).get_state()), WARM_UP)
    began = time.perf_counter()
    sampler.run_mcmc(state, STEPS - WARM_UP)
    seconds, (β, γ, φ) = time.perf_counter() - began, sampler.get_chain(discard=WARM_UP).T
    return seconds / min(array_stats.ess(draws) for draws in (β, γ, φ, β / γ))


def measure() -> Iterator[bool]:
    seconds = float(np.median([ours(seed) for seed in range(3)]))
    yield report("`infer` on the boarding school, for each effective draw", seconds, "emcee with odeint", theirs(), 20)
