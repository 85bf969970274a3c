"""Particle MCMC against exact posteriors, and what it says when it cannot reach one."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kompart
from kompart.api.data import streams_of
from kompart.inference.bayes.priors import Priors
from kompart.inference.filtering.bootstrap import ParticleFilter
from kompart.inference.particle_mcmc import trace
from kompart.inference.particle_mcmc.filters import Filters
from kompart.inference.particle_mcmc.posterior import States
from kompart.inference.particle_mcmc.proposals import Proposals
from kompart.inference.particle_mcmc.sampler import Settings, sample
from kompart.runtime.particles.places import Particles

pytest.importorskip("arviz_stats", reason="inference needs the extra 'infer'")
pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

SIR = """compartment S = 28, I = 2, R
parameter β ~ lognormal(meanlog = 0, sdlog = 0.5)
parameter γ ~ lognormal(meanlog = log(0.4), sdlog = 0.5)
infection: S -> I @ β * S * I / 30
recovery: I -> R @ γ * I
observe cases ~ binomial(n = incidence(infection), p = 0.6)
"""
VILLAGE = kompart.parse(SIR)
CASES = {"t": list(range(1, 11)), "cases": [1, 2, 3, 2, 4, 1, 1, 0, 1, 0]}
EXACT = {"β": (1.0469, 0.2878), "γ": (0.3293, 0.1316), "R0": (3.603, 1.572)}
"""Means and standard deviations, by quadrature over likelihoods from the matrix exponential."""
SHORT = {"method": "ssa", "seed": 1, "max_steps": 24, "chains": 4}


def test_the_exact_posterior():
    found = kompart.infer(VILLAGE, CASES, method="ssa", seed=1, forecast=2)
    assert found.converged
    assert found.to_json()["forecast"]
    for name, marginal in (found.parameters | {"R0": found.r0}).items():
        mean, sd = EXACT[name]
        assert abs(marginal.mean - mean) < 0.1 * sd
        assert marginal.sd == pytest.approx(sd, rel=0.1)
    assert found.to_json()["variance"]["centre"] < 1.3
    assert not any(word in " ".join(found.notes) for word in ("too few", "stuck", "limit", "rounds"))
    assert "predicted one step ahead" in [line.get_label() for line in found.plot("predictions").axes[0].lines]


def test_a_vague_prior_with_a_conjugate_posterior():
    """Arrivals that are each seen with probability 0.5 are Poisson, and so are those that are not seen."""
    model = kompart.parse("""compartment X = 3
