"""The differential equations."""

from __future__ import annotations

from collections.abc import Mapping

from kompart.compiler.expression import Expression
from kompart.compiler.infection import reachable
from kompart.compiler.structure import Structure
from kompart.compiler.writing import code
from kompart.diagnostics import listing
from kompart.render.latex import latex
from kompart.render.passages import Equations, Label, Passage, say


def account(structure: Structure, equations: Mapping[str, Expression]) -> list[Passage]:
    symbols = {name: structure.symbol(name) for name in equations}
    rows = [
        (Label(f"d{code(symbols[n])}/dt", rf"\frac{{d{latex(symbols[n])}}}{{dt}}"), side)
        for n, side in equations.items()
    ]
    lets = structure.lets
    used = reachable(
        (name for side in equations.values() for name in side.names),
        lambda name: lets[name].names if name in lets else (),
    )
    definitions = [(structure.symbol(name), expression) for name, expression in lets.items() if name in used]
    passages: list[Passage] = (
        [Equations(rows), say("where:"), Equations(definitions)] if definitions else [Equations(rows)]
    )
    indices = (say(f"{name} runs over {listing(index.labels, most=8)}.") for name, index in structure.indices.items())
    events = dict.fromkeys(" ".join(event.span.text.split()) for event in structure.events)
    return [*passages, *indices, *(say(f"Event: {event}") for event in events)]
