"""Splitting a dependency graph into parts. NetworkX would do it, but importing it doubles the time of `r0`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from kompart.compiler.infection import reachable


def strong_components(needs: Mapping[str, Collection[str]]) -> list[list[str]]:
    """Groups of names that all need each other, each group after those that it needs."""
    names = list(needs)
    matrix = np.array([[other in needs[name] for other in names] for name in names], dtype=bool)
    return [[names[row] for row in rows] for rows in matrix_blocks(matrix.reshape(len(names), len(names)))]


def matrix_blocks(matrix: np.ndarray) -> list[list[int]]:
    """The rows of each irreducible block, each block after those whose columns it uses."""
    reach = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        paths = reach.astype(np.float32)
        reach = paths @ paths > 0
    blocks = dict.fromkeys(tuple(map(int, np.flatnonzero(row))) for row in reach & reach.T)
    return [list(rows) for rows in sorted(blocks, key=lambda rows: reach[rows[0]].sum())]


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
