import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import kompart
from kompart.runtime.solvers import ode
from kompart.runtime.solvers.switching import SwitchingSolver
from kompart.runtime.solvers.tolerances import Tolerances
from tests import generated
from tests.runtime.support import HAS_LLVM, needs_llvm, run
from tests.support import failure_of

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_six_digits_at_any_scale(solver, size):
    result = run(f"compartment S = {size} * (1 - 1e-7), I = {size} * 1e-7\nS -> I @ 0.5 * S * I / {size}", 100)
    odds = np.exp(0.5 * result.times) * 1e-7 / (1 - 1e-7)
    assert result.solver == solver
    assert result["I"] == pytest.approx(size * odds / (1 + odds), rel=1e-6, abs=0)
    assert result["S"] == pytest.approx(size / (1 + odds), rel=1e-6, abs=0)


def test_final_size(solver):
    expected = -lambertw(-0.99 * 3 * math.exp(-3)).real / 3 * 1000
    assert kompart.simulate(kompart.load("sir"), 1000)["S"][-1] == pytest.approx(expected, rel=1e-7)


def test_a_long_chain_rising_from_zero(solver):
    links = "\n".join(f"compartment X{i + 1}\nX{i} -> X{i + 1} @ X{i}" for i in range(12))
    result = run(f"compartment X0 = 1\n{links}", 20)
    times = result.times[2:]
    assert result["X10"][2:] == pytest.approx(times**10 * np.exp(-times) / math.factorial(10), rel=1e-6)


@pytest.mark.skipif(not HAS_LLVM, reason="SciPy's solvers lose a compartment that falls below 1e-140")
def test_the_second_epidemic_comes_on_time_after_a_trough_of_1e_170():
    def in_logarithms(_, y):
        s, e, i, mu = y[0], y[1], y[2], 1 / (70 * 365)
        return [
            mu * (1 - s) - 0.5 * s * math.exp(i),
            0.5 * s * math.exp(i - e) - 0.2 - mu,
            0.2 * math.exp(e - i) - 0.2 - mu,
        ]

    result = kompart.simulate(kompart.load("seir").with_values({"E": 10, "S": 999980}), 25000, step=100)
    start = [0.99998, math.log(1e-5), math.log(1e-5)]
    expected = solve_ivp(in_logarithms, (0, 25000), start, "DOP853", result.times, rtol=1e-12, atol=1e-12, max_step=2)
    assert result["I"].min() < 1e-150
    assert result["S"] == pytest.approx(1e6 * expected.y[0], rel=1e-5)


@given(generated.models())
def test_native_and_scipy_agree(case):
    result = run(case.text, 30, step=0.7)
    start = list(case.initial.values())
    expected = solve_ivp(case.derivative, (0, 30), start, "DOP853", result.times, rtol=1e-12, atol=1e-16).y
    assert np.array([result[name] for name in case.initial]) == pytest.approx(expected, rel=1e-6, abs=1e-12)


@given(generated.models(closed=True))
def test_closed_models_conserve_their_total(case):
    assert run(case.text, 50, show=["N"])["N"] == pytest.approx(sum(case.initial.values()), rel=1e-12)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("exp(-t)", 1 - math.exp(-2)), ("log(1 + t)", 3 * math.log(3) - 2), ("sqrt(t)", 2**1.5 / 1.5),
        ("log10(1 + t)", (3 * math.log(3) - 2) / math.log(10)), ("t^3 + t^2.5", 4 + 2**3.5 / 3.5),
        ("abs(t - 1)", 1), ("min(t, 1)", 1.5), ("max(t, 1, 0)", 2.5), ("floor(2 * t)", 3), ("ceil(t)", 3),
        ("mod(t, 0.5)", 0.5), ("sin(pi * t / 2)", 4 / math.pi), ("2 + cos(t)", 4 + math.sin(2)),
        ("tan(t / 2)", -2 * math.log(math.cos(1))), ("tanh(t)", math.log(math.cosh(2))),
        ("t < 0.5 or t >= 1.75", 0.75), ("not (t > 0.5 and t <= 1)", 1.5), ("if(t != 1, 1, 0) + (t == 7)", 2),
    ],
)  # fmt: skip
def test_each_function_in_a_rate(solver, rate, integral):
    assert run(f"compartment A\n-> A @ {rate}", 2)["A"][-1] == pytest.approx(integral, rel=1e-7)


@pytest.mark.parametrize(
    "pulse", ["if(300 <= t < 300.001, 1000, 0)", "100 * (mod(t, 100) < 0.001)", "500 * (abs(t - 77.7) < 0.001)"]
)
def test_no_step_clears_a_short_pulse(solver, pulse):
    result = run(f"compartment A = 1, B\nA -> B @ {pulse} * A", 1000, step=500)
    assert result["A"][-1] == pytest.approx(math.exp(-1), rel=1e-7)


