"""The sampler's moves keep their target, whatever the offers are fitted to."""

from itertools import islice

import numpy as np
import pytest
from scipy import stats

import kompart
from kompart.inference.bayes import mixtures, offers
from kompart.inference.bayes.charts import Chart
from kompart.inference.bayes.priors import Priors
from kompart.inference.bayes.walkers import Independence, Walkers, Weights, walk

FUNNEL = """
    index age = young, old
    compartment X = 1
    X -> @ X
    parameter s ~ lognormal(meanlog = 0, sdlog = 1), b[age] ~ normal(mean = 0, sd = s)
"""


def test_a_step_nearby_leaves_a_mixture_as_it_is():
    rng = np.random.default_rng(0)
    left, right = mixtures.around(np.array([-1.0]), np.array([0.3])), mixtures.around(np.ones(1), np.array([2.0]))
    mixture = mixtures.blend([(0.3, left), (0.7, right)])
    z = first = mixture.draw(rng, 5000)
    for _ in range(20):
        z = mixture.near(rng, z, rng.random(len(z)))
    found = stats.kstest(z[:, 0], lambda x: 0.3 * stats.t(3, -1, 0.3).cdf(x) + 0.7 * stats.t(3, 1, 2).cdf(x))
    assert found.pvalue > 0.001 and not np.any(z == first)


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_walkers_keep_a_funnel_though_the_offers_are_wrong_and_many_are_not_run(share):
    """Without data, log s and each b / s are standard normals."""
    rng, priors, skipped = np.random.default_rng(1), Priors(kompart.parse(FUNNEL)), []

    def parts_of(z, least):
        log_prior = priors.log_density(z)
        skipped.append(np.mean(log_prior <= least))
        return np.column_stack([log_prior, np.where(log_prior > least, 0.0, -np.inf)])

    z = priors.draw(rng, 2000)
    start = Walkers(z, parts_of(z, -np.inf))
    wrong = offers.fitted(offers.Forms(priors, Chart({})), 0.8 * z + 0.3, len(z), 2, rng)
    independence = Independence(Weights(wrong, np.median(start.parts[:, 0])), rng)
    *_, last = islice(walk(start, parts_of, independence, share, rng), 40)
    log_s, b = (last.z[:, priors.names.index(name)] for name in ("s", "b[old]"))
    assert max(skipped) > 0.1 and np.mean(np.any(last.z != z, axis=1)) > 0.5
    assert min(stats.kstest(each, "norm").pvalue for each in (log_s, b / np.exp(log_s))) > 0.001
