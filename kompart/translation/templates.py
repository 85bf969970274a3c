"""Finds the template from which a finished English message was made, and fills its translation.

An English template has `{}` for each place. Its translation numbers them, and says what each holds:

    {0}        the user's own text, a name or a number, which is copied
    {0:list}   such things as `listing` joins them, of which only the last "and" or "or" is translated
    {0:text}   Kompart's own words, which are translated in turn
    {0:texts}  several of those, as `listing` joins them

Where several templates fit, the one that explains most of the message's letters is taken.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from string import Formatter
from typing import NamedTuple

KINDS = ("", "list", "text", "texts")

_MOST_STEPS = 4000
"""Of the search for one message. An ordinary one takes a few dozen, and a user's text must not make it slow."""
_MOST_CUTS = 60
"""The ways to fill one template that are tried."""
_DEEPEST = 16
"""Of messages within messages."""
_TELLING_LENGTH = 14
"""A template with fewer letters than this, such as '{} of {}', would fit many sentences that were not made from it."""
_PROSE = re.compile(r"(?:^| )[a-z]{1,20} [a-z]{2,20} [a-z]{1,20}(?: |$)")
_QUOTED = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")""")
_MORE = re.compile(r"\d+ more")


class Place(NamedTuple):
    number: int
    kind: str


class Reading(NamedTuple):
    text: str
    explained: int
    """How many letters of the English came from templates."""


def literals(english: str) -> list[str]:
    """The texts before, between and after its places."""
    found = [""]
    for literal, name, _, _ in Formatter().parse(english):
        found[-1] += literal
        if name is not None:
            found.append("")
    return found


def parts(translation: str) -> list[str | Place]:
    """Places without a number are counted from the left."""
    found: list[str | Place] = []
    for literal, name, kind, _ in Formatter().parse(translation):
        found.append(literal)
        if name is not None:
            found.append(Place(int(name) if name else sum(isinstance(part, Place) for part in found), kind or ""))
    return found


@dataclass(frozen=True)
class Template:
    literals: list[str]
    translation: str

    @property
    def length(self) -> int:
        return sum(map(len, self.literals))

    @property
    def is_vague(self) -> bool:
        first, last = self.literals[0], self.literals[-1]
        is_sentence = first[:1].isupper() and last.endswith(".")
        return self.length < _TELLING_LENGTH and not (is_sentence or first.endswith(": "))

    def fillings(self, text: str) -> Iterator[tuple[str, ...]]:
        """Each way in which its places could have been filled to give this text."""
        first, *middle, last = self.literals
        if text.startswith(first) and text.endswith(last) and len(text) >= self.length:
            yield from _cuts(text[len(first) : len(text) - len(last)], middle)


def _cuts(text: str, separators: Sequence[str]) -> Iterator[tuple[str, ...]]:
    if not separators:
        yield (text,)
        return
    at = -1
    for _ in range(_MOST_CUTS):
        if (at := text.find(separators[0], at + 1)) < 0:
            return
        rests = _cuts(text[at + len(separators[0]) :], separators[1:])
        if (rest := next(rests, None)) is None:
            # A later cut leaves less text, so it cannot do better.
            return
        yield (text[:at], *rest)
        yield from ((text[:at], *other) for other in rests)


class Templates:
    def __init__(self, entries: Mapping[str, str]) -> None:
        self.whole: dict[str, str] = {}
        self._by_longest_literal: dict[str, list[Template]] = {}
        for english, translation in entries.items():
            pieces = literals(english)
            if len(pieces) == 1:
                self.whole[pieces[0]] = literals(translation)[0]
            else:
                key = max(pieces, key=len).lower().removesuffix(".")
                self._by_longest_literal.setdefault(key, []).append(Template(pieces, translation))
        self.translate = lru_cache(maxsize=1024)(self._translate)

    def _translate(self, text: str) -> str:
        if text in self.whole:
            return self.whole[text]
        folded = text.lower()
        possible = [each for literal, group in self._by_longest_literal.items() if literal in folded for each in group]
        return _Search(self.whole, sorted(possible, key=lambda each: -each.length)).read(text, 0).text


