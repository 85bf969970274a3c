"""What makes a report read as a paper: its sections, digits, theorems, events and panels."""

import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kompart
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.compiler.expressions.nodes import Symbol, add
from kompart.render import sources
from kompart.render.blocks import Display, Equations
from kompart.render.layout.paper import may_break
from kompart.render.layout.wrapping import wrapped
from kompart.render.math.digits import as_given, showing
from kompart.render.math.plain import figure
from kompart.render.plots import style
from kompart.render.plots.populations import population_courses
from kompart.render.report.chapters import SECTIONS
from tests.render.typesetting import SIR, words
from tests.support import failure_of

SIS = """
compartment S = 990, I = 10
parameter Λ = 20, μ = 0.02, β = 0.0003, γ = 0.1234567
-> S @ Λ
S -> I @ β * S * I
I -> S @ γ * I
S, I -> @ μ per capita
"""


def text_of(source, sections, **options):
    return re.sub("<[^>]*> ?", "", words(kompart.report(kompart.parse(source), sections=sections, **options)))


@pytest.fixture
def blank_plots(monkeypatch):
    monkeypatch.setattr(style, "picture", lambda figure, ending: b"")


@pytest.mark.parametrize("name", SECTIONS)
def test_each_section_stands_alone(name, blank_plots):
    page = kompart.report(kompart.parse(SIS), sections=[name]).render("html").decode()
    assert len(re.findall("<h2 id", page)) == 1
    assert set(re.findall(r'href="#([\w-]+)"', page)) <= set(re.findall(r' id="([\w-]+)"', page))
    assert ("The basic reproduction number is" in page) == (name == "r0")
    assert ("<h2>References" in page) == ('href="#source' in page)


def test_only_the_chosen_sections_are_worked_out(monkeypatch, command):
    for part in ("equilibria", "steady_states", "elasticities", "main_bifurcation", "findings"):
        monkeypatch.setattr(ModelAnalysis, part, property(lambda _, part=part: pytest.fail(f"{part} is worked out")))
    assert command("report", "sir", "-o", "r.html", "--sections", "R0, disease_free", "--sections=source").status == 0
    titles = re.findall("<h2 id[^>]*>(.*?)&ensp;(.*?)<", Path("r.html").read_text("utf-8"))
    assert titles == [
        ("1", "Disease-free state"),
        ("2", "Basic reproduction number"),
        ("Appendix A", "Source of the model"),
    ]


@pytest.mark.parametrize("options", [{"sections": "r0,stabilty"}, {"sections": []}, {"digits": 0}, {"digits": 2.5}])
def test_a_wrong_choice_is_refused(options):
    found = failure_of(kompart.report, kompart.parse(SIS), **options)
    assert found.code == "E004"
    assert "digits" in options or all(name in str(found) for name in SECTIONS)


def test_results_are_rounded_and_the_models_values_are_not():
    r0 = 0.0003 * 1000 / (0.02 + 0.1234567)
    text = text_of(SIS, "model,r0")
    assert f"number is {r0:.4g}. " in text
    assert "0.1234567" in text
    assert f"number is {r0:.10g}. " in text_of(SIS, "r0", digits=10)


def test_rounding_moves_nothing_onto_its_threshold():
    text = text_of(SIR.replace("0.3", "0.100004") + "expect R0 = 1.000047", "r0,thresholds,claims")
    assert "number is 1.00004. ℛ0 is above 1" in text
    assert "γ > 0.100004" in text.replace(">", " > ").replace("  ", " ")


def test_a_refuted_value_differs_from_the_claimed_one():
    assert re.search(
        r"the true value is 3\.00001\b", text_of(SIR.replace("0.3", "0.300001") + "expect R0 = 3.000020", "claims")
    )


@given(st.floats(1e-30, 1e30) | st.floats(0.999, 1.001), st.integers(1, 12))
def test_a_number_keeps_its_digits_and_its_side_of_one(value, digits):
    with showing(digits):
        shown = float(figure(value))
    assert shown == pytest.approx(value, rel=5.01 * 10.0**-digits, abs=0)
    if not math.isclose(value, 1, rel_tol=1e-9):
        assert np.sign(shown - 1) == np.sign(value - 1)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (12345.6, "12346"),
        (-210674.6, "-210675"),
        (999999.7, "1e+06"),
        (1234567.0, "1.235e+06"),
        (as_given(1234567.0), "1234567"),
        (as_given(1 / 7), "0.1429"),
        (0.0, "0"),
    ],
)
def test_how_a_report_writes_a_number(value, shown):
    with showing(4):
        assert figure(value) == shown


def test_what_is_proved_for_all_values_is_a_theorem():
    text = text_of(SIS, "stability")
    assert re.search(r"Theorem 1\. .*disease-free state is locally asymptotically stable if .*? Proof\. .*?∎", text)
    assert re.search(r"Theorem 2\. .*endemic state is locally asymptotically stable whenever it exists", text)


def test_a_state_on_a_line_of_equilibria_is_not_proved_asymptotically_stable():
    [statement] = re.findall(r"Theorem 1\. (.*?) Proof", text_of(SIR, "stability"))
    assert "apart from any zero eigenvalues" in statement
    assert "asymptotically" not in statement


def test_a_model_with_events_has_them_in_words_and_no_theorem():
    events = """
at 100: γ = 0.25, I = I + 5
at 180, 545: I -> S @ 0.8 * I
every 365 from 90 until 2000: -> I @ 3
when I > 100: β = β / 2
"""
    text = text_of("time day" + SIS + events, "model,stability").replace(" ", "")
    for sentence in (
        "At time 100, γ is set to 0.25 and I is set to I + 5.",
        "At the times 180 and 545, an amount 0.8 I moves from I to S.",
        "At intervals of 365 days, starting at time 90 and up to time 2000, I gains 3.",
        "Each time that I > 100 becomes true, β is set to",
    ):
        assert sentence.replace(" ", "") in text
    assert "Theorem" not in text


def test_each_population_has_a_panel_and_no_tick_is_long():
    model = kompart.load(Path(__file__).parents[1] / "models/literature/zika.cmp")
    curves = {name: np.array([0, 5e6 if name.endswith("v") else 1e3]) for name in model.compartments}
    curves["Ih"] = np.array([0, 1.0])
    drawn = population_courses(model, np.array([0.0, 1.0]), curves)
    assert [len(panel.lines) for panel in drawn.axes] == [4, 1, 3]
    drawn.draw_without_rendering()
    assert max(len(label.get_text()) for label in drawn.axes[2].get_yticklabels()) <= 3
    assert "10^{6}" in drawn.axes[2].yaxis.get_offset_text().get_text()


def test_every_cited_source_is_listed_in_full():
    code = "".join(path.read_text("utf-8") for path in Path(kompart.__file__).parent.rglob("*.py"))
    listed = tomllib.loads(Path(sources.__file__).with_suffix(".toml").read_text("utf-8"))
    assert set(re.findall(r'Citation\("(\w+)"\)', code)) <= set(listed)
    for key in listed:
        source = sources.find(key)
        assert key.endswith(str(source.year))
        assert bool(source.journal) != bool(source.publisher)


@pytest.mark.parametrize(("formulas", "terms", "breaks"), [(1, 100, False), (8, 1, True), (1, 600, True)])
def test_a_page_does_not_end_within_one_formula(formulas, terms, breaks):
    total = add(Symbol(f"x{number}") for number in range(terms))
    lines = wrapped(Equations([[Symbol("H"), total]] * formulas), 60).lines
    assert len(lines) > 4
    assert may_break(Display(lines, "1")) is breaks
