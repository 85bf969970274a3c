"""Searches for simple formulas that are identifiable, until they generate all that is.

A formula with unknown coefficients is constant along the null space if some linear equations hold at each point.
For a product of powers the coefficients are its exponents. What is found is verified at fresh points.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, count
from typing import NamedTuple

from kompart.analysis.algebra.budget import Work
from kompart.compiler.expressions.printer import code
from kompart.inference.identifiability.circuit import TRANSCENDENTAL, Node, TooLargeError, needed_for
from kompart.inference.identifiability.fields import ImpreciseError, Scalar
from kompart.inference.identifiability.rank import RankTest, Trial
from kompart.inference.identifiability.series import spend
from kompart.inference.identifiability.writing import written

Monomial = tuple[tuple[Node, int], ...]

_FIRST_SEED = 100
"""Past those of the test's own trials."""
_LARGEST_ATOM = 12
"""Symbols in a part of the model, such as 1 − p, that may be a factor."""
_HIGHEST_EXPONENT = 12
_MOST_MONOMIALS = 250
_MOST_PAIRED = 12
"""With more products than this, their own products and quotients are not tried for a simpler one."""
_CANDIDATE_COST = 100
"""Of making and writing one symbol of a formula."""
_FORMS = ((1, True), (2, False), (3, False), (2, True), (4, False), (3, True))
"""The degree of a polynomial and whether it has a denominator, in the order in which they are tried."""


class _Sample(NamedTuple):
    values: dict[Node, Scalar]
    growth: list[dict[Node, Scalar]]
    """Along each vector of the null space, the slope of the logarithm of each atom that changes."""


def identifiable_combinations(test: RankTest, work: Work) -> tuple[list[Node], bool]:
    """The formulas, and whether they generate, with the identifiable names, all that is identifiable."""
    wanted = test.rank - sum(test.identifiable.values())
    if not wanted:
        return [], True
    search = _Search(test, work, wanted)
    with suppress(TooLargeError, ImpreciseError), search.field.active():
        search.run()
    return search.found, len(search.found) == wanted


