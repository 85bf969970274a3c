"""Holds a rescaling of tiny compartments against the equations and the events. Arrays are by place and member."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import Apply, Expression, walk
from kompart.compiler.expressions.operators import RELATIONS
from kompart.runtime.feedback import Group
from kompart.runtime.matrices import Flags, Places
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.tolerances import DEEP, TINY

Values = Mapping[str, Numeric]

_LINEAR = 1e-9
"""The share by which a rescaling may change a rate per head."""
_COMPARED = 1e-12
"""The share of the largest of a group down to which its members are checked. Rates of smaller ones may underflow."""
_AT_REST, _NEGLIGIBLE = 1e-6, 1e-30
"""A compartment rests if it would change by this share in the rest of the run, and does nothing to the others if it is
this share of the largest."""


class Rescaling(NamedTuple):
    group: Group
    before: Array
    after: Array
    change: Places
    """For each member, the power of two by which the group is multiplied."""

    def undone(self, values: Array) -> Array:
        return np.ldexp(values, -self.change.astype(np.intc))


@np.errstate(all="ignore")
def keeps_the_rates(system: OdeSystem, rescaling: Rescaling, time: Array, values: Values, time_left: Array) -> Flags:
    """Whether the core's slopes change as it does, and those of the compartments that are not tiny stay."""
    core, sizes = rescaling.group.core, np.abs(rescaling.before)
    first, second = (system.rhs(time, state, values) for state in (rescaling.before, rescaling.after))
    second[core] = rescaling.undone(second[core])
    counts = sizes >= TINY
    counts[core] = sizes[core] > _COMPARED * sizes[core].max(axis=0)
    pace = np.where(counts, np.abs(first) / sizes, 0).max(axis=0) + 1 / time_left
    return np.asarray(np.all(~counts | (np.abs(second - first) <= _LINEAR * pace * sizes), axis=0))


class _Use(NamedTuple):
    """Expressions that must keep their proportions."""

    sides: tuple[Expression, ...]
    may_scale: bool


@lru_cache(maxsize=32)
def _uses(system: OdeSystem) -> list[_Use]:
    structure, uses = system.structure, []
    for event in structure.events:
        uses += [_Use((move.rate,), True) for move in event.moves]
        uses += [_Use((new.expression,), target.name in structure.compartments) for target, new in event.assignments]
    conditions = (event.timing[0].expression for event in structure.conditional_events)
    for expression in (*conditions, *(flow.rate for flow in structure.flows), *structure.lets.values()):
        relations = (part for part in walk(expression) if isinstance(part, Apply) and part.operator in RELATIONS)
        uses += [_Use(relation.arguments, True) for relation in relations if structure.compartments_in(relation)]
    return uses


@np.errstate(all="ignore")
def keeps_the_events(system: OdeSystem, rescaling: Rescaling, time: Array, values: Values) -> Flags:
    """Whether no action or condition depends on the scale, as J / I or I + 1e-200 does where I alone is rescaled."""
    evaluators = [system.evaluator(time, state, values) for state in (rescaling.before, rescaling.after)]
    is_kept = np.ones(len(time), dtype=bool)
    for sides, may_scale in _uses(system):
        scales, is_another = np.zeros_like(is_kept), np.zeros_like(is_kept)
        for side in sides:
            first, second = (np.atleast_1d(evaluator.value(side)) + 0 * time for evaluator in evaluators)
            first, second = first.reshape(-1, len(time)), second.reshape(-1, len(time))
            stays = np.isclose(second, first, _LINEAR, 0, equal_nan=True)
            goes_along = ~stays & np.isclose(rescaling.undone(second), first, _LINEAR, 0)
            is_kept &= np.all(stays | (goes_along & may_scale), axis=0)
            is_tiny = np.any(stays & (first != 0) & (np.abs(first) < TINY), axis=0)
            if not system.structure.compartments_in(side):
                is_kept &= ~is_tiny
            elif len(sides) > 1:
                scales, is_another = scales | goes_along.any(axis=0), is_another | (is_tiny & ~goes_along.any(axis=0))
        is_kept &= ~(scales & is_another)
    return is_kept


@np.errstate(all="ignore")
def fades_for_good(system: OdeSystem, state: Array, time: Array, values: Values, time_left: Array) -> Flags:
    """Whether all that is small falls, and nothing else can change any more.

    The small compartments then follow linear equations with constant coefficients, and since flows only add to their
    targets, what falls everywhere at one time goes on falling.
    """
    if system.structure.depends_on_time:
        return np.zeros(len(time), dtype=bool)
    slopes, sizes = system.rhs(time, state, values)[: len(state)], np.abs(state)
    is_small = sizes < np.maximum(_NEGLIGIBLE * sizes.max(axis=0), TINY)
    falls = (slopes <= 0) | (sizes < DEEP * _COMPARED)
    return np.asarray(np.all(np.where(is_small, falls, np.abs(slopes) * time_left <= _AT_REST * sizes), axis=0))
