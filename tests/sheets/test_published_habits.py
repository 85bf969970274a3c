"""Habits of published tables that would give a wrong fit if the rows were taken as they stand."""

import shlex
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.inference.data import Observations
from kompart.sheets.request import Request
from kompart.sheets.series import sheet_of
from tests.sheets.test_series import ARRIVALS, JHU, MONTHS, WEEKS, periods_of, read  # noqa: F401
from tests.support import failure_of

# ruff: noqa: F811

COUNTS = [70, 140, 210, 90, 40]
CLEAN = [(7 * (i + 1), 7, n) for i, n in enumerate(COUNTS)]


def daily(between, total=True, first=date(2024, 1, 1), counts=COUNTS):
    """A row for each day, and a report on each seventh."""
    rows = ["date,cases,total" if total else "date,cases"]
    for day in range(1, 7 * len(counts) + 1):
        cells = [first + timedelta(day - 1), between if day % 7 else counts[day // 7 - 1], sum(counts[: day // 7])]
        rows.append(",".join(map(str, cells[: 2 + total])))
    return "|".join(rows)


def by_label(**series):
    return "day,area,n|" + "|".join(
        f"{day},{label},{n}" for label, own in series.items() for day, n in enumerate(own, 1) if n is not None
    )


def days(*counts):
    return [(day, 1, n) for day, n in enumerate(counts, 1) if n is not None]


A, B, C = np.array([[30, 41, 55, 72, 90, 64, 38, 21], [60, 85, 99, 150, 170, 131, 70, 52], [9, 3, 14, 8, 25, 11, 6, 7]])
WEEKDAYS = "day,cases|" + "|".join(f"{d},{(50, 50, 0, 0, 150, 50, 50)[(d - 1) % 7]}" for d in range(1, 22))
SUM = {"observed": "sum(n)"}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (daily(""), {}, CLEAN),
        (daily(0, total=False), {}, CLEAN),
        (daily("", total=False), {"where": "cases!="}, CLEAN),
        (daily(""), {"per": "day"}, [(end, 1, n) for end, _, n in CLEAN]),
        (daily(0), {"observed": "diff(total)"}, CLEAN[1:]),
        (daily(0), {"observed": "diff(total)", "per": "week"}, CLEAN[1:]),
        (daily(0), {"observed": "diff(sum(total))", "per": "week"}, CLEAN[1:]),
        (WEEKDAYS, {}, [(d, *((3, 150) if d % 7 == 5 else (1, 50))) for d in range(1, 22) if d % 7 not in (3, 4)]),
        (by_label(A=A, B=B, Java=A + B), SUM | {"pool": True}, days(*(2 * (A + B)))),
        (by_label(A=[50, None, 60], B=[50, 55, 60]), SUM, days(100, None, 120)),
        (by_label(A=[50, None, 60], B=[50, 55, 60]), {"observed": "new(sum(n))"}, days(100, 55, 120)),
        (by_label(A=[1, None, 2], B=[50, 55, 60]), SUM, days(51, 55, 62)),
        (by_label(A=[0, 2, None, 9], B=[0, 3, 6, 8]), {"observed": "diff(sum(n))"}, [(2, 1, 5), (4, 2, 12)]),
        ("Year,Dec,Jan,Feb|2023,5,9,7", {}, MONTHS),
        ("Year,Dec,Jan,Feb|2023/24,5,9,7", {}, MONTHS),
        ("season,week,cases|2023-2024,1,9|2023-2024,2,7|2023-2024,52,5", {}, WEEKS),
        ("season,week,cases|2023-2024,1,9|2023-2024,2,7|2023-2024,52,5", {"time": "season,week"}, WEEKS),
        ("year,week,cases|2020,52,5|2021,53,9|2021,1,7", {}, WEEKS),
        ("year,week,cases|2021,51,5|2022,52,9|2022,1,7", {}, WEEKS),
        ("year,week,cases|2024,52,5|2024,1,9|2025,2,7", {}, WEEKS),
        ("year,week,cases|2024,3,7|2024,2,9|2024,1,5", {}, WEEKS),
        ("week_commencing,cases|2024-01-01,5|2024-01-08,9|2024-01-15,7", {"start": "2023-12-31"}, WEEKS),
        ("epiweek,date,cases|1,2024-01-01,5|2,2024-01-08,9|3,2024-01-15,7", {"start": "2023-12-31"}, WEEKS),
        ("epiweek,date,cases|1,2024-01-01,5|2,2024-01-08,9|3,2024-01-15,7", {"start": "2023-12-25", "time": "date"}, WEEKS),
        ("epiweek,date,cases|1,2023-12-31,5|2,2024-01-07,9|3,2024-01-14,7", {"start": "2023-12-30"}, WEEKS),
        ("date_updated,week_ending,cases|2024-01-11,2024-01-07,5|2024-01-18,2024-01-14,9", {"start": "2023-12-31"}, WEEKS[:2]),
        ("day,cases|1,489|2,1.1270", {}, days(489, 1.127)),
        ("onset,died|2024-01-01,yes|2024-01-01,no|2024-01-02,no|2024-01-03,Yes", {"observed": "count(died)"}, days(1, 0, 1)),
        ("date_of_birth,onset|1980-01-01,2024-01-01|1990-01-01,2024-01-02", {"observed": "count()"}, days(1, 1)),
        ("Kota,Januari,,Februari,|,P,M,P,M|A,2,1,4,1|B,3,0,5,1", {"observed": "sum(P)", "time": "2024"}, [(31, 31, 5), (60, 29, 9)]),
    ],
)  # fmt: skip
def test_a_habit_gives_the_clean_table(read, text, options, expected):
    data = read(text, **options)
    assert periods_of(data) == pytest.approx(np.array(expected))
    assert data.reading.rows == data.reading.rows_used + sum(each.count for each in data.reading.left_out)


