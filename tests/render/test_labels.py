"""A stratum's label comes out as written. The text is read back out of each format."""

import csv
import html
import io
import re
import unicodedata
import zipfile
from functools import cache
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

import kompart
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import element_name
from kompart.render import fonts
from kompart.render.diagram import engine
from kompart.render.diagram.markup import markup
from kompart.render.diagram.mermaid import _quoted
from kompart.render.math import tex_letters
from kompart.render.math.mathml import mathml
from kompart.render.plots import style
from tests.render.typesetting import needs_pdflatex, pdf_text, pdflatex, with_amsmath_alone

LABELS = [
    "<5", "≥65", "5–9, 0-4", "08:00", "Côte d'Ivoire", "$5-$6", "5% R&D", "_a_b", "#1;", "a\\N", "{x}[y]", "=1+1",
    "Łódź", "Москва",
]  # fmt: skip
FOR_PDFLATEX = LABELS[:-1]


def model_with(labels):
    listed = ", ".join(f'"{label}"' for label in labels)
    return kompart.parse(
        f"index g = {listed}\ncompartment S[g] = 990, I[g] = 10\nparameter b[g] = {[0.3 + n / 100 for n in range(len(labels))]}\n"
        "S -> I @ b * S * sum(I) / 9000\nI -> @ 0.1 * I"
    )


MODEL = model_with(LABELS)
diagram = cache(lambda: kompart.diagram(MODEL, expand=True))
report = cache(lambda: kompart.report(MODEL, until=5, budget=0))
run = cache(lambda: kompart.simulate(MODEL, 1))


def without_tags(text):
    return html.unescape(re.sub("<[^>]*>", "", text))


def as_mermaid_reads(text):
    """It takes #35; and #quot; for HTML's &#35; and &quot;, wherever they stand."""
    return without_tags(re.sub(r"#(\w+);", lambda code: f"&{'#' * code[1].isdigit()}{code[1]};", text))


def plotted(result):
    return pdf_text(style.picture(result.plot(), "pdf"))


def through_pdflatex(result):
    result.save("a.tex")
    return pdf_text(pdflatex(Path("a.tex"), fits=False))


def in_workbook(result):
    result.save("a.xlsx")
    return " ".join(next(openpyxl.load_workbook("a.xlsx").active.values)).replace('["', "[")


def in_word(result):
    return without_tags(zipfile.ZipFile(io.BytesIO(result.render("docx"))).read("word/document.xml").decode())


# Each has what stands before a label, so that the model's source in a report does not count, and how it is read.
FORMATS = {
    "diagram.svg": ("I", lambda: without_tags(diagram().render("svg").decode())),
    "diagram.pdf": ("I", lambda: pdf_text(diagram().render("pdf"))),
    "diagram.dot": ("I", lambda: without_tags(engine.run(diagram().render("dot").decode(), "nop2", "svg").decode())),
    "diagram.mmd": ("I", lambda: as_mermaid_reads(diagram().render("mmd").decode())),
    "diagram.tex": ("I", lambda: through_pdflatex(diagram())),
    "report.html": ("I", lambda: without_tags(report().render("html").decode())),
    "report.pdf": ("I", lambda: pdf_text(report().render("pdf"))),
    "report.docx": ("I", lambda: in_word(report())),
    "report.tex": ("I", lambda: through_pdflatex(report())),
    "odes.txt": ("I[", lambda: kompart.odes(MODEL, expand=True).to_text().replace('["', "[")),
    "run.csv": ("I[", lambda: " ".join(next(csv.reader(io.StringIO(run().to_csv())))).replace('["', "[")),
    "run.xlsx": ("I[", lambda: in_workbook(run())),
    "tornado": ("b", lambda: plotted(kompart.sensitivity(MODEL, budget=0))),
    "legends": ("", lambda: "".join(plotted(kompart.simulate(model_with(LABELS[n::2]), 1)) for n in (0, 1))),
}


def comparable(text):
    """A PDF has no spaces of its own and slanted letters of its own, and TeX curls an apostrophe."""
    return re.sub(r"[\s\u200b]", "", unicodedata.normalize("NFKC", text)).replace("’", "'")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[needs_pdflatex] if n.endswith(".tex") else []) for n in FORMATS]
)
def test_labels_come_out_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before, read = FORMATS[name]
    text = comparable(read())
    expected = FOR_PDFLATEX if name.endswith(".tex") else LABELS
    assert [label for label in expected if comparable(before + label) not in text] == []


@given(st.text(st.characters(min_codepoint=33, max_codepoint=126, exclude_characters='"'), min_size=1, max_size=6))
def test_any_signs_are_text(signs):
    label = f"é{signs}"
    symbol = Symbol(element_name("I", [label]))
    assert (
        without_tags(markup(symbol)) == without_tags(mathml(symbol)) == as_mermaid_reads(_quoted(symbol)) == f"I{label}"
    )
    glyphs = MathTextParser("path").parse(style.mathematics(symbol)).glyphs
    assert "".join(chr(glyph[2]) for glyph in glyphs) == f"I{label}"


def test_a_bracket_in_a_label_does_not_end_the_subscript():
    assert "New infections: S → I." in " ".join(kompart.r0(model_with(["[0,5]", "b"]), budget=0).to_text(True).split())


def test_a_notebook_gets_no_commands_within_text():
    shown = kompart.odes(model_with(["<5 & ≥65"]), expand=True)._repr_markdown_()
    assert r"{<}\text{5 }\&\text{ ≥65}" in shown


@needs_pdflatex
def test_latex_for_a_paper_needs_amsmath_alone(tmp_path):
    model = model_with([*LABELS, "Đà Nẵng", "Śląskie", "Iași", "Αθήνα"])
    text = comparable(with_amsmath_alone(kompart.odes(model, expand=True).to_latex(), tmp_path))
    # There TeX builds an accented letter from pieces, which cannot be read back as one.
    assert [label for label in ("<5", "≥65", "08:00", "5%R&D", "{x}[y]", "U+041C") if f"I{label}" not in text] == []
    assert "U+" not in re.sub("U\\+04..", "", text)


def test_a_latex_document_keeps_the_letters_that_pdflatex_lacks():
    document = tex_letters.in_document(r"\begin{document}Ярь")
    assert re.search(r"(?s)fontspec.*begin\{document\}\\letters\{[\w -]+\}\{Ярь\}\{U\+042FU\+0440U\+044C\}", document)


def test_a_plot_takes_a_rare_letter_from_another_font():
    # Of the fonts that come with Matplotlib, STIX has this letter and DejaVu Sans has not.
    assert "b[の]" in comparable(plotted(kompart.sensitivity(model_with(["の", "b"]), budget=0)))


def test_a_letter_that_no_font_has_is_reported(command, monkeypatch):
    monkeypatch.setattr(fonts, "covering", lambda letters: ((), letters))
    Path("m.cmp").write_text(model_with(["北", "b"]).source, "utf-8")
    done = command("simulate", "m.cmp", "--until", 1, "-o", "a.svg", "--plot", "b.svg")
    assert (done.status, done.err.count("warning[W601]: no font on this computer has 北")) == (0, 1)
