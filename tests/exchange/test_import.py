"""What SBML says in other ways than the language does. Each expected value is a closed form or libroadrunner's."""

import math
from pathlib import Path

import numpy as np
import pytest

import kompart
from tests.exchange.support import Sbml, assert_close, exported, loaded, rows_of, their_rows
from tests.support import failure_of

FILES = Path(__file__).parent / "files"


@pytest.fixture
def last_row(tmp_path, monkeypatch):
    """Without native code, since compiling such a model takes longer than running it."""
    monkeypatch.setenv("KOMPART_NATIVE", "0")
    return lambda sbml, until, *names: rows_of(loaded(sbml.text, tmp_path), until, 1, list(names))[-1].tolist()


def decay(**options):
    return Sbml(**options).species(A=10, B=0).reaction("J", "A", "B", "0.5 * A * cell", product_id="n")


def test_simultaneous_events_take_the_values_of_their_trigger_time():
    assert rows_of(kompart.load(FILES / "simultaneous.xml"), 20, 1, ["u", "v"])[-1].tolist() == [2, 1]


@pytest.mark.filterwarnings("error")
def test_a_variable_under_a_rate_rule_may_have_any_sign(tmp_path):
    model = kompart.load(FILES / "negative_rate_rule.xml")
    for same in (model, kompart.parse(kompart.convert(model)), exported(model, tmp_path)[1]):
        assert kompart.simulate(same, 30)["x"][-1] == pytest.approx(-35)
    assert kompart.r0(model, budget=0).value == pytest.approx(3)


def test_a_variable_that_cannot_turn_negative_is_a_plain_compartment(tmp_path):
    sbml = Sbml(x=1, y=1, k=0.5).rule("Rate", "x", "k * y * x - (1 - k) * x").rule("Rate", "y", "-k * y")
    assert not loaded(sbml.event("time >= 1", {"y": "y / 2 + 1"}).text, tmp_path).structure.signed
    assert loaded(sbml.event("time >= 2", {"y": "y - 1"}).text, tmp_path).structure.signed == {"y"}


def test_a_missing_stoichiometry_is_one_with_a_warning(command):
    done = command("simulate", FILES / "no_stoichiometry.xml", "--until", 1, "--step", 1)
    assert float(done.out.split(",")[-1]) == pytest.approx(10 / math.e)
    assert "W008" in done.err
    assert "line 6: 'I' has no stoichiometry" in done.err


def test_a_size_of_one_is_in_no_formula_until_it_is_set():
    model = kompart.load(FILES / "simultaneous.xml")
    assert all("c" not in flow.rate.names for flow in model.structure.flows)
    assert "c" not in model.parameters
    assert rows_of(model, 1, 1, ["S / c"])[0] == [990]
    larger = model.with_values({"S": 500}).with_values({"c": 2})
    assert (larger.values["c"], rows_of(larger, 1, 1, ["S / c"])[0]) == (2, [250])
    assert kompart.simulate(model, 1, vary={"c": [1, 2]}, show=["c"])["c"][:, 0].tolist() == [1, 2]


def test_a_size_that_starts_at_one_and_changes_is_kept(last_row):
    sbml = Sbml().species(A=10).reaction("J", "A", "", "A").event("time >= 1", {"cell": 2})
    assert last_row(sbml, 3, "A") == pytest.approx([10 * math.exp(-2)])


def test_conversion_factors(last_row, tmp_path):
    sbml = decay(k=2, k2=3)
    sbml.model.setConversionFactor("k")
    sbml.model.getSpecies("B").setConversionFactor("k2")
    left = 10 * math.exp(-2)
    assert last_row(sbml, 2, "A", "B", "J") == pytest.approx([left, 1.5 * (10 - left), left / 2])
    assert "a stochastic run has other jumps" in loaded(sbml.text, tmp_path).warnings[0].remedy


def test_a_stoichiometry_that_changes(last_row):
    sbml = decay().rule("Assignment", "n", "exp(0.5 * time)")
    assert last_row(sbml, 2, "A", "B") == pytest.approx([10 / math.e, 10])


def test_rate_of_a_concentration_in_a_growing_compartment(last_row):
    sbml = decay(size=2, x=0).rule("Rate", "cell", "cell").rule("Assignment", "x", "rateOf(A) + rateOf(cell)")
    assert last_row(sbml, 1, "x") == pytest.approx([-7.5 * math.exp(-1.5) + 2 * math.e])


def test_a_rate_that_needs_itself(tmp_path):
    sbml = Sbml().species(A=1).reaction("J", "A", "", "rateOf(A)")
    assert "depends on itself" in failure_of(loaded, sbml.text, tmp_path).message


