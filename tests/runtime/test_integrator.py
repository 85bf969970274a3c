"""Runs that start anywhere, are resumed, go backward and keep their dense output, against closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest

import kompart
from kompart.diagnostics import Source
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.solvers import ode, slots
from kompart.runtime.solvers.dense_output import DenseOutput, StepObserver, coefficients_in
from kompart.runtime.solvers.tolerances import Tolerances
from tests.runtime.support import needs_llvm
from tests.support import failure_of

SEASONAL = "compartment X = 1\nparameter k = 1\nlet season = cos(t)\n-> X @ k * season * X"
SAWTOOTH = "compartment A = 1, C\n-> A @ A\nwhen A >= 2: A = 1\nevery 0.7: C = C + 1"


def start(text, times, state=None, observer=None, integrands=()):
    model = kompart.parse(text)
    program = ode.compiled(model.structure, tuple(model.expression(Source("", e)) for e in integrands))
    state = None if state is None else np.array(state, dtype=float)
    return ode.start(model, program, np.array(times, dtype=float), Tolerances(), observer, state)


def sawtooth(times):
    return np.column_stack([np.exp(times % math.log(2)), np.floor(times / 0.7 + 1e-9)])


@pytest.mark.parametrize("ends", [(2, 9), (-7, -1), (-3, 3), (9, 2), (3, -3), (4, 0), (0, -4)])
def test_from_any_time_and_state_in_either_direction(solver, ends):
    times, dense = np.linspace(*ends, 8), DenseOutput()
    solution = start(SEASONAL, times, [5, 2], dense, ["season * X"]).run()

    def exact(times):
        x = 5 * np.exp(np.sin(times) - math.sin(ends[0]))
        return np.column_stack([x, x - 3])

    assert solution.solver == solver
    assert solution.rows == pytest.approx(exact(times), rel=1e-7)
    between = np.random.default_rng(0).uniform(min(ends), max(ends), 200)
    assert dense(between) == pytest.approx(exact(between), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("ends", [(-2, 6), (6, -2)])
def test_rates_switch_in_either_direction(solver, ends):
    text = "compartment A, B\n-> A @ 1 + 1000 * (3 <= t < 3.001)\n-> B @ if(A > 4.5, 1, 0) + (t < 0)"
    states = {-2: [0, 0], 6: [9, 2 + 3.5]}
    assert start(text, ends, states[ends[0]]).run().rows[-1] == pytest.approx(states[ends[1]], abs=1e-7)


def test_strata_go_backward(solver):
    text = "index i = 1..3\ncompartment A[i]\nparameter k[i] = i\nlet r[i] = k * t\nA -> @ r * A"
    assert start(text, [1, 0], [1, 1, 1]).run().rows[-1] == pytest.approx(np.exp(np.arange(1, 4) / 2), rel=1e-7)


def test_events_are_not_undone():
    error = failure_of(start, SAWTOOTH, [2, 0])
    assert "backward" in error.message
    assert "when A >= 2" in error.message


def test_a_failure_on_the_way_back_names_the_models_time(solver):
    error = failure_of(start("compartment A = 1\nA -> @ A^2", [5, 0]).run)
    assert (error.code, "t = 4:" in error.message) == ("E502", True)


def test_a_late_start_has_the_events_from_then_on(solver):
    text = "compartment A\nat 1, 2, 2.5: A = A + 1\nevery 1: A = A + 10\nwhen t >= 3: A = A + 100"
    assert start(text, [2, 2.5, 3], [0]).run().rows[:, 0].tolist() == [11, 12, 122]


@pytest.mark.parametrize("joints", [[1.4], [0, 0.3, 2.1, 4]])
def test_a_resumed_run_has_each_event_once(solver, joints):
    dense, ends = DenseOutput(), [0, *joints, 5]
    integrator = start(SAWTOOTH, ends[:2], observer=dense)
    integrator.run()
    for first, last in pairwise(ends[1:]):
        times = np.linspace(first, last, 6)
        assert integrator.resume(times).rows == pytest.approx(sawtooth(times), rel=1e-7)
    times = np.linspace(0, 5, 501)
    assert dense(times) == pytest.approx(sawtooth(times), rel=1e-7)


def test_a_resumed_run_keeps_its_parameters_and_their_switches(solver):
    integrator = start("compartment A\nparameter T = 9\n-> A @ t < T\nat 1: T = 3.5", [0, 2])
    assert integrator.run().rows[-1] == pytest.approx(2)
    solution = integrator.resume([2, 3, 10])
    assert solution.rows[:, 0] == pytest.approx([2, 3, 3.5])
    assert [(time, values["T"]) for time, values in solution.history] == [(0, 9), (1, 3.5)]


def test_a_backward_run_is_resumed_backward(solver):
    integrator = start(SEASONAL, [0, -1])
    integrator.run()
    assert integrator.resume([-1, -3]).rows[-1] == pytest.approx(math.exp(math.sin(-3)), rel=1e-7)
    for times in ([-3, 0], [-4, -5]):
        with pytest.raises(ValueError, match="resumed"):
            integrator.resume(times)


def test_the_dense_output_has_both_sides_of_an_event(solver):
    dense = DenseOutput()
    start("compartment A = 1\n-> A @ A\nat 0, 1, 2: A = 2 * A", [0, 2], observer=dense).run()
    times = np.array([0, np.nextafter(1, 0), 1, np.nextafter(2, 0), 2])
    assert dense(times)[:, 0] == pytest.approx([2, 2, 4, 4, 8] * np.exp(times), rel=1e-8)
    with pytest.raises(ValueError, match="outside"):
        dense(np.array([2.1]))


@needs_llvm
def test_the_dense_output_spans_a_change_of_method():
    dense, times = DenseOutput(), np.linspace(1e-3, 20, 999)
    integrator = start("compartment A = 2\n-> A @ 1e7 * (2 + sin(t) - A) + cos(t)", [0, 20], observer=dense)
    integrator.run()
    assert integrator.solver.memory.header[slots.IMPLICIT]
    assert dense(times)[:, 0] == pytest.approx(2 + np.sin(times), rel=1e-8)


@pytest.mark.parametrize("most", [math.inf, 300])
def test_keeping_the_steps_changes_no_row(solver, most):
    times, dense = np.linspace(0, 400 if solver == "native" else 60, 3), DenseOutput(most, is_strict=False)
    assert np.array_equal(start(SEASONAL, times, observer=dense).run().rows, start(SEASONAL, times).run().rows)
    assert dense.steps > 300
    assert dense.is_complete == (most > 300)


@pytest.mark.parametrize("state", [[1, 2], [math.nan]])
def test_a_state_must_fit_the_model(state):
    with pytest.raises(ValueError, match="each compartment"):
        start(SEASONAL, [0, 1], state)


class StartsOfSteps(StepObserver):
    def __init__(self):
        self.seen = []

    def see(self, records, members=None):
        self.seen.append(np.column_stack([members, records[:, 0], coefficients_in(records)[-1]]))
        return True

    def see_state(self, time, state):
        pass


@needs_llvm
def test_a_batch_starts_anywhere_is_resumed_and_shows_its_steps():
    model = kompart.parse(SEASONAL + "\ncompartment C\nevery 10: C = C + k")
    rates, observer = np.linspace(0.5, 2, 11), StartsOfSteps()
    state = np.array([rates, 0 * rates])
    integrator = Problem(model, np.array([3.0, 20])).start_batch(np.arange(11), {"k": rates}, observer, state)
    integrator.run()
    rows = integrator.resume([20, 45]).rows
    assert integrator.solver.memory.sound.all()
    assert rows[:, -1, 0] == pytest.approx(rates * np.exp(rates * (math.sin(45) - math.sin(3))), rel=1e-7)
    assert rows[:, :, 1] == pytest.approx(np.outer(rates, [2, 4]))
    members, times, x, _ = np.concatenate(observer.seen).T
    own = rates[members.astype(int)]
    assert len(observer.seen) > 2
    assert x == pytest.approx(own * np.exp(own * (np.sin(times) - math.sin(3))), rel=1e-7)


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_a_stochastic_run_starts_anywhere_and_is_resumed(solver, method):
    model = kompart.parse("compartment X, C\nX -> @ if(t < 4, 0.5, 0.25) * X\nevery 2: C = C + 1")
    integrator = Problem(model, np.array([3.0, 4]), method=method, seed=1).start(model, state=np.array([2000.0, 0]))
    first, second = integrator.run().rows, integrator.resume([4, 6]).rows
    assert (first[0].tolist(), second[0].tolist(), second[1, 1]) == ([2000, 0], first[1].tolist(), 2)
    for left, chance in ((first[1, 0], math.exp(-0.5)), (second[1, 0], math.exp(-1))):
        assert abs(left - 2000 * chance) < 4.5 * math.sqrt(2000 * chance * (1 - chance))


def test_a_stochastic_run_does_not_go_backward():
    model = kompart.parse("compartment X = 5\nX -> @ X")
    with pytest.raises(ValueError, match="forward"):
        Problem(model, np.array([3.0, 1]), method="ssa").one(model)
