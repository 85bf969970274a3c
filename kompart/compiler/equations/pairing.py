"""Pairs each loss in the equations with its gain.

Monomials are taken from the simplest up. In R' = σI − qσI, the loss qσI is no flow out of R but a deduction
from the gain σI, so it is passed back to I, where that gain comes from. This one rule finds splits into
any number of shares, whether they are written in brackets or multiplied out.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from kompart.compiler.equations.expansion import Expander, Monomial, Polynomial, divides, total
from kompart.compiler.equations.reading import Term
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol, divide, is_negated, multiply, negate, operands
from kompart.compiler.flows import arrow_of
from kompart.compiler.indices import own_variables
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow, Structure

Ends = tuple[tuple[str, Fraction], ...]
"""What each compartment gains for one unit of a flow."""

_DEEPEST_BRACKET = 6
"""Brackets and names are opened to this depth in search of a rate as it was written. Deeper ones are multiplied out."""


@dataclass(frozen=True)
class Choice:
    """A monomial whose losses and gains could have been paired in another way."""

    monomial: Monomial
    losers: tuple[str, ...]
    gainers: tuple[str, ...]


@dataclass
class Recovery:
    expand: Expander
    expanded: dict[Term, Polynomial]
    arrows: dict[Ends, Polynomial] = field(default_factory=dict)
    choices: list[Choice] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)

    def term_with(self, compartment: str, monomial: Monomial) -> Term | None:
        return next(
            (t for t, found in self.expanded.items() if t.compartment == compartment and monomial in found), None
        )


def _between(source: str | None, target: str | None) -> Ends:
    return tuple((name, Fraction(change)) for name, change in ((source, -1), (target, 1)) if name)


def recover_flows(structure: Structure, terms: Sequence[Term]) -> Recovery:
    expand = Expander(structure)
    recovery = Recovery(expand, {term: expand(term.expression, term.compartment) for term in terms})
    # A loss and a gain are one flow only if they are over the same indices.
    for axes in dict.fromkeys(structure.axes(term.compartment) for term in terms):
        _Pairing(recovery, [name for name in structure.compartments if structure.axes(name) == axes]).run()
    pieces = [piece for term in terms for piece in _pieces(expand, term, term.expression)]
    for ends, polynomial in recovery.arrows.items():
        symbols = tuple((structure.symbol(name), change) for name, change in ends)
        variables = own_variables(structure.axes(ends[0][0]))
        for rate, term in _rates(recovery, ends, polynomial, pieces):
            recovery.flows.append(Flow(None, arrow_of(symbols), symbols, rate, term.span, True, variables))
    recovery.flows.sort(key=lambda flow: (bool(flow.sources), not flow.targets, flow.span.start))
    return recovery


class _Pairing:
    def __init__(self, recovery: Recovery, compartments: Sequence[str]) -> None:
        self._recovery, self._expand = recovery, recovery.expand
        structure = recovery.expand.structure
        self._siphons = Siphons(structure)
        self._amounts: dict[Monomial, dict[str, Fraction]] = {}
        for name in compartments:
            for monomial, amount in total(p for t, p in recovery.expanded.items() if t.compartment == name).items():
                self._amounts.setdefault(monomial, {})[name] = amount
        self._needed = structure.rate_names.union(*(structure.compartments_in(t.expression) for t in recovery.expanded))
        self._leading: dict[str, list[tuple[Monomial, Ends]]] = {name: [] for name in structure.compartments}

    def run(self) -> None:
        def simplicity(monomial: Monomial) -> tuple[int, int, bool]:
            # In (a − b) S I, the part with the term's own sign goes first.
            is_outflow = any(self._owns(n, monomial) and a < 0 for n, a in self._amounts[monomial].items())
            return self._expand.state_degree(monomial), sum(abs(power) for _, power in monomial), not is_outflow

        for monomial in sorted(self._amounts, key=simplicity):
            amounts = self._amounts[monomial]
            self._pass_deductions_back(monomial, amounts)
            self._pair(monomial, amounts)

    def _owns(self, name: str, monomial: Monomial) -> bool:
        """Whether the monomial vanishes with the compartment, as a true outflow does."""
        atoms = (self._expand.atoms[atom].written for atom, power in monomial if power > 0)
        return any(self._siphons.vanishes(self._expand.structure.inlined(atom), frozenset({name})) for atom in atoms)

    def _add(self, ends: Ends, monomial: Monomial, amount: Fraction) -> None:
        arrows = self._recovery.arrows
        arrows[ends] = total([arrows.get(ends, {}), {monomial: amount}])
        if amount > 0:
            for name, _ in ends:
                self._leading[name].append((monomial, ends))

    def _parent(self, name: str, monomial: Monomial, amount: Fraction, unpaired: bool) -> Ends | None:
        """The flow that this monomial only lessens, if there is one."""
        term = self._recovery.term_with(name, monomial)
        state = self._expand.state_part
        found = []
        for other, ends in self._leading[name]:
            if dict(ends)[name] * amount > 0:
                continue
            together = (
                term is not None and other in self._recovery.expanded[term] and not self._is_list(term, other, monomial)
            )
            improper = amount < 0 and not self._owns(name, monomial)
            share = divides(other, monomial) and (
                improper or state(other) == state(monomial) or (unpaired and len(ends) == 1 and bool(state(other)))
            )
            if share or (together and (improper or divides(state(other), monomial))):
                found.append((together, share, len(other), ends))
        return max(found, key=lambda choice: choice[:3])[3] if found else None

    def _is_list(self, term: Term, first: Monomial, second: Monomial) -> bool:
        """Whether a bracket only gathers separate rates, as (b − μ) S and (β I − γ) S do."""
        one, other = map(self._expand.state_part, (first, second))
        same_contact = self._expand.state_degree(first) > 1 and (one == other or divides(one, other))
        grows_itself = first in self._recovery.arrows.get(_between(None, term.compartment), ()) and divides(one, other)
        crowding = grows_itself and bool(first - one) and bool((first - one) & second)
        return not (divides(first, second) or same_contact or crowding) and self._owns(term.compartment, second)

    def _pass_deductions_back(self, monomial: Monomial, amounts: dict[str, Fraction]) -> None:
        for name in [name for name, amount in amounts.items() if amount < 0]:
            unpaired = not any(amount > 0 for amount in amounts.values())
            if amounts[name] < 0 and (ends := self._parent(name, monomial, amounts[name], unpaired)):
                self._move(ends, monomial, amounts, amounts[name] / dict(ends)[name])

    def _move(self, ends: Ends, monomial: Monomial, amounts: dict[str, Fraction], amount: Fraction) -> None:
        self._add(ends, monomial, amount)
        for name, change in ends:
            amounts[name] = amounts.get(name, Fraction(0)) - change * amount

    def _is_contact(self, name: str, monomial: Monomial) -> bool:
        """In 0.15 W (1 − I), the gain 0.15 W has no parameter to tell it from W's own loss, but I lessens it."""
        if self._expand.state_part(monomial) != monomial or not monomial or self._owns(name, monomial):
            return False
        return any(
            divides(monomial, other) and self._owns(name, other) and name in amounts and max(amounts.values()) < 0
            for other, amounts in self._amounts.items()
        )

    def _pair(self, monomial: Monomial, amounts: dict[str, Fraction]) -> None:
        losers = sorted((n for n, a in amounts.items() if a < 0), key=lambda name: not self._owns(name, monomial))
        # A counter repeats a gain without taking it from anyone.
        gainers = sorted((n for n, a in amounts.items() if a > 0), key=lambda name: name not in self._needed)
        gainers = [name for name in gainers if not self._is_contact(name, monomial)]
        lost = -sum((amounts[name] for name in losers), Fraction(0))
        gained = sum((amounts[name] for name in gainers if name in self._needed), Fraction(0))
        if (
            len(losers) > 1
            and gainers
            and len({abs(amounts[n]) for n in (*losers, gainers[0])}) == 1
            and gained < lost
            and all(self._owns(n, monomial) for n in losers)
        ):
            self._move(
                (*((name, Fraction(-1)) for name in losers), (gainers[0], Fraction(1))),
                monomial,
                amounts,
                amounts[gainers[0]],
            )
        elif len(losers) == 1 and gainers and amounts[gainers[0]] == gained > lost:
            self._move(((losers[0], Fraction(-1)), (gainers[0], gained / lost)), monomial, amounts, lost)
        elif (
            losers
            and gainers
            and (min(len(losers), len(gainers)) > 1 or gained > lost or (len(losers) > 1 and gained < lost))
        ):
            self._recovery.choices.append(Choice(monomial, tuple(losers), tuple(gainers)))
        for loser in losers:
            for gainer in gainers:
                if (amount := min(-amounts[loser], amounts[gainer])) > 0:
                    self._move(_between(loser, gainer), monomial, amounts, amount)
        for name, amount in list(amounts.items()):
            parent = self._parent(name, monomial, amount, unpaired=False) if amount > 0 else None
            if parent == _between(name, None):
                self._add(parent, monomial, -amount)
            elif amount:
                self._add(_between(None, name) if amount > 0 else _between(name, None), monomial, abs(amount))


