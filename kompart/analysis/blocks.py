"""Splitting a dependency graph into parts. NetworkX would do it, but importing it doubles the time of `r0`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from kompart.compiler.infection import reachable


def strong_components(needs: Mapping[str, Collection[str]]) -> list[list[str]]:
    """Groups of names that all need each other, each group after those that it needs."""
    reach = {name: reachable([name], needs.__getitem__) for name in needs}
    groups = {tuple(other for other in needs if other in reach[name] and name in reach[other]): 0 for name in needs}
    return [list(group) for group in sorted(groups, key=lambda group: len(reach[group[0]]))]


def connected_components(names: Sequence[str], links: Iterable[Collection[str]]) -> list[list[str]]:
    """Groups of the names, where each link joins all of the names in it."""
    neighbours: dict[str, set[str]] = {name: set() for name in names}
    for link in links:
        members = {name for name in link if name in neighbours}
        for name in members:
            neighbours[name] |= members
    groups: list[list[str]] = []
    placed: set[str] = set()
    for name in names:
        if name not in placed:
            found = reachable([name], neighbours.__getitem__)
            placed |= found
            groups.append([other for other in names if other in found])
    return groups
