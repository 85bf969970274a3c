"""Finds the templates of Kompart's messages in its source, and holds their translations to them.

`python tools/messages.py` prints what to add to the catalogue, and what to remove from it.

A message is a string or an f-string that has words and a space. Docstrings, the phrases of `say`, patterns and
programming errors are none. A string that starts with a space or a comma is the end of some message, so its template
starts with a place for the rest. One that ends with a space is likewise a beginning.
"""

from __future__ import annotations

import ast
import json
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from kompart.translation.catalogue import FOLDER, read, tables
from kompart.translation.choice import LANGUAGES
from kompart.translation.templates import KINDS, Place, literals, parts

SOURCE = FOLDER.parents[1]

_WRITERS_OF_CODE = ("render/writers/", "render/math/", "render/diagram/", "render/lexer.py", "runtime/codegen/")
"""Here a string is LaTeX, DOT or the like, unless its function raises or makes a diagnostic."""
_DIAGNOSTICS = {"error", "misuse", "required", "Diagnostic", "NoFormulaError"}
_PROGRAMMING_ERRORS = {
    "AssertionError",
    "AttributeError",
    "KeyError",
    "NotImplementedError",
    "RuntimeError",
    "TypeError",
    "ValueError",
}
_WORD = re.compile(r"(?<![\w\\-])[A-Za-z][a-z]+(?![\w(])")
_ENDING = re.compile(r"[,;:.]?\s")

FILES = {
    "grammar": "models",
    "compiler": "models",
    "sheets": "data",
    "inference": "inference",
    "analysis": "analysis",
    "runtime": "simulation",
    "exchange": "sbml",
    "render": "results",
}
"""The file of the catalogue for each part of the source. All the rest belongs in `commands`."""


@dataclass(frozen=True)
class Hole:
    code: str
    """The expression that fills it, as a hint to the translator."""


Pieces = Sequence[str | Hole]


@dataclass(frozen=True)
class Message:
    template: str
    holes: tuple[str, ...]
    path: str
    line: int

    @property
    def file(self) -> str:
        return FILES.get(self.path.partition("/")[0], "commands")


def _name(node: ast.AST) -> str:
    """Of the function, if it is a call."""
    if not isinstance(node, ast.Call):
        return ""
    match node.func:
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name(owner), name):
            return f"{owner}.{name}"
    return ""


def _is_text(node: ast.AST) -> bool:
    if isinstance(node, ast.IfExp):
        return _is_text(node.body) and _is_text(node.orelse)
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def _wordings(node: ast.AST) -> list[Pieces]:
    """A choice of words within an f-string gives a whole template for each."""
    match node:
        case ast.Constant(str(text)):
            return [[text]]
        case ast.IfExp(_, body, orelse):
            return [*_wordings(body), *_wordings(orelse)]
        case ast.JoinedStr(values):
            return [[piece for part in chosen for piece in part] for chosen in product(*map(_wordings, values))]
        case ast.FormattedValue(value):
            return _wordings(value) if _is_text(value) else [[Hole(ast.unparse(value))]]
    raise TypeError(node)


def _inner(node: ast.AST) -> Iterator[ast.AST]:
    """The expressions within a text that its wordings leave as holes."""
    if isinstance(node, ast.FormattedValue):
        yield from _inner(node.value) if _is_text(node.value) else [node.value]
    elif isinstance(node, ast.JoinedStr | ast.IfExp):
        for part in node.values if isinstance(node, ast.JoinedStr) else (node.body, node.orelse):
            yield from _inner(part)


