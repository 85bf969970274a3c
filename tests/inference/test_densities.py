"""The densities, against mpmath's arbitrary precision and against SciPy's distributions."""

import math
import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kompart.compiler.distributions import FAMILIES
from kompart.inference.densities import cdf, draw, log_density, mean, quantile

LAWS = {
    "normal": ({"mean": 3, "sd": 2}, stats.norm(3, 2)),
    "lognormal": ({"meanlog": 1, "sdlog": 0.5}, stats.lognorm(0.5, scale=math.e)),
    "exponential": ({"rate": 0.5}, stats.expon(scale=2)),
    "gamma": ({"shape": 3, "rate": 0.5}, stats.gamma(3, scale=2)),
    "beta": ({"a": 2, "b": 5}, stats.beta(2, 5)),
    "uniform": ({"low": -1, "high": 4}, stats.uniform(-1, 5)),
    "poisson": ({"mean": 4.5}, stats.poisson(4.5)),
    "negbin": ({"mean": 6, "size": 2}, stats.nbinom(2, 0.25)),
    "binomial": ({"n": 12, "p": 0.3}, stats.binom(12, 0.3)),
}


@pytest.mark.parametrize("family", LAWS)
def test_each_family_is_scipys(family):
    (arguments, law), x = LAWS[family], np.array([-1, 0.25, 1, 2, 7, 12, 30])
    expected = law.logpmf(x) if FAMILIES[family].is_discrete else law.logpdf(x)
    assert log_density(family, x, arguments) == pytest.approx(expected, rel=1e-12)
    assert cdf(family, x, arguments) == pytest.approx(law.cdf(x), rel=1e-12)
    assert quantile(family, [0.025, 0.5, 0.975], arguments) == pytest.approx(law.ppf([0.025, 0.5, 0.975]))
    assert mean(family, arguments) == pytest.approx(law.mean())
    drawn = draw(family, np.random.default_rng(1), {name: np.full(20_000, v) for name, v in arguments.items()})
    assert drawn.mean() == pytest.approx(law.mean(), abs=4 * law.std() / math.sqrt(len(drawn)))
    assert drawn.std() == pytest.approx(law.std(), rel=0.04)


@pytest.mark.parametrize("size", [1e-6, 0.3, 14.9, 9999, 1e4 + 1, 1e8, math.exp(40), 1e200])
def test_the_negative_binomial_at_any_size_and_count(size):
    pairs = [(x, m) for x in (0, 1, 17, 9000, 10**6, 10**12) for m in (1e-30, 2.5, x + 1.0, 1.00001 * x + 3, 1e20)]
    with mpmath.workdps(260):
        k, log, lg = mpmath.mpf(size), mpmath.log, mpmath.loggamma
        exact = [float(lg(x + k) - lg(k) - lg(x + 1) + k * log(k / (k + m)) + x * log(m / (k + m))) for x, m in pairs]
    x, means = np.transpose(pairs)
    assert log_density("negbin", x, {"mean": means, "size": size}) == pytest.approx(exact, rel=1e-11, abs=1e-8)


def test_an_endless_size_is_poissons():
    x, means = np.array([0, 3, 10**9]), np.array([2, 2, 1e9 + 5e4])
    with mpmath.workdps(40):
        exact = [float(int(y) * mpmath.log(m) - m - mpmath.loggamma(int(y) + 1)) for y, m in zip(x, means, strict=True)]
    for family in ("negbin", "poisson"):
        assert log_density(family, x, {"mean": means, "size": math.inf}) == pytest.approx(exact, rel=1e-11)
    assert cdf("negbin", 3, {"mean": 2, "size": math.inf}) == pytest.approx(stats.poisson.cdf(3, 2))


@pytest.mark.parametrize(("x", "n", "p"), [(3, 7.4, 0.6), (0, 1e9, 1e-9), (6e11, 1e12 + 0.5, 0.6), (2e4, 2e4, 0.999)])
def test_the_binomial_with_any_n(x, n, p):
    with mpmath.workdps(50):
        exact = mpmath.log(mpmath.binomial(n, x)) + x * mpmath.log(p) + (n - x) * mpmath.log1p(-p)
    assert log_density("binomial", x, {"n": n, "p": p}) == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.parametrize(
    ("x", "centre", "sd"), [(0, 3, 2), (5, 3, 2), (900, 3, 2), (1, 900, 2), (0, 900, 2), (4, 3, 1e13)]
)
def test_the_rounded_normal_in_its_tails(x, centre, sd):
    with mpmath.workdps(50):
        below = -abs(x - centre)
        chance = (
            mpmath.ncdf(below + 0.5, 0, sd) - mpmath.ncdf(below - 0.5, 0, sd) if x else mpmath.ncdf(0.5, centre, sd)
        )
        exact = float(mpmath.log(chance))
    assert log_density("rounded_normal", x, {"mean": centre, "sd": sd}) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize(
    ("family", "x", "arguments", "expected"),
    [
        ("poisson", 0, {"mean": 0}, 0),
        ("poisson", 0, {"mean": -1e-12}, 0),
        ("poisson", 0, {"mean": -1e-3}, -math.inf),
        ("poisson", 1, {"mean": 0}, -math.inf),
        ("negbin", 0, {"mean": 0, "size": math.inf}, 0),
        ("negbin", 2, {"mean": 1, "size": 0}, -math.inf),
        ("binomial", 3, {"n": 2.9, "p": 0.5}, -math.inf),
        ("binomial", 3, {"n": 3 - 1e-10, "p": 1}, 0),
        ("binomial", 0, {"n": 0, "p": 0}, 0),
        ("binomial", 0, {"n": 4, "p": 1.1}, -math.inf),
        ("rounded_normal", 3, {"mean": 2.5, "sd": 0}, 0),
        ("rounded_normal", 0, {"mean": -4, "sd": 0}, 0),
        ("rounded_normal", 1, {"mean": 0, "sd": 0}, -math.inf),
        ("rounded_normal", 0, {"mean": 0, "sd": -1}, -math.inf),
        ("normal", 1, {"mean": 1, "sd": 0}, -math.inf),
    ],
)
def test_the_edges(family, x, arguments, expected):
    assert log_density(family, x, arguments) == expected


@given(st.lists(st.floats(), min_size=3, max_size=3), st.integers(0, 10**7))
def test_no_argument_gives_nan_or_a_warning(numbers, count):
    with warnings.catch_warnings(action="error"):
        for family in FAMILIES.values():
            arguments = dict(zip(family.arguments, numbers, strict=False))
            assert np.all(log_density(family.name, [count, numbers[2]], arguments) < math.inf)
