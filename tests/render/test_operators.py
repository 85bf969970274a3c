"""Every notation writes every operator of the table, in a form that its reader accepts."""

import io
import xml.etree.ElementTree as ET
import zipfile

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

from kompart.compiler.expressions.nodes import Apply, Symbol, lookup, over, summed
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.indices import DataTable, Index, Series, Subscript, Variable
from kompart.render.blocks import Equations
from kompart.render.diagram.markup import inline_latex, markup
from kompart.render.layout.page import article
from kompart.render.math.latex import latex
from kompart.render.math.mathml import mathml
from kompart.render.math.plain import readable
from kompart.render.plots import style
from kompart.render.writers import latex as latex_writer
from kompart.render.writers import pdf, word
from tests.render.typesetting import needs_pdflatex, pdf_text, with_amsmath_alone

NOTATIONS = {"plain": readable, "latex": latex, "mathml": mathml, "markup": markup, "inline latex": inline_latex}
AGE = Index("age", ("child", "adult"))
EACH = Variable("k", AGE)
STRATIFIED = Symbol("u", subscripts=(Subscript.of(EACH),))
ARGUMENTS = tuple(map(Symbol, "uvw"))
WITH_DETAIL = {
    "sum": summed(STRATIFIED, [EACH]),
    "over": over(STRATIFIED, [EACH]),
    "at": Apply("at", (over(Apply("+", (STRATIFIED, Symbol("v"))), [EACH]),), (Subscript(AGE, None, 1),)),
    "data": lookup(DataTable(np.array([1.0, 2.0]), 'csv("a_b.csv")'), [Subscript.of(EACH)]),
    "interpolate": Apply("interpolate", ARGUMENTS[:1], Series(DataTable(np.eye(2), 'csv("a_b.csv")'), False)),
}
EXAMPLES = {name: Apply(name, ARGUMENTS[: entry.arity[0]]) for name, entry in OPERATORS.items()} | WITH_DETAIL
ALL = Equations([[Symbol("y"), example] for example in EXAMPLES.values()])


@pytest.mark.parametrize("notation", NOTATIONS.values(), ids=NOTATIONS)
def test_each_operator_has_its_own_form_and_shows_its_arguments(notation):
    written = {name: notation(example) for name, example in EXAMPLES.items()}
    assert len(set(written.values())) == len(OPERATORS)
    for name in OPERATORS.keys() - WITH_DETAIL.keys():
        for position in range(OPERATORS[name].arity[0]):
            other = [*EXAMPLES[name].arguments]
            other[position] = Symbol("z")
            assert notation(Apply(name, tuple(other))) != written[name], name


@pytest.mark.parametrize("notation", NOTATIONS.values(), ids=NOTATIONS)
def test_an_unknown_operator_is_refused(notation):
    with pytest.raises(TypeError, match="'erf' has no notation"):
        notation(Apply("erf", ARGUMENTS[:1]))


def test_one_element_of_a_stratified_definition_shows_its_stratum():
    assert readable(Apply("*", (Symbol("w"), EXAMPLES["at"]))) == "w (u[adult] + v)"


@pytest.mark.parametrize("name", OPERATORS)
def test_graphviz_and_matplotlib_can_read_each_operator(name):
    assert "".join(ET.fromstring(f"<line>{markup(EXAMPLES[name])}</line>").itertext())
    assert MathTextParser("path").parse(style.mathematics(EXAMPLES[name])).width > 0


def test_typst_and_word_set_each_operator():
    page = article("Operators", "", [ALL], ())
    assert pdf_text(pdf.of_article(page)).count("𝑦") == len(OPERATORS)
    body = ET.fromstring(zipfile.ZipFile(io.BytesIO(word.of_article(page))).read("word/document.xml"))
    assert len(body.findall(".//{*}oMath")) == len(OPERATORS)


@needs_pdflatex
def test_pdflatex_sets_each_operator(tmp_path):
    inline = "\n\n".join(f"${inline_latex(example)}$" for example in EXAMPLES.values())
    assert with_amsmath_alone(f"{latex_writer.of_blocks([ALL])}\n{inline}", tmp_path).count("tanh") == 2
