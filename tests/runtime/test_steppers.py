"""Each stepper's orders of convergence, with fixed steps against a closed form."""

import numpy as np
import pytest

import kompart
from tests.runtime.support import NO_LLVM

pytest.importorskip("llvmlite", reason=NO_LLVM)

from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import dense_output, native, ode, slots
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.step_control import NOT_FINITE, MaxNorm
from kompart.runtime.solvers.stepper import StepContext, Stepper
from kompart.runtime.solvers.tolerances import Tolerances

MODEL = kompart.parse("compartment X = 1, Y = 1\n-> X @ X * cos(t)\n-> Y @ Y^2 * X * cos(t) / -4")
"""Coupled, not linear and not autonomous, so that no order condition is met by chance."""


def exact(times):
    x = np.exp(np.sin(times))
    return np.stack([x, 4 / (3 + x)], axis=-1)


class LinearlyImplicitEuler(Stepper):
    """The simplest Rosenbrock method, with the Jacobian's diagonal alone. It shows what a second method takes."""

    order, dense_order, estimate_order = 1, 1, 2

    def __init__(self, context):
        super().__init__(context)
        self.first, self.last, *self.coefficients = self.layout.vectors(4)
        self.jacobian = self.layout.reserve(self.layout.size**2)

    def start(self, time):
        self.context.rhs(time, self.first)

    def attempt(self, time, step):
        code, memory, layout = self.code, self.memory, self.layout
        code.copy(memory.starting_at(layout.trial), memory.starting_at(layout.state), layout.size)
        self.context.jacobian(time, self.jacobian)
        with code.loop(layout.size) as i:
            rise = step * memory[self.first + i] / (1 - step * memory[self.jacobian + i * (layout.size + 1)])
            memory[layout.trial + i] = memory[layout.new + i] = memory[layout.state + i] + rise
        self.context.rhs(time + step, self.last)
        error = MaxNorm(code.real(0))
        with code.loop(layout.size) as i:
            error.include(step * (memory[self.last + i] - memory[self.first + i]) * self.context.per_tolerance(i))
        return (error.value < NOT_FINITE).select(error.value, NOT_FINITE)

    def interpolate(self, time, step):
        memory, layout, (rise, start) = self.memory, self.layout, self.coefficients
        with self.code.loop(layout.size) as i:
            memory[rise + i] = memory[layout.new + i] - memory[layout.state + i]
            memory[start + i] = memory[layout.state + i]
        return self.code.real(0)

    def fastest_rate(self, step):
        return self.code.real(0)

    def accept(self, lanes, i):
        self.memory[self.first + i] = lanes.select(self.memory[self.last + i], self.memory[self.first + i])


STEPPERS = native.STEPPERS | {"example": LinearlyImplicitEuler}


@pytest.fixture(autouse=True)
def with_the_example(monkeypatch):
    monkeypatch.setattr(native, "STEPPERS", STEPPERS)
    monkeypatch.setenv("KOMPART_NATIVE", "1")


def single_steps(method):
    """The stepper alone, as a function from a time and a step to its end, its estimate and its coefficients."""
    module, system = jit.new_module(), OdeSystem(MODEL.structure)
    code, layout = Function(module, "step", ["buffer"], 1), Layout(system)
    stepper, [memory] = method(StepContext(code, system, layout)), code.buffers
    time, step = memory[slots.TIME], memory[slots.STEP]
    stepper.start(time)
    memory[slots.STATUS] = stepper.attempt(time, step)
    stepper.interpolate(time, step)
    code.finish()
    function = jit.MachineCode(module).function("step")

    def take(time, step):
        memory = np.zeros(layout.length)
        memory[[slots.TIME, slots.STEP, slots.END]] = time, step, 99
        memory[layout.state : layout.atol] = memory[layout.trial : layout.trial + 2] = exact(time)
        memory[layout.atol : layout.lower] = 1
        function(memory.ctypes.data)
        coefficients = np.array([memory[place : place + 2] for place in stepper.coefficients])
        return memory[layout.new : layout.new + 2], memory[slots.STATUS], coefficients

    return take


