"""`kompart explain`, and its catalogue: each example is run, and so is its mend."""

import dataclasses
import json
import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import kompart
from kompart.render import fonts
from kompart.render.explanations import entries
from kompart.render.words import speaking
from kompart.runtime.solvers.solver import has_llvm
from tests.support import failure_of
from tools import diagnostics

SOURCE = Path(kompart.__file__).parent


def _no_scheduler(address, **options):
    raise OSError(f"Timed out trying to connect to {address} after 10 s")


_DASK = SimpleNamespace(Client=_no_scheduler, KilledWorker=type("KilledWorker", (Exception,), {}))
CONDITIONS = {
    "E005": lambda patch: patch.setitem(sys.modules, "libsbml", None),
    "E007": lambda patch: patch.setitem(sys.modules, "distributed", _DASK),
    "W502": lambda patch: patch.setenv("KOMPART_NATIVE", "0"),
    "W601": lambda patch: patch.setattr(fonts, "covering", lambda letters: ((), letters)),
}
"""What makes this machine the one that an entry's `condition` describes."""


def run(command, example):
    for name, text in example.files.items():
        Path(name).write_text(text, "utf-8")
    return command(*shlex.split(example.command)[1:])


def codes_in(output):
    return set(re.findall(r"^(?:error|warning)\[(\w+)\]", output, re.MULTILINE))


@pytest.mark.parametrize("code", entries())
def test_the_example_fails_and_its_mend_works(code, command, monkeypatch):
    entry = kompart.explain(code)
    assert bool(entry.condition) is (code in CONDITIONS)
    assert entry.condition or entry.mended != entry.example
    if ".xml" in entry.mended.command:
        pytest.importorskip("libsbml")
    with monkeypatch.context() as patch:
        if entry.condition:
            CONDITIONS[code](patch)
        failed = run(command, entry.example)
    assert code in codes_in(failed.err), failed.err
    assert failed.status != 0 or entry.severity == "warning"
    assert re.search(".*".join(map(re.escape, entry.prints.split("…"))), failed.err), (
        f"Put this into `prints` in kompart/render/codes/, and run tools/diagnostics.py:\n{failed.err}"
    )
    mended = run(command, entry.mended)
    assert (mended.status, codes_in(mended.err) - (set() if has_llvm() else {"W502"})) == (0, set()), mended.err


def test_every_code_in_the_source_is_explained():
    texts = (path.read_text("utf-8") for path in SOURCE.rglob("*.py"))
    used = {code for text in texts for code in re.findall(r'"([EW]\d{3})"', text)}
    assert used - set(entries()) == set(), (
        "Copy an entry in kompart/render/codes/ for each of these codes. Give it a failing example, its mend and its "
        "Indonesian, and then run: python tools/diagnostics.py"
    )
    assert set(entries()) - used == set(), "Nothing gives these codes, so remove them from kompart/render/codes/."


def test_the_manual_is_current():
    assert diagnostics.PAGE.read_text("utf-8") == diagnostics.page(), "Run: python tools/diagnostics.py"


def test_every_entry_has_its_indonesian():
    with speaking("id"):
        translations = kompart.explain()
    for english, indonesian in zip(kompart.explain(), translations, strict=True):
        assert len(english.causes) == len(indonesian.causes) > 0
        own, other = (
            (e.title, e.meaning, e.mend, *e.causes, *filter(None, [e.condition])) for e in (english, indonesian)
        )
        assert len(own) == len(other) and set(own).isdisjoint(other), english.code
        assert (english.notes, len(indonesian.notes)) == ((), 1)


def test_in_indonesian(command):
    out = command("explain", "E201", "--lang", "id").out
    assert out.startswith("E201: nama tidak dikenal") and "galat[E201]" in out and "usual causes" not in out


@pytest.mark.parametrize(
    ("written", "code"),
    [("e201", "E201"), (201, "E201"), (" w201 ", "W201"), ("error[E201]:", "E201"), ("E2O1", "E201"), ("E-4", "E004"), ("601", "W601"), ("warning 201", "W201")],
)  # fmt: skip
def test_ways_to_write_a_code(written, code):
    found = kompart.explain(written)
    assert found.code == code
    assert ["W201" in note for note in found.notes] == ([True] if written == 201 else [])


@pytest.mark.parametrize(
    ("written", "advice"),
    [("W101", "mean E101?"), ("E440", "mean E404?"), ("E199", "mean E103?"), ("blows up", "mean E502?"), ("E2011", "mean E201?"), ("E999", "lists them"), ("", "lists them"), ("\x1b[2J" * 999, "lists them")],
    ids=lambda text: ascii(text[:12]),
)  # fmt: skip
def test_slips(written, advice):
    found = failure_of(kompart.explain, written)
    assert (found.code, advice in found.remedy, found.message.isprintable()) == ("E004", True, True)


def test_the_command(command):
    entry = kompart.explain("W203")
    with pytest.raises(dataclasses.FrozenInstanceError):
        entry.code = "E001"
    assert command("explain", "w203").out == f"{entry}\n"
    assert "    - I -> R @ γ\n    + I -> R @ γ * I" in str(entry)
    assert json.loads(command("explain", "W203", "--json").out) == entry.to_json()
    assert re.findall(r"^[EW]\d+", command("explain").out, re.MULTILINE) == list(entries())
    assert [each["code"] for each in json.loads(command("explain", "--json").out)["codes"]] == list(entries())
    assert command("explain", "E999").status == 2


@pytest.mark.parametrize("name", ["check", "r0"])
def test_an_error_ends_by_pointing_to_its_explanation(command, name):
    text = b"parameter unused = 1\ncompartment I = 1\nI -> @ k * I"
    assert command(name, "-", stdin=text).err.splitlines()[-1].endswith("kompart explain E201")
    assert "explain" not in command(name, "-", "--json", stdin=text).out
    assert "explain" not in command("check", "sir").err
