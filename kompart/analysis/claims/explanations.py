"""Looks for one parameter whose change would make several failed claims true: a misprint in a table, say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.claims.verification import Examiner, Finding, accepted
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError

_MOST_CLAIMS = 40
_SCOUTS = 4
_MOST_OFFERED = 3
_NEARLY_AS_MANY, _NEARLY_ALL = 0.8, 0.9
"""Shares of the most claims explained: for a change to be offered too, and for a rounder value to be preferred."""
_FIRST_STEP, _LONGEST_STEP, _FURTHEST, _WIDEST = -0.02, 2.5, 8, 9
"""In the parameter's logarithm: the secant method's steps, where it gives up, and an interval's half width."""
_NO_EFFECT = 1e-4
"""The elasticity below which a parameter cannot explain a claim."""
_WELL_INSIDE, _LEAST_SHARE = 0.1, 1e-9
"""The miss, as a share of the accepted interval, that ends the search; and what stands for an end at or below 0."""

Interval = tuple[float, float]


@dataclass(frozen=True)
class Explanation:
    parameter: str
    scenario: str | None
    """The scenario whose value it is; None for the declaration's."""
    value: float
    was: float
    explains: tuple[int, ...]
    """The lines of the claims that would then hold."""
    breaks: tuple[int, ...]
    """Those of the claims that hold now, and would not."""


def explanations(model: Model, findings: Sequence[Finding]) -> list[Explanation]:
    """The changes that explain the most, the roundest value and then the smallest change first."""
    numeric = [
        f
        for f in findings
        if f.claim.last_digit and f.claim.relation == "==" and f.claim.subject in ("R0", "disease_free", "endemic")
    ]
    cases = [(f, Examiner(model, f.claim, Budget(0))) for f in numeric[:_MOST_CLAIMS] if f.actual is not None]
    found: list[Explanation] = []
    if sum(not finding.holds for finding, _ in cases) < 2:
        return []
    for name in (name for name in model.parameters if not model.structure.axes(name)):
        scopes: dict[str | None, list[tuple[Finding, Examiner]]] = {}
        for finding, examiner in cases:
            claim = finding.claim
            if name not in claim.assignments:
                own = claim.scenario is not None and name in model.structure.scenarios[claim.scenario].assignments
                scopes.setdefault(claim.scenario if own else None, []).append((finding, examiner))
        found += filter(None, (_explanation(name, scope, group) for scope, group in scopes.items()))
    most = max((len(explanation.explains) for explanation in found), default=0)
    best = [explanation for explanation in found if len(explanation.explains) >= max(2, _NEARLY_AS_MANY * most)]
    return sorted(best, key=_implausibility)[:_MOST_OFFERED]


def _implausibility(explanation: Explanation) -> tuple[int, float]:
    digits = len(f"{explanation.value:e}".partition("e")[0].rstrip("0"))
    return digits, abs(math.log(explanation.value / explanation.was))


def _holds(examiner: Examiner, name: str, value: float) -> bool:
    try:
        return examiner.compared({name: value})[0]
    except ModelError:
        return False


def _explanation(name: str, scope: str | None, cases: Sequence[tuple[Finding, Examiner]]) -> Explanation | None:
    failed = [(finding, examiner) for finding, examiner in cases if not finding.holds]
    # The same claim twice is no coincidence.
    distinct = list({(f.claim.subject, f.claim.name, f.actual): (f, e) for f, e in failed}.values())
    scouts = distinct[:: -(-len(distinct) // _SCOUTS) or 1]
    intervals = [interval for finding, examiner in scouts if (interval := _interval(finding, examiner, name))]
    if _overlap(intervals)[0] < 2:
        return None
    intervals += [
        i
        for finding, examiner in distinct
        if (finding, examiner) not in scouts and (i := _interval(finding, examiner, name))
    ]
    value, own = _roundest(intervals), cases[0][1].model
    low, high = own.valuation.bounds(name) or (-math.inf, math.inf)
    explains = tuple(finding.claim.span.line for finding, examiner in failed if _holds(examiner, name, value))
    if len(explains) < 2 or not low <= value <= high:
        return None
    breaks = tuple(f.claim.span.line for f, examiner in cases if f.holds and not _holds(examiner, name, value))
    return Explanation(name, scope, value, own.valuation.numbers[name], explains, breaks)


def _interval(finding: Finding, examiner: Examiner, name: str) -> Interval | None:
    """The values of the parameter that give the claimed number, by the secant method in logarithms."""
    start = examiner.model.valuation.numbers[name]
    if not (
        start > 0 and finding.claimed and isinstance(finding.actual, float) and finding.actual * finding.claimed > 0
    ):
        return None
    x, miss = math.log(start), math.log(finding.actual / finding.claimed)
    step = _FIRST_STEP
    for _ in range(10):
        try:
            actual = examiner.compared({name: math.exp(x + step)})[2]
        except ModelError:
            actual = None
        if not actual or actual * finding.claimed < 0:
            step /= 3
            continue
        following = math.log(actual / finding.claimed)
        slope = (following - miss) / step
        if abs(slope) < _NO_EFFECT or abs(x - math.log(start)) > _FURTHEST:
            return None
        x, miss, step = x + step, following, max(-_LONGEST_STEP, min(_LONGEST_STEP, -following / slope))
        ends = [math.log(max(end / finding.claimed, _LEAST_SHARE)) for end in accepted(finding.claim, finding.claimed)]
        if abs(miss) < _WELL_INSIDE * abs(ends[1] - ends[0]):
            low, high = sorted(math.exp(x + max(-_WIDEST, min(_WIDEST, (end - miss) / slope))) for end in ends)
            return low, high
    return None


def _overlap(intervals: Sequence[Interval]) -> tuple[int, float]:
    """The most intervals that share a value, and such a value."""
    middles = [(max(a[0], b[0]) + min(a[1], b[1])) / 2 for a in intervals for b in intervals]
    return max(((_count(intervals, value), value) for value in middles), default=(0, math.nan))


def _count(intervals: Sequence[Interval], value: float) -> int:
    return sum(low <= value <= high for low, high in intervals)


def _roundest(intervals: Sequence[Interval]) -> float:
    """A value as a table would print it, even if a claim in ten then misses by its last digit."""
    most, value = _overlap(intervals)
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 12))
    return next((candidate for candidate in rounded if _count(intervals, candidate) >= _NEARLY_ALL * most), value)
