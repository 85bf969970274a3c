"""Blocks as a .docx file."""

from __future__ import annotations

import io
import zlib
from collections.abc import Sequence
from typing import Any, assert_never

from docx import Document
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT, WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
from docx.enum.text import WD_TAB_ALIGNMENT
from docx.oxml import parse_xml
from docx.shared import Mm, Pt, RGBColor

from kompart.render import sources
from kompart.render.blocks import (
    NOTHING,
    Bibliography,
    Cell,
    Display,
    Figure,
    Heading,
    Label,
    Link,
    Listing,
    Proof,
    Sentence,
    Table,
    Theorem,
    parts_of,
    typeset,
)
from kompart.render.highlighting import BLACK, coloured_lines
from kompart.render.layout import titles
from kompart.render.layout.line_breaking import width
from kompart.render.layout.paper import (
    FONT_POINTS,
    TEXT_WIDTH,
    Article,
    FittedBlock,
    fitted_body,
    may_break,
    width_share,
)
from kompart.render.math.elements import parsed
from kompart.render.math.omml import NAMESPACES, omml
from kompart.render.words import phrase

_SIZES = {"Normal": FONT_POINTS, "Title": 18, "Subtitle": 11, "Heading 1": 14, "Heading 2": 12, "Caption": 10}
_LOCALES = {"en": "en-GB", "id": "id-ID"}
_WIDEST_FORMULA = 12
"""In em. Word ends no line within a formula, so a wider one is written as several."""
_PADDING, _DISPLAY_INDENT, _NUMBER_WIDTH = 1.3, 1.0, 3.0
"""In em."""
_LINES_TOGETHER = 8
"""A longer table may be broken between pages."""


def of_article(article: Article) -> bytes:
    file = Document()
    page = file.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(25)
    number = page.footer.paragraphs[0]
    number.alignment = Align.CENTER
    number._p.append(_xml("w:fldSimple", "<w:r><w:t>1</w:t></w:r>", 'w:instr="PAGE"'))
    properties = file.core_properties
    properties.title, properties.author, properties.comments = article.title[:255], "", ""
    _set_styles(file.styles, article.language)
    file.add_paragraph(article.title, "Title").alignment = Align.CENTER
    file.add_paragraph(article.subtitle, "Subtitle").alignment = Align.CENTER
    _blocks(file, article.blocks)
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def _blocks(file: Any, blocks: Sequence[FittedBlock]) -> None:
    for position, block in enumerate(blocks, start=1):
        _block(file, block, blocks[position] if position < len(blocks) else None)


def _xml(name: str, content: str = "", attributes: str = "") -> Any:
    return parse_xml(f"<{name} {NAMESPACES} {attributes}>{content}</{name}>")


def _set_styles(styles: Any, language: str) -> None:
    for name, size in _SIZES.items():
        font = styles[name].font
        # The template's fonts are those of its theme, which would win over a name.
        for old in styles[name].element.xpath(".//w:rFonts | .//w:pBdr | ./w:rPr/w:spacing"):
            old.getparent().remove(old)
        font.name, font.size, font.color.rgb = "Cambria", Pt(size), RGBColor(0, 0, 0)
        font.bold, font.italic = name.startswith(("Title", "Heading")), False
        styles[name].paragraph_format.space_after = Pt(6)
    styles["Normal"].paragraph_format.line_spacing = 1.08
    styles["Normal"].element.rPr.append(_xml("w:lang", attributes=f'w:val="{_LOCALES[language]}"'))


def _mathematics(label: Label) -> str:
    """A line that starts with a sign gets an empty term before it, so that the sign is read as one between terms."""
    node = parsed(label.mathml)
    first = next((child for child in node if child.tag != "mspace"), node)
    if first.tag == "mo" and first.text != "−":
        return "<m:r><m:rPr><m:nor/></m:rPr><m:t>\u200b</m:t></m:r>" + omml(node)
    return omml(node)


def _bookmark(link: Link) -> str:
    return link.target.replace("-", "_")


def _field(paragraph: Any, instruction: str, text: str) -> Any:
    """Gives the run with the text that the field shows until Word updates it."""
    field, run = _xml("w:fldSimple", attributes=f'w:instr="{instruction}"'), paragraph.add_run(text)
    field.append(run._r)
    paragraph._p.append(field)
    return run


