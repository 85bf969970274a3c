"""The command `control`, its files, and its chapter of the report."""

import dataclasses
import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import kompart
from kompart.analysis.control.peaks import peaks_and_ends
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.solution import uncontrolled
from tests.render.typesetting import words
from tests.support import assert_same_formula, bundled, formula

MODELS = Path(__file__).parent.parent / "models" / "control"
AGES = """
index age = child, "15+"
compartments S[age] = [400, 590], I[age] = 5, R[age]
parameter β[age] = [0.0008, 0.0004]
control v[age] in 0..0.1
infection: S -> I @ β * S * sum(I)
S -> R @ v * S
I -> R @ 0.2 * I
minimise integral(sum(I + 500 * v^2)) until 30
"""


@cache
def solved(name):
    if name == "ages":
        return kompart.control(kompart.parse(AGES), strategies=True)
    return kompart.control(bundled(name) if name == "tuberculosis" else kompart.load(MODELS / f"{name}.cmp"))


def test_the_json_of_two_strain_tuberculosis(command):
    found = json.loads(command("control", "tuberculosis", "--json").out)
    assert (found["cost"], found["cost_uncontrolled"]) == pytest.approx((5152.0731, 10410.8613), rel=1e-6)
    assert (found["converged"], found["residual"] < 1e-5, "strategies" in found) == (True, True, False)
    assert np.interp(2.5, found["times"], found["controls"]["u1"]) == pytest.approx(0.50438, abs=2e-3)
    assert found["columns"]["I2"][-1] == pytest.approx(881.3474, rel=1e-4)
    assert found["adjoint_values"]["I2"][0] == pytest.approx(5.125379, rel=1e-3)
    assert [arc["level"] for arc in found["arcs"]["u2"]] == ["upper", "between", "lower"]


def test_the_formulas_are_those_of_the_paper():
    result = solved("tuberculosis")
    names = result.adjoint_names
    assert_same_formula(result.adjoints["L2"], f"-1 + (μ + k2) * {names['L2']} - k2 * {names['I2']}")
    stationary = f"r1 * L1 * ({names['L1']} - {names['T']}) / B1"
    at = {"r1": 2, "L1": 100, names["L1"]: 0.3, names["T"]: 0.2, "B1": 50}
    assert float(result.characterisation["u1"].subs(at)) == pytest.approx(float(formula(stationary).subs(at)))
    assert (set(result.transversality.values()), result.switching) == ({0}, {})
    assert_same_formula(result.hamiltonian.diff(formula("u1")), f"B1 * (u1 - {stationary})")
    assert result.to_json()["adjoints"].keys() == result.columns.keys()
    assert "bang-bang" in str(solved("bang_bang"))


def test_the_numbers_need_neither_sympy_nor_matplotlib():
    program = "import kompart, sys; kompart.control(kompart.load('tuberculosis'), strategies=True).cost_uncontrolled; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True, cwd=MODELS.parents[2]
    ).stdout
    assert {"kompart", "sympy", "matplotlib"}.intersection(loaded.split()) == {"kompart"}


@pytest.mark.parametrize(
    ("name", "sentences"),
    [
        ("bang_bang", ["upper bound 0.05 until about time 16.41 and then at its lower bound 0", "local optimum, the best from 3 starts"]),
        ("doses", ["binds. Its shadow price is 0.00188: a small rise of its right side would lower the objective"]),
        ("cap", ["it is 0, but that breaks I ≤ 0.1", "I ≤ 0.1 binds from about time 11 to 22."]),
    ],
)  # fmt: skip
def test_the_text_tells_what_was_found(name, sentences):
    assert [sentence for sentence in sentences if sentence not in str(solved(name))] == []


