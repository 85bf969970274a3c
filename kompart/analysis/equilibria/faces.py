"""The sets of compartments that could be the occupied ones at an equilibrium.

A set is ruled out only by proof: with the others empty, some equation has terms of one sign alone, and one of them
is not 0. So nothing depends on how a rate was written, or on which way its flow points.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import flint

from kompart.analysis.algebra.polynomials import Poly
from kompart.analysis.equilibria.rational import Ratio, Rationals, plus, product
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.compiler.expressions.nodes import Apply, Expression, walk
from kompart.compiler.structure import Flow
from kompart.diagnostics import NoFormulaError
from kompart.runtime.graphs import strong_components

_MOST_FACES, _MOST_CHOICES = 256, 20_000


class _Term(NamedTuple):
    places: int
    """A bit for each compartment that is a factor."""
    sign: int
    """0 if a factor is not rational, and so may have any sign."""


def faces(reduced: ReducedSystem) -> tuple[list[Face], bool]:
    """The smallest first, and whether that is all."""
    search = _Search(list(_equations(reduced)), len(reduced.names))
    found: list[Face] = []
    for occupied in search.occupied(0, 0):
        if len(found) == _MOST_FACES:
            search.is_complete = False
            break
        found.append(tuple(name for place, name in enumerate(reduced.names) if occupied >> place & 1))
    return sorted(found, key=lambda face: (len(face), list(map(reduced.names.index, face)))), search.is_complete


def _equations(reduced: ReducedSystem) -> Iterator[set[_Term]]:
    structure, names = reduced.structure, reduced.names
    for group in reduced.groups:
        terms = {_Term(1 << names.index(name), 1) for name in group}
        yield terms | {_Term(0, -1)} if reduced.total(group) else terms
    for name in names:
        with suppress(NoFormulaError):
            yield _terms(reduced, [name], structure.flows_of[name])
    # Moves within a group, such as travel, cancel in the sum of its equations.
    feeding = {name: [s for f in structure.flows_of[name] for s in f.sources if s in names] for name in names}
    for group in strong_components(feeding):
        if len(group) > 1:
            with suppress(NoFormulaError):
                yield _terms(reduced, group, [flow for flow in structure.flows if _net(flow, group)])


def _net(flow: Flow, group: Sequence[str]) -> Fraction:
    return Fraction(sum(flow.changes.get(name, 0) for name in group))


def _terms(reduced: ReducedSystem, group: Sequence[str], flows: Sequence[Flow]) -> set[_Term]:
    """Of what these flows add to some compartments. It has a small ring of its own, with room for irrational parts."""
    rates = [reduced.structure.inlined_rates[flow] for flow in flows]
    used = [other for other in reduced.names if any(other in rate.names for rate in rates)]
    spare = sum(_may_be_irrational(part) for rate in rates for part in walk(rate))
    context = flint.fmpq_mpoly_ctx.get(("x", len(used) + spare + 1), "lex")
    atoms: dict[Expression, Poly] = {}

    def atom(part: Expression) -> Poly:
        return atoms.setdefault(part, context.gen(len(used) + len(atoms)))

    rational = Rationals(context, dict(zip(used, context.gens(), strict=False)), reduced.names, reduced.values, atom)
    ratios: list[Ratio] = []
    for flow, rate in zip(flows, rates, strict=True):
        ratio = product(rational.constant(_net(flow, group)), rational(rate))
        # Only what has the same denominator is added, since a common one for many patches has thousands of terms.
        place = next((place for place, other in enumerate(ratios) if other[1] == ratio[1]), None)
        ratios.append(ratio if place is None else plus(ratios.pop(place), ratio))
    bits = [1 << reduced.names.index(other) for other in used]
    found = set()
    for top, bottom in ratios:
        signs = {_term(powers, coefficient, bits).sign for powers, coefficient in bottom.terms()}
        turn = signs.pop() if len(signs) == 1 else 0
        terms = (_term(powers, coefficient, bits) for powers, coefficient in top.terms())
        found |= {_Term(term.places, turn * term.sign) for term in terms}
    return found


def _may_be_irrational(part: Expression) -> bool:
    return isinstance(part, Apply) and part.operator not in ("+", "*", "/", "neg")


def _term(powers: Sequence[int], coefficient: Poly, bits: Sequence[int]) -> _Term:
    places = sum(bit for bit, power in zip(bits, powers, strict=False) if power)
    if any(powers[len(bits) :]):
        return _Term(places, 0)
    return _Term(places, 1 if coefficient > 0 else -1)


class _Search:
    """Decides one compartment after another to be occupied or empty, and draws the consequences each time."""

    def __init__(self, equations: Sequence[set[_Term]], size: int) -> None:
        self._equations, self._all = equations, (1 << size) - 1
        self._choices = 0
        self.is_complete = True

    def occupied(self, full: int, empty: int) -> Iterator[int]:
        waiting = [(full, empty)]
        while waiting:
            self._choices += 1
            if self._choices > _MOST_CHOICES:
                self.is_complete = False
                return
            if (decided := self._consequences(*waiting.pop())) is None:
                continue
            full, empty = decided
            if undecided := self._all & ~(full | empty):
                first = undecided & -undecided
                waiting += [(full, empty | first), (full | first, empty)]
            else:
                yield full

    def _consequences(self, full: int, empty: int) -> tuple[int, int] | None:
        """None if some equation cannot be 0."""
        before = None
        while before != (full, empty):
            before = full, empty
            for equation in self._equations:
                terms = [term for term in equation if not term.places & empty]
                for sign in (1, -1):
                    # If a term is surely not 0, some other must be able to cancel it.
                    others = [term.places for term in terms if term.sign != sign]
                    open_places = [term.places & ~full for term in terms if term.sign == sign]
                    if 0 in open_places:
                        if not others:
                            return None
                        full |= _common(others)
                    elif not others:
                        empty |= sum({places for places in open_places if places.bit_count() == 1})
                if full & empty:
                    return None
        return full, empty


def _common(places: Sequence[int]) -> int:
    shared = places[0]
    for other in places[1:]:
        shared &= other
    return shared
