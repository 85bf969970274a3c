"""Finds the contacts of a susceptible class that has no equation of its own, as in I' = β (N − I − R) I.

Multiplied out, such a contact is a gain with the total, and the same term with each other class in the total's place
and the opposite sign. The compartment that gains is always one of those classes, which is how it is recognised.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from kompart.compiler.equations.expansion import UNIT, Expander, Monomial, Polynomial, combined, divides, total
from kompart.compiler.expressions.nodes import Symbol


@dataclass(frozen=True)
class Pool:
    """A total, which is 1, a parameter or a compartment; and the classes whose remainder is susceptible."""

    whole: Monomial
    classes: frozenset[str]


class Contacts:
    def __init__(self, expand: Expander, equations: Mapping[str, Polynomial]) -> None:
        self._expand, self._equations = expand, equations
        self._atoms = {name: next(iter(expand(Symbol(name)))) for name in expand.structure.compartments}
        self._gains: dict[str, tuple[Monomial, Polynomial]] = {}
        self.pools: list[Pool] = []
        for name in equations:
            if found := self._gains_of(name):
                self._gains[name] = found
                self._join(found[0], self._classes(name, *found))

    def of(self, name: str) -> list[Polynomial]:
        """A compartment's contacts, one for each compartment that drives them."""
        if name not in self._gains:
            return []
        whole, gains = self._gains[name]
        pool = next(pool for pool in self.pools if pool.whole == whole and name in pool.classes)
        susceptible = {whole: Fraction(1)} | {self._atoms[other]: Fraction(-1) for other in sorted(pool.classes)}
        contacts: dict[Monomial, list[Polynomial]] = {}
        for gain, amount in gains.items():
            force = combined(gain, whole, -1)
            terms = {combined(force, part): amount * sign for part, sign in susceptible.items()}
            contacts.setdefault(self._expand.state_part(force), []).append(terms)
        return list(map(total, contacts.values()))

    def _gains_of(self, name: str) -> tuple[Monomial, Polynomial] | None:
        """The total, and the terms that hold it."""
        terms, own = self._equations[name], self._atoms[name]
        pairs = [
            (gain, whole)
            for gain, amount in terms.items()
            for loss, other in terms.items()
            if other == -amount and self._may_be_total(whole := combined(combined(gain, own), loss, -1), gain, name)
        ]
        votes = Counter(whole for gain, whole in pairs if terms[gain] > 0)
        if not votes:
            return None
        chosen = max(votes, key=lambda whole: (votes[whole], len(self._expand.state_part(whole))))
        found = [gain for gain, whole in pairs if whole == chosen]
        gains = [gain for gain in found if terms[gain] > 0]
        # The term of a class is no gain of its own, even if it pairs with another as one would.
        leading = [gain for gain in gains if not self._is_class_term(gain, gains, chosen)]
        lessening = [gain for gain in found if terms[gain] < 0 and any(divides(other, gain) for other in leading)]
        kept = leading + [gain for gain in lessening if not self._is_class_term(gain, leading, chosen)]
        return (chosen, {gain: terms[gain] for gain in kept}) if leading else None

    def _is_class_term(self, term: Monomial, gains: list[Monomial], whole: Monomial) -> bool:
        classes = [atom for atom in self._atoms.values() if atom != whole]
        return any(term == combined(combined(gain, whole, -1), atom) for gain in gains for atom in classes)

    def _may_be_total(self, whole: Monomial, gain: Monomial, name: str) -> bool:
        is_one_name = len(whole) == 1 and next(iter(whole))[1] == 1 and whole != self._atoms[name]
        if not (whole == UNIT or is_one_name) or self._expand.state_degree(combined(gain, whole, -1)) == 0:
            return False
        # A gain that another compartment loses comes from that one, which is then no total.
        givers = [other for other, atom in self._atoms.items() if atom == whole] or list(self._equations)
        amount = self._equations[name][gain]
        return not any(self._equations.get(other, {}).get(gain, 0) * amount < 0 for other in givers)

    def _classes(self, name: str, whole: Monomial, gains: Polynomial) -> set[str]:
        terms = self._equations[name]
        return {
            other
            for other, atom in self._atoms.items()
            if atom != whole and all(terms.get(combined(combined(g, whole, -1), atom), 0) * gains[g] < 0 for g in gains)
        } | {name}

    def _join(self, whole: Monomial, classes: set[str]) -> None:
        alike = [pool for pool in self.pools if pool.whole == whole and not pool.classes.isdisjoint(classes)]
        joined = Pool(whole, frozenset(classes.union(*(pool.classes for pool in alike))))
        self.pools = [*(pool for pool in self.pools if pool not in alike), joined]
