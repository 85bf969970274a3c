"""How the language is chosen, and what it may not change."""

import json

import pytest

import kompart
from kompart.commands.app import app

COMMANDS = [name for name in app if not name.startswith("-")]
IN_INDONESIAN, IN_ENGLISH = "Kompartemen terinfeksi adalah I.", "Infected compartments: I."


@pytest.mark.parametrize(
    "line",
    ["--lang id r0 sir", "r0 --lang id sir", "r0 sir --lang=id", "r0 sir --lang ID", "--lang en r0 sir --lang id"],
)
def test_the_option_may_stand_anywhere(command, line):
    assert IN_INDONESIAN in command(*line.split()).out
    assert IN_ENGLISH in command("r0", "sir").out


@pytest.mark.parametrize("value", ["id", "ID", "id_ID.UTF-8", "id-ID", "Indonesian_Indonesia.1252", " id "])
def test_the_variable_is_the_default(command, monkeypatch, value):
    monkeypatch.setenv("KOMPART_LANG", value)
    assert IN_INDONESIAN in command("r0", "sir").out
    assert IN_ENGLISH in command("r0", "sir", "--lang", "en").out


@pytest.mark.parametrize(("value", "is_warned_of"), [("fr_FR", True), ("idea", True), ("", False), ("C.UTF-8", False)])
def test_another_value_of_the_variable_gives_english(command, monkeypatch, value, is_warned_of):
    usual = command("r0", "sir", "--json")
    monkeypatch.setenv("KOMPART_LANG", value)
    done = command("r0", "sir", "--json")
    assert (done.status, done.out, "KOMPART_LANG" in done.err) == (0, usual.out, is_warned_of)


@pytest.mark.parametrize("ending", ["--lang fr", "--lang", "--lang=", "--lang --steps"])
def test_a_wrong_option_is_a_usage_error(command, ending):
    done = command("r0", "sir", "--json", *ending.split())
    [found] = json.loads(done.out)["diagnostics"]
    assert (done.status, found["code"], found["remedy"]) == (2, "E004", "choose en or id")


def test_after_two_hyphens_it_is_no_option(command):
    assert "'--lang=id'" in command("r0", "--", "--lang=id").err


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_of_every_command_has_it(command, name):
    shown = command(name, "--help").out
    assert "--lang" in shown
    assert "model-written" in shown


def test_from_python():
    result = kompart.r0(kompart.load("sir"))
    with kompart.language("id"):
        assert IN_INDONESIAN in str(result)
        with kompart.language("en"):
            assert IN_ENGLISH in str(result)
    assert IN_ENGLISH in str(result)
    with pytest.raises(kompart.UsageError), kompart.language("fr"):
        pass
