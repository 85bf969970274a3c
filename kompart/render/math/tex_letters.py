"""The last step in writing LaTeX: letters and signs beyond Latin-1, in the commands that pdflatex has for them.

Until then they stay as they are, which is how a notebook needs them. All of them stand in text mode.
"""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

from kompart.render import fonts
from kompart.render.math.latex import GREEK_COMMANDS

_IN_MATHEMATICS = GREEK_COMMANDS | {
    "−": "-", "≤": r"\le", "≥": r"\ge", "⩽": r"\le", "⩾": r"\ge", "≠": r"\ne", "≈": r"\approx", "×": r"\times",
    "·": r"\cdot", "→": r"\to", "←": r"\leftarrow", "∞": r"\infty", "′": "'", "ς": r"\varsigma", "µ": r"\mu",
    **{chr(ord("₀") + digit): f"_{digit}" for digit in range(10)},
    **{raised: f"^{digit}" for digit, raised in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}  # fmt: skip
_IN_T1 = {"Đ": "DJ", "đ": "dj", "Ð": "DH", "ð": "dh", "Þ": "TH", "þ": "th", "Ŋ": "NG", "ŋ": "ng",
          "«": "guillemetleft", "»": "guillemetright", "„": "quotedblbase"}  # fmt: skip
_COMMANDS = {
    "…": r"\dots{}", "–": "--", "—": "---", "‐": "-", "‑": "-", "“": "``", "”": "''", "‘": "`", "’": "'", "ʻ": "`",
    "Ł": r"\L{}", "ł": r"\l{}", "Œ": r"\OE{}", "œ": r"\oe{}", "ı": r"\i{}", "€": r"\texteuro{}",
    "‰": r"\textperthousand{}", "†": r"\dag{}", "•": r"\textbullet{}",
    **{sign: f"${command}$" for sign, command in _IN_MATHEMATICS.items()},
    **{letter: rf"\UseTextSymbol{{T1}}{{\{name}}}" for letter, name in _IN_T1.items()},
}  # fmt: skip
_ABOVE = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv", strict=True))
_BELOW = {
    "\u0323": r"\d", "\u0326": r"\textcommabelow", "\u0327": r"\c", "\u0328": r"\UseTextAccent{T1}{\k}",
    "\u0331": r"\b",
}  # fmt: skip
_STACKED = {"\u0300": "grave", "\u0301": "acute", "\u0303": "tilde", "\u0308": "ddot"}
"""Only mathematics can put an accent on another, as Vietnamese does, or on a Greek letter."""

_LETTERS_COMMAND = r"""% pdflatex lacks some of the letters below. LuaLaTeX takes them from the fonts named.
\ifdefined\Umathchar
  \usepackage[no-math]{fontspec}
  \DeclareRobustCommand{\letters}[3]{\IfFontExistsTF{#1}{{\fontspec{#1}#2}}{#3}}
\else
  \DeclareRobustCommand{\letters}[3]{#3}
\fi
"""


def _command(character: str) -> str | None:
    """None if pdflatex cannot set it."""
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character <= "ÿ":
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    above = [mark for mark in marks if mark not in _BELOW]
    if base in GREEK_COMMANDS:
        text = _COMMANDS[base]
    elif base.isascii() and base.isalpha() and above and above[0] in _ABOVE:
        text = rf"\{_ABOVE[above.pop(0)]}{{{base}}}"
    elif base.isascii():
        text = base
    else:
        return None
    for mark in above:
        if mark not in _STACKED:
            return None
        text = rf"$\{_STACKED[mark]}{{\text{{{text}}}}}$"
    for mark in marks:
        if mark in _BELOW:
            text = f"{_BELOW[mark]}{{{text}}}"
    return text


def _stand_in(character: str) -> str:
    """A Latin letter without its marks, and anything else as its code point."""
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return plain if plain.isalnum() else f"U+{ord(character):04X}"


def _spelled(text: str, in_document: bool) -> str:
    def spelled(found: re.Match[str]) -> str:
        pieces = []
        for is_lacking, group in groupby(found[0], lambda character: _command(character) is None):
            letters = "".join(group)
            piece = "".join(_command(character) or _stand_in(character) for character in letters)
            # LuaLaTeX would set Arabic and Hebrew backward.
            if is_lacking and in_document and not {"R", "AL"} & set(map(unicodedata.bidirectional, letters)):
                family, *_ = *fonts.covering(letters)[0], "Noto Serif"
                piece = rf"\letters{{{re.sub('[^A-Za-z0-9 -]', '', family)}}}{{{letters}}}{{{piece}}}"
            pieces.append(piece)
        return "".join(pieces)

    return re.sub("[^\0-\x7f]+", spelled, unicodedata.normalize("NFC", text))


def in_fragment(text: str) -> str:
    """For the body of another's document, which has amsmath alone."""
    return _spelled(text, in_document=False)


def in_document(text: str) -> str:
    """For a whole document, in which the engines that know Unicode can show what pdflatex lacks."""
    spelled = _spelled(text, in_document=True)
    if r"\letters{" not in spelled:
        return spelled
    return spelled.replace("\\begin{document}", _LETTERS_COMMAND + "\\begin{document}", 1)
