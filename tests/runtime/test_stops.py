"""Stops that native code passes by itself, and times that differ only by rounding."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.runtime.solvers import events
from kompart.runtime.solvers.events import Schedule
from tests.runtime.support import needs_llvm, run
from tests.runtime.test_lanes import EVENTS, PLAIN, STRATIFIED

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

COUNTER = kompart.parse(
    "compartment S = 1e6, V\nparameter p, first = p\nS -> V @ 0 * S\nevery p from first: S -> V @ 1"
)


@pytest.fixture
def natively(monkeypatch):
    monkeypatch.setattr(Schedule, "_carry_out", lambda *_: pytest.fail("Python carried out an event"))


@pytest.mark.parametrize("method", ["ode", "ssa", "tau"])
def test_each_row_shows_its_monthly_event(solver, method):
    result = kompart.simulate(COUNTER.with_values({"p": "1/12"}), 3, 0.08333333333333333, method=method)
    assert result["V"].tolist() == list(range(37))


@needs_llvm
@given(st.integers(1, 400), st.integers(1, 400), st.integers(1, 9), st.sampled_from([1, 0.1, math.pi, 365.25]))
def test_a_row_shows_the_events_that_fall_on_it(top, bottom, between, unit):
    period = top / bottom * unit
    result = kompart.simulate(COUNTER.with_values({"p": period}), 50 * between * period, between * top * unit / bottom)
    assert result["V"].tolist() == list(range(0, 50 * between + 1, between))


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("at 0.1 * 3: A = 1", [0, 0, 0, 1]),
        ("when t >= 0.1 * 3: A = 1", [0, 0, 0, 1]),
        ("when t == 0.1 * 3: A = 1", [0, 0, 0, 1]),
        ("when t > 0.2: A = 1", [0, 0, 0, 1]),
        ("at 0.05 * 3: A = A + 1\nat 0.15: A = 2 * A", [0, 0, 2, 2]),
        ("every 0.1 from 0.1 until 0.7 - 0.4: A = A + 1", [0, 1, 2, 3]),
    ],
)
def test_times_that_differ_by_rounding_are_one(solver, event, expected):
    assert run(f"compartment A\n-> A @ 0\n{event}", 0.3, step=0.1)["A"].tolist() == expected


@needs_llvm
@pytest.mark.usefixtures("natively")
@pytest.mark.parametrize("vary", [None, {"k": np.linspace(1e-5, 1e-4, 9)}])
def test_many_events_run_natively(vary):
    """More than are passed in one call. Each day A doubles or halves, and decays at k or 2 k."""
    text = (
        "compartment A = 1, C\nparameter k = 1e-5, m = 1, rate = m * k\nA -> @ rate * A\n"
        "every 2 from 1: A = 2 * A, m = 2\nevery 2: A -> @ A / 2\nevery 2: m = 1\nwhen m > 1.5: C = C + 1"
    )
    result = run(text, 24_000, step=6000, vary=vary)
    assert result["A"] == pytest.approx(np.exp(-1.5 * np.multiply.outer(vary["k"] if vary else 1e-5, result.times)))
    assert np.all(result["C"] == result.times / 2)


@needs_llvm
@pytest.mark.usefixtures("natively")
@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_stochastic_events_run_natively_and_move_whole_numbers(method):
    text = "compartment A, B, C\nC -> @ C\nevery 1: A = A + 2.6\nevery 1: A -> B @ A / 2"
    result = run(text, 200, step=100, method=method, runs=9)
    # A is 3 before the first move, which takes 2, and 4 before the second; then 5, from which 2.5 rounds to 2; then 6.
    assert np.all(result["A"] == [0, 3, 3])
    assert np.all(result["B"] == [0, 297, 597])


@needs_llvm
@settings(max_examples=6)
@given(st.sampled_from([PLAIN, STRATIFIED]), st.lists(st.sampled_from(EVENTS), min_size=3, max_size=6, unique=True))
def test_native_events_do_what_python_does(base, chosen):
    model = kompart.parse(base + "\n".join(chosen))
    found = kompart.simulate(model, 30)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(events, "_MOST_NATIVE", -1)
        expected = kompart.simulate(model, 30)
    for name in "SIR":
        assert found[name] == pytest.approx(expected[name], rel=1e-7)
