import json
import math
from datetime import date

import numpy as np
import pandas
import pytest
from scipy import optimize, stats

import kompart
from conformance.intervals import covered
from tests.support import failure_of

ARRIVALS = kompart.parse("compartment A\nparameter a = 1, b = 1 in -50..50\narrival: -> A @ a")
DECAY = "time day\ncompartment A = 100\nparameter k = 1 in 0..5\nloss: A -> @ k * A\n"


def test_a_straight_line_has_students_intervals():
    t, y = np.arange(8.0), np.array([-1.2, 0.4, 3.1, 4.4, 7.5, 8.6, 11.3, 12.4])
    found, line = kompart.fit(ARRIVALS, {"t": t, "y": y}, ["a", "b"], {"y": "A + b"}), stats.linregress(t, y)
    for name, value, error in (("a", line.slope, line.stderr), ("b", line.intercept, line.intercept_stderr)):
        estimate, reach = found.parameters[name], error * stats.t.ppf(0.975, 6)
        assert estimate.value == pytest.approx(value, rel=1e-6)
        assert (estimate.low, estimate.high) == pytest.approx((value - reach, value + reach), abs=3e-3 * reach)
    residuals = y - line.slope * t - line.intercept
    assert found.loss == pytest.approx(residuals @ residuals)
    assert found.aic == pytest.approx(6 - 2 * stats.norm.logpdf(residuals, 0, residuals.std()).sum())


def test_incidence_is_over_each_rows_own_interval():
    """With the third count missing, 30 arrivals were seen in 7 of the 10 days."""
    data = pandas.DataFrame({"day": [2, 3, 6, 10], "new": [9, 5, None, 16]})
    found = kompart.fit(ARRIVALS, data, "a", {"new": "incidence(arrival)"}, loss="poisson")

    def excess(rate):
        return 2 * (7 * rate - 30 - 30 * math.log(7 * rate / 30)) - stats.chi2.ppf(0.95, 1)

    estimate = found.parameters["a"]
    expected = 30 / 7, optimize.brentq(excess, 1, 30 / 7), optimize.brentq(excess, 30 / 7, 20)
    assert (estimate.value, estimate.low, estimate.high) == pytest.approx(expected, rel=1e-3)
    assert found.loss == pytest.approx(-stats.poisson.logpmf([9, 5, 16], np.array([2, 1, 4]) * 30 / 7).sum())


def test_the_first_row_does_not_take_all_the_time_before_it():
    data = {"date": [date(2024, 3, day) for day in (10, 11, 12)], "new": [4, 4, 4]}
    found = kompart.fit(ARRIVALS, data, "a", {"new": "incidence(arrival)"}, start="2024-01-01", loss="poisson")
    assert found.parameters["a"].value == pytest.approx(4, rel=1e-6)


def test_the_dispersion_is_that_of_scipys_likelihood():
    counts = np.random.default_rng(1).negative_binomial(3, 0.2, 60)
    found = kompart.fit(ARRIVALS, {"t": range(1, 61), "n": counts}, "a", {"n": "incidence(arrival)"}, loss="negbin")
    best = optimize.minimize_scalar(
        lambda k: -stats.nbinom.logpmf(counts, k, k / (k + counts.mean())).sum(), bounds=(0.1, 50)
    )
    assert (found.parameters["a"].value, found.dispersion.value) == pytest.approx((counts.mean(), best.x), rel=1e-4)
    assert (found.loss, found.aic) == pytest.approx((best.fun, 2 * best.fun + 4))


def test_r0_has_the_interval_of_a_parameter_that_stands_for_it():
    text = "compartment S = 990, I = 10, R\nparameter x = 1 in 0..9, γ = 0.5 in 0.01..3\nS -> I @ {} * S * I / 1000\nI -> R @ γ * I"
    data = {"t": [2, 5, 9, 12, 16, 20, 30], "y": [21, 75, 240, 295, 230, 135, 42]}
    plain, direct = (kompart.fit(kompart.parse(text.format(β)), data, "x,γ", {"y": "I"}) for β in ("x", "x * γ"))
    expected = direct.parameters["x"]
    assert (plain.r0.value, plain.r0.low, plain.r0.high) == pytest.approx(
        (expected.value, expected.low, expected.high), rel=1e-3
    )


def test_strata_initial_values_and_a_day_of_change_are_found_from_afar():
    text = """index a = young, old
    compartment A[a] = [1, 50]
    parameter k[a] = 3 in 0..5, τ = 1 in 0..20
    A -> @ if(t < τ, k, 0) * A"""
    t = np.arange(1, 16.0)
    data = {"t": t, "u": 200 * np.exp(-0.3 * np.minimum(t, 7.5)), "v": 50 * np.exp(-0.1 * np.minimum(t, 7.5))}
    found = kompart.fit(kompart.parse(text), data, "k, τ, A[young]", {"u": "A[young]", "v": "A[old]"})
    again = kompart.parse(found.to_cmp()).with_scenario("fitted").values
    assert [*again["k"], again["τ"], *again["A"]] == pytest.approx([0.3, 0.1, 7.5, 200, 50], rel=1e-5)


