"""Tables as their owners lay them out. All are made up, and none is fitted here."""

import math
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.inference.data import Observations
from kompart.sheets import periods
from kompart.sheets.request import Request, conditions
from kompart.sheets.series import sheet_of
from kompart.sheets.sheet import read_sheet
from tests.support import failure_of

ARRIVALS = kompart.parse("time day\ncompartment A\nparameter a = 1\nnew: -> A @ a")
BY_PLACE = kompart.parse(
    'time day\nindex place = North, South, "<5"\ncompartment A[place]\nparameter a[place] = [1, 2, 3]\nnew: -> A @ a'
)
NAN = math.nan


@pytest.fixture
def read(tmp_path):
    def read(text, observed="cases", model=ARRIVALS, expression="incidence(new)", where=None, **options):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"), "utf-8")
        observe = dict.fromkeys(observed.split(" & "), expression)
        return Observations(model, read_sheet(tmp_path / "t.csv"), observe, Request(where=conditions(where), **options))

    return read


def periods_of(data):
    """The end, the length and the count of each observation. One arrival a day makes the model's count the length."""
    columns = data.times, data.predicted(data.model)[0], data.values[0]
    return np.transpose(columns)[data.seen[0]]


DAYS = [(1, 1, 5), (2, 1, 9), (3, 1, 7)]
WEEKS = [(7, 7, 5), (14, 7, 9), (21, 7, 7)]
MONTHS = [(31, 31, 5), (62, 31, 9), (91, 29, 7)]
"""December 2023 to February 2024."""
JHU = "Province/State,Country/Region,Lat,1/30/24,1/31/24,2/1/24,2/2/24|,A,1.5,40,45,54,61|X,B,2,0,2,6,9|Y,B,3,0,3,8,12"
PLACES = "date,place,cases|2024-01-31,N,5|2024-01-31,S,1|2024-02-01,N,9|2024-02-01,S,2|2024-02-02,N,7|2024-02-02,S,3"
LINES = "id,onset,sex|" + "|".join(f"{n},2024-01-{day:02},f" for n, day in enumerate([1, 1, 7, 8, 22, 28, 22]))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (PLACES, {"where": "place=n"}, DAYS),
        (PLACES, {"where": {"place": ["N"]}}, DAYS),
        (PLACES, {"where": "place!=S"}, DAYS),
        (PLACES, {"observed": "cases[N]"}, DAYS),
        (PLACES + "|2024-02-01,Total,11", {"observed": "sum(cases)"}, [(1, 1, 6), (2, 1, 11), (3, 1, 10)]),
        ("place,day,cases|N,1,5|,2,9|,3,7|S,1,1|,2,1|,3,1", {"where": "place=N"}, DAYS),
        ("dateRep,day,month,year,cases|02/02/2024,2,2,2024,7|01/02/2024,1,2,2024,9|31/01/2024,31,1,2024,5", {}, DAYS),
        ("day,month,year,cases|31,1,2024,5|1,2,2024,9|2,2,2024,7", {}, DAYS),
        ("Tanggal;Bulan;Tahun;cases|31;Januari;2024;5|1;Februari;2024;9|2;Februari;2024;7", {}, DAYS),
        ("d,m,cases|31,1,5|1,2,9|2,2,7", {"time": "2024,m,d"}, DAYS),
        ("date,cases|31 Jan,5|1 Feb,9|2 Feb,7", {"time": "2024,date"}, DAYS),
        ("area,as_of,Meldedatum,cases|A,2024-05-01,2024/01/31 00:00:00+00,5|A,2024-05-01,2024/02/01,9|A,2024-05-01,2024/02/02,7", {}, DAYS),
        ("#day\tcases|1\t5|2\t9|3\t7|Total\t21|Mean\t7", {}, DAYS),
        ("week,cases|1,5|2,9|3,7", {}, WEEKS),
        ("time (weeks),cases|1,5|2,9|3,7", {}, WEEKS),
        ("t,cases|1,5|2,9|3,7", {"time_unit": "week"}, WEEKS),
        ("week,cases|1,5|2,9|3,7", {"time_unit": "day"}, DAYS),
        ("week,cases|40,5|41,9|42,7", {"start": 39}, WEEKS),
        ("year,week,cases|2024,40,5|2024,41,9|2024,42,7", {"start": 39}, WEEKS),
        ("week,cases|51,5|52,9|1,7", {}, WEEKS),
        ("Periode,cases|Minggu 1,5|Minggu ke-2,9|Minggu 3,7|Jumlah,21", {}, WEEKS),
        ("REGION,YEAR,WEEK,cases|X,2023,51,5|X,2023,52,9|X,2024,1,7", {}, WEEKS),
        ("YEAR,WEEK,cases|2014,52,5|2014,53,9|2015,1,7", {"start": "2014-12-20"}, WEEKS),
        ("YEAR,WEEK,cases|2015,52,5|2015,53,9|2016,1,7", {"start": "2015-12-20"}, WEEKS),
        ("YEAR,WEEK,cases|2015,51,5|2015,52,9|2016,1,7", {}, WEEKS),
        ("MMWR Year,MMWR Week,cases|2024,1,5|2024,2,9|2024,3,7", {"start": "2023-12-30"}, WEEKS),
        ("a,b,cases|2023,52,5|2024,1,9|2024,2,7", {"time": "a,b", "time_unit": "week"}, WEEKS),
        ("year_week,cases|2024-02,5|2024-03,9|2024-04,7", {"start": "2024-01"}, WEEKS),
        ("epiweek,cases|202052,5|202053,9|202101,7", {}, WEEKS),
        ("week,week_ending,cases|52,2023-12-30,5|1,2024-01-06,9|2,2024-01-13,7", {}, WEEKS),
        ("week_start,cases|2024-01-01,5|2024-01-08,9|2024-01-15,7", {"per": "week", "start": "2023-12-31"}, WEEKS),
        ("year,week,cases|2023,52,5|2024,1,9|2024,3,7", {}, [(7, 7, 5), (14, 7, 9), (28, 7, 7)]),
        ("PeriodStartDate,PeriodEndDate,cases|2024-01-07,2024-01-13,5|2024-01-21,2024-01-27,9", {}, [(7, 7, 5), (21, 7, 9)]),
        ("day,cases|1,5|2,9|4,7", {}, [(1, 1, 5), (2, 1, 9), (4, 2, 7)]),
        ("day,cases|1,5|2,9|4,7", {"per": "day"}, [(1, 1, 5), (2, 1, 9), (4, 1, 7)]),
        ("biweek,cases|1,5|2,9", {}, [(14, 14, 5), (28, 14, 9)]),
        ("year,week,cases|2023.0,52.0,5|2024.0,1.0,9|2024.0,2.0,7", {}, WEEKS),
        ("step,year,cases|1,2024,5|2,2024,9|3,2024,7", {}, DAYS),
        ("day,place,cases|1,NORTH,5|2,North.,9|3,North,7", {"where": "place=North"}, DAYS),
        ("place,45292,45293,45294|A,5,9,7", {}, DAYS),
        ("id,onset|a,45292|b,45293|c,45292", {"observed": "count()"}, [(1, 1, 2), (2, 1, 1)]),
        ("Details,Values|day,cases|1,5|2,9|3,7", {}, DAYS),
        ("period,cases|2024-W01,5|2024-W02,9|2024-W03,7", {"start": "2024-01-01"}, WEEKS),
        ("day,cases|1,60|2,70|5,270|6,110", {}, [(1, 1, 60), (2, 1, 70), (5, 3, 270), (6, 1, 110)]),
        ("name,day,cases|a,1,5|a,2,9|a,3,7|Total,6,21", {}, DAYS),
        ("year,cases|2020,5|2021,9", {}, [(365.25, 365.25, 5), (730.5, 365.25, 9)]),
        ("No,Tahun,Bulan,cases|1,2023,Desember,5|2,2024,Januari,9|3,,Februari,7", {}, MONTHS),
        ("period,cases|Dec-23,5|Jan-24,9|Feb-24,7", {}, MONTHS),
        ("period,cases|2023-12,5|2024-01,9|2024-02,7", {}, MONTHS),
        ("date,cases|2023-12-31,5|2024-01-31,9|2024-02-29,7", {}, MONTHS),
        ("month,cases|2023-12-01,5|2024-01-01,9|2024-02-01,7", {}, MONTHS),
        ("date,cases|2023-12-01,5|2024-01-01,9|2024-02-01,7", {"per": "month"}, MONTHS),
        ("Tahun,Jan,Feb,Des,Jumlah|2023,,,5,5|2024,9,7,,16|Total,9,7,5,21", {}, MONTHS),
        ("Bulan,2023,2024|Januari,,9|Februari,,7|Desember,5,", {}, MONTHS),
        ("Kota,2023,2024,|,Des,Jan,Feb|A,5,9,7|B,1,1,1", {"observed": "A"}, MONTHS),
        ("Kota,Januari,Februari,Total|A,5,9,14|B,1,1,2", {"observed": "A", "time": "2024"}, [(31, 31, 5), (60, 29, 9)]),
        ("Kota,Minggu 1,Minggu 2,Minggu 3|A,5,9,7|B,1,1,1", {"where": "Kota=A"}, WEEKS),
        ("Kota,M1,M2,M3|A,5,9,7", {"time_unit": "week"}, WEEKS),
        (JHU, {"observed": "diff(total)", "where": "Country/Region=A"}, DAYS),
        (JHU, {"observed": "diff(A)"}, DAYS),
        (JHU, {"observed": "diff(sum(B))"}, DAYS),
        ("date,total|2024-01-01,4|2024-01-02,9|2024-01-03,18", {"observed": "diff(total)"}, [(2, 1, 5), (3, 1, 9)]),
        ("day,total|0,0|1,5|2,|3,14|4,12|5,19", {"observed": "diff(total)"}, [(1, 1, 5), (3, 2, 9), (5, 1, 7)]),
        (JHU, {"observed": "diff(A)", "since": "2024-02-01", "until": "2024-02-01"}, [(1, 1, 9)]),
        (LINES + "|9,,m", {"observed": "count()", "per": "week"}, [(7, 7, 3), (14, 7, 1), (21, 7, 0), (28, 7, 3)]),
        (LINES, {"observed": "count()", "per": "week", "weeks": "mmwr"}, [(7, 7, 2), (14, 7, 2), (21, 7, 0), (28, 7, 2), (35, 7, 1)]),
        ("onset|2023-12-05|2024-02-01|2024-02-29", {"observed": "count()", "per": "month"}, [(31, 31, 1), (62, 31, 0), (91, 29, 2)]),
        ("id,day|a,1|b,3|c,1", {"observed": "count()"}, [(1, 1, 2), (2, 1, 0), (3, 1, 1)]),
        ("date,n|2024-01-01,2|2024-01-07,3|2024-01-08,9", {"observed": "sum(n)", "per": "week"}, WEEKS[:2]),
    ],
)  # fmt: skip
def test_a_layout_gives_the_clean_table(read, text, options, expected):
    data = read(text, **options)
    assert periods_of(data) == pytest.approx(np.array(expected))
    assert data.reading.rows == data.reading.rows_used + sum(each.count for each in data.reading.left_out)


