"""Blocks as LaTeX for pdflatex. Each figure is a PDF file beside the article."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import assert_never

from kompart.render import sources
from kompart.render.blocks import (
    Bibliography,
    Block,
    Cell,
    Display,
    Equations,
    Figure,
    Heading,
    Link,
    Listing,
    Matrix,
    Proof,
    Sentence,
    Table,
    Theorem,
    in_latex,
    parts_of,
)
from kompart.render.layout import titles
from kompart.render.layout.numbering import numbered_sparingly
from kompart.render.layout.paper import FONT_POINTS, Article, TableColumn, breakable, may_break, width_share
from kompart.render.layout.wrapping import wrapped
from kompart.render.math import tex_letters
from kompart.render.math.latex import escaped, matrix
from kompart.render.words import phrase

_CHARACTERS = 85
"""Of a formula as plain text, that fill a line once they are typeset."""
_ROWS_TOGETHER = 30
_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[utf8]{inputenc}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amsthm,array,color,flafter,graphicx}
\IfFileExists{hyperref.sty}{\usepackage[hidelinks,bookmarks=false]{hyperref}}{}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{6em}
\renewcommand{\arraystretch}{1.15}
\newcommand{\picturefile}[2]{\IfFileExists{#2}{\includegraphics[width=#1\linewidth]{#2}}{\fbox{\detokenize{#2}}}}
\setlength{\tabcolsep}{0.45em}
\renewcommand{\topfraction}{0.9}
\renewcommand{\bottomfraction}{0.7}
\renewcommand{\textfraction}{0.07}
\renewcommand{\floatpagefraction}{0.8}
\setcounter{topnumber}{4}
\setcounter{totalnumber}{6}
\makeatletter
% \ref and \cite, with the number to show on the first run, when LaTeX does not know it yet.
\newcommand{\refer}[2]{\textup{\@ifundefined{r@#1}{#2}{\ref{#1}}}}
\newcommand{\source}[2]{\textup{\@ifundefined{b@#1}{[#2]}{\cite{#1}}}}
\long\def\@makecaption#1#2{\small\sbox\@tempboxa{#1. #2}\vskip\abovecaptionskip
  \ifdim\wd\@tempboxa>\hsize #1. #2\par\else\centerline{\box\@tempboxa}\fi\vskip 0.5em}
\def\thm@space@setup{\thm@preskip=1em \thm@postskip=0.4em}
\makeatother
\newcommand{\codeline}[1]{\par\hangindent=2em\leavevmode\strut#1\par}"""


def of_blocks(blocks: Sequence[Block], stem: str = "report") -> str:
    """For the body of a document that uses amsmath. Figures, listings and fitted tables need an article's preamble."""
    return tex_letters.in_fragment(_Fragment(stem).body(numbered_sparingly(blocks)))


def of_article(article: Article, stem: str) -> str:
    """`stem` starts the names of the figures' files."""
    names = {
        "table": phrase("Table"),
        "figure": phrase("Figure"),
        "proof": phrase("Proof"),
        "ref": phrase("References"),
    }
    text = "\n\n".join(
        [
            _PREAMBLE,
            "\n".join(rf"\renewcommand{{\{name}name}}{{{word}}}" for name, word in names.items()),
            rf"\newtheorem{{theorem}}{{{phrase('Theorem')}}}",
            rf"\title{{{_text(article.title)}\\[0.4em] \large {_text(article.subtitle)}}}",
            "\\author{}\n\\date{}\n\\begin{document}\n\\maketitle\n\\vspace{-4em}",
            _Document(stem).body(article.blocks),
            "\\end{document}\n",
        ]
    )
    return tex_letters.in_document(text)


def figure_name(stem: str, number: int | str) -> str:
    """In the characters that every TeX takes in a file's name."""
    return f"{re.sub('[^A-Za-z0-9-]+', '-', stem).strip('-') or 'report'}-figure-{number}.pdf"


