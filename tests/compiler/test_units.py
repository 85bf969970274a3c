import math

import pytest

import kompart
from kompart.compiler.expressions.operators import FUNCTIONS, OPERATORS
from tests.support import assert_same_formula, problems

BASE = "time day\ncompartment S = 9 {person}, I = 1 {person}\nparameter β = 1 {1/day}, p = 0.5 {1}, k = 2\nlet N = S + I\nI -> S @ β * p * k * I\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("S -> I @ β * S * I", "this rate is in {person^2/day}, but S changes in {person/day}"),
        ("S -> I @ 0.5 * β * S * I", "is a '/ N' missing?"),
        ("S -> I @ p * S", "in {person}, but S changes in {person/day}"),
        ("S -> I @ (β + p) * S", "{1/day} and another in {1}"),
        ("S -> I @ β * S * exp(-I)", "the argument of 'exp' is in {person}"),
        ("parameter D = 1 / β {person}", "declared in {person}, but its value is in {day}"),
        ("parameter D = 1 {day + 1}", "is not a unit"),
    ],
)
def test_disagreements(line, words):
    [error] = [found for found in problems(BASE + line) if found.severity == "error"]
    assert (error.code, error.line) == ("E305", 6)
    assert words in str(error)


@pytest.mark.parametrize(
    "rate",
    [
        "β * S * I / N",
        "0.1 * S",
        "S / 7",
        "(1 - p) * β * (1 + 0.2 * cos(2 * pi * t / 365)) * S",
        "k * S * I",
        "β * sqrt(S * I)",
        "if(t > 3, β * S, 0)",
    ],
)
def test_agreements(rate):
    assert problems(f"{BASE}S -> I @ {rate}") == ()


@pytest.mark.parametrize(
    ("declarations", "per_day"),
    [
        ("parameter k = 2 {1/year}", 2 / 365.25),
        ("parameter k = 2 {per month}", 24 / 365.25),
        ("parameter k = 0.01 {hour⁻¹}", 0.24),
        ("parameter k = 2 {1/minggu}", 2 / 7),
        ("parameter D = 2 {weeks}, k = 1 / D", 1 / 14),
        ("parameter D = 2 {week}, k = 1 / D {1/year}", 1 / 14),
        ("parameter D = 2, k = 1 / D {1/week}", 1 / 14),
        ("let k = 7 * (1 + 0 * t) {1/week}", 1),
        ("parameter j = 7 {1/week}\nlet k = j {1/year}", 1),
    ],
)
def test_times_convert(declarations, per_day):
    run = kompart.simulate(kompart.parse(f"time day\ncompartment A = 1\n{declarations}\nA -> @ k * A"), 1)
    assert run["A"][-1] == pytest.approx(math.exp(-per_day))


def test_values_stay_in_the_declared_unit_and_formulas_stay_tidy():
    model = kompart.parse(
        "time day\ncompartment S = 1, I\nparameter β = 3.5 {1/week} in 0..9, D = 1 {week}, γ = 1 / D {1/year}\n"
        "S -> I @ β * S * I / (S + I)\nI -> S @ γ * I\nscenario twice: β = 2 * β\nexpect threshold(β) = 1 / D\nexpect R0 = β * D"
    )
    assert_same_formula(kompart.r0(model).formula, "β/γ")
    assert [
        kompart.r0(m).value for m in (model, model.with_scenario("twice"), model.with_values({"β": 7}))
    ] == pytest.approx([3.5, 7, 7])
    assert kompart.threshold(model, "β").value == pytest.approx(1)
    assert_same_formula(kompart.threshold(model, "D").formula, "1/β")
    assert kompart.sensitivity(model).indices["D"].value == pytest.approx(1)
    assert kompart.verify(model).ok


def test_mixed_times_need_the_models():
    assert problems("compartment A\nparameter a = 1 {1/day}, b = 1 {1/year}\nA -> @ (a + b) * A")[0].code == "E305"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_a_rule_for_units(name):
    """Of persons, these give persons, these ask for a plain number, and the rest give another unit."""
    persons = ("abs", "floor", "ceil", "min", "max", "mod", "if")
    plain = ("exp", "sin", "cos", "tan", "tanh", "factorial")
    arguments = ", ".join(["S"] * OPERATORS[name].arity[0])
    errors = [found.message for found in problems(f"{BASE}S -> I @ β * {name}({arguments})") if found.code == "E305"]
    assert (errors == []) == (name in persons)
    assert any("must be a plain number" in message for message in errors) == (name in plain)
