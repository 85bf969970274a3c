"""Finds fonts on this machine for the letters that the usual ones lack, such as Chinese or Thai."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from functools import cache

from kompart.diagnostics import Diagnostic, FontWarning, listing

_RARE = re.compile("[^\0-\u04ff\u1e00-\u22ff]")
"""All but Latin, Greek, Cyrillic and the common signs, which Matplotlib and Typst bring with them."""


def rare_letters(text: str) -> str:
    return "".join(dict.fromkeys(letter for letter in _RARE.findall(text) if letter.isprintable()))


@cache
def _families() -> dict[str, str]:
    """A file for each family, upright and of ordinary weight if it has one."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    # Matplotlib keeps its list of fonts for ever, and so misses one that was installed on our advice.
    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)

    files: dict[str, str] = {}
    for font in sorted(fontManager.ttflist, key=lambda f: (f.style != "normal", f.weight != 400, f.name, f.fname)):
        # Last Resort has a box for every letter, and the other two keep signs in the places of letters.
        if not font.name.replace(" ", "").lstrip(".").startswith(("LastResort", "cm", "STIXNonUnicode")):
            files.setdefault(font.name, font.fname)
    return files


@cache
def covering(letters: str) -> tuple[tuple[str, ...], str]:
    """Few families that have these letters between them, and the letters that no font has."""
    if not letters:
        return (), ""
    from matplotlib.ft2font import FT2Font

    held: dict[str, set[str]] = {}
    for family, path in _families().items():
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            held[family] = {letter for letter in letters if font.get_char_index(ord(letter))}
    chosen, missing = [], set(letters)
    while any(own & missing for own in held.values()):
        chosen.append(max(held, key=lambda family: len(held[family] & missing)))
        missing -= held[chosen[-1]]
    return tuple(chosen), "".join(letter for letter in letters if letter in missing)


def families_for(text: str) -> tuple[str, ...]:
    """Those that a picture of this text needs beside the usual ones. Warns of letters that cannot be drawn."""
    families, missing = covering(rare_letters(text))
    if missing:
        message = f"no font on this computer has {listing(sorted(missing), 'or', most=6)}, so a box is drawn instead"
        remedy = "install a font for that script, such as one of the Noto fonts"
        warnings.warn(FontWarning(Diagnostic("W601", message, remedy)), stacklevel=2)
    return families
