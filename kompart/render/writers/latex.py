"""Blocks as LaTeX for pdflatex. Each figure is a PDF file beside the article."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import assert_never

from kompart.render.blocks import (
    Block,
    Cell,
    Display,
    Equations,
    Figure,
    Heading,
    Listing,
    Matrix,
    Sentence,
    Table,
    in_latex,
    parts_of,
)
from kompart.render.layout.paper import FONT_POINTS, Article, TableColumn, breakable, width_share
from kompart.render.layout.wrapping import wrapped
from kompart.render.math import tex_letters
from kompart.render.math.latex import escaped, matrix

_CHARACTERS = 85
"""Of a formula as plain text, that fill a line once they are typeset."""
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


def of_blocks(blocks: Iterable[Block], stem: str = "report") -> str:
    """For the body of a document that uses amsmath. Figures, listings and fitted tables need an article's preamble."""
    return tex_letters.in_fragment(_body(blocks, stem))


def _body(blocks: Iterable[Block], stem: str) -> str:
    written: list[str] = []
    for block in blocks:
        if written:
            # A blank line before a display would start a paragraph, and leave a gap.
            written.append("\n" if isinstance(block, Equations | Display | Matrix) else "\n\n")
        written.append(_block(block, stem))
    return "".join(written)


def of_article(article: Article, stem: str) -> str:
    """`stem` starts the names of the figures' files."""
    text = "\n\n".join(
        [
            _PREAMBLE,
            rf"\title{{{_text(article.title)}\\[0.4em] \large {_text(article.subtitle)}}}",
            "\\author{}\n\\date{}\n\\begin{document}\n\\maketitle\n\\vspace{-4em}",
            _body(article.blocks, stem),
            "\\end{document}\n",
        ]
    )
    return tex_letters.in_document(text)


def figure_name(stem: str, number: int) -> str:
    """In the characters that every TeX takes in a file's name."""
    return f"{re.sub('[^A-Za-z0-9-]+', '-', stem).strip('-') or 'report'}-figure-{number}.pdf"


def displayed(block: Equations | Display | Matrix, environment: str = "align*") -> str:
    if isinstance(block, Matrix):
        lines = [f"{in_latex(block.name)} &= " + matrix([list(map(in_latex, row)) for row in block.entries])]
    else:
        display = wrapped(block, _CHARACTERS) if isinstance(block, Equations) else block
        lines = [f"{in_latex(left)} &{''.join(map(in_latex, right))}" for left, right in display.lines]
    return "\n".join([rf"\begin{{{environment}}}", " \\\\\n".join(lines), rf"\end{{{environment}}}"])


def _block(block: Block, stem: str) -> str:
    match block:
        case Heading(text, level, number):
            return rf"\{'sub' * (level - 1)}section{'' if number else '*'}{{{_text(text)}}}"
        case Sentence():
            return _inline(block)
        case Equations() | Display() | Matrix():
            return displayed(block)
        case Table():
            return _plates(block) if block.columns else _table(block)
        case Figure(caption):
            picture = rf"\picturefile{{{width_share(block):.2f}}}{{{figure_name(stem, block.number)}}}"
            return "\n".join([r"\begin{plate}", rf"{picture}\par\smallskip", _inline(caption), r"\end{plate}"])
        case Listing(source):
            return _listing(source)
        case _:
            assert_never(block)


def _text(text: str) -> str:
    return r"\allowbreak{}".join(map(escaped, breakable(text)))


def _inline(item: Cell | Sentence) -> str:
    parts, text = parts_of(item), ""
    for before, part in zip(["", *parts], parts, strict=False):
        if isinstance(part, str):
            text += _text(part)
        elif isinstance(before, str):
            text += f"${in_latex(part)}$"
        else:
            text += rf"\allowbreak${{}}{in_latex(part)}$"
    return text


def _cell(cell: Cell | Sentence) -> str:
    # The braces keep a row that starts with * from being read as an option of the \\ before it.
    text = _inline(cell)
    return f"{{{text}}}" if isinstance(cell, Sentence) or text.lstrip().startswith("*") else text


def _row(cells: Sequence[Cell | Sentence]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _tabular(columns: str, header: Sequence[Cell | Sentence], rows: Sequence[Sequence[Cell | Sentence]]) -> str:
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    if header:
        lines += [_row(header), r"\hline"]
    return "\n".join([*lines, *map(_row, rows), r"\hline", r"\end{tabular}"])


def _caption(caption: Sentence) -> str:
    return _inline(caption) + r"\par\smallskip"


def _table(table: Table) -> str:
    body = _tabular("l" * len(table.lines[0]), table.header, table.rows)
    return f"{_caption(table.caption)}\n{body}" if table.caption else body


def _column(column: TableColumn) -> str:
    if column.wraps:
        return rf">{{\raggedright\arraybackslash}}p{{{column.width:.1f}em}}"
    return "r" if column.is_numeric else "l"


def _plates(table: Table) -> str:
    """A fitted table in pieces that fit a page, since longtable lines its columns up only on a second run."""
    columns, size = "".join(map(_column, table.columns)), FONT_POINTS * table.scale
    font = rf"\fontsize{{{size:.1f}}}{{{1.2 * size:.1f}}}\selectfont"
    lines = []
    for first in range(0, len(table.rows), _ROWS_TOGETHER):
        lines.append(r"\begin{plate}")
        if table.caption and first == 0:
            lines.append(_caption(table.caption))
        lines += [font, _tabular(columns, table.header, table.rows[first : first + _ROWS_TOGETHER]), r"\end{plate}"]
    return "\n".join(lines)


def _listing(source: str) -> str:
    from kompart.render.highlighting import BLACK, coloured_lines

    def piece(colour: str, text: str) -> str:
        written = _text(text).replace(" ", "\\ ")
        shares = ",".join(f"{level / 255:.2f}" for level in bytes.fromhex(colour))
        return written if colour == BLACK else rf"\textcolor[rgb]{{{shares}}}{{{written}}}"

    code = ("".join(piece(colour, text) for colour, text in line) for line in coloured_lines(source))
    opening = r"{\ttfamily\fontsize{8}{10}\selectfont\raggedright\setlength{\parskip}{0pt}"
    return "\n".join([opening, *(rf"\codeline{{{line}}}" for line in code), "}"])