def worst_errors(take, step):
    """Of a step's end, by its own estimate, and inside it. At any one start the leading term may vanish."""
    shares, found = np.linspace(0, 1, 11), []
    for time in np.linspace(0.1, 6.4, 256):
        end, estimate, coefficients = take(time, step)
        inside = dense_output.polynomial(coefficients, shares[:, None]) - exact(time + step * shares)
        found.append([np.abs(end - exact(time + step)).max(), estimate, np.abs(inside).max()])
    return np.max(found, axis=0)


def observed_order(steps, errors):
    assert min(errors) > 2e-15, "rounding would hide the order"
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def assert_order(observed, claimed):
    """At steps of a finite length, the terms after the leading one still add a little."""
    assert claimed - 0.3 < observed < claimed + 0.5


def steps_for(order):
    """Long enough for the error to stand above rounding, and short enough for its first term to lead."""
    return 10 ** (-4.5 / (order + 1)) / np.array([1, 1.2, 1.4, 1.6])


@pytest.mark.parametrize("name", STEPPERS)
def test_the_orders_of_one_step(name):
    method = STEPPERS[name]
    take, steps = single_steps(method), steps_for(method.order)
    solution, estimate, _ = np.transpose([worst_errors(take, step) for step in steps])
    assert_order(observed_order(steps, solution), method.order + 1)
    # Within a step, the error at its end is still felt at those lengths.
    assert_order(observed_order(steps, [worst_errors(take, step)[2] for step in steps / 2.5]), method.dense_order + 1)
    assert np.all(estimate > solution)
    # An estimate that blends two others takes its own order only at shorter steps, where it is still above rounding.
    estimate = [worst_errors(take, step)[1] for step in steps / 5]
    assert_order(observed_order(steps, estimate), method.estimate_order)


@pytest.mark.parametrize("name", STEPPERS)
def test_the_order_of_a_whole_run(name):
    program, order, errors = ode.Compiled(OdeSystem(MODEL.structure), name), STEPPERS[name].order, []
    counts = np.ceil(6 / steps_for(order)).astype(int)
    for count in counts:
        times, dense = np.linspace(0, 6, count + 1), dense_output.DenseOutput()
        # With tolerances that any step meets, each is as long as the gap between the rows.
        integrator = ode.start(MODEL, program, times, Tolerances(1e9, 1e9), dense)
        integrator.solver.memory.header[slots.STEP] = 6 / count
        errors.append(np.abs(integrator.run().rows - exact(times)).max())
        assert dense.steps == count
    assert_order(observed_order(6 / counts, errors), order)


def test_a_second_method_gets_events_lanes_and_peaks_from_the_driver(monkeypatch):
    model = kompart.parse("compartment A = 1\nparameter k = 1\n-> A @ k * A\nwhen A >= 2: k = -k")
    program = ode.Compiled(OdeSystem(model.structure), "example")
    monkeypatch.setattr(ode, "compiled", lambda *_: program)
    problem, rates = Problem(model, np.linspace(0, 2, 9), rtol=1e-7, watched=("A",)), np.array([0.5, 1, 1.5])
    expected = 2 * np.exp(-np.abs(np.outer(rates, problem.times) - np.log(2)))
    assert problem.one(model).rows[:, 0] == pytest.approx(expected[1], rel=1e-3)
    monkeypatch.setattr(Problem, "one", lambda *_: pytest.fail("a member ran alone"))
    members = problem.run(np.arange(3), {"k": rates})
    assert members.rows[:, :, 0] == pytest.approx(expected, rel=1e-3)
    assert members.peaks.heights == pytest.approx(2)
    assert members.peaks.times == pytest.approx(np.log(2) / rates, rel=1e-3)
