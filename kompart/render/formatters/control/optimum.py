"""What was found for a control problem, and how far it can be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from kompart.analysis.control.arcs import Arc
from kompart.analysis.control.optimum import Optimum
from kompart.analysis.control.peaks import peaks_and_ends
from kompart.analysis.control.solution import Budget, Cap
from kompart.analysis.control.strategies import CostEffectiveness
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import whole_name
from kompart.compiler.objectives import Constraint
from kompart.render.blocks import Block, Cell, Heading, Sentence, Table, say, symbols
from kompart.render.formatters.control import conditions, notation, strategies
from kompart.render.math.digits import Exact, as_given, rounded
from kompart.render.math.plain import CALENDAR_UNITS
from kompart.render.words import phrase, term

_MOST_LISTED = 12
"""Controls or constraints that get a sentence, with each stratum counted."""
_MOST_ARCS = 7
_TIME_DIGITS, _MOST_TIME_DIGITS = 3, 9
"""Counted from the first digit of the end time. A corner of a control is good to about 0.5% of that time."""
_PRICE_DIGITS, _SIDE_DIGITS = 3, 5
_PEAK_DIGITS = 4
"""A compartment is known less well than the cost, which changes little near its optimum."""
_WELL_SETTLED = 1e-5
"""A cost that is less sure than this share has fewer than five digits to quote."""


def _about(times: Sequence[float], until: float, more_digits: int = 0) -> list[float]:
    """Rounded as far as they are known, and no further than keeps them apart."""
    for digits in range(_TIME_DIGITS + more_digits, _MOST_TIME_DIGITS):
        found = [round(time, digits - math.ceil(math.log10(until))) for time in times]
        if len(set(found)) == len(set(times)):
            break
    return list(map(Exact, found))


def _moment(time: float, unit: str) -> Sentence:
    """Such as "day 15"."""
    if unit not in CALENDAR_UNITS:
        return say("time {time}", time=time)
    return say("{unit} {time}", unit=term(unit), time=time)


def strategy_in_use(optimum: Optimum) -> Sentence:
    return say("This strategy uses only {names}.", names=symbols(optimum.problem.active))


def costs(optimum: Optimum) -> Iterator[Sentence]:
    cost, without = optimum.solution.cost, optimum.uncontrolled
    if optimum.problem.held:
        yield strategy_in_use(optimum)
    if optimum.problem.sense > 0:
        yield say("The least cost that was found is {cost}.", cost=cost)
    else:
        yield say("The greatest value of the objective that was found is {cost}.", cost=cost)
    if without is None:
        yield say("Without control, that is with each control at its lower bound, it has no finite value.")
    elif broken := optimum.broken_without_control:
        yield say(
            "Without control, that is with each control at its lower bound, it is {cost}, "
            "but that breaks {constraints}.",
            cost=without.cost,
            constraints=[_written(optimum, constraint) for constraint in broken],
        )
    else:
        yield say("Without control, that is with each control at its lower bound, it is {cost}.", cost=without.cost)


def trust(optimum: Optimum) -> Iterator[Sentence]:
    solution = optimum.solution
    yield say("This is a local optimum, the best from {count} starts.", count=str(solution.starts))
    if solution.other_costs:
        yield say(
            "Other starts led to worse local optima, at {costs}, and a better one may exist.",
            costs=solution.other_costs,
        )
    yield say(
        "The residual of Pontryagin's conditions is {residual}, and should be close to 0. It estimates the share of "
        "the objective that could still be gained near these controls.",
        residual=float(f"{solution.residual:.1g}"),
    )
    if solution.settled_to > _WELL_SETTLED:
        yield say(
            "The objective is settled only to a share of about {share}: a finer mesh could still change it by that "
            "much, so its last digits are not sure.",
            share=float(f"{solution.settled_to:.1g}"),
        )


def _level(arc: Arc, low: float, high: float) -> Sentence:
    if arc.level == "lower":
        return say("at its lower bound {value}", value=as_given(low))
    if arc.level == "upper":
        return say("at its upper bound {value}", value=as_given(high))
    return say("between its bounds")


def _course_of(name: Cell | Sentence, arcs: Sequence[Arc], low: float, high: float, unit: str) -> Sentence:
    until = arcs[-1].end
    if len(arcs) == 1:
        return say("{name} is {level} throughout.", name=name, level=_level(arcs[0], low, high))
    if len(arcs) > _MOST_ARCS:
        return say("{name} reaches or leaves a bound {count} times.", name=name, count=str(len(arcs) - 1))
    ends = _about([0, *(arc.end for arc in arcs)], until, more_digits=int(_is_bang_bang(arcs)))[1:]
    parts = [
        say("{level} until about {moment}", level=_level(arc, low, high), moment=_moment(end, unit))
        for arc, end in zip(arcs[:-1], ends, strict=False)
    ]
    last = say("then {level}", level=_level(arcs[-1], low, high))
    return say("{name} is {arcs}.", name=name, arcs=[*parts, last])


def _is_bang_bang(arcs: Sequence[Arc]) -> bool:
    return len(arcs) > 1 and all({one.level, other.level} == {"lower", "upper"} for one, other in pairwise(arcs))


def shapes(optimum: Optimum) -> Iterator[Sentence]:
    problem, all_arcs = optimum.problem, optimum.solution.arcs
    for place, (name, arcs) in enumerate(list(all_arcs.items())[:_MOST_LISTED]):
        description = optimum.model.structure.quantities[whole_name(name)].description
        named = Sentence((Symbol(name), f" ({description})")) if description else Symbol(name)
        yield _course_of(named, arcs, problem.low[place], problem.high[place], optimum.model.time_unit)
    if len(all_arcs) > _MOST_LISTED:
        yield say("The other {count} controls are not described here.", count=str(len(all_arcs) - _MOST_LISTED))


def _written(optimum: Optimum, constraint: Constraint) -> Cell:
    return notation.inequality(optimum.conditions.structure, constraint, optimum.conditions.letters.end)


def _named(optimum: Optimum, found: Budget | Cap) -> Sentence:
    written = _written(optimum, found.constraint)
    if found.strata:
        return say("The constraint {constraint} for {strata}", constraint=written, strata=found.strata[1:-1])
    return say("The constraint {constraint}", constraint=written)


def _of_budget(name: Sentence, budget: Budget, sense: int) -> Sentence:
    if not budget.binds:
        left, right = (rounded(side, _SIDE_DIGITS) for side in (budget.left, budget.right))
        return say(
            "{constraint} does not bind: its sides are {left} and {right}.",
            constraint=name,
            left=left,
            right=right,
        )
    gain = -budget.multiplier if budget.constraint.relation == ">=" else budget.multiplier
    price = float(f"{abs(gain):.{_PRICE_DIGITS}g}")
    return say(
        "{constraint} binds. Its shadow price is {price}: a small rise of its right side would {change} the objective "
        "by that much for each unit.",
        constraint=name,
        price=price,
        change=phrase("lower") if gain * sense > 0 else phrase("raise"),
    )


def _of_cap(name: Sentence, cap: Cap, until: float, unit: str) -> Sentence:
    if not cap.binds:
        return say("{constraint} never binds.", constraint=name)
    if len(cap.binds) > _MOST_ARCS:
        return say("{constraint} binds {count} times.", constraint=name, count=str(len(cap.binds)))
    spans = []
    for stretch in cap.binds:
        start, end = (_about([time], until)[0] for time in stretch)
        spans.append(
            say("at about {moment}", moment=_moment(start, unit))
            if start == end
            else say("from about {moment} to {end}", moment=_moment(start, unit), end=end)
        )
    return say("{constraint} binds {times}.", constraint=name, times=spans)


def constraints(optimum: Optimum) -> Iterator[Sentence]:
    """Those that bind come first."""
    solution, problem = optimum.solution, optimum.problem
    rows: list[Budget | Cap] = [*solution.budgets, *solution.caps]
    for row in sorted(rows, key=lambda row: not row.binds)[:_MOST_LISTED]:
        name = _named(optimum, row)
        if isinstance(row, Budget):
            yield _of_budget(name, row, problem.sense)
        else:
            yield _of_cap(name, row, problem.until, optimum.model.time_unit)
    if len(rows) > _MOST_LISTED:
        yield say("The other {count} constraints are not described here.", count=str(len(rows) - _MOST_LISTED))
    if any(row.binds for row in rows):
        yield say("A constraint that binds is met to about two parts in a million.")


def peaks(optimum: Optimum, names: Sequence[str], caption: Sentence | None = None) -> Table:
    runs = [peaks_and_ends(course, names) for course in (optimum.solution.course, optimum.uncontrolled) if course]
    header = ["", phrase("peak"), phrase("final value")]
    if optimum.uncontrolled:
        header = [
            *("", phrase("peak with control"), phrase("peak without")),
            *(phrase("final value with control"), phrase("final value without")),
        ]
    rows: list[list[Cell | Sentence]] = []
    for name, *found in zip(names, *runs, strict=True):
        label = Sentence((Symbol(name), f" ({phrase('all strata')})" if optimum.model.structure.axes(name) else ""))
        values = [*(each.peak for each in found), *(each.end for each in found)]
        rows.append([label, *(rounded(value, _PEAK_DIGITS) for value in values)])
    return Table(header, rows, caption, key="controlled peaks")


def describe(optimum: Optimum, comparison: CostEffectiveness | None, shown: Sequence[str], steps: bool) -> list[Block]:
    blocks = [
        Heading(phrase("The problem")),
        *conditions.statement(optimum.conditions),
        Heading(phrase("Pontryagin's conditions")),
        *conditions.describe(optimum.conditions, steps),
        Heading(phrase("The optimal controls")),
        *costs(optimum),
        *shapes(optimum),
        *constraints(optimum),
        *trust(optimum),
        peaks(optimum, shown),
    ]
    if comparison:
        blocks += [Heading(phrase("Cost-effectiveness")), *strategies.describe(comparison, optimum.conditions, steps)]
    return blocks
