"""Exact derivatives by the free values, values far below their start, and counts that cannot be."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import kompart
from kompart.diagnostics import Source
from kompart.inference.likelihood import Likelihood
from kompart.inference.sensitivities import Sensitivities
from tests.runtime.support import needs_llvm
from tests.support import failure_of

TIMES = np.arange(6.0)


def derivatives(text, free, shown):
    model = kompart.parse(text)
    expressions = [model.expression(Source("", each), in_output=True) for each in shown]
    values = np.array([model.valuation.number(name) for name in free])
    return Sensitivities(model, free, expressions, TIMES)(values, np.ones(len(free)))


def by_complex_step(closed_form, values):
    steps = np.array(values) + 1e-30j * np.eye(len(values))
    return np.stack([np.imag(closed_form(*step)) * 1e30 for step in steps], axis=-1)


@needs_llvm
def test_through_definitions_units_initial_values_and_incidence():
    text = """time day
    compartment S = N - I0, I = I0
    parameter N = 1000, I0 = 5, D = 0.25 {week}, β = 1 / D, ρ = 0.4
    let force = β * I / N
    infection: S -> I @ force * S"""

    def logistic(population, first, weeks, reported):
        infected = population / (1 + (population / first - 1) * np.exp(-TIMES / (7 * weeks)))
        return np.array([reported * np.diff(infected, prepend=first), 1 - infected / population])

    found = derivatives(text, ["N", "I0", "D", "ρ"], ["ρ * incidence(infection)", "S / N"])
    assert found == pytest.approx(by_complex_step(logistic, [1000, 5, 0.25, 0.4]), rel=1e-6, abs=1e-10)


@needs_llvm
def test_through_strata_sums_and_an_event_that_sets_a_parameter():
    text = """index a = young, old
    compartment A[a] = [10, 50]
    parameter k[a] = [0.3, 0.1], m = 1, c = 0.5, rate[a] = m * k
    A -> @ rate * A
    at 2.5: m = c * m"""

    def decay(young, c, old_at_first):
        exposure = np.minimum(TIMES, 2.5) + c * np.maximum(TIMES - 2.5, 0)
        return np.array([10 * np.exp(-young * exposure) + old_at_first * np.exp(-0.1 * exposure)])

    found = derivatives(text, ["k[young]", "c", "A[old]"], ["sum(A)"])
    assert found == pytest.approx(by_complex_step(decay, [0.3, 0.5, 50]), rel=1e-6, abs=1e-10)


@needs_llvm
def test_through_events_that_move_and_set_compartments():
    text = "compartment A = 8, B\nparameter k = 0.3, p = 0.25\nA -> @ k * A\nevery 2: A -> B @ p * A\nat 4.5: A = A^2"

    def culled(k, p):
        plain, squared = 8 * np.exp(-k * TIMES) * (1 - p) ** (TIMES // 2), (8 * np.exp(-4.5 * k) * (1 - p) ** 2) ** 2
        return np.array([np.where(TIMES < 4.5, plain, squared * np.exp(-k * (TIMES - 4.5)))])

    assert derivatives(text, ["k", "p"], ["A"]) == pytest.approx(by_complex_step(culled, [0.3, 0.25]), rel=1e-6)


@needs_llvm
@pytest.mark.parametrize(
    ("more", "exact"),
    [
        ("A -> @ if(t > late, 1, 0) * A", [True, False]),
        ("at late: k = 2", [True, False]),
        ("when A < 0.5: k = 2", [False, False]),
    ],
)
def test_what_moves_a_jump_is_left_to_differences(more, exact):
    text = f"compartment A = 1\nparameter k = 0.5, τ = 1, late = 2 * τ\nA -> @ k * A\n{more}"
    assert np.isfinite(derivatives(text, ["k", "τ"], ["A"])).all(axis=(0, 1)).tolist() == exact


@given(st.sampled_from(["poisson", "negbin"]), st.integers(0, 500), st.floats(0.01, 600), st.booleans())
def test_the_slope_of_a_deviance_residual(kind, count, mean, is_met):
    loss, k = Likelihood(kind, np.array([float(count)])), 3 if kind == "negbin" else math.inf
    means = np.array([count + 1e-9 if is_met and count else mean])
    expected = (loss.residuals(means * 1.001, k) - loss.residuals(means * 0.999, k)) / (0.002 * means)
    assert loss.slopes(means, k) == pytest.approx(expected, rel=1e-4)


def test_a_tiny_rate_is_not_on_its_bound():
    """So few of so many fall ill that I grows exponentially."""
    text = "compartment S = 1.4e9, I = 45\nparameter b = 0.001 in 0..0.1\nS -> I @ b * S * I\nI -> @ 0.4 * I"
    cases = np.array([45, 70, 98, 155, 220, 335])
    found = kompart.fit(kompart.parse(text), {"t": TIMES, "y": cases}, "b", {"y": "I"}, starts=2)
    [growth], _ = optimize.curve_fit(lambda t, r: 45 * np.exp(r * t), TIMES, cases, [0.4])
    estimate = found.parameters["b"]
    assert estimate.value == pytest.approx((growth + 0.4) / 1.4e9, rel=1e-5, abs=0)
    assert (estimate.on_bound, estimate.determined, 0.99 < estimate.low / estimate.value < 1) == (False, True, True)


def test_r0_has_no_upper_limit_if_recovery_may_be_nought():
    text = "compartment S = 1e9, I = 45, R\nparameter b = 1 in 0..9, g = 0.4 in 0..0.5\nS -> I @ b * S * I / 1e9\nI -> R @ g * I"
    found = kompart.fit(
        kompart.parse(text), {"t": TIMES, "y": [45, 70, 98, 155, 220, 335]}, "b,g", {"y": "I"}, starts=1
    )
    assert (found.r0.high, found.r0.open_sides) == (None, ("high",))


@pytest.mark.parametrize("loss", ["poisson", "negbin"])
def test_a_count_that_cannot_be_is_named(loss, tmp_path):
    (tmp_path / "d.csv").write_text("t,cases\n1,0\n2,3\n3,3\n4,4\n5,5\n")
    model = kompart.parse("compartment I\nparameter b = 0.5\ninfection: -> I @ b * I\nat 2: I = 5")
    found = failure_of(
        kompart.fit, model, tmp_path / "d.csv", "b", {"cases": "incidence(infection)"}, loss=loss, starts=1
    )
    assert "line 3" in found.message
    assert "the count 3 of 'cases' at t = 2 is impossible" in found.message


def test_a_narrow_valley_far_below_the_first_value_is_found():
    times = np.arange(10, 121, 10)
    cases = 1e8 / (1 + (1e7 - 1) * np.exp(-0.3 * times))
    model = kompart.parse("compartment S = 1e8 - 10, I = 10\nparameter b in 0..1\ninfection: S -> I @ b * S * I")
    data = {"t": times, "y": np.diff(cases, prepend=10)}
    found = kompart.fit(model, data, "b", {"y": "incidence(infection)"}, starts=3)
    assert found.parameters["b"].value == pytest.approx(3e-9, rel=1e-6, abs=0)


def test_exact_data_put_an_estimate_on_its_bound_and_a_hopeless_fit_says_so():
    model = kompart.parse("compartment A = 100\nparameter w = 0.01 in 0..1\nA -> @ (0.1 + w) * A")
    found = kompart.fit(model, {"t": TIMES, "y": np.round(100 * np.exp(-0.1 * TIMES), 9)}, "w", {"y": "A"}, starts=1)
    assert (found.parameters["w"].value, found.parameters["w"].on_bound) == (0, True)
    assert "does not follow" not in str(found)
    assert "does not follow" in str(kompart.fit(model, {"t": TIMES, "y": 500 + TIMES}, "w", {"y": "A"}, starts=1))
