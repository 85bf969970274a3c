"""What the chapters share: their subject, the names of its cases, and how a part is left out."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.diagnostics import ModelError
from kompart.render.blocks import Block, Figure, Mention, Reference, Sentence, say
from kompart.render.words import failure, phrase

if TYPE_CHECKING:
    import matplotlib.figure

    from kompart.analysis.control.optimum import Optimum
    from kompart.render.formatters.theorems.collection import Collection
    from kompart.render.report.chapters.estimated import Estimated

T = TypeVar("T")
Cases = Sequence[ModelAnalysis]
"""The analysis at the values in force, and then one for each other scenario."""

SIDE_BY_SIDE = 4
"""The most cases that get a column in a table, or a part of their own."""
_MOST_REASONS = 4
_POINTS_PER_INCH = 72 * 0.78
"""A plot is shrunk, so that its type is a little smaller than the text's."""


@dataclass(frozen=True)
class Subject:
    """What a report is asked to be about."""

    cases: Cases
    as_written: ModelAnalysis
    """Claims speak of the file's own values, whichever are in force."""
    sections: frozenset[str] | None
    """None for all that have something to say."""
    until: float | None
    version: str
    first_horizon: float | None = None
    """The time by which the first case has come to rest, if that is known already."""
    estimated: Estimated | None = None

    @cached_property
    def theorems(self) -> Collection:
        from kompart.render.formatters.theorems.collection import Collection

        return Collection(self.cases[0])

    @cached_property
    def optimum(self) -> Optimum | ModelError:
        """Or the reason why there is none. The report's `until` serves only an objective without an end time."""
        from kompart.analysis.control.optimum import Optimum
        from kompart.analysis.control.problem import Problem

        main = self.cases[0]
        objective = main.model.structure.objective
        try:
            problem = Problem(main.model, None if objective and objective.until else self.until)
            return Optimum(problem, Budget(main.budget.seconds))
        except ModelError as failure:
            return failure

    @property
    def same_parameters(self) -> Cases:
        """The first case, and those that can share a table of its parameters. A control with a schedule is none."""
        return [case for case in self.cases if case.model.parameters == self.cases[0].model.parameters]

    def has(self, section: str) -> bool:
        return self.sections is None or section in self.sections


def the_system() -> Mention:
    """The model's equations, by their number if the report has them."""
    return Mention(say("system {number}", number=Reference("system")), phrase("the model"))


def case_name(case: ModelAnalysis) -> str:
    name = case.model.scenario
    return phrase("scenario {name}").format(name=name) if name else phrase("baseline")


def case_title(case: ModelAnalysis) -> str:
    name = case_name(case)
    return name[0].upper() + name[1:]


def column_name(case: ModelAnalysis) -> str:
    return case.model.scenario or phrase("baseline")


def each(cases: Cases, measure: Callable[[ModelAnalysis], T]) -> Iterator[tuple[ModelAnalysis, T]]:
    """For the cases that have an answer."""
    for case in cases:
        with suppress(ModelError):
            yield case, measure(case)


def or_left_out(part: Iterator[Block]) -> Iterator[Block]:
    """Its blocks, as far as the model allows, and then the reason why the rest is missing."""
    try:
        yield from part
    except ModelError as error:
        errors = [found for found in error.diagnostics if found.severity == "error"][:_MOST_REASONS]
        yield say("This part is left out: {reason}.", reason=[failure(found.code, found.message) for found in errors])


def plot(caption: Sentence, figure: matplotlib.figure.Figure, key: str) -> Figure:
    """The caption takes the place of the figure's own title."""
    from kompart.render.plots import style

    if figure.get_suptitle():
        figure.suptitle("")
    # Saving a figure that still has a layout engine would draw it twice.
    if engine := figure.get_layout_engine():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            engine.execute(figure)
        figure.set_layout_engine(None)
    across, down = figure.get_size_inches() * _POINTS_PER_INCH
    return Figure(caption, partial(style.picture, figure), (across, down), key=key)
