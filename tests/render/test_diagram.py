import re
import subprocess
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings

import kompart
from kompart.render.diagram.drawing import TINT
from tests import generated
from tests.render.typesetting import needs_pdflatex
from tests.support import BUNDLED

SVG = "{http://www.w3.org/2000/svg}"


def assert_nothing_overlaps(drawing):
    labels = [arrow.label for arrow in drawing.arrows if arrow.label]
    for a, b in combinations([*labels, *drawing.boxes.values(), *drawing.legend], 2):
        apart, reach = a.centre - b.centre, (a.size + b.size) / 2
        assert abs(apart.real) >= reach.real - 1 or abs(apart.imag) >= reach.imag - 1


def points_of(arrow):
    s = np.linspace(0, 1, 20)
    pieces = [arrow.curve[i : i + 4] for i in range(0, len(arrow.curve) - 1, 3)]
    return [
        p
        for a, b, c, d in pieces
        for p in a * (1 - s) ** 3 + 3 * b * s * (1 - s) ** 2 + 3 * c * s**2 * (1 - s) + d * s**3
    ]


@pytest.mark.parametrize("name", BUNDLED)
def test_no_label_touches_anything(name):
    drawing = kompart.diagram(kompart.load(name))._drawing
    assert_nothing_overlaps(drawing)
    rectangles = [*(arrow.label for arrow in drawing.arrows if arrow.label), *drawing.boxes.values()]
    assert not any(r.holds(p, -3) for arrow in drawing.arrows for p in points_of(arrow) for r in rectangles)


@settings(max_examples=8)
@given(generated.models())
def test_no_labels_overlap_in_generated_models(case):
    drawing = kompart.diagram(kompart.parse(case.text))._drawing
    assert_nothing_overlaps(drawing)
    assert sum(arrow.label is not None for arrow in drawing.arrows) == len(case.flows)


@pytest.mark.parametrize(
    ("name", "chain"), [("smeiur", "SEIUR"), ("seirs", "SEIR"), ("msitr", "SITR"), ("cholera", "SIR")]
)
def test_the_main_chain_runs_left_to_right_on_one_line(name, chain):
    drawing = kompart.diagram(kompart.load(name))._drawing
    steps = np.diff([drawing.boxes[compartment].centre for compartment in chain])
    assert all(steps.real > 0)
    assert all(steps.imag == 0)
    assert all(abs(arrow.tip - arrow.curve[0]) < 30 for arrow in drawing.arrows if arrow.link.is_stub)


def test_svg_has_mathematics_and_tints(monkeypatch):
    monkeypatch.setenv("PATH", "")
    root = ElementTree.fromstring(
        kompart.diagram(kompart.parse(kompart.load("vector_host").source.replace("β", "beta"))).render()
    )
    texts = {"".join(text.itertext()): text for text in root.iter(f"{SVG}text")}
    assert [run.text for run in texts["bβhShIv/Nh"] if run.get("font-size")] == ["h", "h", "v", "h"]
    tinted = {
        g.findtext(f"{SVG}title")
        for g in root.iter(f"{SVG}g")
        for path in g.findall(f"{SVG}path")
        if path.get("fill") == TINT
    }
    assert tinted == {"I_h", "E_v", "I_v"}


@pytest.mark.parametrize(
    ("ending", "start"),
    [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph"), ("mmd", b"flowchart LR"), ("tex", b"\\documentclass")],
)
def test_formats(ending, start, capfd):
    text = "compartment node = 1, edge, end\nnode -> edge @ if(t < 3, 1, 2) * node * edge^2\nedge -> end @ edge"
    assert kompart.diagram(kompart.parse(text)).render(ending).startswith(start)
    assert capfd.readouterr().err == ""


def test_a_long_rate_goes_below_the_diagram():
    rate = " + ".join(f"{i + 2} * S * I^{i + 2}" for i in range(9))
    svg = kompart.diagram(kompart.parse(f"compartment S, I\nS -> I @ {rate}")).render().decode()
    assert "f1 = 2SI2 + 3SI3" in re.sub("<[^>]*>", "", svg)


def test_a_large_model_is_laid_out_by_dot():
    links = "\n".join(f"compartment X{i + 1}\nX{i} -> X{i + 1} @ X{i}\nX{i} -> @ X{i}" for i in range(30))
    diagram = kompart.diagram(kompart.parse(f"compartment X0\n{links}"))
    assert_nothing_overlaps(diagram._drawing)
    assert len(list(ElementTree.fromstring(diagram.render()).iter(f"{SVG}text"))) == 31 + 60


@needs_pdflatex
def test_latex_compiles(tmp_path):
    model = kompart.parse(kompart.load("vector_host").source.replace("I_v", "Ι_ж_x").replace("γ", "recovery_rate"))
    body = kompart.r0(model).to_latex(steps=True) + kompart.odes(model).to_latex()
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    kompart.diagram(model).save(tmp_path / "b.tex")
    for name in "ab":
        assert subprocess.run(["pdflatex", "-halt-on-error", name], cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.parametrize("label", ["08:30", "a\\N", "<b>", "5%"])
@pytest.mark.parametrize("others", [1, 13], ids=["on the grid", "by dot"])
def test_a_stratums_label_stays_text(label, others):
    labels = ", ".join([f'"{label}"', *(f"g{n}" for n in range(others))])
    model = kompart.parse(f"index group = {labels}\ncompartment A[group] = 1, B[group]\nA -> B @ A")
    picture = ElementTree.fromstring(kompart.diagram(model, expand=True).render("svg"))
    boxes = ["".join(text.itertext()) for text in picture.findall(".//{*}g[@class='node']/{*}text")]
    assert len(picture.findall(".//{*}g[@class='node']")) == len(boxes) == 2 * (others + 1)
    assert {f"A{label}", f"B{label}"} <= set(boxes)
