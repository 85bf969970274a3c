"""Blocks as HTML, with no script and nothing to fetch."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import assert_never

from kompart.render import sources
from kompart.render.blocks import (
    Bibliography,
    Block,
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
    in_plain,
    paragraphs,
    parts_of,
)
from kompart.render.highlighting import LINE_NUMBER, coloured_lines
from kompart.render.layout import titles
from kompart.render.layout.numbering import numbered_sparingly
from kompart.render.layout.page import fitted, names_in
from kompart.render.layout.paper import Article, FittedBlock, fitted_body, width_share
from kompart.render.words import phrase

_STYLE = """
math { font-family: "Cambria Math", "STIX Two Math", "Latin Modern Math", math; }
mi.word { font-style: italic; }
mn.bold { font-weight: bold; }
mtable.left mtd { text-align: left; text-align: -webkit-left; }
mtd { padding: 0.25em 0.5em; math-style: normal; }
.display { overflow-x: auto; overflow-y: hidden; margin: 0.6em 0; display: flex; align-items: center; gap: 1em; }
.display table { margin: auto; border-spacing: 0 0.6em; }
.display td { padding: 0; white-space: nowrap; vertical-align: baseline; }
.display td:first-child { text-align: right; }
.display math { math-style: normal; }
.grid { overflow-x: auto; margin: 1em 0; }
.grid table { margin: auto; border-collapse: collapse; border-block: 1.5px solid; font-size: 0.92em; }
.grid th { border-bottom: 1px solid; font-weight: 600; }
.grid th, .grid td { padding: 0.2em 0.55em; text-align: left; vertical-align: baseline; }
.grid .number { text-align: right; }
.theorem { font-style: italic; }
.theorem b, .theorem a, .theorem math, .theorem .display { font-style: normal; }
.end { float: right; }
.proof { display: flow-root; }
.caption, figcaption { font-size: 0.92em; text-align: center; margin: 0.4em 0; }
"""
_PAGE_STYLE = """
body { font: 17px/1.5 Cambria, Georgia, "Times New Roman", serif; color: #111; background: #fff;
  max-width: 46em; margin: 2.5em auto; padding: 0 1em; overflow-wrap: break-word; }
