"""The catalogue of errors and warnings, which is in the folder `codes`, and an entry of it as text."""

from __future__ import annotations

import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import ndiff
from functools import cache
from pathlib import Path
from typing import Any, Literal

from kompart.render.words import language, phrase
from kompart.translation.catalogue import translated

FOLDER = Path(__file__).with_name("codes")
_WIDTH = 100
_INDENT = "    "
_HEAD = re.compile(r"(error|warning)(\[\w+\]: )(.+)")
_REMEDY = re.compile(r"( +\| [ ^]*|  (?![ \d]))(.+)")
"""After the marker, or on a line of its own if the message has no place."""


@dataclass(frozen=True)
class Example:
    """A command, and the text of each file that it reads."""

    files: Mapping[str, str]
    command: str

    def to_json(self) -> dict[str, Any]:
        return {"files": dict(self.files), "command": self.command}


@dataclass(frozen=True)
class Explanation:
    """What an error or a warning means. It is in the language that was in force when it was asked for."""

    code: str
    title: str
    meaning: str
    causes: tuple[str, ...]
    example: Example
    condition: str
    """What the example assumes about the computer, if anything."""
    prints: str
    """The example's message, with … for what varies."""
    mend: str
    mended: Example
    notes: tuple[str, ...] = ()

    @property
    def severity(self) -> Literal["error", "warning"]:
        return "error" if self.code.startswith("E") else "warning"

    def to_json(self) -> dict[str, Any]:
        return {
            "code": self.code,
            "severity": self.severity,
            "title": self.title,
            "meaning": self.meaning,
            "causes": list(self.causes),
            "example": self.example.to_json(),
            "condition": self.condition or None,
            "prints": self.prints,
            "mend": self.mend,
            "mended": self.mended.to_json(),
            "notes": list(self.notes),
        }

    def to_text(self) -> str:
        paragraphs = [f"{self.code}: {self.title}"]
        for kind, text in parts(self):
            if kind == "sentence":
                paragraphs.append(_filled(text))
            elif kind == "list":
                paragraphs.append("\n".join(_filled(item, "  - ", "    ") for item in text.splitlines()))
            else:
                paragraphs.append(textwrap.indent(text, _INDENT))
        return "\n\n".join(paragraphs)

    def __str__(self) -> str:
        return self.to_text()

    def _repr_markdown_(self) -> str:
        paragraphs = [f"### {self.code}", f"**{self.title[0].upper()}{self.title[1:]}.**"]
        for kind, text in parts(self):
            if kind == "sentence":
                paragraphs.append(_filled(text))
            elif kind == "list":
                paragraphs.append(textwrap.indent(text, "- "))
            else:
                paragraphs.append(f"```{kind}\n{text}\n```")
        return "\n\n".join(paragraphs)


def _filled(text: str, first: str = "", later: str = "") -> str:
    """What stands in backquotes stays on one line."""
    joined = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), text)
    lines = textwrap.wrap(
        joined, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False, break_long_words=False
    )
    return "\n".join(lines).replace("\0", " ")


def parts(entry: Explanation) -> Iterator[tuple[Literal["sentence", "list", "text", "diff"], str]]:
    """What the terminal and the manual both show, in order."""
    example, mended = entry.example, entry.mended
    yield "sentence", entry.meaning
    yield "sentence", phrase("The usual causes:")
    yield "list", "\n".join(entry.causes)
    for position, (name, text) in enumerate(example.files.items()):
        opening = phrase("And this is `{file}`:") if position else phrase("For example, this is `{file}`:")
        yield "sentence", opening.format(file=name)
        yield "text", text.rstrip()
    if entry.condition:
        yield "sentence", entry.condition
    yield "sentence", phrase("The command then gives this message:")
    yield "text", f"$ {example.command}\n{entry.prints}"
    yield "sentence", phrase("To fix it: {mend}").format(mend=entry.mend)
    for name, text in example.files.items():
        lines = ndiff(text.splitlines(), mended.files[name].splitlines())
        if changes := [line for line in lines if line.startswith(("-", "+"))]:
            sentence = phrase("In `{file}`, take out what is marked with -, and put in what is marked with +:")
            yield "sentence", sentence.format(file=name)
            yield "diff", "\n".join(sorted(changes, key=lambda line: line.startswith("+")))
    if mended.command != example.command:
        yield "sentence", phrase("Run this command instead:")
        yield "text", f"$ {mended.command}"
    for note in entry.notes:
        yield "sentence", note


@cache
def entries() -> dict[str, dict[str, Any]]:
    """As they are written, by code, in order."""
    files = (tomllib.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.toml"))
    return dict(sorted(pair for file in files for pair in file.items()))


def explanation(code: str) -> Explanation:
    entry = entries()[code]
    words = entry | entry.get(language.get(), {})
    example = Example(dict(entry["files"]), entry["command"])
    old, new = entry.get("replace", ("", ""))
    files = {name: text.replace(old, new) for name, text in example.files.items()}
    is_translated = language.get() != "en"
    return Explanation(
        code=code,
        title=words["title"],
        meaning=words["meaning"],
        causes=tuple(words["causes"]),
        example=example,
        condition=words.get("condition", ""),
        prints="\n".join(map(_translated_line, entry["prints"].splitlines())),
        mend=words["mend"],
        mended=Example(files, entry.get("mended_command", example.command)),
        notes=(phrase("This translation is model-written, and no native speaker has reviewed it."),)
        if is_translated
        else (),
    )


def _translated_line(line: str) -> str:
    if head := _HEAD.fullmatch(line):
        return f"{translated(head[1])}{head[2]}{translated(head[3])}"
    if remedy := _REMEDY.fullmatch(line):
        return f"{remedy[1]}{translated(remedy[2])}"
    return line
