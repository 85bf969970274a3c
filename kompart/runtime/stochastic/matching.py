"""Finds the flows whose jumps a rate stands for: ρ σ E is the share ρ of the flow that has the rate σ E.

Rates are compared once they are multiplied out, so it does not matter how they are written.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product

from kompart.compiler.equations.expansion import Expander, Monomial, Polynomial, combined, total
from kompart.compiler.expressions.nodes import (
    Apply,
    Expression,
    Number,
    Symbol,
    divide,
    free_variables,
    multiply,
    walk,
)
from kompart.compiler.index_notation import renamed, written_in_full
from kompart.compiler.indices import Subscript, Variable
from kompart.compiler.structure import Flow, Structure

_MOST_RIVALS, _MOST_TERMS = 10, 32
"""Every set is tried of so many flows whose rates hold the same compartments; and a share has at most so many terms."""


@dataclass(frozen=True)
class Share:
    """A factor without compartments, times the rate of a flow."""

    flow: Flow
    factor: Expression
    places: Mapping[Variable, Subscript]
    """What each of the flow's variables is in the factor: a variable, or one stratum."""
    summed: tuple[Variable, ...]
    """The variables over which the product is added up."""


@dataclass(frozen=True, eq=False)
class _Candidate:
    flow: Flow
    places: Mapping[Variable, Subscript]
    terms: Polynomial


def shares_of(
    structure: Structure, rate: Expression, variables: Sequence[Variable], flows: Sequence[Flow]
) -> list[Share] | None:
    """They add up to the rate, which is over these variables. None if no flows do that, or if several sets may."""
    return _Matching(structure, flows).of(written_in_full(structure, rate), tuple(variables), ())


