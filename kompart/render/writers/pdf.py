"""Blocks as a PDF, typeset by Typst. Every text is written as a string, and so is never read as markup."""

from __future__ import annotations

import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path
from typing import assert_never

from kompart import files
from kompart.diagnostics import required
from kompart.render import fonts
from kompart.render.blocks import Cell, Display, Figure, Heading, Listing, Sentence, Table, in_mathml, parts_of
from kompart.render.highlighting import coloured_lines
from kompart.render.layout.paper import Article, FittedBlock, breakable, width_share
from kompart.render.math.elements import parsed

_SETTINGS = """
#set page(paper: "a4", margin: 25mm, numbering: "1")
#set text(font: ("New Computer Modern", "Libertinus Serif"), size: 11pt, hyphenate: false)
#set par(spacing: 1em)
#set table(stroke: none, inset: (x: 0.5em, y: 0.38em))
#set math.mat(column-gap: 1em, row-gap: 0.5em)
#show math.equation.where(block: false): box
#show math.equation.where(block: true): set par(leading: 0.8em)
#show heading: set block(above: 1.6em, below: 1em)
"""
_CODE = """#set text(font: "DejaVu Sans Mono", size: 7.3pt)
#set par(spacing: 0.62em, leading: 0.5em, hanging-indent: 2em)"""
_FENCES = {"(": "paren.l", ")": "paren.r", "{": "brace.l"}
_ROWS_TOGETHER = 14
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
    following = [*article.blocks[1:], None]
    return "\n\n".join([*opening, *map(_block, article.blocks, following)])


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
    parts, written = parts_of(item), []
    for before, part in zip(["", *parts], parts, strict=False):
        if isinstance(part, str):
            written.append(f"#{_string(chr(0x200B).join(breakable(part)))};")
        elif isinstance(before, str):
            written.append(f"${_formula(part)}$")
        else:
            written.append(f'#sym.zws;$"" {_formula(part)}$')
    return f"[{''.join(written)}]"


def _cells(row: Sequence[Cell | Sentence]) -> str:
    return ", ".join(map(_inline, row))


def _set_off(content: str, may_break: bool = False) -> str:
    layout = f"width: 100%, breakable: {str(may_break).lower()}, above: 1.3em, below: 1.3em"
    return f"#block({layout}, align(center)[{content}])"


def _table(table: Table) -> str:
    widths = "".join(f"{column.width + 1:.1f}em, " if column.wraps else "auto, " for column in table.columns)
    sides = "".join("right, " if column.is_numeric else "left, " for column in table.columns)
    rule = "table.hline(stroke: 0.8pt)"
    header = f"table.header({rule}, {_cells(table.header)}, table.hline(stroke: 0.4pt))" if table.header else rule
    body = ",\n".join([header, *map(_cells, table.rows), rule])
    content = f"#text({table.scale:.2f}em, table(columns: ({widths}), align: ({sides}),\n{body}))"
    if table.caption:
        content = f"#block(sticky: true, below: 0.7em, text(0.92em, {_inline(table.caption)})){content}"
    return _set_off(content, may_break=len(table.rows) > _ROWS_TOGETHER)


def _block(block: FittedBlock, following: FittedBlock | None) -> str:
    match block:
        case Heading(text, level, number):
            title = f"{number}\u2003{text}" if number else text
            return f"#heading(level: {level}, {_inline(title)})"
        case Sentence():
            leads_in = isinstance(following, Display | Table)
            return f"#block(sticky: {str(leads_in).lower()}, width: 100%, par({_inline(block)}))"
        case Display(lines):
            return "$ " + " \\\n".join(f"{_formula(left)} & {_formula(*right)}" for left, right in lines) + " $"
        case Table():
            return _table(block)
        case Figure(caption):
            picture = f'#image("{_file(block)}", width: {100 * width_share(block):.0f}%)'
            return _set_off(f"{picture} #text(0.92em, {_inline(caption)})")
        case Listing(source):
            code = (
                "".join(f'#text(rgb("{colour}"), {_inline(text)});' for colour, text in line) or '#" "'
                for line in coloured_lines(source)
            )
            return "\n".join(["#[", _CODE, *(f"#par[{line}]" for line in code), "]"])
        case _:
            assert_never(block)
