"""The rank test. A direction in which the unknowns can move without changing any output is in the null space.

The outputs are analytic, so their Taylor coefficients at time 0 determine them. An expression is locally identifiable
if, at a generic point, its gradient is orthogonal to the null space of the Jacobian of those coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from operator import mul
from random import Random

from kompart.analysis.algebra.budget import Work
from kompart.compiler.indices import whole_name
from kompart.diagnostics import error
from kompart.inference.identifiability.circuit import Node, TooLargeError, bits, is_rational, needed_for
from kompart.inference.identifiability.fields import (
    PRIMES,
    Balls,
    Field,
    ImpreciseError,
    Neighbourhood,
    Residues,
    Scalar,
)
from kompart.inference.identifiability.lowering import Lowering, undefined
from kompart.inference.identifiability.series import NoSeriesError, Sensitivities, Series, spend

_WIDTHS = (0.3, 0.03, 1e-3, 1e-6)
"""Shares of the model's own values within which a real point is drawn. The next is tried if a logarithm fails."""
_SPARE_TERMS = 8
_LEAST_BITS = 512
_BITS_FOR_EACH_TERM = 24
"""Generously, what a term of a series or a step of elimination loses."""
_BITS_FOR_EACH_EXPONENT = 12
"""1 + tanh(x) differs from 0 or 2 only after 3|x| bits. Its square must still show within half the digits."""
_MOST_BITS = 100_000


