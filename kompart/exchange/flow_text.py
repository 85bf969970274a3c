"""Writes flows as lines of the language, for a person to read and edit."""

from __future__ import annotations

from collections.abc import Sequence

from kompart.compiler.expressions.nodes import Expression, multiply, operands
from kompart.compiler.expressions.printer import code
from kompart.compiler.infection import infected_compartments, new_infections
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow
from kompart.grammar import spelling


def aligned_flows(rows: Sequence[tuple[str, str, str]]) -> list[str]:
    """Each row is a name, which may be empty, an arrow and a rate."""
    cells = [
        (f"{name}: " if name else "", *(side.strip() for side in arrow.split("->")), rate) for name, arrow, rate in rows
    ]
    widths = [max((len(row[i]) for row in cells if "," not in row[i]), default=0) for i in range(3)]
    lines = []
    for name, left, right, rate in cells:
        # A list of sources is too long to align with the others.
        arrow = f"-> {right}".rstrip() if "," in left else f"-> {right:{widths[2]}}"
        lines.append(f"{name:{widths[0]}}{left:>{widths[1]}} {arrow} @ {rate}")
    return lines


def with_flows_for_equations(model: Model) -> str:
    """The model's text, with all else as it was."""
    structure, text = model.structure, model.source
    for number, span in reversed(list(enumerate(structure.equations))):
        lines = "\n".join(_lines(model)) + "\n" if number == 0 else ""
        start, end = text.rfind("\n", 0, span.start) + 1, (text + "\n").index("\n", span.end)
        if comment := text[span.end : end].strip():
            lines = f"{comment}\n{lines}"
        text = text[:start] + lines + text[end + 1 :]
    return text


def _per_capita(flow: Flow) -> Expression | None:
    factors = list(operands(flow.rate, "*"))
    if flow.targets or len(flow.sources) != 1 or flow.ends[0][0] not in factors:
        return None
    factors.remove(flow.ends[0][0])
    return multiply(factors)


def _lines(model: Model) -> list[str]:
    structure = model.structure
    infections = new_infections(structure, infected_compartments(structure, model.valuation.numbers))
    taken = {spelling.key(name) for name in structure.quantities}

    def fresh(word: str) -> str:
        name, number = word, 1
        while name in taken:
            number += 1
            name = f"{word}{number}"
        taken.add(name)
        return name

    groups: dict[Flow | Expression, list[Flow]] = {}
    for flow in structure.flows:
        if flow.recovered:
            groups.setdefault(_per_capita(flow) or flow, []).append(flow)
    rows, named = [], [flow.name or "" for flow in infections if not flow.recovered]
    for key, flows in groups.items():
        if len(flows) > 1 and not isinstance(key, Flow):
            rows.append(("", f"{', '.join(flow.sources[0] for flow in flows)} ->", f"{code(key)} per capita"))
            continue
        name = ""
        if flows[0] in infections:
            name = fresh("infection")
            named.append(name)
        rows.append((name, flows[0].arrow, code(flows[0].rate)))
    lines = aligned_flows(rows)
    if not structure.transmission and any(not flow.sources for flow in infections):
        lines.append(f"transmission {', '.join(filter(None, named))}")
    return lines
