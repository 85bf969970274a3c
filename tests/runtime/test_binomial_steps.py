"""The method binomial, natively and in NumPy, against the exact results of its Markov chain."""

import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kompart
from kompart.cli import main
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.solvers.solver import has_llvm
from tests.runtime.support import assert_moments, needs_llvm

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

SIR = """
compartment S = 8, I = 2, R
parameter β = 1, γ = 0.4, σ = 0
infection: S + I -> 2 I @ β * S * I / 10 with noise σ
I -> R @ γ * I
"""
MODEL = kompart.parse(SIR)
CLOCK = """
compartment A = 1, B, C
parameter k = 1e9
tick: A -> B @ k * A
tock: B -> A + C @ k * B
"""
"""Its one member moves in every step, so B + 2 C is the number of steps."""


def run(text, until, step=1, **options):
    return kompart.simulate(kompart.parse(text), until, step, method="binomial", seed=1, **options)


def ends(text, until, dt):
    """The state of many runs, by place. NumPy's step takes them all at once, which `simulate` would not."""
    problem = Problem(kompart.parse(text), np.array([0.0, until]), method="binomial", dt=dt, seed=1)
    if has_llvm():
        return problem.run(np.arange(20_000), {}).rows[:, -1].T
    state, random = (
        problem.start(problem.model).solver.memory.state[:, None] + np.zeros(20_000),
        np.random.default_rng(1),
    )
    for step in range(round(until / dt)):
        state, is_sound = problem.system.step(random, step * dt, dt, state, problem.model.valuation.numbers)
        assert is_sound.all()
    return state


def assert_binomial(sample, n, p):
    assert_moments(sample, n * p, n * p * (1 - p))


def test_sir_follows_its_markov_chain(solver):
    chances, counts = np.zeros((11, 11)), np.arange(11)
    chances[8, 2] = 1
    for _ in range(6):
        following = np.zeros((11, 11))
        for s, i in zip(*np.nonzero(chances), strict=True):
            staying = stats.binom.pmf(counts[: i + 1], i, math.exp(-0.2))
            for new, chance in enumerate(stats.binom.pmf(counts[: s + 1], s, -math.expm1(-0.05 * i))):
                following[s - new, new : new + i + 1] += chances[s, i] * chance * staying
        chances = following
    s, i, _ = ends(SIR, 3, 0.5).astype(int)
    expected, observed = chances.ravel() * len(s), np.bincount(s * 11 + i, minlength=121)
    common = expected > 5
    pooled = ([*each[common], each[~common].sum()] for each in (observed, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-4


def test_strata_compete_and_the_last_does_not_age(solver):
    text = """
    index age = 1..3
    compartment S[age] = 500, D[age]
    S[a] -> S[a + 1] @ 0.6 * S[a] for a in age
    S -> D @ 0.2 * S
    """
    s1, s2, _, d1, _, d3 = ends(text, 1, 1)
    stays = math.exp(-0.8)
    assert_binomial(s1, 500, stays)
    assert_binomial(d1, 500, (1 - stays) / 4)
    assert_binomial(d3, 500, -math.expm1(-0.2))
    ages = 0.75 * (1 - stays)
    assert_moments(s2, 500 * (stays + ages), 500 * (stays * (1 - stays) + ages * (1 - ages)))


def test_a_move_to_the_same_stratum_does_not_compete(solver):
    text = "index p = 1..2\ncompartment X[p] = [300, 0]\nX[a] -> X[b] @ X[a] for a in p, b in p"
    assert_binomial(ends(text, 1, 1)[0], 300, math.exp(-1))


def test_flows_that_take_several_draw_from_those_who_are_left(solver):
    text = """
    compartment A = 40, B = 90, C, D, X = 21, Y
    A + B -> C @ 0.01 * A * B
    A -> D @ 0.5 * A
    2 X -> Y @ 7
    """
    a, b, c, d, x, y = state = ends(text, 1, 1)
    assert state.min() >= 0
    assert np.all((a + c + d == 40) & (b + c == 90) & (x + 2 * y == 21))
    assert_binomial(c, 40, math.exp(-0.5) * -math.expm1(-0.9))
    assert_binomial(y, 10, -math.expm1(-0.7))


def test_noise_is_white_and_each_stratum_has_its_own(solver):
    """Over any steps, the noise adds up to a gamma number G, and a member stays with the probability exp(−G)."""
    text = "index i = 1..2\ncompartment X[i] = 200\nparameter σ[i] = [0.7, 0.4]\nX -> @ X with noise σ"
    state = ends(text, 1, 0.25)
    for sample, variance in zip(state, (0.49, 0.16), strict=True):
        one, two = ((1 + members * variance) ** (-1 / variance) for members in (1, 2))
        assert_moments(sample, 200 * one, 200 * one + 200 * 199 * two - (200 * one) ** 2)
    assert abs(np.corrcoef(state)[0, 1]) < 4.5 / math.sqrt(state.shape[1])


@pytest.mark.parametrize(("start", "dt"), [(0, 1 / 7), (0, 1 / 365.25), (1950 + 3 / 365.25, 1 / 365.25), (0, 0.1)])
def test_a_week_has_seven_steps(solver, start, dt):
    model, times = kompart.parse(CLOCK), start + np.arange(30) * 7 * dt
    rows = Problem(model, times, method="binomial", dt=dt).one(model).rows
    assert np.array_equal(rows @ [0, 1, 2], 7 * np.arange(30))
    integrator = Problem(model, times[:1], method="binomial", dt=dt).start(model)
    for week in range(1, 30):
        assert integrator.resume(times[week - 1 : week + 1]).rows[-1] @ [0, 1, 2] == 7 * week


def test_events_and_the_end_cut_a_step_and_switches_do_not(solver):
    text = CLOCK.replace("k * A", "if(t > 0.5, k, 2 * k) * A") + "at 1.5: k = 2e9"
    result = run(text, 3.25, dt=1, show=["B + 2 * C", "cumulative(tick)"])
    assert result["B + 2 * C"].tolist() == [0, 1, 3, 4, 5]
    assert result["cumulative(tick)"].tolist() == [0, 1, 2, 2, 3]


def test_rates_are_those_at_the_start_of_a_step(solver):
    result = run("compartment X = 5\nX -> @ if(t == 0.3, 1e9, 0) * X", 0.5, 0.1, dt=0.1)
    assert result["X"].tolist() == [5, 5, 5, 5, 0, 0]


@pytest.mark.parametrize(
    ("condition", "dt", "expected"),
    [
        ("mod(t, 1) >= 5/7", 1 / 7, lambda n: n % 7 >= 5),
        ("mod(t, 0.3) < 0.1", 0.1, lambda n: n % 3 == 0),
        ("mod(floor(365.25 * (1950 + t) - 0.5), 7) == 5", 1 / 365.25, lambda n: (712_237 + n) % 7 == 5),
    ],
)
def test_a_switch_at_the_start_of_a_step_is_not_decided_by_rounding(solver, condition, dt, expected):
    result = run(f"compartment X\n-> X @ if({condition}, 1e6, 0)", 40 * dt, dt, dt=dt)
    assert (np.diff(result["X"]) > 0).tolist() == list(map(expected, range(40)))


def test_a_condition_is_judged_after_each_step(solver):
    result = run(CLOCK + "when C >= 2: k = 0", 10, 5, dt=0.5)
    assert result["C"].tolist() == [0, 2, 2]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 20), st.integers(1, 9))
