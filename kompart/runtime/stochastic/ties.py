"""Ties the counters of an equation file to the flows that they count.

`C' = β S I` beside `S' = −β S I` is recovered as a flow of its own, which would jump at other times than infections.
For a stochastic run, C becomes one more end of the flow out of S. With `C' = ρ β S I`, that flow is split in two, and
only the part with the share ρ has this end. The differential equations are the same either way.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kompart.compiler.equations.expansion import UNIT, Expander
from kompart.compiler.expressions.evaluate import Numeric
from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    is_at,
    multiply,
    negate,
)
from kompart.compiler.expressions.printer import code
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Subscript
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import Diagnostic
from kompart.runtime.rates import Rates
from kompart.runtime.stochastic.matching import Share, shares_of

Ends = tuple[tuple[Symbol, Fraction], ...]

_MOST_THINNINGS = 4
"""Of one flow. Each doubles the parts into which it is split."""
_ROUNDING = 1e-12
"""A share that is no further above 1 is 1."""
_AS_ONE_FLOW = "to count a flow's jumps, add the counter to its end, as in 'S -> I + C @ …', or use cumulative(…)"


@dataclass
class Ties:
    structure: Structure
    gains: dict[Flow, dict[Symbol, Expression]] = field(default_factory=dict)
    """By flow: what each counter gains from one jump, on average, in the flow's variables."""
    replaced: dict[Flow, None] = field(default_factory=dict)
    """The counters' own flows, which a stochastic run leaves out."""
    doubts: list[Diagnostic] = field(default_factory=list)

    @property
    def counters(self) -> dict[str, list[Flow]]:
        """The flows that each counts."""
        found: dict[str, list[Flow]] = {}
        for flow, gains in self.gains.items():
            for name in dict.fromkeys(counter.name for counter in gains):
                found.setdefault(name, []).append(flow)
        return found

    def thinnings(self, flow: Flow) -> list[tuple[Expression, Ends]]:
        """Each share of the flow's jumps that counters take, and those counters."""
        expand, found = Expander(self.structure), dict[object, tuple[Expression, Ends]]()
        for counter, gain in self.gains[flow].items():
            if not _is_whole(gain):
                key = frozenset(expand(gain).items())
                found[key] = gain, (*found.get(key, (gain, ()))[1], (counter, Fraction(1)))
        return list(found.values())

    def are_alternatives(self, flow: Flow) -> bool:
        """Whether the shares add up to 1, as ρ and 1 − ρ do. Each jump then goes to one of them."""
        return Expander(self.structure)(add(share for share, _ in self.thinnings(flow))) == {UNIT: 1}

    def parts(self, flow: Flow, more: Ends) -> list[Flow]:
        """What stands for this flow, with `more` ends. Whatever a share has above 1 jumps on its own."""
        if flow not in self.gains:
            return [] if flow in self.replaced else [replace(flow, ends=(*flow.ends, *more))]
        whole = tuple(
            (counter, g.value) for counter, g in self.gains[flow].items() if isinstance(g, Number) and _is_whole(g)
        )
        parts, beyond = [replace(flow, ends=(*flow.ends, *whole, *more))], []
        if self.are_alternatives(flow):
            return [_thinned(parts[0], share, ends) for share, ends in self.thinnings(flow)]
        for share, ends in self.thinnings(flow):
            taken = Apply("min", (share, ONE))
            halves = (taken, ends), (add([ONE, negate(taken)]), ())
            parts = [_thinned(part, *half) for part in parts for half in halves]
            excess = Apply("max", (add([share, negate(ONE)]), ZERO))
            beyond.append(_thinned(replace(flow, name=None, ends=(), rate=flow.masked_rate), excess, ends))
        return parts + beyond

    def warnings(self, values: Mapping[str, Numeric]) -> Iterator[Diagnostic]:
        """Shares are judged at the start."""
        yield from self.doubts
        for flow in self.gains:
            for share, ends in self.thinnings(flow):
                largest = np.max(Rates(self.structure, [(flow.variables, share)])({**values, TIME.name: 0.0}, 1))
                if largest > 1 + _ROUNDING:
                    name = ends[0][0].name
                    message = (
                        f"{name} gains {code(share)} = {largest:g} times the rate of the flow {flow}. It counts each "
                        "jump once, and the rest of its gain comes at random times of its own"
                    )
                    remedy = "count the jumps alone, and multiply the count in the output"
                    yield Diagnostic("W509", message, remedy, self.structure.flows_of[name][0].span)


def _is_whole(gain: Expression) -> bool:
    return isinstance(gain, Number) and gain.value.denominator == 1


