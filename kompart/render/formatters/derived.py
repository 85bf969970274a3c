"""The label of R0 beside estimates, of which one may have that name too."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable

from kompart.render.blocks import R0, Cell, Sentence, say


def is_taken(names: Iterable[str]) -> bool:
    """R_0 and R₀ are typeset as R0 is."""
    return any(unicodedata.normalize("NFKC", name).replace("_", "") == "R0" for name in names)


def r0_label(names: Iterable[str]) -> Cell | Sentence:
    return say("{R0} (derived)") if is_taken(names) else R0