def _lines(block: Equations | Display | Matrix) -> list[str]:
    if isinstance(block, Matrix):
        return [f"{in_latex(block.name)} &= " + matrix([list(map(in_latex, row)) for row in block.entries])]
    display = wrapped(block, _CHARACTERS) if isinstance(block, Equations) else block
    return [f"{in_latex(left)} &{''.join(map(in_latex, right))}" for left, right in display.lines]


def displayed(block: Equations | Display | Matrix, environment: str = "align*") -> str:
    return _environment(environment, " \\\\\n".join(_lines(block)))


def _environment(name: str, *lines: str, options: str = "") -> str:
    return "\n".join([rf"\begin{{{name}}}{options}", *lines, rf"\end{{{name}}}"])


def _text(text: str) -> str:
    return r"\allowbreak{}".join(map(escaped, breakable(text)))


def _label(link: Link) -> str:
    return rf"\label{{{link.target}}}"


class _Fragment:
    """Writes each number out, so that it touches no counter of the document into which it is pasted."""

    def __init__(self, stem: str) -> None:
        self._stem = stem

    def body(self, blocks: Iterable[Block]) -> str:
        written: list[str] = []
        for block in blocks:
            if written:
                # A blank line before a display would start a paragraph, and leave a gap.
                written.append("\n" if isinstance(block, Equations | Display | Matrix) else "\n\n")
            written.append(self._block(block))
        return "".join(written)

    def _block(self, block: Block) -> str:
        match block:
            case Heading():
                return self.heading(block)
            case Sentence():
                return self.inline(block)
            case Equations() | Display() | Matrix():
                if not block.number:
                    return displayed(block)
                if isinstance(block, Display) and may_break(block):
                    lines = " \\notag \\\\\n".join(_lines(block))
                    return _environment("align", lines + self.tag(block.number))
                return _environment("equation", displayed(block, "aligned"), options=self.tag(block.number))
            case Table():
                return self.table(block)
            case Figure():
                file = figure_name(self._stem, block.number)
                return self.figure(block, rf"\picturefile{{{width_share(block):.2f}}}{{{file}}}")
            case Theorem() | Proof():
                return self.statement(block)
            case Bibliography():
                return self.bibliography(block)
            case Listing(source, is_numbered):
                return _listing(source, is_numbered)
            case _:
                assert_never(block)

    def heading(self, heading: Heading) -> str:
        title = f"{heading.number} {heading.text}".lstrip()
        return rf"\{'sub' * (heading.level - 1)}section*{{{_text(title)}}}"

    def link(self, link: Link) -> str:
        return _text(link.plain)

    def tag(self, number: str) -> str:
        return rf"\tag{{{number}}}"

    def inline(self, item: Cell | Sentence) -> str:
        parts, text = parts_of(item), ""
        for before, part in zip(["", *parts], parts, strict=False):
            if isinstance(part, str):
                text += _text(part)
            elif isinstance(part, Link):
                text = (f"{text[:-1]}~" if text.endswith(" ") else text) + self.link(part)
            elif isinstance(before, str | Link):
                text += f"${in_latex(part)}$"
            else:
                text += rf"\allowbreak${{}}{in_latex(part)}$"
        return text

    def _cell(self, cell: Cell | Sentence) -> str:
        # The braces keep a row that starts with * from being read as an option of the \\ before it.
        text = self.inline(cell)
        return f"{{{text}}}" if isinstance(cell, Sentence) or text.lstrip().startswith("*") else text

    def tabular(
        self, columns: str, header: Sequence[Cell | Sentence], rows: Sequence[Sequence[Cell | Sentence]]
    ) -> str:
        def row(cells: Sequence[Cell | Sentence]) -> str:
            return " & ".join(map(self._cell, cells)) + r" \\"

        above = [row(header), r"\hline"] if header else []
        return _environment("tabular", r"\hline", *above, *map(row, rows), r"\hline", options=f"{{{columns}}}")

    def table(self, table: Table) -> str:
        body, caption = self.tabular("l" * len(table.lines[0]), table.header, table.rows), titles.full_caption(table)
        return f"{self.inline(caption)}\\par\\smallskip\n{body}" if caption else body

    def figure(self, figure: Figure, picture: str) -> str:
        return _environment("center", rf"{picture}\par\smallskip", self.inline(titles.full_caption(figure)))

    def statement(self, block: Theorem | Proof) -> str:
        opening, body = _text(titles.opening(block)), self.body(block.body)
        if isinstance(block, Theorem):
            return rf"\noindent\textbf{{{opening}}} {body}"
        return rf"\noindent\textit{{{opening}}} {body}\hspace*{{\fill}}\rule{{0.55em}}{{0.55em}}"

    def bibliography(self, block: Bibliography) -> str:
        return self.body(titles.as_plain_blocks(block))


