from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from tests.support import BUNDLED, failure_of, problems

BASE = "compartment S = 9, I = 1\nparameter gamma = 1 in 0..2\nI -> S @ gamma * I\n"


@pytest.mark.parametrize(
    ("line", "code", "column", "words"),
    [
        ("S -> I @ gama * S", "E201", 10, "did you mean 'gamma'?"),
        ("S -> J @ S", "E201", 6, "unknown compartment 'J'"),
        ("infected gamma", "E204", 10, "is a parameter"),
        ("transmission bite", "E201", 14, "unknown flow"),
        ("parameter γ = 2", "E202", 11, "on line 2"),
        ("parameter t = 2", "E204", 11, "'t' is time"),
        ("let a = b, b = a + 1", "E203", 9, "through b"),
        ("parameter N = S + I", "E204", 15, "let N"),
        ("compartment R = 1 - 2", "E301", 17, "starts at -1"),
        ("parameter p = 1.5 in 0..1", "E302", 15, "outside its range 0..1"),
        ("parameter p = 1 in 2..0", "E302", 11, "backwards"),
        ("scenario high: gamma = 3", "E302", 24, "in the scenario 'high'"),
        ("parameter p = 1 / (gamma - 1)", "E303", 15, "no finite number"),
        ("S -> I @ S / 0 + 1 / 0", "E303", 18, "not a number"),
        ("S -> I @ exp(S, I)", "E205", 10, "takes 1 argument"),
        ("S -> I @ cumulative(S)", "E205", 10, "only for outputs"),
        ("-> S @ gamma per capita", "E206", 14, "needs one source"),
        ("S -> S @ S", "E206", 1, "ends where it starts"),
        ("S -> S, I @ S", "E206", 6, "list of targets"),
        ("parameter p = 1", "W201", 11, "never used"),
        ("compartment R", "W202", 13, "no flow"),
        ("S -> I @ gamma", "W203", 1, "per capita"),
        ("S -> I @ gamma * I", "W203", 1, "when S is empty"),
        ("S, I -> @ gamma * S", "W203", 1, "when I is empty"),
    ],
)
def test_problem(line, code, column, words):
    [found] = [diagnostic for diagnostic in problems(BASE + line) if diagnostic.code == code]
    assert (found.line, found.column) == (4, column)
    assert words in str(found)
    assert found.remedy


@pytest.mark.parametrize(
    "rate", ["S * I / (S + I)", "min(5, S)", "1 - exp(-S)", "if(S > 0, 3, 0)", "S^2 + S", "tanh(S)", "S^gamma"]
)
def test_outflows_that_vanish_raise_no_warning(rate):
    assert problems(f"{BASE}S -> I @ {rate}") == ()


def test_all_problems_come_in_one_go_and_none_follows_from_another():
    text = "compartment S = -1, I\nparameter a = 0,5\nS -> I @ (a * S\nI -> S @ b * I\nparameter S = 1\nI -> @ a * I"
    assert [(found.code, found.line) for found in problems(text)] == [
        ("E301", 1), ("E103", 2), ("E101", 3), ("E201", 4), ("E202", 5),
    ]  # fmt: skip


def test_how_a_diagnostic_looks():
    error = failure_of(kompart.parse, BASE + "back: S -> I @ gama * S", name="measles.cmp")
    assert str(error) == (
        "error[E201]: unknown name 'gama'\n"
        "  measles.cmp:4:16\n"
        "  4 | back: S -> I @ gama * S\n"
        "    |                ^^^^ did you mean 'gamma'?"
    )


@pytest.mark.parametrize(
    "line",
    [
        "parameter p = 9^9^9^9",
        "S -> I @ S * 9^9^9^9",
        "parameter p = 1e99999999999",
        "parameter p = " + "7" * 5000,
        "parameter p = " + "(" * 5000 + "1" + ")" * 5000,
        "parameter p = " + "-" * 5000 + "1",
        "let a0 = S\n" + "\n".join(f"let a{i + 1} = a{i} * a{i}" for i in range(60)),
        "let a0 = S\n" + "\n".join(f"let a{i + 1} = a{i}" for i in range(2000)),
        "#" * 1_000_001,
        "compartment " + ", ".join(f"X{i}" for i in range(1001)),
        "?\n" * 500,
    ],
    ids=range(11),
)
def test_limits(line):
    assert "E003" in {found.code for found in problems(BASE + line)}


def test_a_long_sum_is_not_deep():
    assert kompart.parse("compartment A = " + " + ".join(["1"] * 3000) + "\nA -> @ A").values["A"] == 3000


def test_a_power_with_a_billion_exact_digits_does_not_hang_the_algebra():
    model = kompart.parse("compartment S = 1, I\nS -> I @ 1.000000001^1e9 * S * I\nI -> @ I")
    assert kompart.r0(model).value == pytest.approx(2.718281827, rel=1e-6)


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_models_are_clean_and_described(name):
    model = kompart.load(name)
    quantities = model.structure.quantities
    assert model.warnings == ()
    assert all(quantities[name].description for name in (*model.compartments, *model.parameters))
    assert all(quantities[name].bounds for name in model.parameters)


@cache
def source_of(name):
    return kompart.load(name).source


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_file_gives_a_model_or_a_model_error(data):
    text = source_of(data.draw(st.sampled_from(BUNDLED)))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(text)))
        text = (
            text[:at]
            + data.draw(st.text("()[]{}\",.:=@->*/^' \n0t²S", max_size=3))
            + text[at + data.draw(st.integers(0, 6)) :]
        )
    try:
        model = kompart.parse(text)
    except kompart.ModelError as failure:
        diagnostics = failure.diagnostics
    else:
        assert model.compartments
        diagnostics = model.warnings
    assert all(str(found).startswith(found.severity) for found in diagnostics)


@pytest.mark.parametrize(
    ("condition", "warns"),
    [
        ("I == 5", True), ("t > 1 and 0.5 == share", True), ("max(S, I) == 5", True), ("I >= 5", False),
        ("floor(I) == 5", False), ("min(I, 5) == 5", False), ("t == 5", False), ("I > 5 and on == 0", False),
    ],
)  # fmt: skip
def test_an_event_that_waits_for_an_exact_value(condition, warns):
    found = problems(f"{BASE}when {condition}: on = 1\ncompartment on\nlet share = I / (S + I)")
    assert [(d.line, ">=" in d.remedy) for d in found if d.code == "W208"] == ([(4, True)] if warns else [])


@pytest.mark.parametrize(
    "factor",
    ["if(t < 5, p)", "if(t < 5, p, 0, 1)", "exp(p, 0,5)", "ln(p)", "cumulative(p)", "[p, 1]", "max(p for a in b)"],
)
def test_a_parameter_inside_an_error_is_not_called_unused(factor):
    found = problems(f"{BASE}parameter p = 1, q = 1\nS -> I @ S * {factor}")
    assert [each.message for each in found if each.code == "W201"] == ["the parameter 'q' is never used"]
    assert any(each.severity == "error" for each in found)


def test_a_message_shows_that_it_has_cut_an_event_short():
    message = failure_of(kompart.outbreak, kompart.load("measles_age")).message
    assert "'every 4 * 365 from 180: S -> R @ if(preschool <= age <= school, c, …' (line " in message
