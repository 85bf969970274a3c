"""A particle filter for the Consett measles model (King and Ionides), against the same filter vectorised in NumPy.

KOMPART_DATA may name a folder that holds consett_1948.csv. Without it, a series like that one is simulated.
"""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special
from timing import medians, report

import kompart
from kompart.api.data import streams_of
from kompart.inference.filtering.bootstrap import ParticleFilter

N, SUSCEPTIBLE, BETA, GAMMA, RHO, SIZE = 38_000, 23_277, 3.62925, 2, 0.0556942, 10
WEEKS, STEPS_A_WEEK = 42, 7
MODEL = f"""compartment S = {SUSCEPTIBLE}, I = 1, R
parameter β = {BETA}
S -> I @ β * S * I / {N}
recovery: I -> R @ {GAMMA} * I
observe cases ~ negbin(mean = {RHO} * incidence(recovery), size = {SIZE})
"""


def week(random: np.random.Generator, s: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S and I at its end, and its recoveries."""
    recovered = np.zeros_like(i)
    for _ in range(STEPS_A_WEEK):
        new = random.binomial(s, -np.expm1(-BETA / N / STEPS_A_WEEK * i))
        ended = random.binomial(i, -np.expm1(-GAMMA / STEPS_A_WEEK))
        s, i, recovered = s - new, i + new - ended, recovered + ended
    return s, i, recovered


def reports() -> np.ndarray:
    if folder := os.environ.get("KOMPART_DATA"):
        return np.loadtxt(Path(folder, "consett_1948.csv"), delimiter=",", skiprows=1)[:WEEKS, 1]
    random, s, i, weeks = np.random.default_rng(1), np.full(20, SUSCEPTIBLE), np.full(20, 1), []
    for _ in range(WEEKS):
        s, i, recovered = week(random, s, i)
        weeks.append(recovered)
    outbreak = np.array(weeks)[:, np.argmin(s)]
    return random.negative_binomial(SIZE, SIZE / (SIZE + RHO * outbreak))


def in_numpy(cases: np.ndarray, particles: int, filters: int) -> None:
    """The filters take their steps together."""
    random, shape = np.random.default_rng(1), (filters, particles)
    s, i, totals = np.full(shape, SUSCEPTIBLE), np.full(shape, 1), np.zeros(filters)
    for count in cases:
        s, i, recovered = week(random, s, i)
        p = SIZE / (SIZE + RHO * recovered)
        ways = special.gammaln(count + SIZE) - special.gammaln(SIZE) - special.gammaln(count + 1)
        sums = np.cumsum(np.exp(ways) * p**SIZE * (1 - p) ** count + 1e-300, axis=1)
        totals += np.log(sums[:, -1] / particles)
        for own, own_s, own_i in zip(sums, s, i, strict=True):
            chosen = own.searchsorted((np.arange(particles) + random.random()) * (own[-1] / particles))
            own_s[:], own_i[:] = own_s[chosen], own_i[chosen]


def measure() -> Iterator[bool]:
    """The smaller filters are those of particle MCMC, where each chain has its own values."""
    cases = reports()
    streams = streams_of(kompart.parse(MODEL), {"t": range(1, WEEKS + 1), "cases": cases.tolist()}, {})
    for particles, filters, goal in ((10_000, 1, 3), (200, 32, 3), (200, 1, 1)):
        own = ParticleFilter(streams, "binomial", 1 / STEPS_A_WEEK, particles)
        natively = partial(own.run, {"β": np.full(filters, BETA)}, np.arange(filters))
        ours, theirs = medians(natively, partial(in_numpy, cases, particles, filters), rounds=3)
        steps = particles * filters * WEEKS * STEPS_A_WEEK / 1e6
        speed = f"{steps / ours:.0f} million particle-steps a second"
        work = f"the particle filter on the measles model, {filters} × {particles:,} particles: {speed}"
        yield report(work, ours, "NumPy", theirs, goal)
