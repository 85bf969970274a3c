"""What a report says, in order."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from kompart.analysis.model_analysis import Study
from kompart.diagnostics import ModelError
from kompart.render.blocks import Block, Heading, Listing, Sentence, Table, paragraphs, say
from kompart.render.formatters import claims, reproduction
from kompart.render.layout.page import article
from kompart.render.layout.paper import Article
from kompart.render.report.chapters import courses, formulation, parameters, states
from kompart.render.report.chapters.cases import case_name, or_left_out
from kompart.render.words import phrase


def compose(study: Study, until: float | None, version: str) -> Article:
    model = study.main.model
    title = model.title or model.structure.source.name.replace("\\", "/").rpartition("/")[2]
    subtitle = phrase("Analysis of a compartmental model")
    if model.scenario:
        subtitle += f": {case_name(study.main)}"
    return article(title, subtitle, _blocks(study, until, version), model.structure.quantities)


def _blocks(study: Study, until: float | None, version: str) -> Iterator[Block]:
    """A chapter is a generator, so what it has given before it meets an error stays in the report."""
    yield from paragraphs(*_summary(study))
    for title, chapter in {
        phrase("The model"): formulation.chapter(study),
        phrase("Disease-free state"): states.disease_free(study),
        phrase("Basic reproduction number"): states.basic_number(study),
        phrase("Endemic states"): states.endemic(study),
        phrase("Stability"): states.stability(study),
        phrase("Thresholds"): parameters.thresholds(study),
        phrase("Sensitivity"): parameters.sensitivity(study),
        phrase("Bifurcation"): parameters.bifurcation(study),
        phrase("Simulation"): courses.chapter(study, until),
        phrase("Claims"): _claims(study),
    }.items():
        yield Heading(title, level=1)
        yield from or_left_out(chapter)
    yield Heading(phrase("Source of the model"), level=1)
    yield Listing(study.main.model.source)
    yield say("This report was made by Kompart {version}.", version=version)


def _summary(study: Study) -> list[Sentence]:
    sentences = []
    with suppress(ModelError):
        result = study.main.r0
        if result.value is not None:
            sentences += [say("The basic reproduction number is {value}.", value=float(f"{result.value:.4g}"))]
            if result.roles.structure.depends_on_time:
                sentences.append(say("The model depends on time, so that number holds only at the start."))
            else:
                sentences += reproduction.verdict(result)[:1]
            sentences += parameters.strongest(study.main)
    if study.findings:
        sentences.append(claims.tally(study.findings))
    return sentences


def _claims(study: Study) -> Iterator[Block]:
    if not study.findings:
        yield say("The model has no 'expect' lines, so there is nothing to verify.")
        return
    rows: list[list[str | Sentence]] = [
        [
            str(finding.claim.span.line),
            claims.stated(finding),
            Sentence((phrase("holds") if finding.holds else phrase("fails"), *claims.remarks(finding))),
        ]
        for finding in study.findings
    ]
    yield from paragraphs(
        say("Each 'expect' line was checked against the model as its file has it."), claims.tally(study.findings)
    )
    yield Table([phrase("line"), phrase("claim"), phrase("verdict")], rows, say("The claims."))
    for finding in study.findings:
        if formulas := claims.both_formulas(finding):
            yield from paragraphs(say("Line {line}:", line=str(finding.claim.span.line)), *formulas)
    yield from paragraphs(*claims.remedies(study.explanations))