@pytest.mark.parametrize(
    ("text", "options", "cause", "option"),
    [
        (daily("", total=False), {}, "in batches", '--where "cases!="'),
        (WEEKDAYS.replace(",0", ",NA"), {}, "in batches", '--where "cases!=NA"'),
        (JHU.replace(",A,", ",Indonesia,"), {"observed": "diff(sum(Indonesa))"}, "no row", "'Indonesia'"),
        (JHU.replace("X,B", ",B"), {"observed": "diff(B)"}, "tells them apart", 'add them with --observe "diff(sum(B))=…", or'),
        ("season,month,cases|" + "|".join(f"2023/24,{m},1" for m in range(1, 13)), {}, "seasons", "order of time"),
        ("year,week,cases|2020,52,5|2020,53,4|2021,53,5|2021,1,7", {}, "split", "sum("),
        ("id,Meldedatum,Refdatum,cases|1,2024-01-04,2024-01-01,5|1,2024-01-05,2024-01-02,9", {}, "all hold dates", "--time"),
        ("day,cases|1,489|2,743|3,1.127", {}, "1.127 or 1127", "no separator"),
        ("Meldejahr,MW,cases|2020,45,1|2020,46,2", {}, "'MW'", "--time Meldejahr,MW --time-unit week"),
    ],
)  # fmt: skip
def test_a_doubt_names_its_cause_and_the_option(read, text, options, cause, option):
    found = failure_of(read, text, **options)
    assert cause in found.message
    assert option in found.remedy


@pytest.mark.parametrize(
    "series",
    [
        {"A": A, "B": B, "C": C, "00+": np.round(1.05 * (A + B + C))},
        {"A": A, "B": B, "C": C, "Gesamt": 2 * (A + B + C)},
        {"A": A, "B": B, "C": C, "Java": A + C},
        {"Japan": A, "China": B, "Spain": C, "Asia": A + B + 1, "Europe": C + 1, "World": A + B + C + 2},
        {"00_29": A, "30_59": B, "60+": C, "00_59": A + B + 3},
        {"0-14": A, "15-59": B, "60+": C, "<1": C // 2},
    ],
)
def test_the_remedy_for_a_double_count_gives_the_true_sum(read, series):
    words = shlex.split(failure_of(read, by_label(**series), "sum(n)").remedy.split(", or ")[0])
    data = read(by_label(**series), "sum(n)", where=[word for word in words if "!=" in word])
    assert data.values[0].tolist() == (A + B + C).tolist()
    assert all(f"'{label}'" in " ".join(data.notes) for label in list(series)[:3])


def test_a_sum_of_a_wide_table_says_that_it_takes_all_rows(read):
    assert "adds all the rows" in " ".join(read(JHU, "diff(sum(total))").notes)


@pytest.mark.parametrize("labels", [("00-04", "05-14", "15+"), ("0 to 4", "5-14 tahun", "≥15"), ("0", "5", "15")])
def test_ages_are_matched_in_any_spelling(read, labels):
    model = kompart.parse('index age = "0-4", "5-14", "15+"\ncompartment A[age]\nparameter a = 1\nnew: -> A @ a')
    rows = "|".join(f"{day},{label},{10 * day + i}" for day in (1, 2) for i, label in enumerate(labels))
    assert read(f"day,group,cases|{rows}", model=model).values.tolist() == [[10, 20], [11, 21], [12, 22]]


def test_a_date_in_the_header_is_no_age_group(read):
    model = kompart.parse('index age = "0-4", "5-9"\ncompartment A[age]\nparameter a = 1\nnew: -> A @ a')
    data = read("age,5/8/20,5/9/20|00-04,1,2|05-09,3,4", model=model, dates="mdy")
    assert data.values.tolist() == [[1, 2], [3, 4]]


def test_a_total_that_turns_from_daily_to_weekly_keeps_every_rise(read):
    totals = [*range(10, 80, 10), *(70 * (day // 7) for day in range(8, 29))]
    text = "date,total|" + "|".join(f"2024-01-{day:02},{n}" for day, n in enumerate(totals, 1))
    expected = [*((day, 1, 10) for day in range(2, 8)), (14, 7, 70), (21, 7, 70), (28, 7, 70)]
    assert periods_of(read(text, "diff(total)")) == pytest.approx(np.array(expected))


def test_the_index_of_a_data_frame_gives_the_times():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"cases": [5, 9, 7]}, index=pandas.date_range("2024-01-07", periods=3, freq="7D"))
    for own in (frame, frame.to_period("W")):
        data = Observations(ARRIVALS, sheet_of(own), {"cases": "incidence(new)"}, Request())
        assert periods_of(data) == pytest.approx(np.array(WEEKS))
        assert data.origin == datetime(2023, 12, 31)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.dates(date(2000, 1, 1), date(2030, 1, 1)), st.lists(st.integers(5, 900), min_size=4, max_size=9))
def test_weekly_reports_on_any_day_are_weekly_counts(first, counts):
    header, *rows = (line.split(",") for line in daily(0, first=first, counts=counts).split("|"))
    sheet = sheet_of(dict(zip(header, zip(*rows, strict=True), strict=True)))
    data = Observations(ARRIVALS, sheet, {"cases": "incidence(new)"}, Request())
    assert data.origin.date() == first - timedelta(1)
    assert data.times.tolist() == [7 * (i + 1) for i in range(len(counts))]
    assert data.values[0].tolist() == counts
