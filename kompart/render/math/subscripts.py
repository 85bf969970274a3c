"""Finds the subscripts that a model's names imply, as the h of `Sh` and `muh`. It takes all the names to decide."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from types import MappingProxyType

from kompart.compiler.indices import whole_name
from kompart.compiler.objectives import ADJOINT_LETTERS
from kompart.compiler.structure import Structure
from kompart.grammar import spelling

LETTERS = {name: letter for letter, name in spelling.GREEK.items()}
_SPELLED = "|".join(sorted(LETTERS, key=len, reverse=True))
_SPELLED_STEM = re.compile(rf"^({_SPELLED})(?=$|[\d_A-Z])")
_WORDS = frozenset(
    "mud mug num nun nut pic pie pig pin pip pit chin chip taut "  # noqa: SIM905
    "Ab Ag Hb Ig No pH dt am an as at be by do he hr id if in is it lo me my no of on or so to up us we yr".split()
)
"""Words and abbreviations that have the shape of a letter with a subscript."""
_LONGEST_SUBSCRIPT = 16

_in_force: ContextVar[Mapping[str, tuple[str, str]]] = ContextVar("subscripts", default=MappingProxyType({}))
_model: ContextVar[Structure | None] = ContextVar("named model", default=None)


@contextmanager
def naming(structure: Structure | None) -> Iterator[None]:
    """Within it, names are set as they are for this model. Outside, only the subscripts that are written count."""
    token, model_token = _in_force.set(_of_model(structure) if structure else {}), _model.set(structure)
    try:
        yield
    finally:
        _in_force.reset(token)
        _model.reset(model_token)


def adjoint_parts(name: str) -> tuple[str, str] | None:
    """The letter and the compartment of an adjoint variable, as λ and S_h are of `λ_S_h`."""
    structure, (letter, _, compartment) = _model.get(), name.partition("_")
    if structure is None or letter not in ADJOINT_LETTERS or not structure.controls:
        return None
    is_own = name in structure.quantities or whole_name(name) in structure.quantities
    is_of_compartment = not {compartment, whole_name(compartment)}.isdisjoint(structure.compartments)
    return (letter, compartment) if is_of_compartment and not is_own else None


def stem_and_subscript(name: str) -> tuple[str, str]:
    """Of a name that is no stratum."""
    chosen = _in_force.get()
    if name.endswith("₀") and name not in chosen and name[:-1] in chosen:
        stem, subscript = chosen[name[:-1]]
        return stem, ",".join(filter(None, (subscript, "0")))
    return chosen.get(name) or _as_written(name)


@lru_cache(maxsize=4096)
def _as_written(name: str) -> tuple[str, str]:
    marked = re.sub("(?<=.)₀$", ",0" if re.search(r"[_\d]", name[:-1]) else "_0", name)
    plain = _SPELLED_STEM.sub(lambda found: LETTERS[found[1]], spelling.with_plain_letters(marked))
    stem, _, subscript = plain.partition("_")
    if found := re.fullmatch(r"(\D+?)(\d+(?:,0)?)", stem) or re.fullmatch("([α-ωΑ-Ω])([A-Za-z]{1,2}(?:\\d*))", stem):
        stem, subscript = found[1], ",".join(filter(None, (found[2], subscript)))
    if not stem or plain.endswith("_"):
        return plain, ""
    if len(stem) > 2 and len(subscript) > 2:
        return plain, ""
    return stem, ",".join(LETTERS.get(part, part) for part in subscript.split("_"))


def _implied(name: str, populations: Collection[str]) -> tuple[str, str] | None:
    """`populations` are the letters that end the model's compartments, as h and v do in `Sh` and `Iv`."""
    plain = spelling.with_plain_letters(name)
    letters = plain.rstrip("0123456789")
    if letters in LETTERS or letters in _WORDS:
        return None
    if found := re.fullmatch(rf"({_SPELLED})(\d*([a-z]{{1,2}})\d*)", plain):
        # Two more letters make a word of a short name: mu-ch, chi-ld.
        if len(found[3]) == 1 or len(found[1]) > 3 or set(found[3]) <= set(populations):
            return LETTERS[found[1]], found[2]
    elif re.fullmatch(r"([A-Z]\d*[a-z]|[a-z]\d*[A-Z])\d*", plain) or (
        (found := re.fullmatch(r"[A-Za-z]\d*([a-z]{1,2})\d*", plain)) and set(found[1]) <= set(populations)
    ):
        return plain[0], plain[1:]
    return None


def _families(names: Collection[str], compartments: Collection[str]) -> dict[str, tuple[str, str]]:
    """Names that are one letter before those of several compartments, as `ga` and `gi` are beside A and I."""
    endings = {name.lower() for name in compartments if len(name) == 1}
    pairs = [name for name in names if name[1:] in endings and name not in LETTERS and name not in _WORDS]
    stems = Counter(name[0] for name in pairs)
    return {name: (name[0], name[1]) for name in pairs if stems[name[0]] > 1}


def _abbreviated(name: str) -> tuple[str, str] | None:
    """SBML's local parameters are named for their reactions: `k1_Infected_to_Recovered` is k with 1,IR below."""
    head, *words = name.split("_")
    stem, subscript = _as_written(head)
    if len(words) < 3 or len("".join(words)) <= _LONGEST_SUBSCRIPT or not all(words) or not stem:
        return None
    initials = "".join(word if word.isdigit() else word[0] for word in words if word.lower() not in ("to", "of"))
    return stem, ",".join(filter(None, (subscript, initials)))


@lru_cache(maxsize=8)
def _of_model(structure: Structure) -> dict[str, tuple[str, str]]:
    names = list(dict.fromkeys(map(whole_name, structure.quantities)))
    stems = [name for name in map(whole_name, structure.compartments) if name not in _WORDS and name not in LETTERS]
    populations = {found[1] for name in stems if (found := re.fullmatch(r"[A-Z]_?([a-z])\d*", name))}
    written, families = {name: _as_written(name) for name in names}, _families(names, stems)
    wished = {n: _implied(n, populations) or families.get(n) or _abbreviated(n) or written[n] for n in names}
    looks = Counter(wished.values())
    looks.update((name, label) for name in names for index in structure.axes(name) for label in index.labels)
    looks.update(_stratum_look(name) for name in structure.quantities if name != whole_name(name))
    chosen = {name: wished[name] if looks[wished[name]] == 1 else written[name] for name in names}
    # Of b1 and b_1, only the one with the underscore keeps its subscript.
    looks = Counter(chosen.values())
    chosen |= {name: (name, "") for name, look in chosen.items() if looks[look] > 1 and name.isalnum()}
    return {name: look for name, look in chosen.items() if look != written[name]}


def _stratum_look(name: str) -> tuple[str, str]:
    stem, _, labels = name.removesuffix("]").partition("[")
    return stem, labels
