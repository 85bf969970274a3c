"""What is withheld or qualified where a delay or an order would make the usual statement false."""

import math

import numpy as np
import pytest

import kompart

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

VACCINE = """
compartment S = 0.3, V = 0.6, I = 0.1
parameter β = 0.5, γ = 0.1, φ = 0.02, τ = 100
S' = -φ*S + φ*S(t - τ) - β*S*I + γ*I
V' = φ*S - φ*S(t - τ)
I' = β*S*I - γ*I
"""
LATENT = """
compartment S = 0.99, E = 0, I = 0.01
history I = 0
parameter β = 0.5, γ = 0.1, μ = 0.02, τ = 5
-> S @ μ
infection: S -> E @ β * S * I
E -> I @ exp(-μ * τ) * infection(t - τ)
I -> @ γ * I
S, E, I -> @ μ per capita
"""
ADJUSTED = "to be adjusted at each value"


def codes(text):
    return [found.code for found in kompart.check(kompart.parse(text)).diagnostics]


def notes(result):
    return " ".join(result.to_json().get("notes", ()))


@pytest.mark.parametrize(("line", "b"), [("", "3600^α"), ("parameter b = 3600^α", "b"), ("let b = 3600^α", "b")])
def test_no_critical_order_where_the_order_is_in_the_rates(line, b):
    text = f"compartment I = 0.07, R = 0.69\nparameter α = 0.5\norder α\n{line}\n"
    found = kompart.equilibria(kompart.parse(text + f"I' = {b}*(1 - I - R)*I^2 - I\nR' = 0.98*I - 0.1*R"), budget=0)
    assert {state.critical_order for state in found.equilibria} == {None}
    assert "for the present order only" in str(found)
    assert "every order" not in str(found)


def test_a_sweep_gives_no_r0_where_the_start_disagrees():
    found = kompart.sweep(kompart.parse(VACCINE), {"φ": [0.02, 0.05]}, until=1)
    assert [row["R0"] for row in found.rows] == [pytest.approx(5 / 3), None]
    assert "at odds with the history" in notes(found)
    following = VACCINE.replace("S = 0.3, V = 0.6", "S = 0.9 / (1 + φ*τ), V = φ*τ*S")
    assert kompart.sweep(kompart.parse(following), {"φ": [0.02, 0.05]}, until=1)["R0"] == pytest.approx([5 / 3, 5 / 6])


def test_an_adjusted_start_is_stated():
    model = kompart.parse(VACCINE)
    for result in (
        kompart.threshold(model, "φ", budget=0),
        kompart.sensitivity(model, budget=0),
        kompart.bifurcation(model, {"τ": "1..5"}, budget=0),
    ):
        assert ADJUSTED in notes(result)
        assert ADJUSTED in " ".join(str(result).split())
        assert "as it does at the start" not in notes(result)
    assert ADJUSTED not in notes(kompart.threshold(model, "β", budget=0))


def test_a_stay_after_vaccination_is_held_to_the_history():
    assert "W211" not in codes(VACCINE)
    assert "W211" in codes(VACCINE.replace("φ = 0.02", "φ = 0.05"))


@pytest.mark.parametrize(("start", "agrees"), [(0.600003, True), (0.60003, False), (0.5997, False)])
def test_check_warns_of_each_start_that_r0_refuses(start, agrees):
    # The history puts φ τ S = 0.6 in V.
    text = VACCINE.replace("V = 0.6", f"V = {start}")
    assert ("W211" not in codes(text)) == agrees
    if agrees:
        assert kompart.r0(kompart.parse(text), budget=0).value == pytest.approx(5 / 3, rel=1e-5)
    else:
        with pytest.raises(kompart.ModelError, match="depend on the history"):
            kompart.r0(kompart.parse(text), budget=0)


@pytest.mark.parametrize("lag", [1, 8])
def test_a_late_loss_withholds_the_side_that_dies_out(lag):
    text = "compartment S = 0.99, I = 0.01\nparameter β = 0.3, μ = 0.02, γ = 0.3\nS' = μ - β*S*I - μ*S\n"
    found = kompart.threshold(kompart.parse(text + f"I' = β*S*I - γ*I(t - {lag}) - μ*I"), "γ", budget=0)
    assert (found.value, found.dies_out) == (pytest.approx(0.28), None)
    assert found.to_json()["crossings"][0]["dies_out"] is None
    assert "die out" not in str(found)
    assert "may grow" in notes(found)


def test_an_event_that_changes_a_delayed_flow_too_early():
    text = LATENT.replace("infection(t - τ)", "β * S(t - τ) * I(t - τ)")
    assert codes(text + "at 30: β = 0.1") == ["W212"]
    assert codes(text + "at 30: γ = 0.2") == []
    with pytest.warns(kompart.ModelWarning, match="W212"):
        kompart.simulate(kompart.parse(text + "at 30: β = 0.1"), until=1)


@pytest.mark.parametrize(("rate", "value"), [("if(t < 50, β, β / 5)", 0.1), ("β * exp(-(t - 2) / 50)", 0.5 / math.e)])
def test_r0_at_a_time_holds_the_delayed_rate_there_too(rate, value):
    found = kompart.r0(kompart.parse(LATENT.replace("β * S", "b * S") + f"let b = {rate}"), at=52, budget=0)
    assert found.value == pytest.approx(value * math.exp(-0.1) / 0.12)
    assert found.growth_rate + 0.12 == pytest.approx(value * math.exp(-0.1 - 5 * found.growth_rate))


@pytest.mark.parametrize("past", [0, 0.5])
def test_the_history_of_a_compartment_in_stages(past):
    text = f"compartment I = 1, R, C\nI -> R @ I in 2 stages\n-> C @ I(t - 2)\nhistory I = {past}"
    assert np.asarray(kompart.simulate(kompart.parse(text), until=1)["C"])[-1] == pytest.approx(past, abs=1e-9)


def test_a_history_for_the_whole_and_for_a_stage_is_refused():
    with pytest.raises(kompart.ModelError, match="E2"):
        kompart.parse("compartment I = 1, R\nI -> R @ I in 2 stages\n-> R @ I(t - 2)\nhistory I = 0, I_1 = 1")
