import openpyxl
import pytest

import kompart
from tests.support import failure_of

MATRIX = [[1.5, 2000], [0.25, 4]]


def value(tmp_path, content, declaration='x[age, age] = csv("table")', labels="child, adult"):
    (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
    (tmp_path / "model.cmp").write_text(f"index age = {labels}\nparameter {declaration}\ncompartment A")
    return kompart.load(tmp_path / "model.cmp").values["x"].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2000\n0.25,4", "1,5;2.000\r\n0,25;4\r\n", "1,5\t2 000\n0,25\t4", '1.5,"2,000"\n25%,4', "1.5  2000\n0.25  4",
        "Contacts in 2020\n\n,adult,child\nadult,4,0.25\n\nchild,2000,1.5\nSource: a survey", "sep=;\n1,5;2000;\n0,25;4;\n;;",
        "age;Child;Adult\nChild;1,5;2000\nAdult;0,25;4".encode("utf-16"), "adult,child\n4,0.25\n2000,1.5",
        '"child" "adult"\n"child" 1.5 2000\n"adult" 0.25 4', "child,1.5,2000\nadult,0.25,4", "# note\n1.5,2e3\n.25,4",
        "from,to,n\nadult,child,0.25\nchild,child,1.5\nchild,adult,2000\nadult,adult,4",
    ],
)  # fmt: skip
def test_a_matrix_as_people_save_it(tmp_path, content):
    assert value(tmp_path, content) == MATRIX


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Contacts"],
        [],
        [None, None, "child", "adult"],
        [None, "child", 1.5, 2000],
        [None, "adult", "0,25", 4],
    ):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert value(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == MATRIX


@pytest.mark.parametrize(
    ("content", "column"),
    [("3\n7", ""), ("3,7", ""), ("size\n3\n7", ""), ("adult,7\nchild,3", ""), ("adult,child\n7,3", ""), ("age,n\nadult,7\nchild,3", ""),
     ("a,age,n\n1,adult,7\n2,child,3", ', "N"'), ("a,n\n5,3\n6,7", ', "n"')],
)  # fmt: skip
def test_a_list(tmp_path, content, column):
    assert value(tmp_path, content, f'x[age] = csv("table"{column})') == [3, 7]


def test_labels_that_are_numbers(tmp_path):
    assert value(tmp_path, ",2,1\n2,4,0.25\n1,2000,1.5", labels="1..2") == MATRIX
    assert value(tmp_path, "2,7\n1,3", 'x[age] = csv("table")', labels="1..2") == [3, 7]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1.234;2\n3;4", "cell A1 (line 1, column 1): '1.234' could be 1.234 or 1234"),
        (",child,adlt\nchild,1,2\nadult,3,4", "cell C1 (line 1, column 3): 'adlt' is not a label of age"),
        ("1,2\n3,x", "cell B2 (line 2, column 2): 'x' is not a number"),
        ("1,2\n3,", "cell B2 (line 2, column 2): the number is missing"),
        ("1,2\n3,4\n5,6", "3 × 2 numbers, and 2 (age) × 2 (age) are needed"),
        ("", "holds no table"),
        (b"PK\x03\x04 broken", "not an .xlsx"),
    ],
)
def test_faults_name_the_cell(tmp_path, content, words):
    error = failure_of(value, tmp_path, content)
    assert (error.code, error.line) == ("E006", 2)
    assert words in error.message


def test_a_confined_model_reads_nothing_outside_its_folder(tmp_path):
    text = 'parameter x = csv("../x.csv")\ncompartment A'
    assert "outside" in failure_of(kompart.parse, text, folder=tmp_path, confined=True).message


def test_a_programming_error_is_not_taken_for_a_damaged_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    book.save(tmp_path / "book.xlsx")
    monkeypatch.setattr("kompart.limits.TABLE_CELLS", None)
    with pytest.raises(TypeError):
        value(tmp_path, (tmp_path / "book.xlsx").read_bytes())
