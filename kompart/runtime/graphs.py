"""Components and paths of directed graphs. SciPy does the large ones; importing it would double the time of `r0`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kompart.runtime.matrices import Flags, Places

_MOST_DENSE_NODES = 320


@dataclass(frozen=True, eq=False)
class Graph:
    """Its nodes are 0, 1, 2 and so on, and an edge leads from each tail to its head."""

    size: int
    tails: Places
    heads: Places

    @staticmethod
    def of_pairs(size: int, pairs: Iterable[tuple[int, int]]) -> Graph:
        tails, heads = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T
        return Graph(size, tails, heads)

    def restricted(self, edges: Flags) -> Graph:
        return Graph(self.size, self.tails[edges], self.heads[edges])

    def _sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self.tails)), (self.tails, self.heads)), (self.size, self.size))

    def closure(self) -> Flags:
        """Whether a path leads from the row to the column."""
        reach = np.eye(self.size, dtype=bool)
        reach[self.tails, self.heads] = True
        while True:
            paths = reach.astype(np.float32)
            further = paths @ paths > 0
            if np.array_equal(further, reach):
                return reach
            reach = further

    def strong_components(self) -> Places:
        """A number from 0 up for each node, the same for nodes that reach each other, in the order of the nodes."""
        if self.size > _MOST_DENSE_NODES:
            from scipy.sparse.csgraph import connected_components

            labels = connected_components(self._sparse(), connection="strong")[1]
            firsts = np.unique(labels, return_index=True)[1][labels]
        else:
            reach = self.closure()
            firsts = np.argmax(reach & reach.T, axis=0) if self.size else self.tails
        return np.unique(firsts, return_inverse=True)[1].astype(np.int64)

    def components(self) -> Places:
        """As `strong_components`, with each edge leading both ways."""
        ends = np.concatenate([self.tails, self.heads]), np.concatenate([self.heads, self.tails])
        return Graph(self.size, *ends).strong_components()

    def reachable(self, start: Flags) -> Flags:
        """The start, and all that a path leads to from it."""
        found = start.copy()
        if self.size > _MOST_DENSE_NODES:
            from scipy.sparse.csgraph import dijkstra

            return (
                np.isfinite(dijkstra(self._sparse(), indices=np.flatnonzero(start), min_only=True))
                if start.any()
                else found
            )
        while (new := found[self.tails] & ~found[self.heads]).any():
            found[self.heads[new]] = True
        return found


def members_of(labels: Places) -> list[Places]:
    """The nodes that have each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def matrix_blocks(matrix: np.ndarray) -> list[list[int]]:
    """The rows of each irreducible block of a dense matrix, each block after those whose columns it uses."""
    graph = Graph(len(matrix), *np.nonzero(matrix))
    blocks, used = members_of(graph.strong_components()), graph.closure().sum(axis=1)
    return [rows.tolist() for rows in sorted(blocks, key=lambda rows: used[rows[0]])]


def strong_components(needs: Mapping[str, Collection[str]]) -> list[list[str]]:
    """Groups of names that all need each other, each group after those that it needs."""
    names = list(needs)
    position = {name: row for row, name in enumerate(names)}
    matrix = np.zeros((len(names), len(names)), dtype=bool)
    for name, others in needs.items():
        matrix[position[name], [position[other] for other in others if other in position]] = True
    return [[names[row] for row in rows] for rows in matrix_blocks(matrix)]


def connected_components(names: Sequence[str], links: Iterable[tuple[str, str]]) -> list[list[str]]:
    position = {name: row for row, name in enumerate(names)}
    graph = Graph.of_pairs(len(names), ((position[first], position[second]) for first, second in links))
    return [[names[row] for row in rows] for rows in members_of(graph.components())]