def _thinned(flow: Flow, share: Expression, ends: Ends) -> Flow:
    return replace(flow, ends=(*flow.ends, *ends), rate=multiply([share, flow.rate]))


def inflows_of_counters(structure: Structure) -> dict[str, list[Flow]]:
    """Of each compartment that nobody leaves, the flows from outside that change nothing else."""
    found = {}
    for name, flows in structure.flows_of.items():
        inflows = [flow for flow in flows if len(flow.ends) == 1 and flow.ends[0][1] == 1]
        if inflows and name not in structure.signed and not any(name in flow.sources for flow in flows):
            found[name] = inflows
    return found


@lru_cache(maxsize=32)
def ties_of(structure: Structure) -> Ties:
    ties, inflows = Ties(structure), inflows_of_counters(structure)
    of_counters = {flow for name, flows in inflows.items() if name not in structure.rate_names for flow in flows}
    for name, own in inflows.items():
        others = [flow for flow in structure.flows if flow not in of_counters and name not in flow.changes]
        if own[0].recovered and name not in structure.rate_names:
            # The terms of an equation may make up a flow's rate only together.
            if not _tie(ties, own, others):
                for flow in own:
                    if (len(own) == 1 or not _tie(ties, [flow], others)) and structure.compartments_in(flow.rate):
                        ties.doubts.append(_untied(name, flow))
        else:
            ties.doubts.extend(_repetitions(structure, name, own, others))
    ties.doubts.extend(_overlaps(ties))
    return ties


def _tie(ties: Ties, inflows: Sequence[Flow], others: Sequence[Flow]) -> bool:
    """All of these flows into one counter, or none."""
    counter, rate = inflows[0].ends[0][0], add(flow.rate for flow in inflows)
    shares = shares_of(ties.structure, rate, inflows[0].variables, others) or []
    trial = Ties(ties.structure, {flow: dict(gains) for flow, gains in ties.gains.items()})
    for share in shares:
        (end, gain), gains = _in_own_variables(share, counter), trial.gains.setdefault(share.flow, {})
        gains[end] = add([gains.get(end, ZERO), gain])
    # The parts of a flow would each draw their own noise.
    if not shares or any(len(trial.thinnings(s.flow)) > (0 if s.flow.noise else _MOST_THINNINGS) for s in shares):
        return False
    ties.gains, ties.replaced = trial.gains, ties.replaced | dict.fromkeys(inflows)
    return True


def _in_own_variables(share: Share, counter: Symbol) -> tuple[Symbol, Expression]:
    back = {place.variable: Subscript.of(own) for own, place in share.places.items() if place.variable}
    fixed = {own: place.offset for own, place in share.places.items() if not place.variable}
    end, gain = renamed(replace(counter, scale=Fraction(1)), back), renamed(share.factor, back)
    assert isinstance(end, Symbol)
    return end, multiply([gain, is_at(fixed)]) if fixed else gain


def _untied(name: str, flow: Flow) -> Diagnostic:
    message = (
        f"Kompart cannot tell which jumps {name} counts with '{code(flow.rate)}'. So {name} jumps at random times of "
        "its own, and only its mean is right"
    )
    return Diagnostic("W509", message, _AS_ONE_FLOW, flow.span)


def _repetitions(structure: Structure, name: str, own: Sequence[Flow], others: Sequence[Flow]) -> Iterator[Diagnostic]:
    """A flow that the file has written stays as it is. So does the gain of a compartment that some rate reads."""
    for flow in own:
        if shares := shares_of(structure, flow.rate, flow.variables, others):
            message = (
                f"the gain of {name} repeats the rate of the flow {shares[0].flow}, but it jumps at random times of "
                f"its own. So {name} does not count the jumps of that flow"
            )
            yield Diagnostic("W509", message, _AS_ONE_FLOW, flow.span)


def _overlaps(ties: Ties) -> Iterator[Diagnostic]:
    for flow in ties.gains:
        thinnings = ties.thinnings(flow)
        names = list(dict.fromkeys(counter.name for _, ends in thinnings for counter, _ in ends))
        if len(names) < 2 or ties.are_alternatives(flow):
            continue
        message = (
            f"{names[0]} and {names[1]} each count a share of the flow {flow}. Kompart takes equal shares to be the "
            "same jumps, and draws different shares independently"
        )
        remedy = "if that is not meant, write a flow for each share, as in 'E -> I + C @ ρ * σ * E'"
        yield Diagnostic("W509", message, remedy, ties.structure.flows_of[names[1]][0].span)