parameter λ ~ gamma(shape = 0.5, rate = 0.001)
arrival: -> X @ λ
observe seen ~ binomial(n = incidence(arrival), p = 0.5)
""")
    found = kompart.infer(model, {"t": [1, 2, 3], "seen": [4, 9, 5]}, method="binomial", dt=1, seed=1, ess=1000)
    rate, posterior = found.parameters["λ"], stats.gamma(18.5, scale=1 / 1.501)
    assert abs(rate.mean - posterior.mean()) < 0.12 * posterior.std()
    assert rate.sd == pytest.approx(posterior.std(), rel=0.1)
    # Each last particle belongs to its own draw: given λ, the arrivals that were not seen have the mean 1.5 λ.
    draws = found._posterior.draws
    rates = draws.values[draws.ends.chain, draws.ends.draw, 0]
    unseen = draws.ends.particles.state[0] - 3 - 18
    assert np.polyfit(rates, unseen, 1)[0] == pytest.approx(1.5, abs=0.2)
    assert unseen.mean() == pytest.approx(1.5 * rates.mean(), abs=0.6)
    # The arrivals of one day say nothing of the next, so every prediction is the same negative binomial.
    expected = stats.nbinom(18.5, 1.501 / 2.001).ppf([0.025, 0.5, 0.975])
    assert np.abs(found._predictions.observations - expected[:, None]).max() <= 1


def test_a_seed_fixes_the_result_on_threads_and_on_a_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed", reason="a cluster needs the extra 'dask'")
    monkeypatch.setattr("kompart.inference.particle_mcmc.filters._WORTH_A_THREAD", 1e-12)
    alone, threaded = (kompart.infer(VILLAGE, CASES, threads=threads, **SHORT) for threads in (1, 3))
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        clients = set()
        spread = kompart.infer(
            VILLAGE,
            CASES,
            scheduler=local.scheduler_address,
            progress=lambda *_: clients.update(name for name in list(local.scheduler.clients) if "Client" in name),
            **SHORT,
        )
    assert len(clients) == 1
    for other in (threaded, spread):
        assert other.to_json() == alone.to_json()
        assert np.array_equal(*(each._posterior.draws.ends.particles.state for each in (alone, other)))


def test_an_interrupted_run_keeps_its_draws():
    def interrupt(done, total):
        if done > 0.5 * total:
            raise KeyboardInterrupt

    with pytest.raises(kompart.Interrupted) as caught:
        kompart.infer(VILLAGE, CASES, progress=interrupt, **SHORT | {"max_steps": 80})
    found = caught.value.result
    assert not found.converged
    assert 0 < found.posterior["β"].shape[1] < 40
    assert "interrupted" in found.to_text()


def test_too_few_particles_and_rounding_are_told(command):
    Path("m.cmp").write_text(SIR.replace("I = 2,", "I ~ uniform(low = 1, high = 4),"), "utf-8")
    Path("d.csv").write_text("t,cases\n1,1\n2,0\n3,1\n4,0\n5,11\n6,0\n")
    line = "infer m.cmp d.csv --method ssa --particles 12 --chains 4 --max-steps 100 --seed 1 --json"
    found = json.loads(command(*line.split()).out)
    notes = " ".join(found["notes"])
    assert (found["converged"], found["particles"], found["steps"]) == (False, 12, 100)
    for words in ("too few", "t = 5 (line 6)", "negbin", "rounds the initial values of I", "100 steps"):
        assert words in notes


def test_a_chain_that_sticks_is_told(monkeypatch):
    """Once the draws have begun, one filter is made far too lucky."""
    run, shares = Filters.run, [0.0]

    def lucky(filters, batch):
        found = run(filters, batch)
        if max(shares) > 0.3 and 1 not in shares:
            found.log_likelihood[0] = 1000
            shares.append(1)
        return found

    monkeypatch.setattr(Filters, "run", lucky)
    options = SHORT | {"max_steps": 320, "progress": lambda done, total: shares.append(done / total)}
    found = kompart.infer(VILLAGE, {"t": [1], "cases": [1]}, **options)
    assert not found.converged
    assert "A chain was stuck" in found.to_text()


def test_an_impossible_observation_is_named():
    with pytest.raises(kompart.ModelError, match="the value 29 of 'cases' at t = 2"):
        kompart.infer(VILLAGE, {"t": [1, 2], "cases": [1, 29]}, particles=32, **SHORT)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"particles": 10}, "for particle MCMC"),
        ({"method": "ssa", "chains": 1}, "from 2 to"),
        ({"method": "ssa", "particles": 0}, "1 or more"),
        ({"method": "binomial"}, "dt"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(kompart.ModelError, match=words):
        kompart.infer(VILLAGE, CASES, **options)


def test_the_last_particles_remember_a_period_that_is_still_open():
    priors = Priors(kompart.parse(SIR + "observe ended ~ poisson(mean = incidence(recovery) + 1)"))
    data = {"t": [1, 2, 3, 4, 5], "cases": [1, 2, 3, 2, 4], "ended": [None, 2, None, 3, None]}
    streams = streams_of(priors.model, data, {})
    chains = sample(streams, priors, Settings("ssa", None, 1, chains=2, most_steps=20), extended=streams.extended(8))
    assert chains.posterior.draws.ends.particles.earlier.keys() == {4, 5}


def test_a_floor_stops_only_the_filters_that_end_below_it():
    own = ParticleFilter(streams_of(Priors(VILLAGE).model, CASES, {}), "ssa", None, 20)
    whole = own.run({}, np.arange(40)).log_likelihood
    floored = own.run({}, np.arange(40), floors=np.full(40, np.median(whole))).log_likelihood
    assert np.array_equal(floored, np.where(whole < np.median(whole), -np.inf, whole))


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.booleans())
def test_independent_proposals_have_the_density_that_they_state(seed, are_logits):
    """Weighted by a normal's density over their own, they must have that normal's moments."""
    rng = np.random.default_rng(seed)
    share = rng.uniform(0.1, 1, 600)
    z = stats.logistic.ppf(np.column_stack([share, 0.05 / share * rng.uniform(0.5, 1.5, 600)]))
    proposals = Proposals(z, np.eye(2), np.full(2, are_logits), rng)
    drawn = proposals.independent(rng, 40_000)
    weights = np.exp(stats.norm.logpdf(drawn, [0.5, -2.5], [1, 0.3]).sum(axis=1) - proposals.log_density(drawn))
    assert np.average(drawn, axis=0, weights=weights) == pytest.approx([0.5, -2.5], abs=0.05)


def test_the_kept_particles_are_bounded_and_evenly_spread(monkeypatch):
    monkeypatch.setattr(trace, "_MOST_ENDS", 20)
    kept, zeros = trace.Trace(), np.zeros(2)
    for draw in range(100):
        ends = Particles(1, np.array([[draw, 1000 + draw]]), np.zeros((0, 2)), {}, {})
        kept.add(States(zeros[:, None], zeros, zeros, zeros, ends))
    ends = kept.ends()
    assert np.array_equal(ends.particles.state[0], 1000 * ends.chain + ends.draw)
    assert sorted(set(ends.draw)) == list(range(0, 100, 16))
