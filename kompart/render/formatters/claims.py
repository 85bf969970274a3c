"""The verdict on each claim."""

from __future__ import annotations

from collections.abc import Sequence

from kompart.analysis.claims.explanations import Explanation
from kompart.analysis.claims.verification import Finding
from kompart.compiler.expressions.nodes import Apply, Symbol, number
from kompart.render.blocks import Block, Cell, Equations, Sentence, say
from kompart.render.formatters.reproduction import not_every_formula
from kompart.render.words import phrase, reason, term


def stated(finding: Finding) -> str:
    return " ".join(finding.claim.span.text.split()[1:])


def verdict(finding: Finding) -> str:
    if finding.is_undecided:
        return phrase("undecided")
    return phrase("holds") if finding.holds else phrase("fails")


def describe(findings: Sequence[Finding], explained: Sequence[Explanation], shortage: str) -> list[Block]:
    if not findings:
        return [say("The model has no 'expect' lines, so there is nothing to verify.")]
    blocks: list[Block] = []
    for finding in findings:
        head = say(
            "line {line}: {verdict}: {claim}",
            line=finding.claim.span.line,
            verdict=verdict(finding),
            claim=stated(finding),
        )
        formulas = both_formulas(finding)
        parts = (*head.parts, *remarks(finding))
        blocks += [Sentence((*parts, ":") if formulas else parts), *formulas]
    return [*blocks, tally(findings), *remedies(explained), *not_every_formula(shortage)]


def both_formulas(finding: Finding) -> list[Equations]:
    if finding.holds or finding.formula is None or not finding.claim.value:
        return []
    claimed: list[Cell] = [phrase("claimed"), finding.claim.value.expression, finding.claimed]
    true: list[Cell] = [phrase("true"), finding.formula, finding.actual]
    return [Equations([[side for side in row if side is not None] for row in (claimed, true)])]


def remarks(finding: Finding) -> list[Cell]:
    """What qualifies a claim that holds, or is so instead of one that fails, as clauses to follow the verdict."""
    if finding.holds:
        return [part for text in finding.reasons for part in ("; ", reason(text))]
    actual, clauses = None if both_formulas(finding) else finding.actual, []
    if isinstance(actual, str):
        clauses.append(say("it is {verdicts}", verdicts=list(map(term, actual.split(" and ")))))
    elif actual is not None:
        clauses.append(say("the true value is {value}", value=actual))
    if finding.unit and both_formulas(finding) and finding.actual is not None:
        clauses.append(say("both numbers are in the declared unit, {unit}", unit=finding.unit))
    clauses += [Sentence((reason(text),)) for text in finding.reasons]
    return [part for clause in clauses for part in ("; ", *clause.parts)]


def tally(findings: Sequence[Finding]) -> Sentence:
    count, held = len(findings), sum(finding.holds for finding in findings)
    if undecided := sum(finding.is_undecided for finding in findings):
        return say(
            "{held} of {count} claims hold. Failed: {failed}. Undecided: {undecided}.",
            held=held,
            count=count,
            failed=count - held - undecided,
            undecided=undecided,
        )
    if held == count:
        return say("{held} of {count} claims hold.", held=held, count=count)
    if held == count - 1:
        return say("{held} of {count} claims hold, and 1 fails.", held=held, count=count)
    return say("{held} of {count} claims hold, and {failed} fail.", held=held, count=count, failed=count - held)


def remedies(explained: Sequence[Explanation]) -> list[Sentence]:
    sentences = []
    for position, found in enumerate(explained):
        change = Apply("==", (Symbol(found.parameter), number(found.value)))
        sentence = say(
            "{opening} {change} in place of {was}, {count} of the failed claims would hold (lines {lines}).",
            opening=phrase("Or, with") if position else phrase("With"),
            change=say("{change} in the scenario {name}", change=change, name=found.scenario)
            if found.scenario
            else change,
            was=found.was,
            count=len(found.explains),
            lines=list(map(str, found.explains)),
        )
        if found.breaks:
            lines = phrase("Lines") if len(found.breaks) > 1 else phrase("Line")
            broken = say(" {lines} {numbers} would then fail.", lines=lines, numbers=list(map(str, found.breaks)))
            sentence = Sentence(sentence.parts + broken.parts)
        sentences.append(sentence)
    return sentences
