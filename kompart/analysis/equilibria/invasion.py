"""Invasion numbers: the reproduction number of a strain that is absent, at an equilibrium of the others."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from kompart.analysis.batch import Batch
from kompart.analysis.r0.next_generation import checked_split
from kompart.analysis.roles import Roles
from kompart.diagnostics import ModelError


def of_the_absent(roles: Roles, present: Collection[str]) -> Roles:
    """To those that are absent, the residents are hosts like any other, so superinfection is a new infection."""
    absent = tuple(name for name in roles.infected if name not in present)
    entering = (flow for flow in roles.structure.flows if not set(flow.targets).isdisjoint(absent))
    new = (flow for flow in entering if flow in roles.transmission or not set(flow.sources).issubset(absent))
    return replace(roles, infected=absent, transmission=tuple(new))


def invasion_numbers(
    roles: Roles, present: Collection[str], values: Mapping[str, float]
) -> dict[tuple[str, ...], float]:
    """For each group of absent compartments that could sustain itself. `values` holds the state too."""
    invaders = of_the_absent(roles, present)
    if not invaders.transmission:
        return {}
    try:
        split = checked_split(Batch(roles.structure, values), invaders.infected, invaders.transmission)
        return {group: float(split.radius(group)[0]) for group in split.cycles()}
    except ModelError:
        return {}