@pytest.mark.parametrize(
    ("objective", "constraint", "change"),
    [
        ("minimise integral(u^2)", "final(X) >= 1", "raise"),
        ("minimise integral(u^2)", "final(X) = 1", "raise"),
        ("maximise -integral(u^2)", "1 <= final(X)", "raise"),
        ("maximise integral(4 * u - u^2)", "final(X) <= 1", "raise"),
        ("maximise -integral(u^2)", "final(X) >= 1", "lower"),
    ],
)
def test_a_shadow_price_has_its_direction(objective, constraint, change):
    # The control is the constant limit b, so the objective is b², −b² or 4 b − b², and each has a slope of size 2.
    model = kompart.parse(f"compartment X\ncontrol u in 0..3\n-> X @ u\n{objective} until 1\nconstraint {constraint}")
    assert f"price is 2: a small rise of its right side would {change} " in str(kompart.control(model))


@pytest.mark.parametrize("name", ["tuberculosis", "bang_bang", "cap", "ages"])
def test_simulating_the_saved_controls_gives_the_optimal_run(name, tmp_path):
    result = solved(name)
    result.save(tmp_path / "controls.csv")
    schedules = {name: f"""interpolate(t, "controls.csv", "{name.replace('"', "")}")""" for name in result.controls}
    model = kompart.parse(result.model.source, folder=tmp_path).with_values(schedules)
    assert model.warnings == ()
    run = kompart.simulate(model, result.times[-1], rtol=1e-11)
    for compartment in model.compartments:
        assert run[compartment][-1] == pytest.approx(result[compartment][-1], rel=1e-7)


