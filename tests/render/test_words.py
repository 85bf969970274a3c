"""Holds each translation to the phrases in the source."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

import kompart
from kompart.translation.catalogue import catalogue
from kompart.translation.choice import LANGUAGES

SOURCE = Path(kompart.__file__).parent


def nodes(folder):
    for path in folder.rglob("*.py"):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def is_call(node, *names):
    return isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", None)) in names


@cache
def sayings():
    return [(path, node) for path, node in nodes(SOURCE) if is_call(node, "say", "phrase") and node.args]


def phrases():
    found = [(path, call.args[0]) for path, call in sayings() if ast.unparse(call.args[0]) != "template"]
    assert [path for path, first in found if not isinstance(first, ast.Constant)] == []
    return dict.fromkeys(first.value for _, first in found)


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_every_phrase_is_translated_with_its_places(code):
    translations = catalogue(code)["phrases"]
    assert set(translations) == set(phrases())
    for english, translated in translations.items():
        assert set(re.findall(r"\{\w+\}", english)) == set(re.findall(r"\{\w+\}", translated)), english


def test_no_message_goes_into_a_sentence_untranslated():
    """The catalogue holds an analysis's messages, but only `reason` and its like look them up."""
    holds_a_message = re.compile(r"message|remedy.*|reason|obstacle|doubt|disagreement|shortage|why_.*")
    raw = [
        (path.name, ast.unparse(keyword))
        for path, node in sayings()
        for keyword in node.keywords
        if isinstance(keyword.value, ast.Attribute) and holds_a_message.fullmatch(keyword.value.attr)
    ]
    assert raw == []


def test_a_writer_has_no_sentence_of_its_own():
    """The search for messages takes the strings of the writers for markup, and so would miss one."""
    in_writers = [node for _, node in nodes(SOURCE / "render" / "writers")]
    allowed = {node.value for node in in_writers if isinstance(node, ast.Expr)}
    for node in in_writers:
        if isinstance(node, ast.Raise) or is_call(node, "say", "phrase", "required", "writing"):
            allowed.update(ast.walk(node))
    texts = [str(node.value) for node in in_writers if isinstance(node, ast.Constant) and node not in allowed]
    prose = re.compile(r"(^| )[A-Za-z]+ [a-z]+ [a-z]+([ :.]|$)")
    assert [text for text in texts if prose.search(text) and not text.startswith("\\documentclass")] == []
