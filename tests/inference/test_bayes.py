"""`infer` under the equations, against quadrature and closed forms."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import stats

import kompart
from kompart.inference.bayes import convergence
from kompart.inference.bayes.target import Target
from tests.support import failure_of

EXAMPLES = Path(__file__).parents[2] / "examples" / "fit"
SCHOOL, COUNTS = EXAMPLES / "school_observed.cmp", EXAMPLES / "school.csv"
QUADRATURE = {"β": (1.73493, 0.05285), "γ": (0.54197, 0.04537), "φ": (0.13749, 0.07483)}
"""Means and standard deviations from a grid of 281² × 101 points, for the model of Grinsztajn and others (2021)."""


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_boarding_school(command):
    done = command("infer", str(SCHOOL), str(COUNTS), "--seed", "3", "--json", "-o", "draws.csv")
    found = strict(done.out)
    assert (done.status, done.err, found["converged"], found["modes"], found["forecast"]) == (0, "", True, [], None)
    assert len(found["notes"]) == 1
    for name, (mean, sd) in QUADRATURE.items():
        own = found["parameters"][name]
        assert (own["mean"], own["sd"]) == pytest.approx((mean, sd), abs=sd / 20)
        assert own["ess"] >= 10_000 and own["rhat"] < 1.01
    assert (found["R0"]["q025"], found["R0"]["q975"]) == pytest.approx((2.73697, 3.82675), abs=0.05)
    draws = pandas.read_csv("draws.csv").set_index(["chain", "draw"])
    assert len(draws) == found["chains"] * found["draws"] and draws.index.is_unique
    assert np.allclose(draws["R0"], draws["β"] / draws["γ"])
    last = draws.iloc[-1]
    there = kompart.likelihood(kompart.load(SCHOOL).with_values(dict(last[["β", "γ", "φ"]])), COUNTS)
    assert (there.log_likelihood, there.log_prior) == pytest.approx((last["log_likelihood"], last["log_prior"]))


def test_the_log_prior_is_normalised():
    assert kompart.likelihood(kompart.load(SCHOOL), COUNTS).to_json()["log_prior"] == pytest.approx(0.160795, abs=1e-6)


def test_modes_a_ridge_a_whole_number_and_a_range_all_at_once():
    """Each column measures other values, so that each posterior has a closed form."""
    model = kompart.parse("""
        compartment X = 1
        X -> @ X
        parameter a ~ normal(mean = 0.5, sd = 1), n ~ poisson(mean = 4), top in 0..1 ~ normal(mean = 0, sd = 100)
        parameter b ~ uniform(low = 0, high = 4), c ~ uniform(low = 0, high = 1), idle ~ beta(a = 2, b = 2)
        observe square ~ normal(mean = a^2, sd = 0.01)
        observe seen ~ binomial(n = n, p = 0.5)
        observe beyond ~ normal(mean = top, sd = 0.5)
        observe product ~ lognormal(meanlog = log(b * c), sdlog = 0.01)
    """)
    data = {"t": [1], "square": [1], "seen": [3], "beyond": [1.5], "product": [1]}
    result = kompart.infer(model, data, seed=1, ess=1000)
    found, notes = result.parameters, " ".join(result.notes)
    assert result.converged and result.r0 is None and "There is no R0" in notes
    assert [mode.medians["a"] for mode in result.modes] == pytest.approx([1, -1], abs=0.01)
    assert result.modes[0].weight == pytest.approx(1 / (1 + np.exp(-1)), abs=0.025)
    assert (found["n"].mean, found["n"].sd) == pytest.approx((3 + 2, np.sqrt(2)), abs=0.08)
    assert found["top"].mean == pytest.approx(stats.truncnorm(-3, -1, 1.5, 0.5).mean(), abs=0.015)
    assert (found["b"].q50, found["b"].mean) == pytest.approx((2, 3 / np.log(4)), abs=0.06)
    for words in ("2 separate modes", "are their probabilities", "of idle is hardly", "of top presses on the end"):
        assert words in notes
    assert len(result.plot("posterior").axes) == 6


def test_separate_modes_are_found_only_where_there_is_a_valley():
    rng = np.random.default_rng(0)
    for skewed in (rng.lognormal(0, 1, (4, 2000, 2)), rng.standard_cauchy((4, 2000, 2)), rng.random((4, 300, 2))):
        assert convergence.separate_modes("ab", skewed, skewed) == ()
    apart = rng.normal(size=(4, 1000, 2))
    apart[0] += 10
    modes = convergence.separate_modes("ab", apart, apart)
    assert [(round(mode.weight, 2), mode.visitors) for mode in modes] == [(0.75, 0), (0.25, 0)]
    assert not convergence.has_converged(convergence.marginals(apart))


def test_a_short_run_says_so_and_is_the_same_with_any_number_of_threads(command, monkeypatch):
    monkeypatch.setattr("kompart.inference.bayes.target._TASK", 200)
    line = "infer", str(SCHOOL), str(COUNTS), "--seed", "1", "--max-steps", "20", "--set", "γ=0.6", "--fix", "γ"
    one, two = (command(*line, "--set", "β=2", "--threads", threads) for threads in "12")
    assert (one.status, one.out) == (1, two.out) and "W508" in one.err
    for words in ("NOT CONVERGED", "--max-steps", "set for β is only a place to start", "are not used: γ"):
        assert words in " ".join(one.out.split())


def test_an_interrupted_run_keeps_its_draws(command, monkeypatch):
    run = Target.__call__

    def until_ctrl_c(target, *arguments):
        if target.runs > 25_000:
            raise KeyboardInterrupt
        return run(target, *arguments)

    monkeypatch.setattr(Target, "__call__", until_ctrl_c)
    Path("interrupted-draws.csv").write_text("mine")
    done = command("infer", str(SCHOOL), str(COUNTS), "--seed", "1", "--json")
    found, draws = strict(done.out), pandas.read_csv("interrupted-draws-2.csv")
    assert (done.status, found["converged"], found["interrupted"]) == (130, False, True)
    assert "interrupted-draws-2.csv" in done.err and Path("interrupted-draws.csv").read_text() == "mine"
    assert draws["β"].mean() == pytest.approx(QUADRATURE["β"][0], abs=0.02) and not draws["converged"].any()


@pytest.mark.filterwarnings("ignore::kompart.ModelWarning")
@pytest.mark.parametrize("memory", ["X -> @ 0.5 * X(t - 2)", "X -> @ X\norder 0.5"])
def test_a_model_with_memory(memory, monkeypatch):
    """At t = 1, X is half of its start with the delay, and e erfc(1) of it with the order ½."""
    monkeypatch.setattr("kompart.inference.bayes.sampler._POPULATION", 64)
    monkeypatch.setattr("kompart.inference.bayes.predictions._FEWEST_RUNS", 20)
    monkeypatch.setattr("kompart.inference.bayes.predictions._WORK", 0)
    share = 0.5 if "t - 2" in memory else 0.42758358
    text = f"compartment X = 1 ~ normal(mean = 10, sd = 1)\n{memory}\nobserve y ~ normal(mean = X + 1, sd = 0.1)"
    result = kompart.infer(kompart.parse(text), {"t": [1], "y": [1 + 9 * share]}, seed=1, max_steps=20)
    precision = 1 + (share / 0.1) ** 2
    assert result.parameters["X"].mean == pytest.approx(9 + 1 / precision, abs=0.5 / np.sqrt(precision))


def test_what_is_missing_is_told_before_any_work(command, monkeypatch):
    monkeypatch.setattr(Target, "__call__", pytest.fail)
    done = command("infer", "sir", str(COUNTS))
    assert done.status == 1 and "~ lognormal(" in done.err and "observe cases ~" in done.err
    for flag, path in (("-o", "no/draws.csv"), ("--pairs", "no/pairs.png"), ("-o", str(COUNTS))):
        assert "E001" in command("infer", str(SCHOOL), str(COUNTS), flag, path).err
    monkeypatch.setitem(sys.modules, "emcee", None)
    assert failure_of(kompart.infer, kompart.load(SCHOOL), COUNTS).code == "E005"
    assert list(Path().iterdir()) == []


def test_a_reader_that_stops_early_loses_no_file(command, monkeypatch):
    def closed(_):
        raise BrokenPipeError

    monkeypatch.setattr("kompart.commands.console.print_json", closed)
    monkeypatch.setattr("kompart.commands.console.abandon", lambda stream: None)
    line = "infer", str(SCHOOL), str(COUNTS), "--seed", "1", "--max-steps", "20", "--fix", "γ,φ", "--json"
    done = command(*line, "--traces", "traces.svg")
    assert "E001" not in done.err and Path("traces.svg").stat().st_size > 0


@pytest.mark.filterwarnings("ignore::kompart.ModelWarning")
@pytest.mark.parametrize(("last", "scale"), [(1, "log"), (500, "linear")])
def test_lognormal_data_over_many_decades_get_a_log_axis(last, scale):
    model = kompart.parse(
        "compartment V = 1000\nparameter c ~ exponential(rate = 1)\nV -> @ c * V\n"
        "observe titre ~ lognormal(meanlog = log(V), sdlog = 1)"
    )
    result = kompart.infer(model, {"t": [0, 3], "titre": [1000, last]}, seed=1, max_steps=20, forecast=3)
    assert [result.plot(figure).axes[0].get_yscale() for figure in ("overview", "predictions")] == [scale, scale]
