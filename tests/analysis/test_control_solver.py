"""The optimal controls of problems whose answers come from Pontryagin's boundary-value problem or a closed form."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import kompart
from kompart.analysis.control import descent
from kompart.analysis.control import problem as problems
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.search import solve
from kompart.analysis.control.solution import uncontrolled
from kompart.runtime.adjoint.sweeps import Sweeps

MODELS = Path(__file__).parent.parent / "models" / "control"
COSTS = {
    "tuberculosis": 5152.07312,
    "weak_vaccination": 13.39672794,
    "vaccination": 24.18567473,
    "distancing": 0.5519995,
    "bang_bang": 1.168604112,
    "singular": 36.53535,
    "cap": 2.33806311,
    "doses": 25.41990848,
    # From IPOPT, by benchmarks/control_problems.py: two meshes, extrapolated.
    "hospital": 18.635136,
    "supply": 33.666254,
    "target": 24.5017648,
    "malaria": 11226.42346,
    "seasons": 1.74097738,
    "ages": 2.7147114,
    "therapy": 823.139133,
}
SIR = (
    "compartments S = 0.99, I = 0.01\ncontrol u in 0..0.9\ninfection: S -> I @ 0.5 * (1 - u) * S * I\nI -> @ 0.25 * I\n"
)
STEERED = "compartment X = 1\nparameter B = 1\ncontrol u in -50..50\ndX/dt = u\n"


@cache
def solved(name):
    return solve(Problem(kompart.load(MODELS / f"{name}.cmp")))


def control_at(solution, times, column=0):
    return np.interp(times, solution.course.times, solution.course.controls[:, column])


@pytest.mark.parametrize("name", COSTS)
def test_the_optimal_cost(name):
    assert solved(name).cost == pytest.approx(COSTS[name], rel=1e-5)
    assert 0 <= solved(name).residual < 1e-5


def test_the_controls_and_adjoints_of_two_strain_tuberculosis():
    solution = solved("tuberculosis")
    assert control_at(solution, [1.25, 2.5, 3.75]) == pytest.approx([0.78616, 0.50438, 0.35513], abs=2e-3)
    assert solution.adjoints[0] == pytest.approx([0.017207, 0.017207, 0.022611, 0.057698, 5.022611, 5.125379], rel=1e-3)
    assert solution.course.states[-1, 4:] == pytest.approx([241.5705, 881.3474], rel=1e-4)
    assert uncontrolled(solution.problem, solution.course.times).cost == pytest.approx(10410.8613, rel=1e-8)


def test_a_linear_cost_may_switch_once_or_have_a_singular_arc():
    first, second = solved("bang_bang").arcs["u"]
    assert (first.level, second.level) == ("upper", "lower")
    assert first.end == pytest.approx(16.40669, abs=0.01)
    assert [arc.level for arc in solved("singular").arcs["u"]] == ["upper", "between", "lower"]
    assert control_at(solved("singular"), [2, 4, 6]) == pytest.approx([0.357, 0.212, 0.112], abs=5e-3)


def test_a_budget_binds_at_its_price():
    [budget] = solved("doses").budgets
    assert budget.binds
    assert (budget.left, budget.right) == pytest.approx((2500, 2500), rel=2e-6)
    assert budget.multiplier == pytest.approx(0.001881, rel=1e-3)


def test_a_cap_holds_between_the_nodes_and_the_cost_is_that_of_the_control():
    solution = solved("cap")

    def slopes(t, state):
        u = control_at(solution, t)
        infection = 0.5 * (1 - u) * state[0] * state[1]
        return [-infection, infection - 0.25 * state[1], u]

    run = solve_ivp(slopes, (0, 100), [0.99, 0.01, 0], rtol=1e-10, atol=1e-13, max_step=0.1, dense_output=True)
    assert run.sol(np.linspace(0, 100, 20_001))[1].max() <= 0.1 * (1 + 3e-6)
    assert run.y[2, -1] == pytest.approx(solution.cost, rel=1e-7)
    [(start, end)] = solution.caps[0].binds
    assert (start, end) == pytest.approx((10.9987, 22.287), abs=0.15)


@cache
def regulator():
    return kompart.parse(STEERED + "minimise integral(X^2 + B * u^2) until 2")


@settings(max_examples=10)
@given(st.floats(0.01, 100), st.floats(0.1, 3), st.floats(0.1, 20))
def test_the_linear_regulator_has_its_closed_form(weight, start, until):
    solution = solve(Problem(regulator().with_values({"B": weight, "X": start}), until))
    gain = weight**0.5 * np.tanh(until / weight**0.5)
    assert solution.cost == pytest.approx(gain * start**2, rel=1e-6)
    assert solution.adjoints[0, 0] == pytest.approx(2 * gain * start, rel=1e-3)


def test_without_machine_code_the_answer_is_the_same(monkeypatch):
    monkeypatch.setattr(problems, "_kind_of_sweeps", lambda: Sweeps)
    solution = solve(Problem(kompart.parse(STEERED + "minimise integral(u^2) + final(X^2) until 1")))
    assert solution.cost == pytest.approx(0.5, rel=1e-6)


def test_the_gradient_is_that_of_the_run_in_both_kinds_of_code(monkeypatch):
    model, mesh = kompart.load(MODELS / "ages.cmp"), np.linspace(0, 120, 5)
    controls, direction = np.random.default_rng(0).uniform(0, 0.05, (2, 5, 3))
    for kind in (problems._kind_of_sweeps(), Sweeps):
        monkeypatch.setattr(problems, "_kind_of_sweeps", lambda kind=kind: kind)
        runs = [
            Problem(model).sweeps(mesh, np.linspace(0, 120, 41), controls + h * direction) for h in (0, -1e-5, 1e-5)
        ]
        for run in runs:
            run.forward()
        runs[0].adjoints[-1] = 1
        runs[0].backward()
        difference = (runs[2].states[-1] - runs[1].states[-1]).sum() / 2e-5
        assert np.vdot(runs[0].gradient, direction) == pytest.approx(difference, rel=1e-7)


@pytest.mark.parametrize(("extra", "constant"), [("+ integral(1000)", 100_000), ("- 0.5519995", -0.5519995)])
def test_a_constant_in_the_cost_changes_nothing(extra, constant):
    solution = solve(Problem(kompart.parse(f"{SIR}minimise integral(infection + 0.02 * u^2) {extra} until 100")))
    assert solution.cost - constant == pytest.approx(0.5519995, rel=1e-5)
    assert control_at(solution, [25, 50, 75]) == pytest.approx([0.5555, 0.4940, 0.4106], abs=1e-3)


def test_a_concave_cost_does_not_hold_a_switch_in_the_wrong_place():
    """With full control until s, X = 1 + s at most, and the cost is 1.5 s + ∫ 1/X."""
    text = "compartment X = 1\ncontrol u in 0..1\ndX/dt = u\nminimise integral(1 / X + 2 * u - u^2 / 2) until 10"
    best = minimize_scalar(lambda s: 1.5 * s + np.log(1 + s) + (10 - s) / (1 + s), bounds=(0, 10))
    solution = solve(Problem(kompart.parse(text)))
    assert solution.cost == pytest.approx(best.fun, rel=1e-6)
    assert solution.arcs["u"][0].end == pytest.approx(best.x, abs=0.01)


def test_an_equation_between_controls_holds_at_all_times():
    """With v = 1 − u, the cost is that of u² + (1 − u)² − 2 u t, which is least at u = (1 + t) / 2."""
    lines = "control v in 0..1\nminimise integral(u^2 + v^2 - 2 * u * t) until 2\nconstraint u + v = 1"
    solution = solve(Problem(kompart.parse(STEERED + lines)))
    assert solution.cost == pytest.approx(1 - 7 / 6 - 2, rel=1e-5)


def test_a_supply_that_steps_up_is_used_in_full():
    lines = "maximise final(X) until 1\nconstraint u * X <= if(t < 0.33, 1, 3)"
    solution = solve(Problem(kompart.parse(STEERED + lines)))
    assert solution.cost == pytest.approx(np.sqrt(1 + 2 * (0.33 + 3 * 0.67)), rel=5e-5)


def test_the_control_jumps_with_a_rate():
    solution = solve(Problem(kompart.parse(STEERED + "minimise integral((u - if(t < 0.33, 1, 3))^2 + 1) until 1")))
    assert control_at(solution, [0.329, 0.331]) == pytest.approx([1, 3], abs=0.01)


def test_the_better_of_two_optima_is_taken_and_the_other_is_told():
    """With a constant u the cost is u² + 9 (X² − 1)² + X, for X = u."""
    text = "compartment X\ncontrol u in -2..2\ndX/dt = u\nminimise integral(u^2) + final(9 * (X^2 - 1)^2 + X) until 1"
    solution = solve(Problem(kompart.parse(text)))
    cost = np.polynomial.Polynomial([9, 1, -17, 0, 9])
    best, other, _ = np.sort(cost(cost.deriv().roots()))
    assert (solution.cost, *solution.other_costs) == pytest.approx((best, other), abs=1e-5)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("minimise integral(I) until 100\nconstraint final(S) >= 2", "E506.*no control was found"),
        ("minimise integral(u) until 100\nconstraint I <= 0.005", "E506.*at the start"),
        ("minimise integral(u) until 10\nconstraint S >= 0.989", "E506.*at t = 10"),
        ("minimise integral(if(I > 0.05, 2, 1) + u^2) until 100", "E404.*jumps"),
        ("minimise integral(log(I - 1) + u^2) until 100", "E501"),
        ("minimise integral(I + u^2) until 100\nat 5: I = 0", "E404.*event"),
        ("minimise integral(I + u^2)", "E404.*no end time"),
    ],
)
def test_what_has_no_answer_is_refused(lines, words):
    with pytest.raises(kompart.ModelError, match=words):
        solve(Problem(kompart.parse(SIR + lines)))


@pytest.mark.parametrize(
    ("promise", "gain", "level", "is_stalled", "reached"),
    [
        (1e-8, np.inf, 0, False, None),
        (1e-8, 1e-3, 1, False, 1e-8),
        (1e-6, 1e-6, 5, False, None),
        (1e-6, 1e-9, 5, False, 1e-6),
        (2e-5, 3e-5, 5, True, 3e-5),
        (1e-8, 1e-4, 5, True, None),
        (np.nan, 1e-9, 5, True, None),
    ],
)
def test_when_the_cost_has_settled(promise, gain, level, is_stalled, reached):
    assert descent.share_reached(promise, gain, 5e-8, level, is_stalled) == reached


def test_a_cost_that_is_less_sure_says_so(monkeypatch):
    """The control is −tanh(1 − t) X, and the cost tanh 1."""
    model, words = kompart.parse(STEERED + "minimise integral(X^2 + u^2) until 1"), "settled only to a share"
    sure = kompart.control(model, budget=0)
    assert sure.cost == pytest.approx(np.tanh(1), rel=1e-7)
    assert abs(sure.cost / np.tanh(1) - 1) < sure.to_json()["settled_to"] < 1e-5
    assert words not in str(sure)
    monkeypatch.setattr(descent, "share_reached", lambda *_: 3e-5)
    unsure = kompart.control(model, budget=0)
    assert unsure.settled_to == unsure.to_json()["settled_to"] == 3e-5
    assert words in str(unsure)