@pytest.mark.parametrize(
    ("text", "options", "cause", "option"),
    [
        (PLACES, {}, "'place' tells them apart", "--where place=N"),
        (PLACES, {"where": "place=W"}, "no row has 'W'", "'N' and 'S'"),
        (PLACES, {"where": "date>=2024"}, "COLUMN=VALUE", "--since"),
        ("biweek,site,cases|1,1,4|2,1,1|1,2,3|2,2,5", {}, "'site'", "--where site=1"),
        ("date,region,cases|2024-01-01,N,1|2024-01-02,S,9|2024-01-03,N,2", {}, "several places", "--where region=N"),
        (JHU, {"where": "Country/Region=B", "observed": "diff(n)"}, "Province/State", "diff(sum(n))"),
        ("day,cases|30,1|31,2|1,3", {}, "day of the month", "--time"),
        ("month,day,cases|1,31,1|2,1,2", {}, "no year", "--time 2024,month,day"),
        ("date,cases|Jan-30,1|Jan-31,2|Feb-01,3", {}, "no year", "--time 2024,date"),
        ("period,cases|2024-12,1|2024-13,2", {}, "2024-13", "--time-unit week"),
        ("period,cases|202352,1|202401,2", {}, "a year with a week or a month", "--time-unit week"),
        ("time,cases|1931.25,1|1931.5,2", {}, "look like years", "--time-unit year"),
        ("year,week,cases|2023,52,1|2023,53,2|2024,1,3", {}, "2023 has no week 53", "dates"),
        ("year,week,cases|2015,2,1|2015,3,2", {"start": "2015-01-01"}, "MMWR", "--weeks"),
        ("Tahun,Bulan,Minggu,cases|2024,1,1,1|2024,1,2,2|2024,2,1,3|2024,2,2,4", {}, "in each month", "--time Bulan"),
        ("week,cases|1,1|52,2|1,3|52,4", {}, "start again", "year"),
        ("Kota,M1,M2,M3|A,5,9,7", {}, "no unit", "--time-unit"),
        ("onset,report|2024-01-01,2024-01-03|2024-01-02,2024-01-09", {"observed": "count()"}, "'report'", "--time onset"),
        ("date,cases|2024-01-01,3|2024-01-01,1|2024-01-02,4", {"observed": "count()"}, "holds counts", "sum(cases)"),
        ("day,cum_cases|1,1|2,3|3,7|4,9", {"observed": "cum_cases"}, "running total", "diff(cum_cases)"),
        ("day,cases,fresh|1,1,1|2,3,2|3,7,4|4,8,1", {}, "'fresh' holds its rises", "diff(cases)"),
        ("day,cases|1,5|2,3|3,7|4,2|5,1", {"observed": "diff(cases)"}, "falls in 3", "leave diff"),
        ("day,area,n|1,A,1|1,B,2|1,Java,3|2,A,4|2,B,5|2,Java,9", {"observed": "sum(n)"}, "count twice", "area!=Java"),
        ("start_date,end_date,res,cases|2024-01-01,2024-01-07,Week,1|2024-01-01,2024-01-31,Month,9", {}, "overlaps", "--where res=Week"),
        ("x,cases|51,1|52,2|1,3", {}, "as weeks do", "--time-unit week"),
        ("day,date_bitten|1,3|2,5|2,5", {"observed": "count()"}, "both hold the times", "--time day"),
        ("day,cases|1,50|2,60|3,70|6,100|7,110", {}, "too small to cover", "--per day"),
        ("day,cases|1,<5|2,7", {}, "hides a small count", "empty"),
        (PLACES, {"model": BY_PLACE}, "a value for each place", "'place' has N and S"),
    ],
)  # fmt: skip
def test_an_error_names_the_cause_and_the_option(read, text, options, cause, option):
    found = failure_of(read, text, **options)
    assert cause in found.message
    assert option in found.remedy


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("day,total|0,0|1,5|2,3|3,9", {"observed": "diff(total)"}, "falls by 2 at day 2 (line 4)"),
        ("day,cases|1,5|2,9|4,7", {}, "--per day"),
        ("day,cases|1,5|2,-9|3,7", {}, "below zero"),
        ("day,cases|1,5|2,-|3,7", {}, "write 0"),
        ("day,cases,other|1,5,1.1|1,6,1.2|2,7,1.3|2,8,1.4", {}, "repeated measurements"),
        (PLACES, {"pool": True}, "repeated measurements"),
        ("onset|2024-01-01|2024-01-09", {"observed": "count()", "per": "week"}, "may not be complete"),
    ],
)
def test_what_was_chosen_is_said(read, text, options, words):
    assert words in " ".join(read(text, **options).notes)


