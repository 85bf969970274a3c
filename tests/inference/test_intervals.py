"""Intervals that meet the range of a dependent value, formulas of the estimates, and Rt at the start."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import kompart
from kompart.api.data import streams_of
from kompart.inference import derived
from kompart.inference.bayes.posterior import Posterior
from kompart.inference.bayes.priors import Priors
from kompart.inference.reproduction import FreeR0
from tests.inference.test_forecasts import draws_of

DECAY = "compartment X = 1\nX -> @ X\n"
SCATTER = np.array([-1.0, 1.0, -0.5, 0.5])
IMMUNE = """
compartment S = s * N, I = 1, R = N - S - I
parameter N = 1000, γ = 0.2
parameter β = 2 ~ exponential(rate = 1)
parameter s = 0.2 ~ beta(a = 2, b = 8)
infection: S -> I @ β * S * I / N
I -> R @ γ * I
observe cases ~ poisson(mean = incidence(infection))
"""


def two_means(text, first, second, observe=(("y", "a"), ("z", "b")), **options):
    data = {"t": [0.01, 0.02, 0.03, 0.04], "y": first + SCATTER, "z": second + SCATTER}
    return kompart.fit(kompart.parse(DECAY + text), data, "a,b", dict(observe), starts=1, **options)


@pytest.mark.parametrize(
    "limit",
    [
        "parameter a = 1, b = 1, c = a + b in 0..10",
        "parameter a = 1\nparameter b = 1 in 0..(10 - a)",
    ],
)
def test_a_profile_follows_the_range_of_a_dependent_value(limit):
    found = two_means(limit, 0.6, 9.2)
    allowed = 2 * (SCATTER @ SCATTER) * stats.t.ppf(0.975, 6) ** 2 / 6
    high = optimize.brentq(lambda a: 4 * (a - 0.6) ** 2 + 4 * (10 - a - 9.2) ** 2 - allowed, 0.8, 5)
    assert (found.parameters["b"].value, found.parameters["a"].high) == pytest.approx((9.2, high), rel=1e-3)
    assert any(note.startswith("The interval of a depends on the range of") for note in found.notes)


def test_the_best_fit_of_observe_lines_may_lie_on_a_wall():
    lines = "observe y ~ normal(mean = a, sd = 1)\nobserve z ~ normal(mean = b, sd = 1)"
    found = two_means(f"parameter a = 1, b = 1\ncompartment R = 10 - a - b\n{lines}", 4, 8, observe=())
    reach, a = math.sqrt(stats.chi2.ppf(0.95, 1) / 8), found.parameters["a"]
    assert (a.value, a.low, a.high) == pytest.approx((3, 3 - reach, 3 + reach), rel=1e-3)
    assert any("take R to the end" in note for note in found.notes)


def test_an_end_that_the_data_do_not_set_says_what_does():
    found = two_means("parameter a = 1, b = 1\ncompartment R = 4.2 - a", 4, 8)
    assert "The interval of a ends at 4.2 because of the range of R, and not because of the data." in found.notes
    found = two_means("parameter a = 1, b = 1, c = sqrt(4.2 - a)", 4, 8)
    assert any("ends at 4.2, beside values at which the model cannot be run" in note for note in found.notes)


def test_a_product_is_determined_where_its_factors_are_not():
    observe, derive = {"y": "a * b", "z": "a * b"}, ["a * b", "a * b - 4", "log(-a)"]
    found = two_means("parameter a = 1 in 0.5..2, b = 1", 4, 4, observe, derive=derive)
    reach = stats.t.ppf(0.975, 6) * math.sqrt(2 * (SCATTER @ SCATTER) / 6 / 8)
    for text, centre in ("a * b", 4), ("a * b - 4", 0):
        own = found.derived[text]
        assert (own.low, own.value, own.high) == pytest.approx((centre - reach, centre, centre + reach), abs=2e-3)
        assert own.determined
    b = found.parameters["b"]
    assert (b.low, b.high) == pytest.approx(((4 - reach) / 2, (4 + reach) / 0.5), rel=1e-3)
    assert not b.determined
    assert found.to_json()["derived"]["log(-a)"] is None


def test_a_posterior_has_rt_at_the_start_and_formulas():
    model, β, s = kompart.parse(IMMUNE), np.array([2, 3, 1]), np.array([0.2, 0.1, 0.5])
    streams = streams_of(model, {"t": [1, 2], "cases": [1, 1]}, {})
    found = Posterior(streams, Priors(model), draws_of({"β": β, "s": s}), derived.formulas(model, "β * S"))
    assert (found.r0.q50, found.initial_rt.q50, found.derived["β * S"].q50) == pytest.approx((10, 2, 400))
    assert found.reproduction.disease_free == pytest.approx({"S": 1000})
    assert not found.reproduction.through_initial_values


def test_an_r0_that_counts_only_the_susceptible_is_noticed():
    model = kompart.parse(IMMUNE.replace("R = N - S - I", "R"))
    assert derived.through_initial_values(FreeR0(model, ["β", "s", "I"]), ["β", "s", "I"]) == ["s"]


@pytest.mark.parametrize(("more", "share"), [("", 1), ("at 0: S = S / 2", 0.5)])
def test_rt_at_the_start_follows_the_events_of_time_0(more, share):
    found = derived.initial_rt(kompart.parse(IMMUNE + more), ["β"], np.array([[2.0], [3.0]]))
    assert found == pytest.approx([2 * share, 3 * share])


def test_what_a_fit_has_estimated_is_not_called_unused():
    assert not kompart.parse(two_means("parameter a = 1, b = 1", 4, 8).to_cmp()).warnings
