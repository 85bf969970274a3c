"""The particle filter against exact likelihoods: published ones, and a forward algorithm over all states."""

import json
import pickle
from collections import defaultdict
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import kompart
from kompart.api.data import streams_of
from kompart.inference.filtering.bootstrap import ParticleFilter
from kompart.inference.filtering.repeats import log_mean, standard_error

SIR = """compartment S = 28, I = 2, R
parameter β = 1, γ = 0.4, ρ = 0.6
infection: S -> I @ β * S * I / 30
recovery: I -> R @ γ * I
observe cases ~ binomial(n = incidence(infection), p = ρ)
"""
CASES = {"t": list(range(1, 11)), "cases": [1, 2, 3, 2, 4, 1, 1, 0, 1, 0]}
EXACT = -13.2244877903
"""By the matrix exponential over the 493 states, as are the other numbers for this model."""


def filter_of(text, data, method="ssa", dt=None, particles=500):
    return ParticleFilter(streams_of(kompart.parse(text), data, {}), method, dt, particles)


@pytest.mark.parametrize(
    ("method", "dt", "expected"),
    [("ssa", None, EXACT), ("tau", None, EXACT), ("binomial", 1, -12.1141830725), ("binomial", 0.25, -12.8744040020)],
)
def test_the_exact_likelihoods(method, dt, expected):
    found = kompart.likelihood(kompart.parse(SIR), CASES, method=method, dt=dt, particles=4000, seed=1)
    assert abs(found.log_likelihood - expected) < 3 * found.standard_error < 0.1
    assert sum(row.log_likelihood for row in found.rows) == pytest.approx(found.log_likelihood, abs=1e-12)
    assert not found.notes


def test_each_particle_has_its_own_count_of_a_flow_at_a_constant_rate():
    """Arrivals that are seen with probability 0.5 are Poisson, with half the mean."""
    model = kompart.parse("compartment X = 3\ncome: -> X @ 12\nobserve seen ~ binomial(n = incidence(come), p = 0.5)")
    found = kompart.likelihood(model, {"t": [1, 2, 3], "seen": [4, 9, 5]}, method="ssa", seed=1)
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf([4, 9, 5], 6).sum(), abs=0.04)


def test_the_command_and_its_filtered_means(command):
    Path("m.cmp").write_text(SIR, "utf-8")
    Path("d.csv").write_text("t,cases\n" + "".join(f"{t},{n}\n" for t, n in zip(*CASES.values(), strict=True)))
    line = [
        "likelihood",
        "m.cmp",
        "d.csv",
        "--method",
        "ssa",
        "--particles",
        "5001",
        "--seed",
        "2",
        "--filtered",
        "--json",
        "--threads",
    ]
    found, again = (json.loads(command(*line, threads).out) for threads in ("1", "3"))
    assert found == again
    assert (found["particles"], found["repeats"], found["seed"]) == (5001, 10, 2)
    last = [found["filtered"]["columns"][name][-1] for name in "SI"]
    assert last == pytest.approx([3.405849, 3.132634], abs=0.08)


def test_a_few_particles_are_unbiased():
    logs = filter_of(SIR, CASES, particles=9).run({}, np.arange(20_000)).log_likelihood
    ratios = np.exp(logs - EXACT)
    assert np.isinf(logs).any()
    assert abs(ratios.mean() - 1) < 3 * stats.sem(ratios) < 0.07


def test_the_standard_error_covers():
    logs = filter_of(SIR, CASES, particles=60).run({}, np.arange(3000)).log_likelihood.reshape(-1, 10)
    covered = np.mean([abs(log_mean(each) - EXACT) < 1.96 * standard_error(each) for each in logs])
    assert 0.91 < covered < 0.985


