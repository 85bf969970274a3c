"""A sketch as a Mermaid flowchart, which Markdown viewers lay out themselves."""

from __future__ import annotations

import re

from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.graph import OUTSIDE
from kompart.render.diagram.drawing import TINT
from kompart.render.diagram.markup import markup
from kompart.render.diagram.sketch import Sketch

_READ_AS_SYNTAX = r"""[#"`$%*~\\\[\]]|(?<![^\W_])_|_(?![^\W_])"""
"""Even between quotes, Mermaid looks for entity codes, Markdown, mathematics and directives."""


def _quoted(expression: Expression) -> str:
    """For a place between quotes. Mermaid writes a character's code as #35; and garbles HTML's &#35;."""
    text = markup(expression)
    # A colon after these words would start a style or an icon.
    signs = _READ_AS_SYNTAX + ("|:" if re.search("style|classDef|fa.?:", text) else "")
    return re.sub(signs, lambda sign: f"#{ord(sign[0])};", text)


def mermaid(sketch: Sketch) -> str:
    # Numbered identifiers, because a compartment may be called `end` or `style`.
    ids = {name: f"c{number}" for number, name in enumerate(sketch.boxes)}
    lines = ["flowchart LR"]
    for name, symbol in sketch.boxes.items():
        lines.append(f'{ids[name]}("{_quoted(symbol)}"){":::infected" if name in sketch.infected else ""}')
    in_full: dict[Expression, Expression] = dict(sketch.legend)
    for number, link in enumerate(sketch.links):
        if not link.onto:
            tail, head = (f'x{number}[" "]:::outside' if end == OUTSIDE else ids[end] for end in (link.tail, link.head))
            label = f'|"{_quoted(in_full.get(link.label, link.label))}"|' if link.label else ""
            lines.append(f"{tail} {'-->' if link.kind == 'transfer' else '-.->'}{label} {head}")
    lines += [f"classDef infected fill:{TINT}", "classDef outside fill:none,stroke:none"]
    return "\n    ".join(lines) + "\n"
