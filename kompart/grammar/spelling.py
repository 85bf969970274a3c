"""Which spellings are the same: Greek letters and their names, and the look-alikes in PDFs."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_LOWER = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _NAMES.split(), strict=True))
GREEK = _LOWER | {letter.upper(): name.capitalize() for letter, name in _LOWER.items()}
"""Each Greek letter's spelled name."""

# After a Latin letter a Greek one stays itself: `bη` is not `beta`.
_SPELLABLE = re.compile(f"(?<![A-Za-z])[{''.join(GREEK)}]")
_SUBSCRIPT_LETTERS = re.compile("_?([ₐ-ₜᵢ-ᵪⱼ]+)")
_LOOK_ALIKE_LETTERS = str.maketrans("ɛɑɣɸ", "εαγφ")

RELATIONS = {"≤": "<=", "≥": ">=", "≠": "!="}
"""The operator for which each of these signs stands."""

_SIGNS = {
    "-": "−–—‐‑‒﹣",
    "*": "×·⋅∙∗•",
    "/": "÷⁄∕",
    "→": "⟶➔➝⇾",
    "≤": "⩽≦",
    "≥": "⩾≧",
    "Δ": "∆",
    "d": "∂",
    "^": "ˆ",
    "~": "∼˜∽⁓〜",
    " ": "\u00a0\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\u2061\u2062\ufeff",
}
_PLAIN_SIGNS = {ord(sign): plain for plain, signs in _SIGNS.items() for sign in signs} | {
    wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)
}


def with_plain_signs(text: str) -> str:
    """Typographic signs as plain ones, one for one, so that offsets into the text still hold."""
    return text.translate(_PLAIN_SIGNS)


def with_plain_letters(name: str) -> str:
    """A name without typographic variants: `µ₁` gives `μ1`, and `βₕ` gives `β_h`."""
    marked = _SUBSCRIPT_LETTERS.sub(r"_\1", with_plain_signs(name))
    return unicodedata.normalize("NFKC", marked).translate(_LOOK_ALIKE_LETTERS)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What all spellings of one name have in common."""
    return _SPELLABLE.sub(lambda letter: GREEK[letter[0]], with_plain_letters(name))


STAR = "*"
"""After a name in a formula, its value at an equilibrium or a threshold. No declared name ends in it."""
