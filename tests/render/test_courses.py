"""What is said and drawn of a simulation."""

import io
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kompart

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

SIR_PEAK = 1000 * (1 - (1 + math.log(0.99 * 3)) / 3)
SIR = "compartment S = 990, I = 10, R\nparameter β = 0.3, γ = 0.1\nS -> I @ β * S * I / 1000\nI -> R @ γ * I\n"
DYING = "index i = 1..30\ncompartment X[i] = 10\nparameter μ = 1\nX[i] -> @ μ * X[i]\n"


def numbers(result, opening):
    [line] = (line for line in str(result).splitlines() if line.strip().startswith(f"{opening} "))
    return [float(word) for word in line.strip().removeprefix(opening).split()]


@settings(max_examples=12)
@given(until=st.floats(50, 1e6), rows=st.integers(1, 40))
def test_a_peak_does_not_depend_on_the_rows(until, rows):
    run = kompart.simulate(kompart.parse(SIR), until, until / rows)
    assert "peak" in str(run)
    assert numbers(run, "I")[1] == pytest.approx(SIR_PEAK, rel=1e-5)
    assert run.plot().axes[0].lines[1].get_ydata().max() == pytest.approx(SIR_PEAK, rel=1e-5)


@pytest.mark.parametrize("native", ["1", "0"])
@pytest.mark.parametrize("cut", ["at 7.3: A -> @ 0.9 * A", "at 7.3: r = -1", f"when A > {math.exp(0.2 * 7.3)}: r = -1"])
def test_the_peak_of_an_expression_that_an_event_cuts_off(monkeypatch, native, cut):
    monkeypatch.setenv("KOMPART_NATIVE", native)
    model = kompart.parse(f"compartment A = 1\nparameter r = 0.2\n-> A @ r * A\n{cut}")
    _, height, time, _ = numbers(kompart.simulate(model, 15, 5, show=["2 * A"]), "2 * A")
    assert (height, time) == pytest.approx((2 * math.exp(0.2 * 7.3), 7.3), rel=1e-5)


def test_pulses_in_step_with_the_rows_are_seen():
    model = kompart.parse("compartment A\n-> A @ 1\nevery 1: A -> @ A")
    assert numbers(kompart.simulate(model, 100), "A")[1] == pytest.approx(1, rel=1e-5)


def test_each_scenario_has_its_own_peak():
    model = kompart.parse(SIR)
    both = kompart.compare({"usual": model, "fast": model.with_values({"β": 0.5})}, 200, 50)
    lines = {line.split()[1]: float(line.split()[3]) for line in str(both).splitlines() if line.split()[0] == "I"}
    assert lines == pytest.approx({"usual": SIR_PEAK, "fast": 1000 * (1 - (1 + math.log(0.99 * 5)) / 5)}, rel=1e-5)


@pytest.mark.parametrize("options", [{"method": "ssa"}, {"vary": {"β": [0.2, 0.3]}}, {"show": ["incidence(γ * I)"]}])
def test_what_is_read_from_the_rows_is_not_called_a_peak(options):
    text = str(kompart.simulate(kompart.parse(SIR), 60, 20, **options))
    assert "highest row" in text
    assert "peak" not in text


def test_more_detail_than_can_be_followed_is_owned_up_to():
    model = kompart.parse("compartment A = 1\n-> A @ 1 + sin(2000 * t)\nA -> @ 2000 * A")
    assert "highest row" in str(kompart.simulate(model.with_values({"A": 0}), 100))


@pytest.mark.parametrize("summary", [False, True])
def test_the_band_of_all_strata_is_that_of_their_sum(summary):
    model, options = kompart.parse(DYING), {"method": "ssa", "runs": 2500, "seed": 1, "summary": summary}
    exact = stats.binom(300, math.exp(-1)).ppf([0.5, 0.05, 0.95])
    assert numbers(kompart.simulate(model, 1, **options), "X (all strata)")[3:] == pytest.approx(exact, abs=2)
    [panel] = kompart.compare({"one": model, "two": model}, 1, **options).plot().axes
    corners = panel.collections[0].get_paths()[0].vertices
    assert np.unique(corners[corners[:, 0] == 1, 1]) == pytest.approx(exact[1:], abs=2)


@pytest.mark.parametrize("shown", ["X", "cumulative(death)"])
def test_an_ensemble_of_many_strata_is_drawn_as_their_sum(shown):
    model = kompart.parse("index i = 1..300\ncompartment X[i] = 1\ndeath: X -> @ X")
    figure = kompart.simulate(model, 1, method="ssa", runs=1000, seed=1, show=[shown]).plot()
    [panel] = figure.axes
    exact = stats.binom(300, math.exp(-1) if shown == "X" else 1 - math.exp(-1)).ppf([0.5, 0.05, 0.95])
    corners = panel.collections[0].get_paths()[0].vertices
    assert [panel.lines[0].get_ydata()[-1], *np.unique(corners[corners[:, 0] == 1, 1])] == pytest.approx(exact, abs=2)
    assert "all strata" in panel.get_title()
    assert "5% to 95%" in figure.get_supxlabel()


def test_shares_in_many_strata_are_not_added_up():
    figure = kompart.simulate(kompart.parse(DYING), 1, vary={"μ": [1, 2, 3]}, show=["X / 10"]).plot()
    ends = [line[-1, 1] for line in figure.axes[0].collections[0].get_segments()]
    assert ends == pytest.approx([math.exp(-2)] * 30, rel=1e-5)
    assert "95%" not in figure.get_supxlabel()


def test_rt_and_parameters_have_axes_of_their_own():
    axes = kompart.simulate(kompart.parse(SIR), 60, show=["I / 100", "Rt", "β"]).plot().axes
    assert [panel.get_ylabel() for panel in axes] == ["I / 100", r"$\mathcal{R}_t$", r"$\beta$"]


def test_each_scenario_has_its_share_of_runs_that_died_out(command):
    text = "compartment S = 500, I = 1\nparameter β = 0, γ = 1\nS -> I @ β * S * I\nI -> @ γ * I\nscenario kept: γ = 0"
    options = ["--until", 50, "--method", "ssa", "--runs", 20, "--scenario", "default", "--scenario", "kept"]
    assert command("simulate", "-", *options, "--seed", 1, stdin=text.encode()).err.splitlines() == [
        "default: the infection has died out in 100% of the runs",
        "kept: the infection has died out in 0% of the runs",
    ]
    model = kompart.parse(text)
    both = kompart.compare({"usual": model, "kept": model.with_scenario("kept")}, 50, method="ssa", runs=20)
    assert "kept: Median of 20 runs; the infection has died out in 0% of them." in str(both)
    assert "100% (usual), 0% (kept)" in both.plot().legends[0].get_title().get_text().replace("\n", " ")


def test_streamed_rows_of_strata_have_no_further_columns():
    stream = io.StringIO()
    kompart.simulate(kompart.parse(DYING), 1, vary={"μ": [1, 2]}, stream=stream)
    last = np.loadtxt(io.StringIO(stream.getvalue()), delimiter=",", skiprows=1)[-1]
    assert last == pytest.approx([2, 2, 1, *[10 * math.exp(-2)] * 30])
