"""The same blocks in every format."""

import csv
import io
import re
from html import unescape
from typing import get_args

import docx
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kompart.compiler.expressions.nodes import ONE, ZERO, Symbol, add, multiply, negate, number
from kompart.render import tables
from kompart.render.blocks import (
    Block,
    Display,
    Equations,
    Figure,
    Heading,
    Listing,
    Matrix,
    Sentence,
    Table,
    in_plain,
    paragraphs,
)
from kompart.render.layout.numbering import numbered
from kompart.render.layout.page import article
from kompart.render.layout.wrapping import wrapped
from kompart.render.math.plain import readable
from kompart.render.plots import style
from kompart.render.writers import html, latex, markdown, pdf, text, word
from tests.render.typesetting import TRICKY, needs_pdflatex, pdf_text, pdflatex, with_amsmath_alone

X = Symbol("x")
FIGURE = Figure(Sentence(("Drawn.",)), lambda ending: style.picture(style.panels(size=(1, 1))[0], ending), (72, 72))
ONE_OF_EACH = [
    Heading("Opening", level=1),
    Heading("Part"),
    Sentence(("Said of ", X, ".")),
    Equations([[X, number(4711)]]),
    Display([(X, [number(4712)])]),
    Matrix(Symbol("M"), (), [[number(4713), ZERO], [ZERO, ONE]]),
    Table(["name", "size"], [[Sentence(("Listed ", X)), 4714.0]], Sentence(("Tabled.",))),
    FIGURE,
    Listing("compartment Quoted = 1\n"),
]
CONTENTS = ["Opening", "Part", "Said", "4711", "4712", "4713", "Tabled", "Listed", "4714", "Drawn", "Quoted"]


def page(blocks):
    return article("Title", "Subtitle", blocks, ())


def word_text(blocks):
    body = docx.Document(io.BytesIO(word.of_article(page(blocks)))).element.body
    return "".join(node.text for node in body.iter("{*}t"))


READERS = {
    "text": text.of_blocks,
    "markdown": lambda blocks: re.sub(r"data:[^)]*", "", markdown.of_blocks(blocks)),
    "latex": latex.of_blocks,
    "html": lambda blocks: re.sub("<[^>]*>", "", html.of_blocks(blocks)),
    "pdf": lambda blocks: pdf_text(pdf.of_article(page(blocks))),
    "word": word_text,
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_every_writer_takes_every_block(read):
    assert set(map(type, ONE_OF_EACH)) == set(get_args(Block))
    assert re.findall("|".join(CONTENTS), read(ONE_OF_EACH)) == CONTENTS


@needs_pdflatex
def test_an_article_with_every_block_compiles(tmp_path):
    (tmp_path / "all.tex").write_text(latex.of_article(page(ONE_OF_EACH), "all"), "utf-8")
    assert re.findall("|".join(CONTENTS), pdf_text(pdflatex(tmp_path / "all.tex")).replace(" ", "")) == CONTENTS


@needs_pdflatex
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["odes", "patches"], "runs over"),
        (["r0", "seir", "--steps"], "spectral radius"),
        (["equilibria", "backward", "--steps"], "Routh-Hurwitz"),
        (["sensitivity", "sir"], "by how many percent"),
    ],
)
def test_a_commands_latex_compiles_with_amsmath_alone(command, tmp_path, arguments, expected):
    done = command(*arguments, "--latex")
    assert done.status == 0
    assert expected.replace(" ", "") in re.sub(r"\s", "", with_amsmath_alone(done.out, tmp_path))


@needs_pdflatex
def test_a_row_may_start_with_a_star_or_a_bracket(tmp_path):
    table = Table([], [["first"], ["*second"], ["[third]"]])
    assert "*second[third]" in re.sub(r"\s", "", with_amsmath_alone(latex.of_blocks([table]), tmp_path))


def test_a_users_text_stays_text_in_a_result():
    blocks = [Heading(TRICKY), Sentence((TRICKY,)), Table([TRICKY], [[TRICKY]], Sentence((TRICKY,)))]
    for written in (html.of_blocks(blocks), markdown.of_blocks(blocks)):
        assert "<script" not in written
        assert unescape(re.sub("<[^>]*>", "", written)).count(TRICKY) == 5
    assert r"\input" not in latex.of_blocks(blocks)


def test_a_users_text_is_no_formula_in_a_spreadsheet():
    header, columns = ["=1+1", "n"], [np.array(["@SUM(A1)", "-2+3"]), np.array([-1.0, 2.0])]
    written = "".join(tables.csv_chunks(header, columns))
    assert list(csv.reader(io.StringIO(written))) == [["'=1+1", "n"], ["'@SUM(A1)", "-1.0"], ["'-2+3", "2.0"]]
    stream = io.BytesIO()
    tables.write_table(stream, "xlsx", header, columns)
    cells = openpyxl.load_workbook(stream).active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("@SUM(A1)", "s"), ("-2+3", "s")]


def test_each_kind_is_numbered_on_its_own():
    bare, titled = Table([], [[1.0]]), Table([], [[1.0]], Sentence(("Tabled.",)))
    section, part = Heading("Section", level=1), Heading("Part")
    blocks = list(numbered([part, section, part, titled, FIGURE, part, bare, section, part, titled]))
    assert [block.number for block in blocks if isinstance(block, Heading)] == ["", "1", "1.1", "1.2", "2", "2.1"]
    captions = [in_plain(block.caption) for block in blocks if getattr(block, "caption", None)]
    assert captions == ["Table 1. Tabled.", "Figure 1. Drawn.", "Table 2. Tabled."]


def test_sentences_that_follow_each_other_make_a_paragraph():
    one, two, between = Sentence(("One.",)), Sentence(("Two.",)), Heading("Part")
    assert paragraphs(one, two, between, one) == [Sentence(("One.", " ", "Two.")), between, one]


PRODUCTS = st.lists(st.sampled_from([X, Symbol("contact_rate")]), min_size=1, max_size=3).map(multiply)


@given(st.lists(PRODUCTS | PRODUCTS.map(negate), min_size=1, max_size=30).map(add), st.integers(45, 90))
def test_a_wrapped_sum_keeps_its_terms_and_fits(total, width):
    lines = ["".join(map(in_plain, right)) for _, right in wrapped(Equations([[X, total]]), width).lines]
    assert " ".join(lines).split() == ["=", *readable(total).split()]
    assert max(map(len, lines)) <= len("= ") + width