def forward(start, jumps, times, weight, at_time=lambda time, state: state):
    """The log-likelihood. `jumps(time, state)` gives (rate, next state), and is constant between the `times`.

    `weight(time, state)` gives the observations' probability and the state to go on with.
    """
    chances, total = {start: 1.0}, 0.0
    for begin, end in zip([0, *times], times, strict=False):
        states, moves = [state for state, chance in chances.items() if chance > 0], []
        places = {state: i for i, state in enumerate(states)}
        for i, state in enumerate(states):
            for rate, other in jumps((begin + end) / 2, state):
                if rate > 0:
                    if places.setdefault(other, len(states)) == len(states):
                        states.append(other)
                    moves += [(rate, places[other], i), (-rate, i, i)]
        rates, *where = zip(*moves, strict=True)
        generator = sparse.csc_array((rates, where), (len(states), len(states))) * (end - begin)
        later = expm_multiply(generator, np.array([chances.get(state, 0) for state in states]))
        chances = defaultdict(float)
        for state, chance in zip(states, later, strict=True):
            factor, kept = weight(end, at_time(end, state))
            chances[kept] += chance * factor
        total = np.log(sum(chances.values()))
    return total


def assert_meets(text, data, expected, method="ssa"):
    found = kompart.likelihood(kompart.parse(text), data, method=method, particles=10_000, seed=3)
    assert abs(found.log_likelihood - expected) < 3 * found.standard_error < 0.08
    assert sum(row.log_likelihood for row in found.rows) == pytest.approx(found.log_likelihood)
    return found


LOCKDOWN = """compartment S = 6, I = 2, R
parameter β = 1.6, b = β / 8, γ = 0.5, ρ = 0.8
infection: S -> I @ b * S * I
recovery: I -> R @ γ * I * if(t < 2.5, 1, 2)
when I >= 3: β = β / 2, ρ = 0.5
at 2: S -> R @ min(S, 1)
observe cases ~ binomial(n = incidence(infection), p = ρ)
observe ended ~ poisson(mean = 0.1 + incidence(recovery))
observe seen ~ poisson(mean = 0.2 + S)
"""
REPORTS = {"t": [1, 2, 3, 4], "cases": [1, 1, 0, 1], "ended": [None, 1, None, 4], "seen": [4, 2, 3, 1]}


@cache
def lockdown_exactly():
    """A state is S, I, the halvings of β, and the two counts in their open periods."""

    binomial, poisson = cache(stats.binom.pmf), cache(stats.poisson.pmf)

    def jumps(time, state):
        s, i, halved, new, ended = state
        yield 0.2 / 2**halved * s * i, (s - 1, i + 1, halved + (i == 2), new + 1, ended)
        yield 0.5 * i * (1 if time < 2.5 else 2), (s, i - 1, halved, new, ended + 1)

    def weight(time, state):
        s, i, halved, new, ended = state
        if time == 2.5:
            return 1, state
        row = {name: column[int(time) - 1] for name, column in REPORTS.items()}
        chance = binomial(row["cases"], new, 0.5 if halved else 0.8)
        chance *= poisson(row["seen"], 0.2 + s)
        if row["ended"] is None:
            return chance, (s, i, halved, 0, ended)
        return chance * poisson(row["ended"], 0.1 + ended), (s, i, halved, 0, 0)

    def vaccinate(time, state):
        return (max(state[0] - 1, 0), *state[1:]) if time == 2 else state

    return forward((6, 2, 0, 0, 0), jumps, [1, 2, 2.5, 3, 4], weight, vaccinate)


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_events_a_switch_and_streams_with_their_own_periods(method):
    assert_meets(LOCKDOWN, REPORTS, lockdown_exactly(), method)


def test_without_llvm(monkeypatch):
    monkeypatch.setenv("KOMPART_NATIVE", "0")
    found = kompart.likelihood(kompart.parse(LOCKDOWN), REPORTS, method="ssa", particles=60, repeats=4, seed=1)
    assert found.log_likelihood == pytest.approx(lockdown_exactly(), abs=0.5)
    assert [warning.code for warning in found.warnings] == ["W502"]


def test_strata():
    text = """index g = a, b
compartment S[g] = 3, I[g] = [1, 0]
parameter β[g] = [0.2, 0.5]
infection: S[g] -> I[g] @ β[g] * S[g] * sum(I)
observe cases ~ poisson(mean = 0.1 + incidence(infection[g]))
"""
    counts = {1: (1, 2), 2: (2, 0)}

    def jumps(time, state):
        a, b, new_a, new_b = state
        yield 0.2 * a * (7 - a - b), (a - 1, b, new_a + 1, new_b)
        yield 0.5 * b * (7 - a - b), (a, b - 1, new_a, new_b + 1)

    def weight(time, state):
        return stats.poisson.pmf(counts[time], 0.1 + np.array(state[2:])).prod(), (*state[:2], 0, 0)

    rows = [(time, label, counts[time][i]) for time, (i, label) in product(counts, enumerate("ab"))]
    data = dict(zip(("t", "g", "cases"), zip(*rows, strict=True), strict=True))
    assert_meets(text, data, forward((3, 3, 0, 0), jumps, [1, 2], weight))


