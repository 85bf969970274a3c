import re
from datetime import date, datetime

import pytest

from kompart.sheets.sheet import read_sheet
from tests.sheets.books import rewrite, save_book
from tests.support import failure_of

SHEETS = {"Cover": [["Contacts"], [2020]], "Old": [[9, 9]], "Aland": [[1, 1]], "Bland": [[5, 2]]}


def texts(sheet):
    return [[cell.text for cell in row] for row in sheet.rows]


@pytest.mark.parametrize(("active", "title"), [(0, "Aland"), (2, "Aland"), (3, "Bland")])
def test_the_open_sheet_is_read_if_it_holds_data(tmp_path, active, title):
    sheet = read_sheet(save_book(tmp_path / "b.xlsx", SHEETS, active, hidden=["Old"]))
    assert (sheet.title, sheet.choices) == (title, ("Aland", "Bland"))
    assert f"'{title}' is read" in sheet.notes[0]


def test_a_named_sheet(tmp_path):
    path = save_book(tmp_path / "b.xlsx", SHEETS, hidden=["Old"])
    sheet = read_sheet(path, " bland")
    assert (sheet.title, texts(sheet), sheet.choices, sheet.notes) == ("Bland", [["5", "2"]], (), ())
    assert texts(read_sheet(path, "Old")) == [["9", "9"]]
    assert "did you mean 'Bland'" in failure_of(read_sheet, path, "Blnd").remedy
    path.write_text("1,2")
    assert "is no workbook" in failure_of(read_sheet, path, "Bland").message


def test_the_epoch(tmp_path):
    sheet = read_sheet(save_book(tmp_path / "b.xlsx", {"A": [[date(2024, 1, 1), 1]]}, epoch=datetime(1904, 1, 1)))
    assert (sheet.epoch, sheet.rows[0][0].content) == (date(1904, 1, 1), datetime(2024, 1, 1))
    assert read_sheet(save_book(tmp_path / "b.xlsx", {"A": [[1, 1]]})).epoch == date(1899, 12, 30)


def with_formula(tmp_path, stored, calculated):
    path = save_book(tmp_path / "b.xlsx", {"A": [["day", "cases"], [0, 10], [5, "=30+32"]]})
    rewrite(path, lambda xml: re.sub(r'<c r="B3".*?</c>', f'<c r="B3"{stored}</c>', xml))
    if calculated:
        rewrite(path, lambda xml: xml.replace('fullCalcOnLoad="1"', ""))
    sheet = read_sheet(path)
    return sheet, sheet.rows[2][1]


@pytest.mark.parametrize("stored", ["><f>30+32</f><v/>", "><f>30+32</f>", "><f>30+32</f><v>0</v>"])
def test_a_formula_with_no_stored_value_is_not_missing(tmp_path, stored):
    sheet, cell = with_formula(tmp_path, stored, calculated=False)
    assert not cell.is_missing
    assert "B3 (line 3, column 2): the formula '=30+32' has no stored" in failure_of(sheet.number, cell).message


@pytest.mark.parametrize(
    ("stored", "content"),
    [("><f>30+32</f><v>62</v>", 62), ("><f>1-1</f><v>0</v>", 0), (' t="str"><f>""</f><v></v>', "")],
)
def test_a_formula_with_a_stored_value(tmp_path, stored, content):
    assert with_formula(tmp_path, stored, calculated=True)[1].content == content


def test_a_failed_formula_is_no_comment(tmp_path):
    (tmp_path / "t.csv").write_text("n,day\n#DIV/0!,1\n2,2")
    sheet = read_sheet(tmp_path / "t.csv")
    assert "failed with #DIV/0!" in failure_of(sheet.number, sheet.rows[1][0]).message


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("#day\tcases\n1\t3\n2\t4", ["day", "cases"]),
        ("# Kikwit, Zaire\n# day, cases\n# -----\n1,3\n2,4", ["day", "cases"]),
        ("# day cases\n1 3\n2 4", ["day", "cases"]),
        ("#,date,cases\n1,2024-01-01,3\n2,2024-01-02,", ["#", "date", "cases"]),
        ("# of cases;date\n3;1 Jan 2024\n4;2 Jan 2024", ["# of cases", "date"]),
        ("#date,place\n2024-01-01,North\n2024-01-02,South", ["date", "place"]),
        ("# Kikwit, Zaire\nday,cases\n1,3\n2,4", ["day", "cases"]),
        ("# Kikwit, Zaire\nplace,1/22/20\nNorth,3", ["place", "1/22/20"]),
        ("date,cases\n#date,#affected\n2024-01-01,3", ["date", "cases"]),
        ("#0,2\n1,3\n2,4", ["1", "3"]),
        ("# a note\n1,3\n2,4", ["1", "3"]),
    ],
)
def test_a_header_that_starts_with_a_hash(tmp_path, text, first):
    (tmp_path / "t.csv").write_text(text)
    assert texts(read_sheet(tmp_path / "t.csv"))[0] == first


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        (",cases\n2024-01-01,3\n2024-01-02,4", ["", "cases"], "2024-01-02"),
        ("month,cases,deaths\nApril,1,0\nMei,3,0\nJuni,4,", ["month", "cases", "deaths"], "Juni"),
        ("week,cases,deaths\nWeek 1,1,0\nWeek 2,3,0\nWeek 3,4,\nUpdated,2020", ["week", "cases", "deaths"], "Week 3"),
    ],
)
def test_a_short_row_of_the_table_is_no_title_or_note(tmp_path, text, first, last):
    (tmp_path / "t.csv").write_text(text)
    rows = texts(read_sheet(tmp_path / "t.csv"))
    assert (rows[0], rows[-1][0]) == (first, last)


def test_a_column_is_found_with_or_without_its_hash(tmp_path):
    (tmp_path / "t.csv").write_text("#day,#cases\n1,3\n2,4")
    sheet = read_sheet(tmp_path / "t.csv")
    assert [sheet.column(name) for name in ("day", "#day", "cases", "#cases")] == [0, 0, 1, 1]