class _Matching:
    def __init__(self, structure: Structure, flows: Sequence[Flow]) -> None:
        self._structure, self._expand = structure, Expander(structure)
        self._flows = [flow for flow in flows if not _is_between_stages(structure, flow)]

    def of(self, rate: Expression, variables: tuple[Variable, ...], summed: tuple[Variable, ...]) -> list[Share] | None:
        if (found := self._whole(rate, (*variables, *summed), summed)) is not None:
            return found
        match self._sum_outside(rate):
            case Apply("sum", (body,), variable) if variable not in (*variables, *summed):
                return self.of(body, variables, (*summed, variable))
            case Apply("+", terms):
                parts = [self.of(term, variables, summed) for term in terms]
                return [share for part in parts for share in part or ()] if all(parts) else None
        return None

    def _sum_outside(self, rate: Expression) -> Expression:
        """ρ sum(σ E) is sum(ρ σ E)."""
        if isinstance(rate, Apply) and rate.operator in ("*", "/"):
            for position, part in enumerate(rate.arguments if rate.operator == "*" else rate.arguments[:1]):
                others, inner = (*rate.arguments[:position], *rate.arguments[position + 1 :]), self._sum_outside(part)
                is_sum = isinstance(inner, Apply) and inner.operator == "sum"
                if isinstance(inner, Apply) and is_sum and inner.detail not in free_variables(multiply(others)):
                    [body] = inner.arguments
                    whole = multiply([*others, body]) if rate.operator == "*" else divide(body, others[0])
                    return Apply("sum", (whole,), inner.detail)
        return rate

    def _whole(
        self, rate: Expression, variables: tuple[Variable, ...], summed: tuple[Variable, ...]
    ) -> list[Share] | None:
        terms = self._expand(rate)
        if not terms or not rate.names:
            return None
        wanted = self._states(terms)
        candidates = [each for each in self._candidates(rate, variables) if self._states(each.terms) <= wanted]
        numbers = {part.value for part in walk(rate) if isinstance(part, Number) and part.value}
        found = []
        while wanted:
            group, size = {wanted.pop()}, 0
            while len(group) > size:
                size, rivals = len(group), [each for each in candidates if self._states(each.terms) & group]
                group = group.union(*(self._states(each.terms) for each in rivals))
            wanted -= group
            own = {monomial: n for monomial, n in terms.items() if self._expand.state_part(monomial) in group}
            if (best := self._best(own, rivals, numbers | {1 / n for n in numbers})) is None:
                return None
            found += [Share(each.flow, self._expand.written(best[1]), each.places, summed) for each in best[0]]
        return sorted(found, key=lambda share: self._flows.index(share.flow))

    def _states(self, terms: Polynomial) -> set[Monomial]:
        return set(map(self._expand.state_part, terms))

    def _candidates(self, rate: Expression, variables: tuple[Variable, ...]) -> Iterator[_Candidate]:
        """Each flow, in each way in which its variables can be all those of the rate, or strata that the rate names."""
        structure = self._structure
        named = (s for part in walk(rate) if isinstance(part, Symbol) for s in part.subscripts if not s.variable)
        choices, read = [*map(Subscript.of, variables), *dict.fromkeys(named)], structure.compartments_in(rate)
        for flow in self._flows:
            if not structure.compartments_in(flow.rate) <= read:
                continue
            written = written_in_full(structure, multiply([flow.rate, *flow.masks(flow.variables)]))
            for chosen in product(*([s for s in choices if s.index == v.index] for v in flow.variables)):
                used = [s.variable for s in chosen if s.variable]
                if len(used) == len(set(used)) == len(variables):
                    places = dict(zip(flow.variables, chosen, strict=True))
                    if terms := self._expand(renamed(written, places)):
                        yield _Candidate(flow, places, terms)

    def _best(
        self, terms: Polynomial, rivals: Sequence[_Candidate], numbers: set[Fraction]
    ) -> tuple[Sequence[_Candidate], Polynomial] | None:
        """The set with the simplest factor, if there is just one. A number in the factor must be written in the rate,
        since 0.02 I is no share of a flow that happens to have the rate 0.1 I."""
        if len(rivals) > _MOST_RIVALS:
            return None
        found = []
        for chosen in (chosen for size in range(len(rivals)) for chosen in combinations(rivals, size + 1)):
            factor = self._quotient(terms, total(each.terms for each in chosen))
            if factor and max(factor.values()) > 0 and (sizes := set(map(abs, factor.values()))) <= {1, *numbers}:
                degree = max(sum(abs(power) for _, power in monomial) for monomial in factor)
                found.append(((degree, sizes != {1}, len(factor)), chosen, factor))
        found.sort(key=lambda each: each[0])
        return found[0][1:] if found and (len(found) == 1 or found[0][0] < found[1][0]) else None

    def _quotient(self, terms: Polynomial, divisor: Polynomial) -> Polynomial | None:
        """By long division. It holds no compartment, and cancels nothing: κ I is not κ/γ times γ I."""

        def order(monomial: Monomial) -> list[int]:
            powers = dict(monomial)
            return [powers.get(atom, 0) for atom in range(len(self._expand.atoms))]

        found: Polynomial = {}
        signs = {(atom, power > 0) for monomial in divisor for atom, power in monomial}
        while terms and divisor and len(found) < _MOST_TERMS:
            top, bottom = max(terms, key=order), max(divisor, key=order)
            ratio = combined(top, bottom, -1)
            if self._expand.state_part(ratio) or any((atom, power < 0) in signs for atom, power in ratio):
                return None
            found[ratio] = amount = terms[top] / divisor[bottom]
            terms = total([terms, {combined(monomial, ratio): -amount * n for monomial, n in divisor.items()}])
        return None if terms else found


def _is_between_stages(structure: Structure, flow: Flow) -> bool:
    """σ E is the mean of the rates of a chain's stages, but whoever writes it does not mean to count those."""
    chains = map(set, structure.stages.values())
    return any(chain.intersection(flow.sources) and chain.intersection(flow.targets) for chain in chains)
