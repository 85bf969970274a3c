"""Binomial steps of the Consett measles model (King and Ionides), against the same steps vectorised in NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import medians, report

import kompart

N, SUSCEPTIBLE, BETA, GAMMA = 38_000, 23_277, 3.62925, 2
RUNS, WEEKS, STEPS_A_WEEK = 10_000, 42, 7


def in_numpy(infected: int) -> None:
    random, s, i = np.random.default_rng(1), np.full(RUNS, SUSCEPTIBLE), np.full(RUNS, infected)
    for _ in range(WEEKS * STEPS_A_WEEK):
        new = random.binomial(s, -np.expm1(-BETA / N / STEPS_A_WEEK * i))
        s, i = s - new, i + new - random.binomial(i, -np.expm1(-GAMMA / STEPS_A_WEEK))


def measure() -> Iterator[bool]:
    """From one case most outbreaks die out, and cost little. From ten, nearly all take off."""
    for infected in (1, 10):
        model = kompart.parse(
            f"compartment S = {SUSCEPTIBLE}, I = {infected}, R\nS -> I @ {BETA} * S * I / {N}\nI -> R @ {GAMMA} * I"
        )
        options = {"method": "binomial", "dt": 1 / STEPS_A_WEEK, "runs": RUNS, "seed": 1, "threads": 1}
        natively = partial(kompart.simulate, model, WEEKS, WEEKS, **options)
        ours, theirs = medians(natively, partial(in_numpy, infected), rounds=3)
        yield report(f"2.94 million binomial steps of the measles model, from I = {infected}", ours, "NumPy", theirs, 3)
