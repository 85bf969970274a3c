"""Blocks as a PDF, typeset by Typst. Every text is written as a string, and so is never read as markup."""

from __future__ import annotations

import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import assert_never

from kompart import files
from kompart.diagnostics import required
from kompart.render import fonts, sources
from kompart.render.blocks import (
    Bibliography,
    Cell,
    Display,
    Figure,
    Heading,
    Link,
    Listing,
    Proof,
    Sentence,
    Table,
    Theorem,
    in_mathml,
    parts_of,
)
from kompart.render.highlighting import coloured_lines
from kompart.render.layout import titles
from kompart.render.layout.paper import Article, FittedBlock, breakable, fitted_body, may_break, tied, width_share
from kompart.render.math.elements import parsed
from kompart.render.words import phrase

_SETTINGS = """
#set page(paper: "a4", margin: 25mm, numbering: "1")
#set text(font: ("New Computer Modern", "Libertinus Serif"), size: 11pt, hyphenate: false)
#set par(spacing: 1em, justify: true)
#set place(clearance: 1.6em)
#show table: set par(justify: false)
#set table(stroke: none, inset: (x: 0.5em, y: 0.38em))
#set math.mat(column-gap: 1em, row-gap: 0.5em)
#show math.equation.where(block: false): box
#show math.equation.where(block: true): set par(leading: 0.8em)
#show math.equation.where(block: true): set block(breakable: true)
#show heading: set block(above: 1.6em, below: 1em)
#show heading: it => v(1.6em, weak: true) + it
"""
_CODE = """#set text(font: "DejaVu Sans Mono", size: 7.3pt)
#set par(spacing: 0.62em, leading: 0.5em, hanging-indent: 2em, justify: false)"""
_FENCES = {"(": "paren.l", ")": "paren.r", "{": "brace.l"}
_ROWS_TOGETHER = 16
"""A longer table may be broken between pages."""


def of_article(article: Article) -> bytes:
    typst, text = required("typst", "a PDF report"), _source(article)
    # Looking through the system's fonts takes longer than all else, so it is done only for letters that need them.
    is_foreign = bool(fonts.rare_letters(text))
    fonts.families_for(text)
    with files.writing("the temporary files of the PDF"), tempfile.TemporaryDirectory() as folder:
        for figure in article.figures:
            Path(folder, _file(figure)).write_bytes(figure.draw(_file(figure)[-3:]))
        Path(folder, "report.typ").write_text(text, "utf-8")
        return bytes(typst.compile(str(Path(folder, "report.typ")), ignore_system_fonts=not is_foreign))


def _file(figure: Figure) -> str:
    """A plot is drawn in half the time as SVG. The diagram's SVG would need fonts that Typst may lack."""
    return f"{figure.number}.{'svg' if figure.is_plot else 'pdf'}"


def _source(article: Article) -> str:
    opening = [
        f'#set document(title: {_string(article.title)})\n#set text(lang: "{article.language}"){_SETTINGS}',
        f"#align(center, text(17pt, weight: 600, {_inline(article.title)}))",
        f"#align(center, {_inline(article.subtitle)})\n#v(1em)",
    ]
    return "\n\n".join([*opening, *_blocks(article.blocks)])


def _blocks(blocks: Sequence[FittedBlock]) -> list[str]:
    written = []
    for place, (block, following) in enumerate(zip(blocks, [*blocks[1:], None], strict=True)):
        if isinstance(block, Figure) and _stays_in_place(blocks[place + 1 :]):
            written.append(f"#{_picture(block)}")
        else:
            written.append(_block(block, following))
    return written


def _stays_in_place(following: Sequence[FittedBlock]) -> bool:
    """Whether a figure could float between two pieces of a long table, or into the references."""
    section = takewhile(lambda block: not isinstance(block, Heading), following)
    return any(
        isinstance(block, Bibliography) or (isinstance(block, Table) and len(block.rows) > _ROWS_TOGETHER)
        for block in section
    )


