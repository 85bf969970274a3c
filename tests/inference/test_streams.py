"""Observe lines joined with tables, against closed forms and an independent solver."""

import datetime
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import kompart
from kompart.inference.ode_likelihood import OdeLikelihood
from kompart.inference.streams import Streams
from kompart.runtime.ensemble.problem import Problem
from kompart.sheets.request import Request
from kompart.sheets.series import sheet_of

DECAY = "time day\ncompartment X = 1000\nparameter r = 0.1 in 0..9, ρ = 0.5\nloss: X -> @ r * X\n"
TWO = DECAY + "observe a ~ poisson(mean = incidence(loss))\nobserve b ~ poisson(mean = ρ * incidence(loss))\n"


def joined(text, data, **options):
    return Streams(kompart.parse(text), sheet_of(data), Request(**options))


def periods(streams, name):
    points = streams.points
    own = points.stream == [stream.name for stream in streams.streams].index(name)
    return list(zip(streams.grid[points.start[own]].tolist(), points.time[own].tolist(), strict=True))


def on_days(days, last, value=9):
    return [value + day % 5 if day in days else None for day in range(1, last + 1)]


def lost(start, end, rate=0.1):
    return 1000 * (np.exp(-rate * start) - np.exp(-rate * end))


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ([7, 14, 21, 28], [(0, 7), (7, 14), (14, 21), (21, 28)]),
        ([7, 21, 28], [(0, 7), (14, 21), (21, 28)]),
        ([7, 15, 21, 28], [(0, 7), (7, 15), (15, 21), (21, 28)]),
        ([1, 2, 5, 6, 7, 9], [(0, 1), (1, 2), (4, 5), (5, 6), (6, 7), (8, 9)]),
    ],
)
def test_each_column_counts_over_its_own_period(days, expected):
    streams = joined(TWO, {"day": range(1, 29), "a": on_days(range(29), 28), "b": on_days(days, 28)})
    assert periods(streams, "a") == [(day - 1, day) for day in range(1, 29)]
    assert periods(streams, "b") == expected


@pytest.mark.parametrize(
    ("survey", "period", "words"),
    [(17, (14, 21), "counts from time 14"), (3, (0, 7), "counts from time 0"), (26, (26, 31), "only from time 26")],
)
def test_a_row_of_another_column_ends_a_period_only_if_a_report_may_be_missing(survey, period, words):
    times = sorted([7, 14, 21, 31, 38, 45, 52, survey])
    a, b = ([9 if (time == survey) == is_survey else None for time in times] for is_survey in (False, True))
    streams = joined(TWO.replace("ρ * incidence(loss)", "X"), {"t": times, "a": a, "b": b})
    assert period in periods(streams, "a")
    assert any(words in note for note in streams.data.notes)


def test_a_factor_of_a_count_that_an_event_changes_is_told():
    notes = joined(TWO + "at 1: ρ = 0.9, r = 1", {"t": [1, 2], "a": [1, 2], "b": [1, 1]}).data.notes
    assert [note[:41] for note in notes if "event" in note] == ["An event changes ρ, and each count of 'b'"]


def test_per_keeps_each_value_to_its_row():
    streams = joined(TWO, {"day": range(1, 22), "a": on_days(range(22), 21), "b": on_days([7, 14, 21], 21)}, per="day")
    assert periods(streams, "b") == [(6, 7), (13, 14), (20, 21)]


def test_months_beside_days_and_the_start_before_the_first_of_them():
    days = [datetime.date(2023, 1, 31) + datetime.timedelta(day) for day in range(90)]
    monthly = [5 if day.isoformat()[5:] in ("01-31", "02-28", "04-30") else None for day in days]
    streams = joined(TWO, {"date": days, "a": on_days(range(91), 90), "b": monthly})
    assert streams.data.origin == datetime.datetime(2022, 12, 31)
    assert periods(streams, "b") == [(0, 31), (31, 59), (90, 120)]
    assert periods(streams, "a")[0] == (30, 31)


def test_a_running_total_rises_from_its_own_last_value():
    text = TWO.replace("observe b", "observe diff(b)")
    streams = joined(text, {"day": range(1, 7), "a": [4, 2, 5, 1, 3, 2], "b": [10, None, None, 30, 35, None]})
    assert periods(streams, "diff(b)") == [(1, 4), (4, 5)]


def test_a_batch_of_sets_with_two_cadences_after_pickling():
    data = {"day": range(1, 15), "a": on_days(range(15), 14), "b": on_days([7, 14], 14)}
    streams = pickle.loads(pickle.dumps(joined(TWO, data)))
    likelihood, rates, days = OdeLikelihood(streams), np.array([0.05, 0.1, 0.4, 10, -1]), np.arange(1, 15)
    expected = [
        stats.poisson.logpmf(data["a"], lost(days - 1, days, r)).sum()
        + stats.poisson.logpmf([11, 13], 0.5 * lost(np.array([0, 7]), np.array([7, 14]), r)).sum()
        for r in rates[:3]
    ]
    assert likelihood({"r": rates}) == pytest.approx([*expected, -math.inf, -math.inf], rel=1e-7)
    assert (likelihood.failures, likelihood.first_failure.code) == (2, "E302")
    assert periods(streams.extended(22), "b") == [(0, 7), (7, 14), (14, 21)]


