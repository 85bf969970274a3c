"""The analyses that the page makes on demand, and its languages."""

import html
import re
from pathlib import Path

import pytest

import kompart
from kompart.api import live
from kompart.api.live_analyses import ANALYSES
from kompart.translation.catalogue import tables
from tests.web.conftest import TEXT

STATIC = Path(kompart.__file__).with_name("web") / "static"
PAGE = (STATIC / "index.html").read_text("utf-8")
DELAYED = TEXT.replace("β * S * I /", "β * S * I(t - 1) /")
SEASONAL = (
    "compartment S = 1, I = 0.01\nS -> I @ 0.3 * (1 + 0.5 * cos(2 * pi * t / 10)) * S * I / (S + I)\nI -> S @ 0.1 * I"
)
# With x' = -u, the cost of x(1) + ∫u² is least at u = 1/2, where it is 3 - 1/2 + 1/4.
STEERED = "compartment x = 3\ncontrol u in 0..1\nx -> @ u\nminimise final(x) + integral(u^2) until 1"


def words(name, text=TEXT, **question):
    answer = live.analysis(live.Question(text, ".", analysis=name, **question))["html"]
    return html.unescape(re.sub(r"<style>.*?</style>|<(?!img)[^>]*>", "", answer, flags=re.DOTALL))


@pytest.mark.parametrize(
    ("name", "text", "question", "expected"),
    [
        ("derivation", TEXT, {"values": {"β": 0.7}}, "βγ=7"),
        # With one infected compartment, the periodic R0 is the mean of β over γ.
        ("periodic", SEASONAL, {}, "periodic ℛ0 is 3, over a period of 10 "),
        ("threshold", TEXT, {"parameter": "β", "values": {"γ": 0.25}}, "β=γ=0.25"),
        # One case fails with probability 1 / R0.
        ("outbreak", TEXT, {"values": {"β": 0.5}}, "0.8"),
        ("identifiability", TEXT + "observe y ~ poisson(mean = I)", {}, "locally identifiable"),
        ("claims", TEXT + "expect R0 = 3\nexpect R0 < 1", {}, "holds: R0 = 3\nline 7"),
        ("control", STEERED, {}, "2.75"),
        ("periodic", TEXT, {}, "Nothing in this model depends on time"),
        ("periodic", TEXT.replace("@ β", "@ exp(-t) * β"), {}, "There is no periodic"),
        ("identifiability", TEXT, {}, "Add a line such as 'observe"),
        ("control", TEXT, {}, "The model has no control"),
        ("claims", TEXT, {}, "no 'expect' lines"),
        ("proofs", DELAYED, {}, "a delay"),
        ("outbreak", DELAYED, {}, "a delay"),
    ],
    ids=lambda value: value if value in list(ANALYSES) else "",
)
def test_an_analysis_gives_the_closed_form_or_says_why_it_does_not_apply(name, text, question, expected):
    assert expected in words(name, text, **question)


def test_the_page_has_a_section_for_each_analysis():
    assert re.findall(r'<details id="(\w+)" class="analysis', PAGE) == list(ANALYSES)


def test_a_description_stays_text():
    answer = live.analysis(live.Question(TEXT, ".", analysis="sensitivity"))["html"]
    assert ("&lt;b&gt;transmission" in answer, "<b>transmission" in answer, answer.count("<img")) == (True, False, 1)


def test_each_label_is_translated():
    scripts = "".join(path.read_text("utf-8") for path in STATIC.glob("*.js"))
    used = {*re.findall(r"data-words>([^<]+)", PAGE), *re.findall(r'\bt\("([^"]+)"', scripts)}
    labels, editor = tables("id", "page"), (STATIC / "vendor/libraries.js").read_text("utf-8")
    assert used - set(labels) == set()
    assert [label for label in set(labels) - used if f'"{label}"' not in editor] == []
    assert [english for english, told in labels.items() if english.count("{}") != told.count("{}")] == []
    unmarked = {text.strip() for text in re.findall(r"(?<!data-words)>([^<>]+)<", PAGE)}
    formats = {".cmp", "SVG", "PNG", "PDF", "CSV", "Excel", "Word", "LaTeX", "HTML"}
    assert unmarked == {"", "Kompart", "English", "Bahasa Indonesia", *formats}


def test_a_request_names_its_language_and_the_keys_stay(site):
    english, indonesian = (site.request("check", {"text": "S -> @ x"} | more)[1] for more in ({}, {"lang": "id"}))
    for ours, theirs in zip(english["diagnostics"], indonesian["diagnostics"], strict=True):
        assert {key for key in ours if ours[key] != theirs[key]} - {"remedy"} == {"message"}
    assert "Karena" in site.request("numbers", {"text": site.text, "lang": "id"})[1]["r0"]
    assert "Karena" not in site.request("numbers", {"text": site.text})[1]["r0"]
    asked = {"text": site.text, "analysis": "download", "lang": "id"}
    assert site.request("analysis", asked) == (400, {"error": "analisis itu tidak ada"})
    assert site.request("check", {"text": site.text, "lang": "fr"})[0] == 400
