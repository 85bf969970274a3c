"""Smooth pulses in time against their areas in closed form, in runs that have no row near them."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.runtime.discontinuities import switch_times
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.pulses.curve import Curve
from tests.runtime.support import assert_moments, needs_llvm, run
from tests.runtime.test_integrator import start
from tests.support import failure_of

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

ROOT_PI, U = math.sqrt(math.pi), "((t - 300.5) / 0.01)"
BELL = f"exp(-{U}^2)"
PULSES = {
    "gaussian": ("exp(-((t - 300.5) / 3)^2)", 730, 3 * ROOT_PI),
    "narrow": ("exp(-(t - 20000.3)^2 / (2 * 1e-3^2))", 36500, 1e-3 * math.sqrt(math.tau)),
    "quartic": (f"exp(-{U}^4)", 36500, 0.02 * math.gamma(1.25)),
    "lorentzian": (f"1 / (1 + {U} * {U})", 601, 0.02 * math.atan(30050)),
    "sech": (f"1 - tanh({U})^2", 730, 0.02),
    "sech by exp": (f"4 / (exp({U}) + exp(-{U}))^2", 730, 0.02),
    "sigmoids": (f"1 / (1 + exp(-{U})) / (1 + exp({U} - 5))", 730, 0.05 / (1 - math.exp(-5))),
    "tanh": (f"tanh({U}) - tanh({U} - 0.5)", 730, 0.01),
    "gamma": ("(100 * t)^20 * exp(-100 * t)", 36500, math.factorial(20) / 100),
    "late gamma": (f"if(t > 300.5, {U}^3 * exp(-{U}), 0)", 730, 0.06),
    "bateman": ("exp(-1e6 * t) - exp(-2e6 * t)", 36500, 0.5e-6),
    "lognormal": ("exp(-(log(t / 300) / 1e-4)^2) / t", 730, 1e-4 * ROOT_PI),
    "sine": ("sin(t)^200", 4 * math.pi, 4 * math.pi * math.comb(200, 100) / 2**200),
    "von mises": ("exp(500 * (cos(t) - 1))", 8 * math.pi, 8 * math.pi * np.i0(500) * math.exp(-500)),
    "yearly": ("exp(-((mod(t, 365) - 100) / 0.01)^2)", 4 * 365, 0.04 * ROOT_PI),
    "two": (f"{BELL} + 0.01 * exp(-(t - 600)^2)", 730, 0.02 * ROOT_PI),
    "on a season": (f"1e-4 * (1 + 0.3 * cos(2 * pi * t / 365)) + {BELL}", 730, 0.073 + 0.01 * ROOT_PI),
    "burst": (f"exp(-{U}^2 + log(2 + sin(4000 * t)))", 730, 0.02 * ROOT_PI),
    "condition": (f"{BELL} > 0.5", 36500, 0.02 * math.sqrt(math.log(2))),
    "width in the state": ("exp(-(t - 300.5)^2 * K)", 730, 0.01 * ROOT_PI),
    "factor in the state": ("1 - tanh(K * (t - 300.5))^2", 730, 2e-4),
    "gamma in the state": ("t^2 * exp(-t * K)", 36500, 2e-12),
    "centre in the state": ("exp(-((t - K / 30) / 0.01)^2)", 730, 0.01 * ROOT_PI),
    "level in the state": (f"{BELL} * K > 9900", 730, 0.02 * math.sqrt(-math.log(0.99))),
}


def campaign(name):
    """Each person escapes it with the chance 1 / e."""
    pulse, until, area = PULSES[name]
    return f"compartment S = 1000, V = 1, K = 10000\nS -> V @ ({pulse}) / {float(area)!r} * S", until


def system_of(rate, more=""):
    return OdeSystem(kompart.parse(f"compartment X = 1\n{more}\n-> X @ {rate}").structure)


def stops_of(rate, until):
    return switch_times(system_of(rate).discontinuities.timed, {}, 0, until)


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_is_not_stepped_over(solver, name):
    text, until = campaign(name)
    assert run(text, until, step=until)["S"][-1] == pytest.approx(1000 / math.e, rel=2e-6)


@needs_llvm
@pytest.mark.parametrize(
    ("method", "name"),
    [*product(["ssa", "tau"], ["narrow", "lorentzian", "gamma", "von mises"]), ("tau", "centre in the state")],
)
def test_a_pulse_in_a_stochastic_run(method, name):
    text, until = campaign(name)
    sample = run(text, until, step=until, method=method, runs=200, seed=1)["S"][:, -1]
    assert_moments(sample, 1000 / math.e, 1000 / math.e * (1 - 1 / math.e))


@needs_llvm
@pytest.mark.parametrize(("size", "step", "runs"), [(100000, 30, 500), (100000, 1, 500), (5, 210, 10000)])
def test_leaps_follow_a_campaign_at_any_step(size, step, runs):
    text = f"compartment S = {size}, V\nS -> V @ 0.1 * exp(-((t - 45) / 3)^2) * S"
    chance = 1 - math.exp(-0.3 * ROOT_PI)
    sample = run(text, 210, step=step, method="tau", runs=runs, seed=1)["V"][:, -1]
    assert_moments(sample, size * chance, size * chance * (1 - chance))


@needs_llvm
@pytest.mark.parametrize(("rate", "total"), [("1e4 * (1 + 0.01 * cos(2 * pi * t))", 64e4), ("t^2", 64**3 / 3)])
def test_leaps_follow_a_wave_and_a_ramp(rate, total):
    sample = run(f"compartment X\n-> X @ {rate}", 64, step=32, method="tau", runs=300, seed=1)["X"][:, -1]
    assert_moments(sample, total, total)


@needs_llvm
def test_no_leap_clears_a_pole():
    assert failure_of(run, "compartment X\n-> X @ 1 / (1 - t)^2", 2, step=2, method="tau", seed=1).code == "E502"


def test_strata_lets_and_integrals(solver):
    text = """
        index i = 1..3
        compartment S[i] = 1, A = 1
        parameter c[i] = 200 * i, w = 0.01
        let pulse[i] = exp(-((t - c) / w)^2)
        let flat[i] = exp(-((t - c - 50) / w)^4)
        S -> @ i * pulse / w * S
        A -> @ (sum(exp(-((t - c - 9) / w)^2)) > 0.5) * A
    """
    result = run(text, 730, step=730, show=["S", "A", "cumulative(flat)"], atol=1e-12)
    assert result["S"][-1] == pytest.approx(np.exp(-ROOT_PI * np.arange(1, 4)), rel=1e-6)
    assert result["A"][-1] == pytest.approx(math.exp(-0.06 * math.sqrt(math.log(2))), rel=1e-6)
    assert result["cumulative(flat)"][-1] == pytest.approx([0.02 * math.gamma(1.25)] * 3, rel=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "quartic", "yearly"])
def test_backward(solver, name):
    text, until = campaign(name)
    assert start(text, [until, 0]).run().rows[-1, 0] == pytest.approx(1000 * math.e, rel=1e-6)


def test_each_member_has_its_own_pulse(solver):
    text = "compartment S = 1\nparameter c = 1, w = 1\nS -> @ exp(-((t - c) / w)^2) * S"
    widths = np.array([1e-3, 0.1, 1])
    result = run(text, 730, step=730, vary={"c": [20, 700.1, 365], "w": widths})
    assert result["S"][:, -1] == pytest.approx(np.exp(-ROOT_PI * widths), rel=1e-6)


def test_an_event_on_a_pulse(solver):
    result = run(f"compartment A\nwhen {BELL} > 0.5: A = t", 36500, step=36500)
    assert result["A"][-1] == pytest.approx(300.5 - 0.01 * math.sqrt(math.log(2)), rel=1e-12)


@pytest.mark.parametrize(
    "rate", ["b * (1 + a * cos(2 * pi * t / 365))", "b * sin(t / a)^2 * X", "b / (1 + exp(a * (t - 9)))", "exp(-a * t)"]
)
def test_seasons_and_lone_ramps_need_no_stops(rate):
    assert not system_of(rate, "parameter a = 0.1, b = 1").has_stops


def test_amplitudes_place_no_stops():
    rate = "b * (1 + a * cos(t)) * (1 + h * exp(-((t - c) / w)^4)) * X + exp(-a * sin(t) * X)"
    assert set(system_of(rate, "parameter a = 1, b = 1, h = 1, c = 1, w = 1").timing.starts) == {"c", "w"}


def test_long_runs():
    assert not len(stops_of("exp(0.5 * cos(2 * pi * t))", 1e7))
    assert len(stops_of("sin(t)^200 > 0.5", 10000 * math.pi)) == 20000
    assert failure_of(stops_of, "sin(t)^200", 1e12).code == "E003"


def test_a_curve_compared_with_itself_never_changes():
    assert not len(stops_of("max(2 * t, t + t)", 10))


def test_a_rate_that_is_0_over_0_at_one_time(solver):
    """The two halves of x / (1 − exp(−x)) differ by x, and the integral of x / (exp(x) − 1) is π² / 6."""
    result = run("compartment X\n-> X @ (t - 50.1) / (1 - exp(50.1 - t))", 100.2, step=100.2)
    assert result["X"][-1] == pytest.approx(50.1**2 / 2 + math.pi**2 / 3, rel=1e-6)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(1, 36000), st.floats(-5, -1), st.sampled_from(["exp(-U^2)", "exp(-U^6)", "1 / (1 + U^2)^3"]))
def test_some_stop_lies_high_on_any_pulse(centre, magnitude, shape):
    width = 10**magnitude
    stops = stops_of(shape.replace("U", f"((t - {centre!r}) / {width!r})"), 36500)
    assert np.abs(stops - centre).min() < 0.8 * width


@pytest.mark.parametrize("name", [name for name in PULSES if "state" not in name])
def test_a_curve_stays_within_its_bounds(name):
    pulse, until, _ = PULSES[name]
    curve = Curve(system_of(pulse).structure.flows[0].rate, {})
    for cells in (curve.cells(1e-3, until), curve.cells(300.4, 300.6)):
        low, high = curve.bounds(cells)
        for share in np.linspace(0, 1, 7)[1:-1]:
            values = curve.at(cells.stratum, cells.low + share * (cells.high - cells.low))
            assert np.all((low - 1e-12 * abs(low) <= values) & (values <= high + 1e-12 * abs(high)))
