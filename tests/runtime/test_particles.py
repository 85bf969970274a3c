"""A cloud's own loop against the integrator, and resampling."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.particles import cloud as clouds
from kompart.runtime.particles import native
from kompart.runtime.particles.cloud import Cloud
from kompart.runtime.particles.resampling import resample_in_numpy, resample_natively

SIR = "compartment S = 300, I = 9, R\nparameter β = 1.5, γ = 0.5\nI -> R @ γ * I\n"
PLAIN = SIR + "S -> I @ β * S * I / 300\n"
SEASONS = SIR + "S -> I @ β * (1 + sin(t) / 2) * if(I > 30, 0.5, 1) * if(t > 2, 2, 1) * S * I / 300\n"
EVENTS = PLAIN + "at 0: I = I + 1\nevery 1.5: S -> R @ S / 9\nwhen I > 20: β = β * 0.8\nevery 0.01 from 2: R = R + 1\n"
CASCADE = PLAIN + "".join(f"parameter a{i} = 0\nwhen a{i} > 0: a{i + 1} = 1\n" for i in range(11))
CASCADE += "parameter a11 = 0\nwhen I > 20: a0 = 1\nwhen a11 > 0: R = R + 1000"
"""It is too long for native code, which leaves it to the integrator."""


def moved(problem, seeds=(1, 2), particles=11):
    """With resampling, so that each particle must carry all of its state."""
    cloud, random, states = Cloud(problem, len(seeds), particles), np.random.default_rng(0), []
    cloud.start({"γ": np.array([0.5, 0.3])}, seeds)
    for _ in problem.times[1:]:
        cloud.move()
        states.append(cloud.state.copy())
        cloud.resample(random.random((len(seeds), particles)), random.random(len(seeds)))
    assert not cloud.failures
    return np.array(states)


@pytest.mark.parametrize(
    ("text", "method"),
    [(SEASONS, "ssa"), (SEASONS, "tau"), (EVENTS, "binomial"), (CASCADE, "ssa")],
    ids=lambda text: text[-8:],
)
def test_native_moves_are_those_of_the_integrator(monkeypatch, text, method):
    dt = 0.25 if method == "binomial" else None
    problem = Problem(kompart.parse(text), np.array([0, 1, 2, 3, 4.1]), method=method, dt=dt)
    natively = moved(problem)
    np.testing.assert_array_equal(moved(replace(problem, lanes=1)), natively)
    monkeypatch.setattr(clouds, "moves_natively", lambda problem: False)
    np.testing.assert_array_equal(moved(problem), natively)
    assert len(np.unique(natively[-1, 0])) > 5


def test_a_long_interval_pauses_and_hears_ctrl_c(monkeypatch):
    problem = Problem(kompart.parse("compartment X\n-> X @ 500000"), np.array([0.0, 1]), method="ssa")
    cloud, calls = Cloud(problem, 1, 9), []
    monkeypatch.setattr(native, "interruptible", lambda: calls.append(1))
    cloud.start({}, [1])
    cloud.move()
    assert np.all(np.abs(cloud.state - 500_000) < 4 * 500_000**0.5)
    assert len(calls) > 4


def test_a_parameter_follows_another_until_an_event_sets_it():
    text = "compartment X\nparameter a = 1, b = 2 * a\n-> X @ 1\nwhen X >= 1: b = 7\nat 1.5: a = 10"
    cloud = Cloud(Problem(kompart.parse(text), np.array([0.0, 1, 2]), method="ssa"), 1, 30)
    cloud.start({}, [1])
    cloud.move()
    cloud.resample(np.random.default_rng(0).random((1, 30)) ** 4, np.array([0.5]))
    cloud.move()
    np.testing.assert_array_equal(cloud.values("b")["b"], np.where(cloud.state[0] >= 1, 7, 20))
    assert 0 < np.count_nonzero(cloud.state) < 30


def test_an_event_that_sets_the_time_of_a_switch():
    text = "compartment X, Y\nparameter since = 99\n-> X @ 1\n-> Y @ if(t > since + 1, 1000, 0)\nwhen X >= 1: since = t"
    cloud = Cloud(Problem(kompart.parse(text), np.array([0.0, 1, 2]), method="ssa"), 1, 20)
    cloud.start({}, [1])
    cloud.move()
    cloud.move()
    expected = 1000 * np.maximum(1 - cloud.values(["since"])["since"], 0)
    assert np.all(np.abs(cloud.state[1] - expected) <= 4 * expected**0.5)
    assert expected.any()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([0, 0, 1e-300, 0.1, 1 / 3, 1]), min_size=1, max_size=20),
    st.sampled_from([0, 0.3, 1 - 2**-53]),
)
def test_resampling_gives_each_particle_its_share(listed, offset):
    weights, count = np.array([listed, listed[::-1]], dtype=float), len(listed)
    natively, in_numpy = np.zeros((2, 2 * count + 1))
    resample_natively(weights, np.full(2, offset), natively)
    resample_in_numpy(weights, np.full(2, offset), in_numpy)
    np.testing.assert_array_equal(natively[:-1], in_numpy[:-1])
    children = np.bincount(natively[:-1].astype(int), minlength=2 * count).reshape(2, -1)
    assert children.sum(axis=1).tolist() == [count, count]
    if weights.any():
        assert np.all(np.abs(children - count * weights / sum(listed)) <= 1 + 1e-9)
        assert not children[weights == 0].any()
