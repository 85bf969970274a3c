"""What the chapters share: the names of the cases, and how a part is left out."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from kompart.analysis.model_analysis import Case
from kompart.diagnostics import ModelError
from kompart.render.blocks import Sentence, say
from kompart.render.plots.style import picture
from kompart.render.report.composer import Composer
from kompart.render.words import failure, phrase

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

SIDE_BY_SIDE = 4
"""The most cases that get a column in a table, or a part of their own."""


def case_name(case: Case) -> str:
    name = case.model.scenario
    return phrase("scenario {name}").format(name=name) if name else phrase("baseline")


def case_title(case: Case) -> str:
    name = case_name(case)
    return name[0].upper() + name[1:]


def column_name(case: Case) -> str:
    return case.model.scenario or phrase("baseline")


def each(cases: Sequence[Case], measure: Callable[[Case], T]) -> Iterator[tuple[Case, T]]:
    """For the cases that have an answer."""
    for case in cases:
        with suppress(ModelError):
            yield case, measure(case)


@contextmanager
def left_out(page: Composer) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        errors = [found for found in error.diagnostics if found.severity == "error"][:4]
        page.add(
            say("This part is left out: {reason}.", reason=[failure(found.code, found.message) for found in errors])
        )


def plot(page: Composer, caption: Sentence, figure: Figure) -> None:
    """The caption takes the place of the figure's own title."""
    if figure.get_suptitle():
        figure.suptitle("")
    # Saving a figure that still has a layout engine would draw it twice.
    if engine := figure.get_layout_engine():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            engine.execute(figure)
        figure.set_layout_engine(None)
    across, down = figure.get_size_inches() * 72 * 0.78
    page.figure(caption, partial(picture, figure), (across, down))