class Trial:
    """The test at one random point. The seed fixes the point."""

    def __init__(self, lowering: Lowering, outputs: Sequence[Node], field: Field, seed: int, work: Work) -> None:
        self.field, self._lowering, self._outputs, self._seed, self._work = field, lowering, outputs, seed, work
        self._free = lowering.free
        self.reduced: dict[int, list[Scalar]] = {}
        self.null_space: dict[int, list[Scalar]] = {}
        self._drawn: dict[tuple[str, float], Scalar] = {}
        nodes = needed_for(outputs)
        with field.active():
            for self._width in _WIDTHS:
                try:
                    self.series = Series(nodes, field, self._value, work)
                    break
                except NoSeriesError as failure:
                    if self._width == _WIDTHS[-1]:
                        raise _refusal(failure.node, self._lowering) from None
            self._seeds = {name: field.vector([field.zero] * i + [field.one]) for i, name in enumerate(self._free)}
        self._gradients = Sensitivities(self.series, self._seeds, len(self._free))

    @property
    def terms(self) -> int:
        return self._gradients.terms

    def _value(self, name: str) -> Scalar:
        if (name, self._width) not in self._drawn:
            near = _neighbourhood(self._lowering, name, self._width)
            self._drawn[name, self._width] = self.field.draw(Random(f"{self._seed} {name}"), near)
        return self._drawn[name, self._width]

    def take(self, terms: int) -> Trial:
        """Finds the null space of so many terms."""
        field, width = self.field, len(self._free)
        with field.active():
            self._gradients.extend(terms)
            rows = [field.entries(term, width) for output in self._outputs for term in self._gradients.of[output]]
            spend(self._work, len(rows) * width * (2 + width * field.elimination_cost))
            self.reduced = field.reduced(rows)
            self.null_space = field.null_space(self.reduced, width)
        return self

    def settle(self) -> Trial:
        """Takes terms until the rank is full, or until many more leave the null space as it is."""
        streams = max(1, sum(output.varies for output in self._outputs))
        self.take(math.ceil(len(self._free) / streams) + 1)
        while self.null_space:
            with self.field.active():
                order = self._next_telling_order()
            if order is None:
                break
            self.take(max(order + math.ceil(len(self.null_space) / streams), self.terms + self.terms // 4))
        return self

    def _next_telling_order(self) -> int | None:
        """The first later term that changes along the null space. One random direction in it stands for all.

        From a generic start, as many terms as there are unknowns and states are enough. From a special one, a state
        may first move at order k, and a rate of degree d may then hide what it holds until order d·k. So the search
        goes that much further, and further again whenever a state or its sensitivity first moves.
        """
        field, series = self.field, self.series
        generator, near = Random(f"{self._seed} {self.terms}"), Neighbourhood(1, _WIDTHS[0], 0, math.inf)
        weights = [field.draw(generator, near) for _ in self.null_space]
        direction = (sum(map(mul, column, weights)) for column in zip(*self.null_space.values(), strict=True))
        along = Sensitivities(series, dict(zip(self._free, direction, strict=True)))
        states = [node for node in series.varying if node.kind == "state"]
        resting = [each.of[state] for each in (series, along) for state in states]
        degree = max((node.degree for node in needed_for(self._outputs, with_derivatives=False)), default=0)
        enough = self.terms + len(self._free) + len(states) + _SPARE_TERMS
        order = latest = 0
        while order < (horizon := enough + degree * (latest + 1)):
            if order > 2 * self.terms and series.work_between(order, horizon, 2 * along.cost) > self._work.left:
                raise TooLargeError
            along.extend(order + 1)
            if order >= self.terms and any(o.varies and not field.is_zero(along.of[o][order]) for o in self._outputs):
                return order
            if order:
                still = [terms for terms in resting if field.is_zero(terms[order])]
                latest, resting = order if len(still) < len(resting) else latest, still
            order += 1
        return None

    @property
    def pattern(self) -> list[frozenset[int]]:
        """The unknowns that each vector of the null space moves."""
        is_zero = self.field.is_zero
        return [frozenset(i for i, entry in enumerate(v) if not is_zero(entry)) for v in self.null_space.values()]

    def at_start(self, nodes: Sequence[Node], work: Work) -> list[tuple[Scalar, list[Scalar]]]:
        """The value and the gradient of nodes that are constant in time."""
        with self.field.active():
            try:
                series = Series(needed_for(nodes), self.field, self._value, work)
            except NoSeriesError as failure:
                raise _refusal(failure.node, self._lowering) from None
            gradients = Sensitivities(series, self._seeds, len(self._free))
            gradients.extend(1)
            return [(series.of[n][0], self.field.entries(gradients.of[n][0], len(self._free))) for n in nodes]

    def slopes(self, gradient: Sequence[Scalar]) -> list[Scalar]:
        """Along each vector of the null space."""
        with self.field.active():
            return [sum(map(mul, gradient, vector), self.field.zero) for vector in self.null_space.values()]


class RankTest:
    """Two trials that agree: modulo two primes, or in real numbers of which the second has twice the digits."""

    def __init__(self, lowering: Lowering, outputs: Sequence[Node], work: Work, *, in_reals: bool = False) -> None:
        self.lowering, self.outputs, self._work = lowering, outputs, work
        self.is_exact = not in_reals and is_rational(needed_for(outputs))
        self.trials = (self._exact_trials() if self.is_exact else None) or self._real_trials()
        self.is_exact = isinstance(self.trials[0].field, Residues)
        last = self.trials[-1]
        self.rank, self.terms = len(last.reduced), last.terms
        moved = frozenset().union(*last.pattern)
        self.identifiable = {name: i not in moved for i, name in enumerate(lowering.free)}

    def _exact_trials(self) -> tuple[Trial, Trial] | None:
        """None in the very rare case that a prime or a point is unlucky."""
        try:
            first, second = (Trial(self.lowering, self.outputs, Residues(p), p, self._work) for p in PRIMES)
        except ImpreciseError:
            return None
        return (first, second) if first.settle().pattern == second.take(first.terms).pattern else None

    def _real_trials(self) -> tuple[Trial, Trial]:
        digits, earlier, seed = self._bits_needed(), None, 0
        while digits <= _MOST_BITS:
            try:
                trial = Trial(self.lowering, self.outputs, Balls(digits), seed, self._work).settle()
            except ImpreciseError:
                earlier = None
            else:
                if earlier and earlier.pattern == trial.pattern:
                    return earlier, trial
                earlier = trial
            digits, seed = 2 * digits, seed + 1
        raise TooLargeError

    def _bits_needed(self) -> int:
        series = Trial(self.lowering, self.outputs, Balls(_LEAST_BITS), 0, self._work).series
        sizes = [abs(float(series.of[n.arguments[0]][0])) for n in series.nodes if n.kind in ("exp", "tanh")]
        exponent = min(max(sizes, default=0), _MOST_BITS)
        written = max((bits(weight) for node in series.nodes for weight in node.weights), default=0)
        terms = len(self.lowering.free) + sum(node.kind == "state" for node in series.nodes)
        return _LEAST_BITS + _BITS_FOR_EACH_TERM * terms + 2 * written + math.ceil(_BITS_FOR_EACH_EXPONENT * exponent)

    @cached_property
    def _in_reals(self) -> RankTest:
        return RankTest(self.lowering, self.outputs, self._work, in_reals=True)

    def identifies(self, node: Node, work: Work | None = None) -> bool:
        """Whether an expression that is constant in time is locally identifiable."""
        if all(self.identifiable.get(name, True) for name in node.variables):
            return True
        if self.is_exact and not is_rational(needed_for([node])):
            return self._in_reals.identifies(node, work)
        for trial in self.trials:
            [(_, gradient)] = trial.at_start([node], work or self._work)
            if not all(map(trial.field.is_zero, trial.slopes(gradient))):
                return False
        return True

    @cached_property
    def groups(self) -> list[tuple[list[str], list[str]]]:
        """Unknowns that can make up for each other, and some of them that it would be enough to know."""
        joined: list[frozenset[int]] = []
        for moved in self.trials[-1].pattern:
            touching = [group for group in joined if group & moved]
            joined = [*(group for group in joined if not group & moved), moved.union(*touching)]
        free, spare = self.lowering.free, self.trials[-1].null_space
        return [([free[i] for i in g], [free[i] for i in g if i in spare]) for g in sorted(map(sorted, joined))]


def _neighbourhood(lowering: Lowering, name: str, width: float) -> Neighbourhood:
    valuation = lowering.model.valuation
    scale = float(valuation.structure.scales.get(whole_name(name), 1))
    low, high = valuation.bounds(name) or (-math.inf, math.inf)
    low, high = low if math.isfinite(low) else -math.inf, high if math.isfinite(high) else math.inf
    centre = valuation.number(name)
    if centre == 0 or not math.isfinite(centre):
        # Half suits a share, a rate and a count alike.
        centre = 0.5 if low < 0.5 < high or not math.isfinite(high - low) else (low + high) / 2 or high / 2 or 0.5
    return Neighbourhood(centre * scale, width, low * scale, high * scale)


def _refusal(node: Node, lowering: Lowering) -> Exception:
    if node.origin is None:
        return error(
            "E404",
            "identifiability cannot be tested, because a formula divides by 0 at time 0",
            "",
            lowering.model.structure.span,
        )
    return undefined(node.origin, node.kind)
