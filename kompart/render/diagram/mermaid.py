"""A sketch as a Mermaid flowchart, which Markdown viewers lay out themselves."""

from __future__ import annotations

from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.graph import OUTSIDE
from kompart.render.diagram.drawing import TINT
from kompart.render.diagram.markup import markup
from kompart.render.diagram.sketch import Sketch


def mermaid(sketch: Sketch) -> str:
    # Numbered identifiers, because a compartment may be called `end` or `style`.
    ids = {name: f"c{number}" for number, name in enumerate(sketch.boxes)}
    lines = ["flowchart LR"]
    for name, symbol in sketch.boxes.items():
        lines.append(f'{ids[name]}("{markup(symbol)}"){":::infected" if name in sketch.infected else ""}')
    in_full: dict[Expression, Expression] = dict(sketch.legend)
    for number, link in enumerate(sketch.links):
        if not link.onto:
            tail, head = (f'x{number}[" "]:::outside' if end == OUTSIDE else ids[end] for end in (link.tail, link.head))
            label = f'|"{markup(in_full.get(link.label, link.label))}"|' if link.label else ""
            lines.append(f"{tail} {'-->' if link.kind == 'transfer' else '-.->'}{label} {head}")
    lines += [f"classDef infected fill:{TINT}", "classDef outside fill:none,stroke:none"]
    return "\n    ".join(lines) + "\n"