def test_strata_are_laid_out_as_in_a_simulation():
    result = solved("ages")
    plain = kompart.simulate(result.model, 30)
    assert list(result.to_json()["columns"]) == list(plain.to_json()["columns"])
    assert result["v"].shape == (len(result.times), 2)
    assert result["v[child]"] == pytest.approx(result["v"][:, 0])
    [strategy] = result.strategies
    left = (
        result["I"][-1].sum()
        + result["R"][-1].sum()
        - np.trapezoid((result["v"] * result["S"]).sum(axis=1), result.times)
    )
    assert strategy.averted == pytest.approx(1000 - plain["S"][-1].sum() - left, rel=1e-3)
    assert [len(panel.lines) for panel in result.plot().axes] == [4, 2, 2, 2, 2]
    with pytest.raises(KeyError, match="choose v, S, I or R"):
        result["β"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.cost = 0


def test_an_uncontrolled_run_that_blows_up_has_no_cost():
    result = kompart.control(
        kompart.parse("compartment X = 1\ncontrol u in 0..2\n-> X @ u\nminimise integral(u - log(u)) until 1")
    )
    assert result.cost == pytest.approx(1)
    assert (result.to_json()["cost_uncontrolled"], result.columns_uncontrolled) == (None, None)
    assert "it has no finite value" in str(result)


def test_failures_have_their_status_and_write_nothing(command, tmp_path):
    (tmp_path / "tight.cmp").write_text((MODELS / "cap.cmp").read_text("utf-8").replace("0.1\n", "0.001\n"), "utf-8")
    for arguments, status, code in (
        (["tight.cmp"], 1, "E506"),
        (["sir"], 1, "E404"),
        (["tuberculosis", "--until", "0"], 2, "E004"),
        (["tuberculosis", "--plot", "p.doc"], 2, "E004"),
    ):
        done = command("control", *arguments, "-o", "out.csv")
        assert (done.status, code in done.err) == (status, True)
    assert [path.name for path in tmp_path.iterdir()] == ["tight.cmp"]


def test_the_report_has_the_chapter_only_with_an_objective():
    text = words(kompart.report(bundled("tuberculosis"), sections="control"))
    assert "take the objective from 10411 to 5152" in text
    assert "No strategy lowers the number of new infections, so" in text
    assert "The most cost-effective strategy is A" in text
    assert "The compartments and their initial values" in text
    assert "left out: the model has no control" in words(kompart.report(bundled("sir"), sections="control"))


def test_a_problem_without_an_answer_is_a_note_in_the_report():
    model = kompart.parse((MODELS / "cap.cmp").read_text("utf-8").replace("0.1\n", "0.001\n"))
    assert "kendala ini tidak terpenuhi pada awalnya" in words(kompart.report(model, sections="control", lang="id"))


@pytest.mark.parametrize(("setting", "is_ignored"), [("v=0", True), ("v[child]=0.1", True), ("β=0.0005", False)])
def test_a_value_for_a_control_is_said_to_be_unused(command, setting, is_ignored):
    Path("ages.cmp").write_text(AGES, "utf-8")
    done = command("control", "ages.cmp", "--set", setting, "--until", "1", "--budget", "0")
    assert done.status == 0
    assert ("The value of the control v from --set is not used here." in done.err) == is_ignored
    assert ("--only" in done.err) == is_ignored


# Each control adds to X by itself. With B = 1 its best value is 1 − t, so it adds 1/2 to X and 1/3 to ∫ X dt.
ADDITIVE = """
time day
compartment X_h
parameter B = 1
control a in 0..0.5
control b in 0..2
control c in 0..2
-> X_h @ a + b + c
maximise integral(X_h - B * (a^2 + b^2 + c^2) / 2) until 1
"""


def test_only_some_controls_are_optimised():
    result = kompart.control(kompart.parse(ADDITIVE), only="c, b", show="X_h", log=True)
    assert (result.cost, result["a"].max()) == (pytest.approx(1 / 3), 0)
    assert list(result.characterisation) == ["b", "c"]
    text = str(result)
    assert "choose b and c over time" in text
    assert "lower bounds:\n  a = 0" in text
    assert text.splitlines()[-1].split() == ["X_h", "1", "0", "1", "0"]
    assert r"\lambda_{X_{h}}" in result.to_latex()
    figure = result.plot()
    assert "uses only $b$ and $c$" in figure.get_suptitle()
    assert [panel.get_yscale() for panel in figure.axes] == ["linear", "linear", "log"]


@pytest.mark.parametrize("options", [{"only": "B"}, {"only": ""}, {"only": []}, {"show": "a"}])
def test_a_wrong_name_is_refused(options):
    with pytest.raises(kompart.ModelError, match="cannot take"):
        kompart.control(kompart.parse(ADDITIVE), **options)


def test_a_workbook_has_the_strategies(tmp_path):
    result = kompart.control(kompart.parse(ADDITIVE), only=["b", "c"], burden="-integral(X_h)")
    result.save(tmp_path / "all.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "all.xlsx")["strategies"].values
    found = {row[header.index("controls")]: row[header.index("averted")] for row in rows}
    assert found == pytest.approx({"b": 1 / 3, "c": 1 / 3, "b, c": 2 / 3}, rel=1e-4)


def test_a_near_tie_is_told_as_it_is():
    # a is at its bound and b just above that, at twice the price.
    model = kompart.parse(
        "compartment X\ncontrol a in 0..1\ncontrol b in 0..1.00005\n-> X @ a + b\n"
        "minimise -10 * final(X) + integral(a + 2 * b) until 1"
    )
    assert "B averts a little more than A, but" in str(kompart.control(model, burden="-final(X)"))


def test_a_peak_between_the_steps_of_a_run():
    # Without control X = t exp(−t), whose peak is 1/e.
    model = kompart.parse(
        "compartment Y = 1, X\ncontrol u in 0..1\nY -> X @ Y\nX -> @ (1 + u) * X\nminimise integral(X + u^2) until 33"
    )
    [found] = peaks_and_ends(uncontrolled(Problem(model), np.linspace(0, 33, 11)), ["X"])
    assert found.peak == pytest.approx(np.exp(-1), rel=1e-5)


def test_other_commands_point_the_way(command):
    assert "kompart report" in command("control", "tuberculosis", "-o", "c.docx").err
    assert "lower bound: u1 = 0.05 and u2 = 0.05." in str(kompart.r0(bundled("tuberculosis"), budget=0))