def test_a_rate_that_drifts_and_an_observation_at_time_0():
    text = "compartment X\nbirth: -> X @ 2 * t\nobserve n ~ binomial(n = incidence(birth), p = 0.5)\n"
    text += "observe x ~ poisson(mean = 1 + t)"
    expected = stats.poisson.logpmf([1, 2, 1, 2, 3], [0.5, 1.5, 1, 2, 3]).sum()
    found = assert_meets(text, {"t": [0, 1, 2], "n": [None, 1, 2], "x": [1, 2, 3]}, expected)
    assert [row.predicted for row in found.rows] == pytest.approx([1, 0.5, 2, 1.5, 3], abs=0.02)


@pytest.mark.parametrize(("method", "dt"), [("ssa", None), ("tau", None)])
def test_a_filter_depends_on_its_own_values_and_seed_alone(method, dt):
    own = filter_of(LOCKDOWN, REPORTS, method, dt, particles=37)
    varied, seeds = {"β": np.array([1, -1, 1.6, 2.5]), "S": np.array([6.2, 6, 5, 7])}, np.array([5, 6, 2**63, 8], "u8")
    together = own.run(varied, seeds, details=True, means=True, draws=True)
    assert (list(together.failures), together.failures[1].code, together.log_likelihood[1]) == ([1], "E501", -np.inf)
    for i in (0, 2, 3):
        one = {name: values[[i]] for name, values in varied.items()}
        alone = pickle.loads(pickle.dumps(own)).run(one, seeds[[i]], details=True, means=True, draws=True)
        for name in ("log_likelihood", "parts", "effective_size", "predicted", "means"):
            np.testing.assert_array_equal(getattr(alone, name)[0], getattr(together, name)[i])
        np.testing.assert_array_equal(alone.particles.state[:, 0], together.particles.state[:, i])
    np.testing.assert_array_equal(own.run(varied, seeds, threads=3).log_likelihood, together.log_likelihood)


def test_a_forecast_from_drawn_particles():
    own, seeds = filter_of(SIR, {name: column[:5] for name, column in CASES.items()}, particles=100), np.arange(3000)
    particles = own.run({}, seeds, draws=True).particles
    rows = own.go_on(particles, np.array([6.0, 10, 200]), {}, seeds + 3000).rows
    new = rows[:, 0, 0] - rows[:, 1, 0]
    reports = [stats.binom.pmf(count, new, 0.6).mean() for count in range(4)]
    assert reports == pytest.approx([0.252673, 0.332297, 0.235772, 0.116798], abs=0.02)
    assert (rows[:, 2, 1].mean(), rows[:, 3, 2].mean()) == pytest.approx((3.067879, 27.330506), abs=0.17)


def test_a_forecast_keeps_what_events_have_done_and_the_open_periods():
    model = kompart.parse(LOCKDOWN + "at 3: R = R + 100\nat 3.5: R = R + 1000")
    data = {"t": [1, 2, 3], "cases": [0, 0, 0], "ended": [None, 1, None], "seen": [4, 4, 4]}
    streams = streams_of(model, data, {}).extended(6)
    own, seeds = ParticleFilter(streams, "ssa", None, 50), np.arange(40)
    particles = own.run({}, seeds, draws=True).particles
    is_halved = ~np.isnan(particles.assigned["β"])
    assert (particles.time, 0 < is_halved.sum() < 40) == (3, True)
    assert set(particles.earlier) == {streams.grid[i] for i in streams.points.start[streams.points.time == 4]} - {4}
    paths = own.go_on(particles, np.array([4.0]), {"γ": np.zeros(40)}, seeds, model.with_values({"β": 8}))
    np.testing.assert_array_equal(paths.values[0]["b"], np.where(is_halved, particles.assigned["β"] / 8, 1))
    np.testing.assert_array_equal(paths.rows[:, 1, 2], particles.state[2] + 1000)


