"""One step of one flow is one draw, which is held to SciPy's distribution by a chi-square test."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

import kompart
from kompart.runtime.ensemble.problem import Problem
from tests.runtime.support import needs_llvm

pytestmark = needs_llvm

MODEL = """
compartment X = n, A, B, C
parameter n = 0, a = 0, b = 0, m = 0, σ = 0
X -> A @ a * X
X -> B @ b * X
-> C @ m with noise σ
"""
DRAWS = 40_000


@cache
def problem(extra="", lanes=None):
    return Problem(kompart.parse(extra + MODEL), np.array([0.0, 1.0]), method="binomial", dt=1, seed=1, lanes=lanes)


def drawn(column, extra="", count=DRAWS, **values):
    varied = {name: np.full(count, float(value)) for name, value in values.items()}
    return problem(extra).run(np.arange(count), varied).rows[:, -1, "XABC".index(column)]


def assert_follows(sample, law, edges):
    """Each bin ends at one of the edges, and includes it."""
    expected = np.diff([0, *law.cdf(edges), 1]) * len(sample)
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert not observed[expected < 1e-6].any()
    kept = expected >= 1e-6
    assert stats.chi2.sf(np.sum((observed - expected)[kept] ** 2 / expected[kept]), kept.sum() - 1) > 1e-4


def assert_counts_follow(sample, law):
    assert np.array_equal(sample, np.rint(sample))
    edges = np.unique(np.floor(law.mean() + law.std() * np.linspace(-4, 4, 60)))
    edges = edges[np.minimum(law.cdf(edges), law.sf(edges)) * len(sample) > 5]
    assert_follows(sample, law, edges)


BINOMIALS = [
    *((1, 0.3), (1, 0.9), (2, 0.5), (7, 0.01), (30, 0.6), (48, 0.5), (103, 0.5), (105, 0.5), (1000, 0.999)),
    *((1000, 0.033), (1000, 0.069), (1000, 0.07), (1000, 0.7), (1e9, 1e-9), (1e9, 2e-7), (1e9, 0.4), (1e9, 1 - 1e-8)),
    (1e14, 1e-11),
]


@pytest.mark.parametrize(("n", "p"), BINOMIALS)
def test_binomial(n, p):
    assert_counts_follow(drawn("A", n=n, a=-math.log1p(-p)), stats.binom(int(n), p))


@pytest.mark.parametrize(("n", "p"), [(47, 0.5), (1000, 0.031), (1000, 0.033), (1e9, 0.4)])
def test_binomial_in_a_model_with_strata(n, p):
    assert_counts_follow(drawn("A", "index i = 1..1", n=n, a=-math.log1p(-p)), stats.binom(int(n), p))


@pytest.mark.parametrize(("n", "a", "b"), [(5, 1, 2), (4000, 0.3, 1e-3), (4000, 1e-3, 0.3), (1e9, 900, 300)])
def test_shares_of_those_who_leave(n, a, b):
    for column, own in (("A", a), ("B", b)):
        assert_counts_follow(drawn(column, n=n, a=a, b=b), stats.binom(int(n), -math.expm1(-a - b) * own / (a + b)))


@pytest.mark.parametrize(
    ("n", "a", "b", "moved"), [(0, 1, 1, 0), (9, 0, 1, 0), (1e9, 1e-300, 0, 0), (1e9, 60, 0, 1e9), (9, 1e200, 0, 9)]
)
def test_certain_outcomes(n, a, b, moved):
    assert np.all(drawn("A", count=100, n=n, a=a, b=b) == moved)


@pytest.mark.parametrize("mean", [0.002, 1, 20, 71.9, 72, 3000, 1e9])
def test_poisson(mean):
    assert_counts_follow(drawn("C", m=mean), stats.poisson(mean))


@pytest.mark.parametrize("shape", [0.002, 0.05, 0.355, 1, 2.5, 400, 1e6])
def test_gamma(shape):
    """So many arrive that their count is the noise itself."""
    law = stats.gamma(shape, scale=1 / shape)
    edges = law.ppf([0.001, *np.linspace(0.02, 0.98, 49), 0.99, 0.995, 0.999])
    assert_follows(drawn("C", m=1e14, σ=shape**-0.5) / 1e14, law, edges[edges > 1e-10])


def test_noisy_arrivals_are_negative_binomial():
    assert_counts_follow(drawn("C", m=6, σ=0.5), stats.nbinom(4, 4 / (4 + 6)))


def test_a_run_depends_neither_on_its_neighbours_nor_on_the_lanes():
    random = np.random.default_rng(0)
    varied = {name: 10 ** random.uniform(-3, 1, 300) for name in "abσ"}
    varied |= {name: np.rint(10 ** random.uniform(-1, 5, 300)) for name in "nm"}
    together, alone = (each.run(np.arange(300), varied).rows for each in (problem(), problem(lanes=1)))
    assert np.isfinite(together).all()
    assert np.array_equal(together, alone)
