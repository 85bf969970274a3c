import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import kompart


def test_models_and_new(command):
    assert "seir_migration" in command("models").out
    assert command("new", "a.cmp").status == command("new", "b.cmp", "--from", "sir").status == 0
    assert command("check", "a.cmp").out == "No problems found.\n"
    assert command("new", "b.cmp").status == 1
    assert kompart.load("b.cmp").source == kompart.load("sir").source


def test_check(command):
    warned = command("check", "-", "--json", stdin=b"compartment A = 1\nA -> @ 1")
    assert warned.status == 0
    [found] = json.loads(warned.out)["diagnostics"]
    assert found.items() >= {"severity": "warning", "code": "W203", "line": 2, "column": 1}.items()
    assert command("check", "sir", "--set", "beta=7").status == 1


def test_r0_json(command):
    result = json.loads(command("r0", "seir_vaccine", "--scenario", "campaign", "--set", "beta=1/2", "--json").out)
    assert result["value"] == pytest.approx(0.8 * 0.5 * 0.125 * 0.02 / (0.22 * 0.145 * 0.16))
    assert (result["infected"], result["transmission"]) == (["E", "I"], ["infection"])
    assert result["disease_free"] == pytest.approx({"S": 20 / 0.22, "E": 0, "I": 0, "R": 1000 - 20 / 0.22})
    assert json.loads(command("r0", "sir", "--json", "--steps").out)["V"] == [["γ"]]


def test_odes(command):
    assert json.loads(command("odes", "sir", "--json").out)["equations"]["I"] == "β * S * I / (S + I + R) - γ * I"
    assert "dE/dt = β S I − (δ + μ) E" in command("odes", "smeiur").out
    assert command("odes", "sir", "-o", "odes.tex").out == ""
    assert r"\frac{dR}{dt} &= \gamma I" in Path("odes.tex").read_text("utf-8")


def test_simulate_writes_full_precision(command):
    assert command("simulate", "msitr", "--until", 3, "-o", "run.csv", "--plot", "run.svg").status == 0
    assert command("simulate", "msitr", "--until", 3).out == Path("run.csv").read_text("utf-8")
    header, *rows = csv.reader(Path("run.csv").read_text("utf-8").splitlines())
    run = kompart.simulate(kompart.load("msitr"), 3)
    assert header == list(run.to_pandas()) == ["t", "M", "S", "I", "T", "R"]
    assert [float(row[2]) for row in rows] == run["S"].tolist()
    assert "<svg" in Path("run.svg").read_text("utf-8")


def test_a_terminal_gets_a_summary(command, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert command("simulate", "sir", "--until", 50).out.split()[:2] == ["start", "peak"]


def test_headers_stay_text_in_spreadsheets(command):
    shown = ["--until", 1, "--show", "-I", "--show", "max(S, I)"]
    assert command("simulate", "sir", *shown).out.splitlines()[0] == 't,\'-I,"max(S, I)"'
    command("simulate", "sir", *shown, "-o", "run.xlsx")
    assert list(openpyxl.load_workbook("run.xlsx").active.values)[:2] == [("t", "-I", "max(S, I)"), (0, -10, 990)]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("r0 missing.cmp", 1, "no file"),
        ("r0 smeir", 1, "did you mean"),
        ("r0 empty.cmp", 1, "is empty"),
        ("r0 binary.cmp", 1, "not a text file"),
        ("r0 large.cmp", 1, "limit"),
        ("r0 .", 1, "folder"),
        ("r0 smeiur --scenario outbrake", 1, "did you mean 'outbreak'?"),
        ("r0 sir --set β=0,5", 1, "0.5"),
        ("r0 sir --set β", 2, "NAME=VALUE"),
        ("r0 sir --bogus", 2, "--bogus"),
        ("bogus", 2, "bogus"),
        ("simulate sir", 2, "--until"),
        ("simulate sir --until -1", 2, "0 or more"),
        ("simulate sir --until 1 --show J", 1, "unknown name 'J'"),
        ("simulate sir --until 1 -o nowhere/run.csv", 1, "make the folder"),
        ("diagram sir -o sir.bmp", 2, ".svg"),
    ],
)
def test_bad_input(command, arguments, status, words):
    Path("empty.cmp").write_text("# nothing\n")
    Path("binary.cmp").write_bytes(bytes(range(256)))
    Path("large.cmp").write_bytes(b" " * 1_000_001)
    done = command(*arguments.split())
    assert (done.status, done.out) == (status, "")
    assert words in done.err


def test_a_failed_command_leaves_files_as_they_were(command):
    Path("run.csv").write_text("old")
    assert command("simulate", "-", "--until", 5, "-o", "run.csv", stdin=b"compartment A = 1\n-> A @ A^2").status == 1
    assert command("simulate", "sir", "--until", 5, "-o", "run.csv", "--plot", "nowhere/run.png").status == 1
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"run.csv": "old"}


def test_a_console_without_greek():
    def output(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.check_output([sys.executable, "-m", "kompart", *arguments], env=environment).decode("ascii")

    assert output("r0", "sir").startswith("R0 = beta / gamma = 3")
    assert json.loads(output("r0", "sir", "--json"))["formula"] == "β / γ"


def test_the_public_surface_is_all_there():
    assert all(getattr(kompart, name).__name__ == name for name in kompart.__all__)
