"""Finds the parts of the rates that may be pulses in time, and marks them.

Sums and constant factors are taken apart, so a small pulse on a large background is seen by itself, and no amplitude
places a stop. Lines, low powers and sine waves get no mark: a solver feels them wherever it steps.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, Number, add, multiply, number
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.structure import Structure
from kompart.runtime.pulses import marks
from kompart.runtime.pulses.forms import (
    GENTLE_DEGREE,
    WAVES,
    degree,
    drifting_parts,
    factors,
    has_operator,
    has_time,
    is_gentle,
    is_stepped,
    periods,
    slope,
)

Gates = tuple[Expression, ...]
"""Conditions on time under which a part counts. Outside them it may be huge, and would dwarf its own pulse."""

_KEEP_TURNS = ("+", "neg", "*", "/", "sum", "exp", "tanh", "sqrt", "log", "log10")
"""With time in one argument alone, these turn where that argument does."""
_FOLDING = ("abs", "mod", "interpolate", *WAVES)
_NEAREST, _OFF_ROUND_NUMBERS = 1e-6, 0.37
"""How near to a moving centre the distance is watched; and a shift, since a state may come to rest at a round one."""


class Pulses(NamedTuple):
    marks: Sequence[Expression]
    watched: Sequence[Expression]
    """Conditions that change at and around the centre of a pulse which the state moves."""


def find_pulses(structure: Structure, expressions: Iterable[Expression]) -> Pulses:
    search = _Search(frozenset(structure.compartments))
    timed = [written_in_full(structure, e) for e in expressions if has_time(structure.inlined(e))]
    for expression in timed:
        search.visit(expression, ())
    found = list(search.marks)
    is_one_ramp = len(found) == 1 and found[0].detail in (marks.SIGMOID, marks.DECAY)
    if (
        is_one_ramp
        and not search.may_fold
        and all(list(drifting_parts(expression)).count(TIME) <= 1 for expression in timed)
    ):
        # What only rises or only falls differs at the two ends of any step that holds its change.
        found = []
    ramps = list(search.moving_ramps) if len(search.moving_ramps) > 1 else []
    centres = [Apply("<", (line, ZERO)) for line in (*search.moving_bells, *ramps)]
    return Pulses(found, [*centres, *map(_order_of_magnitude, search.moving_bells)])


def _order_of_magnitude(line: Expression) -> Expression:
    """It changes ever more often on the way to the centre, so some step ends on the flank, whatever the width."""
    size = Apply("log10", (add([Apply("abs", (line,)), number(_NEAREST)]),))
    return Apply("floor", (add([size, number(_OFF_ROUND_NUMBERS)]),))


class _Search:
    def __init__(self, compartments: frozenset[str]) -> None:
        self._compartments = compartments
        self.marks: dict[Apply, None] = {}
        self.moving_bells: dict[Expression, None] = {}
        self.moving_ramps: dict[Expression, None] = {}
        self.may_fold = False
        """Whether some function may turn a ramp into a pulse, as the square does with tanh."""

    def _has_state(self, expression: Expression) -> bool:
        return not self._compartments.isdisjoint(expression.names)

    def visit(self, part: Expression, gates: Gates) -> None:
        if not (isinstance(part, Apply) and has_time(part)):
            return
        if is_stepped(part):
            # One of time alone is a switch, and its changes are found exactly.
            if self._has_state(part):
                self._visit_function(part, gates)
        elif part.operator == "if":
            condition, then, otherwise = part.arguments
            is_gate = has_time(condition) and not self._has_state(condition)
            self.visit(condition, gates)
            self.visit(then, (*gates, condition) if is_gate else gates)
            self.visit(otherwise, (*gates, Apply("not", (condition,))) if is_gate else gates)
        elif part.operator in ("*", "/"):
            self._visit_product([factor for factor in factors(part) if has_time(factor)], gates)
        elif part.operator in ("exp", "tanh", "tan", "^"):
            self._visit_function(part, gates)
        else:
            self.may_fold |= part.operator in _FOLDING
            for argument in part.arguments:
                self.visit(argument, gates)

    def _visit_product(self, parts: Sequence[Expression], gates: Gates) -> None:
        """A factor that grows and one that decays, as in t³ exp(−t), make a pulse that neither has."""
        of_time = [part for part in parts if not self._has_state(part)]
        gates = (*gates, *(part for part in of_time if degree(part, loosely=True) == 0))
        unbounded = [part for part in of_time if _may_shift_a_peak(part)]
        for is_periodic in (False, True):
            group = [part for part in unbounded if (periods(part) is not None) == is_periodic]
            if len(group) > 1 and not is_gentle(multiply(group)):
                self._mark_flanks(multiply(group), gates)
        for part in parts:
            if isinstance(part, Apply) and part.operator == "/":
                self._visit_function(part, gates)
            else:
                self.visit(part, gates)

    def _visit_function(self, part: Apply, gates: Gates) -> None:
        if self._has_state(part):
            self._mark_tangled(part)
        elif mark := marks.in_closed_form(part):
            self.marks[mark] = None
            return
        elif not is_gentle(part) and not _is_plain_power(part):
            self._mark_flanks(part, gates)
        self.may_fold = True
        for argument in part.arguments:
            self.visit(argument, gates)

    def _mark_flanks(self, curve: Expression, gates: Gates) -> None:
        if periods(curve) is None:
            for gate in gates:
                curve = Apply("if", (gate, curve, ZERO))
        self.marks[marks.on_flanks(curve)] = None

    def _mark_tangled(self, function: Apply) -> None:
        """The state sets the width of such a pulse, but it lies where a part in time alone turns or passes 0."""
        is_square = _is_even_power(function)
        has_centre = is_square or function.operator in ("exp", "tanh")
        for argument in function.arguments:
            if has_centre and degree(argument) == 1 and self._is_shifted_by_state(argument):
                (self.moving_bells if is_square else self.moving_ramps)[argument] = None
                continue
            for part in self._parts_in_time(argument):
                self._mark_turns(part)
                if has_centre and degree(part) == 1:
                    self.marks[marks.around_root(part)] = None
                elif has_centre and is_gentle(part) and (is_square or not has_operator(part, *WAVES)):
                    self.marks[marks.at_sign_changes(part)] = None

    def _is_shifted_by_state(self, line: Expression) -> bool:
        sums = (part for part in drifting_parts(line) if isinstance(part, Apply) and part.operator == "+")
        return any(map(self._has_state, sums))

    def _parts_in_time(self, part: Expression) -> list[Expression]:
        """The largest parts that hold time and no compartment, less their constant factors."""
        if not has_time(part) or (isinstance(part, Apply) and is_stepped(part)):
            return []
        if not isinstance(part, Apply):
            return [part]
        if part.operator in ("*", "/", "neg"):
            inner = [factor for factor in factors(part) if has_time(factor)]
            own = multiply(factor for factor in inner if not self._has_state(factor))
        elif not self._has_state(part):
            return [part]
        elif part.operator == "+":
            inner = list(part.arguments)
            own = add(term for term in inner if not self._has_state(term))
        else:
            return [found for argument in part.arguments for found in self._parts_in_time(argument)]
        found = [own] if has_time(own) else []
        for other in filter(self._has_state, inner):
            # A reciprocal is its own only factor.
            found += self._parts_in_time(part.arguments[1] if other == part else other)
        return found

    def _mark_turns(self, curve: Expression) -> None:
        if not isinstance(curve, Apply) or degree(curve) <= 1 or degree(curve, loosely=True) == 0:
            return
        inner = [argument for argument in curve.arguments if has_time(argument)]
        if (len(inner) == 1 and curve.operator in _KEEP_TURNS) or (curve.operator == "+" and not is_gentle(curve)):
            for argument in inner:
                self._mark_turns(argument)
        elif not _has_sum_in_time(curve) and has_time(slope(curve)):
            self.marks[marks.at_sign_changes(slope(curve))] = None


def _is_even_power(part: Apply) -> bool:
    match part:
        case Apply("^", (_, Number(power))):
            return power % 2 == 0
    return False


def _has_sum_in_time(part: Expression) -> bool:
    if not (isinstance(part, Apply) and has_time(part)):
        return False
    return part.operator == "sum" or any(map(_has_sum_in_time, part.arguments))


def _is_plain_power(part: Apply) -> bool:
    """A power of a line has no pulse, and a low power of anything else has only those of its base."""
    match part:
        case Apply("/", (_, base)):
            return degree(base) == 1
        case Apply("^", (base, power)) if not has_time(power):
            is_low = isinstance(power, Number) and power.value <= GENTLE_DEGREE
            return degree(base) == 1 or (is_low and not is_gentle(base))
    return False


def _may_shift_a_peak(factor: Expression) -> bool:
    """Waves and sigmoids are bounded, and the terms of a sum are marked one by one."""
    if degree(factor, loosely=True) == 0 or _has_sum_in_time(factor):
        return False
    if is_gentle(factor):
        return not has_operator(factor, "interpolate", *WAVES)
    mark = marks.in_closed_form(factor)
    is_sum = isinstance(factor, Apply) and factor.operator == "+"
    return not is_sum and not (mark and mark.detail == marks.SIGMOID)