def test_what_the_data_leave_open_is_said():
    model = kompart.parse(DECAY + "parameter ρ = 0.5, idle = 1 in 0..2")
    data = {"t": [1, 2, 3, 4, 5, 6], "y": [37, 27, 21, 14, 11, 9]}
    found = kompart.fit(model, data, "k,ρ,A,idle", {"y": "ρ * A"})
    assert [name for name, estimate in found.parameters.items() if estimate.determined] == ["k"]
    assert (found.parameters["idle"].low, found.parameters["idle"].high) == (0, 2)
    assert "do not determine ρ and A apart" in str(found)

    bounded = kompart.fit(kompart.parse(DECAY.replace("0..5", "0.6..5")), data, "k,A", {"y": "A"})
    assert (bounded.parameters["k"].value, bounded.parameters["k"].on_bound) == (0.6, True)
    assert "k sits on the bound" in str(bounded)


@pytest.mark.parametrize("loss", ["squares", "poisson", "negbin"])
def test_intervals_cover_the_truth(loss):
    """At 95%, five or more misses in twenty have a chance of 0.3%."""
    results = [covered(loss, seed) for seed in range(20)]
    assert min(sum(result[name] for result in results) for name in results[0]) >= 16


def decay_fitted(tmp_path, times, *, separator=";", **options):
    """The rate that comes out is 0.1 if the times are read as 0, 11 and 42 days."""
    rows = [f"{time}{separator}{100 * math.exp(-0.1 * day):.6f}" for time, day in zip(times, (0, 11, 42), strict=True)]
    (tmp_path / "data.csv").write_text("\n".join([f"date{separator}y", *rows]), "utf-8")
    return kompart.fit(kompart.parse(DECAY), tmp_path / "data.csv", "k", {"y": "A"}, starts=2, **options)


@pytest.mark.parametrize(
    "times",
    [
        ("2021-07-21", "2021-08-01", "2021-09-01"),
        ("21/07/2021", "1/8/2021", "1/9/2021"),
        ("7/21/21", "8/1/21", "9/1/21"),
        ("21.07.2021", "01.08.2021", "01.09.2021"),
        ("Rabu, 21 Juli 2021", "Minggu, 1 Agustus 2021", "Rabu, 1 September 2021"),
        ("21-Des-20", "1-Jan-21", "1-Peb-21"),
        ("July 21st, 2021", "Aug 1, 2021", "Sept. 1, 2021"),
        ("2021-07-21T00:00:00Z", "2021-08-01 00:00", "2021/09/01 12:00 AM"),
        ("20210721", "20210801", "20210901"),
        ("44398", "44409", "44440"),
        ("0", "11.0", "42"),
    ],
)
def test_spellings_of_time(tmp_path, times):
    assert decay_fitted(tmp_path, times).parameters["k"].value == pytest.approx(0.1, rel=1e-5)


def test_dates_that_could_be_either_need_the_flag(tmp_path):
    times = ("01/07/2021", "12/07/2021", "12/08/2021")
    found = failure_of(decay_fitted, tmp_path, times)
    assert "cell A2" in found.message and "1 July 2021 or 7 January 2021" in found.message
    assert "--dates dmy or --dates mdy" in found.remedy
    assert decay_fitted(tmp_path, times, dates="dmy").parameters["k"].value == pytest.approx(0.1, rel=1e-5)
    assert "cell A3" in failure_of(decay_fitted, tmp_path, ("2021-07-21", "2021-02-30", "2021-09-01")).message


def test_the_command_adds_a_scenario_and_touches_nothing_else(command, tmp_path):
    before = ("# é\n" + DECAY + "scenario half: A = 50  # kept").replace("\n", "\r\n").encode("cp1252")
    (tmp_path / "m.cmp").write_bytes(before)
    (tmp_path / "d.csv").write_text("t,y,ok\n0,50,ya\n1,25,ya\n2,999,tidak\n3,6.25,ya\nTotal,1080.25,\n")
    arguments = "d.csv", "--free", "k", "--observe", "y=A", "--only", "ok", "--scenario", "half", "-o", "m.cmp"
    for _ in range(2):
        result = json.loads(command("fit", "m.cmp", *arguments, "--json", "--plot", "fit.png").out)
    assert (result["parameters"]["k"]["value"], result["R0"]) == (pytest.approx(math.log(2)), None)
    after = (tmp_path / "m.cmp").read_bytes()
    assert after.startswith(before) and after.count(b"scenario fitted") == 1
    assert kompart.load("m.cmp").with_scenario("fitted").values == pytest.approx({"A": 50, "k": math.log(2)})

    done = command("fit", "m.cmp", *arguments, "--loss", "poisson")
    assert (done.status, "cell B5" in done.err, (tmp_path / "m.cmp").read_bytes()) == (1, True, after)


def test_an_interval_spans_fits_that_are_equally_good():
    model = kompart.parse("compartment A\nparameter a = 1 in -5..5\n-> A @ a^2")
    found = kompart.fit(model, {"t": [1, 2, 3, 4], "y": [4.1, 7.9, 12.2, 15.8]}, "a", {"y": "A"})
    assert found.parameters["a"].low == pytest.approx(-found.parameters["a"].high, rel=1e-3)
    assert "A separate fit" in str(found)
