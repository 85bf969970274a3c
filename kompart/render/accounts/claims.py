"""The verdict on each claim."""

from __future__ import annotations

from collections.abc import Sequence

from kompart.analysis.claims import Finding
from kompart.analysis.explanations import Explanation
from kompart.compiler.expression import Apply, Symbol, number
from kompart.diagnostics import listing
from kompart.render.passages import Cell, Equations, Passage, say


def stated(finding: Finding) -> str:
    return " ".join(finding.claim.span.text.split()[1:])


def account(findings: Sequence[Finding], explained: Sequence[Explanation]) -> list[Passage]:
    if not findings:
        return [say("The model has no 'expect' lines, so there is nothing to verify.")]
    passages: list[Passage] = []
    for finding in findings:
        head = f"line {finding.claim.span.line}: {'holds' if finding.holds else 'fails'}: {stated(finding)}"
        if finding.holds:
            passages.append(say(head))
        elif finding.formula is not None and finding.claim.value:
            claimed: list[Cell] = [
                "claimed",
                finding.claim.value.expression,
                *[finding.claimed] * (finding.claimed is not None),
            ]
            true: list[Cell] = ["true", finding.formula, *[finding.actual] * (finding.actual is not None)]
            passages += [say(head, f"; {finding.reason}" * bool(finding.reason), ":"), Equations([claimed, true])]
        else:
            truth: list[Cell] = (
                []
                if finding.actual is None
                else ["; it is " if isinstance(finding.actual, str) else "; the true value is ", finding.actual]
            )
            passages.append(say(head, *truth, f"; {finding.reason}" * bool(finding.reason)))
    failed = sum(not finding.holds for finding in findings)
    passages.append(
        say(
            f"{len(findings) - failed} of {len(findings)} claims hold"
            + (f", and {failed} fail{'s' * (failed == 1)}." if failed else ".")
        )
    )
    for position, found in enumerate(explained):
        where = f" in the scenario {found.scenario}" if found.scenario else ""
        broken = f" Line{'s' * (len(found.breaks) > 1)} {listing(map(str, found.breaks))} would then fail." * bool(
            found.breaks
        )
        passages.append(
            say(
                "With " if position == 0 else "Or, with ",
                Apply("==", (Symbol(found.parameter), number(found.value))),
                f"{where} in place of ",
                found.was,
                f", {len(found.explains)} of the failed claims would hold ",
                f"(lines {listing(map(str, found.explains))}).{broken}",
            )
        )
    return passages
