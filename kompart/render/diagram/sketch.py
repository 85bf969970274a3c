"""What a diagram shows, before anything has a place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import networkx as nx

from kompart import limits
from kompart.compiler.expressions.delays import delayed, delays_in
from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.compiler.graph import OUTSIDE
from kompart.diagnostics import error
from kompart.render.diagram.markup import visible_length

_LONGEST_LABEL = 26
_MOST_INFLUENCES = 4
_PATHS_TRIED = 20_000


@dataclass(frozen=True, eq=False)
class Link:
    """An arrow. An influence runs from a compartment to the middle of the arrow `onto`."""

    tail: str
    head: str
    kind: Literal["transfer", "production", "influence"]
    label: Expression | None
    infects: bool = False
    onto: Link | None = None
    statement: int = 0
    """Arrows of one statement, such as all natural deaths, look best if they point the same way."""

    @property
    def is_stub(self) -> bool:
        """Whether it touches one box alone."""
        return OUTSIDE in (self.tail, self.head) or self.tail == self.head


@dataclass(frozen=True)
class Sketch:
    boxes: dict[str, Expression]
    infected: frozenset[str]
    links: tuple[Link, ...]
    chains: tuple[tuple[str, ...], ...]
    """The main chain of each population, the principal one first."""
    legend: tuple[tuple[Expression, Expression], ...]
    """Rates too long for their arrows, and the symbols that stand for them there."""

    def on_chain(self, link: Link) -> bool:
        return not link.onto and any((link.tail, link.head) in pairwise(chain) for chain in self.chains)


def sketch(graph: nx.MultiDiGraph) -> Sketch:
    if graph.number_of_edges() > limits.DRAWN_ARROWS:
        message = f"the diagram would have {graph.number_of_edges():,} arrows, past the limit of {limits.DRAWN_ARROWS}"
        flows = sorted((flow for *_, flow in graph.edges(data="flow")), key=lambda flow: flow.span.start)
        raise error("E003", message, "draw a smaller version of the model", flows[limits.DRAWN_ARROWS].span)
    names = [name for name in graph if name != OUTSIDE]
    infected = frozenset(name for name in names if graph.nodes[name]["infected"])
    moves = nx.DiGraph()
    moves.add_nodes_from(names)
    moves.add_edges_from(
        (a, b) for a, b, kind in graph.edges(data="kind") if kind == "transfer" and OUTSIDE not in (a, b) and a != b
    )
    population = {name: i for i, members in enumerate(nx.weakly_connected_components(moves)) for name in members}

    links, influences = [], []
    legend: dict[Expression, Expression] = {}
    for tail, head, edge in graph.edges(data=True):
        label = edge["rate"]
        if label is not None and visible_length(label) > _LONGEST_LABEL:
            letter = next((c for c in "fghF" if not any(n.startswith(c) for n in graph.graph["names"])), "flow")
            label = legend.setdefault(label, _standing_for(label, Symbol(f"{letter}_{len(legend) + 1}")))
        link = Link(
            tail, head, edge["kind"], label, tail not in infected and head in infected, None, edge["flow"].span.start
        )
        links.append(link)
        foreign = [name for name in edge["drivers"] if population[name] != population.get(head)]
        influences += [Link(name, head, "influence", None, onto=link) for name in foreign if not link.is_stub]
    if len(influences) > _MOST_INFLUENCES:
        influences = []
    whole = Sketch(
        {name: graph.nodes[name]["symbol"] for name in names},
        infected,
        tuple(links + influences),
        (),
        tuple((symbol, rate) for rate, symbol in legend.items()),
    )
    groups = sorted(nx.weakly_connected_components(moves), key=lambda members: min(map(names.index, members)))
    chains = [_main_chain(moves, [name for name in names if name in members], whole) for members in groups]
    chains.sort(key=lambda chain: not any(link.infects and link.tail in chain for link in links))
    return replace(whole, chains=tuple(chains))


def _standing_for(rate: Expression, symbol: Symbol) -> Expression:
    """The arrow of a delayed rate keeps its lag, as in f(t − τ)."""
    lags = {delay.arguments[1] for delay in delays_in(rate)}
    return delayed(symbol, lags.pop()) if len(lags) == 1 else symbol


def _main_chain(moves: nx.DiGraph, members: list[str], whole: Sketch) -> tuple[str, ...]:
    """From the susceptible through an infection, and then as far as a path leads."""
    infections = [
        (link.tail, link.head) for link in whole.links if link.infects and moves.has_edge(link.tail, link.head)
    ]
    infections = [pair for pair in infections if pair[0] in members]
    if not infections:
        return max((_longest_path(moves, (name,), set(), whole) for name in members[:8]), key=len)
    born = {link.head for link in whole.links if link.tail == OUTSIDE}
    first = min((tail for tail, _ in infections), key=lambda name: (name not in born, members.index(name)))
    # Other classes at risk, such as the vaccinated, go beside the chain. Those that lie after infection may be on it.
    beside = {tail for tail, _ in infections if not any(source in whole.infected for source in moves.pred[tail])}
    chain = max((_longest_path(moves, pair, beside, whole) for pair in infections if pair[0] == first), key=len)
    while earlier := [name for name in moves.pred[chain[0]] if name not in chain and moves.degree[name] == 1]:
        chain = (earlier[0], *chain)
    return chain


def _longest_path(moves: nx.DiGraph, start: tuple[str, ...], avoided: set[str], whole: Sketch) -> tuple[str, ...]:
    order = {name: position for position, name in enumerate(whole.boxes)}

    def merit(path: tuple[str, ...]) -> tuple[int, int]:
        # A path that returns to infection, by relapse or a second strain, no longer reads as one course.
        returns = sum(a not in whole.infected and b in whole.infected for a, b in pairwise(path[1:]))
        return len(path) - 3 * returns, -sum(order[name] for name in path)

    best, waiting = start, [start]
    for _ in range(_PATHS_TRIED):
        if not waiting:
            break
        path = waiting.pop()
        best = max(best, path, key=merit)
        waiting += [(*path, name) for name in moves.succ[path[-1]] if name not in path and name not in avoided]
    return best