def _add_number(paragraph: Any, link: Link) -> list[Any]:
    """A block's own number, which references point to. Word counts all but the sections itself. Gives its runs."""
    identity = f'w:id="{zlib.crc32(link.target.encode()) >> 1}"'
    paragraph._p.append(_xml("w:bookmarkStart", attributes=f'{identity} w:name="{_bookmark(link)}"'))
    opening, closing = link.brackets
    runs = [paragraph.add_run(opening)] if opening else []
    if link.kind == "section":
        runs.append(paragraph.add_run(link.number))
    else:
        runs.append(_field(paragraph, rf"SEQ {link.kind.title()} \* ARABIC", link.number))
    if closing:
        runs.append(paragraph.add_run(closing))
    paragraph._p.append(_xml("w:bookmarkEnd", attributes=identity))
    return runs


def _add_name(paragraph: Any, block: Table | Figure | Theorem) -> list[Any]:
    name, link = titles.name_of(block)
    first = paragraph.add_run(f"{name} ")
    return [first, *_add_number(paragraph, link), paragraph.add_run(f"{titles.after_number(block)} ")]


def _caption(file: Any, block: Table | Figure) -> Any:
    paragraph = file.add_paragraph(style="Caption")
    paragraph.alignment = Align.CENTER
    if block.number:
        _add_name(paragraph, block)
    return _fill(paragraph, block.caption.parts if block.caption else ())


def _fill(paragraph: Any, parts: Sequence[Cell], scale: float | None = None) -> Any:
    formula = NOTHING
    for cell in (*parts, ""):
        part = cell if isinstance(cell, str | Link) else typeset(cell)
        if isinstance(part, Label) and (formula == NOTHING or width(formula + part) < _WIDEST_FORMULA):
            formula += part
            continue
        if formula != NOTHING:
            paragraph._p.append(_xml("m:oMath", _mathematics(formula)))
        formula = part if isinstance(part, Label) else NOTHING
        if isinstance(part, Link):
            _field(paragraph, rf"REF {_bookmark(part)} \h \* MERGEFORMAT", part.plain)
        elif part:
            run = paragraph.add_run(part if isinstance(part, str) else "\u200b")
            run.font.size = scale and Pt(round(2 * FONT_POINTS * scale) / 2)
    return paragraph


def _table(file: Any, block: Table) -> None:
    if block.caption or block.number:
        _caption(file, block).paragraph_format.keep_with_next = True
    lines = block.lines
    table = file.add_table(len(lines), len(block.columns))
    table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    share = min(1, TEXT_WIDTH / sum(column.width + _PADDING for column in block.columns))
    for column, measure in zip(table.columns, block.columns, strict=True):
        column.width = Pt((measure.width + _PADDING) * share * FONT_POINTS)
    widths = [column.width for column in table.columns]
    for position, (row, cells) in enumerate(zip(table.rows, lines, strict=True)):
        is_header, is_last = position == 0 and bool(block.header), position == len(lines) - 1
        sides = ["top"] if position == 0 else []
        if is_header or is_last:
            sides.append("bottom")
        if is_header:
            row._tr.get_or_add_trPr().append(_xml("w:tblHeader"))
        for cell, content, column, size in zip(row.cells, cells, block.columns, widths, strict=True):
            cell.width = size
            if sides:
                rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
                cell._tc.get_or_add_tcPr().append(_xml("w:tcBorders", rules))
            # A formula that is alone in its paragraph would be centred.
            layout = _fill(cell.paragraphs[0], [*parts_of(content), "\u200b"], block.scale).paragraph_format
            layout.alignment, layout.space_before, layout.space_after = (
                Align.RIGHT if column.is_numeric else None,
                Pt(1),
                Pt(1),
            )
            layout.keep_with_next = not is_last and len(lines) <= _LINES_TOGETHER
    file.add_paragraph().paragraph_format.space_after = Pt(0)


def _display(file: Any, display: Display) -> None:
    """A number stands in a cell of its own, since Word sets a formula smaller if it shares its paragraph."""
    indent = max(width(left) for left, _ in display.lines)
    flush_left = '<m:oMathParaPr><m:jc m:val="left"/></m:oMathParaPr>'
    if display.number:
        cell = _beside_number(file, Link("equation", display.number), may_break(display))
        paragraphs = [cell.paragraphs[0], *(cell.add_paragraph() for _ in display.lines[1:])]
    else:
        paragraphs = [file.add_paragraph() for _ in display.lines]
    for paragraph, (left, right) in zip(paragraphs, display.lines, strict=True):
        paragraph.paragraph_format.left_indent = Pt((_DISPLAY_INDENT + indent - width(left)) * FONT_POINTS)
        formula = _mathematics(sum(map(typeset, right), typeset(left)))
        paragraph._p.append(_xml("m:oMathPara", f"{flush_left}<m:oMath>{formula}</m:oMath>"))


