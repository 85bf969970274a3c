"""From a sketch to a drawing, and from that to a file's content."""

from __future__ import annotations

from dataclasses import replace

from kompart.render import fonts
from kompart.render.diagram import dot, engine, svg
from kompart.render.diagram.arrangement import arrange, box_size
from kompart.render.diagram.drawing import Drawing, Rectangle
from kompart.render.diagram.markup import markup
from kompart.render.diagram.sketch import Sketch
from kompart.render.diagram.tikz import tikz

_MOST_ON_GRID = 24
_MOST_LINKS_ON_GRID = 90
_DOTS_PER_INCH = 300
_WIDEST_PNG = 12_000


def draw(sketch: Sketch) -> Drawing:
    texts = dict.fromkeys((link.label for link in sketch.links if link.label), dot.LABEL_POINTS)
    texts |= dict.fromkeys(sketch.boxes.values(), dot.BOX_POINTS)
    legend = [(f"{markup(symbol)} = {markup(rate)}", dot.LABEL_POINTS) for symbol, rate in sketch.legend]
    measured = dot.measure([*((markup(text), points) for text, points in texts.items()), *legend])
    sizes = dict(zip(texts, measured, strict=False))
    small = len(sketch.boxes) <= _MOST_ON_GRID and len(sketch.links) <= _MOST_LINKS_ON_GRID
    drawing = (small and arrange(sketch, sizes)) or dot.laid_out_by_dot(sketch, box_size(sketch, sizes), sizes)

    corner = _corners(drawing)[0] - 12j
    lines = []
    for size in measured[len(texts) :]:
        lines.append(Rectangle(corner + size.conjugate() / 2, size))
        corner -= 1j * (size.imag + 4)
    return replace(drawing, legend=tuple(lines))


def _corners(drawing: Drawing) -> tuple[complex, complex]:
    rectangles = [*drawing.boxes.values(), *(arrow.label for arrow in drawing.arrows if arrow.label), *drawing.legend]
    points = [r.centre + sign * r.size / 2 for r in rectangles for sign in (1, -1)]
    points += [point for arrow in drawing.arrows for point in arrow.curve]
    xs, ys = [point.real for point in points], [point.imag for point in points]
    return complex(min(xs), min(ys)), complex(max(xs), max(ys))


def rendered(drawing: Drawing, ending: str) -> bytes:
    """`ending` is svg, png, pdf, dot or tex."""
    if ending in ("tex", "dot"):
        return (tikz(drawing) if ending == "tex" else dot.source(drawing)).encode()
    if ending != "svg":
        # Graphviz finds the fonts by itself, but does not say when there is none.
        fonts.families_for(dot.source(drawing))
    if ending == "png":
        low, high = _corners(drawing)
        resolution = min(_DOTS_PER_INCH, 72 * _WIDEST_PNG / abs(high - low))
        return engine.run(dot.source(drawing, dpi=f"{resolution:.0f}"), "nop2", ending)
    picture = engine.run(dot.source(drawing), "nop2", ending)
    return svg.portable(picture, drawing) if ending == "svg" else picture
