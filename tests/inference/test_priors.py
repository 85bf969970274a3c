"""The joint prior, against SciPy's distributions."""

import pickle

import numpy as np
import pytest
from scipy import stats

import kompart
from kompart.inference.bayes.charts import Chart
from kompart.inference.bayes.offers import Forms
from kompart.inference.bayes.priors import Priors
from tests.support import failure_of

FLOWS = "\nS -> I @ 0.1 * S * I\n"


def priors_of(lines, compartments="compartment S = 99, I = 1\n", **options):
    return Priors(kompart.parse(compartments + lines + FLOWS), **options)


@pytest.mark.parametrize(
    ("declaration", "law", "low", "high"),
    [
        ("~ normal(mean = 2, sd = 3)", stats.norm(2, 3), -np.inf, np.inf),
        ("in 0..10 ~ normal(mean = 0.4, sd = 0.5)", stats.norm(0.4, 0.5), 0, 10),
        ("in 9..12 ~ normal(mean = 0, sd = 1)", stats.norm(), 9, 12),
        ("in 2..50 ~ lognormal(meanlog = 0, sdlog = 1)", stats.lognorm(1), 2, 50),
        ("~ exponential(rate = 5)", stats.expon(scale=0.2), 0, np.inf),
        ("in 0..2 ~ gamma(shape = 2, rate = 3)", stats.gamma(2, scale=1 / 3), 0, 2),
        ("~ beta(a = 2, b = 5)", stats.beta(2, 5), 0, 1),
        ("in 0..2 ~ uniform(low = 1, high = 4)", stats.uniform(1, 3), 1, 2),
        ("in 2..6 ~ poisson(mean = 3)", stats.poisson(3), 2, 6),
        ("~ negbin(mean = 4, size = 2)", stats.nbinom(2, 1 / 3), 0, np.inf),
        ("~ binomial(n = 5, p = 0.4)", stats.binom(5, 0.4), 0, 5),
    ],
)
def test_a_cut_prior_is_normalised_on_both_scales_and_is_what_is_drawn(declaration, law, low, high):
    priors = pickle.loads(pickle.dumps(priors_of(f"parameter a {declaration}")))
    is_discrete = hasattr(law, "pmf")
    mass = law.sf(low - is_discrete) - law.sf(high)
    z = priors.draw(np.random.default_rng(1), 4000)
    x, density, _ = priors.evaluate(z)
    assert density == pytest.approx((law.logpmf if is_discrete else law.logpdf)(x[:, 0]) - np.log(mass))
    for end in np.quantile(x, [0.1, 0.5, 0.9]):
        assert np.mean(x > end) == pytest.approx((law.sf(end) - law.sf(high)) / mass, abs=0.03)
    assert priors.evaluate(priors.coordinates(x))[0] == pytest.approx(x)
    grid = np.linspace(-30, 30, 60_001)
    assert np.trapezoid(np.exp(priors.log_density(grid[:, None])), grid) == pytest.approx(1, abs=1e-3)


def test_a_pooled_prior_is_normalised_again_for_each_value_of_its_parents():
    priors = priors_of(
        "index age = child, adult\nparameter b[age] in 0..top ~ normal(mean = twice, sd = [1, 2])\n"
        "parameter twice = 2 * m, m ~ normal(mean = 0, sd = 1), top ~ uniform(low = 1, high = 3)"
    )
    assert priors.names == ("b[child]", "b[adult]", "m", "top")
    x, density, _ = priors.evaluate(priors.draw(np.random.default_rng(2), 2000))
    m, top, sds = x[:, 2:3], x[:, 3:], np.array([1, 2])
    strata = stats.truncnorm.logpdf(x[:, :2], -2 * m / sds, (top - 2 * m) / sds, 2 * m, sds).sum(axis=1)
    assert density == pytest.approx(strata + stats.norm.logpdf(m[:, 0]) - np.log(2))
    assert stats.kstest(m[:, 0], "norm").pvalue > 0.01
    assert None not in (priors.model.values["m"], priors.model.values["twice"])


def test_values_that_the_model_does_not_admit_have_no_probability():
    priors = priors_of("", "compartment S = 10 - I, I ~ normal(mean = 5, sd = 10)\n")
    drawn = priors.values(priors.draw(np.random.default_rng(3), 500))["I"]
    assert 0 < drawn.min() < 1 and 9 < drawn.max() <= 10
    assert priors.log_density(priors.coordinates({"I": np.array([11.0, -1.0])})).tolist() == [-np.inf] * 2


def test_what_cannot_be_a_joint_prior_is_refused():
    assert "lognormal(meanlog = log(0.3)" in str(failure_of(priors_of, "parameter a = 0.3"))
    circle = "parameter a = 1 in 0..b ~ exponential(rate = 1), b = 2 in a..9 ~ exponential(rate = 1)"
    assert "depend on each other" in str(failure_of(priors_of, circle))
    assert priors_of(circle, fixed=["b"]).names == ("a",)
    assert "'r' has no value" in str(failure_of(priors_of, "parameter r, a ~ exponential(rate = r)"))
    never = priors_of("parameter a = 1 ~ uniform(low = 5, high = 6), b = a in 0..2")
    assert "no values that the model admits" in str(failure_of(never.draw, np.random.default_rng(0), 100_000))


def test_the_non_centred_form_undoes_a_funnel_and_keeps_the_density():
    """Under the prior alone, the normal scores of pooled values are independent standard normals."""
    priors = priors_of(
        "index age = young, middle, old\nparameter b[age] in 0..9 ~ normal(mean = 4, sd = s)\n"
        "parameter s ~ lognormal(meanlog = -1, sdlog = 1.5)"
    )
    z = priors.draw(np.random.default_rng(4), 500)
    forms = Forms(priors, Chart({}))
    back, jacobian = forms.turned(u := forms.turned(z)[0], back=True)
    assert back == pytest.approx(z, abs=1e-6)
    expected = stats.norm.logpdf(u, [0, 0, 0, -1], [1, 1, 1, 1.5]).sum(axis=1)
    assert priors.log_density(z) + jacobian == pytest.approx(expected)