def _string(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _mathematics(node: ET.Element) -> str:
    text, parts = node.text or "", [_mathematics(child) for child in node]
    match node.tag:
        case "mi" if len(text) == 1 and text.isalpha():
            return f"upright({text})" if "mathvariant" in node.attrib and text != "ℛ" else text
        case "mi":
            return f"{'upright' if 'mathvariant' in node.attrib else 'italic'}({_string(text)})"
        case "mn" if "class" in node.attrib:
            return f"bold({text})"
        case "mn" | "mtext":
            return _string(text) if not text.isdigit() else text
        case "mo":
            return _FENCES.get(text) or (f"\\{text}" if text.isascii() and text else text)
        case "mspace":
            return 'quad ""' if node.get("width") == "1em" else "thin"
        case "msub" | "munder":
            return f"attach({parts[0]}, b: {parts[1]})"
        case "msup":
            return f"attach({parts[0]}, t: {parts[1]})"
        case "msubsup":
            return f"attach({parts[0]}, b: {parts[1]}, t: {parts[2]})"
        case "mfrac":
            return f"frac({parts[0]}, {parts[1]})"
        case "msqrt":
            return f"sqrt({parts[0]})"
        case "mtable":
            return f"mat(delim: #none, align: #{node.get('class', 'center')}, {'; '.join(parts)})"
        case "mtr":
            return ", ".join(f"display({part})" for part in parts)
        case "mrow" | "mtd":
            # A comment parts two tokens as a space does, but leaves no gap beside a string.
            row = "/**/".join(parts)
            return f"lr({row})" if node.get("class") == "fenced" and node[0].get("stretchy") == "true" else row
    raise TypeError(f"<{node.tag}> has no form in Typst")


def _formula(*cells: Cell) -> str:
    return _mathematics(parsed("".join(map(in_mathml, cells))))


def _inline(item: Cell | Sentence) -> str:
    parts, written = tied(parts_of(item)), []
    for before, part in zip(["", *parts], parts, strict=False):
        if isinstance(part, str):
            written.append(f"#{_string(chr(0x200B).join(breakable(part)))};")
        elif isinstance(part, Link):
            written.append(f'#link(<{part.target}>, text(style: "normal", {_string(part.plain)}));')
        elif isinstance(before, str | Link):
            written.append(f"${_formula(part)}$")
        else:
            written.append(f'#sym.zws;$"" {_formula(part)}$')
    return f"[{''.join(written)}]"


def _cells(row: Sequence[Cell | Sentence]) -> str:
    return ", ".join(map(_inline, row))


def _anchor(link: Link) -> str:
    return f"#metadata(none)<{link.target}>" if link.number else ""


def _set_off(content: str, is_breakable: bool = False) -> str:
    layout = f"width: 100%, breakable: {str(is_breakable).lower()}, above: 1.3em, below: 1.3em"
    return f"block({layout}, align(center)[{content}])"


def _caption(block: Table | Figure) -> str:
    """One that takes several lines is set flush left."""
    text = f"text(0.92em, {_inline(titles.full_caption(block))})"
    return f"[{_anchor(titles.name_of(block)[1])}#box(align(left, {text}))]"


def _table(table: Table) -> str:
    widths = "".join(
        f"{column.width + 1:.1f}em, " if column.wraps or column.width < 1 else "auto, " for column in table.columns
    )
    sides = "".join("right, " if column.is_numeric else "left, " for column in table.columns)
    rule = "table.hline(stroke: 0.8pt)"
    header = f"table.header({rule}, {_cells(table.header)}, table.hline(stroke: 0.4pt))" if table.header else rule
    body = ",\n".join([header, *map(_cells, table.rows), rule])
    content = f"#text({table.scale:.2f}em, table(columns: ({widths}), align: ({sides}),\n{body}))"
    if table.caption or table.number:
        content = f"#block(sticky: true, below: 0.7em, {_caption(table)}){content}"
    return "#" + _set_off(content, is_breakable=len(table.rows) > _ROWS_TOGETHER)


def _picture(figure: Figure) -> str:
    image = f'#image("{_file(figure)}", width: {100 * width_share(figure):.0f}%)'
    return _set_off(f"{image} #{_caption(figure)}")


def _figure(figure: Figure) -> str:
    """It floats, so that the text fills the page on which it has no room. At the top it could precede its heading."""
    return f"#place(bottom, float: true, {_picture(figure)})"


def _display(display: Display) -> str:
    lines = "$ " + " \\\n".join(f"{_formula(left)} & {_formula(*right)}" for left, right in display.lines) + " $"
    if display.number:
        link = Link("equation", display.number)
        tag = f'[{_anchor(link)}#text(style: "normal", {_string(link.plain)})]'
        lines = f"grid(columns: (1fr, auto), align: (center + horizon, horizon), {lines}, {tag})"
    return f"#block(width: 100%, breakable: {str(may_break(display)).lower()}, {lines})"


def _paragraph(content: str, following: FittedBlock | None) -> str:
    leads_in = isinstance(following, Display)
    return f"#block(sticky: {str(leads_in).lower()}, width: 100%, par[{content}])"


def _statement(block: Theorem | Proof) -> str:
    """A theorem is in italics, and a proof ends in a square."""
    body = list(fitted_body(block))
    if not body or not isinstance(body[0], Sentence):
        body.insert(0, Sentence(()))
    is_proof = isinstance(block, Proof)
    if is_proof and not isinstance(body[-1], Sentence):
        body.append(Sentence(()))
    words = _string(titles.opening(block) + " ")
    if isinstance(block, Theorem):
        opening = f'{_anchor(titles.name_of(block)[1])}#text(style: "normal", weight: "bold", {words});'
    else:
        opening = f"#emph({words});"
    written: list[str] = []
    for inner, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(inner, Sentence):
            end = "#h(0.5em)#h(1fr)$qed$" if is_proof and following is None else ""
            written.append(_paragraph(f"{'' if written else opening}#{_inline(inner)};{end}", following))
        else:
            written.append(_block(inner, following))
    style = "" if is_proof else '#set text(style: "italic")'
    return "\n\n".join([f"#[{style}", "#v(1.3em, weak: true)", *written, "#v(1.3em, weak: true)]"])


def _bibliography(block: Bibliography) -> str:
    rows = []
    for number, key in enumerate(block.keys, start=1):
        link, (before, name, after) = Link("source", str(number)), map(_string, sources.find(key).entry)
        entry = f"par(justify: false)[#{before};#emph({name});#{after};]"
        rows.append(f"[{_anchor(link)}#{_string(link.plain)}], {entry}")
    listed = f"grid(columns: (2.2em, 1fr), row-gutter: 0.9em, {', '.join(rows)})"
    return f"#heading(level: 1, {_inline(phrase('References'))})\n#text(0.92em, {listed})"


def _block(block: FittedBlock, following: FittedBlock | None) -> str:
    match block:
        case Heading(text, level, number):
            title = f"{titles.heading_number(block)}\u2003{text}" if number else text
            label = f" <{Link('section', number).target}>" if number else ""
            return f"#heading(level: {level}, {_inline(title)}){label}"
        case Sentence():
            return _paragraph(f"#{_inline(block)}", following)
        case Display():
            return _display(block)
        case Table():
            return _table(block)
        case Figure():
            return _figure(block)
        case Theorem() | Proof():
            return _statement(block)
        case Bibliography():
            return _bibliography(block)
        case Listing(source, is_numbered):
            code = (
                "".join(f'#text(rgb("{colour}"), {_inline(text)});' for colour, text in line) or '#" "'
                for line in coloured_lines(source, is_numbered)
            )
            return "\n".join(["#[", _CODE, *(f"#par[{line}]" for line in code), "]"])
        case _:
            assert_never(block)