h1 { font-size: 1.7em; line-height: 1.2; text-align: center; margin-bottom: 0.2em; }
h1 + p { text-align: center; color: #555; margin: 0 0 2em; }
h2 { font-size: 1.25em; margin-top: 1.8em; }
h3 { font-size: 1.05em; }
h2, h3 { break-after: avoid; }
figure { margin: 1.4em 0; text-align: center; break-inside: avoid; }
a { color: #14508c; text-decoration: none; }
.source { padding-left: 2.2em; text-indent: -2.2em; margin: 0.4em 0; }
.source span { display: inline-block; width: 2.2em; text-indent: 0; }
pre { font: 12.5px/1.45 Consolas, Menlo, "DejaVu Sans Mono", monospace; white-space: pre-wrap;
  background: #f6f6f4; padding: 1em; }
@media print { body { font-size: 11pt; margin: 0; } pre { font-size: 7.5pt; } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def of_article(article: Article) -> str:
    title = escape(article.title)
    return "\n".join(
        [
            f'<!DOCTYPE html>\n<html lang="{article.language}">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{title}</title>\n<style>{_PAGE_STYLE}{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{title}</h1>\n<p>{escape(article.subtitle)}</p>",
            _body(article.blocks),
            "</body>\n</html>\n",
        ]
    )


def of_blocks(blocks: Sequence[Block], *, is_prose: bool = True) -> str:
    """A piece of a page with its own style, which touches nothing around it. In prose, sentences join up."""
    counted = numbered_sparingly(blocks)
    body = _body(fitted(paragraphs(*counted) if is_prose else counted, names_in(blocks)))
    # A notebook may show many results on one page, where their anchors would clash.
    body = re.sub(r' (?:id="|href="#)[\w-]+"(?=>)', "", body)
    return f'<div class="kompart"><style>.kompart {{{_STYLE}}}</style>\n{body}</div>'


def image(svg: bytes, description: str, style: str = "max-width: 100%") -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<img style="{style}" alt="{escape(description)}" src="{source}">'


def _body(blocks: Iterable[FittedBlock]) -> str:
    return "\n".join(map(_block, blocks))


def _block(block: FittedBlock) -> str:
    match block:
        case Heading(text, level, number):
            title = f"{titles.heading_number(block)}&ensp;{escape(text)}" if number else escape(text)
            return f"<h{level + 1}{_anchor(Link('section', number))}>{title}</h{level + 1}>"
        case Sentence():
            return f"<p>{_inline(block)}</p>"
        case Display(lines, number):
            rows = "".join(f"<tr><td>{_math(left)}</td><td>{_math(*right)}</td></tr>\n" for left, right in lines)
            link = Link("equation", number)
            tag = f"<span>{link.plain}</span>" if number else ""
            return f'<div class="display"{_anchor(link)}><table role="presentation">{rows}</table>{tag}</div>'
        case Table(header, cells):
            head = f"<thead>{_row(block, header, 'th')}</thead>" if header else ""
            body = "".join(_row(block, row, "td") for row in cells)
            above = f'<p class="caption">{_inline(full)}</p>' if (full := titles.full_caption(block)) else ""
            anchor = _anchor(Link("table", block.number))
            return f'<div class="grid"{anchor}>{above}<table>{head}<tbody>{body}</tbody></table></div>'
        case Figure(caption, draw):
            picture = image(draw("svg"), in_plain(caption), f"width: {100 * width_share(block):.0f}%")
            below = f"<figcaption>{_inline(titles.full_caption(block))}</figcaption>"
            return f"<figure{_anchor(Link('figure', block.number))}>{picture}{below}</figure>"
        case Theorem():
            opened = _opened(f"<b>{escape(titles.opening(block))}</b>", block)
            return f'<div class="theorem"{_anchor(Link("theorem", block.number))}>{opened}</div>'
        case Proof():
            opened, end = (
                _opened(f"<i>{titles.opening(block)}</i>", block),
                f'<span class="end">{titles.END_OF_PROOF}</span>',
            )
            closed = f"{opened.removesuffix('</p>')}{end}</p>" if opened.endswith("</p>") else opened + end
            return f'<div class="proof">{closed}</div>'
        case Bibliography(keys):
            entries = (_source(Link("source", str(number)), key) for number, key in enumerate(keys, start=1))
            return "\n".join([f"<h2>{phrase('References')}</h2>", *entries])
        case Listing(source, is_numbered):
            code = (
                "".join(_code(colour, text) for colour, text in line) for line in coloured_lines(source, is_numbered)
            )
            return "<pre>" + "\n".join(code) + "</pre>"
        case _:
            assert_never(block)


def _anchor(link: Link) -> str:
    return f' id="{link.target}"' if link.number else ""


def _opened(opening: str, block: Theorem | Proof) -> str:
    body = _body(fitted_body(block))
    return f"<p>{opening} {body.removeprefix('<p>')}" if body.startswith("<p>") else f"<p>{opening}</p>{body}"


def _code(colour: str, text: str) -> str:
    """The number of a line is not copied with the model."""
    unselected = "; -webkit-user-select: none; user-select: none" if colour == LINE_NUMBER else ""
    return f'<span style="color: #{colour}{unselected}">{escape(text)}</span>'


def _source(link: Link, key: str) -> str:
    before, name, after = map(escape, sources.find(key).entry)
    return f'<p class="source"{_anchor(link)}><span>{link.plain} </span>{before}<i>{name}</i>{after}</p>'


def _part(part: Cell) -> str:
    if isinstance(part, Link):
        return f'<a href="#{part.target}">{part.plain}</a>'
    return escape(part) if isinstance(part, str) else _math(part)


def _math(*cells: Cell) -> str:
    return f"<math>{''.join(map(in_mathml, cells))}</math>"


def _inline(item: Cell | Sentence) -> str:
    text = "".join(map(_part, parts_of(item)))
    return text.replace("</math><math>", "</math><wbr><math>")


def _row(table: Table, cells: Sequence[Cell | Sentence], name: str) -> str:
    kinds = (' class="number"' if column.is_numeric else "" for column in table.columns)
    written = (f"<{name}{kind}>{_inline(cell)}</{name}>" for kind, cell in zip(kinds, cells, strict=True))
    return f"<tr>{''.join(written)}</tr>\n"
