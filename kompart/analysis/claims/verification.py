"""Checks `expect` lines against the numeric methods."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from kompart import limits
from kompart.analysis.algebra.budget import Budget
from kompart.analysis.closed_form import ClosedForm
from kompart.analysis.equilibria.equilibrium_set import with_formulas
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.search import find_states
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.sensitivity.local import index_values, indices
from kompart.analysis.sensitivity.threshold import converted_unit, nearest_first
from kompart.analysis.setting import SMALL
from kompart.compiler.claims import DERIVED_R0, DISEASE_FREE_MARK
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.expressions.operators import apply
from kompart.compiler.model import Model
from kompart.compiler.strata import at_places
from kompart.compiler.structure import Claim
from kompart.diagnostics import ModelError, NoFormulaError, error

_TRIALS = 5
_SPREAD, _FROM_ZERO = 0.3, (0.01, 0.03)
"""How far down the first trials move a parameter, and the shares of that by which they raise one that is 0."""
_ROUNDING, _MOST_SLACK_DIGITS = 1e-9, 1e3
"""A claimed number's relative error as a float, which counts on at most so many of its last digits."""
_SAME_VALUE, _AT_THRESHOLD, _SAME_INDEX, _ZERO_INDEX = 1e-8, 1e-7, 1e-6, 1e-7
"""How closely a claimed formula must match: a value, R0 = 1, and a sensitivity index, which is less sure."""

MISSED_THRESHOLD = "no threshold was found, but the search may have missed one"
FROZEN = "this is for the model frozen at t = 0"
NOT_FOR_PERIODIC = "Kompart cannot decide this claim for a periodic model"

State = Mapping[str, float]


@dataclass(frozen=True)
class Finding:
    claim: Claim
    holds: bool
    claimed: float | None
    """The claim's value at the model's values."""
    actual: float | str | None
    formula: Expression | None = None
    """The true formula, where the claim is one."""
    reason: str = ""
    unit: str = ""
    """That of a threshold's numbers, where its formulas are in another."""
    is_undecided: bool = False
    """Whether it was neither borne out nor refuted. It then does not hold."""
    is_frozen: bool = False
    """Whether a model that depends on time was judged with its rates held at t = 0."""

    @property
    def reasons(self) -> list[str]:
        told = [self.reason] if self.reason else []
        return [FROZEN, *told] if self.is_frozen else told


def undecided(claim: Claim, reason: str, claimed: float | None = None) -> Finding:
    return Finding(claim, False, claimed, None, reason=reason, is_undecided=True)


def accepted(claim: Claim, claimed: float) -> tuple[float, float]:
    """The true values that give the claimed number when rounded, or cut, to its digits."""
    digit = float(claim.last_digit or 0)
    slack = _ROUNDING * min(abs(claimed), _MOST_SLACK_DIGITS * digit or math.inf)
    if not digit:
        return claimed - slack, claimed + slack
    # Rounding up to the claim is included, and reaching the next digit is not.
    inward, outward = digit / 2 + slack, digit - slack
    if claimed > 0:
        return claimed - inward, claimed + outward
    return claimed - outward, claimed + (inward if claimed < 0 else outward)


def model_for(model: Model, claim: Claim) -> Model:
    return (model.with_scenario(claim.scenario) if claim.scenario else model).assigned(claim.assignments)


