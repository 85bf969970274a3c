"""The differential equations."""

from __future__ import annotations

from collections.abc import Mapping

from kompart.compiler.expression import Expression, Symbol
from kompart.compiler.infection import reachable
from kompart.compiler.structure import Structure
from kompart.render.latex import latex
from kompart.render.passages import Equations, Label, Passage, say


def account(structure: Structure, equations: Mapping[str, Expression]) -> list[Passage]:
    rows = [(Label(f"d{name}/dt", rf"\frac{{d{latex.symbol(name)}}}{{dt}}"), side) for name, side in equations.items()]
    lets = structure.lets
    used = reachable(
        (name for side in equations.values() for name in side.names),
        lambda name: lets[name].names if name in lets else (),
    )
    definitions = [(Symbol(name), expression) for name, expression in lets.items() if name in used]
    return [Equations(rows), say("where:"), Equations(definitions)] if definitions else [Equations(rows)]
