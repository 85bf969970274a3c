"""Diagrams in Graphviz's language: to measure labels, to lay a large graph out, and to paint."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

import graphviz

from kompart.compiler.graph import OUTSIDE
from kompart.render.diagram import engine
from kompart.render.diagram.drawing import ARROWHEAD, TINT, Arrow, Drawing, Rectangle
from kompart.render.diagram.markup import markup
from kompart.render.diagram.sketch import Link, Sketch

FONTS = "Times New Roman,Liberation Serif,DejaVu Serif,serif"
LABEL_POINTS, BOX_POINTS = 14, 17
_STYLES = {"transfer": "solid", "production": "dashed", "influence": "dotted"}
_FREE_END = {"shape": "point", "style": "invis", "width": "0.01", "height": "0.01", "label": ""}


def _html(text: str, points: int = LABEL_POINTS) -> str:
    # Even here Graphviz would put the node's name for \N.
    text = text.replace("\\", "\\\\")
    # It lowers a script without making it smaller.
    small = re.sub("<su[bp]>", lambda tag: f'<font point-size="{round(0.72 * points)}">{tag[0]}', text)
    return "<" + re.sub("</su[bp]>", lambda tag: f"{tag[0]}</font>", small) + ">"


def _graph(**attributes: str) -> Any:
    font = {"fontname": FONTS, "fontsize": str(LABEL_POINTS)}
    edges = font | {"arrowsize": str(ARROWHEAD / 10), "penwidth": "1.1"}
    return graphviz.Digraph(
        "model", graph_attr={"pad": "0.12", "margin": "0"} | attributes, node_attr=font, edge_attr=edges
    )


def _inches(size: complex) -> dict[str, str]:
    return {"width": f"{size.real / 72:.4f}", "height": f"{size.imag / 72:.4f}"}


def _place(point: complex) -> str:
    return f"{point.real:.2f},{point.imag:.2f}"


def _point(place: str) -> complex:
    return complex(*map(float, place.split(",")[-2:]))


def node_id(name: str) -> str:
    """In a stratum's label, Graphviz would read a colon as the start of a port, and a backslash as an escape.

    In its SVG, an ampersand or a second space would not come back as it was.
    """
    return "".join(f"%{ord(c):02X}" if c in ":\\%& " or not c.isprintable() else c for c in name)


def _add_box(graph: Any, sketch: Sketch, name: str, size: complex, **attributes: str) -> None:
    graph.node(
        node_id(name),
        _html(markup(sketch.boxes[name]), BOX_POINTS),
        shape="box",
        style="rounded,filled",
        fillcolor=TINT if name in sketch.infected else "white",
        fontsize=str(BOX_POINTS),
        fixedsize="true",
        penwidth="1.2",
        **_inches(size),
        **attributes,
    )


def _ends(link: Link, number: int) -> list[str]:
    head = OUTSIDE if link.onto else link.head
    return [f"outside {number}" if end == OUTSIDE else node_id(end) for end in (link.tail, head)]


def measure(texts: Sequence[tuple[str, int]]) -> list[complex]:
    """The width and height of each markup at its size in points, in the fonts that this machine has."""
    graph = _graph()
    for number, (text, points) in enumerate(texts):
        graph.node(str(number), _html(text, points), shape="plain", fontsize=str(points), pos="0,0")
    nodes = json.loads(engine.run(graph.source, "nop2", "json0"))["objects"]
    return [complex(72 * float(node["width"]), 72 * float(node["height"])) for node in nodes]


def laid_out_by_dot(sketch: Sketch, box: complex, sizes: dict[Any, complex]) -> Drawing:
    """For graphs too large or too tangled for the grid. Dot keeps room for labels as it does for nodes."""
    graph = _graph(rankdir="LR", nodesep="0.3", ranksep="0.3", nslimit="20", mclimit="0.5")
    chain_of = {name: str(number) for number, chain in enumerate(sketch.chains) for name in chain}
    for name in sketch.boxes:
        _add_box(graph, sketch, name, box, group=chain_of.get(name, ""))
    links = [link for link in sketch.links if not link.onto]
    for number, link in enumerate(links):
        if OUTSIDE in (link.tail, link.head):
            graph.node(f"outside {number}", **_FREE_END)
        label = _html(markup(link.label)) if link.label else ""
        weight = "50" if sketch.on_chain(link) else "1"
        graph.edge(*_ends(link, number), label, id=str(number), weight=weight)
    result = json.loads(engine.run(graph.source, "dot", "json0"))
    boxes = {node["name"]: Rectangle(_point(node["pos"]), box) for node in result["objects"]}
    arrows = []
    for edge in result.get("edges", ()):
        link = links[int(edge["id"])]
        tip, *curve = map(_point, edge["pos"].split())
        label_place = Rectangle(_point(edge["lp"]), sizes[link.label]) if link.label else None
        arrows.append(Arrow(link, tuple(curve), tip, label_place))
    return Drawing(sketch, {name: boxes[node_id(name)] for name in sketch.boxes}, tuple(arrows))


def source(drawing: Drawing, **attributes: str) -> str:
    """With every place fixed, so that `dot -Tpdf` gives the same picture."""
    sketch = drawing.sketch
    graph = _graph(layout="nop2", rankdir="LR", **attributes)
    for name, box in drawing.boxes.items():
        _add_box(graph, sketch, name, box.size, pos=_place(box.centre))
    for number, arrow in enumerate(drawing.arrows):
        link = arrow.link
        if OUTSIDE in (link.tail, link.head) or link.onto:
            graph.node(
                f"outside {number}", pos=_place(arrow.curve[0] if link.tail == OUTSIDE else arrow.tip), **_FREE_END
            )
        drawn = {"pos": " ".join([f"e,{_place(arrow.tip)}", *map(_place, arrow.curve)]), "style": _STYLES[link.kind]}
        if link.label and arrow.label:
            drawn |= {"label": _html(markup(link.label)), "lp": _place(arrow.label.centre)}
        if link.onto:
            drawn |= {"color": "#555555", "arrowhead": "open"}
        graph.edge(*_ends(link, number), **drawn)
    for number, ((symbol, rate), place) in enumerate(zip(sketch.legend, drawing.legend, strict=True)):
        text = _html(f"{markup(symbol)} = {markup(rate)}")
        graph.node(f"legend {number}", text, shape="plain", pos=_place(place.centre))
    return str(graph.source)
