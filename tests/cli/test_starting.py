"""start.py, what can be installed where, and the parser's cache."""

import os
import pickle
import runpy
import shutil
import signal
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import kompart
from kompart.diagnostics import required
from kompart.grammar import parser
from tests.support import failure_of

ROOT = Path(kompart.__file__).parent.parent
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
START = runpy.run_path(str(ROOT / "start.py"))

posix_only = pytest.mark.skipif(os.name == "nt", reason="by design: it needs the signals and permissions of POSIX")


@pytest.mark.parametrize(
    ("line", "extras"),
    [
        ("", ""),
        ("r0 sir", ""),
        ("simulate sir --until 9 -o run.xlsx --plot run.pdf", ""),
        ("report sir -o r.html -o r.tex", ""),
        ("report sir --output=R.PDF", "report"),
        ("report m.xml -o r.docx", "report sbml"),
        ("report m.cmp --data cases.csv -o r.pdf", "infer report"),
        ("convert sir -o m.sbml", "sbml"),
        ("r0 download", "sbml"),
        ("r0 -", "sbml"),
        ("simulate sir --scheduler=local", "dask"),
        ("serve", "serve report"),
        ("serve --help", ""),
    ],
)
def test_a_command_gets_the_extras_that_it_needs(line, extras, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("download").write_text("\n<sbml/>", "utf-16")
    assert START["extras_for"](line.split()) == set(extras.split())


def test_the_tests_get_all():
    installed = {line for extra in START["extras_for"](["test"]) for line in EXTRAS[extra]}
    assert installed == {*EXTRAS["all"], *EXTRAS["test"]}


@pytest.fixture
def start(tmp_path):
    """Starts start.py beside a user's modules. Its environment is this one, with a pip that only notes its task."""
    scripts = tmp_path / "venv/bin"
    scripts.mkdir(parents=True)
    (scripts / "pip").touch()
    (scripts / "python").write_text(
        f'#!/bin/sh\nif [ "$3" = pip ]; then echo "$7" >> installed; else exec "{sys.executable}" "$@"; fi\n'
    )
    (scripts / "python").chmod(0o700)
    for name in ("start.py", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("random", "subprocess", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a module of the user ran')")
    environment = os.environ | {"KOMPART_VENV": str(scripts.parent), "PYTHONPATH": str(ROOT)}
    return lambda *arguments: subprocess.Popen(
        [sys.executable, "start.py", *arguments], cwd=tmp_path, env=environment, text=True, start_new_session=True,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip


@posix_only
def test_each_extra_is_installed_once_and_no_module_of_the_user_runs(start, tmp_path):
    assert start("check", "sir").communicate()[0] == "No problems found.\n"
    for _ in range(2):
        assert "error[E001]" in start("check", "missing.xml").communicate()[1]
    assert (tmp_path / "installed").read_text().splitlines() == [str(tmp_path), f"{tmp_path}[sbml]"]


@posix_only
def test_ctrl_c_stops_a_page_that_has_just_started_without_a_word(start):
    with start("serve", "--no-browser", "--port", "0") as process:
        assert "Ctrl-C" in process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[1].splitlines()[1:] == []
    assert process.returncode == 0


@pytest.mark.parametrize(("module", "package"), [("typst", "typst"), ("libsbml", "python-libsbml")])
def test_windows_on_arm_goes_without_what_has_no_wheel_and_says_so(module, package, monkeypatch):
    markers = [r.marker for lines in EXTRAS.values() for r in map(Requirement, lines) if r.name == package]
    for machine, is_installed in (("ARM64", False), ("AMD64", True)):
        place = {"sys_platform": "win32", "platform_machine": machine}
        assert {marker.evaluate(place) for marker in markers} == {is_installed}
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(sysconfig, "get_platform", lambda: "win-arm64")
    assert "not made for Windows on ARM" in failure_of(required, module, "this", package).message


class Planted:
    def __reduce__(self):
        return os.mkdir, ("ran",)


@posix_only
@pytest.mark.parametrize("shared", ["file", "folder", "home"])
def test_tables_that_others_can_write_are_not_read(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LOCALAPPDATA", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    file = Path(parser._tables_file((ROOT / "kompart/grammar/cmp.lark").read_text("utf-8")))
    file.write_bytes(b"\n" + pickle.dumps(Planted()))
    {"file": file, "folder": file.parent, "home": file.parent.parent}[shared].chmod(0o777)
    assert parser._lark.__wrapped__().parse("1", start="expression")
    assert not Path("ran").exists()
    if shared == "file":
        assert file.stat().st_size > 1000
        assert file.stat().st_mode & 0o777 == 0o600