@pytest.mark.parametrize("native", ["1", "0"])
def test_a_forecast_by_strata_from_filters_of_which_one_has_ended(monkeypatch, native):
    monkeypatch.setenv("KOMPART_NATIVE", native)
    text = "index g = a, b\ncompartment X[g] = 5, Y\nparameter r[g] = 0, k = 1, top = 9\nX[g] -> @ r[g] * X[g]\n"
    text += "at 0.5: r[a] = 1000\nwhen X[b] > top: Y = Y + 1\nobserve y ~ poisson(mean = k * sum(X))"
    own = filter_of(text, {"t": [1], "y": [3]}, "binomial", 0.25, particles=3)
    found = own.run({"k": np.array([0.0, 1])}, [1, 2], draws=True)
    assert (found.impossible.tolist(), found.log_likelihood[0]) == ([0, -1], -np.inf)
    assert found.log_likelihood[1] == pytest.approx(stats.poisson.logpmf(3, 5))
    paths = own.go_on(found.particles, np.array([2.0]), {"r": np.full(2, 500.0), "top": np.full(2, 4.0)}, [3, 4])
    assert np.isnan(paths.rows[0]).all()
    assert paths.rows[1].tolist() == [[0, 5, 1], [0, 0, 1]]
    assert paths.values[1]["r"][:, 1].tolist() == [1000, 500]


def test_the_filtered_mean_of_a_chain_of_stages():
    text = "compartment E = 20, I\nE -> I @ E in 2 stages\nobserve y ~ poisson(mean = 1)"
    found = kompart.likelihood(kompart.parse(text), {"t": [1], "y": [1]}, method="ssa", seed=1, filtered=True)
    left = 20 * stats.gamma.sf(1, 2, scale=0.5)
    assert found.filtered["columns"] == {
        "E": [pytest.approx(left, abs=0.05)],
        "I": [pytest.approx(20 - left, abs=0.05)],
    }


def test_rounding_and_proportions():
    rounded = kompart.likelihood(kompart.parse(SIR.replace("28", "27.7")), CASES, method="ssa", seed=1)
    assert rounded.log_likelihood == kompart.likelihood(kompart.parse(SIR), CASES, method="ssa", seed=1).log_likelihood
    assert "S from 27.7 to 28" in rounded.notes[0]
    for start in ("S = 0.9, I = 0.1", "S = 99.9, I = 0.1"):
        with pytest.raises(kompart.ModelError, match="proportions"):
            kompart.likelihood(kompart.parse(SIR.replace("S = 28, I = 2", start)), CASES, method="ssa")


def test_impossible_and_unlikely_observations_are_named():
    model = kompart.parse(SIR)
    with pytest.raises(kompart.ModelError, match="value 29 of 'cases' at t = 2"):
        kompart.likelihood(model, {"t": [1, 2, 3], "cases": [1, 29, 0]}, method="ssa")
    notes = kompart.likelihood(model, {"t": [1, 2], "cases": [10, 1]}, method="ssa", particles=100, seed=1).notes
    assert "no particle could give the observation at t = 1" in notes[0]
    assert "collapsed at t = 1" in notes[1]


@pytest.mark.parametrize(
    ("more", "options", "code"),
    [
        ("", {"particles": 10**7}, "E003"),
        ("", {"repeats": 10**4}, "E003"),
        ("at 2: S -> R @ 27", {}, "E504"),
        ("R -> S @ 1.5 - R", {}, "E501"),
        ("parameter k\nobserve other ~ poisson(mean = k)", {}, "E304"),
        ("observe other ~ poisson(mean = incidence(I))", {}, "E205"),
        ("R -> S @ R with noise 0.1", {}, "E307"),
    ],
)
def test_refusals(more, options, code):
    with pytest.raises(kompart.ModelError) as caught:
        kompart.likelihood(kompart.parse(SIR + more), CASES | {"other": [1] * 10}, method="ssa", seed=1, **options)
    found = caught.value.diagnostics[-1]
    assert (found.code, found.span is None) == (code, code == "E003")
