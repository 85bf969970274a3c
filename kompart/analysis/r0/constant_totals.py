"""Finds a parameter that stands for the size of a population which then outgrows it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from kompart.analysis.roles import Roles
from kompart.compiler.model import Model

_SAME_SIZE = 0.02
"""Initial values are often rounded, or have a few infected on top of the total."""


class Outgrown(NamedTuple):
    parameter: str
    value: float
    population: tuple[str, ...]
    total: float
    """At the disease-free state."""


def outgrown_totals(model: Model, roles: Roles, disease_free: Mapping[str, float | None]) -> tuple[Outgrown, ...]:
    """A parameter counts if it is named like N, is in a rate of infection, and is the initial size of one population.

    A smaller total is no sign of anything, since a model may leave out the equation of the recovered.
    """
    structure, values, found = roles.structure, model.valuation.numbers, []
    if structure.indices or not all(name in values for name in structure.compartments):
        return ()
    used = {name for flow in roles.transmission for name in structure.inlined(flow.rate).names}
    for name in structure.parameters:
        if not name.startswith("N") or name not in used or name not in values:
            continue
        value = float(values[name])
        alike = [
            group
            for group in roles.populations
            if math.isclose(sum(float(values[member]) for member in group), value, rel_tol=_SAME_SIZE)
        ]
        if len(alike) == 1:
            total = sum(disease_free.get(member) or 0 for member in alike[0])
            if total > value and not math.isclose(total, value, rel_tol=_SAME_SIZE):
                found.append(Outgrown(name, value, alike[0], total))
    return tuple(found)
