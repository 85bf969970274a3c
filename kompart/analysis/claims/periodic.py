"""Claims about whether a few cases spread in a periodic model, which R0 at one moment cannot settle."""

from __future__ import annotations

from dataclasses import replace

from kompart.analysis.claims.verification import MISSED_THRESHOLD, NOT_FOR_PERIODIC, Examiner, Finding, undecided
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.periodic.parameters import threshold_search

_STABILITY = {"spreads": "unstable", "dies out": "stable", "threshold": "marginal"}


def periodic_finding(examiner: Examiner, analysis: ModelAnalysis) -> Finding | None:
    """None for a claim that is left to the model with its rates held at t = 0."""
    claim, periodic = examiner.claim, analysis.periodic
    assert periodic is not None
    if claim.subject == "disease_free" and claim.relation in ("stable", "unstable"):
        stability = _STABILITY[periodic.required().verdict]
        return Finding(claim, stability == claim.relation, None, stability, is_undecided=stability == "marginal")
    if claim.value is None:
        # With the seasons, an endemic state is a cycle, which may be unstable where each frozen state is stable.
        frozen = examiner.frozen_finding()
        return replace(undecided(claim, NOT_FOR_PERIODIC), actual=frozen.actual, is_frozen=frozen.actual is not None)
    if claim.subject not in ("R0", "threshold"):
        return None
    claimed = examiner.claimed({}, {})
    if claim.subject == "threshold":
        periodic.cycle_at({})
        search = threshold_search(periodic, claim.name or "")
        values = [crossing.value for crossing in search.crossings]
        if not values and search.is_cut_short:
            return undecided(claim, MISSED_THRESHOLD, claimed)
        if not values:
            return Finding(claim, False, claimed, None, reason="R0 is nowhere 1 in the range")
        actual = min(values, key=lambda value: (not examiner.agrees(claimed, value), abs(value - claimed)))
        return Finding(claim, examiner.agrees(claimed, actual), claimed, actual)
    if claim.relation != "==" and claimed == 1:
        actual = periodic.required().value
        return Finding(claim, examiner.agrees(claimed, actual), claimed, actual, reason="this is the periodic R0")
    # Any other number may be meant of either R0.
    if periodic.number and examiner.agrees(claimed, periodic.number.value):
        return Finding(claim, True, claimed, periodic.number.value, reason="this is the periodic R0")
    return None
