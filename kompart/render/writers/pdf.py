"""A document as a PDF, typeset by Typst. Every text is written as a string, and so is never read as markup."""

from __future__ import annotations

import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path

from kompart.diagnostics import required
from kompart.render.blocks import Label
from kompart.render.math.mathml import parsed
from kompart.render.report import document as tree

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
_LAST_BUILT_IN = "\u2300"
"""Typst's own fonts have the letters before this. Looking through the system's takes longer than all else."""


def write(document: tree.Document) -> bytes:
    typst, text = required("typst", "a PDF report"), source(document)
    is_foreign = any(c > _LAST_BUILT_IN and c.isalpha() for c in text)
    with tempfile.TemporaryDirectory() as folder:
        for figure in document.figures:
            Path(folder, _file(figure)).write_bytes(figure.draw(_file(figure)[-3:]))
        Path(folder, "report.typ").write_text(text, "utf-8")
        return bytes(typst.compile(str(Path(folder, "report.typ")), ignore_system_fonts=not is_foreign))


def _file(figure: tree.Figure) -> str:
    """A plot is drawn in half the time as SVG. The diagram's SVG would need fonts that Typst may lack."""
    return f"{figure.number}.{'svg' if figure.is_plot else 'pdf'}"


def source(document: tree.Document) -> str:
    opening = [
        f'#set document(title: {_string(document.title)})\n#set text(lang: "{document.language}"){_SETTINGS}',
        f"#align(center, text(17pt, weight: 600, {_run([document.title])}))",
        f"#align(center, {_run([document.subtitle])})\n#v(1em)",
    ]
    following = [*document.blocks[1:], None]
    return "\n\n".join([*opening, *map(_block, document.blocks, following)])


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
    # A comment parts two tokens as a space does, but leaves no gap beside a string.
    row = "/**/".join(parts)
    return f"lr({row})" if node.get("class") == "fenced" and node[0].get("stretchy") == "true" else row


def _formula(label: Label) -> str:
    return _mathematics(parsed(label.mathml))


def _run(parts: tree.Run) -> str:
    written = []
    for before, part in zip(["", *parts], parts, strict=False):
        if isinstance(part, str):
            written.append(f"#{_string(chr(0x200B).join(tree.breakable(part)))};")
        else:
            written.append(f"${_formula(part)}$" if isinstance(before, str) else f'#sym.zws;$"" {_formula(part)}$')
    return f"[{''.join(written)}]"


def _cells(row: Sequence[tree.Run]) -> str:
    return ", ".join(map(_run, row))


def _set_off(content: str, may_break: bool = False) -> str:
    layout = f"width: 100%, breakable: {str(may_break).lower()}, above: 1.3em, below: 1.3em"
    return f"#block({layout}, align(center)[{content}])"


def _grid(grid: tree.Grid) -> str:
    widths = "".join(f"{column.width + 1:.1f}em, " if column.wraps else "auto, " for column in grid.columns)
    sides = "".join("right, " if column.is_numeric else "left, " for column in grid.columns)
    rule = "table.hline(stroke: 0.8pt)"
    header = f"table.header({rule}, {_cells(grid.header)}, table.hline(stroke: 0.4pt))" if grid.header else rule
    table = (
        f"table(columns: ({widths}), align: ({sides}),\n" + ",\n".join([header, *map(_cells, grid.rows), rule]) + ")"
    )
    caption = f"#block(sticky: true, below: 0.7em, text(0.92em, {_run(grid.caption)}))" * bool(grid.caption)
    return _set_off(f"{caption}#text({grid.scale:.2f}em, {table})", may_break=len(grid.rows) > 14)


def _block(block: tree.Block, following: tree.Block | None) -> str:
    match block:
        case tree.Section(number, title):
            return f"#heading(level: {block.level}, {_run([f'{number}{chr(0x2003)}{title}'])})"
        case tree.Paragraph(parts):
            leads_in = isinstance(following, tree.Display | tree.Grid)
            return f"#block(sticky: {str(leads_in).lower()}, width: 100%, par({_run(parts)}))"
        case tree.Display(lines):
            return "$ " + " \\\n".join(f"{_formula(left)} & {_formula(right)}" for left, right in lines) + " $"
        case tree.Grid():
            return _grid(block)
        case tree.Figure(_, caption, _, width):
            picture = f'#image("{_file(block)}", width: {100 * width:.0f}%)'
            return _set_off(f"{picture} #text(0.92em, {_run(caption)})")
    code = (
        "".join(f'#text(rgb("{colour}"), {_run([text])});' for colour, text in line) or '#" "' for line in block.lines
    )
    return "\n".join(["#[", _CODE, *(f"#par[{line}]" for line in code), "]"])
