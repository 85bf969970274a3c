"""Whole fits to tables in published layouts. The files were made from the SIR below with R0 = 3."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.integrate import solve_ivp

import kompart
from tests.support import failure_of

FOLDER = Path(__file__).parent / "published"
SIR = """time {}
compartment S = 9990, I = 10, R
parameter b = 0.2, g = {}
infection: S -> I @ b * S * I / 10000
I -> R @ g * I"""
DAILY, WEEKLY = kompart.parse(SIR.format("day", 0.1)), kompart.parse(SIR.format("week", 0.7))
CASES = {"cases": "incidence(infection)"}


def infected_by(days, b=0.3):
    def rates(t, y):
        return [-b * y[0] * y[1] / 1e4, b * y[0] * y[1] / 1e4 - 0.1 * y[1]]

    return 9990 - solve_ivp(rates, (0, days[-1]), [9990, 10], t_eval=days, rtol=1e-10, atol=1e-10).y[0]


@pytest.mark.parametrize(
    ("name", "model", "where", "r0"),
    [
        ("pooled_places", DAILY, {"place": "North"}, 3),
        ("pooled_places", DAILY, {"place": "South"}, 1.5),
        ("day_of_month", DAILY, None, 3),
        ("week_wraps", WEEKLY, None, 3),
        ("weeks_as_days", DAILY, None, 3),
        ("year_week_as_month", DAILY, None, 3),
        ("hash_header", DAILY, None, 3),
    ],
)
def test_the_right_r0(name, model, where, r0):
    found = kompart.fit(model, FOLDER / f"{name}.csv", "b", CASES, where=where, starts=2)
    assert found.r0.value == pytest.approx(r0, rel=3e-3)


def test_all_strata_are_fitted_at_once():
    text = SIR.format("day\nindex place = South, North", 0.1).replace("b =", "b[place] =")
    model = kompart.parse(text.replace("S = 9990, I = 10, R", "S[place] = 9990, I[place] = 10, R[place]"))
    found = kompart.fit(model, FOLDER / "pooled_places.csv", "b", CASES, starts=2)
    assert found.model.values["b"] == pytest.approx([0.15, 0.3], rel=3e-3)
    assert found.data.group_columns == ("place",)


def test_a_running_total_is_not_taken_for_new_cases():
    days = np.arange(0, 70, 7)
    data = {"day": days, "cases": infected_by(days)}
    assert "diff(cases)" in failure_of(kompart.fit, DAILY, data, "b", CASES, starts=2).remedy
    found = kompart.fit(DAILY, data, "b", {"diff(cases)": "incidence(infection)"}, starts=2)
    assert found.r0.value == pytest.approx(3, rel=1e-6)


def test_the_command_says_what_it_read(command):
    book = openpyxl.Workbook()
    book.active.append(["t", "cases"])
    book.active.append([1, 2])
    sheet = book.create_sheet("Weekly")
    sheet.append(["year", "week", "place", "cases"])
    counts = np.diff(infected_by(np.arange(0, 29, 7)))
    for (year, week), count in zip([(2014, 52), (2014, 53), (2015, 1), (2015, 2)], counts, strict=True):
        sheet.append([year, week, "A", count])
        sheet.append([year, week, "B", 1])
    sheet.append(["Total", None, "A", sum(counts)])
    book.save("book.xlsx")
    Path("sir.cmp").write_text(DAILY.source)
    arguments = ["fit", "sir.cmp", "book.xlsx", "--sheet", "Weekly", "--where", "place=A", "--time", "year,week"]
    arguments += ["--free", "b", "--observe", "cases=incidence(infection)", "--starts", 2]
    result = json.loads(command(*arguments, "--json").out)
    assert result["R0"] == pytest.approx(3, rel=1e-6)
    assert result["data"] == {
        "file": "book.xlsx", "sheet": "Weekly", "layout": "long", "time_columns": ["year", "week"], "columns": ["cases"],
        "group_columns": [], "series": ["cases"], "rows": 9, "rows_used": 4,
        "left_out": [
            {"reason": "place is not 'A'", "count": 4, "lines": [3, 5, 7, 9]}, {"reason": "a total", "count": 1, "lines": [10]},
        ],
        "first": "2014-12-27", "last": "2015-01-17", "time_unit": "week", "weeks": "mmwr", "spacing": "1 week", "step": 7,
    }  # fmt: skip
    text = " ".join(command(*arguments).out.split())
    for words in (
        "sheet 'Weekly'",
        "'year' and 'week'",
        "Used 4 of 9 rows",
        "27 December 2014 to 17 January 2015",
        "1 week",
    ):
        assert words in text


def test_dated_cases_count_from_the_date_of_the_models_own_table(tmp_path):
    """The rate is 1 on 1 January and rises by 1 a day, so 11.5 arrive on 12 January."""
    (tmp_path / "rate.csv").write_text("date,rate\n2024-01-01,1\n2024-01-31,31\n")
    text = (
        'time day from 2024-01-01\ncompartment A\nparameter k = 1\nnew: -> A @ k * interpolate(t, "rate.csv", "rate")'
    )
    data = {"date": ["2024-01-12", "2024-01-13", "2024-01-14"], "cases": [23, 25, 27]}
    arguments = kompart.parse(text, folder=tmp_path), data, "k", {"cases": "incidence(new)"}
    assert kompart.fit(*arguments, starts=1).parameters["k"].value == pytest.approx(2)
    with pytest.raises(kompart.ModelError, match="time 0 is 1 January 2024, and --start says 5 January 2024"):
        kompart.fit(*arguments, start="2024-01-05")
