"""Tables that `interpolate` reads. Each expected value is worked out from the calendar."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.diagnostics import Source
from tests.sheets.books import save_book
from tests.support import failure_of

DATED = "date,rain / 2024-02-27,1 / 2024-03-05,3 / 2024-03-19,7"


def load(tmp_path, content, time="time day", arguments=', "rain"', at="t"):
    if content is not None:
        (tmp_path / "r").write_text(content.replace(" / ", "\n"), "utf-8")
    return kompart.parse(f'{time}\ncompartment A\nlet r = interpolate({at}, "r"{arguments})\n-> A @ r', folder=tmp_path)


def rain(model, *times):
    return [float(Evaluator({"t": float(time)}, {})(model.structure.lets["r"])) for time in times]


@pytest.mark.parametrize(
    "content",
    [
        DATED,
        "rain,date / 7,19 Maret 2024 / 1,27 Februari 2024 / 3,5 Maret 2024",
        "No;Tanggal;rain;Ket / 1;27/02/2024;1; / 2;05/03/2024;3;banjir / 3;12/03/2024;; / 4;19/03/2024;7; / Jumlah;;11;",
        "year,month,day,rain / 2024,2,27,1 / 2024,3,5,3 / 2024,3,19,7",
        "date,rain / 20240227,1 / 20240305,3 / 20240319,7",
        "date,rain / 45349,1 / 45356,3 / 45370,7",
        ",rain / 2024-02-27,1 / 2024-03-05,3 / 2024-03-19,7",
        "#date\train / 2024-02-27\t1 / 2024-03-05\t3 / 2024-03-19\t7",
    ],
)
def test_dates(tmp_path, content):
    model = load(tmp_path, content, "time day from 2024-02-20")
    assert (rain(model, 0, 7, 10.5, 14, 21, 28), model.warnings) == ([1, 1, 2, 3, 5, 7], ())


@pytest.mark.parametrize("content", [DATED, DATED.partition(" / ")[2]])
def test_with_no_stated_date_the_table_gives_time_0(tmp_path, content):
    model = load(tmp_path, content, "time week", arguments="")
    assert (rain(model, 0, 1, 2, 3), model.start_date) == ([1, 3, 5, 7], datetime(2024, 2, 27))
    assert "27 February 2024" in model.warnings[0].message
    assert "'time week from 2024-02-27'" in model.warnings[0].remedy


def test_a_missing_first_value_does_not_move_time_0(tmp_path):
    assert rain(load(tmp_path, DATED.replace(",1 ", ",NA ")), 0, 7, 14) == [3, 3, 5]


def test_two_tables_share_time_0(tmp_path):
    (tmp_path / "s").write_text("date,sun\n2024-03-01,0\n2024-03-11,10")
    text = load(tmp_path, DATED).source + ' * interpolate(t, "s")'
    with pytest.raises(kompart.ModelError, match="time 0 is unclear"):
        kompart.parse(text, folder=tmp_path)
    model = kompart.parse(text.replace("time day", "time day from 2024-02-27"), folder=tmp_path)
    assert Evaluator({"t": 7.0}, {})(model.expression(Source("", 'interpolate(t, "s")'))) == 4


def test_a_run_integrates_a_dated_rate(tmp_path):
    run = kompart.simulate(load(tmp_path, DATED, "time week from 2024-02-27"), until=3)
    assert run["A"][-1] == pytest.approx(12, rel=1e-6)


def test_a_sheet_with_the_1904_epoch(tmp_path):
    sheets = {"A": [["date", "rain"], [1, 9], [2, 9]], "B": [["date", "rain"], [43830, 0], [43840, 10]]}
    save_book(tmp_path / "r", sheets, epoch=datetime(1904, 1, 1))
    assert rain(load(tmp_path, None, "time day from 2024-01-01", ', sheet = "B"'), 0, 4) == [0, 4]


@pytest.mark.parametrize(
    ("header", "time", "at", "arguments", "when", "is_told"),
    [
        ("week", "time day", "t", "", 14, True),
        ("week", "time day", "t", ', time_unit = "week"', 14, False),
        ("week", "time day", "mod(t - 1, 364)", "", 15, True),
        ("week", "time day", "t / 7", "", 14, False),
        ("week", "time day", "mod(t / 7, 52)", "", 14, False),
        ("week", "time week", "t", "", 2, False),
        ("week", "", "t", "", 2, False),
        ("bulan", "time year", "t", "", 2 / 12, True),
        ("time", "time day", "t", "", 2, False),
        ("time", "time day", "t", ', time_unit = "year"', 730.5, False),
    ],
)
def test_times_in_another_unit(tmp_path, header, time, at, arguments, when, is_told):
    model = load(tmp_path, f"{header},rain / 1,10 / 3,30", time, arguments, at)
    assert (rain(model, when), bool(model.warnings)) == (pytest.approx([20]), is_told)


def test_years_of_the_calendar(tmp_path):
    years = "year,rain / 2020,0 / 2021,366"
    assert rain(load(tmp_path, years, "time year", at="2020 + t"), 0.5) == [183]
    assert rain(load(tmp_path, years, "time day", at="2020 + t / 366"), 183) == [183]
    assert rain(load(tmp_path, years, "time day from 2020-02-01"), 0, 10) == pytest.approx([31, 41])


def test_a_step_holds_over_its_own_period(tmp_path):
    months = "Tahun,Bulan,rain / 2023.0,Desember,1 / 2024,Januari,2 / ,Februari,3"
    model = load(tmp_path, months, "time day from 2023-12-31", ', "rain", "step"')
    assert rain(model, -1, 1, 30, 32) == [1, 2, 2, 3]
    weeks = "week,year,rain / 52,2020,1 / 53,2020,2 / 1,2021,3"
    assert rain(load(tmp_path, weeks, "time day from 2020-12-27", ', "rain", weeks = "iso"'), 0, 7, 14) == [1, 2, 3]


def test_one_place_of_many(tmp_path):
    places = "place,day,rain / North,0,1 / South,0,5 / North,2,3 / South,2,9"
    assert rain(load(tmp_path, places, arguments=', where = "place=South"'), 1) == [7]
    assert 'where = "place=North"' in failure_of(load, tmp_path, places).remedy


@pytest.mark.parametrize(
    ("content", "time", "words"),
    [
        ("date,rain / 01/02/2024,1 / 01/03/2024,2", "time day", 'dates = "dmy" or dates = "mdy"'),
        (DATED, "time generation", "dates cannot be turned"),
        (DATED, "time day from 01/02/2024", "the year, the month and the day"),
        ("t,rain / 1,1 / 1,2", "time day", "the time 1 comes a second time"),
        ("t,rain / 1,#DIV/0! / 2,2", "time day", "a formula has failed"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, time, words):
    error = failure_of(load, tmp_path, content, time)
    assert words in f"{error.message} {error.remedy}"


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 800), min_size=2, max_size=6, unique=True), st.sampled_from(["%Y-%m-%d", "%d %b %Y"]))
def test_dates_give_the_curve_of_their_day_numbers(tmp_path_factory, days, form):
    rows = [f"{date(2023, 5, 1) + timedelta(day):{form}},{i}" for i, day in enumerate(days)]
    model = load(tmp_path_factory.mktemp("t"), " / ".join(["date,rain", *rows]), "time week from 2023-05-01")
    expected = np.interp(np.arange(0, 800, 70), sorted(days), np.argsort(days))
    assert rain(model, *range(0, 120, 10)) == pytest.approx(expected)
