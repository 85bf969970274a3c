"""Which unit a plain number is in. The expected values are worked out by hand, in the declared unit."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kompart
from kompart.api import live, varying
from kompart.exchange.scenario_text import with_scenario

BASE = """time day
compartment I = 1
parameter D = 2 {week}, W = 3 {weeks}, E = 7 {day}, μ = 0.5 {1/year}, β = 2 {1/week}, h = 6 {hour/day}
parameter γ = 1 / D, p = 0.5 {1}, k = 4
I -> @ I / D
"""


def doubts(model):
    return [warning.message for warning in model.warnings if warning.code == "W206"]


CLEAR = [
    ("D", "D + 1", 3),
    ("D", "3 - D", 1),
    ("D", "2 * D + 1", 5),
    ("D", "(D + 1) / 2", 1.5),
    ("D", "min(D, 1)", 1),
    ("D", "if(D > 3, D, 5)", 5),
    ("D", "D^2 + 1", 5),
    ("D", "ceil(D / 3)", 1),
    ("D", "2 * W - 1", 5),
    ("D", "max(W, 4, 0)", 4),
    ("D", "abs(1 - W)", 2),
    ("D", "mod(W, 2)", 1),
    ("D", "floor(W / 2) + 1", 2),
    ("D", "D + E", 3),
    ("D", "p * D + 1", 2),
    ("D", "1 / β + 1", 1.5),
    ("W", "W + 1 / γ + 1", 6),
    ("D", "if(W == 3, 4, 5)", 4),
    ("D", "if(2 < W < 4 and E > 6, D + 1, 0)", 3),
    ("D", "3 * W / E", 9),
    ("μ", "μ + 0.25", 0.75),
    ("μ", "μ * (1 + β * D) + 1", 3.5),
    ("β", "1 / (D + 2)", 0.25),
    ("β", "β * D / (D + 2)", 1),
    ("β", "3 * exp(-β * D)", 3 * math.exp(-4)),
    ("γ", "1 / (D + 1)", 1 / 21),
    ("γ", "1 / (2 * D + 1)", 1 / 35),
    ("γ", "γ + 0.5", 1 / 14 + 0.5),
    ("p", "D / (D + 6)", 0.25),
    ("p", "1 / (1 + β * D)", 0.2),
    ("p", "D / 28", 0.5),
    ("I", "10 * (D + 1)", 210),
    ("h", "2 * h + 1", 13),
    ("h", "E / D", 12),
]


@pytest.mark.parametrize(("name", "text", "expected"), CLEAR)
def test_a_scenario_and_a_setting_agree(name, text, expected):
    model = kompart.parse(f"{BASE}scenario s: {name} = {text}")
    for changed in (model.with_scenario("s"), model.with_values({name: text})):
        assert changed.values[name] == pytest.approx(expected)
        assert doubts(changed) == []
    assert varying.axes(model, {name: text})[name] == pytest.approx([expected])


@pytest.mark.parametrize(
    ("name", "text", "expected", "unit"),
    [
        ("D", "E + 7", 2, "day"),
        ("E", "D + 1", 21, "week"),
        ("D", "D + E + 1", 4, "week"),
        ("D", "D + k", 6, "week"),
        ("k", "D + 1", 21, "week"),
        ("k", "2 - 0.1 * D", 0.6, "day"),
        ("I", "100 - 7 * β", 98, "day"),
        ("p", "1 - β", 5 / 7, "day"),
        ("μ", "μ * (1 + 0.1 * D)", 1.2, "day"),
    ],
)
def test_where_it_is_open_a_warning_says_which_unit_is_used(name, text, expected, unit):
    for model in (
        kompart.parse(f"{BASE}scenario s: {name} = {text}").with_scenario("s"),
        kompart.parse(BASE).with_values({name: text}),
    ):
        assert model.values[name] == pytest.approx(expected)
        [doubt] = doubts(model)
        assert f"the {unit} is used" in doubt


@pytest.mark.parametrize(
    ("declaration", "expected", "is_open"),
    [
        ("D + 1 {week}", 3, False),
        ("1 / (D + 2) {1/week}", 0.25, False),
        ("if(D > 3, 4, 5) {week}", 5, False),
        ("3 * exp(-β * D) {1/year}", 3 * math.exp(-4), False),
        ("1 - exp(-β * D) {1/week}", 1 - math.exp(-4), False),
        ("2 * h + 1 {hour/day}", 13, False),
        ("1 / (D + 1)", 1 / 15, False),
        ("E + 1 {day}", 8, False),
        ("D + 1 {day}", 15, True),
        ("E + 7 {week}", 2, True),
        ("D + k {week}", 18 / 7, True),
        ("μ + 1 {1/month}", 0.5 / 12 + 1, True),
    ],
)
def test_a_declaration_keeps_the_models_unit_where_that_is_a_fair_reading(declaration, expected, is_open):
    model = kompart.parse(f"{BASE}parameter x = {declaration}")
    assert model.values["x"] == pytest.approx(expected)
    assert bool(doubts(model)) == is_open


def shown(model, expression, until=2):
    return kompart.simulate(model, until, show=[expression])[expression].tolist()


def test_events_lets_and_rates():
    model = kompart.parse(f"{BASE}let a = D + 1 {{week}}\nlet b = D + 1\nat 1: D = D + 1\nat 2: D = min(D, 1)")
    assert shown(model, "D") == pytest.approx([14, 21, 7])
    assert shown(model, "a") == pytest.approx([21, 28, 14])
    assert shown(model, "b") == pytest.approx([15, 22, 8])


def test_a_seasonal_rate_is_in_its_declared_unit():
    text = "parameter T = 4 {day}\nlet b = 7 * (1 + cos(2 * pi * t / T)) {1/week}\nlet c = β * (1 + t / T) {1/week}"
    model = kompart.parse(BASE + text)
    assert shown(model, "b") == pytest.approx([2, 1, 0])
    assert shown(model, "7 * c") == pytest.approx([2, 2.5, 3])


def test_strata():
    model = kompart.parse(
        f"{BASE}index age = a, b\nparameter L[age] = [1, W] {{week}}\nlet M[age] = [1, W] {{week}}\n"
        "scenario all: L = L + 1\nscenario one: L[b] = L[a] + 4\nscenario listed: L = [2, D + 2]\n"
        "scenario summed: D = sum(L) + 1\nscenario chosen: L = if(age == a, 5, W)"
    )
    assert model.values["L"].tolist() == [1, 3]
    assert shown(model, "M[a]", 1) == [7, 7]
    for scenario, expected in {"all": [2, 4], "one": [1, 5], "listed": [2, 4], "chosen": [5, 3]}.items():
        assert model.with_scenario(scenario).values["L"] == pytest.approx(expected)
    assert model.with_scenario("summed").values["D"] == pytest.approx(5)
    assert model.with_values({"L[a]": "L[a] + 1", "L[b]": "max(W, 6)"}).values["L"] == pytest.approx([2, 6])


UNITS = st.sampled_from(["hour", "day", "week", "month", "year"])


@given(UNITS, UNITS, st.sampled_from([1, -1, 2]), st.integers(1, 60), st.integers(1, 60))
def test_the_models_own_unit_does_not_matter(time, unit, power, a, b):
    model = kompart.parse(
        f"time {time}\ncompartment I\nparameter x = {a} {{{unit}^{power}}}, y = {b} {{{unit}^{power}}}"
    )
    for text, expected in {
        "x + 2 * y + 3": a + 2 * b + 3,
        "max(x, y - 1, 20)": max(a, b - 1, 20),
        f"if(y >= {b}, x + 1, 0)": a + 1,
        "floor(y) + ceil(y)": 2 * b,
    }.items():
        assert model.with_values({"x": text}).values["x"] == pytest.approx(expected)


SIS = """time day
compartment S = 99, I = 1
parameter β = 0.5 {1/day}, D = 2 {week}, W = 3 {week}, L = D + 1 {week}
S -> I @ β * S * I / (S + I)
I -> S @ I / L
scenario longer: D = D + 1
"""


def test_claims_thresholds_and_the_live_page():
    model = kompart.parse(f"{SIS}expect R0 = 14.000 with D = D + 1\nexpect R0 = 17.500 with longer, D = D + 1")
    assert kompart.verify(model).ok
    assert kompart.threshold(model.with_values({"β": 1 / 28}), "D").value == pytest.approx(3)
    sliders = live.check(live.Question(SIS, ".", scenario="longer"))["sliders"]
    assert [slider["value"] for slider in sliders] == pytest.approx([0.5, 3, 3, 4])


def test_the_command_line(command):
    run = ["simulate", "-", "--until", 1, "--show", "D"]
    assert command(*run, "--scenario", "longer", stdin=SIS.encode()).out.split()[-1] == "1.0,21.0"
    assert command(*run, "--scenario", "longer", "--set", "D=D+1", stdin=SIS.encode()).out.split()[-1] == "1.0,28.0"
    assert "W206" in command(*run, "--set", "D=1/β+1", stdin=SIS.encode()).err


@pytest.mark.parametrize(("name", "text"), [*((name, text) for name, text, _ in CLEAR), ("E", "E + W"), ("E", "D + 1")])
def test_a_scenario_that_is_written_out_reads_back(name, text):
    model = kompart.parse(BASE).with_values({name: text})
    again = kompart.parse(with_scenario(model, "saved", "")).with_scenario("saved")
    assert again.values == pytest.approx(model.values)


def test_sbml_agrees(tmp_path):
    pytest.importorskip("libsbml", reason="SBML needs the extra 'sbml'")
    text = "time day\ncompartment I = 1\nparameter D = 2 {week}, W = 1 {week}, L = D + 1 {week}\nI -> @ I / L\n"
    model = kompart.parse(f"{text}at 7: D = D + 1\nscenario longer: D = D + 1\nscenario other: D = max(W, 2) + 1")

    def exported(model):
        kompart.convert(model, tmp_path / "model.xml")
        return kompart.load(tmp_path / "model.xml")

    for scenario in ("longer", "other"):
        for longer in (
            model.with_scenario(scenario),
            exported(model.with_scenario(scenario)),
            exported(model).with_scenario(scenario),
        ):
            assert kompart.simulate(longer, 14)["I"][-1] == pytest.approx(math.exp(-7 / 28 - 7 / 35))
