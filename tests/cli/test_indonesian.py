"""Runs each kind of command in Indonesian, and looks for English that is left and for values that have changed."""

import json
import re
import shlex
from functools import cache
from pathlib import Path

import pytest

import kompart
from kompart.translation.catalogue import catalogue, tables

MODEL = """
time day
compartment S = 990, I = 10, R
parameter β = 0.3 in 0.1..1, γ = 0.1 in 0.05..0.2, μ = 0.01
a: S -> I @ β * S * I / 1000
I -> R @ γ * I
-> S @ 10
S, I, R -> @ μ per capita
expect R0 = 2
"""
TABLE = "tanggal,y\n" + "".join(f"2024-03-{day:02},{10 + day * day}\n" for day in range(1, 9)) + "2024-03-09,\n"
RESULTS = [
    "check m.cmp",
    "r0 m.cmp --steps",
    "equilibria m.cmp --steps",
    "threshold m.cmp β",
    "sensitivity m.cmp",
    "sensitivity m.cmp --global --samples 10 --until 5",
    "sweep m.cmp --vary β=0.2,0.4 --until 5",
    "bifurcation m.cmp --vary β",
    "verify m.cmp",
    "outbreak m.cmp",
    "prove m.cmp",
    "fit m.cmp d.csv --free β --observe y=I --starts 1",
    "identify m.cmp --free β,γ --observe y=I",
]
MISTAKES = [
    "r0",
    "r0 m.cmp --step",
    "r0 m.cmp surplus",
    "r0 m.cmp --scenario x",
    "r0 nowhere.cmp",
    "simulate m.cmp --until x",
    "simulate m.cmp --until 1 --until 2",
    "simulate m.cmp --until 1 -o nowhere/a.csv",
    "fit m.cmp d.csv --free β --observe z=I",
    "control m.cmp",
]
SLOW = ("fit", "sensitivity", "bifurcation")
PROSE = {"notes", "message", "remedy", "meaning", "statement", "reason"}


def words(text):
    """Without what stands in quotes or braces, options, the names of files, and quoted lines of a model."""
    text = re.sub(r"(?m)^ +\d+ \| .*", "", text)
    text = re.sub(r"""(?<!\w)'[^'\n]*'|"[^"\n]*"|\{[^}]*\}|--[\w-]+|\S+\.\w+""", "", text)
    return set(re.findall(r"\b[A-Za-z][a-z]+\b", text))


@cache
def english_words():
    entries = tables("id", "messages") | tables("id", "pieces") | catalogue("id")["phrases"] | catalogue("id")["terms"]
    shared = words("\n".join(entries.values()).lower()) - {"and", "or", "for", "at", "from", "to", "time"}
    return words("\n".join(entries).lower()) - shared


def english_in(text):
    return {word.lower() for word in words(text)} & english_words()


def without_prose(value):
    if isinstance(value, dict):
        return {key: None if key in PROSE else without_prose(inner) for key, inner in value.items()}
    return [without_prose(item) for item in value] if isinstance(value, list) else value


@pytest.fixture
def run(command):
    Path("m.cmp").write_text(MODEL, "utf-8")
    Path("d.csv").write_text(TABLE, "utf-8")
    return lambda line: command(*shlex.split(line))


@pytest.mark.parametrize("line", RESULTS)
def test_no_english_is_left_in_a_result(run, line):
    done = run(f"{line} --lang id")
    assert done.out
    assert (english_in(done.out), done.err) == (set(), "")


@pytest.mark.parametrize("line", MISTAKES)
def test_no_english_is_left_in_an_error(run, line):
    english, indonesian = run(line), run(f"{line} --lang id")
    assert english_in(english.out + english.err)
    assert english_in(indonesian.out + indonesian.err) == set()
    assert indonesian.status == english.status


@pytest.mark.parametrize(
    "line", [*(line for line in RESULTS if not line.startswith(SLOW)), "simulate m.cmp --until 2", "r0 nowhere.cmp"]
)
def test_json_changes_only_in_its_sentences(run, line):
    english, indonesian = (json.loads(run(f"{line} --json --lang {code}").out) for code in ("en", "id"))
    assert without_prose(indonesian) == without_prose(english)


@pytest.mark.parametrize(
    "line",
    [
        "simulate m.cmp --until 2 -o out.csv",
        "sweep m.cmp --vary β=0.2,0.4 --until 5 -o out.csv",
        "fit m.cmp d.csv --free β --observe y=I --starts 1 -o out.cmp",
        "convert m.cmp -o out.xml",
    ],
)
def test_files_for_programs_do_not_change(run, line):
    written = []
    for code in ("en", "id"):
        assert run(f"{line} --lang {code}").status == 0
        written.append(Path(line.split()[-1]).read_bytes())
    assert written[0] == written[1]


@pytest.mark.parametrize("name", ["r0", "simulate", "fit"])
def test_the_help_is_translated(command, name):
    shown = " ".join(command(name, "--help", "--lang", "id").out.replace("│", "").split())
    assert "belum diperiksa penutur asli" in shown
    assert english_in(shown) <= {name, "default"}


def test_the_labels_of_a_plot_are_translated(run):
    fit = kompart.fit(kompart.load("m.cmp"), "d.csv", free=["β"], observe={"y": "I"}, starts=1)
    with kompart.language("id"):
        [panel] = fit.plot().axes
    labels = [panel.get_xlabel(), *panel.get_legend_handles_labels()[1]]
    assert "1 Maret 2024" in labels[0]
    assert english_in(" ".join(labels)) == set()


def test_a_result_has_one_decimal_mark(run):
    """R0 = β / (γ + μ), so it is 1 at β = 0.11."""
    shown = run("threshold m.cmp β --lang id").out
    assert "β < 0,11" in shown
    assert "0.11" not in shown


def test_an_error_keeps_the_models_text_and_its_numbers():
    with pytest.raises(kompart.ModelError) as raised:
        kompart.parse("compartment S = 1\nparameter week = 2.5 in 0..1.5\nS -> @ week * S")
    [found] = raised.value.diagnostics
    with kompart.language("id"):
        assert str(found).startswith("galat[E302]: 'week' bernilai 2.5, di luar rentangnya 0..1.5")
        assert found.to_json()["severity"] == "error"
    assert found.message == "'week' is 2.5, outside its range 0..1.5"
