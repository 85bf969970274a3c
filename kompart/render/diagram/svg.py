"""Makes Graphviz's SVG portable.

Graphviz places each run of italics or subscript on its own, by this machine's fonts, and lowers subscripts
with an attribute that Firefox, Word and Typst ignore. Here each label becomes one centred text.
"""

from __future__ import annotations

import re
from xml.etree import ElementTree as ET

from kompart.render.diagram.dot import BOX_POINTS, FONTS, LABEL_POINTS, node_id
from kompart.render.diagram.drawing import Drawing
from kompart.render.diagram.markup import markup

_NAMESPACE = "http://www.w3.org/2000/svg"
_DROPS = {"sub": 0.22, "sup": -0.38}


def portable(svg: bytes, drawing: Drawing) -> bytes:
    root = ET.fromstring(svg)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    root.set("xmlns", _NAMESPACE)
    canvas = root[0]
    for group in canvas.findall("g"):
        for text in group.findall("text"):
            group.remove(text)
    groups = {group.findtext("title"): group for group in canvas.findall("g")}
    sketch = drawing.sketch
    first, box = next(iter(drawing.boxes.items()))
    origin = _centre(groups[node_id(first)]) - box.centre.conjugate()

    def write(parent: ET.Element, text: str, centre: complex, points: int) -> None:
        parent.append(_text(text, origin + centre.conjugate(), points))

    for name, box in drawing.boxes.items():
        write(groups[node_id(name)], markup(sketch.boxes[name]), box.centre, BOX_POINTS)
    for arrow in drawing.arrows:
        if arrow.link.label and arrow.label:
            write(canvas, markup(arrow.link.label), arrow.label.centre, LABEL_POINTS)
    for (symbol, rate), place in zip(sketch.legend, drawing.legend, strict=True):
        write(canvas, f"{markup(symbol)} = {markup(rate)}", place.centre, LABEL_POINTS)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + ET.tostring(root, encoding="unicode").encode() + b"\n"


def _centre(box: ET.Element) -> complex:
    outline = next(box.iter("path")).attrib["d"]
    xs, ys = zip(*(map(float, pair) for pair in re.findall(r"(-?[\d.]+),(-?[\d.]+)", outline)), strict=True)
    return complex(min(xs) + max(xs), min(ys) + max(ys)) / 2


def _text(text: str, centre: complex, points: int) -> ET.Element:
    attributes = {"text-anchor": "middle", "font-family": FONTS, "font-size": str(points), "xml:space": "preserve"}
    element = ET.Element("text", {"x": f"{centre.real:.2f}", "y": f"{centre.imag + 0.3 * points:.2f}"} | attributes)
    level = 0.0

    def add_runs(node: ET.Element, tags: tuple[str, ...]) -> None:
        nonlocal level
        for content in (node.text, *(part for child in node for part in (child, child.tail))):
            if isinstance(content, ET.Element):
                add_runs(content, (*tags, content.tag))
            elif content:
                run = ET.SubElement(element, "tspan", {"font-style": "italic"} if "i" in tags else {})
                run.text = content
                drop = points * sum(_DROPS.get(tag, 0) for tag in tags)
                if drop:
                    run.set("font-size", f"{0.72 * points:.1f}")
                if drop != level:
                    run.set("dy", f"{drop - level:.2f}")
                level = drop

    add_runs(ET.fromstring(f"<line>{text}</line>"), ())
    return element
