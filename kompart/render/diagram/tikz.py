"""A drawing as a LaTeX document whose tikzpicture can be pasted into a paper."""

from __future__ import annotations

from kompart.render.diagram.drawing import TINT, Drawing
from kompart.render.diagram.markup import inline_latex
from kompart.render.math import tex_letters

# LaTeX sets 10 points where the drawing has made room for 14, in a slightly wider face.
_SCALE = 0.8

_OPENING = r"""\documentclass[tikz,border=4pt]{standalone}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\usepackage{amsmath}
\begin{document}
\definecolor{infected}{HTML}{%s}
\begin{tikzpicture}[x=%gpt, y=%gpt, >=latex, semithick,
    compartment/.style={draw, rounded corners=5pt, inner sep=0pt, font=\large,
        minimum width=%.1fpt, minimum height=%.1fpt},
    transfer/.style={->}, production/.style={->, dashed}, influence/.style={->, dotted, black!70}]"""


def _at(point: complex) -> str:
    return f"({point.real:.1f}, {point.imag:.1f})"


def tikz(drawing: Drawing) -> str:
    sketch = drawing.sketch
    size = _SCALE * next(iter(drawing.boxes.values())).size
    lines = [_OPENING % (TINT[1:].upper(), _SCALE, _SCALE, size.real, size.imag)]
    for name, box in drawing.boxes.items():
        fill = ", fill=infected" if name in sketch.infected else ""
        lines.append(rf"  \node[compartment{fill}] at {_at(box.centre)} {{${inline_latex(sketch.boxes[name])}$}};")
    for arrow in drawing.arrows:
        start, *rest = map(_at, arrow.curve)
        pieces = "".join(f" .. controls {a} and {b} .. {c}" for a, b, c in zip(*[iter(rest)] * 3, strict=True))
        lines.append(rf"  \draw[{arrow.link.kind}] {start}{pieces} -- {_at(arrow.tip)};")
        if arrow.link.label and arrow.label:
            lines.append(rf"  \node at {_at(arrow.label.centre)} {{${inline_latex(arrow.link.label)}$}};")
    for (symbol, rate), place in zip(sketch.legend, drawing.legend, strict=True):
        left = place.centre - place.size.real / 2
        lines.append(rf"  \node[right] at {_at(left)} {{${inline_latex(symbol)} = {inline_latex(rate)}$}};")
    return tex_letters.in_document("\n".join([*lines, r"\end{tikzpicture}", r"\end{document}", ""]))
