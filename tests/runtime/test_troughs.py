"""Prevalence below what a float holds, against solutions in logarithms; and compartments near zero."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import kompart
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.solvers import ode
from kompart.runtime.solvers.dense_output import DenseOutput
from tests import generated
from tests.runtime.support import hard, needs_llvm, run
from tests.support import failure_of

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")


def codes(result):
    return [warning.code for warning in result.warnings if warning.code != "W502"]


def assert_logarithms(found, expected, digits=1e-5):
    """Where a float holds the value; and elsewhere it is all but 0."""
    holds = expected > math.log(1e-300)
    assert np.log(found[holds]) == pytest.approx(expected[holds], abs=digits)
    assert np.all((found[~holds] >= 0) & (found[~holds] < 1.1e-300))


@cache
def sir_in_logarithms(gamma):
    def rhs(_, y):
        return [4 - y[0] * (2 * gamma * math.exp(y[1]) / 1e5 + 4e-5), gamma * (2 * y[0] / 1e5 - 1)]

    times = np.arange(0, 36501, 10)
    return solve_ivp(rhs, (0, 36500), [99999, 0], "DOP853", times, rtol=1e-13, atol=1e-12, max_step=10).y


def test_the_next_epidemic_comes_on_time(solver):
    gamma = 0.5 if solver == "native" else 0.33
    result = kompart.simulate(hard("deep_trough").with_values({"γ": gamma}), 36500, 10)
    susceptible, infected = sir_in_logarithms(gamma)
    assert infected.min() < -800
    assert_logarithms(result["I"], infected, 1e-5 if solver == "native" else 1e-3)
    assert result["S"] == pytest.approx(susceptible, rel=1e-4)
    assert codes(result) == []


@needs_llvm
def test_members_go_through_troughs_in_their_lanes(monkeypatch):
    monkeypatch.setattr(Problem, "one", lambda *_: pytest.fail("a member ran alone"))
    runs = kompart.simulate(hard("deep_trough"), 36500, 10, vary={"γ": [0.33, 0.1, 0.5, 0.33]})
    for found, gamma in zip(runs["I"], [0.33, 0.1, 0.5, 0.33], strict=True):
        assert_logarithms(found, sir_in_logarithms(gamma)[1])


# log X = −400 t + 40 t² falls to −1000 and is back at 0 at t = 10.
DIP = "compartment X = 1\n-> X @ 80 * t * X\nX -> @ 400 * X\n"


def dip(times):
    return 40 * times * (times - 10)


@pytest.mark.parametrize(
    ("more", "logarithms"),
    [
        ("compartment Y = 1\n-> Y @ 1e8 * (X - Y) + (80 * t - 400) * X", {"Y": dip}),
        ("compartment Y = 1\nY -> @ (700 - 140 * t) * Y", {"Y": lambda t: 1.75 * dip(t)}),
        ("compartment Y = 1, C\n-> C @ X * Y\nY -> @ (300 - 60 * t) * Y", {"Y": lambda t: 0.75 * dip(t)}),
        ("every 0.25: X = X / 1000", {"X": lambda t: dip(t) - np.floor(4 * t) * math.log(1000)}),
        (
            "at 5: X = 1e-9 + X\nX -> @ if(t > 5, 80 * t - 400, 0) * X",
            {"X": lambda t: np.where(t < 5, dip(t), math.log(1e-9))},
        ),
    ],
    ids=["stiff", "two depths", "a product", "culled", "seeded"],
)
def test_kinds_of_trough(solver, more, logarithms):
    """Without LLVM each step is slow, so there the tolerance is looser."""
    result = run(DIP + more, 10, step=0.125, rtol=None if solver == "native" else 1e-5)
    for name, logarithm in ({"X": dip} | logarithms).items():
        assert_logarithms(result[name], logarithm(result.times), 1e-5 if solver == "native" else 0.02)
    assert codes(result) == []


@needs_llvm
def test_an_import_ends_a_trough():
    """From t = 5 on, X is at rest but for the import, which passes through Y."""
    text = DIP + "compartment Y\nX -> @ if(t > 5, 80 * t - 400, 0) * X\n-> Y @ t > 6\nY -> X @ Y"
    result = run(text, 8)
    assert result["X"][5:] == pytest.approx([0, 0, math.exp(-1), 1 + math.exp(-2)], rel=1e-6, abs=1e-300)
    assert codes(result) == []


@needs_llvm
def test_a_cycle_that_is_switched_off_in_the_trough_is_still_followed():
    text = "compartment X = 1\nparameter b = 0\n-> X @ b * X\nX -> @ 100 * X\nat 10: b = 200"
    assert run(text, 20)["X"][-1] == pytest.approx(1, rel=1e-5)


@needs_llvm
def test_each_stratum_has_its_own_depth():
    result = run("index k = 1..3\ncompartment X[k] = 1\n-> X @ 80 * k * t * X\nX -> @ 400 * k * X", 10, step=0.5)
    assert_logarithms(result["X"], np.outer(dip(result.times), [1, 2, 3]))


@needs_llvm
def test_the_dense_output_is_in_the_true_scale():
    model, dense, times = kompart.parse(DIP), DenseOutput(), np.linspace(0, 10, 999)
    ode.solve(model, ode.compiled(model.structure), np.array([0, 10.0]), None, None, dense)
    assert_logarithms(dense(times)[:, 0], dip(times))


@pytest.mark.parametrize(
    "more", ["X -> @ 0.001 * X * log(X)", "compartment Y = 1\n-> Y @ 0.001 * X\nY -> @ (250 - 50 * t) * Y"]
)
def test_what_cannot_be_rescaled_is_warned_of(solver, more):
    """X passes 1e-260 near t = 1.83."""
    result = run(DIP + more, 2, rtol=1e-6)
    assert codes(result) == ["W506"]
    assert "t = 1.8" in result.warnings[-1].message


@needs_llvm
def test_what_only_decays_is_let_go():
    model = kompart.parse("compartment A = 1, B\nA -> B @ 1e4 * A\nB -> A @ 1e4 * B\nA, B -> @ 1e4 per capita")
    dense = DenseOutput()
    solution = ode.solve(model, ode.compiled(model.structure), np.arange(366.0), None, None, dense)
    assert (solution.warnings, dense.steps < 20_000) == ((), True)
    assert np.all((solution.rows[1:] >= 0) & (solution.rows[1:] < 1e-275))


@needs_llvm
def test_an_absolute_tolerance_does_not_lose_an_infection():
    model = hard("vector_host")
    loose, tight = kompart.simulate(model, 25000, 50, rtol=1e-8, atol=1e-8), kompart.simulate(model, 25000, 50)
    assert tight["Ih"].min() < 1e-50 < 1000 < tight["Ih"][300:].max()
    assert loose["Ih"] == pytest.approx(tight["Ih"], rel=1e-3, abs=0)
    assert codes(loose) == []


@needs_llvm
@settings(max_examples=8)
@given(generated.models(), st.lists(st.sampled_from([1e-1, 1e-2, 1e-4, 10]), min_size=3, max_size=3))
def test_nothing_turns_negative_at_any_tolerance(case, atols):
    model = kompart.parse(case.text)
    for atol in atols:
        result = kompart.simulate(model, 2000, 0.7, rtol=min(atol, 0.01), atol=atol)
        assert min(result[name].min() for name in case.initial) >= 0


@pytest.mark.parametrize(("half", "rtol"), [(1, 1e-3), (1e-2, 1e-6)])
def test_no_step_jumps_past_the_pole_of_a_saturating_rate(solver, half, rtol):
    result = run(f"compartment S = 1e6, V\nS -> V @ 1e4 * S / (S + {half})", 110, step=110, rtol=rtol)
    assert 0 <= result["S"][-1] < 1e-200
    assert result["V"][-1] == pytest.approx(1e6, rel=rtol)


@needs_llvm
def test_a_rate_that_stops_only_at_the_last_millionth():
    result = run("compartment S = 1e6, V\nS -> V @ 1e4 * S / (S + 1e-6)", 365, step=365)
    assert (result["S"][-1], result["V"][-1]) == pytest.approx((0, 1e6), abs=1e-3)


@pytest.mark.parametrize("power", [0.2, 0.5, 0.9])
def test_extinction_in_a_finite_time(solver, power):
    result = run(f"compartment I = 100, R\nI -> R @ I^{power}", 60, step=3, rtol=1e-8)
    left = np.maximum(100 ** (1 - power) - (1 - power) * result.times, 0) ** (1 / (1 - power))
    assert result["I"] == pytest.approx(left, rel=1e-4, abs=0)
    assert result["R"] == pytest.approx(100 - left)


@pytest.mark.parametrize("atol", [None, 1e-6])
def test_a_population_that_dies_out_is_not_divided_by(solver, atol):
    text = "compartment S = 990, I = 10\nS -> I @ 0.3 * S * I / (S + I)\nI -> S @ 0.1 * I\nS, I -> @ 1 per capita"
    result = run(text, 1000, step=100, atol=atol, rtol=1e-6)
    assert result["S"] + result["I"] == pytest.approx(1000 * np.exp(-result.times), rel=1e-2, abs=10 * (atol or 1e-275))


@pytest.mark.parametrize(
    "force", ["1 - exp(-X)", "(exp(X) - 1)", "log(1 + X)", "1 - (1 + X / 3)^-3", "1 - exp(-1)^X", "1 - 1 / (1 + X)"]
)
def test_a_force_of_infection_keeps_its_digits_near_zero(solver, force):
    result = run(f"compartment X = 1e-30\nlet force = {force}\n-> X @ force", 10)
    assert result["X"] == pytest.approx(1e-30 * np.exp(result.times), rel=1e-6, abs=0)


@needs_llvm
@pytest.mark.parametrize(
    "event",
    [
        "at 5: X = X + 1e-200",
        "at 5: X = 1e-200",
        "parameter p = 0\nat 5: p = X",
        "compartment C\nat 5: C = X / Y",
        "when X > Y: Y = 0",
    ],
)
def test_an_event_that_depends_on_the_scale_is_warned_of(event):
    assert "W506" in codes(run(f"{DIP}compartment Y = 3\nY -> @ (400 - 80 * t) * Y\n{event}", 10))


@needs_llvm
def test_an_epidemic_that_is_over_for_good_is_let_go():
    model, dense = kompart.load("sir"), DenseOutput()
    solution = ode.solve(model, ode.compiled(model.structure), np.array([0, 1e7]), None, None, dense)
    assert (solution.warnings, dense.steps < 5000, 0 <= solution.rows[-1, 1] < 1e-275) == ((), True, True)


def test_an_error_that_a_tolerance_caused_names_it(solver):
    """A and B stay a millionth apart."""
    text = "compartment A = 2, B = 1.999999, C\n-> A @ cos(t)\n-> B @ sin(t) + 1.999999 - B + cos(t)\n-> C @ 1\nat 9: A -> C @ 1e6 * abs(A - B)"
    assert run(text, 10)["A"][-1] == pytest.approx(1 + math.sin(10), abs=0.01)
    error = failure_of(run, text, 10, step=10, rtol=0.01, atol=0.01)
    assert (error.code, "--rtol 0.01 and --atol 0.01" in error.message) == ("E503", True)


def test_a_model_that_blows_up_is_still_blamed_at_a_loose_tolerance(solver):
    assert failure_of(run, "compartment A = 1\n-> A @ A^2", 2, rtol=1e-4).code == "E502"
