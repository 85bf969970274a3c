"""Flows that depend on a model's equations alone, and not on how their terms are bracketed or which were written."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from kompart.compiler.equations.contacts import Contacts
from kompart.compiler.equations.expansion import UNIT, Expander, Monomial, Polynomial, divides, total
from kompart.compiler.equations.pairing import Ends, recover_flows
from kompart.compiler.equations.reading import Term
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.flows import arrow_of
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import Span

_MOST_TERMS = 2_000
"""Past this many monomials, pairing them takes seconds, and the flows are left as they are."""


def net_terms(expand: Expander, flows: Collection[Flow]) -> dict[str, Polynomial]:
    """What these flows add to each compartment's equation, multiplied out."""
    parts: dict[str, list[Polynomial]] = {}
    for flow in flows:
        rate = expand(flow.rate)
        for name, change in flow.changes.items():
            parts.setdefault(name, []).append({monomial: change * amount for monomial, amount in rate.items()})
    return {name: total(parts[name]) for name in expand.structure.in_order(parts)}


@dataclass(frozen=True)
class Canonical:
    structure: Structure
    pools: tuple[frozenset[str], ...] = ()
    """Groups of compartments that share a susceptible class which has no equation."""
    shares: frozenset[str] = frozenset()
    """Those among them whose total is 1."""
    contacts: tuple[Flow, ...] = ()
    """The flows from those susceptible classes."""


@lru_cache(maxsize=32)
def canonical(structure: Structure, written_too: bool = False) -> Canonical:
    """With the flows of its equations paired afresh from their monomials; and if asked, those that were written too."""
    chosen = [flow for flow in structure.flows if flow.recovered or written_too]
    if not chosen or structure.indices:
        return Canonical(structure)
    expand, kept = Expander(structure), tuple(flow for flow in structure.flows if flow not in chosen)
    spans = {name: flow.span for flow in reversed(chosen) for name in flow.changes}
    equations = net_terms(expand, chosen)
    if sum(map(len, equations.values())) > _MOST_TERMS:
        return Canonical(structure)
    equations = {name: expand.cancelled(polynomial) for name, polynomial in equations.items()}
    contacts, flows, terms = Contacts(expand, equations), [], []
    for name, polynomial in equations.items():
        found = contacts.of(name)
        flows += [_flow(expand, ((name, Fraction(1)),), contact, spans[name]) for contact in found]
        rest = total([polynomial, *({monomial: -amount for monomial, amount in contact.items()} for contact in found)])
        terms += [Term(name, expand.written({monomial: amount}), spans[name]) for monomial, amount in rest.items()]
    pooled, recovery = tuple(flows), recover_flows(replace(structure, flows=(*kept, *flows)), terms)
    for ends, polynomial in _with_reversals_deducted(recovery.expand, recovery.arrows).items():
        groups = _by_leading_term(recovery.expand, polynomial)
        flows += [_flow(recovery.expand, ends, group, spans[ends[0][0]]) for group in groups]
    shares = frozenset(name for pool in contacts.pools if pool.whole == UNIT for name in pool.classes)
    pools = tuple(pool.classes for pool in contacts.pools)
    return Canonical(replace(structure, flows=(*kept, *flows)), pools, shares, pooled)


def _flow(expand: Expander, ends: Ends, rate: Polynomial, span: Span) -> Flow:
    symbols = tuple((expand.structure.symbol(name), change) for name, change in ends)
    return Flow(None, arrow_of(symbols), symbols, expand.written(rate), span, recovered=True)


def _with_reversals_deducted(expand: Expander, arrows: Mapping[Ends, Polynomial]) -> dict[Ends, Polynomial]:
    """In β (1 − x) S I, the part β x S I is no flow from I back to S, but lessens the one from S to I."""
    result = {ends: dict(polynomial) for ends, polynomial in arrows.items()}
    for ends, polynomial in arrows.items():
        if len(ends) != 2:
            continue
        back = ((ends[1][0], Fraction(-1)), (ends[0][0], Fraction(1)))
        forward = [m for m, amount in arrows.get(back, {}).items() if amount > 0 and expand.state_degree(m) > 1]
        for monomial, amount in polynomial.items():
            if ends[1][1] == 1 and any(_lessens(expand, monomial, other, ends[0][0]) for other in forward):
                result[back][monomial] = result[back].get(monomial, Fraction(0)) - amount
                del result[ends][monomial]
    return result


def _lessens(expand: Expander, term: Monomial, forward: Monomial, source: str) -> bool:
    """With a constant of its own, as in (β1 − β2 I / (m + I)) S I, it needs a further factor, or lacks its source."""
    part, other = expand.state_part(term), expand.state_part(forward)
    has_source = divides(next(iter(expand(Symbol(source)))), part)
    return divides(forward, term) or divides(other, part) or (part == other and not has_source)


def _by_leading_term(expand: Expander, polynomial: Polynomial) -> list[Polynomial]:
    """Each deduction stays with the term that it lessens."""
    groups: dict[Monomial, Polynomial] = {}
    for monomial in sorted(polynomial, key=lambda monomial: (polynomial[monomial] < 0, expand.state_degree(monomial))):
        key = expand.state_part(monomial)
        if polynomial[monomial] < 0 and key not in groups:
            key = next((other for other in groups if divides(other, key)), key)
        groups.setdefault(key, {})[monomial] = polynomial[monomial]
    return list(groups.values())


def first_order(expand: Expander, flows: Collection[Flow], infected: Sequence[str]) -> dict[str, Polynomial]:
    """What these flows add to the infected compartments, but for products of infected ones."""
    atoms = {next(iter(next(iter(expand(Symbol(name))))))[0] for name in infected}
    gains = (replace(flow, ends=tuple(end for end in flow.ends if end[1] > 0)) for flow in flows)
    found = {
        name: {m: amount for m, amount in terms.items() if sum(power for atom, power in m if atom in atoms) < 2}
        for name, terms in net_terms(expand, list(gains)).items()
        if name in infected
    }
    return {name: terms for name, terms in found.items() if terms}