@dataclass(frozen=True)
class _Piece:
    """A written term, or a part of one, without its sign."""

    rate: Expression
    polynomial: Polynomial
    term: Term


def _pieces(expand: Expander, term: Term, expression: Expression, depth: int = 0) -> Iterator[_Piece]:
    while isinstance(expression, Apply) and expression.operator == "neg":
        expression = expression.arguments[0]
    top, bottom = (
        expression.arguments
        if isinstance(expression, Apply) and expression.operator == "/"
        else (expression, multiply([]))
    )
    factors = [
        part
        for factor in operands(top, "*")
        for part in operands(negate(factor) if is_negated(factor) else factor, "*")
    ]
    expression = divide(multiply(factors), bottom)
    polynomial = expand(expression, term.compartment)
    sums = [
        i
        for i, factor in enumerate(factors)
        if len(operands(factor, "+")) > 1
        and not (expand.population(factor) and len(polynomial) < 3 and expand(expression) != polynomial)
    ]
    # (γ + μ) I is two flows even if both lead outside, and β (I + η A) S is one.
    lists = [i for i in sums if not any(map(is_negated, operands(factors[i], "+")))]
    is_list_of_flows = bool(lists) and all(expand.state_degree(monomial) < 2 for monomial in polynomial)
    is_bare_sum = factors == [top] and len(operands(top, "+")) > 1
    if not is_list_of_flows and not is_bare_sum:
        yield _Piece(expression, polynomial, term)
    if depth >= _DEEPEST_BRACKET:
        return
    if sums:
        position = (lists or sums)[0]
        for part in operands(factors[position], "+"):
            yield from _pieces(
                expand, term, divide(multiply([*factors[:position], part, *factors[position + 1 :]]), bottom), depth + 1
            )
    elif (
        isinstance(top, Symbol)
        and not top.subscripts
        and top.name in expand.structure.lets
        and top.name not in expand.structure.scales
    ):
        yield from _pieces(expand, term, divide(expand.structure.lets[top.name], bottom), depth + 1)


