import json
import re
from pathlib import Path

import pytest

import kompart
from tests.support import BUNDLED, problems

AUDITS = Path(__file__).parents[2] / "examples" / "audits"
SIS = "compartment S = 99, I = 1\nparameter β = 0.58, D = 3, γ = 1/D, c = 1\nS -> I @ c*β*S*I/(S + I)\nI -> S @ γ*I\nscenario mild: β = 0.1\n"


def failed(name):
    return [
        verdict.claim for verdict in kompart.verify(kompart.load(AUDITS / f"{name}.cmp")).claims if not verdict.holds
    ]


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_claims_hold(name):
    result = kompart.verify(kompart.load(name))
    assert result.claims
    assert result.ok, str(result)


@pytest.mark.parametrize(
    ("claim", "holds"),
    [
        ("R0 = 1.74", True), ("R0 = 1.7400", True), ("R0 = 1.7", True), ("R0 = 2", True), ("R0 = 1", True), ("R0 = 1.8", False),
        ("R0 = 1.73", False), ("R0 = 1.70", False), ("R0 = 17.4e-1", True), ("R0 = 17×10⁻¹", True), ("R0 = 18×10⁻¹", False),
        ("R0 = 87/50", True), ("R0 > 1", True), ("R0 > 1 with mild", False), ("R0 = 0.6 with mild, c = 2", True),
        ("R0 = 3.48 with c = 2", True), ("R0 = c*β/γ", True), ("R0 = c*β*D", True), ("R0 = β*D", False),
        ("R0 = β*D with c = 1", True), ("disease_free.S = 100", True), ("endemic.S = S0/R0", True),
        ("endemic.I = S₀*(1 - 1/R0) with mild", True), ("endemic.I = 1 with mild", False), ("endemic stable", True),
        ("endemic unstable", False), ("disease_free stable with mild", True), ("threshold(β) = 0.333", True),
        ("threshold(β) = γ/c", True), ("threshold(β) = γ", False), ("sensitivity(γ) = -1.0", True), ("sensitivity(D) = -1", False),
    ],
)  # fmt: skip
def test_claim(claim, holds):
    assert kompart.verify(kompart.parse(f"{SIS}expect {claim}")).ok == holds


@pytest.mark.parametrize(
    ("claim", "code"),
    [
        ("R1 = 2", "E208"),
        ("endemic.X = 1", "E201"),
        ("R0 = 1 with wild", "E201"),
        ("endemic calm", "E208"),
        ("R0 = 0,5", "E103"),
    ],
)
def test_bad_claims(claim, code):
    assert [found.code for found in problems(f"{SIS}expect {claim}")] == [code]


def test_smeiur_as_printed():
    first, second = kompart.load(AUDITS / "smeiur.cmp").warnings
    assert all(term in first.message for term in ("ξ * S", "ξ * M"))
    assert all(term in second.message for term in ("a * δ * E", "α * δ * E"))


def test_smeiur_mended_points_at_q():
    result = kompart.verify(kompart.load(AUDITS / "smeiur_mended.cmp"))
    assert [verdict.holds for verdict in result.claims] == [True] * 8 + [False] * 12
    best = result.explanations[0]
    assert (best.parameter, best.value, len(best.explains)) == ("q", 0.4, 11)


def test_the_other_papers():
    assert [claim[:6] for claim in failed("sirdt")] == ["R0 = (", "R0 = 0", "diseas"]
    assert [claim.split()[0] for claim in failed("seir_migration")] == ["endemic.E", "endemic.I", "threshold(p)"]
    assert [claim.split()[:2] for claim in failed("msitr")] == [["disease_free.R", "="], *[["endemic", "saddle"]] * 2]
    assert failed("seir_vaccine") == []


def test_the_command(command):
    done = command("verify", AUDITS / "sirdt.cmp", "--json")
    formula, value, _ = json.loads(done.out)["claims"]
    assert done.status == 1
    assert formula["actual"] == "p * α / (μ * (μ + φ + σ))"
    assert (value["line"], value["holds"], value["expected"], value["actual"]) == (
        14,
        False,
        0.61292,
        pytest.approx(1.268047337),
    )


def test_a_claim_that_cannot_be_decided_does_not_fail():
    """At β = γ the eigenvalue is 0, and R0 is 1."""
    claims = ["R0 = 1.74", "R0 = 3", "disease_free stable with β = 1/D", "endemic globally stable with β = γ"]
    result = kompart.verify(kompart.parse(SIS + "".join(f"expect {claim}\n" for claim in claims)))
    assert [(each["holds"], each["undecided"]) for each in result.to_json()["claims"]] == [
        (True, False), (False, False), (False, True), (False, True),
    ]  # fmt: skip
    assert (str(result).count(": fails: "), str(result).count(": undecided: ")) == (1, 2)
    assert "Failed: 1. Undecided: 2." in str(result)
    lacking = kompart.verify(kompart.parse(SIS.replace("β = 0.58", "β") + "expect R0 = 2"))
    assert lacking.claims[0].undecided
    assert not lacking.ok


def test_each_claim_has_its_own_paragraph_in_html():
    page = kompart.verify(kompart.parse(f"{SIS}expect R0 > 1\nexpect R0 < 1"), budget=0).to_html()
    first, second, tally = (re.sub(r"<.*?>", "", paragraph) for paragraph in re.findall(r"<p>(.*?)</p>", page))
    assert first == "line 6: holds: R0 &gt; 1"
    assert second.startswith("line 7: fails: R0 &lt; 1")
    assert tally == "1 of 2 claims hold, and 1 fails."
