"""Each estimate must lie within 4.5 of its standard errors of an exact result."""

import dataclasses
import io
import math
import time

import numpy as np
import pytest
from scipy import stats

import kompart
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.stochastic.seeds import generator_states
from tests.runtime.support import assert_moments, needs_llvm
from tests.support import failure_of

pytestmark = [needs_llvm, pytest.mark.filterwarnings("ignore::kompart.ModelWarning")]

STRATIFY = "index i = 1..1\n"
"""An index, even an unused one, sends a model to the rejection method."""
ENGINES = [("ssa", ""), ("ssa", STRATIFY), ("tau", "")]


def final(text, until, column, runs, method="ssa", **options):
    return kompart.simulate(kompart.parse(text), until, until, method=method, runs=runs, seed=1, **options)[column][
        :, -1
    ]


@pytest.mark.parametrize(("method", "extra"), ENGINES)
@pytest.mark.parametrize("start", [5, 400])
def test_birth_and_death(method, extra, start):
    sample = final(f"{extra}compartment X = {start}\n-> X @ X\nX -> @ 1.2 * X", 2, "X", 20000, method)
    decay = math.exp(-0.4)
    assert_moments(sample, start * decay, start * 2.2 / -0.2 * decay * (decay - 1))


@pytest.mark.parametrize(("method", "extra"), ENGINES)
def test_immigration_and_death(method, extra):
    mean = 80 * (1 - math.exp(-1.5))
    assert_moments(final(f"{extra}compartment X\n-> X @ 40\nX -> @ X / 2", 3, "X", 20000, method), mean, mean)


@pytest.mark.parametrize("mean", [30, 300, 10**4, 10**6])
def test_leaps_keep_the_stationary_variance(mean):
    """In a chain of linear compartments that is fed at a constant rate, each count is Poisson."""
    text = f"compartment X = m, Y = 2 * m\nparameter m = {mean}\n-> X @ m\nX -> Y @ X\nY -> @ Y / 2"
    result = kompart.simulate(kompart.parse(text), 20_000 if mean < 100 else 100_000, 5, method="tau", seed=1)
    for name, expected in (("X", mean), ("Y", 2 * mean)):
        assert_moments(result[name][5:], expected, expected)


@pytest.mark.parametrize(("method", "extra"), ENGINES)
def test_extinction(method, extra):
    model = kompart.parse(f"{extra}compartment S = 10000000, I = 2\nS -> I @ 2e-7 * S * I\nI -> @ I")
    result = kompart.simulate(model, 6.5, method=method, runs=8000, seed=1, summary=True)
    assert abs(result.extinct - 0.25) < 4.5 * math.sqrt(0.25 * 0.75 / 8000)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("3 * (1 + sin(5 * t))", 6 + 0.6 * (1 - math.cos(10))),
        ("if(1 <= t < 1.001, 4000, 0)", 4),
        ("t^2 * exp(-t)", 2 - 10 * math.exp(-2)),
        ("mod(8 * t, 4)", 4),
    ],
)
def test_rates_that_depend_on_time(rate, integral):
    assert_moments(final(f"compartment X\n-> X @ {rate}", 2, "X", 40000), integral, integral)


def test_survival_under_a_rate_of_time_and_state():
    chance = math.exp(-2)
    assert_moments(final("compartment X = 50\nX -> @ t * X", 2, "X", 20000), 50 * chance, 50 * chance * (1 - chance))


@pytest.mark.parametrize(("method", "size"), [("ssa", 1e5), ("tau", 1e8)])
def test_a_large_population_follows_the_ode(method, size):
    model = kompart.load("sir").with_values({"S": 0.99 * size, "I": 0.01 * size})
    found, ode = (
        kompart.simulate(model, 100, 10, method=method, runs=64, seed=1, summary=True),
        kompart.simulate(model, 100, 10)["I"],
    )
    # Leaping adds an error of its own, of the second order in the leap.
    assert np.all(abs(found["I:mean"] - ode) <= 4.5 * found["I:sd"] / 8 + 1e-3 * ode * (method == "tau"))


@pytest.mark.parametrize("mean", [0.5, 9, 11, 300])
def test_leaps_are_poisson(mean):
    sample = final(f"compartment X\n-> X @ {4 * mean}", 1, "X", 40000, "tau")
    edges = np.unique(stats.poisson.ppf(np.linspace(0.01, 0.99, 15), 4 * mean))
    expected = np.diff([0, *stats.poisson.cdf(edges, 4 * mean), 1]) * len(sample)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, sample)), expected).pvalue > 1e-4


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_strata_with_travel_and_a_shared_sum(method):
    text = (
        "index i = 1..40\ncompartment X[i] = if(i == 1, 200, 0), Y[i] = 50\nX[i] -> X[i + 1] @ X\n"
        "gone: Y -> @ sum(X) / 200 * Y"
    )
    result = kompart.simulate(
        kompart.parse(text), 2, 2, method=method, runs=3000, seed=1, show=["X", "cumulative(sum(gone))"]
    )
    chance, dead = 2 * math.exp(-2), 1 - math.exp(-2)
    assert_moments(result["X"][:, -1, 2], 200 * chance, 200 * chance * (1 - chance))
    assert result["cumulative(sum(gone))"][:, -1].mean() == pytest.approx(2000 * dead, rel=1e-3)
    assert result["X"].min() >= 0


@pytest.mark.parametrize(("method", "extra"), ENGINES)
def test_events(method, extra):
    text = f"{extra}compartment X, Y\nparameter k = 5\n-> X @ k\nwhen X >= 3: k = 0\nat 20: X -> Y @ 0.6 * X"
    assert set(final(text, 20, "Y", 50, method)) == {2}


