"""Several disease-free states, each kind of endemic state, and the checks of a verdict. All against closed forms."""

import pytest

import kompart
from kompart.analysis.equilibria import equilibrium_set
from kompart.analysis.equilibria.search import Found
from kompart.analysis.r0 import next_generation
from tests.analysis.test_literature import load
from tests.support import assert_same_formula, formula

PREDATOR = """
compartments S = 60, I = 1, P = 20
parameters r = 1, K = 100, β = 0.01, c = 0.1, a = 0.02, b = 0.04, e = 0.5, d = 0.5
S' = r * S * (1 - (S + I) / K) - β * S * I - a * S * P
I' = β * S * I - c * I - b * I * P
P' = e * a * S * P + e * b * I * P - d * P
"""
IMMUNE_RESPONSE = """
compartments x = 1000, y = 1, z = 1
parameters s = 10, d = 0.01, β = 0.002, a = 0.5, p = 1, c = {c}, b = 0.2
x' = s - d * x - β * x * y
y' = β * x * y - a * y - p * y * z
z' = c * y * z - b * z
"""
TWO_STRAINS = """
compartments S = 0.9, I = 0.05, J = 0.05
parameters μ = 0.1, β1 = 0.6, β2 = 0.9, γ1 = 0.2, γ2 = 0.1
S' = μ - μ * S - β1 * S * I - β2 * S * J
I' = β1 * S * I - (μ + γ1) * I
J' = β2 * S * J - (μ + γ2) * J
"""
SIS = "compartment I = 0.01\nparameters β = 0.5, γ = 0.2\nI' = β * I * (1 - I) - γ * I"
SIRS_WITH_TOTAL = """
compartments I = 10, R = 0, N = 1000
parameters A = 10, μ = 0.01, β = 0.001, γ = 0.2, δ = 0.05, α = 0.04
I' = β * (N - I - R) * I - (μ + γ + α) * I
R' = γ * I - (μ + δ) * R
N' = A - μ * N - α * I
"""


def endemic(model):
    return [state for state in kompart.equilibria(model, budget=120) if state.kind == "endemic"]


def test_r0_is_taken_where_the_predator_lives_and_is_given_without_it_too():
    found = kompart.r0(kompart.parse(PREDATOR))
    # With the predator S = d / (e a) = 50 and P = r (1 − S / K) / a = 25.
    assert (found.value, found.verdict) == (pytest.approx(0.5 / 1.1), "dies out")
    [other] = found.other_states
    assert (other.values, other.stable, other.r0) == (pytest.approx({"S": 100, "P": 0}), False, pytest.approx(10))
    assert found.to_json()["other_states"][0]["R0"] == pytest.approx(10)


def test_a_predator_that_is_absent_at_the_start_stays_absent_and_that_is_said():
    found = kompart.r0(kompart.parse(PREDATOR.replace("P = 20", "P = 0")))
    assert found.value == pytest.approx(10)
    assert [(state.stable, state.r0) for state in found.other_states] == [(True, pytest.approx(0.5 / 1.1))]
    assert any("unstable even without infection" in note for note in found.notes)


@pytest.mark.parametrize("c", [0.1, 0.01], ids=["with the response", "too weak a response"])
def test_each_kind_of_endemic_state_has_its_formula_and_condition(c):
    found = kompart.equilibria(kompart.parse(IMMUNE_RESPONSE.format(c=c)), budget=120)
    kinds = {kind["occupied"]: kind for kind in found.to_json()["endemic_formulas"]}
    assert_same_formula(formula(kinds["x", "y"]["formulas"]["y"]), "s / a - d / β")
    assert kinds["x", "y"]["exists_when"] == "R0 > 1"
    assert_same_formula(formula(kinds["x", "y", "z"]["formulas"]["z"]), "(β * s * c / (d * c + β * b) - a) / p")
    condition = kinds["x", "y", "z"]["exists_when"].removesuffix(" > 0")
    assert_same_formula(formula(condition), "s * β * c - a * (d * c + β * b)")
    assert "the only one" not in str(found)


def test_one_equation_and_a_total_as_a_variable_have_endemic_formulas():
    [state] = endemic(kompart.parse(SIS))
    assert_same_formula(state.formulas["I"], "1 - γ / β")
    assert "the only one" in str(kompart.equilibria(kompart.parse(SIS), budget=120))
    [state] = endemic(kompart.parse(SIRS_WITH_TOTAL))
    assert_same_formula(state.formulas["I"], "(A / μ - (μ + γ + α) / β) / (1 + γ / (μ + δ) + α / μ)")
    [state] = endemic(load("ross"))
    assert all(state.formulas.values())


def test_each_strain_has_an_invasion_number_where_the_other_is_endemic():
    found = kompart.equilibria(kompart.parse(TWO_STRAINS), budget=120)
    numbers = {group: value for state in found for group, value in state.invasion_numbers.items()}
    assert numbers == pytest.approx({("I",): 2 / 4.5, ("J",): 4.5 / 2})
    formulas = [n["formula"] for kind in found.to_json()["endemic_formulas"] for n in kind["invasion_numbers"]]
    assert sorted(formulas) == ["R_1 / R_2", "R_2 / R_1"]


def test_a_fold_at_the_corner_of_min_is_found():
    diagram = kompart.bifurcation(load("wang_treatment"), {"lam": (0.001, 0.005)})
    # At the corner I = 10, so 100 λ / (0.1 + 10 λ) = 2.4.
    assert max(point.value for point in diagram.points if point.kind == "fold") == pytest.approx(0.24 / 76, rel=1e-5)


@pytest.mark.parametrize(("factor", "complaint"), [(0.1, "a small infection grows"), (10, "does not grow")])
def test_an_r0_that_the_equations_contradict_gives_no_verdict(monkeypatch, factor, complaint):
    right = next_generation.NextGeneration.r0.func
    monkeypatch.setattr(next_generation.NextGeneration, "r0", property(lambda at: factor * right(at)))
    found = kompart.r0(kompart.parse(SIS if factor < 1 else SIS.replace("0.5", "0.1")), budget=0)
    assert found.verdict is None
    assert any(complaint in note for note in found.notes)
    assert "a few cases" not in str(found)


def test_a_state_at_which_a_run_rests_is_added_to_a_list_that_lacks_it(monkeypatch):
    monkeypatch.setattr(equilibrium_set, "find_states", lambda reduced: Found([], ""))
    found = kompart.equilibria(kompart.parse(SIS), budget=0)
    assert [state.values["I"] for state in found] == pytest.approx([0, 0.6])
    assert not found.complete
