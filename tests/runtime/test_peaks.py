"""Peaks from the dense output, against closed forms."""

import math

import numpy as np
import pytest

import kompart
from kompart.analysis import traces
from kompart.analysis.observables import Reader
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.solvers.integrator import Integrator
from tests.runtime.support import run

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

CHAIN = "compartment A = 1, B\nparameter k = 2\nA -> B @ k * A\nB -> @ B"
LONG = {"native": 1e6, "scipy": 1e3}
"""SciPy takes many seconds to follow a decay for longer."""
WAVES = "compartment A = 1\nparameter k = 0\n-> A @ (cos(t) + k) * A"


def peaks(text, until, watched, rates):
    problem = Problem(kompart.parse(text), np.array([0.0, until]), watched=watched, step_limit=until / 400)
    found = problem.run(np.arange(len(rates)), {"k": np.array(rates, dtype=float)}).peaks
    return found.heights, found.times


def top(trace, column=0):
    row = np.argmax(trace.table[:, column])
    return trace.table[row, column], trace.times[row]


@pytest.fixture
def runs(monkeypatch):
    """One entry for each time that the driver is run."""
    counted, original = [], Integrator.run
    monkeypatch.setattr(Integrator, "run", lambda self: counted.append(self) or original(self))
    return counted


@pytest.mark.parametrize("is_long", [False, True])
def test_the_height_and_time_of_a_smooth_peak(solver, is_long):
    rates, until = np.array([1.5, 4, 30]), LONG[solver] if is_long else 5
    heights, times = peaks(CHAIN, until, ("B",), rates)
    assert heights == pytest.approx(rates ** (-1 / (rates - 1)), rel=1e-8)
    assert times == pytest.approx(np.log(rates) / (rates - 1), rel=1e-6)


def test_a_peak_at_either_end_and_the_start_of_a_level(solver):
    heights, times = peaks(
        "index i = 1..2\ncompartment A[i] = i, B = 1\nparameter k\n-> A @ k * A", 2, ("A", "B"), [-1, 0, 1]
    )
    assert heights == pytest.approx([4, 4, 3 * math.exp(2) + 1], rel=1e-8)
    assert times.tolist() == [0, 0, 2]


def test_the_highest_of_many_waves_that_differ_by_a_millionth(solver):
    rates = np.array([-1e-7, 1e-7])
    heights, times = peaks(WAVES, 100, ("A",), rates)
    expected = np.array([0.5, 30.5]) * math.pi
    assert times == pytest.approx(expected, abs=1e-5)
    assert heights == pytest.approx(np.exp(1 + rates * expected), rel=1e-7)


@pytest.mark.parametrize(("event", "time"), [("at 0: A = 0", 0), ("at 3: A = 8", 3), ("at 1: A = 8\nat 2: A = 0", 1)])
def test_a_peak_on_either_side_of_an_event(solver, event, time):
    heights, times = peaks(f"compartment A = 5\nparameter k\nA -> @ k * A\n{event}", 3, ("A",), [1])
    assert (heights[0], times[0]) == (8 if time else 5, time)


def test_a_member_that_fails_has_no_peak(solver):
    heights, times = peaks("compartment A = 1\nparameter k\n-> A @ k * A^2", 1, ("A",), [0.5, 2])
    assert np.array([heights, times]) == pytest.approx(np.array([[2, np.nan], [1, np.nan]]), nan_ok=True)


def test_a_sweep_finds_a_late_and_brief_outbreak_in_one_pass(solver, runs):
    text = "compartment S = 990, I, R\nparameter β = 1\nS -> I @ β * S * I / 990\nI -> R @ 0.1 * I\n"
    text += f"at {9 * LONG[solver]}: I = 1"
    result = kompart.sweep(kompart.parse(text), {"β": [0, 1]}, until=10 * LONG[solver])
    assert result["peak"] == pytest.approx([1, 991 - 99 * (1 + math.log(10))], rel=1e-7)
    assert len(runs) == (1 if solver == "native" else 2)


@pytest.mark.parametrize("show", [None, ["B"]])
def test_a_run_is_traced_without_a_second(solver, runs, show):
    trace = run(CHAIN, 40, step=20, show=show)._trace
    assert top(trace, -1) == pytest.approx((0.5, math.log(2)), rel=1e-6)
    assert trace.has_peaks
    assert len(runs) == 1


@pytest.mark.parametrize(
    ("shown", "expected"), [("min(A, 1 - A)", (0.5, math.log(2) / 2)), ("(t < 1.234) * t", (1.234, 1.234))]
)
def test_the_corner_or_the_edge_of_an_expression(solver, shown, expected):
    assert top(run(CHAIN, 40, step=20, show=[shown])._trace) == pytest.approx(expected, rel=1e-7)


def test_a_curve_that_never_turns_is_highest_at_an_end(solver):
    result = run("compartment A = 1, B\nA -> B @ A", 5)
    assert [top(result._trace, column) for column in (0, 1)] == [(1, 0), (result["B"][-1], 5)]


def test_a_run_of_no_length_is_traced(solver):
    trace = traces.traced(Reader(Problem(kompart.parse(WAVES + "\nat 0: A = 3"), np.array([0.0])), ()))
    assert (trace.times.tolist(), trace.table.tolist()) == ([0], [[3]])


def test_a_trace_shows_a_pulse_that_the_rows_are_too_far_apart_for(solver):
    trace = run("compartment A\n-> A @ exp(-(t - 400)^2)", 730, step=365)._trace
    assert trace.table[-1, 0] == pytest.approx(math.sqrt(math.pi), rel=1e-6)


def test_a_long_run_is_traced_a_stretch_at_a_time(monkeypatch, solver):
    monkeypatch.setattr(traces, "_HELD", 2000)
    model = kompart.parse(WAVES + "\nat 70: k = -0.01").with_values({"k": 0.01})
    trace = traces.traced(Reader(Problem(model, np.array([0.0, 140])), ()))
    assert np.all(np.diff(trace.times) > 0)
    assert (trace.times[0], trace.times[-1], trace.has_peaks) == (0, 140, True)
    assert trace.table[:, 0] == pytest.approx(
        np.exp(np.sin(trace.times) + 0.7 - np.abs(trace.times - 70) / 100), rel=1e-6
    )
    assert top(trace)[1] == pytest.approx(22 * math.pi + math.acos(0.01), rel=1e-6)