def test_algebraic_rules_are_solved_one_after_the_other(last_row):
    sbml = decay(size=2, x=0, y=0, k=4).rule("Algebraic", "", "(y - x) / k - 1").rule("Algebraic", "", "3 * A - k * x")
    x = 15 / math.e / 4
    assert last_row(sbml, 2, "x", "y") == pytest.approx([x, x + 4])


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        ("arctan", math.atan, [-1e9, -30, -1, -1e-12, 0, 0.3, 0.7, 1.5, 2.5, 4, 1e4]),
        ("arcsin", math.asin, [-1, -0.6, 0, 1e-9, 0.999999, 1]),
        ("arccos", math.acos, [-1, -0.6, 0, 0.9]),
        ("arccot", lambda x: math.atan(1 / x) if x else math.pi / 2, [-3, 0, 0.2]),
        ("arcsec", lambda x: math.acos(1 / x), [-2, 1.5]),
        ("arccsc", lambda x: math.asin(1 / x), [-2, 1]),
    ],
)
def test_inverse_trigonometric_functions(tmp_path, function, exact, points):
    model = loaded(Sbml(k=points[0], y=0).rule("Assignment", "y", f"{function}(k)").text, tmp_path)
    found = [model.with_values({"k": x}).values["y"] for x in points]
    assert found == pytest.approx(list(map(exact, points)), rel=4e-15, abs=0)


def test_the_first_of_many_overlapping_pieces_counts(last_row):
    pieces = ", ".join(f"{i}, time > {(7 * i) % 300} && time < {(7 * i) % 300 + 9}" for i in range(300))
    sbml = Sbml(y=0).rule("Assignment", "y", f"piecewise({pieces}, -1)")
    assert last_row(sbml, 5.5, "y") == [0]
    assert last_row(sbml, 302.5, "y") == [42]


def test_a_sum_of_many_terms(tmp_path):
    sbml = Sbml(k=1, y=0).rule("Assignment", "y", " + ".join(["k"] * 1500))
    assert loaded(sbml.text, tmp_path).values["y"] == 1500


@pytest.mark.parametrize(("early", "expected"), [(True, 10 * math.exp(-0.5)), (False, 10 * math.exp(-1.5))])
@pytest.mark.parametrize("trigger", ["time >= 1", f"A < {10 * math.exp(-0.5)}"])
def test_an_event_with_a_delay(last_row, trigger, early, expected):
    sbml = decay(x=0).event(trigger, {"x": "A"}, delay=2, early=early)
    assert last_row(sbml, 2.9, "x") + last_row(sbml, 3.1, "x") == pytest.approx([0, expected])


def test_firings_that_wait_at_once_keep_their_own_values(last_row):
    """The trigger comes true at 0.5, 1.5, 2.5 and so on."""
    trigger = "time - floor(time) >= 0.5"
    assert last_row(decay(x=0).event(trigger, {"x": "time"}, delay=3.7), 7.3, "x") == pytest.approx([3.5])
    assert last_row(decay(x=0).event(trigger, {"x": "time"}, delay=3.7, persistent=False), 7.3, "x") == [0]
    stopped = failure_of(last_row, decay(x=0).event(trigger, {"x": "time"}, delay=4.2), 7.3, "x")
    assert "more than 4 firings of this event wait at once" in str(stopped)


def test_a_triggered_event_of_higher_priority_overtakes_one_that_waits(tmp_path):
    sbml = decay(u=0, v=1).event("time >= 1", {"v": "v + 1"}, priority=1, early=False)
    sbml.event("time >= 1", {"u": 1}, priority=2).event("u > 0", {"v": "10 * v"}, priority=3, early=False)
    ours = rows_of(loaded(sbml.text, tmp_path), 2, 1, ["v"])
    assert np.ravel(ours).tolist() == [1, 11]
    assert_close(ours, their_rows(sbml.text, 2, 1, ["v"]))


def test_an_order_that_sbml_draws_at_random(tmp_path):
    def tied(trigger):
        return decay(u=0).event("time >= 1", {"u": 1}, priority=1).event(trigger, {"u": 2}, priority=1).text

    assert "in a random order" in failure_of(loaded, tied("time >= 1"), tmp_path).message
    assert [warning.code for warning in loaded(tied("A < 3"), tmp_path).warnings] == ["W008"]


def test_events_that_cannot_meet_stay_plain(tmp_path):
    sbml = decay(on=0).event("A > 7 && on == 0", {"on": 1}).event("-A > -3 && on == 1", {"on": 0})
    lines = loaded(sbml.text, tmp_path).source.splitlines()
    assert lines[-2:] == ["when A > 7 and on == 0: on = 1", "when 0 - A > -3 and on == 1: on = 0"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("sir.ant", "x = 3"),
        ("sir.txt", "// SIR\nJ0: S -> I; beta*S*I;\nJ1: I => R; gamma*I\nS = 990; I = 10\n"),
        ("growth.txt", "model *growth()\n  x' = r*x\n  r = 2\nend\n"),
    ],
)
def test_antimony_gets_a_hint(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    found = failure_of(kompart.load, tmp_path / name)
    assert (found.code, "Antimony" in found.message, "export it as SBML" in found.remedy) == ("E002", True, True)


def test_a_slip_in_a_model_is_not_taken_for_antimony():
    assert failure_of(kompart.parse, "compartment S, I\nparameter b = 1\nS -> I; b * S").code == "E101"
