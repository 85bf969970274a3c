"""Chooses the symbols of a derivation, so that none can be taken for one of the model's own."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, count

from kompart.analysis.control.pontryagin.results import Letters
from kompart.analysis.parts.names import look
from kompart.compiler.objectives import ADJOINT_LETTERS
from kompart.compiler.structure import Structure

SCRIPT_H = "ℋ"
"""For the Hamiltonian of a model that has an H of its own."""


class FreeNames:
    def __init__(self, structure: Structure) -> None:
        self._taken = set(map(look, structure.quantities))
        self.adjoint_stem = self._stem("".join(ADJOINT_LETTERS))
        self.letters = Letters(
            self._single("J", "Z", "Q"),
            SCRIPT_H if "H" in self._taken else "H",
            self._single("T", "t_f", "t_end"),
            self._single("τ", "s", "t_j"),
            self._single("ζ", "κ", "z"),
        )

    def _single(self, *wishes: str) -> str:
        numbered = (f"{wishes[0]}_{number}" for number in count(1))
        chosen = next(name for name in chain(wishes, numbered) if look(name) not in self._taken)
        self._taken.add(look(chosen))
        return chosen

    def _stem(self, letters: str) -> str:
        """One with which no name starts, so that any subscript may follow it."""
        numbered = (f"{letters[0]}{number}" for number in count(1))
        chosen = next(s for s in chain(letters, numbered) if not any(n.startswith(look(s)) for n in self._taken))
        self._taken.add(look(chosen))
        return chosen

    def family(self, letters: str, size: int) -> Sequence[str]:
        """So many names with one of these letters, numbered if there are several."""
        if not size:
            return []
        stem = self._stem(letters)
        return [stem] if size == 1 else [f"{stem}_{number + 1}" for number in range(size)]