def test_rows_do_not_change_the_run(steps, rows):
    options = {"method": "binomial", "dt": 1 / steps, "seed": 1}
    fine, coarse = (kompart.simulate(MODEL, 4, step, **options) for step in (1 / rows, 2))
    assert np.array_equal(fine["I"][:: 2 * rows], coarse["I"])


@needs_llvm
def test_members_with_their_own_events_are_the_same_alone_and_after_pickling():
    model = kompart.parse(SIR + "parameter day = 1\nat day: β = 2\nwhen I > 3: γ = 1")
    problem = Problem(model, np.arange(6.0), method="binomial", dt=0.5, seed=2)
    varied = {"day": np.linspace(0.1, 4, 21), "σ": np.linspace(0, 1, 21)}
    rows = pickle.loads(pickle.dumps(problem)).run(np.arange(21), varied).rows
    for number in range(21):
        own = model.with_values({name: values[number] for name, values in varied.items()})
        assert np.array_equal(rows[number], problem.one(own, number).rows)


def test_impossible_rates_and_noise_are_named(solver):
    model = kompart.parse(SIR)
    for name, words in (("γ", "rate of the flow 'I -> R' is -2"), ("σ", "noise on the flow 'infection'")):
        with pytest.raises(kompart.ModelError, match=words):
            kompart.simulate(model.with_values({name: -1}), 3, method="binomial", dt=1)
    assert run("compartment X, Y\nX -> Y @ X / (X + Y)", 2, dt=1)["Y"].tolist() == [0, 0, 0]


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_other_methods_refuse_noise(method, monkeypatch):
    monkeypatch.setenv("KOMPART_NATIVE", "0")
    model = kompart.parse(SIR)
    assert kompart.simulate(model, 1, method=method)["S"][0] == 8
    for noisy in (model.with_values({"σ": 0.1}), kompart.parse(SIR + "at 0.5: σ = 1")):
        with pytest.raises(kompart.ModelError, match=r"'infection'.* has noise"):
            kompart.simulate(noisy, 1, method=method)


@pytest.mark.parametrize(
    ("method", "dt", "words"),
    [
        ("binomial", None, "needs 'dt'"),
        ("binomial", 0, "more than 0"),
        ("binomial", math.nan, "more than 0"),
        ("binomial", 1e-12, "past the limit"),
        ("ode", 1, "the method here is ode"),
        ("tau", 1, "the method here is tau"),
    ],
)
def test_bad_steps_are_refused(method, dt, words):
    with pytest.raises(kompart.ModelError, match=words):
        kompart.simulate(kompart.parse(SIR), 5, method=method, dt=dt)


def test_long_steps_and_rows_inside_steps_are_warned_of():
    assert not run(SIR, 4, dt=1).warnings
    row, stay = run(SIR, 10, dt=5).warnings
    assert "t = 1 falls inside a step" in row.message
    assert f"I is 2.5 at the start, and steps of 5 make it {5 / -math.expm1(-2):.3g}" in stay.message


def test_the_command_takes_arithmetic_and_gives_dt(tmp_path, capsys):
    (path := tmp_path / "sir.cmp").write_text(SIR, encoding="utf-8")
    assert not main(
        ["simulate", str(path), *["--until", "2", "--method", "binomial", "--dt", "1/7", "--runs", "3", "--json"]]
    )
    found = json.loads(capsys.readouterr().out)
    assert (found["dt"], found["runs"]) == (1 / 7, 3)
