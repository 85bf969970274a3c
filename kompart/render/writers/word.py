"""A document as a .docx file."""

from __future__ import annotations

import io
from typing import Any

from docx import Document
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
from docx.oxml import parse_xml
from docx.shared import Mm, Pt, RGBColor

from kompart.render.blocks import Label
from kompart.render.math.line_breaking import NOTHING, width
from kompart.render.math.mathml import parsed
from kompart.render.math.omml import NAMESPACES, omml
from kompart.render.report import document as tree

_SIZES = {"Normal": tree.FONT_POINTS, "Title": 18, "Subtitle": 11, "Heading 1": 14, "Heading 2": 12, "Caption": 10}
_LOCALES = {"en": "en-GB", "id": "id-ID"}


def write(document: tree.Document) -> bytes:
    file = Document()
    page = file.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(25)
    number = page.footer.paragraphs[0]
    number.alignment = Align.CENTER
    number._p.append(_xml("w:fldSimple", "<w:r><w:t>1</w:t></w:r>", 'w:instr="PAGE"'))
    properties = file.core_properties
    properties.title, properties.author, properties.comments = document.title[:255], "", ""
    _set_styles(file.styles, document.language)
    file.add_paragraph(document.title, "Title").alignment = Align.CENTER
    file.add_paragraph(document.subtitle, "Subtitle").alignment = Align.CENTER
    for block, following in zip(document.blocks, [*document.blocks[1:], None], strict=True):
        _block(file, block, following)
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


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
    opening = "<m:r><m:rPr><m:nor/></m:rPr><m:t>\u200b</m:t></m:r>" * (first.tag == "mo" and first.text != "−")
    return opening + omml(node)


def _fill(paragraph: Any, parts: tree.Run, scale: float | None = None) -> Any:
    formula = NOTHING
    for part in (*parts, ""):
        if isinstance(part, Label) and (formula == NOTHING or width(formula + part) < 12):
            formula += part
            continue
        if formula != NOTHING:
            paragraph._p.append(_xml("m:oMath", _mathematics(formula)))
        formula = part if isinstance(part, Label) else NOTHING
        if part:
            run = paragraph.add_run(part if isinstance(part, str) else "\u200b")
            run.font.size = scale and Pt(round(2 * tree.FONT_POINTS * scale) / 2)
    return paragraph


def _grid(file: Any, grid: tree.Grid) -> None:
    if grid.caption:
        caption = _fill(file.add_paragraph(style="Caption"), grid.caption)
        caption.alignment, caption.paragraph_format.keep_with_next = Align.CENTER, True
    lines = [grid.header, *grid.rows] if grid.header else grid.rows
    table = file.add_table(len(lines), len(grid.columns))
    table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    share = min(1, tree.TEXT_WIDTH / sum(column.width + 1.3 for column in grid.columns))
    for column, measure in zip(table.columns, grid.columns, strict=True):
        column.width = Pt((measure.width + 1.3) * share * tree.FONT_POINTS)
    widths = [column.width for column in table.columns]
    for position, (row, cells) in enumerate(zip(table.rows, lines, strict=True)):
        is_header, is_last = position == 0 and bool(grid.header), position == len(lines) - 1
        sides = ["top"] * (position == 0) + ["bottom"] * (is_header or is_last)
        if is_header:
            row._tr.get_or_add_trPr().append(_xml("w:tblHeader"))
        for cell, parts, column, size in zip(row.cells, cells, grid.columns, widths, strict=True):
            cell.width = size
            if sides:
                rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
                cell._tc.get_or_add_tcPr().append(_xml("w:tcBorders", rules))
            # A formula that is alone in its paragraph would be centred.
            layout = _fill(cell.paragraphs[0], [*parts, "\u200b"], grid.scale).paragraph_format
            layout.alignment, layout.space_before, layout.space_after = (
                Align.RIGHT if column.is_numeric else None,
                Pt(1),
                Pt(1),
            )
            layout.keep_with_next = not is_last and len(lines) < 16
    file.add_paragraph().paragraph_format.space_after = Pt(0)


def _block(file: Any, block: tree.Block, following: tree.Block | None) -> None:
    match block:
        case tree.Section(number, title):
            file.add_heading(f"{number}\u2003{title}", block.level)
        case tree.Paragraph(parts):
            _fill(file.add_paragraph(), parts).paragraph_format.keep_with_next = isinstance(following, tree.Display)
        case tree.Display(lines):
            indent = max(width(left) for left, _ in lines)
            for left, right in lines:
                paragraph = file.add_paragraph()
                paragraph.paragraph_format.left_indent = Pt((1.5 + indent - width(left)) * tree.FONT_POINTS)
                flush_left = '<m:oMathParaPr><m:jc m:val="left"/></m:oMathParaPr>'
                paragraph._p.append(_xml("m:oMathPara", f"{flush_left}<m:oMath>{_mathematics(left + right)}</m:oMath>"))
        case tree.Grid():
            _grid(file, block)
        case tree.Figure(_, caption, draw, share):
            file.add_picture(io.BytesIO(draw("png")), width=Pt(share * tree.TEXT_WIDTH * tree.FONT_POINTS))
            layout = file.paragraphs[-1].paragraph_format
            layout.alignment, layout.keep_with_next = Align.CENTER, True
            _fill(file.add_paragraph(style="Caption"), caption).alignment = Align.CENTER
        case tree.Listing(code):
            for line in code:
                paragraph = file.add_paragraph(style="No Spacing")
                for colour, text in line or [("000000", " ")]:
                    font = paragraph.add_run(text).font
                    font.name, font.size, font.color.rgb = "Consolas", Pt(7.5), RGBColor.from_string(colour)
