"""A delayed flow and the inflow that it echoes: the initial value that they ask for, and their diagram."""

import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.analysis.algebra.positivity import sign_under
from tests.support import assert_same_formula, formula

LATENT = """
compartments S = 990, E, I = 10, R
parameters Λ = 20, β = 0.0009, γ = 0.14, μ = 0.02, τ = 8
S' = Λ - β*S*I - μ*S
E' = β*S*I - exp(-μ*τ)*β*S(t - τ)*I(t - τ) - μ*E
I' = exp(-μ*τ)*β*S(t - τ)*I(t - τ) - (γ + μ)*I
R' = γ*I - μ*R
"""
IMMUNE = """
index g = young, old
compartments S[g] = 990, I[g] = [10, 20], R[g] = [30, 0]
parameters γ = 0.1, ω = 30
S -> I @ S * sum(I) / 5000
recovery: I -> R @ γ * I
R -> S @ recovery(t - ω)
"""


def consistent(model):
    found = kompart.check(kompart.parse(model) if isinstance(model, str) else model).diagnostics
    remedies = " ".join(warning.remedy for warning in found if warning.code == "W211")
    return {name: float(value) for name, value in re.findall(r"(\S+) = ([\d.e+-]*\d)", remedies)}


def test_the_latent_are_fixed_by_the_history():
    assert consistent(LATENT) == {"E": 65.869942}
    with pytest.warns(kompart.ModelWarning, match="W211.*65.869942"):
        kompart.simulate(kompart.parse(LATENT), until=1)


@pytest.mark.parametrize(
    "text", [LATENT + "history I = 0", LATENT.replace("E,", "E = 65.87,"), LATENT.replace("τ = 8", "τ")]
)
def test_no_warning_without_a_disagreement(text):
    assert consistent(text) == {}


def test_an_event_may_end_the_first_stay():
    text = "compartments S = 99, I = 1\nhistory I = 0\nnew: S -> I @ S * I / 99\nI -> @ new(t - 5)\n"
    assert consistent(text) == {"I": 0}
    assert consistent(text + "at 5: I -> @ 1") == {}


def test_temporary_immunity_by_stratum():
    assert consistent(IMMUNE) == {"R[old]": 60}


@settings(max_examples=5)
@given(st.floats(0.01, 0.5), st.floats(0.5, 20))
def test_a_history_that_grows(growth, lag):
    model = kompart.parse(f"{LATENT}history I = 10 * exp({growth!r} * t)").with_values({"τ": lag})
    assert consistent(model)["E"] == pytest.approx(-8.91 * math.expm1(-(growth + 0.02) * lag) / (growth + 0.02))


def test_a_value_that_is_part_of_its_own_history():
    text = "compartments S = 90, E, I = 10\nnew: S -> E @ S * I / (S + E + I)\nE -> I @ new(t - 2)\nI -> @ I"
    assert consistent(text)["E"] == pytest.approx(math.sqrt(50**2 + 1800) - 50)


@pytest.mark.parametrize("has_compartment", [True, False])
def test_the_diagram_leads_through_the_stay(has_compartment):
    text = LATENT if has_compartment else LATENT.replace("E' =", "#").replace(" E,", "")
    chart = re.sub(r"</?i>|\u2009", "", kompart.diagram(kompart.parse(text)).render("mmd").decode())
    ids = {label: box for box, label in re.findall(r'(c\d)\("(\w+)"', chart)}
    stay = ids["E" if has_compartment else "τ"]
    assert f'{ids["S"]} -->|"βSI"| {stay}' in chart
    assert f'{stay} -->|"exp(−μτ)βS(t − τ)I(t − τ)"| {ids["I"]}' in chart
    assert re.search(rf"{stay}\(.*:::infected", chart)


def test_a_survival_factor_is_printed_as_a_paper_has_it():
    assert "exp(−μ τ)" in kompart.odes(kompart.parse(LATENT)).to_text()


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("2^(-μ * τ)", "2^(−μ τ)"), ("exp(-μ * τ / 2)", "exp(−μ τ / 2)"), ("tanh(γ + -μ * τ)", "tanh(γ − μ τ)"),
        ("tanh(γ - -μ * τ)", "tanh(γ − (−μ τ))"), ("(-μ * τ)^2", "(−μ τ)²"), ("tanh(-(μ + γ) * τ)", "tanh(−(μ + γ) τ)"),
    ],
)  # fmt: skip
def test_a_minus_leads_any_product(written, printed):
    assert printed in kompart.odes(kompart.parse(LATENT.replace("exp(-μ*τ)", written))).to_text()


def test_the_endemic_state_behind_a_latent_period_exists_when_r0_is_above_one():
    result = kompart.equilibria(kompart.load("seir_delay"))
    assert result.to_json()["endemic_formulas"][0]["exists_when"] == "R0 > 1"
    assert_same_formula(result.equilibria[1].formulas["S"], "(γ + μ) * exp(μ * τ) / β")
    assert "exp(−2" not in str(result)


@pytest.mark.parametrize(
    ("text", "sign"),
    [("1 - exp(-a*b)", 1), ("1 - exp(a)", -1), ("exp(-a) - exp(-2*a)", 1), ("1 - exp(a - b)", 0), ("2*exp(-a) - 1", 0)],
)
def test_a_survival_factor_is_below_one(text, sign):
    assert sign_under(formula(text), []) == sign


def test_a_report_has_the_flows_of_the_file_and_no_empty_sections():
    model = kompart.load("seir_delay")
    text = kompart.report(model, budget=0).render("html").decode()
    assert "infection (S → E)." in re.sub("<[^>]*>", "", text)
    assert "Global stability" not in text
    assert "are not proved here" in text
    assert b"this model has delays" in kompart.report(model, sections="global-stability").render("html")