def _rates(
    recovery: Recovery, ends: Ends, polynomial: Polynomial, pieces: Sequence[_Piece]
) -> Iterator[tuple[Expression, Term]]:
    """An arrow's rates: as they were written where that can be, and put together again where not."""
    names, left = dict(ends), dict(polynomial)

    def is_whole(taken: Polynomial) -> bool:
        """Whether it leaves no deduction behind without the gain that it lessens."""
        rest = {monomial: amount for monomial, amount in left.items() if monomial not in taken}
        return all(
            any(a > 0 and divides(m, minus) for m, a in rest.items()) for minus, amount in rest.items() if amount < 0
        )

    for piece in sorted((p for p in pieces if p.term.compartment in names), key=lambda piece: -len(piece.polynomial)):
        if piece.polynomial and piece.polynomial.items() <= left.items() and is_whole(piece.polynomial):
            yield piece.rate, piece.term
            left = {monomial: amount for monomial, amount in left.items() if monomial not in piece.polynomial}
    groups: list[Polynomial] = []
    for monomial, amount in left.items():
        lessened = [g for g in groups if any(divides(m, monomial) and a * amount < 0 for m, a in g.items())]
        if lessened:
            lessened[-1][monomial] = amount
        elif groups and amount < 0:
            groups[-1][monomial] = amount
        else:
            groups.append({monomial: amount})
    for group in groups:
        terms = (
            recovery.term_with(name, monomial)
            for monomial in group
            for name in (*names, *recovery.expand.structure.compartments)
        )
        yield recovery.expand.written(group), next(filter(None, terms))