class _Document(_Fragment):
    """Leaves the counting to LaTeX, so that an author can add to the file and keep the references right."""

    def heading(self, heading: Heading) -> str:
        if not heading.number:
            return super().heading(heading)
        start = "\\appendix\n" if heading.number == "A" else ""
        text = f"{phrase('Appendix')}: {heading.text}" if heading.is_appendix else heading.text
        command = rf"\{'sub' * (heading.level - 1)}section{{{_text(text)}}}"
        return start + command + _label(Link("section", heading.number))

    def link(self, link: Link) -> str:
        arguments = f"{{{link.target}}}{{{link.number}}}"
        return rf"\source{arguments}" if link.kind == "source" else rf"\refer{arguments}".join(link.brackets)

    def tag(self, number: str) -> str:
        return _label(Link("equation", number))

    def _caption(self, block: Table | Figure) -> str:
        return rf"\caption[]{{{self.inline(block.caption or '')}}}{_label(titles.name_of(block)[1])}"

    def table(self, table: Table) -> str:
        """In pieces that fit a page, since longtable lines its columns up only on a second run."""
        columns, size = "".join(map(_column, table.columns)), FONT_POINTS * table.scale
        font = rf"\fontsize{{{size:.1f}}}{{{1.2 * size:.1f}}}\selectfont"
        pieces = []
        for first in range(0, len(table.rows), _ROWS_TOGETHER):
            body = self.tabular(columns, table.header, table.rows[first : first + _ROWS_TOGETHER])
            if not table.number:
                pieces.append(_environment("center", font, body))
            else:
                above = [] if first else [self._caption(table)]
                pieces.append(_environment("table", r"\centering", *above, font, body, options="[!htbp]"))
        return "\n".join(pieces)

    def figure(self, figure: Figure, picture: str) -> str:
        places = "[!hbp]" if figure.number == "1" else "[!htbp]"
        return _environment("figure", r"\centering", picture, self._caption(figure), options=places)

    def statement(self, block: Theorem | Proof) -> str:
        body = self.body(block.body)
        if isinstance(block, Proof):
            return _environment("proof", body)
        title = f"[{{{_text(block.title)}}}]" if block.title else ""
        return _environment("theorem", body, options=title + _label(titles.name_of(block)[1]))

    def bibliography(self, block: Bibliography) -> str:
        items = []
        for number, key in enumerate(block.keys, start=1):
            before, name, after = map(_text, sources.find(key).entry)
            items.append(rf"\bibitem{{{Link('source', str(number)).target}}} {before}\emph{{{name}}}{after}")
        return _environment("thebibliography", r"\small\raggedright", *items, options="{99}")


def _column(column: TableColumn) -> str:
    if column.wraps:
        return rf">{{\raggedright\arraybackslash}}p{{{column.width:.1f}em}}"
    return "r" if column.is_numeric else "l"


def _listing(source: str, is_numbered: bool) -> str:
    from kompart.render.highlighting import BLACK, coloured_lines

    def piece(colour: str, text: str) -> str:
        written = _text(text).replace(" ", "\\ ")
        shares = ",".join(f"{level / 255:.2f}" for level in bytes.fromhex(colour))
        return written if colour == BLACK else rf"\textcolor[rgb]{{{shares}}}{{{written}}}"

    code = ("".join(piece(colour, text) for colour, text in line) for line in coloured_lines(source, is_numbered))
    opening = r"{\ttfamily\fontsize{8}{10}\selectfont\raggedright\setlength{\parskip}{0pt}"
    return "\n".join([opening, *(rf"\codeline{{{line}}}" for line in code), "}"])
