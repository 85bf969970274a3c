"""What a report says, in order."""

from __future__ import annotations

from contextlib import suppress

from kompart.analysis.model_analysis import Study
from kompart.diagnostics import ModelError, printable
from kompart.render.blocks import Sentence, say
from kompart.render.formatters import claims, reproduction
from kompart.render.report.chapters import courses, formulation, parameters, states
from kompart.render.report.chapters.cases import case_name, left_out
from kompart.render.report.composer import Composer
from kompart.render.report.document import Document
from kompart.render.words import language, phrase


def compose(study: Study, until: float | None, version: str) -> Document:
    model = study.main.model
    page = Composer(model.structure.quantities)
    page.add(*_summary(study))
    for title, chapter in {
        phrase("The model"): formulation.write,
        phrase("Disease-free state"): states.disease_free,
        phrase("Basic reproduction number"): states.basic_number,
        phrase("Endemic states"): states.endemic,
        phrase("Stability"): states.stability,
        phrase("Thresholds"): parameters.thresholds,
        phrase("Sensitivity"): parameters.sensitivity,
        phrase("Bifurcation"): parameters.bifurcation,
        phrase("Simulation"): lambda page, study: courses.write(page, study, until),
        phrase("Claims"): _claims,
    }.items():
        page.section(title)
        with left_out(page):
            chapter(page, study)
    page.section(phrase("Source of the model"))
    page.listing(model.source)
    page.add(say("This report was made by Kompart {version}.", version=version))
    subtitle = phrase("Analysis of a compartmental model") + f": {case_name(study.main)}" * bool(model.scenario)
    title = model.title or model.structure.source.name.replace("\\", "/").rpartition("/")[2]
    return Document(printable(title), printable(subtitle), language.get(), page.blocks)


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
    return sentences + ([claims.tally(study.findings)] if study.findings else [])


def _claims(page: Composer, study: Study) -> None:
    if not study.findings:
        page.add(say("The model has no 'expect' lines, so there is nothing to verify."))
        return
    rows: list[list[str | Sentence]] = [
        [
            str(finding.claim.span.line),
            claims.stated(finding),
            Sentence((phrase("holds") if finding.holds else phrase("fails"), *claims.remarks(finding))),
        ]
        for finding in study.findings
    ]
    page.add(say("Each 'expect' line was checked against the model as its file has it."), claims.tally(study.findings))
    page.table(say("The claims."), [phrase("line"), phrase("claim"), phrase("verdict")], rows)
    for finding in study.findings:
        if formulas := claims.both_formulas(finding):
            page.add(say("Line {line}:", line=str(finding.claim.span.line)), *formulas)
    page.add(*claims.remedies(study.explanations))