class Examiner:
    """The truth about one claim's subject."""

    def __init__(self, model: Model, claim: Claim, budget: Budget) -> None:
        varied = [claim.name or ""] if claim.subject in ("threshold", "sensitivity") else []
        is_plain_number = claim.subject == "R0" and claim.value and not claim.value.expression.names
        most = SMALL if is_plain_number else limits.COMPARTMENTS
        self._analysis = ModelAnalysis(model_for(model, claim), budget, varied=varied, written_out_to=most)
        self.model = self._analysis.analysed
        if claim.value and not self.model.structure.indices:
            claim = replace(claim, value=replace(claim.value, expression=at_places(claim.value.expression, {})))
        self.claim = claim
        if self.model.structure.indices and not is_plain_number:
            raise error(
                "E003",
                "with so many strata, only a number for R0 can be verified",
                "compare R0 with a plain number, or use fewer strata",
                claim.span,
            )
        self.sampler = self._analysis.sampler
        if self._analysis.memory and claim.value:
            if claim.subject == "endemic":
                self._analysis.require_own_equilibria()
            else:
                self._analysis.require_r0()

    def truths(self, given: Mapping[str, float]) -> list[tuple[float, State]]:
        """Each value that the subject has when these parameters are changed, with the state that it is about."""
        subject, name = self.claim.subject, self.claim.name or ""
        if subject == "endemic":
            reduced = ReducedSystem(self.sampler.roles, self.sampler.values(given))
            states = (
                dict(zip(reduced.names, map(float, s), strict=True)) for s in find_states(reduced, "endemic").states
            )
            return [(state[name], state) for state in states if name in state]
        at = self.sampler.at(given)
        values = [at.r0 if subject == "R0" else at.disease_free.state.get(name, math.nan)]
        if subject in ("threshold", "sensitivity"):
            analysis = ModelAnalysis(self.model.with_values(given)) if given else self._analysis
            if subject == "threshold":
                values = [crossing.value for crossing in nearest_first(analysis, name).crossings]
            else:
                index = index_values(analysis, [name])[name]
                values = [math.nan if index is None else index]
        return [(value, at.disease_free.state) for value in values if math.isfinite(value)]

    def claimed(self, given: Mapping[str, float], state: State) -> float:
        assert self.claim.value is not None
        expression, structure = self.claim.value.expression, self.model.structure
        known = {**self.sampler.values(given), **state}
        if any(name not in structure.quantities for name in expression.names):
            at = self.sampler.at(given)
            free = at.disease_free.state
            known = {name + DISEASE_FREE_MARK: value for name, value in free.items()} | {DERIVED_R0: at.r0} | known
            known.setdefault("N" + DISEASE_FREE_MARK, sum(free[name] for name in self.sampler.roles.populations[0]))
        value = float(Evaluator(known, structure.lets)(expression))
        in_model_time = self.claim.subject == "threshold" and not expression.names.isdisjoint(self.model.names.timed)
        return value / float(structure.symbol(self.claim.name or "").scale) if in_model_time else value

    def agrees(self, claimed: float, actual: float) -> bool:
        if self.claim.relation != "==":
            return bool(apply(self.claim.relation, (actual, claimed)))
        if self.claim.last_digit is None and self.claim.subject == "sensitivity":
            return math.isclose(actual, claimed, rel_tol=_SAME_INDEX, abs_tol=_ZERO_INDEX)
        if self.claim.last_digit is None:
            return math.isclose(actual, claimed, rel_tol=_SAME_VALUE)
        low, high = accepted(self.claim, claimed)
        return low <= actual <= high

    def compared(self, given: Mapping[str, float]) -> tuple[bool, float | None, float | None]:
        """Whether the claim holds at these values, what it says there, and the nearest truth."""
        pairs = [(self.claimed(given, state), value) for value, state in self.truths(given)]
        if not pairs:
            return False, None if self.is_formula else self.claimed(given, {}), None
        claimed, actual = min(pairs, key=lambda pair: (not self.agrees(*pair), abs(pair[0] - pair[1])))
        return self.agrees(claimed, actual), claimed, actual

    @property
    def is_formula(self) -> bool:
        return self.claim.relation == "==" and self.claim.value is not None and bool(self.claim.value.expression.names)

    def finding(self) -> Finding:
        if self._analysis.is_recurring and not self.is_formula:
            from kompart.analysis.claims.periodic import periodic_finding

            if found := periodic_finding(self, self._analysis):
                return found
        return replace(self.frozen_finding(), is_frozen=self.model.structure.depends_on_time)

    def frozen_finding(self) -> Finding:
        if self.is_formula:
            return self._of_formula()
        self.model.require_values(self.model.structure.rate_names.union(self.model.compartments))
        if self.claim.value is None:
            return self._of_stability()
        if self.sampler.unsized:
            first, second = (self.compared(dict.fromkeys(self.sampler.unsized, size)) for size in (1.0, 2.0))
            same = None not in (first[2], second[2]) and math.isclose(first[2] or 0, second[2] or 0)
            return Finding(self.claim, *first) if same else undecided(self.claim, "it needs initial values", first[1])
        holds, claimed, actual = self.compared({})
        if actual is None and (doubt := self._doubt):
            return undecided(self.claim, doubt, claimed)
        return Finding(self.claim, holds, claimed, actual, reason=self._absence if actual is None else "")

    @property
    def _doubt(self) -> str:
        """Why a subject that was not found may exist all the same."""
        subject, name = self.claim.subject, self.claim.name or ""
        if subject == "endemic" and name not in self.sampler.roles.counters and self._analysis.steady_states.doubt:
            return "no endemic equilibrium was found, but the search may have missed one"
        if subject == "threshold" and self._analysis.threshold_search(name).is_cut_short:
            return MISSED_THRESHOLD
        return ""

    @property
    def _absence(self) -> str:
        if self.claim.name in self.sampler.roles.counters:
            return f"{self.claim.name} only accumulates, and has no steady value"
        return {"endemic": "there is no endemic equilibrium", "threshold": "R0 is nowhere 1 in the range"}.get(
            self.claim.subject, "there is no such value"
        )

    def _of_stability(self) -> Finding:
        found = self._analysis.steady_states
        wanted = [
            s.stability for s in found.states if (s.principal if self.claim.subject == "disease_free" else s.infected)
        ]
        self.model.require_values(found.memory.names if found.memory else ())
        if not wanted and (doubt := self._doubt):
            return undecided(self.claim, doubt)
        if not wanted:
            return Finding(
                self.claim, False, None, None, reason=f"there is no {self.claim.subject.replace('_', '-')} equilibrium"
            )
        is_saddle = any(local.is_saddle for local in wanted)
        holds = (
            is_saddle
            if self.claim.relation == "saddle"
            else any(local.verdict == self.claim.relation for local in wanted)
        )
        verdicts = [local.verdict for local in wanted]
        is_open = not holds and "marginal" in verdicts and self.claim.relation in ("stable", "unstable")
        return Finding(self.claim, holds, None, " and ".join(verdicts), is_undecided=is_open)

    @cached_property
    def _centre(self) -> NextGeneration:
        centre = self._analysis.next_generation
        with suppress(NoFormulaError):
            return self.sampler.with_more_transmission(centre) if self.claim.subject == "endemic" else centre
        return centre

    def _trials(self) -> Iterator[dict[str, float]]:
        """Random values around the model's. What is defined through others, or set by `with`, stays so."""
        definitions, centre, draw = self.model.valuation.definitions, self._centre, random.Random(0)
        held = self.sampler.knife_edges(centre)
        free = [n for n in self.model.parameters if not (n in definitions and definitions[n].expression.names)]
        moving = [name for name in free if name not in self.claim.assignments and name not in held]
        for attempt in range(8 * _TRIALS):
            spread = _SPREAD / (1 + attempt // _TRIALS) ** 3
            given = {name: centre.values[name] for name in (*free, *self.sampler.unsized)}
            given |= {
                name: centre.values[name] * (1 - spread * draw.uniform(0.1, 1)) or spread * draw.uniform(*_FROM_ZERO)
                for name in moving
            }
            evaluate = Evaluator(self.sampler.values(given), {})
            yield given | {name: float(evaluate(tie)) for name, tie in held.items()}

    def _holds_at(self, given: Mapping[str, float]) -> bool | None:
        """None where the subject does not exist."""
        try:
            if self.claim.subject != "threshold":
                holds, _, actual = self.compared(given)
                return None if actual is None else holds
            value = self.claimed(given, self.sampler.at(given).disease_free.state)
            return math.isclose(self.sampler.at({**given, self.claim.name or "": value}).r0, 1, rel_tol=_AT_THRESHOLD)
        except ModelError:
            return None

    def _of_formula(self) -> Finding:
        verdicts = list(islice((v for v in map(self._holds_at, self._trials()) if v is not None), _TRIALS))
        at_home = self.compared({}) if not self.sampler.lacking else (True, None, None)
        if not verdicts and not self.sampler.lacking and (doubt := self._doubt):
            return undecided(self.claim, doubt)
        holds = bool(verdicts) and all(verdicts)
        reason = ""
        if not verdicts:
            # A claimed threshold outside the parameter's range gives no verdict either, though a true one may exist.
            is_open = self.sampler.lacking and self.claim.subject == "threshold"
            agrees, claimed, actual = self.compared(next(self._trials())) if is_open else at_home
            if actual is None:
                reason = self._absence
            elif agrees:
                return undecided(self.claim, "it agrees at one set of values, but cannot be tested at others", claimed)
        if verdicts and at_home[0] and at_home[2] is not None and not holds:
            reason = "it agrees at the model's values, but not at others"
        unit = converted_unit(self.model, self.claim.name or "") if self.claim.subject == "threshold" else ""
        return Finding(self.claim, holds, *at_home[1:], self._true_formula(), reason, unit)

    def _true_formula(self) -> Expression | None:
        analysis, name = self._analysis, self.claim.name or ""
        if analysis.derivation is None:
            return None
        found: ClosedForm | None
        match self.claim.subject:
            case "R0":
                found = analysis.reproduction_number.formula
            case "disease_free":
                found = analysis.reproduction_number.disease_free_formulas.get(name)
            case "endemic":
                families = with_formulas(analysis, analysis.steady_states, with_stability=False).families
                found = next((f.state[name] for f in families if f.state and name in f.occupied), None)
            case "threshold":
                found = analysis.threshold(name).formula
            case _:
                return indices(analysis, index_values(analysis, [name]))[name].expression
        return found.expression if found else None


def examine(model: Model, claim: Claim, budget: Budget) -> Finding:
    try:
        if claim.subject == "theorem":
            from kompart.analysis.claims.theorems import answer

            analysis = ModelAnalysis(model_for(model, claim), budget)
            holds, reason = answer(analysis, claim.relation)
            if holds is None:
                return undecided(claim, reason)
            is_of_equilibria = claim.relation not in ("positive", "bounded")
            is_frozen = is_of_equilibria and model.structure.depends_on_time and not analysis.is_recurring
            return Finding(claim, holds, None, None, reason=reason, is_frozen=is_frozen)
        return Examiner(model, claim, budget).finding()
    except ModelError as failure:
        return undecided(claim, failure.diagnostics[0].message)
