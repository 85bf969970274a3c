"""Tables laid out as their owners publish them. The numbers are made up."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from tests.sheets.books import save_book
from tests.support import failure_of

AGES = '"0-4", "5-9", "10+"'
MATRIX = [[1.5, 2, 3], [4, 5.5, 6], [7, 8, 9.5]]
PEOPLE = [30, 20, 70]


def load(tmp_path, content, indices="age", arguments="", labels=AGES):
    if isinstance(content, str):
        (tmp_path / "table").write_text(content.replace(" / ", "\n"), "utf-8")
    else:
        save_book(tmp_path / "table", content if isinstance(content, dict) else {"Sheet": content})
    text = f'index age = {labels}\nindex sex = male, female\nparameter x[{indices}] = csv("table"{arguments})'
    total = "sum(sum(x[a, b] for b in age) for a in age)" if indices == "age, age" else "sum(x)"
    return kompart.parse(f"{text}\ncompartment A\n-> A @ {total}", folder=tmp_path)


def matrix(top=None, side=None, corner="", extra=None, last=None):
    rows = [
        [*([side[i]] if side else []), *map(str, row), *([extra[i + 1]] if extra else [])]
        for i, row in enumerate(MATRIX)
    ]
    if top:
        rows.insert(0, [*([corner] if side else []), *top, *(extra[:1] if extra else [])])
    return "\n".join(",".join(f'"{cell}"' for cell in row) for row in [*rows, *([last] if last else [])])


BANDS, XS, VS = ["0-4", "5-9", "10+"], ["X1", "X2", "X3"], ["V1", "V2", "V3"]
SUMS = ["12.5", "15.5", "18.5"]
UNNAMED = {
    "Prem 2017": matrix(XS),
    "write.csv": matrix(VS, "123"),
    "write.csv read back": matrix(VS, "123", corner="X"),
    "write.table": "V1 V2 V3 / 1 1.5 2 3 / 2 4 5.5 6 / 3 7 8 9.5",
    "R's console": matrix(["[,1]", "[,2]", "[,3]"], ["[1,]", "[2,]", "[3,]"]),
    "to_csv": matrix("012", "012"),
    "to_csv twice": matrix("012", "012", corner="Unnamed: 0"),
    "to_csv with no index": matrix("012"),
    "to_csv with no header": matrix(side="012"),
    "numbered": matrix("123", "123", corner="age"),
    "savetxt": "# X1 X2 X3 / 1.5 2 3 / 4 5.5 6 / 7 8 9.5",
    "a comment": "# contacts, daily, Kenya / 1.5,2,3 / 4,5.5,6 / 7,8,9.5",
    "an empty column with a header": matrix(XS, extra=["spare", "", "", ""]),
    "an empty column": "X1,,X2,X3 / 1.5,,2,3 / 4,,5.5,6 / 7,,8,9.5",
    "remarks": matrix(XS, extra=["remarks", "checked", "", "total of 2"]),
    "remarks with no header": matrix(extra=["", "checked", "", ""]),
    "remarks beyond the header": "X1,X2,X3 / 1.5,2,3,checked / 4,5.5,6 / 7,8,9.5",
    "a column of totals": matrix(XS, extra=["Total", "6.5", "15.5", "24.5"]),
    "a row of totals": matrix(XS, last=["Total", *SUMS[1:]]),
    "totals in a column of their own": matrix(XS, ["", "", ""], last=["Total", *SUMS]),
    "melt": "Var1,Var2,value / " + " / ".join(f"{i + 1},{j + 1},{MATRIX[i][j]}" for j in range(3) for i in range(3)),
}
NAMED = {
    "socialmixr": matrix(["[0,5)", "[5,10)", "10+"], ["[0,5)", "[5,10)", "[10,Inf)"], corner="age.group"),
    "socialmixr with no row names": matrix(["[0,5)", "[5,10)", "10+"], "123"),
    "POLYMOD": matrix(["00-04", "05-09", "10+"], ["00–04", "05–09", "10+"], corner="age of contact"),
    "read.csv": matrix(["X0.4", "X5.9", "X10."], BANDS, corner="X"),
    "lower limits": matrix(["0", "5", "10"], ["0", "5", "10"]),
    "dates in Excel's CSV": matrix(["0-4", "5-Sep", "10+"], ["0-4", "09-May", "10+"]),
    "dates in Excel": [[None, "0-4", date(2021, 5, 9), "10+"], *([b, *r] for b, r in zip(["0-4", date(2021, 9, 5), "10+"], MATRIX, strict=True))],
    "margins": matrix(BANDS, BANDS, extra=["Jumlah", "6.5", "#DIV/0!", "24.5"], last=["Jumlah", *SUMS, "46.5"]),
    "uncalculated totals": [[None, *BANDS], *([b, *r] for b, r in zip(BANDS, MATRIX, strict=True)), ["Total", "=SUM(B2:B4)", "=SUM(C2:C4)", "=SUM(D2:D4)"]],
    "notes that are numbers": matrix(BANDS, BANDS, extra=["Notes", "1", "", "2"]),
    "labels among the columns": "10+,age,0-4,5-9 / 3,0-4,1.5,2 / 9.5,10+,7,8 / 6,5-9,4,5.5",
    "merged headers": ",,Age of contact,, / ,,0-4,5-9,10+ / Participant,0-4,1.5,2,3 / ,5-9,4,5.5,6 / ,10+,7,8,9.5",
    "named axes": "contact,0-4,5-9,10+ / participant,,, / 0-4,1.5,2,3 / 5-9,4,5.5,6 / 10+,7,8,9.5",
    "merged labels": [["from", "to", "n"], *([None if j else BANDS[i], BANDS[j], MATRIX[i][j]] for i in range(3) for j in range(3))],
}  # fmt: skip


@pytest.mark.parametrize(
    ("layout", "labels"),
    [*((name, labels) for name in UNNAMED for labels in (AGES, "1..3", "a, b, c")), *((name, AGES) for name in NAMED),
     ("socialmixr", "1..3"), ("POLYMOD", "a0_4, a5_9, a10plus")],
)  # fmt: skip
def test_a_published_matrix(tmp_path, layout, labels):
    model = load(tmp_path, (UNNAMED | NAMED)[layout], "age, age", labels=labels)
    assert (model.values["x"].tolist(), model.warnings) == (MATRIX, ())


PREM = "iso3c,setting,age_contactor,age_cotactee,mean_number_of_contacts\n" + "\n".join(
    f"{place},{setting},{a},{b},{MATRIX[i][j] if (place, setting) == ('IDN', 'all') else 0.1}"
    for place in ("KEN", "IDN")
    for setting in ("home", "all")
    for j, b in enumerate(["0 to 4", "5 to 9", "10+"])
    for i, a in enumerate(["0 to 4", "5 to 9", "10+"])
)


def test_many_matrices_in_one_long_table(tmp_path):
    chosen = ', where = "iso3c=IDN", where = "setting = all"'
    assert load(tmp_path, PREM, "age, age", chosen).values["x"].tolist() == MATRIX
    error = failure_of(load, tmp_path, PREM, "age, age", ', where = "iso3c=IDN"')
    assert "'setting' has home and all" in error.message
    assert 'where = "setting=home"' in error.remedy


BPS = [
    ["Tabel 3.1 Penduduk Menurut Kelompok Umur, 2023"], [],
    ["No", "Kelompok Umur", "Jenis Kelamin"], [None, None, "Male", "Female", "Jumlah"], [-1, -2, -3, -4, -5],
    [1, "0 - 4", 16, 14, 30], [2, date(2023, 9, 5), 11, 9, 20], [3, "10 ke atas", 30, 40, 70],
    [None, "Jumlah/Total", 57, 63, 120], ["Sumber: BPS"],
]  # fmt: skip
BY_YEAR = "Umur;Male;;Female; / ;2022;2023;2022;2023 / 0-4;1;16;1;14 / 5-9;1;11;1;9 / 10+;1;30;1;40 / Jumlah;3;57;3;63"
WPP = (
    "United Nations / Population by age (thousands) / Index,Variant,Region,Notes,Location code,Year,0-4,5-9,10-14,15+ / "
    "1,Estimates,Kenya,,404,2020,1,1,1,1 / 2,Estimates,Indonesia,4,360,2019,2,2,2,2 / "
    "3,Estimates,Indonesia,4,360,2020,30,20,45,25"
)
WPP_LONG = (
    "LocID,Location,Time,AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopTotal / 360,Indonesia,2020,0-4,0,5,16,30 / "
    "360,Indonesia,2020,5-9,5,5,11,20 / 360,Indonesia,2020,10+,10,-1,30,70"
)
YEARS = "group_name,value / " + " / ".join(f"{age},{(6, 4, 14)[age // 5]}" for age in range(15))


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        (BPS, ', "Jumlah"'),
        (WPP, ', where = "Region=Indonesia", where = "Year=2020", combine = "sum"'),
        (WPP_LONG, ', "PopTotal"'),
        (YEARS, ', combine = "sum"'),
        ('"","x" / "1",30 / "2",20 / "3",70', ""),
        (",0 / 0,30 / 1,20 / 2,70", ""),
        ("n,age / 70,10.0 / 30,0.0 / 20,5.0", ""),
        ("X1,X2,X3 / 30,20,70", ""),
        ('"","lower.age.limit","population" / "1",10,70 / "2",0,30 / "3",5,20', ""),
        ("age,2020 / <5,30 / 5-9 years,20 / ≥10,70 / All ages,120", ""),
        ("age,n,remarks / 0-4,30,census / 5-9,20,census / 10+,70,", ""),
        ("0-4,30, / 5-9,20,census / 10+,70,census", ""),
        ("n,age / 70,10+ / 30,0-4 / 20,5-9", ""),
        ("age,n / Total,120 / 0-4,30 / 5-9,20 / age,n / 10+,70", ""),
        ("0-4,5-9,10+,Total / 30,20,70,120", ""),
        ("#age\tn / 0-4\t30 / 5-9\t20 / 10+\t70", ', "n"'),
    ],
)
def test_a_published_list(tmp_path, content, arguments):
    model = load(tmp_path, content, arguments=arguments)
    assert (model.values["x"].tolist(), model.warnings) == (PEOPLE, ())


def test_headers_in_two_rows(tmp_path):
    by_sex = [[16, 14], [11, 9], [30, 40]]
    assert load(tmp_path, BPS, "age, sex").values["x"].tolist() == by_sex
    assert load(tmp_path, BPS, "sex, age").values["x"].T.tolist() == by_sex
    assert load(tmp_path, BY_YEAR, arguments=', "Female 2023"').values["x"].tolist() == [14, 9, 40]
    assert "'Male 2023' or 'Female 2023'" in failure_of(load, tmp_path, BY_YEAR, arguments=', "2023"').remedy


@pytest.mark.parametrize(
    ("content", "labels", "words"),
    [
        (matrix(XS, last=SUMS), AGES, "the last row is the sum of the others"),
        (
            "contactee,contactor,n / "
            + " / ".join(f"{BANDS[j]},{BANDS[i]},{MATRIX[i][j]}" for i in range(3) for j in range(3)),
            AGES,
            "'contactor' is read as the first",
        ),
        ("X1,X3,X2 / 1.5,3,2 / 4,6,5.5 / 7,9.5,8", AGES, "taken as they stand"),
        ("0-4,10+,5-9 / 1.5,3,2 / 7,9.5,8 / 4,6,5.5", AGES, "only one side has labels"),
        (matrix(BANDS, BANDS), "infant, child, adult", "'0-4' for infant, '5-9' for child and '10+' for adult"),
    ],
)
def test_an_assumption_is_told(tmp_path, content, labels, words):
    model = load(tmp_path, content, "age, age", labels=labels)
    assert model.values["x"].tolist() == MATRIX
    assert [(found.code, words in found.message) for found in model.warnings] == [("W207", True)]


@pytest.mark.parametrize(
    ("content", "indices", "arguments", "words"),
    [
        (matrix(XS, last=["1", "1", "1"]), "age, age", "", "4 × 3 numbers"),
        (matrix(XS, extra=["X4", "1", "1", "1"]), "age, age", "", "is not a label"),
        (matrix(BANDS, BANDS, extra=["unknown", "1", "1", "1"]), "age, age", "", "'unknown' is not a label"),
        (matrix(XS, ["old", "young", "other"]), "age, age", "", "'old' is not a label"),
        (matrix(XS).replace("5.5", "#N/A"), "age, age", "", "cell B3"),
        (matrix(XS).replace("5.5", "#DIV/0!"), "age, age", "", "a formula has failed with #DIV/0!"),
        ([["age", "n"], ["0-4", 1], ["5-9", "=2*3"], ["10+", 3]], "age", "", "'=2*3' has no stored value"),
        ("No,age,n / 1,old,1 / 2,young,2 / 3,other,3", "age", "", "'old' is not a label"),
        ("unknown,0-4,5-9,10+ / 1,2,3,4", "age", "", "'unknown' is not a label"),
        ("age,n / 0-4,1 / 5-9,2 / 10-14,3 / 15+,4", "age", "", 'combine = "sum"'),
        ("age,n / 0-4,1 / 5-9,2 / 10-14,3 / 20+,4", "age", ', combine = "sum"', "do not fill 10+"),
        ("age,n / 0-4,1 / 0,1 / 5-9,2 / 10+,4", "age", ', combine = "sum"', "do not fill 0-4"),
        (matrix(BANDS, BANDS), "age, age", ', combine = "sum"', "needs weights"),
        ("age,n / 0, / 5, / 10,", "age", "", "the number is missing"),
        ('"","x" / "1",NA / "2",NA / "3",NA', "age", "", "'NA' is not a number"),
        (BPS, "age", "", '"Male", "Female" or "Jumlah"'),
        (WPP, "age", ', combine = "sum"', 'where = "Region=Kenya"'),
        (WPP, "age", ', where = "Region=Indonesa"', "did you mean 'Indonesia'"),
        (WPP, "age", ', shet = "A"', "did you mean 'sheet'"),
        (WPP, "age", ", sheet = 2020", "in quotes"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, indices, arguments, words):
    error = failure_of(load, tmp_path, content, indices, arguments)
    assert words in f"{error.message} {error.remedy}"


def test_several_sheets(tmp_path):
    sheets = {"Aland": [[1], [1], [1]], "Bland": [[n] for n in PEOPLE], "Other": [[1, 2], [3, 4]]}
    named = load(tmp_path, sheets, arguments=', sheet = "Bland"')
    assert (named.values["x"].tolist(), named.warnings) == (PEOPLE, ())
    for active, title, values in ((0, "Aland", [1, 1, 1]), (1, "Bland", PEOPLE), (2, "Aland", [1, 1, 1])):
        save_book(tmp_path / "table", sheets, active)
        model = kompart.parse(named.source.replace(', sheet = "Bland"', ""), folder=tmp_path)
        assert model.values["x"].tolist() == values
        assert f"Aland, Bland and Other; '{title}' is read" in model.warnings[0].message
        assert f'sheet = "{title}"' in model.warnings[0].remedy


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.permutations(range(6)), st.lists(st.integers(0, 12), min_size=9, max_size=9))
def test_no_order_of_rows_and_columns_changes_a_labelled_matrix(tmp_path_factory, rows, columns, numbers):
    values = np.reshape(numbers, (3, 3))
    table = [["age", *BANDS, "Total", "remarks"], *([BANDS[i], *values[i], values[i].sum(), "seen"] for i in rows)]
    table.append(["Total", *values.sum(axis=0), values.sum(), ""])
    content = "\n".join(",".join(str(row[j]) for j in columns) for row in table)
    assert load(tmp_path_factory.mktemp("t"), content, "age, age").values["x"].tolist() == values.tolist()
