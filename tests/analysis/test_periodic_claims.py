"""A claim about a model that depends on time is never judged on the frozen model without a word."""

import pytest

import kompart

SIS = """
compartments S = 0.99, I = 0.01
parameters β = 2, γ = 1, ε = 0.8
S -> I @ β * (1 + ε * cos(2 * pi * t)) * S * I
I -> S @ γ * I
"""
# Frozen at t = 0, R0 is 0.4. The periodic R0 is β / γ = 2, as with any single infected compartment.
LOW_SEASON = SIS.replace("1 + ε", "1 - ε")
LOCKDOWN = SIS.replace("(1 + ε * cos(2 * pi * t))", "if(t < 30, 1, ε)")
FROZEN = "frozen at t = 0"


def verified(text, claim):
    result = kompart.verify(kompart.parse(f"{text}expect {claim}"), budget=0)
    return result.claims[0], " ".join(str(result).split())


@pytest.mark.parametrize("text", [SIS, LOW_SEASON], ids=["high season", "low season"])
@pytest.mark.parametrize(
    "claim", ["endemic stable", "endemic unstable", "endemic exists", "endemic globally stable", "forward bifurcation"]
)
def test_the_endemic_state_of_a_periodic_model_is_left_open(text, claim):
    verdict, printed = verified(text, claim)
    assert (verdict.holds, verdict.undecided) == (False, True)
    assert "periodic model" in printed


def test_the_frozen_stability_is_still_told():
    verdict, printed = verified(SIS, "endemic stable")
    assert verdict.actual == "stable"
    assert f"it is stable; this is for the model {FROZEN}" in printed


def test_the_periodic_r0_refutes_global_stability():
    verdict, _ = verified(LOW_SEASON, "disease_free globally stable")
    assert (verdict.holds, verdict.undecided) == (False, False)


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        (SIS, "R0 = 3.6"),
        (SIS, "endemic.S = γ / (β * (1 + ε))"),
        (LOCKDOWN, "endemic stable"),
        (LOCKDOWN, "endemic exists"),
    ],
)
def test_what_holds_only_when_frozen_says_so(text, claim):
    verdict, printed = verified(text, claim)
    assert verdict.holds
    assert FROZEN in verdict.reason
    assert FROZEN in printed


@pytest.mark.parametrize("claim", ["R0 = 2.0", "disease_free unstable", "positive"])
def test_what_holds_with_the_seasons_is_not_qualified(claim):
    verdict, printed = verified(SIS, claim)
    assert verdict.holds
    assert FROZEN not in printed