@pytest.mark.parametrize(
    "text",
    [
        "day,area,cases|1,south,3|1,North,5|1,All,99|2,North,9|2,south,4",
        "area,day 1,day 2|South,3,4|North,5,9|Total,8,13",
        "day,South,North|1,3,5|2,4,9",
    ],
)
def test_groups_are_matched_to_strata(read, text):
    data = read(text, model=BY_PLACE)
    assert list(data.texts) == ["cases[North]", "cases[South]"]
    assert data.values.tolist() == [[5, 9], [3, 4]]
    assert data.predicted(BY_PLACE) == pytest.approx(np.array([[1, 1], [2, 2]]))
    assert "no data for <5" in " ".join(data.notes)


def test_a_rise_is_never_set_against_a_shorter_interval(read):
    data = read("day,a,b|0,0,0|1,1,|2,3,8|3,6,9", "diff(a) & diff(b)")
    np.testing.assert_array_equal(data.values, [[NAN, 1, 2, 3], [NAN, NAN, NAN, 1]])


def test_a_count_of_days_beside_a_date_stays_the_time(read):
    assert read("day,reported,cases|1,2024-03-05,5|2,2024-03-06,9", expression="A").times.tolist() == [1, 2]


def test_mmwr_weeks_are_those_of_the_cdcs_calendars():
    ends = [periods.bounds("week", *week, "mmwr")[1] for week in ((2014, 53), (2020, 1), (2020, 53), (2022, 1))]
    assert ends == [datetime(2015, 1, 3), datetime(2020, 1, 4), datetime(2021, 1, 2), datetime(2022, 1, 8)]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.dates(date(1990, 1, 1), date(2040, 1, 1)), st.lists(st.integers(0, 3), min_size=2, max_size=60), st.randoms())
