"""What all figures share: colours, labels and saving."""

from __future__ import annotations

import io
import logging
import re
import textwrap
import warnings
from typing import Any, ClassVar

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.compiler.indices import whole_name
from kompart.compiler.structure import Structure
from kompart.diagnostics import printable
from kompart.render import fonts
from kompart.render.diagram.markup import InlineLatex
from kompart.render.math.plain import plural, readable
from kompart.render.words import phrase, with_decimal_mark

# Okabe and Ito's palette for colour-blind readers, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_GRID = "#e8e8e8"
_NO_WIDTH = "\u200b"
_PLAIN_POWERS = (-3, 5)
"""Beyond these powers of ten an axis has a common factor, so that nobody has to count zeros."""

logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)


def line_style(number: int) -> dict[str, Any]:
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)], "linewidth": 1.8}


def text(words: str, width: int = 70) -> str:
    """A user's text, in which `$` starts no mathematics."""
    lines = "\n".join(textwrap.wrap(printable(words), width, max_lines=3, placeholder="…")).replace("$", r"\$")
    # A legend leaves out what starts with an underscore.
    return _NO_WIDTH + lines if lines.startswith("_") else lines


class _MathText(InlineLatex):
    """Matplotlib knows these signs only by their other names."""

    SIGNS: ClassVar[dict[str, str]] = InlineLatex.SIGNS | {
        "<=": r"\leq", ">=": r"\geq", "and": r"\wedge", "or": r"\vee", "not": r"\neg",
    }  # fmt: skip

    def text(self, words: str) -> str:
        """It knows none of LaTeX's commands for text, and these four signs only outside text."""
        pieces = re.split(r"([\\${}])", printable(words))
        signs = {"\\": r"{\backslash}", "$": r"\$", "{": r"\{", "}": r"\}"}
        return "".join(signs.get(piece) or rf"\text{{{piece}}}" for piece in pieces if piece)

    def label(self, label: str) -> str:
        return self.text(label)


def mathematics(expression: Expression, beside: str = "") -> str:
    """As plain text if it, or the text beside it, has rare letters: a line with mathematics has one font alone."""
    written = _MathText()(expression)
    return text(readable(expression)) if fonts.rare_letters(written + beside) else f"${written}$"


def described(structure: Structure, name: str, width: int = 30) -> str:
    """A name as mathematics, followed by its description."""
    quantity = structure.quantities.get(name) or structure.quantities.get(whole_name(name))
    description = quantity.description if quantity else phrase("all strata")
    return mathematics(Symbol(name), description) + (f": {text(description, width)}" if description else "")


def time_label(structure: Structure) -> str:
    if not structure.time_unit:
        return phrase("Time")
    return f"{phrase('Time')} ({text(plural(structure.time_unit))})"


class _Ticks(ScalarFormatter):
    """Only the common power of ten is set as mathematics, because that takes far longer than plain text."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return with_decimal_mark(super().__call__(x, pos))

    def get_offset(self) -> str:
        power = super().get_offset().partition("e")[2].replace("−", "-")
        return rf"$\times 10^{{{power}}}$" if power else ""


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 4.2), **shared: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        dress(panel)
    return figure, axes


def dress(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color=_GRID, linewidth=0.6)
    panel.set_axisbelow(True)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(_Ticks())
    panel.ticklabel_format(useOffset=False, scilimits=_PLAIN_POWERS)


def panel_in_3d() -> tuple[Figure, Axes]:
    """With room for a title above and a legend below. No layout engine measures the labels of such axes."""
    figure = Figure(figsize=(7, 6.2))
    with rc_context({"grid.color": _GRID, "grid.linewidth": 0.6, "axes.labelpad": 12}):
        panel: Any = figure.add_axes((0.02, 0.12, 0.9, 0.8), projection="3d")
    for axis in (panel.xaxis, panel.yaxis, panel.zaxis):
        axis.set_pane_color("white")
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_Ticks())
    panel.ticklabel_format(useOffset=False, scilimits=_PLAIN_POWERS)
    return figure, panel


def set_margins(
    figure: Figure, left: float = 0.85, right: float = 0.2, top: float = 0.25, between: tuple[float, float] = (0, 0)
) -> None:
    """In inches. A figure whose labels have a known length needs no layout engine, which costs as much as drawing."""
    figure.set_layout_engine(None)
    (across, down), bottom = figure.get_size_inches(), 0.5
    grid = figure.axes[0].get_gridspec()
    assert grid is not None
    rows, columns = grid.get_geometry()
    width = (across - left - right - (columns - 1) * between[0]) / columns
    height = (down - top - bottom - (rows - 1) * between[1]) / rows
    figure.subplots_adjust(
        left / across, bottom / down, 1 - right / across, 1 - top / down, between[0] / width, between[1] / height
    )


def grid_of(count: int, width: float = 3.3) -> tuple[Figure, list[Axes]]:
    """Small panels in rows."""
    if count == 4:
        columns = 2
    elif count <= 12:
        columns = min(count, 3)
    else:
        columns = 5
    rows = -(-count // columns)
    figure, axes = panels(rows, columns, (max(6.0, width * columns), 1 + max(3.0, 2.4 * rows)))
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def round_values(low: float, high: float) -> list[float]:
    return list(MaxNLocator(5).tick_values(low, high))


def legend_beside(panel: Axes, **options: Any) -> None:
    panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, borderaxespad=0, **options)


def picture(figure: Figure, ending: str) -> bytes:
    texts = figure.findobj(Text)
    if families := fonts.families_for("".join(each.get_text() for each in texts)):
        for each in texts:
            each.set_fontfamily([*each.get_fontfamily(), *families])
    buffer = io.BytesIO()
    # Journals ask for TrueType fonts, and a fixed salt and no date make the same figure the same file.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(ending)
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "kompart"}), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(buffer, format=ending, dpi=200, metadata=undated)
    return buffer.getvalue()
