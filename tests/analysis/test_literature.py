"""Models in the style of published ones, against answers that SciPy and SymPy found without the package.

The models are model-written, with illustrative values. `tests/models/other_kinds/solve.py` shows the method.
"""

import json
from pathlib import Path

import pytest

import kompart
from tests.support import assert_same_formula, formula

FOLDERS = [Path(__file__).parent.parent / "models" / name for name in ("literature", "other_kinds")]
EXPECTED = {
    name: answers | {"path": folder / f"{name}.cmp"}
    for folder in FOLDERS
    for name, answers in json.loads((folder / "expected.json").read_text("utf-8")).items()
}
NOT_RATIONAL = {"media_logistic", "worm_burden_ages"}


def load(name):
    return kompart.load(EXPECTED[name]["path"])


@pytest.mark.parametrize("name", EXPECTED)
def test_r0_and_its_verdict(name):
    expected, found = EXPECTED[name], kompart.r0(load(name), budget=0)
    if expected.get("R0_is_conventional", True):
        assert found.value == pytest.approx(expected["R0"], rel=1e-6)
    assert found.verdict == ("spreads" if expected["R0"] > 1 else "dies out")
    if "growth_rate" in expected:
        assert found.growth_rate == pytest.approx(expected["growth_rate"], rel=1e-5)
        assert set(found.infected) == set(expected["infected"])


@pytest.mark.parametrize("name", EXPECTED)
def test_every_endemic_state_and_its_stability(name):
    expected, found = EXPECTED[name], kompart.equilibria(load(name), budget=0)
    endemic = [state for state in found if state.kind == "endemic"]
    assert len(endemic) == expected["endemic_count"]
    for wanted in expected["endemic"]:
        values = {key: value for key, value in wanted["values"].items() if endemic[0].values[key] is not None}
        [state] = [s for s in endemic if {key: s.values[key] for key in values} == pytest.approx(values, 1e-5, 1e-9)]
        assert state.stability == wanted["stability"]
    assert found.complete == (name not in NOT_RATIONAL)


@pytest.mark.parametrize("name", [name for name in EXPECTED if EXPECTED[name]["threshold"]])
def test_the_threshold_and_the_direction_there(name):
    model, [(parameter, values)] = load(name), EXPECTED[name]["threshold"].items()
    assert list(kompart.threshold(model, parameter, budget=0).values) == pytest.approx(sorted(values), rel=1e-5)
    if values:
        diagram = kompart.bifurcation(model, {parameter: (0.9 * values[0], 1.1 * values[0])})
        assert diagram.direction == EXPECTED[name]["direction"]


@pytest.mark.parametrize("name", [name for name in EXPECTED if EXPECTED[name].get("R0_formula")])
def test_the_formula_of_r0(name):
    whole, *definitions = EXPECTED[name]["R0_formula"].split(";")
    parts = {formula(left.strip()): formula(right.strip()) for left, right in (d.split("=") for d in definitions)}
    expected = formula(whole)
    for _ in parts:
        expected = expected.xreplace(parts)
    assert_same_formula(kompart.r0(load(name), budget=120).formula, expected)