def test_the_generator_is_sfc64():
    generator = np.random.SFC64()
    generator.state = generator.state | {
        "state": {"state": generator_states(7, np.array([0]))[:, 0].copy().view(np.uint64)}
    }
    wait = -math.log(1 - (int(generator.random_raw()) >> 12) / 2**52)
    model = kompart.parse("compartment X = 1\nX -> @ X")
    assert [kompart.simulate(model, wait * f, 9, method="ssa", seed=7)["X"][-1] for f in (1 - 1e-12, 1 + 1e-12)] == [
        1,
        0,
    ]


@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_lanes_and_threads_change_nothing(method):
    model = kompart.parse(kompart.load("sir").source.replace("β * S", "β * if(t < 9.5, 1, 0.7) * S"))
    varied = {"β": np.linspace(0.1, 0.9, 150)}
    one, two = (
        kompart.simulate(model, 30, method=method, seed=3, vary=varied, threads=threads)["I"] for threads in (1, 2)
    )
    problem = Problem(model, np.arange(31.0), method=method, seed=3)
    assert np.array_equal(one, two)
    for lanes in (1, 2, 4):
        assert np.array_equal(dataclasses.replace(problem, lanes=lanes).run(np.arange(150), varied).rows[:, :, 1], one)
    alone = kompart.simulate(model.with_values({"β": 0.1}), 30, method=method, seed=3)["I"]
    assert alone == pytest.approx(one[0], rel=1e-12)


def test_a_failing_member_is_reported_and_the_rest_are_kept():
    with pytest.warns(kompart.ModelWarning, match="1 of 3 runs failed"):
        result = kompart.simulate(
            kompart.parse("compartment A = 1\nparameter k\n-> A @ k * A^2"), 1, vary={"k": [0.5, 2, -1]}
        )
    assert result["A"][:, -1] == pytest.approx([2, np.nan, 0.5], nan_ok=True)
    assert result.failures[1].code == "E502"
    assert result.summary()["A:mean"][-1] == pytest.approx(1.25)


@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_a_streamed_summary_agrees_with_all_the_runs(method):
    options = {
        "method": method,
        "seed": 2,
        "vary": {"β": np.linspace(0.05, 0.6, 6000)},
        "show": ["I", "incidence(infection)"],
    }
    exact = kompart.simulate(kompart.load("sir"), 60, 10, **options).summary()
    text = io.StringIO()
    streamed = kompart.simulate(kompart.load("sir"), 60, 10, stream=text, threads=2, **options)
    for column in exact.columns:
        is_quantile = ":q" in column
        assert streamed[column] == pytest.approx(
            exact[column], rel=0.01 if is_quantile else 1e-9, abs=1 if is_quantile and method == "ssa" else 1e-9
        )
    assert streamed.extinct == exact.extinct
    assert text.getvalue().splitlines()[0] == "run,β,t,I,incidence(infection)"
    assert text.getvalue().count("\n") == 1 + 6000 * 7


def test_what_a_jump_process_cannot_be():
    assert "proportions" in failure_of(kompart.simulate, kompart.load("smeiur"), 1, method="ssa").remedy
    for method, extra in ENGINES:
        model = kompart.parse(f"{extra}compartment X = 3\nback: -> X @ -1")
        assert "'back'" in failure_of(kompart.simulate, model, 50, method=method, runs=2).message


@pytest.mark.parametrize("event", ["", "at 1: A = A + 1"])
@pytest.mark.parametrize(("method", "extra"), ENGINES)
def test_a_fractional_start_fails_its_member_alone(method, extra, event):
    model = kompart.parse(f"{extra}compartment A = n\nparameter n = 0.5\nA -> @ A\n{event}")
    with pytest.warns(kompart.ModelWarning, match="1 of 3 runs failed"):
        result = kompart.simulate(model, 2, method=method, seed=1, vary={"n": [1, 1.5, 2]})
    assert {number: failure.code for number, failure in result.failures.items()} == {1: "E306"}
    assert result["A"][:, 0] == pytest.approx([1, np.nan, 2], nan_ok=True)


def test_a_fraction_that_all_share_is_refused_before_any_run(monkeypatch):
    monkeypatch.setattr(Problem, "one", lambda *_: pytest.fail("a member was tried alone"))
    model = kompart.parse("compartment A = 0.5, B = n\nparameter n = 1\nA -> B @ A")
    assert failure_of(kompart.simulate, model, 2, method="ssa", vary={"n": [1, 2]}, runs=50).code == "E306"


def test_the_command_prints_the_seed_that_repeats_it(command):
    first = command("simulate", "sir", "--until", 20, "--method", "ssa", "--runs", 3)
    seed = first.err.split("seed: ")[1].split()[0]
    assert command("simulate", "sir", "--until", 20, "--method", "ssa", "--runs", 3, "--seed", seed).out == first.out
    assert first.out.startswith("run,t,S,I,R\n1,0.0,990")


def test_a_cluster_that_loses_a_worker_gives_the_same_runs():
    distributed = pytest.importorskip("distributed", reason="a cluster needs the extra 'dask'")
    model, options = kompart.load("sir"), {"method": "ssa", "runs": 6000, "seed": 5}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        killed = []

        def kill_one(done, total):
            if not killed and done < total:
                killed.append(cluster.workers[0].process.process._process.kill())
                time.sleep(0.1)

        spread = kompart.simulate(model, 50, 5, scheduler=cluster.scheduler_address, progress=kill_one, **options)
        summary = kompart.simulate(model, 50, 5, scheduler=cluster.scheduler_address, summary=True, **options)
    assert killed
    assert np.array_equal(spread["I"], kompart.simulate(model, 50, 5, **options)["I"])
    assert summary.to_json() == kompart.simulate(model, 50, 5, summary=True, **options).to_json()
