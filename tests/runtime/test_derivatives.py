"""Derivatives on the expression tree, against the complex step, which shares none of their rules."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kompart
from kompart.compiler.expressions.operators import FUNCTIONS, OPERATORS
from kompart.diagnostics import Source
from kompart.runtime import matrices
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stoichiometry import Packing
from tests import expressions
from tests.support import BUNDLED

STEP = 1e-40


def complex_step(system, values, time, state, by):
    """The Jacobian, from the values of the rates alone."""
    known, packing = system.known(time, state, values), Packing.of(system.structure, by)
    probes = packing.pack(known)[:, None] + 1j * STEP * np.eye(packing.size)
    rates = system.all_rates(known | packing.unpack(probes), packing.size, complex)
    return system.changes()[0] @ rates.imag / STEP


def assert_derivatives_agree(model, seed, integrands=()):
    system = OdeSystem(model.structure, tuple(model.expression(Source("", text)) for text in integrands))
    random, values, time = np.random.default_rng(seed), model.valuation.numbers, 0.37
    state = random.uniform(0.5, 2, system.size)
    for by in (model.compartments, model.parameters, ("t",)):
        expected = complex_step(system, values, time, state, by)
        right, left = random.normal(size=expected.shape[1]), random.normal(size=len(expected))
        close = {"rel": 1e-9, "abs": 1e-11 * (np.abs(expected).max() or 1)}
        for sparse in (False, True):
            assert matrices.to_dense(system.jacobian(time, state, values, by, sparse))[0] == pytest.approx(
                expected, **close
            )
        assert system.jvp(time, state, values, right, by) == pytest.approx(expected @ right, **close)
        assert system.vjp(time, state, values, left, by) == pytest.approx(left @ expected, **close)


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_models(name):
    assert_derivatives_agree(kompart.load(name), 0)


@given(expressions.plain_models(), st.integers(0, 99))
def test_generated_rates(text, seed):
    assert_derivatives_agree(kompart.parse(text), seed, ["a * X * Y"])


@given(expressions.stratified_models(), st.integers(0, 99))
def test_generated_rates_with_indices(text, seed):
    assert_derivatives_agree(kompart.parse(text), seed, ["a * X * Y", "sum(X)"])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_has_its_derivative(function):
    arguments = ", ".join(["a * X + t", "Y / b", "X * Y"][: OPERATORS[function].arity[0]])
    assert_derivatives_agree(
        kompart.parse(f"compartment X, Y\nparameter a = 0.4, b = 3\nX -> Y @ X * {function}({arguments})"), 1
    )


def test_a_table_over_time_and_a_parameter_in_another_unit(tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n0,1\n0.25,3\n1,2\n")
    text = 'time day\ncompartment X, Y\nparameter a = 2 {1/week}\nX -> Y @ a * X * interpolate(t, "rain.csv", "rain")'
    assert_derivatives_agree(kompart.parse(text, folder=tmp_path), 2)


def test_the_jacobian_of_an_sir_is_the_textbook_one():
    model = kompart.parse("compartment S, I, R\nparameter β = 0.5, γ = 0.2\nS -> I @ β*S*I\nI -> R @ γ*I")
    jacobian = OdeSystem(model.structure).jacobian(0, np.array([3.0, 2, 1]), model.values)
    assert jacobian[0] == pytest.approx(np.array([[-1, -1.5, 0], [1, 1.3, 0], [0, 0.2, 0]]))


def test_each_member_of_a_batch_has_its_own_jacobian():
    model = kompart.load("patches")
    system, values = OdeSystem(model.structure), model.valuation.numbers
    states = np.random.default_rng(0).uniform(1, 2, (system.size, 3))
    for state, jacobian in zip(states.T, system.jacobian(0, states, values), strict=True):
        assert jacobian == pytest.approx(complex_step(system, values, 0, state, model.compartments))
