"""Checks the `expect` lines that claim a theorem, at the model's values."""

from __future__ import annotations

from collections.abc import Collection

from kompart.analysis.claims.verification import NOT_FOR_PERIODIC
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.proofs.checker.certificates import Boundedness, CentreManifold
from kompart.analysis.proofs.checker.invariance import check_boundedness
from kompart.analysis.proofs.coefficients import CentreFormulas
from kompart.analysis.proofs.outcome import Outcome, threshold_of
from kompart.compiler.memory import refuse_memory

Answer = tuple[bool | None, str]
"""Whether the claim holds, or None if that is undecided; and why not, or what it leaves out."""

_ROUNDING = 1e-12
"""An R0 this near to 1 is on neither side of it."""
_CLEARLY = 1e-9
"""The coefficient a has a sign if it is at least this share of the size of its terms."""


def answer(analysis: ModelAnalysis, claimed: str) -> Answer:
    """`claimed` is a kind of theorem, "backward_bifurcation" or "endemic_unique"."""
    if claimed not in ("endemic_exists", "endemic_unique"):
        refuse_memory(analysis.model, "a proof")
    if claimed not in ("positive", "bounded") and analysis.is_recurring:
        if claimed == "disease_free_global" and analysis.periodic_r0 and analysis.verdict == "spreads":
            return False, "R0 is above 1, so the disease-free state is unstable"
        return None, NOT_FOR_PERIODIC
    if claimed not in ("positive", "bounded", "forward_bifurcation", "backward_bifurcation"):
        analysis.model.require_values(analysis.model.structure.rate_names)
        analysis.require_r0()
    if claimed in ("endemic_exists", "endemic_unique"):
        return _count(analysis, claimed)
    if claimed.endswith("global"):
        if (r0 := analysis.r0) is None:
            return None, "it needs initial values"
        if abs(r0 - 1) <= _ROUNDING:
            return None, "R0 is 1, which the theorem leaves open"
        if claimed == "disease_free_global" and r0 > 1:
            return False, "R0 is above 1, so the disease-free state is unstable"
        if claimed == "endemic_global" and r0 < 1:
            return False, "R0 is below 1, so the disease-free state is stable"
    theorems = analysis.theorems
    kind = "forward_bifurcation" if claimed == "backward_bifurcation" else claimed
    outcomes = [theorems[kind], *([theorems.at_zeros[kind]] if theorems.at_zeros else [])]
    for outcome in outcomes:
        if outcome.status == "proved" and outcome.covers_own_values:
            return (True, _caveat(outcome)) if claimed == kind else (False, "it is forward")
    if kind == "forward_bifurcation" and (direction := _direction(outcomes[-1])):
        return (True, "") if claimed.startswith(direction) else (False, f"it is {direction}")
    outcome = outcomes[-1]
    if outcome.counterexample and outcome.counterexample.is_own:
        return False, "these values are a counterexample, as 'kompart prove' shows"
    if outcome.counterexample:
        return None, "it is not proved here, and fails at other values, as 'kompart prove' shows"
    if outcome.status == "proved":
        return None, "these values do not meet the assumptions of its proof"
    return None, "it was neither proved nor refuted"


def _caveat(outcome: Outcome) -> str:
    assert outcome.guide is not None
    system, proof, threshold = outcome.guide.system, outcome.certificate, threshold_of(outcome.certificate)
    kept: Collection[str] = system.states
    if isinstance(proof, Boundedness):
        kept = check_boundedness(system, proof)[1]
    elif threshold and outcome.kind.endswith("global"):
        kept = threshold.state
    left_out = [name for name in system.states if name not in kept]
    return f"this leaves out {', '.join(left_out)}, on which no rate depends" if left_out else ""


def _count(analysis: ModelAnalysis, claimed: str) -> Answer:
    found = analysis.steady_states
    count = sum(bool(state.infected) for state in found.states)
    is_open = bool(found.lacking or found.doubt)
    outcome = analysis.theorems["endemic_exists"] if is_open and not analysis.memory else None
    if outcome and outcome.status == "proved" and outcome.covers_own_values and (analysis.r0 or 0) > 1:
        return True, ""
    if count and (claimed == "endemic_exists" or (count == 1 and not found.doubt)):
        return True, ""
    if count > 1:
        return False, f"there are {count} endemic equilibria"
    return (None, "it was neither proved nor refuted") if is_open else (False, "there is no endemic equilibrium")


def _direction(outcome: Outcome) -> str:
    """At the model's values of the other parameters."""
    if outcome.guide is None or not isinstance(outcome.certificate, CentreManifold):
        return ""
    formulas = CentreFormulas(outcome.guide, outcome.certificate)
    if formulas.own is None or formulas.a_value is None:
        return ""
    if abs(formulas.a_value) <= _CLEARLY * formulas.found.a_at(formulas.own, size=abs):
        return ""
    return "forward" if formulas.a_value < 0 else "backward"
