"""What another simulator could run otherwise, and what could be lost on the way back."""

import math

import numpy as np
import pytest

import kompart
from tests.exchange.support import assert_close, exported, loaded, rows_of, runner_of, their_rows

SIR = "compartment S = 990, I = 10, R\nparameter b = 0.0003, g = 0.1, k = 0, T = 0.1\nS -> I @ b*S*I\nI -> R @ g*I\n"


@pytest.fixture(autouse=True)
def without_native_code(monkeypatch):
    """Compiling such a model takes longer than running it."""
    monkeypatch.setenv("KOMPART_NATIVE", "0")


@pytest.mark.parametrize(
    ("events", "name", "expected"),
    [
        ("every 0.1 from 0.1 until 0.3: k = k + 1", "k", 3),
        ("every T from T until 0.3: k = k + 1", "k", 3),
        ("when I > 500: g = 2 * g\nat 5: I = 600\nat 5: g = g + 0.1", "g", 0.4),
        ("when I > 500: k = 1\nat 5: I = 600\nat 5: I = 10", "k", 0),
        ("every T from T until 0.3: k = k + 1\nat 0.3: k = 10 * k", "k", 30),
        ("when t > 1: k = 10 * k\nat 1: k = k + 1", "k", 10),
        ("when t == 2: k = 1\nwhen mod(t, 2) == 0.5: k = k + 2", "k", 5),
        ("at 1, 1: k = k + 1\nat 0.5: T = 3\nat 20 * T: k = k + t", "k", 3),
        ("parameter f = 2 * g\nat 1: g = 1\nat 2: f = f + 1\nat 3: g = 5", "f", 3),
    ],
)
def test_events_come_to_the_same_everywhere(tmp_path, events, name, expected):
    model = kompart.parse(SIR + events)
    text, back = exported(model, tmp_path)
    assert back.parameters == model.parameters
    assert [rows_of(m, 5.5, 1, [name])[-1, 0] for m in (model, back)] == pytest.approx([expected] * 2)
    assert their_rows(text, 5.5, 1, [name])[-1, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("if(300 < t < 300.5, 1, 0)", 0.5),
        ("if(abs(t - 300) < w, 1, 0)", 0.5),
        ("if(100 <= mod(t, 365) < 100.1, 1, 0)", 1),
        ("0.1 * (sin(2 * pi * t / 365) > cos(pi / 365))", 1),
        ("exp(-((t - 300) / w)^2)", 0.25 * math.sqrt(math.pi)),
        ("1 / (1 + ((t - 300) / w)^4)", 0.25 * math.pi / math.sqrt(2)),
        ('interpolate(t, "spike.csv", "r")', 1),
    ],
)
def test_another_simulator_does_not_step_over_a_pulse(tmp_path, rate, integral):
    (tmp_path / "spike.csv").write_text("t,r\n0,0\n299,0\n300,1\n301,0\n")
    model = kompart.parse(f"compartment S = 1000\nparameter w = 0.25\nS -> @ ({rate}) * S", folder=tmp_path)
    text, back = exported(model, tmp_path)
    assert not back.structure.events
    assert their_rows(text, 3650, 1)[-1, 0] == pytest.approx(1000 * math.exp(-integral), rel=1e-6)


def test_a_long_series_of_events_in_a_simulator_that_is_used_twice(tmp_path):
    model = kompart.parse("compartment S = 1000, R\nparameter p = 0.001\nevery 7: S -> R @ p * S")
    runner = runner_of(exported(model, tmp_path)[0], ["S"])
    for _ in range(2):
        assert runner.simulate(0, 3650, 3)[-1, 0] == pytest.approx(1000 * 0.999**521)
        runner.reset()


def test_a_long_table_is_read_back(tmp_path):
    values = [1 + day % 7 / 10 for day in range(400)]
    (tmp_path / "table.csv").write_text("t,c\n" + "".join(f"{day},{value}\n" for day, value in enumerate(values)))
    model = kompart.parse('compartment S\nlet c = interpolate(t, "table.csv", "c")', folder=tmp_path)
    back = exported(model, tmp_path)[1]
    times = np.linspace(0, 410, 1001)
    assert rows_of(back, 410, 1000, ["c"])[:, 0] == pytest.approx(np.interp(times, range(400), values), rel=1e-13)


def test_events_come_back_as_they_were_written(tmp_path):
    events = ["every 7 from 3 until 50: S -> R @ T * S", "at 5, 9: g = 2 * g", "when I > 100: b = b / 2"]
    model = kompart.parse(SIR + "\n".join([*events, "parameter D = 1 / g in 0..50", "scenario short: D = 2"]))
    back = exported(model, tmp_path)[1]
    assert set(events) <= set(back.source.splitlines())
    assert (back.with_scenario("short").values["D"], back.valuation.bounds("D")) == (2, (0, 50))


def test_an_event_that_another_program_changed_is_read_from_sbml(tmp_path):
    model = kompart.parse(SIR + "at 5: g = 0.25\nparameter D = 1 / g\nscenario short: D = 2")
    text = exported(model, tmp_path)[0].replace("<cn> 0.25 </cn>", "<cn> 0.5 </cn>")
    assert rows_of(loaded(text, tmp_path), 6, 1, ["g", "D"])[-1].tolist() == [0.5, 2]


def test_the_strata_of_an_event_see_the_values_from_before_it(tmp_path):
    model = kompart.parse("index a = 1..2\ncompartment X[a] = a\nwhen t * X[a] >= X[a]: X = sum(X)")
    text, back = exported(model, tmp_path)
    expected = np.array([[1, 2], [3, 3]])
    assert_close(rows_of(back, 2, 1), expected)
    assert_close(their_rows(text, 2, 1), expected)


@pytest.mark.parametrize(
    ("text", "r0"),
    [
        ("compartment I = 1\nparameter b = 0.002, g = 0.5\nI' = b * (1000 - I) * I - g * I", 4),
        ("compartment I = 1\nparameter b = 0.002, g = 0.5\nI' = (1000 * b - g) * I - b * I^2", 4),
        (
            "compartment S = 99, I = 1\nparameter b = 0.04, x = 0.5\nS' = -b*S*I + b*x*S*I + I\nI' = b*(1 - x)*S*I - I",
            2,
        ),
        ("compartment S = 99, I = 1\nparameter b = 0.04\nS' = I * (1 - b * S)\nI' = I * (b * S - 1)", 4),
    ],
)
def test_equations_keep_their_r0_as_flows(tmp_path, text, r0):
    model = kompart.parse(text)
    forms = (model, kompart.parse(kompart.convert(model)), exported(model, tmp_path)[1])
    assert [kompart.r0(form, budget=0).value for form in forms] == pytest.approx([r0] * 3)
