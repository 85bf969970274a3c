"""Holds each translation to the phrases in the source."""

import ast
import re
from pathlib import Path

import pytest

import kompart
from kompart.translation.catalogue import catalogue
from kompart.translation.choice import LANGUAGES

SOURCE = Path(kompart.__file__).parent


def calls(*names):
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in names and node.args:
                yield path, node.args[0]


def phrases():
    found = [(path, first) for path, first in calls("say", "phrase") if ast.unparse(first) != "template"]
    assert [path for path, first in found if not isinstance(first, ast.Constant)] == []
    return dict.fromkeys(first.value for _, first in found)


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_every_phrase_is_translated_with_its_places(code):
    translations = catalogue(code)["phrases"]
    assert set(translations) == set(phrases())
    for english, translated in translations.items():
        assert set(re.findall(r"\{\w+\}", english)) == set(re.findall(r"\{\w+\}", translated)), english