def test_weekly_counts_are_the_same_in_every_layout(day, middle, random):
    """Python's own ISO calendar labels the weeks."""
    counts = [2, *middle, 1]
    mondays = [day + timedelta(7 * i - day.weekday()) for i in range(len(counts))]
    weeks = [monday.isocalendar() for monday in mondays]
    cases = [m + timedelta(random.randrange(7)) for m, n in zip(mondays, counts, strict=True) for _ in range(n)]
    random.shuffle(cases)
    totals = {str(mondays[0] - timedelta(1)): [0]}
    totals |= {str(m + timedelta(6)): [n] for m, n in zip(mondays, np.cumsum(counts), strict=True)}
    for columns, name, per in (
        ({"year": [w.year for w in weeks], "iso_week": [w.week for w in weeks], "n": counts}, "n", None),
        ({"year_week": [f"{w.year}-W{w.week:02}" for w in weeks[::-1]], "n": counts[::-1]}, "n", None),
        ({"place": ["A"], **totals}, "diff(A)", None),
        ({"onset": cases}, "count()", "week"),
    ):
        data = Observations(ARRIVALS, sheet_of(columns), {name: "incidence(new)"}, Request(per=per))
        assert data.origin.date() == mondays[0] - timedelta(1)
        assert data.times[data.seen[0]].tolist() == [7 * (i + 1) for i in range(len(counts))]
        assert data.values[data.seen].tolist() == counts
