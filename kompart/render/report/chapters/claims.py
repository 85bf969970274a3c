"""The verdict on each value and formula that is claimed for the model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from kompart.analysis.claims.verification import Finding
from kompart.render.blocks import Block, Cell, Equations, Reference, Sentence, Table, paragraphs, say
from kompart.render.formatters import claims
from kompart.render.formatters.reproduction import not_every_formula
from kompart.render.math.digits import rounded
from kompart.render.report.chapters.cases import Subject
from kompart.render.words import phrase


def appendix(subject: Subject) -> Iterator[Block]:
    as_written = subject.as_written
    findings = as_written.findings
    if not findings:
        if subject.sections is not None:
            yield say("Nothing is claimed for this model.")
        return
    yield from paragraphs(
        say(
            "Table {table} lists what is claimed for this model. Each claim was checked at the values of its source.",
            table=Reference("claimed"),
        ),
        claims.tally(findings),
    )
    rows: list[list[str | Sentence]] = [[str(f.claim.span.line), claims.stated(f), _verdict(f)] for f in findings]
    header = [phrase("line"), phrase("claim"), phrase("verdict")]
    yield Table(header, rows, say("The claims, by their line in the source."), key="claimed")
    for finding in findings:
        for formulas in claims.both_formulas(finding):
            yield say("Line {line}:", line=str(finding.claim.span.line))
            yield Equations([_told_apart(row, finding) for row in formulas.rows])
    yield from paragraphs(*claims.remedies(as_written.explanations), *not_every_formula(as_written.budget.shortage))


def _verdict(finding: Finding) -> Sentence:
    return Sentence((claims.verdict(finding), *_told_apart(claims.remarks(finding), finding)))


def _told_apart(cells: Sequence[Cell], finding: Finding) -> list[Cell]:
    """A true value must not look the same as the claimed one that it refutes."""
    both = [value for value in (finding.claimed, finding.actual) if isinstance(value, float)]
    return [rounded(cell, apart_from=both) if isinstance(cell, float) else cell for cell in cells]