class _Search:
    """For one message, among the templates that could have a part in it."""

    def __init__(self, whole: Mapping[str, str], templates: Sequence[Template]) -> None:
        self._whole, self._templates = whole, templates
        self._known: dict[str, Reading] = {}
        self._steps = 0

    def read(self, text: str, depth: int) -> Reading:
        if text not in self._known:
            found = self._matched(text, depth) or self._reshaped(text, depth) or self._list_of_texts(text, depth)
            self._known[text] = found or Reading(text, 0)
        return self._known[text]

    def _matched(self, text: str, depth: int) -> Reading | None:
        if text in self._whole:
            return Reading(self._whole[text], len(text))
        if depth > _DEEPEST:
            return None
        readings = list(self._readings([each for each in self._templates if not each.is_vague], text, depth))
        vague = [each for each in self._templates if each.is_vague]
        if readings:
            # Or else '{} for {}' would find its word in a line of a model that the message quotes.
            vague = [each for each in vague if each.literals[0]]
        readings += self._readings(vague, text, depth)
        return max(readings, key=lambda reading: reading.explained, default=None)

    def _reshaped(self, text: str, depth: int) -> Reading | None:
        """A clause may have been given a capital and a full stop, or a sentence may have lost them."""
        if " " not in text:
            return None
        there, back = (_as_clause, _as_sentence) if text.endswith(".") else (_as_sentence, _as_clause)
        found = self._matched(there(text), depth + 1)
        return found and Reading(back(found.text), found.explained)

    def _readings(self, templates: Sequence[Template], text: str, depth: int) -> Iterator[Reading]:
        for template in templates:
            for filling in islice(template.fillings(text), _MOST_CUTS):
                self._steps += 1
                if self._steps > _MOST_STEPS:
                    return
                if not _cuts_a_quotation(template, filling) and (reading := self._filled(template, filling, depth)):
                    yield reading

    def _filled(self, template: Template, filling: Sequence[str], depth: int) -> Reading | None:
        written, explained = [], template.length
        for part in parts(template.translation):
            if isinstance(part, str):
                written.append(part)
                continue
            held = filling[part.number]
            reading = self._held(held, part.kind, depth + 1)
            is_quoted = template.literals[part.number].endswith(("'", '"'))
            if template.is_vague and not (reading.explained or is_quoted) and _PROSE.search(_QUOTED.sub("", held)):
                return None
            written.append(reading.text)
            explained += reading.explained
        return Reading("".join(written), explained)

    def _held(self, text: str, kind: str, depth: int) -> Reading:
        if kind == "texts":
            return self._list_of_texts(text, depth) or self.read(text, depth)
        if kind == "text":
            return self.read(text, depth)
        return Reading(self._list_of_names(text, depth) if kind == "list" else text, 0)

    def _list_of_names(self, text: str, depth: int) -> str:
        if (cut := _last_conjunction(text)) is None:
            return text
        before, conjunction, last = cut
        last = self.read(last, depth + 1).text if _MORE.fullmatch(last) else last
        return f"{before} {self._whole.get(conjunction, conjunction)} {last}"

    def _list_of_texts(self, text: str, depth: int) -> Reading | None:
        if (cut := _last_conjunction(text)) is None or self._steps > _MOST_STEPS:
            return None
        before, conjunction, last = cut
        texts = [*_split(before, ", "), last]
        items = [self.read(item, depth + 1) for item in texts]
        if any(not item.explained and _PROSE.search(_QUOTED.sub("", item.text)) for item in items):
            return None
        opening = ", ".join(item.text for item in items[:-1])
        written = f"{opening} {self._whole.get(conjunction, conjunction)} {items[-1].text}"
        return Reading(written, 1 + sum(item.explained for item in items))


def _as_sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _as_clause(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:].removesuffix(".")


_IN_QUOTES = re.compile(r"(?<![\w)\]])'(?:[^']|'(?=\w)){0,400}'(?!\w)")
"""A user's text, which may hold an apostrophe, as Côte d'Ivoire does."""
_IN_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def _masked(text: str) -> str:
    """Of the same length, with what stands in quotes or brackets blotted out."""
    for pattern in (_IN_QUOTES, _IN_BRACKETS):
        text = pattern.sub(lambda found: "_" * len(found[0]), text)
    return text


def _cuts_a_quotation(template: Template, filling: Sequence[str]) -> bool:
    """Whether one of the template's words would be read from inside a user's quoted text."""
    if any("'" in literal for literal in template.literals) or not any("'" in held for held in filling):
        return False
    text, starts = "", []
    for literal, held in zip(template.literals, (*filling, ""), strict=True):
        if literal:
            starts.append(len(text))
        text += literal + held
    return any(found.start() < start < found.end() for found in _IN_QUOTES.finditer(text) for start in starts)


def _split(text: str, separator: str) -> list[str]:
    items, start = [], 0
    for piece in _masked(text).split(separator):
        items.append(text[start : start + len(piece)])
        start += len(piece) + len(separator)
    return items


def _last_conjunction(text: str) -> tuple[str, str, str] | None:
    """What stands before it, the word, and the last item. In a list it comes after the last comma."""
    masked = _masked(text)
    at, word = max((masked.rfind(f" {word} "), word) for word in ("and", "or"))
    return (text[:at], word, text[at + len(word) + 2 :]) if at > masked.rfind(", ") else None
