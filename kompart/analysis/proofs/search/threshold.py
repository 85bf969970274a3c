"""Finds the disease-free state exactly, on the branch on which the numeric method found it, and F."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from kompart.analysis.proofs.checker import matrices
from kompart.analysis.proofs.checker.certificates import Boundedness, Threshold, Total
from kompart.analysis.proofs.checker.ratios import Ratio, Rejected, require
from kompart.analysis.proofs.checker.threshold import Setting, check_core, check_excess, check_threshold
from kompart.analysis.proofs.search.guide import Guide
from kompart.analysis.proofs.search.tools import as_expression, attempt, fewest, passes, sign_at
from kompart.analysis.r0.constant_names import constant_name
from kompart.analysis.r0.split import is_new_infection
from kompart.analysis.roles import Roles
from kompart.compiler.expressions.nodes import divide, number, substitute

_SAME = 1e-5
"""How closely the exact state must match the numeric one. The two are found at values that differ by a nudge."""


class NeedsSymbols(Exception):
    """The state is no rational function of the parameters, unless some of them are written through it."""

    def __init__(self, guide: Guide) -> None:
        self.guide = guide


class ThresholdSearch:
    def __init__(
        self, guide: Guide, roles: Roles, numbers: Mapping[str, float], symbols: dict[tuple[str, ...], str]
    ) -> None:
        """`numbers` is the disease-free state. `symbols` gathers the names given to values that have no formula."""
        self.guide, self.system, self.roles, self.numbers, self.symbols = guide, guide.system, roles, numbers, symbols
        self.totals = tuple(total for group in guide.populations if (total := self._total(group)))
        counted = {name for total in self.totals for name in total.names}
        self.names = tuple(n for n in self.system.states if n in counted or n not in roles.counters)
        self.state = self._state()

    def _symbol(self, names: tuple[str, ...]) -> Ratio:
        if names not in self.symbols:
            self.symbols[names] = constant_name(names, (*self.system.structure.quantities, *self.symbols.values()))
        name = self.symbols[names]
        self.guide.own[name] = self.guide.point[name] = sum(self.numbers[member] for member in names)
        return self.system.field.symbol(name)

    def _total(self, group: tuple[str, ...]) -> Total | None:
        system, start = self.system, sum(self.guide.start[name] for name in group)
        rate = system.rate_of(system.total(group))
        if not any(self.numbers[name] > 0 for name in group) or self.roles.counters.issuperset(group):
            return None
        last = spare_compartments(self.roles, group, self.numbers)[0]
        if not rate:
            return Total(
                group,
                self._stated_total(group) or self._symbol(tuple(name for name in group if self.numbers[name] > 0)),
                last,
            )
        is_limit = system.region(()).is_linear(rate)
        if not is_limit and math.isclose(start, 1) and not rate.at({last: 1 - system.total(group) + system.x[last]}):
            return Total(group, system.field.one, last)
        return None

    def _stated_total(self, group: Sequence[str]) -> Ratio | None:
        """The parameter, such as N, that the initial values sum to."""
        structure, definitions = self.system.structure, self.guide.model.valuation.definitions
        if not definitions.keys() >= set(self.system.states):
            return None
        written = {name: structure.inlined(definitions[name].expression) for name in self.system.states}
        for _ in written:
            written = {name: substitute(value, written) for name, value in written.items()}
        if any(getattr(written[name], "names", set()) - {*self.guide.parameters} for name in group):
            return None
        known = len(self.system.functions)
        total = attempt(lambda: self.system.field.sum(self.system.lower(written[name]) for name in group))
        is_plain = total and len(self.system.functions) == known and total.names and total.size == 2
        return total if is_plain else None

    def _is_zero(self, polynomial: Ratio) -> bool:
        point = {**self.guide.point, **self.numbers}
        return not sign_at(polynomial, point, _SAME)

    def _state(self) -> dict[str, Ratio]:
        system = self.system
        state = {name: system.field.zero for name in self.names if self.numbers[name] == 0}
        equations = [system.total(total.names) - total.level for total in self.totals]
        equations += [system.rhs[name] for name in self.names]
        while True:
            left = [reduced for equation in equations if (reduced := system.at(equation, state))]
            require(
                not any(e.holds(system.variables - set(self.names)) for e in left),
                "the disease-free state has no rational formula",
            )
            factors = [f for equation in left for f, power in equation.factors if power > 0 and self._is_zero(f)]
            options = [
                (factor, name)
                for factor in factors
                for name in self.names
                if len(parts := factor.coefficients(name)) == 2 and not self._is_zero(parts[1])
            ]
            if not options:
                break
            factor, name = min(options, key=lambda option: (len(option[0].names & system.variables), option[0].size))
            rest, slope = factor.coefficients(name)
            state = {other: value.at({name: -rest / slope}) for other, value in state.items()} | {name: -rest / slope}
        symbols = {name: self._symbol((name,)) for name in self.names if name not in state}
        if factors := [f for factor in factors if (f := factor.at(symbols))]:
            raise NeedsSymbols(self._tied(factors[0]))
        return {name: state.get(name, system.x[name]).at(symbols) for name in self.names}

    def _tied(self, zero: Ratio) -> Guide:
        guide, structure = self.guide, self.system.structure
        require(zero.names.isdisjoint(self.system.functions), "the disease-free state has no rational formula")
        for name in sorted(guide.parameters, key=lambda name: zero.derivative(name).size):
            if len(parts := zero.coefficients(name)) == 2 and self.system.region(()).sign(parts[1]):
                tie = divide(
                    as_expression(-parts[0] / parts[1], structure.symbol), number(structure.symbol(name).scale)
                )
                further = {symbol: guide.point[symbol] for symbol in self.symbols.values()}
                return Guide(guide.model, guide.populations, {**guide.ties, name: tie}, further)
        raise Rejected("the disease-free state has no rational formula")

    def threshold(self, boundedness: Boundedness | None) -> Threshold:
        system, guide, state, roles = self.system, self.guide, self.state, self.roles
        infected = tuple(name for name in roles.infected if name in self.names)
        new: dict[tuple[str, str], Ratio] = {}
        for i in infected:
            flows = (f for f in roles.transmission if is_new_infection(f, f.changes.get(i, 0), roles.transmission))
            gain = system.gain(i, flows)
            new |= {(i, j): system.at(system.slope(gain, j), state) for j in infected}
        moves = {(i, j): system.at(system.slope(system.rhs[i], j), state) - new[i, j] for i, j in new}
        wanted = [*state.values(), *new.values(), *moves.values()]
        for pivot in matrices.pivots(moves, infected):
            require(pivot, "infection never ends in some compartment")
            wanted.append(pivot)
        given = boundedness.positivity.assumed if boundedness else ()
        assumed = [a for a in dict.fromkeys((*guide.written_assumptions, *guide.natural(wanted))) if a not in given]
        proof = Threshold(boundedness, tuple(assumed), self.totals, infected, state, new)
        check_threshold(system, proof)
        tied = guide.tied_are_positive
        needed = fewest(
            [a for a in assumed if a not in tied],
            lambda kept: passes(check_threshold, system, replace(proof, assumed=(*tied, *kept))),
        )
        return replace(proof, assumed=tuple(a for a in assumed if a in (*tied, *needed)))


def spare_compartments(roles: Roles, group: Sequence[str], state: Mapping[str, object]) -> list[str]:
    """In the order in which one would write one of them through the total: the recovered first, the infected last."""

    def rank(name: str) -> tuple[bool, bool, bool, int]:
        return name in roles.infected, name in roles.susceptible, bool(state[name]), -group.index(name)

    return sorted(group, key=rank)


def find_core(setting: Setting) -> tuple[str, ...]:
    """With last, if possible, a compartment without which the others cannot sustain infection."""
    infected, new = setting.threshold.infected, setting.threshold.F
    cores = [b for b in matrices.blocks(setting.jacobian, infected) if any(new[i, j] for i in b for j in b)]
    require(cores, "a few cases cause no others, so R0 is 0")
    require(len(cores) == 1, "several groups of infected compartments each sustain themselves")
    check_core(setting, cores[0])
    entries = sorted(cores[0], key=lambda i: not any(new[i, j] for j in infected))
    orders = [(*(name for name in cores[0] if name != last), last) for last in entries]
    return next((order for order in orders if passes(check_excess, setting, order)), orders[0])
