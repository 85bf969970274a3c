"""A paper's model with migration, whose births follow an N that it holds constant."""

import pytest

import kompart
from kompart.render.highlighting import coloured_lines
from tests.render.typesetting import words
from tests.support import failure_of

FLOWS = """
compartments S = 0.9, I = 0.1, R
parameters b = 0.5, β = 0.8, p = 0.5 in 0..1, μ = 0.5, γ = 0.1, m = 0.2
-> S @ b * (1 - p) * N + m * S
-> R @ b * p * N
S -> I @ β * S * I / N
I -> R @ γ * I
S, I, R -> @ μ per capita
"""
TEXT = "parameter N = 1" + FLOWS
MODEL = kompart.parse(TEXT)


def test_a_threshold_that_is_claimed_out_of_range_does_not_deny_the_true_one():
    """With β = 0.5, R0 = 25 (1 − p) / 18, which is 1 at p = 0.28. It is below 1 at p = 0.5, so 1 − 1/R0 < 0."""
    shown = str(kompart.verify(kompart.parse(TEXT.replace("0.8", "0.5") + "expect threshold(p) = 1 - 2/R0")))
    assert "fails" in shown
    assert "= 0.28" in shown
    assert "nowhere" not in shown


@pytest.mark.parametrize("deaths", ["μ = 0.4", "μ = 0.9"])
def test_births_that_follow_the_total_get_the_remedy_of_a_constant(deaths):
    model = kompart.parse("let N = S + I + R" + FLOWS.replace("μ = 0.5", deaths))
    assert "holds N constant" in failure_of(kompart.r0, model).remedy
    with kompart.language("id"):
        shown = str(kompart.equilibria(model))
    assert "menganggap N konstan" in shown
    assert "without infection" not in shown


def test_a_note_says_when_the_population_outgrows_its_constant():
    """S + R = 0.25 / (μ − m) + 0.25 / μ, which is 4/3, and is 1 without migration."""
    assert "S + I + R grows to 1.333333" in str(kompart.r0(MODEL))
    assert "grows to" not in str(kompart.r0(MODEL.with_values({"m": 0})))


def test_the_summary_of_a_report_keeps_the_assumptions_of_its_theorems():
    summary = words(kompart.report(MODEL, sections="global-stability")).partition("it is proved that")[0]
    assert "μ>m" in "".join(summary.split())


def test_numbered_lines_count_the_empty_ones():
    lines = coloured_lines("\n\nexpect R0 = 2\n", is_numbered=True)
    assert "".join(text for _, text in lines[-1]) == "3  expect R0 = 2"
