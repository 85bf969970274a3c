import math

import pytest

import kompart
from tests.support import problems

SIR = 'model "Café"\ncompartment S = 9, I = 1 "ill"\nparameter beta = 0.5\nS -> I @ beta * S * I\n'


def value_of(expression):
    return kompart.parse(f"parameter x = 3, y = {expression}\ncompartment A\n-> A @ y + x").values["y"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3", 7), ("2^3^2", 512), ("2**3**2", 512), ("-x^2", -9), ("2^-1", 0.5), ("12 / 2 / 3", 2),
        ("12 / 2 * 3", 18), ("1 - 2 - 3", -4), ("x - -x", 6), ("+x", 3), ("[1 + x] * 2", 8), (".5 + 5.", 5.5),
        ("1e-3", 0.001), ("1E+2", 100), ("1e−3", 0.001), ("x²", 9), ("-x²", -9), ("2 × 10⁻³", 0.002),
        ("x − 1 – 1", 1), ("x · 2", 6), ("x\u00a0+\u202f1", 4), ("1 <= x < 3", 0), ("1 ≤ x ≤ 3", 1), ("x ≥ 4", 0),
        ("x != 3", 0), ("x > 1 and x < 2", 0), ("x > 1 or x < 2", 1), ("not x == 3", 0), ("1 or 0 and 0", 1),
        ("if(x > 2, 10, 20)", 10), ("exp(1)", math.e), ("log(x)", math.log(3)), ("log10(1000)", 3),
        ("sqrt(16)", 4), ("abs(-x)", 3), ("min(4, x, 5)", 3), ("max(1, x)", 3), ("floor(-1.5)", -2),
        ("ceil(1.5)", 2), ("mod(-1, x)", 2), ("sin(pi / 2)", 1), ("cos(π)", -1), ("tan(pi / 4)", 1),
        ("tanh(1)", math.tanh(1)), ("sum(x)", 3), ("(1 +\n  2 # why\n)", 3), ("1 +\n\n 2", 3),
    ],
)  # fmt: skip
def test_expression(expression, expected):
    assert value_of(expression) == pytest.approx(expected, rel=1e-14)


NAMES = (
    "S E I N O Q e pi gamma beta lambda R0 time rate in if and or not for is def class per capita model let "
    "infected transmission scenario parameter compartment exp min sum d dt at when every index expect with Ω terinfeksi"
)


@pytest.mark.parametrize("name", NAMES.split())
def test_only_t_is_reserved(name):
    as_parameter = f"compartment A = 1\nparameter {name} = 2 in 0..3\nA -> @ {name} per capita"
    as_compartment = f"compartment {name} = 1, B\n{name} -> B @ 2 * {name}"
    as_flow = f"compartment A = 1\n{name}: A -> @ 2 * A"
    for text, column in ((as_parameter, "A"), (as_compartment, name), (as_flow, "A")):
        assert kompart.simulate(kompart.parse(text), 1)[column][-1] == pytest.approx(math.exp(-2))


@pytest.mark.parametrize(
    ("declared", "used"),
    [
        ("β", "beta"), ("Lambda", "Λ"), ("β_h", "beta_h"), ("beta1", "β1"), ("µ", "μ"), ("ϕ", "φ"), ("ϵ", "epsilon"),
        ("m₁", "m1"), ("𝛽", "beta"), ("βₕ", "beta_h"),
    ],
)  # fmt: skip
def test_spellings_are_one_name_and_output_keeps_the_declared_one(declared, used):
    model = kompart.parse(f"compartment A\nparameter {declared} = 2\n-> A @ {used}")
    assert kompart.odes(model).to_json() == {"equations": {"A": declared}}
    assert model.with_values({used: 5}).values[declared] == 5


def test_case_and_glued_greek_keep_names_apart():
    model = kompart.parse("compartment A\nparameter λ = 1, Λ = 2, bη = 3, β = 4\n-> A @ λ + Λ + bη + β")
    assert model.parameters == ("λ", "Λ", "bη", "β")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding, line_end):
    path = tmp_path / "model.cmp"
    path.write_bytes(SIR.replace("\n", line_end).encode(encoding))
    model = kompart.load(path)
    assert (model.title, model.values) == ("Café", {"beta": 0.5, "S": 9, "I": 1})


@pytest.mark.parametrize(
    ("written", "title"),
    [("“a – b”", "a – b"), ('"a # b"', "a # b"), ('"the “x” 5×"', "the “x” 5×"), (r'"a \"b\" \c"', r'a "b" \c')],
)
def test_strings_are_kept_as_written(written, title):
    assert kompart.parse(f"model {written}\ncompartment A\nA → @ A").title == title


@pytest.mark.parametrize(
    ("line", "code", "remedy"),
    [
        ("S -> I @ βSI", "E102", "write: S -> I @ β * S * I"),
        ("S -> I @ 2 I", "E102", "write: S -> I @ 2 * I"),
        ("S -> I @ β(1 - v)SI # pasted", "E102", "write: S -> I @ β * (1 - v) * S * I"),
        ("S -> I @ (1 - v)(1 - v) * S", "E102", "write: S -> I @ (1 - v) * (1 - v) * S"),
        ("S -> I @ β(t) * S", "E205", "write: S -> I @ β * S"),
        ("parameter k = 0,5", "E103", "write: parameter k = 0.5"),
        ("parameter k = 0,5, j = 0,25", "E103", "write: parameter k = 0.5, j = 0.25"),
        ("S -> I @ 0,5 * S", "E103", "write: S -> I @ 0.5 * S"),
        ("compartment X = 1.000.000", "E103", "write: compartment X = 1000000"),
        ("compartment X = 1 000 000", "E103", "write: compartment X = 1000000"),
        ("compartment X = 1,000", "E103", "or 1000"),
        ("parameter k = 5%", "E101", "0.05"),
        ("parameter k = 3 days", "E101", "braces"),
        ("S -> I β * S", "E101", "after '@'"),
        ("S -> I @ (β * S", "E101", "close the bracket"),
        ("paramter k = 1", "E101", "did you mean 'parameter'?"),
        ("k = 1", "E101", "put 'parameter'"),
        ("S -> I @ if(t = 1, S, 0)", "E101", "=="),
        ("S -> I @ ln(S)", "E201", "did you mean 'log'?"),
    ],
)
def test_slips_get_the_remedy(line, code, remedy):
    found = problems(f"compartment S = 1, I\nparameter β = 1, v = 0\n{line}\nI -> S @ β * v * I")
    [error] = [diagnostic for diagnostic in found if diagnostic.severity == "error"]
    assert (error.code, error.line) == (code, 3)
    assert remedy in error.remedy


@pytest.mark.parametrize("encoding", ["cp1253", "gbk"])
def test_greek_in_another_code_page_is_refused(tmp_path, encoding):
    path = tmp_path / "model.cmp"
    path.write_bytes("compartment A\nparameter β = 1\nA -> @ β * A".encode(encoding))
    with pytest.raises(kompart.ModelError, match="save the file as UTF-8"):
        kompart.load(path)


@pytest.mark.parametrize("line", ["parameter β' = 0.1", "parameter β′ = 0.1", "S -> I @ beta' * S"])
def test_a_prime_on_a_name_is_explained(line):
    with pytest.raises(kompart.ModelError, match="a name cannot hold a prime"):
        kompart.parse(SIR + line)
