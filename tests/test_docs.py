"""Runs the examples in the README and docs/.

On each page, in order: a `cmp` block must compile, and is saved if its first line is a comment with a file's
name; a `python` block is run; in a `console` block each `$ kompart` line is run, and the lines after it must
appear in its output, with `…` standing for anything.

A translated page has the commands of its original, as test_site.py checks. So there, a command that is shown
without output is not run again.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import kompart
from kompart.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def check_session(command, session, is_translated):
    for entry in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        line, *shown = entry.splitlines()
        if is_translated and not shown:
            continue
        done = command(*shlex.split(line, comments=True)[1:])
        output = " ".join((done.err + done.out).split())
        assert done.status == 0 or (done.status == 1 and re.search("error|galat|fails", "".join(shown))), done.err
        for piece in (piece for text in shown for piece in text.split("…")):
            assert " ".join(piece.split()) in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_and_links(page, command):
    text = page.read_text("utf-8")
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for kind, body in re.findall(r"^```(\w+)\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL):
        if named := re.match(r"# (\S+\.(?:cmp|csv))\n", body):
            Path(named[1]).write_text(body if kind == "cmp" else body[named.end() :], "utf-8")
        if kind == "cmp" and not named:
            assert kompart.parse(body).warnings == ()
        elif kind == "python":
            Path("example.py").write_text(body, "utf-8")
            names = runpy.run_path("example.py", names)
        elif kind == "console":
            check_session(command, body, is_translated=page.name.endswith(".id.md"))
    # I[child](t - τ) in code is a delay, and no link.
    links = re.findall(r"\]\((?!http|t - )([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_public_name_is_documented():
    text = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in kompart.__all__ if not re.search(rf"`(kompart\.)?{name}\b", text)] == []


def test_every_command_and_option_is_documented():
    text = (ROOT / "docs/commands.md").read_text("utf-8")
    commands = [name for name in app if not name.startswith("-")]
    assert sorted(set(commands) - set(re.findall(r"^### (\w+)$", text, flags=re.MULTILINE))) == []
    options = {
        flag
        for name in commands
        for argument in app[name].assemble_argument_collection(default_parameter=app.default_parameter)
        for flag in argument.names
        if flag.startswith("-")
    }
    assert "--forecast-output" in options
    assert sorted(options - set(re.findall(r"`(-[\w-]+)", text))) == []