def test_incidence_far_below_the_rounding_of_its_total():
    days = np.arange(1, 41)
    streams = joined(DECAY + "observe a ~ poisson(mean = incidence(loss))", {"day": days, "a": 1 + days % 2})
    expected = [stats.poisson.logpmf(1 + days % 2, lost(days - 1, days, r)).sum() for r in (0.1, 3)]
    assert OdeLikelihood(streams)({"r": np.array([0.1, 3])}) == pytest.approx(expected, rel=1e-7)


STRATA = """index age = young, old
parameter N[age] = [100, 50], r[age] = [0.1, 0.3], ρ = 0.5
compartment X[age] = 10, Y[age] = N[age] - X[age]
loss: Y[age] -> @ r[age] * Y[age]
observe a ~ negbin(mean = ρ * incidence(loss[age]), size = 4)
observe b ~ normal(mean = sum(Y), sd = 3)
"""


def test_strata_and_initial_values_that_follow():
    data = {"t": [1, 1, 2, 2], "age": ["old", "young", "young", "old"], "a": [5, 4, 3, 6], "b": [100, None, 90, None]}
    found = OdeLikelihood(joined(STRATA, data))({"r[old]": np.array([0.2, 0.4]), "X[young]": np.array([10.0, 30])})
    for value, r, x in zip(found, (0.2, 0.4), (10, 30), strict=True):
        young, old = (100 - x) * np.exp(-0.1 * np.arange(3)), 40 * np.exp(-r * np.arange(3))
        means = -0.5 * np.concatenate([np.diff(young), np.diff(old)])
        counts = stats.nbinom.logpmf([4, 3, 5, 6], 4, 4 / (4 + means)).sum()
        assert value == pytest.approx(counts + stats.norm.logpdf([100, 90], (young + old)[1:], 3).sum())


def test_a_reporting_rate_that_an_event_sets():
    text = DECAY + "parameter T = 1.5\nat T: ρ = 0.9\nobserve a ~ poisson(mean = ρ * X)"
    found = OdeLikelihood(joined(text, {"t": [0, 1, 2, 3], "a": [480, 450, 700, 660]}))({"T": np.array([1.5, 2.5])})
    shares = np.array([[0.5, 0.5, 0.9, 0.9], [0.5, 0.5, 0.5, 0.9]])
    expected = stats.poisson.logpmf([480, 450, 700, 660], shares * 1000 * np.exp(-0.1 * np.arange(4))).sum(axis=1)
    assert found == pytest.approx(expected, rel=1e-6)


def test_an_earlier_state_of_a_delay_model():
    text = DECAY + "parameter τ = 1\nlet before = X(t - τ)\nobserve a ~ poisson(mean = before)"
    found = OdeLikelihood(joined(text, {"t": [1, 3], "a": [990, 800]}))({"τ": np.array([0.5, 2])})
    means = 1000 * np.exp(-0.1 * np.array([[0.5, 2.5], [0, 1]]))
    assert found == pytest.approx(stats.poisson.logpmf([990, 800], means).sum(axis=1), rel=1e-6)


def test_counters_of_stochastic_runs_at_one_place():
    streams = joined(TWO, {"day": range(1, 15), "a": on_days(range(15), 14), "b": on_days([7, 14], 14)})
    system = Problem(streams.model, streams.grid, streams.shown, "ssa").system
    rows = {
        place: np.array([[1000 - c, c] for c in counts])
        for place, counts in {7: (500, 520), 13: (700, 740), 14: (712, 740)}.items()
    }
    found = streams.log_densities_at(14, system, {"r": 0.1, "ρ": np.array([0.5, 0.1])}, rows)
    assert found == pytest.approx(stats.poisson.logpmf(13, [[12, 106], [0, 22]]))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"t": [1, 2], "a": [1, 2.5], "b": [1, 1]}, ("2.5", "no count", "line 3")),
        ({"t": [1, 2], "a": [-1, 2], "b": [1, 1]}, ("-1", "no count", "line 2")),
        ({"t": [1, 2], "a": [1, 2], "deaths": [1, 1]}, ("no column 'b'", "observe b", "'deaths'")),
    ],
)
def test_faults_name_the_table_and_the_line(data, words):
    with pytest.raises(kompart.ModelError) as failure:
        joined(TWO, data)
    assert all(word in str(failure.value) for word in words), str(failure.value)
