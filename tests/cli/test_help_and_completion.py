import re
import shutil
import subprocess
from functools import cache

import pytest

import kompart
from kompart.commands import completing
from kompart.commands.app import COMMAND_GROUPS, app

COMMANDS = [name for name in app if not name.startswith("-")]
script = cache(completing.script)


def panels(text):
    """The first word of each entry, under each title."""
    found = {}
    for line in text.splitlines():
        if title := re.match(r"[╭┌+][─-] (.+?) [─-]", line):
            entries = found[title[1]] = []
        elif entry := re.match(r"[│|] (?:\*  | {3}(?=-))?([\w-]+)", line):
            entries.append(entry[1])
    return found


def test_each_command_is_in_one_group():
    grouped = [name for names in COMMAND_GROUPS.values() for name in names]
    assert [name for name in COMMANDS if grouped.count(name) != 1] == [], "add them to COMMAND_GROUPS"


def test_the_help_follows_the_table(command):
    shown = [(title, names) for title, names in panels(command("--help").out).items() if names != ["--lang"]]
    assert shown == [(title, [name for name in names if name in app]) for title, names in COMMAND_GROUPS.items()]


@pytest.mark.parametrize(("name", "until_is_under"), [("fit", "Times of the data"), ("simulate", "Options")])
def test_a_long_list_of_options_is_grouped_and_loses_none(command, name, until_is_under):
    shown = panels(command(name, "--help").out)
    arguments = app[name].assemble_argument_collection()
    options = [argument.name for argument in arguments if argument.name.startswith("--") and not argument.children]
    assert sorted(o for names in shown.values() for o in names if o.startswith("--")) == sorted([*options, "--lang"])
    assert "--until" in shown[until_is_under]
    assert "--json" in shown["What is printed or written"]


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("s", {"sensitivity", "serve", "simulate", "sweep"}),
        ("simulate sir --me", {"--method"}),
        ("fit sir cases.csv --time", {"--time", "--time-unit"}),
        ("r0 sir --la", {"--lang", "--latex"}),
        ("r0 sir", {"sir", "sir_caputo", "sirdt", "sir_mine.cmp"}),
        ("r0 --scenario mild tub", {"tuberculosis"}),
        ("r0 my", {r"my\ model.cmp"}),
        ("serve folder/", {"folder/inner.cmp"}),
        ("fit sir c", {"cases.csv"}),
        ("simulate sir -o c", {"cases.csv"}),
        ("simulate sir --method ", {"ode", "ssa", "tau", "binomial"}),
        ("fit sir cases.csv --loss ", {"squares", "poisson", "negbin"}),
        ("new a.cmp --from sir", {"sir", "sir_caputo", "sirdt"}),
        ("r0 sir --lang ", {"en", "id"}),
        ("simulate sir --until ", set()),
        ("completion p", {"powershell"}),
    ],
)
def test_completion_in_bash(tmp_path, line, expected):
    (tmp_path / "folder").mkdir()
    for name in ("sir_mine.cmp", "my model.cmp", "cases.csv", "folder/inner.cmp"):
        (tmp_path / name).touch()
    (tmp_path / "script").write_bytes(script("bash").encode())
    press_tab = """source ./script; COMP_WORDS=(kompart "$@"); COMP_CWORD=$#
        registered=($(complete -p kompart)); "${registered[${#registered[@]} - 2]}"; printf '%s\\n' "${COMPREPLY[@]}" """
    arguments = [shutil.which("bash"), "-c", press_tab, "bash", *line.split(" ")]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (set(done.stdout.splitlines()) - {""}, done.stderr) == (expected, "")


@pytest.mark.parametrize("shell", ["zsh", "fish", "powershell"])
def test_each_script_has_the_commands_the_models_and_the_choices(shell):
    words = set(re.findall(r"\w+", script(shell)))
    assert words >= {*COMMANDS, *(model.name for model in kompart.models()), "negbin", "mmwr"}
    assert "KOMPART_MODEL" not in words


def test_the_command_prints_the_script_and_writes_nothing(command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    done = command("completion", "pwsh")
    assert (done.status, done.out) == (0, script("powershell"))
    assert done.out.isascii()
    assert list(tmp_path.iterdir()) == []
    refused = command("completion", "cmd")
    assert (refused.status, refused.out) == (2, "")
    assert "bash, zsh, fish or powershell" in refused.err