def _texts(node: ast.AST, is_prose: bool) -> Iterator[tuple[Pieces, int]]:
    if isinstance(node, ast.Name):
        return
    name, children = _name(node), list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Assert) or name in _PROGRAMMING_ERRORS or name.startswith("re.") or name.endswith("einsum"):
        return
    match node:
        case ast.Expr(ast.Constant()) | ast.Attribute(ast.Constant(), "split" | "join"):
            return
        case ast.keyword("key" | "loc" | "textcoords") | ast.Call(ast.Name("Reference")):
            return
        case ast.Assign([ast.Name("CATALOGUE")]):
            return
        case ast.FunctionDef():
            is_prose = is_prose or any(_name(inner) in _DIAGNOSTICS for inner in ast.walk(node))
            if any("app.command" in ast.unparse(each) for each in node.decorator_list):
                paragraphs = (ast.get_docstring(node) or "").split("\n\n")
                yield from (([" ".join(paragraph.split())], node.lineno) for paragraph in paragraphs)
        case ast.Call(args=[_, *_]) if name in ("say", "phrase"):
            children = list(node.keywords)
        case ast.Call(args=[count, noun]) if name == "counted":
            for words in _wordings(noun) if _is_text(noun) else ():
                yield ["1 ", *words], node.lineno
                yield [Hole(ast.unparse(count)), " ", *words, "s"], node.lineno
        case ast.Constant(str()) | ast.JoinedStr():
            if is_prose:
                yield from ((pieces, node.lineno) for pieces in _wordings(node))
            children = list(_inner(node))
    for child in children:
        yield from _texts(child, is_prose)


def _message(pieces: Pieces, path: str, line: int) -> Message | None:
    words = "\0".join(piece if isinstance(piece, str) else "" for piece in pieces)
    if " " not in words or not _WORD.search(words):
        return None
    pieces = [piece for piece in pieces if piece]
    if isinstance(pieces[0], str) and _ENDING.match(pieces[0]):
        pieces.insert(0, Hole("what comes before"))
    if isinstance(pieces[-1], str) and pieces[-1].endswith(" "):
        pieces.append(Hole("what follows"))
    template, holes = "", []
    for before, piece in zip([None, *pieces], pieces, strict=False):
        if isinstance(piece, str):
            template += piece.replace("{", "{{").replace("}", "}}")
        elif isinstance(before, Hole):
            # Nothing shows where one of two neighbouring places ends, so they are one.
            holes[-1] += f" + {piece.code}"
        else:
            template += "{}"
            holes.append(piece.code)
    return Message(template, tuple(holes), path, line)


def messages_in(text: str, path: str) -> Iterator[Message]:
    for pieces, line in _texts(ast.parse(text), not path.startswith(_WRITERS_OF_CODE)):
        if message := _message(pieces, path, line):
            yield message


def messages() -> dict[str, Message]:
    found: dict[str, Message] = {}
    for path in sorted(SOURCE.rglob("*.py")):
        for message in messages_in(path.read_text("utf-8"), path.relative_to(SOURCE).as_posix()):
            found.setdefault(message.template, message)
    return found


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _entry(message: Message, code: str) -> str:
    holes = "".join(f", {{{number}}} is {hole}" for number, hole in enumerate(message.holes))
    return (
        f"# Add to {code}/{message.file}.toml. From {message.path}:{message.line}{holes}\n"
        f'{_quoted(message.template)} = ""'
    )


def mistake(english: str, translation: str, holes: Sequence[str]) -> str | None:
    places = [part for part in parts(translation) if isinstance(part, Place)]
    if not translation or sorted(place.number for place in places) != list(range(len(literals(english)) - 1)):
        return "it needs each place of the English once"
    for number, kind in places:
        if kind not in KINDS:
            return f"there is no kind of place '{kind}'"
        if holes and not kind and holes[number].startswith(("listing(", "counted(", "what comes", "what follows")):
            return f"place {number} holds words, so it needs :list or :text"
    options = r"(?<![\w-])--[a-z][a-z-]*"
    if set(re.findall(options, english)) != set(re.findall(options, translation)):
        return "it must name the same options"
    return None


def problems(code: str) -> list[str]:
    found, known, pieces = messages(), tables(code, "messages"), tables(code, "pieces")
    no_messages = set(read(FOLDER / "no_messages.toml")["templates"])
    told = [_entry(found[each], code) for each in found if each not in known and each not in no_messages]
    told += [
        f"# Remove, since the source has no {_quoted(each)}" for each in [*known, *no_messages] if each not in found
    ]
    for english, translation in (pieces | known).items():
        if fault := mistake(english, translation, found[english].holes if english in found else ()):
            told.append(f"# Mend the translation of {_quoted(english)}: {fault}")
    return told


if __name__ == "__main__":
    everything = [problem for language in LANGUAGES[1:] for problem in problems(language)]
    print("\n".join(everything) or "Every message has its translations.")
    sys.exit(bool(everything))