@pytest.mark.parametrize("stiffness", ["", "\ncompartment B\n-> B @ 1e7 * (1 - B)"])
@pytest.mark.parametrize(
    ("hump", "area"),
    [
        ("if(300 < t < 301, sin(pi * (t - 300)), 0)", 2 / math.pi),
        ("max(0, 1 - (t - 300)^2)", 4 / 3),
        ("exp(-((t - 300.5) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
    ],
)
def test_no_step_clears_a_hump_that_rises_from_nothing(solver, hump, area, stiffness):
    assert run(f"compartment A = 1\n-> A @ {hump}{stiffness}", 730, step=730)["A"][-1] == pytest.approx(1 + area)


def test_robertsons_problem(solver):
    def robertson(_, y):
        a, b, c = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [b - a, a - b - c, c]

    result = run("compartment A = 1, B, C\nA -> B @ 0.04 * A\nB -> A @ 1e4 * B * C\nB -> C @ 3e7 * B^2", 1e5, step=1e4)
    expected = solve_ivp(robertson, (0, 1e5), [1, 0, 0], "Radau", result.times, rtol=1e-10, atol=1e-16).y
    assert result.solver == solver
    assert np.array([result[name] for name in "ABC"]) == pytest.approx(expected, rel=1e-6)


def test_scipy_is_given_the_exact_jacobian(solver):
    model = kompart.parse("compartment A = 2, B, C = 3\nA -> B @ A^2 * C\nC -> @ sqrt(B) + 5 * C")
    program = ode.compiled(model.structure, (model.structure.symbol("A"),))
    own = ode.start(model, program, np.array([0.0, 1]), Tolerances()).solver
    # The root has no finite derivative at 0, and that entry alone is given up.
    assert own.jacobian(0, np.array([2.0, 0, 3, 0])).tolist() == [
        [-12, 0, -4, 0],
        [12, 0, 4, 0],
        [0, 0, -5, 0],
        [1, 0, 0, 0],
    ]


@pytest.mark.parametrize("strata", ["", "[i]"])
def test_a_stiff_model_with_a_root_of_nothing(solver, monkeypatch, strata):
    asked, original = [], SwitchingSolver.jacobian
    monkeypatch.setattr(SwitchingSolver, "jacobian", lambda *given: asked.append(given) or original(*given))
    index = "index i = 1..2\n" if strata else ""
    result = run(f"{index}compartment A{strata} = 2, B{strata}\n-> A @ 1e7 * (2 + sin(t) - A) + cos(t) + sqrt(B)", 20)
    assert bool(asked) == (solver == "scipy")
    assert result["A"].reshape(21, -1)[:, -1] == pytest.approx(2 + np.sin(result.times), rel=1e-8)


def test_flows_as_outputs(solver):
    shown = ["decay", "cumulative(decay)", "2 * incidence(decay)", "sum(A)", "k"]
    result = run("compartment A = 1\nparameter k = 0.5\ndecay: A -> @ k * A", 4, show=shown)
    left = np.exp(-0.5 * result.times)
    expected = [0.5 * left, 1 - left, 2 * np.diff(1 - left, prepend=0), left, np.full(5, 0.5)]
    assert result.columns == tuple(shown)
    assert np.array([result[text] for text in shown]) == pytest.approx(np.array(expected), rel=1e-7)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("compartment A = 1\ngrowth: -> A @ A^2", "E502", "t = 1: the flow 'growth'"),
        ("compartment A = 1\npole: -> A @ 1 / (5 - t)", "E502", "t = 5: the flow 'pole'"),
        ("compartment A = 1, B\nA -> @ 0.25\nroot: -> B @ sqrt(A)", "E501", "t = 4, the rate of the flow 'root'"),
        ("compartment A, B\nshare: A -> B @ A / (A + B)", "E501", "t = 0, the rate of the flow 'share'"),
    ],
)
def test_failures_name_the_time_and_the_flow(solver, text, code, words):
    error = failure_of(run, text, 10)
    assert error.code == code
    assert words in error.message


def test_a_negative_compartment_is_warned_of(solver):
    with pytest.warns(kompart.ModelWarning) as caught:
        result = run("compartment A = 1\nharvest: A -> @ 0.25", 10)
    assert "A goes negative near t = 4: the flow 'harvest'" in str(caught[-1].message)
    assert result["A"][-1] == pytest.approx(-1.5)


def test_decay_to_zero_is_not_negative_even_at_loose_tolerances():
    found = run("compartment A = 1\nA -> @ 5 * A", 1000, rtol=1e-2, atol=1e-2).warnings
    assert [warning.code for warning in found if warning.code != "W502"] == []


def test_times():
    model = kompart.load("sir")
    assert kompart.simulate(model, 0.35, 0.1).times.tolist() == [0, 0.1, 0.2, 0.3, 0.35]
    assert kompart.simulate(model, 0)["S"].tolist() == [990]
    assert failure_of(kompart.simulate, model, 1e12).code == "E003"
    assert failure_of(kompart.simulate, model, 1, 0).code == "E004"


def test_a_change_of_value_compiles_nothing():
    model = kompart.load("sir")
    assert ode.compiled(model.with_values({"β": 1}).structure) is ode.compiled(model.structure)


@needs_llvm
def test_a_simulation_imports_nothing_heavy():
    script = (
        "import sys, kompart; kompart.simulate(kompart.load('seir'), 10);"
        "print([m for m in ('sympy', 'scipy', 'matplotlib', 'networkx') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("rtol", [1e-4, 1e-5, 1e-6])
def test_rows_inside_long_steps_meet_the_tolerance(rtol):
    """A slow epidemic with a short latency takes long steps, whose ends are far better than their middles."""
    rates = np.random.default_rng(1).uniform([0.3, 0.25, 0.15], [0.45, 0.4, 0.25], (40, 3))
    beta, sigma, gamma = rates.T

    def rhs(_, state):
        s, e, i = state.reshape(3, -1)
        return np.concatenate([-beta * s * i, beta * s * i - sigma * e, sigma * e - gamma * i])

    start = np.repeat([1, 0, 1e-5], len(rates))
    exact = solve_ivp(rhs, (0, 365), start, "DOP853", np.arange(366), rtol=1e-12, atol=1e-18).y[40:80]
    text = "compartment S = 1, E, I = 1e-5\nparameter b, s, g\nS -> E @ b * S * I\nE -> I @ s * E\nI -> @ g * I"
    runs = run(text, 365, rtol=rtol, atol=1e-6 * rtol, vary={"b": beta, "s": sigma, "g": gamma})
    assert np.max(np.abs(runs["E"] - exact) / exact.max(axis=1, keepdims=True)) < 2 * rtol