class _Search:
    def __init__(self, test: RankTest, work: Work, wanted: int) -> None:
        self.found: list[Node] = []
        self._test, self._work, self._wanted = test, work, wanted
        self._circuit, self._trial = test.lowering.circuit, test.trials[-1]
        self.field = self._trial.field
        self._samples: list[_Sample] = []
        self._open = {name for name, is_identifiable in test.identifiable.items() if not is_identifiable}
        self._span = [
            (column, self._trial.reduced[column])
            for column, name in enumerate(test.identifiable)
            if name not in self._open
        ]
        """The gradients of all that is found, in echelon form."""
        self._atoms: list[Node] = []

    def run(self) -> None:
        parts = needed_for(self._test.outputs, with_derivatives=False)
        atoms = [part for part in dict.fromkeys(map(self._at_start, parts)) if _is_atom(part)]
        values = self._trial.at_start(atoms, self._work)
        self._atoms = [atom for atom, (value, _) in zip(atoms, values, strict=True) if not self.field.is_zero(value)]
        unsettled = [atom for atom in self._atoms if atom.variables & self._open]
        names = [atom for atom in unsettled if atom.kind == "variable"]
        self._keep([*self._products(unsettled), *self._polynomials([((name, 1),) for name in names])])
        for degree, has_denominator in _FORMS:
            for group, _ in self._test.groups:
                for monomials in self._ansatzes(set(group), degree, has_denominator):
                    if self._is_complete(group):
                        break
                    self._keep(self._polynomials(monomials))
            if len(self.found) == self._wanted:
                return

    def _at_start(self, node: Node) -> Node:
        """A population, or a power of a compartment, in the initial values. Any other node is left as it is."""
        if node.kind == "sum" and all(part.kind == "state" and weight == 1 for part, weight in node.terms.items()):
            return self._circuit.sum(state.arguments[0] for state in node.arguments)
        if node.as_power and node.as_power[0].kind == "state":
            return self._circuit.power(node.as_power[0].arguments[0], node.as_power[1], node.origin)
        return node

    def _ansatzes(self, group: set[str], degree: int, has_denominator: bool) -> Iterator[list[Monomial]]:
        """In the group's own names; then with the identifiable ones too; and then with all."""
        letters = [atom for atom in self._atoms if atom.kind != "sum"]
        own = [atom for atom in letters if atom.variables & group]
        settled = [atom for atom in letters if not atom.variables & self._open]
        denominators = [atom for atom in self._atoms if atom.variables & group] if has_denominator else [None]
        for chosen in dict.fromkeys(map(tuple, (own, own + settled, list(dict.fromkeys(own + settled + letters))))):
            if math.comb(len(chosen) + degree, degree) > _MOST_MONOMIALS:
                return
            for denominator in denominators:
                monomials = []
                for factors in (f for d in range(degree + 1) for f in combinations_with_replacement(chosen, d)):
                    powers = Counter(factors)
                    powers.subtract([denominator] if denominator else [])
                    if any(power and atom.variables & group for atom, power in powers.items()):
                        monomials.append(tuple(item for item in powers.items() if item[1]))
                yield monomials

    def _sample(self, number: int) -> _Sample:
        if number == len(self._samples):
            test, is_zero = self._test, self.field.is_zero
            trial = Trial(test.lowering, test.outputs, self.field, _FIRST_SEED + number, self._work).take(test.terms)
            spend(self._work, len(self._atoms) * len(trial.null_space) * len(test.identifiable) * self.field.cost)
            sample = _Sample({}, [{} for _ in trial.null_space])
            for atom, (value, gradient) in zip(self._atoms, trial.at_start(self._atoms, self._work), strict=True):
                sample.values[atom] = value
                for growth, slope in zip(sample.growth, trial.slopes(gradient), strict=True):
                    if not is_zero(slope):
                        growth[atom] = slope / value
            self._samples.append(sample)
        return self._samples[number]

    def _solutions(self, equations: Callable[[_Sample], list[list[Scalar]]], width: int) -> list[list[Scalar]]:
        """The rows, in reduced form, of the equations at so many points that one more has added nothing."""
        rows: list[list[Scalar]] = []
        numbers, used = count(), 0
        while len(rows) < width:
            batch, rank = 1 + used // 2, len(rows)
            rows += [row for _ in range(batch) for row in equations(self._sample(next(numbers)))]
            spend(self._work, len(rows) * width * (2 + width * self.field.elimination_cost))
            rows, used = list(self.field.reduced(rows).values()), used + batch
            if len(rows) < rank + batch:
                break
        return rows

    def _basis(self, rows: list[list[Scalar]], width: int) -> Iterator[list[Fraction]]:
        """Of the solutions, as far as their coefficients are simple fractions."""
        field = self.field
        for vector in field.null_space(field.reduced(rows), width).values():
            spend(self._work, width * field.cost)
            fractions = [Fraction(0) if field.is_zero(entry) else field.fraction(entry) for entry in vector]
            if None not in fractions:
                yield [fraction or Fraction(0) for fraction in fractions]

    def _products(self, atoms: Sequence[Node]) -> Iterator[Node]:
        zero, width = self.field.zero, len(atoms)
        rows = self._solutions(lambda at: [[growth.get(atom, zero) for atom in atoms] for growth in at.growth], width)
        forward = list(self._basis(rows, width))
        found = forward + [vector[::-1] for vector in self._basis([row[::-1] for row in rows], width)]
        if len(forward) <= _MOST_PAIRED:
            pairs = combinations(forward, 2)
            found += [[a + sign * b for a, b in zip(*pair, strict=True)] for pair in pairs for sign in (1, -1)]
        for vector in found:
            common = math.lcm(*(entry.denominator for entry in vector))
            powers = [(atom, int(entry * common)) for atom, entry in zip(atoms, vector, strict=True) if entry]
            divisor = math.gcd(*(power for _, power in powers))
            if (sum(1 if power > 0 else -1 for _, power in powers) or powers[0][1]) < 0:
                divisor = -divisor
            if all(abs(power // divisor) <= _HIGHEST_EXPONENT for _, power in powers):
                yield self._node(tuple((atom, power // divisor) for atom, power in powers))

    def _polynomials(self, monomials: Sequence[Monomial]) -> Iterator[Node]:
        field = self.field
        used = {atom for monomial in monomials for atom, _ in monomial}

        def equations(at: _Sample) -> list[list[Scalar]]:
            moving = [growth for growth in at.growth if not used.isdisjoint(growth)]
            spend(self._work, len(monomials) * (1 + len(moving)) * 10 * field.cost)
            values = [math.prod((at.values[atom] ** power for atom, power in m), start=field.one) for m in monomials]
            return [
                [
                    value * sum([growth[atom] * power for atom, power in monomial if atom in growth], field.zero)
                    for monomial, value in zip(monomials, values, strict=True)
                ]
                for growth in moving
            ]

        for vector in self._basis(self._solutions(equations, len(monomials)), len(monomials)):
            yield self._tidied([(Counter(dict(m)), w) for m, w in zip(monomials, vector, strict=True) if w])

    def _tidied(self, terms: Sequence[tuple[Counter[Node], Fraction]]) -> Node:
        """With the common factor outside the brackets, and divided by the coefficient that leaves it simplest."""
        atoms = dict.fromkeys(atom for powers, _ in terms for atom in powers)
        common = {atom: min(powers[atom] for powers, _ in terms) for atom in atoms}
        rest = [(self._node(tuple((atom, powers[atom] - common[atom]) for atom in atoms)), w) for powers, w in terms]
        scalings = [self._circuit.weighted((node, w / unit) for node, w in rest) for unit in dict(rest).values()]
        return self._circuit.product([self._node(tuple(common.items())), min(scalings, key=self._length)])

    def _node(self, monomial: Monomial) -> Node:
        return self._circuit.product(self._circuit.whole_power(atom, power) for atom, power in monomial)

    def _length(self, node: Node) -> tuple[int, int, int]:
        """The fewer symbols the simpler, then the fewer divisions and signs, and then the shorter its numbers."""
        spend(self._work, node.size * _CANDIDATE_COST)
        text = code(written(node))
        return node.size, text.count("/") + text.count("-"), sum(map(str.isdigit, text))

    def _keep(self, candidates: Iterable[Node]) -> None:
        for node in sorted(dict.fromkeys(candidates), key=self._length):
            if len(self.found) == self._wanted:
                return
            [(_, gradient)] = self._trial.at_start([node], self._work)
            if (new := self._beyond_span(gradient)) and self._test.identifies(node, self._work):
                self._span.append(new)
                self.found.append(node)

    def _beyond_span(self, gradient: list[Scalar]) -> tuple[int, list[Scalar]] | None:
        """What is left of it, with its first entry made 1, once all that is found has been taken away."""
        is_zero = self.field.is_zero
        for column, row in self._span:
            if not is_zero(factor := gradient[column]):
                spend(self._work, len(row) * self.field.cost)
                gradient = [entry - factor * other for entry, other in zip(gradient, row, strict=True)]
        first = next((column for column, entry in enumerate(gradient) if not is_zero(entry)), None)
        return None if first is None else (first, [entry / gradient[first] for entry in gradient])

    def _is_complete(self, group: Sequence[str]) -> bool:
        free = self._test.lowering.free
        return not any(self._beyond_span(row) for column, row in self._trial.reduced.items() if free[column] in group)


def _is_atom(node: Node) -> bool:
    if node.varies or not node.variables or node.size > _LARGEST_ATOM:
        return False
    return node.kind in ("variable", *TRANSCENDENTAL) or (node.kind == "sum" and len(node.arguments) > 1)
