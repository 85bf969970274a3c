"""Exact runs of models whose strata are coupled through long sums."""

import math

import numpy as np
import pytest
from scipy import linalg

import kompart
from tests.runtime.support import assert_moments, needs_llvm
from tests.runtime.test_stochastic import final
from tests.support import failure_of

pytestmark = [needs_llvm, pytest.mark.filterwarnings("ignore::kompart.ModelWarning")]

COUNT = 40
MATRIX = np.random.default_rng(0).random((COUNT, COUNT)) ** 6
MATRIX /= MATRIX.sum(axis=0)
PLACES = f"index i = 1..{COUNT}\nparameter C[i, i] = {MATRIX.tolist()}\n"


@pytest.mark.parametrize("start", [4, 150])
@pytest.mark.parametrize(
    "births",
    [
        "sum(X) / 40",
        "sum(0.3 * X[j] for j in i) / 12",
        "sum(C[i, j] * X[j] for j in i)",
        "sum(C[i, j] * sum(C[j, k] * X[k] for k in i) for j in i)",
        "sum(C[i, j] * X[j] / (1 + sum(X)) for j in i) * (1 + sum(X))",
        "sum(C[i, j] * X[j] * exp(t) for j in i) * exp(-t)",
        "sum((C[i, j] - 0.1) * X[j] for j in i) + 0.1 * sum(X)",
    ],
)
def test_all_strata_together_are_a_process_of_birth_and_death(births, start):
    text = f"{PLACES}compartment X[i] = if(i == 1, {start}, 0)\n-> X[i] @ max(0, {births})\nX -> @ 1.2 * X"
    runs, decay = 8000 // int(math.sqrt(start)), math.exp(-0.4)
    sample = final(text, 2, "X", runs).sum(axis=1)
    assert_moments(sample, start * decay, start * 2.2 / -0.2 * decay * (decay - 1))
    empty = (1.2 * (decay - 1) / (decay - 1.2)) ** start
    assert abs(np.mean(sample == 0) - empty) < 4.5 * math.sqrt(empty * (1 - empty) / runs)


def test_each_stratum_has_the_mean_of_the_linear_equations():
    text = f"{PLACES}compartment X[i] = if(i == 3, 10, 0)\n-> X[i] @ sum(C[i, j] * X[j] for j in i)\nX -> @ X / 2"
    sample = final(text, 2, "X", 4000)
    exact = 10 * linalg.expm(2 * (MATRIX - np.eye(COUNT) / 2))[:, 2]
    assert np.all(abs(sample.mean(axis=0) - exact) < 4.5 * sample.std(axis=0) / math.sqrt(4000))


def test_a_sum_for_each_label_of_another_index():
    text = (
        "index g = slow, fast\nindex i = 1..40\nparameter b[g] = [0.5, 1]\ncompartment X[g, i] = if(i == 1, 5, 0)\n"
        "-> X[g, i] @ b[g] * sum(X[g, j] for j in i) / 40"
    )
    for totals, growth in zip(final(text, 2, "X", 4000).sum(axis=2).T, np.exp([1, 2]), strict=True):
        assert_moments(totals, 5 * growth, 5 * growth * (growth - 1))


def test_a_condition_on_a_sum():
    text = "index i = 1..40\ncompartment X[i]\nparameter k = 1\n-> X @ k\nwhen sum(X) >= 70: k = 0"
    assert set(final(text, 20, "X", 50).sum(axis=1)) == {70}


def test_a_term_that_is_no_number():
    text = "index i = 1..40\ncompartment X[i] = 1, Y[i]\nX -> @ X\ngain: -> Y @ sum(X[j] / X[j] for j in i)"
    assert "'gain'" in failure_of(kompart.simulate, kompart.parse(text), 50, method="ssa", seed=1).message


@pytest.mark.parametrize(("count", "each"), [(1, 40), (40, 1)])
def test_a_pole_near_the_state_is_no_fault(count, each):
    """The deaths are a Poisson process of rate 2 while anyone is left."""
    rate = "2 * X * (41 - sum(X)) / (41 - sum(X)) / max(1, sum(X))"
    text = f"index i = 1..{count}\ncompartment X[i] = {each}\nX -> @ {rate}"
    assert_moments(40 - final(text, 3, "X", 4000).sum(axis=1), 6, 6)
