"""Orders definitions by what they need, and finds those that need themselves or grow too large."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from kompart import limits
from kompart.compiler.expressions.nodes import TIME, Expression, Number, Symbol, fold
from kompart.compiler.resolver import BROKEN
from kompart.compiler.structure import Definition, Quantity
from kompart.diagnostics import Problems, listing


def sound_order(
    definitions: dict[str, Definition], quantities: Mapping[str, Quantity], problems: Problems
) -> list[str]:
    """The defined names, each after those it needs. A faulty definition is reported and replaced."""
    order = _without_cycles(definitions, quantities, problems)
    sizes: dict[str, tuple[int, int]] = {}
    varying: dict[str, str] = {name: name for name, q in quantities.items() if q.kind == "compartment"}
    varying[TIME.name] = TIME.name
    for name in order:
        definition, kind = definitions[name], quantities[name].kind
        cause = min((varying[used] for used in definition.expression.names if used in varying), default=None)
        if cause and kind == "parameter":
            message = f"the parameter '{name}' depends on '{cause}', which changes during a run"
            problems.add("E204", message, f"declare it with 'let {name} = …'", definition.span)
            definitions[name] = Definition(BROKEN, definition.span)
        elif cause:
            varying.setdefault(name, cause)
        size = expanded_size(definition, sizes, problems)
        if size is None:
            definitions[name] = Definition(BROKEN, definition.span)
        elif kind != "compartment":
            sizes[name] = size
    return order


def _without_cycles(
    definitions: dict[str, Definition], quantities: Mapping[str, Quantity], problems: Problems
) -> list[str]:
    while True:
        needs = {name: sorted(found.expression.names) for name, found in definitions.items()}
        try:
            return [name for name in TopologicalSorter(needs).static_order() if name in definitions]
        except CycleError as failure:
            cycle: list[str] = failure.args[1][:0:-1]
        first = cycle.index(min(cycle, key=lambda name: quantities[name].span.start))
        name, *others = cycle[first:] + cycle[:first]
        through = f", through {listing(others)}" if others else ""
        what = "the initial value of " if quantities[name].kind == "compartment" else ""
        remedy = "give one of them a value of its own" if others else "define it from other names"
        problems.add("E203", f"{what}'{name}' depends on itself{through}", remedy, definitions[name].span)
        definitions[name] = Definition(BROKEN, definitions[name].span)


def expanded_size(
    definition: Definition, sizes: Mapping[str, tuple[int, int]], problems: Problems
) -> tuple[int, int] | None:
    """Depth and count of operations with all names written out; None, and an error, past the limits."""
    depth, count = _measure(definition.expression, sizes)
    if depth <= limits.EXPANDED_DEPTH and count <= limits.EXPANDED_SIZE:
        return depth, count
    message = (
        f"with its names written out, this passes the limit of {limits.EXPANDED_DEPTH} levels "
        f"or {limits.EXPANDED_SIZE:,} operations"
    )
    problems.add("E003", message, "use a shorter chain of definitions", definition.span)
    return None


def _measure(expression: Expression, sizes: Mapping[str, tuple[int, int]]) -> tuple[int, int]:
    def leaf(part: Number | Symbol) -> tuple[int, int]:
        depth, count = sizes.get(part.name, (0, 1)) if isinstance(part, Symbol) else (0, 1)
        return depth + 1, count

    def apply(_: str, parts: Sequence[tuple[int, int]]) -> tuple[int, int]:
        return 1 + max((depth for depth, _ in parts), default=0), 1 + sum(count for _, count in parts)

    return fold(expression, leaf, apply)
