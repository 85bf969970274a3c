"""Members that run side by side, each with its own events and stops."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.runtime.ensemble.problem import Problem
from tests.runtime.support import needs_llvm

pytestmark = [needs_llvm, pytest.mark.filterwarnings("ignore::kompart.ModelWarning")]

FLOWS = """
parameter T = 5, c = 0.3, γ = 0.2, b = β * γ
infection: S -> I @ b * if(t > 2 * T, 0.8, 1) * S * I / 200
I -> R @ γ * I
R -> S @ 0.05 * R
"""
PLAIN = "compartment S = 190, I = 10, R\nparameter β = 3" + FLOWS
STRATIFIED = "index i = 1..3\ncompartment S[i] = 190, I[i] = 5 * i, R[i]\nparameter β[i] = 2 + i" + FLOWS.replace(
    ", b = β * γ", "\nparameter b[i] = β * γ"
)
EVENTS = [
    "at T: β = β * c",
    "at 0, 20: S -> R @ c * S",
    "every T from 1: S -> R @ c * S",
    "at 7: I = I + 3, R = 0",
    "at 3: T = T + 1",
    "when I > 100 * c: β = β / 2",
    "when R > 60: R -> S @ R / 2",
    "when t > T + 0.5: γ = 0.3",
    "I -> R @ if(I > 50, 2, 0)",
]


@pytest.fixture
def side_by_side(monkeypatch):
    monkeypatch.setattr(Problem, "one", lambda *_: pytest.fail("a member ran alone"))


def ensemble(text, until, vary, **options):
    return kompart.simulate(kompart.parse(text), until, vary=vary, **options)


@pytest.mark.usefixtures("side_by_side")
def test_each_member_has_its_own_time_for_an_event():
    starts = np.linspace(0.5, 6.5, 13)
    text = "compartment A = 8\nparameter T, k = 0, j = 2 * k\nA -> @ j * A\nat T: k = 0.25"
    runs = ensemble(text, 6, {"T": starts}, show=["A", "j"])
    late = runs.times - starts[:, None]
    assert runs["A"] == pytest.approx(8 * np.exp(-0.5 * np.maximum(late, 0)))
    assert np.array_equal(runs["j"], 0.5 * (late >= 0))


@pytest.mark.usefixtures("side_by_side")
def test_each_member_has_its_own_switches_and_crossings():
    rates = np.linspace(0.3, 2, 11)
    text = "compartment A = 1, B, C\nparameter k\n-> A @ k * A\n-> B @ t < k\nwhen A >= 2: A = 1, C = C + 1"
    runs = ensemble(text, 5, {"k": rates})
    assert runs["A"] == pytest.approx(np.exp(np.outer(rates, runs.times) % math.log(2)), rel=1e-7)
    assert runs["B"][:, -1] == pytest.approx(rates)
    assert np.array_equal(runs["C"][:, -1], 5 * rates // math.log(2))


@pytest.mark.usefixtures("side_by_side")
def test_an_event_overrides_a_varied_stratum():
    text = "index i = a, b\ncompartment A[i]\nparameter k[i] = 1\n-> A @ k\nat 1: k = 10 * k"
    assert ensemble(text, 2, {"k[b]": [2, 3]})["A"][:, -1] == pytest.approx(np.array([[11, 22], [11, 33]]))


def test_a_parameter_follows_another_until_its_own_event():
    text = "compartment A\nparameter T, k = 1, j = 2 * k\n-> A @ j\nat T: j = 0\nat 2: k = 5"
    assert ensemble(text, 4, {"T": [1, 3, 9]})["A"][:, -1] == pytest.approx([2, 14, 24])


@pytest.mark.parametrize(
    ("event", "code"),
    [
        ("at 1: A -> @ 10 * x", "E504"),
        ("at 1: A = 0.5 - x", "E504"),
        ("every 1 - x: A = 8", "E504"),
        ("at 1: A = 20 * x\nwhen A > 10: A = 1\nwhen A < 2 * x: A = 20", "E505"),
        ("A -> @ if(A > 8 * x - 1, 20 * x, 0)\n-> A @ x", "E505"),
    ],
)
def test_only_the_member_at_fault_fails(event, code):
    runs = ensemble(f"compartment A = 8\nparameter x\n{event}", 2, {"x": [0, 1, 0]})
    assert {number: failure.code for number, failure in runs.failures.items()} == {1: code}
    assert np.isnan(runs["A"]).all(axis=1).tolist() == [False, True, False]


@settings(max_examples=12)
@given(
    st.sampled_from([PLAIN, STRATIFIED]),
    st.lists(st.sampled_from(EVENTS), min_size=1, max_size=4, unique=True),
    st.sampled_from(["ode", "ssa", "tau"]),
)
def test_members_side_by_side_are_the_members_alone(base, events, method):
    model = kompart.parse(base + "\n".join(events))
    varied = {"T": np.linspace(2, 11, 11), "c": np.linspace(0.8, 0.1, 11)}
    problem = Problem(model, np.arange(21.0), method=method, seed=5)
    members = problem.run(np.arange(11), varied)
    assert np.array_equal(dataclasses.replace(problem, lanes=1).run(np.arange(11), varied).rows, members.rows, True)
    assert len(members.failures) < 11
    for number in set(range(11)) - set(members.failures):
        alone = problem.one(model.with_values({name: values[number] for name, values in varied.items()}), number)
        assert members.rows[number] == pytest.approx(alone.rows, rel=1e-7)
