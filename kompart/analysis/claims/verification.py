"""Checks `expect` lines against the numeric methods."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from kompart import limits
from kompart.analysis.algebra.budget import Budget
from kompart.analysis.equilibria.equilibrium_set import EquilibriumSet, find_numbers, survey
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.search import find_states
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.reproduction import reproduction
from kompart.analysis.roles import find_roles
from kompart.analysis.sampler import ParameterSampler
from kompart.analysis.sensitivity.local import indices
from kompart.analysis.sensitivity.threshold import search_range, threshold
from kompart.analysis.setting import SMALL, prepared
from kompart.compiler.claims import DERIVED_R0, DISEASE_FREE_MARK
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.expressions.operators import apply
from kompart.compiler.model import Model
from kompart.compiler.strata import at_places
from kompart.compiler.structure import Claim
from kompart.diagnostics import ModelError, NoFormulaError, error

_TRIALS = 5
_ROUNDING = 1e-9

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


def accepted(claim: Claim, claimed: float) -> tuple[float, float]:
    """The true values that give the claimed number when rounded, or cut, to its digits."""
    digit = float(claim.last_digit or 0)
    slack = _ROUNDING * min(abs(claimed), 1e3 * digit or math.inf)
    below, above = (digit / 2, digit) if claimed > 0 else (digit, digit / 2) if claimed else (digit, digit)
    return claimed - below + (-slack if claimed > 0 or not digit else slack), claimed + above + (
        slack if claimed < 0 or not digit else -slack
    )


def model_for(model: Model, claim: Claim) -> Model:
    return (model.with_scenario(claim.scenario) if claim.scenario else model).assigned(claim.assignments)


class Examiner:
    """The truth about one claim's subject."""

    def __init__(self, model: Model, claim: Claim, budget: Budget) -> None:
        varied = [claim.name or ""] * (claim.subject in ("threshold", "sensitivity"))
        is_plain_number = claim.subject == "R0" and claim.value and not claim.value.expression.names
        self.model = prepared(model_for(model, claim), varied, most=SMALL if is_plain_number else limits.COMPARTMENTS)
        if claim.value and not self.model.structure.indices:
            claim = replace(claim, value=replace(claim.value, expression=at_places(claim.value.expression, {})))
        self.claim, self._budget = claim, budget
        if self.model.structure.indices and not is_plain_number:
            raise error("E003", "with so many strata, only a number for R0 can be verified")
        self.points = ParameterSampler(self.model, find_roles(self.model))

    def truths(self, given: Mapping[str, float]) -> list[tuple[float, State]]:
        """Each value that the subject has when these parameters are changed, with the state that it is about."""
        subject, name = self.claim.subject, self.claim.name or ""
        if subject == "endemic":
            space = ReducedSystem(self.points.roles, self.points.values(given))
            states = (
                dict(zip(space.names, map(float, s), strict=True)) for s in find_states(space, endemic_only=True).states
            )
            return [(state[name], state) for state in states if name in state]
        at = self.points.at(given)
        values = [at.r0 if subject == "R0" else at.disease_free.state.get(name, math.nan)]
        if subject in ("threshold", "sensitivity"):
            result = reproduction(self.model.with_values(given), Budget(0))
            if subject == "threshold":
                found = result.search(name, *search_range(result, name)).crossings
                values = [crossing.value for crossing in found]
            else:
                index = indices(result, Budget(0), [name])[name].value
                values = [math.nan if index is None else index]
        return [(value, at.disease_free.state) for value in values if math.isfinite(value)]

    def claimed(self, given: Mapping[str, float], state: State) -> float:
        assert self.claim.value is not None
        expression, structure = self.claim.value.expression, self.model.structure
        known = {**self.points.values(given), **state}
        if any(name not in structure.quantities for name in expression.names):
            at = self.points.at(given)
            free = at.disease_free.state
            known = {name + DISEASE_FREE_MARK: value for name, value in free.items()} | {DERIVED_R0: at.r0} | known
            known.setdefault("N" + DISEASE_FREE_MARK, sum(free[name] for name in self.points.roles.populations[0]))
        value = float(Evaluator(known, structure.lets)(expression))
        in_model_time = self.claim.subject == "threshold" and not expression.names.isdisjoint(self.model.names.timed)
        return value / float(structure.symbol(self.claim.name or "").scale) if in_model_time else value

    def agrees(self, claimed: float, actual: float) -> bool:
        if self.claim.relation != "==":
            return bool(apply(self.claim.relation, (actual, claimed)))
        if self.claim.last_digit is None:
            return math.isclose(
                actual, claimed, rel_tol=1e-6 if self.claim.subject == "sensitivity" else 1e-8, abs_tol=1e-300
            ) or (self.claim.subject == "sensitivity" and abs(actual - claimed) < 1e-7)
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
        if self.is_formula:
            return self._of_formula()
        self.model.require_values(self.model.structure.rate_names.union(self.model.compartments))
        if self.claim.value is None:
            return self._of_stability()
        if self.points.unsized:
            first, second = (self.compared(dict.fromkeys(self.points.unsized, size)) for size in (1.0, 2.0))
            same = None not in (first[2], second[2]) and math.isclose(first[2] or 0, second[2] or 0)
            return (
                Finding(self.claim, *first)
                if same
                else Finding(self.claim, False, first[1], None, reason="it needs initial values")
            )
        holds, claimed, actual = self.compared({})
        return Finding(self.claim, holds, claimed, actual, reason=self._absence if actual is None else "")

    @property
    def _absence(self) -> str:
        if self.claim.name in self.points.roles.counters:
            return f"{self.claim.name} only accumulates, and has no steady value"
        return {"endemic": "there is no endemic equilibrium", "threshold": "R0 is nowhere 1 in the range"}.get(
            self.claim.subject, "there is no such value"
        )

    def _of_stability(self) -> Finding:
        result = None
        with suppress(ModelError):
            result = reproduction(self.model, Budget(0))
        found = EquilibriumSet(
            self.model,
            ReducedSystem(self.points.roles, result.own[0].values if result else self.points.values({})),
            result,
            "",
        )
        find_numbers(found)
        wanted = [
            s.stability for s in found.states if (s.principal if self.claim.subject == "disease_free" else s.infected)
        ]
        if not wanted:
            return Finding(
                self.claim, False, None, None, reason=f"there is no {self.claim.subject.replace('_', '-')} equilibrium"
            )
        is_saddle = any(local.verdict == "unstable" and local.eigenvalues[-1].real < 0 for local in wanted)
        holds = (
            is_saddle
            if self.claim.relation == "saddle"
            else any(local.verdict == self.claim.relation for local in wanted)
        )
        return Finding(self.claim, holds, None, " and ".join(local.verdict for local in wanted))

    @cached_property
    def _centre(self) -> NextGeneration:
        centre = self.points.own()[0]
        with suppress(NoFormulaError):
            return self.points.with_more_transmission(centre) if self.claim.subject == "endemic" else centre
        return centre

    def _trials(self) -> Iterator[dict[str, float]]:
        """Random values around the model's. What is defined through others, or set by `with`, stays so."""
        definitions, centre, draw = self.model.valuation.definitions, self._centre, random.Random(0)
        held = self.points.knife_edges(centre)
        free = [n for n in self.model.parameters if not (n in definitions and definitions[n].expression.names)]
        moving = [name for name in free if name not in self.claim.assignments and name not in held]
        for attempt in range(8 * _TRIALS):
            spread = 0.3 / (1 + attempt // _TRIALS) ** 3
            given = {name: centre.values[name] for name in (*free, *self.points.unsized)}
            given |= {
                name: centre.values[name] * (1 - spread * draw.uniform(0.1, 1)) or spread * draw.uniform(0.01, 0.03)
                for name in moving
            }
            evaluate = Evaluator(self.points.values(given), {})
            yield given | {name: float(evaluate(tie)) for name, tie in held.items()}

    def _holds_at(self, given: Mapping[str, float]) -> bool | None:
        """None where the subject does not exist."""
        try:
            if self.claim.subject != "threshold":
                holds, _, actual = self.compared(given)
                return None if actual is None else holds
            value = self.claimed(given, self.points.at(given).disease_free.state)
            return math.isclose(self.points.at({**given, self.claim.name or "": value}).r0, 1, rel_tol=1e-7)
        except ModelError:
            return None

    def _of_formula(self) -> Finding:
        verdicts = list(islice((v for v in map(self._holds_at, self._trials()) if v is not None), _TRIALS))
        at_home = self.compared({}) if not self.points.missing and not self.points.unsized else (True, None, None)
        holds = bool(verdicts) and all(verdicts)
        reason = (
            self._absence
            if not verdicts
            else "it agrees at the model's values, but not at others"
            if at_home[0] and at_home[2] is not None and not holds
            else ""
        )
        return replace(Finding(self.claim, holds, *at_home[1:], reason=reason), formula=self._true_formula())

    def _true_formula(self) -> Expression | None:
        subject, name, budget = self.claim.subject, self.claim.name or "", self._budget
        result = reproduction(self.model, budget)
        if result.derivation is None:
            return None

        def endemic() -> object:
            found = survey(self.model, budget, known=result, with_stability=False)
            return next((family.state.get(name) for family in found.families if family.state), None)

        formulas: dict[str, Callable[[], object]] = {
            "R0": lambda: result.formula,
            "disease_free": lambda: result.derivation and result.derivation.state.get(name),
            "endemic": endemic,
            "threshold": lambda: threshold(result, name, budget).formula,
            "sensitivity": lambda: indices(result, budget, [name])[name].formula,
        }
        formula = formulas[subject]()
        return None if formula is None else result.derivation.bench.write(formula)


def examine(model: Model, claim: Claim, budget: Budget) -> Finding:
    try:
        return Examiner(model, claim, budget).finding()
    except ModelError as failure:
        return Finding(claim, False, None, None, reason=failure.diagnostics[0].message)
