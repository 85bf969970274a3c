"""Defines each named part once, where it is first used, and says what it counts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from kompart.analysis.parts.named import READABLE, SHORT, NamedPart, Parts, length
from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.render.blocks import (
    Block,
    Cell,
    Equations,
    Matrix,
    Proof,
    Sentence,
    Theorem,
    flattened,
    items_in,
    paragraphs,
    parts_of,
    say,
    symbols,
)
from kompart.render.words import phrase

LONGEST_IN_A_DERIVATION = 2 * READABLE
"""A formula that a reader only checks, such as a coefficient, may be longer than one that is read for its sense."""


def too_long() -> Sentence:
    """It may be said at every gap, since `with_definitions` keeps only the first."""
    return say("Here and below, a formula that is too long to read is left out. The JSON output has it.")


def is_printable(*formulas: Expression) -> bool:
    return all(length(formula) <= LONGEST_IN_A_DERIVATION for formula in formulas)


def names_to_avoid(parts: Parts) -> list[str]:
    """For the layout, which names long brackets k₁, k₂ or K₁, K₂: neither may stand beside k_E."""
    return [name for part in parts.all for name in (part.name, part.name.capitalize())]


def outflow_names(parts: Parts) -> dict[Expression, Symbol]:
    """For the layout, which would otherwise call the same bracket q₁."""
    return {part.formula.expression: Symbol(part.name) for part in parts.all if "outflow" in part.meaning.kind}


def meaning(part: NamedPart) -> Sentence:
    about, name = part.meaning, Symbol(part.name)
    own, into = symbols(about.of), symbols(about.into)
    each = own if len(own) == 1 else say("each of {names}", names=own)
    match about.kind:
        case "outflow":
            return say("{name} is the total outflow rate of {names}.", name=name, names=each)
        case "outflow without infection":
            return say("{name} is the total outflow rate of {names} when there is no infection.", name=name, names=each)
        case "net outflow":
            return say(
                "{name} is the net outflow rate of {names}: its losses less its gains, apart from new infections.",
                name=name,
                names=own,
            )
        case "disease-free":
            return say("{name} is the value of {names} at the disease-free state.", name=name, names=own)
        case "determinant":
            return say(
                "{name} is the determinant of the transition matrix of {names}, between which cases move.",
                name=name,
                names=own,
            )
        case "group":
            return say("{name} is the reproduction number of the cases in {names} by themselves.", name=name, names=own)
        case "weight":
            return say(
                "{name} is the sensitivity index of the reproduction number with respect to {names}.",
                name=name,
                names=each,
            )
    if about.through:
        return say(
            "{name} is the mean number of new cases in {targets} that one case causes by transmission from {through}.",
            name=name,
            targets=into,
            through=Symbol(about.through),
        )
    return say(
        "{name} is the mean number of new cases in {targets} caused by one case that begins in {source}.",
        name=name,
        targets=into,
        source=own,
    )


def definition(parts: Parts, part: NamedPart) -> Expression:
    """Where R0 is printed in the parameters, so are its short routes."""
    plain = part.formula.expression
    is_number = part.meaning.kind in ("route", "group")
    return plain if is_number and not parts.shorten_r0 and length(plain) <= SHORT else part.definition


def _row(parts: Parts, part: NamedPart, with_value: bool) -> list[Cell]:
    value = [part.value] if with_value and part.value is not None else []
    return [Symbol(part.name), definition(parts, part), *value]


def _meanings(parts: Sequence[NamedPart]) -> list[Sentence]:
    """One sentence serves for all the outflow rates, and one for all the disease-free values."""
    sentences = [meaning(part) for part in parts if part.meaning.kind not in ("outflow", "disease-free")]
    for kind in ("outflow", "disease-free"):
        alike = [part for part in parts if part.meaning.kind == kind]
        names, own = symbols(part.name for part in alike), symbols(part.meaning.of[0] for part in alike)
        if len(alike) < 2 or any(len(part.meaning.of) > 1 for part in alike):
            sentences += map(meaning, alike)
        elif kind == "outflow":
            sentences.append(say("{parts} are the total outflow rates of {names}.", parts=names, names=own))
        else:
            sentences.append(
                say("{parts} are the values of {names} at the disease-free state.", parts=names, names=own)
            )
    return sentences


def _undefined(parts: Parts, names: set[str], defined: set[str]) -> list[NamedPart]:
    """In the order of reading: the numbers of groups and routes come before what they are made of."""
    found: list[NamedPart] = []
    for part in reversed(parts.all):
        if part.name in names and part.name not in defined:
            names = names | definition(parts, part).names
            found.insert(0, part)
    first = {"weight": 0, "group": 1, "route": 2}
    return sorted(found, key=lambda part: first.get(part.meaning.kind, len(first)))


def _without_repeated_remark(blocks: Iterable[Block], in_prose: bool) -> Iterator[Block]:
    [remark], is_said = too_long().parts, False
    wording = phrase("Here and below, formulas that are too long to print are omitted.") if in_prose else remark
    for block in blocks:
        if isinstance(block, Sentence) and remark in block.parts:
            kept: list[Cell] = []
            for piece in block.parts:
                if piece != remark or not is_said:
                    kept.append(wording if piece == remark else piece)
                is_said = is_said or piece == remark
            if any(piece != " " for piece in kept):
                yield Sentence(tuple(kept))
        else:
            yield block


def _names(blocks: Iterable[Block]) -> set[str]:
    cells = (cell for block in blocks for item in items_in(block) for cell in parts_of(item))
    return {name for cell in cells if isinstance(cell, Expression) for name in cell.names}


def with_definitions(
    blocks: Iterable[Block], parts: Parts, *, in_prose: bool = False, values: bool = True
) -> list[Block]:
    """Each part is defined after the passage that first uses it, or before the theorem or proof that does.

    An equation that has a part as its left side is its definition. `in_prose` joins sentences into a paragraph.
    """
    given, result = list(_without_repeated_remark(blocks, in_prose)), list[Block]()
    defined, used = set[str](), set[str]()

    def definitions(opening: Sentence, passage: Sequence[Block]) -> list[Block]:
        new = _undefined(parts, used | _names(passage), defined)
        defined.update(part.name for part in new)
        lefts = [row[0] for block in passage if isinstance(block, Equations) for row in block.rows]
        rows = [_row(parts, part, values) for part in new if Symbol(part.name) not in lefts]
        sentences = paragraphs(*_meanings(new)) if in_prose else _meanings(new)
        return [opening, Equations(rows), *sentences] if rows else [*sentences]

    for block, following in zip_longest(given, given[1:]):
        if isinstance(block, Theorem | Proof):
            # Nothing may come between a theorem and its proof.
            passage = [block, following] if isinstance(following, Proof) else [block]
            result += [*definitions(say("We use this notation:"), list(flattened(passage))), block]
            continue
        result.append(block)
        used |= _names([block])
        if not isinstance(block, Sentence) or not isinstance(following, Sentence | Equations | Matrix):
            result += definitions(say("where:") if isinstance(block, Equations | Matrix) else say("Here:"), [block])
    return result