def _beside_number(file: Any, link: Link, is_breakable: bool) -> Any:
    table = file.add_table(1, 2)
    if not is_breakable:
        table.rows[0]._tr.get_or_add_trPr().append(_xml("w:cantSplit", ""))
    table.autofit = False
    cells = table.rows[0].cells
    for column, cell, size in zip(table.columns, cells, (TEXT_WIDTH - _NUMBER_WIDTH, _NUMBER_WIDTH), strict=True):
        column.width = cell.width = Pt(size * FONT_POINTS)
    cells[1].vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.CENTER
    cells[1].paragraphs[0].alignment = Align.RIGHT
    _add_number(cells[1].paragraphs[0], link)
    return cells[0]


def _statement(file: Any, block: Theorem | Proof) -> None:
    body = fitted_body(block)
    first, rest = (body[0].parts, body[1:]) if body and isinstance(body[0], Sentence) else ((), body)
    start, paragraph = len(file.paragraphs), file.add_paragraph()
    paragraph.paragraph_format.keep_with_next = bool(rest) and isinstance(rest[0], Display)
    if isinstance(block, Theorem):
        for run in _add_name(paragraph, block):
            run.bold = True
    else:
        paragraph.add_run(f"{titles.opening(block)} ").italic = True
    _fill(paragraph, first)
    _blocks(file, rest)
    if isinstance(block, Theorem):
        for run in (run for each in file.paragraphs[start:] for run in each.runs if not run.bold):
            run.italic = True
    else:
        last = file.paragraphs[-1] if not rest or isinstance(rest[-1], Sentence) else file.add_paragraph()
        last.paragraph_format.tab_stops.add_tab_stop(Pt(TEXT_WIDTH * FONT_POINTS), WD_TAB_ALIGNMENT.RIGHT)
        last.add_run(f"\t{titles.END_OF_PROOF}")


def _bibliography(file: Any, block: Bibliography) -> None:
    file.add_heading(phrase("References"), 1)
    for number, key in enumerate(block.keys, start=1):
        paragraph, (before, name, after) = file.add_paragraph(), sources.find(key).entry
        layout = paragraph.paragraph_format
        layout.left_indent, layout.first_line_indent = Pt(_NUMBER_WIDTH * FONT_POINTS), Pt(-_NUMBER_WIDTH * FONT_POINTS)
        _add_number(paragraph, Link("source", str(number)))
        paragraph.add_run(f"\t{before}")
        paragraph.add_run(name).italic = True
        paragraph.add_run(after)


def _block(file: Any, block: FittedBlock, following: FittedBlock | None) -> None:
    match block:
        case Heading(text, level, number):
            heading = file.add_heading(titles.heading_number(block).removesuffix(number), level)
            if number:
                _add_number(heading, Link("section", number))
            heading.add_run(f"\u2003{text}" if number else text)
        case Sentence(parts):
            _fill(file.add_paragraph(), parts).paragraph_format.keep_with_next = isinstance(following, Display)
        case Display():
            _display(file, block)
        case Table():
            _table(file, block)
        case Figure(draw=draw):
            file.add_picture(io.BytesIO(draw("png")), width=Pt(width_share(block) * TEXT_WIDTH * FONT_POINTS))
            layout = file.paragraphs[-1].paragraph_format
            layout.alignment, layout.keep_with_next = Align.CENTER, True
            _caption(file, block)
        case Theorem() | Proof():
            _statement(file, block)
        case Bibliography():
            _bibliography(file, block)
        case Listing(source, is_numbered):
            for line in coloured_lines(source, is_numbered):
                paragraph = file.add_paragraph(style="No Spacing")
                for colour, text in line or [(BLACK, " ")]:
                    font = paragraph.add_run(text).font
                    font.name, font.size, font.color.rgb = "Consolas", Pt(7.5), RGBColor.from_string(colour)
        case _:
            assert_never(block)
