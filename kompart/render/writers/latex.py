"""A document as LaTeX for pdflatex, with each figure in a PDF file beside it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from kompart.render.math.latex import aligned, escaped
from kompart.render.report import document as tree

_ROWS_TOGETHER = 20
_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[utf8]{inputenc}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,array,color,graphicx}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{6em}
\renewcommand{\arraystretch}{1.15}
\newcommand{\picturefile}[2]{\IfFileExists{#2}{\includegraphics[width=#1\linewidth]{#2}}{\fbox{\detokenize{#2}}}}
\setlength{\tabcolsep}{0.45em}
\newenvironment{plate}{\begin{center}\begin{minipage}{\linewidth}\centering\small}{\end{minipage}\end{center}}
\newcommand{\codeline}[1]{\par\hangindent=2em\leavevmode\strut#1\par}"""


def figure_name(stem: str, figure: tree.Figure) -> str:
    """In the characters that every TeX takes in a file's name."""
    return f"{re.sub('[^A-Za-z0-9-]+', '-', stem).strip('-') or 'report'}-figure-{figure.number}.pdf"


def write(document: tree.Document, stem: str) -> str:
    opening = [
        _PREAMBLE,
        rf"\title{{{_text(document.title)}\\[0.4em] \large {_text(document.subtitle)}}}",
        "\\author{}\n\\date{}\n\\begin{document}\n\\maketitle\n\\vspace{-4em}",
    ]
    return "\n\n".join([*opening, *(_block(block, stem) for block in document.blocks), "\\end{document}\n"]).replace(
        "\n\n\\begin{align*}", "\n\\begin{align*}"
    )


def _text(text: str) -> str:
    return r"\allowbreak{}".join(map(escaped, tree.breakable(text)))


def _run(parts: tree.Run) -> str:
    text = ""
    for before, part in zip(["", *parts], parts, strict=False):
        text += (
            _text(part)
            if isinstance(part, str)
            else f"${part.latex}$"
            if isinstance(before, str)
            else rf"\allowbreak${{}}{part.latex}$"
        )
    return text


def _row(cells: Sequence[tree.Run]) -> str:
    # The braces keep a row that starts with * or [ from being read as an option of the \\ before it.
    return " & ".join(f"{{{_run(cell)}}}" for cell in cells) + r" \\"


def _grid(grid: tree.Grid) -> str:
    columns = "".join(
        rf">{{\raggedright\arraybackslash}}p{{{column.width:.1f}em}}"
        if column.wraps
        else "r"
        if column.is_numeric
        else "l"
        for column in grid.columns
    )
    size = tree.FONT_POINTS * grid.scale
    head = [r"\hline", *([_row(grid.header), r"\hline"] if grid.header else [])]
    font = rf"\fontsize{{{size:.1f}}}{{{1.2 * size:.1f}}}\selectfont"
    lines = []
    # In pieces that fit a page, since longtable lines its columns up only on a second run.
    for first in range(0, len(grid.rows), _ROWS_TOGETHER):
        caption = [_run(grid.caption) + r"\par\smallskip"] * bool(grid.caption and not first)
        lines += [r"\begin{plate}", *caption, font, rf"\begin{{tabular}}{{{columns}}}", *head]
        lines += [*map(_row, grid.rows[first : first + _ROWS_TOGETHER]), r"\hline", r"\end{tabular}", r"\end{plate}"]
    return "\n".join(lines)


def _block(block: tree.Block, stem: str) -> str:
    match block:
        case tree.Section(_, title):
            return rf"\{'sub' * (block.level - 1)}section{{{_text(title)}}}"
        case tree.Paragraph(parts):
            return _run(parts)
        case tree.Display(lines):
            return aligned([f"{left.latex} &{right.latex}" for left, right in lines])
        case tree.Grid():
            return _grid(block)
        case tree.Figure(_, caption, _, width):
            picture = rf"\picturefile{{{width:.2f}}}{{{figure_name(stem, block)}}}"
            return "\n".join([r"\begin{plate}", rf"{picture}\par\smallskip", _run(caption), r"\end{plate}"])
    code = (
        "".join(_coloured(colour, _text(text).replace(" ", "\\ ")) for colour, text in line) for line in block.lines
    )
    opening = r"{\ttfamily\fontsize{8}{10}\selectfont\raggedright\setlength{\parskip}{0pt}"
    return "\n".join([opening, *(rf"\codeline{{{line}}}" for line in code), "}"])


def _coloured(colour: str, text: str) -> str:
    shares = ",".join(f"{level / 255:.2f}" for level in bytes.fromhex(colour))
    return text if colour == "000000" else rf"\textcolor[rgb]{{{shares}}}{{{text}}}"
