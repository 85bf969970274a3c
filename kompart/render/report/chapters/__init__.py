"""What a report says, in order."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from kompart.analysis.parts.named import Parts
from kompart.diagnostics import ModelError, listing, misuse
from kompart.render.blocks import Bibliography, Block, Heading, Listing, Reference, Sentence, paragraphs, say
from kompart.render.formatters import periodic, reproduction
from kompart.render.formatters.claims import tally
from kompart.render.formatters.parts import names_to_avoid, outflow_names, with_definitions
from kompart.render.layout.page import article
from kompart.render.layout.paper import Article
from kompart.render.report.chapters import (
    claims,
    control,
    courses,
    estimation,
    formulation,
    outbreaks,
    parameters,
    stability,
    states,
    theorems,
)
from kompart.render.report.chapters.cases import Subject, case_name, or_left_out
from kompart.render.words import phrase


class Section(NamedTuple):
    title: Callable[[], str]
    """In the language in force."""
    write: Callable[[Subject], Iterator[Block]]
    """A generator, so that what it has given before it meets an error stays in the report."""
    is_appendix: bool = False
    uses_parts: bool = True
    """Whether its formulas may hold the named parts of R0."""


def _source(subject: Subject) -> Iterator[Block]:
    yield say("The results were obtained with Kompart {version} from this text.", version=subject.version)
    cites_lines = subject.has("claims") and bool(subject.as_written.findings)
    yield Listing(subject.cases[0].model.source, is_numbered=cites_lines)


def _bifurcation(subject: Subject) -> Iterator[Block]:
    yield from or_left_out(parameters.bifurcation(subject))
    yield from theorems.centre_manifold(subject)


SECTIONS = {
    "model": Section(lambda: phrase("The model"), formulation.chapter, uses_parts=False),
    "well-posedness": Section(lambda: phrase("Positivity and boundedness"), theorems.well_posedness),
    "disease-free": Section(lambda: phrase("Disease-free state"), states.disease_free),
    "r0": Section(lambda: phrase("Basic reproduction number"), states.basic_number),
    "endemic": Section(lambda: phrase("Endemic states"), states.endemic),
    "stability": Section(lambda: phrase("Local stability"), stability.chapter),
    "global-stability": Section(lambda: phrase("Global stability"), theorems.global_stability),
    "thresholds": Section(lambda: phrase("Thresholds"), parameters.thresholds),
    "sensitivity": Section(lambda: phrase("Sensitivity"), parameters.sensitivity),
    "bifurcation": Section(lambda: phrase("Bifurcation"), _bifurcation),
    "outbreak": Section(lambda: phrase("Risk of an outbreak"), outbreaks.chapter, uses_parts=False),
    "simulation": Section(lambda: phrase("Simulation"), courses.chapter, uses_parts=False),
    "estimation": Section(lambda: phrase("Estimation from data"), estimation.chapter, uses_parts=False),
    "control": Section(lambda: phrase("Optimal control"), control.chapter, uses_parts=False),
    "routh-hurwitz": Section(
        lambda: phrase("Routh-Hurwitz tables"), stability.appendix, is_appendix=True, uses_parts=False
    ),
    "claims": Section(lambda: phrase("Claims"), claims.appendix, is_appendix=True, uses_parts=False),
    "source": Section(lambda: phrase("Source of the model"), _source, is_appendix=True, uses_parts=False),
}
"""By the name that chooses each, which is also the key of its heading."""
_AT_ONE_MOMENT = ("disease-free", "endemic", "stability", "bifurcation")
"""The sections that hold the rates of a model at their values at the start."""


def chosen_sections(names: str | Iterable[str]) -> frozenset[str]:
    """From names that may each hold several, with commas between them."""
    given = [name for text in ([names] if isinstance(names, str) else names) for name in re.findall(r"[^\s,]+", text)]
    known = {name: name.lower().replace("_", "-") for name in given}
    remedy = f"choose among {listing(SECTIONS, 'and', most=len(SECTIONS))}"
    if not known:
        raise misuse("no section is chosen", remedy)
    for name, spelled in known.items():
        if spelled not in SECTIONS:
            raise misuse(f"a report has no section '{name}'", remedy)
    return frozenset(known.values())


def compose(subject: Subject) -> Article:
    main = subject.cases[0]
    model = main.model
    title = model.title or model.structure.source.name.replace("\\", "/").rpartition("/")[2].removesuffix(".cmp")
    subtitle = phrase("Analysis of a compartmental model")
    if model.scenario:
        subtitle += f": {case_name(main)}"
    if subject.has("simulation"):
        subject = replace(subject, first_horizon=courses.prepare(subject))
    blocks = [*paragraphs(*_summary(subject)), *_sections(subject, are_appendices=False)]
    parts = Parts(model.structure)
    if any(section.uses_parts and subject.has(name) for name, section in SECTIONS.items()):
        with suppress(ModelError):
            parts = main.parts
    blocks = [*with_definitions(blocks, parts, in_prose=True), Bibliography(), *_sections(subject, are_appendices=True)]
    return article(title, subtitle, blocks, (*model.structure.quantities, *names_to_avoid(parts)), outflow_names(parts))


def _sections(subject: Subject, are_appendices: bool) -> Iterator[Block]:
    """One that has nothing to say gets no heading."""
    for name, section in SECTIONS.items():
        is_wanted = section.is_appendix == are_appendices and subject.has(name)
        if is_wanted and (blocks := list(or_left_out(section.write(subject)))):
            yield Heading(section.title(), level=1, key=name, is_appendix=section.is_appendix)
            if name in _AT_ONE_MOMENT and subject.cases[0].is_recurring:
                yield reproduction.at_one_moment()
            if name == "r0":
                yield from estimation.which_values(subject)
            yield from blocks


def _summary(subject: Subject) -> list[Sentence]:
    """Of the sections that are there."""
    main, sentences = subject.cases[0], []
    with suppress(ModelError):
        if subject.has("r0") and main.periodic_r0:
            sentences += periodic.headline(main, main.periodic_r0)
        if subject.has("r0") and (result := main.reproduction_number).value is not None:
            sentences.append(say("The basic reproduction number is {value}.", value=result.value))
            if result.model.structure.depends_on_time:
                sentences.append(say("The model depends on time, so that number holds only at the start."))
            else:
                sentences += reproduction.verdict(result)[:1] + reproduction.doubts(result)
        if subject.has("global-stability"):
            sentences += theorems.summary(subject)
        if subject.has("sensitivity"):
            sentences += parameters.strongest(main)
    sentences += estimation.summary(subject)
    if subject.has("control"):
        sentences += control.summary(subject)
    if subject.has("claims") and subject.as_written.findings:
        sentences.append(
            say(
                "Table {table} checks the results that the model's file claims in its 'expect' lines.",
                table=Reference("claimed"),
            )
        )
        sentences.append(tally(subject.as_written.findings))
    return sentences
