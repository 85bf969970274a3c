"""`verify`."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.claims.explanations import Explanation
from kompart.analysis.claims.verification import Finding
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.api.results import ALGEBRA_SECONDS, Result, lines
from kompart.compiler.expressions.printer import code
from kompart.compiler.model import Model
from kompart.render.blocks import Block
from kompart.render.formatters import claims as formatters
from kompart.render.formatters.reproduction import not_every_formula


@dataclass(frozen=True)
class Verdict:
    line: int
    claim: str
    holds: bool
    expected: float | str
    """A number, a formula's text, or a word such as "stable"."""
    actual: float | str | None
    reason: str
    undecided: bool = False
    """Whether the claim was neither borne out nor refuted. `holds` is then false."""


@dataclass(frozen=True)
class Verification(Result):
    _IS_PROSE: ClassVar[bool] = False

    claims: tuple[Verdict, ...]
    explanations: tuple[Explanation, ...]
    """Changes of one `parameter`, to a `value`, that would make the claims on the lines `explains` hold."""
    _findings: tuple[Finding, ...] = field(repr=False, compare=False)
    _shortage: str = field(default="", repr=False, compare=False)
    _model: Model | None = field(default=None, repr=False, compare=False)

    @property
    def ok(self) -> bool:
        return all(verdict.holds for verdict in self.claims)

    def _blocks(self, steps: bool) -> list[Block]:
        return formatters.describe(self._findings, self.explanations, self._shortage)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        return {
            "claims": list(map(asdict, self.claims)),
            "explanations": list(map(asdict, self.explanations)),
            "notes": list(lines(not_every_formula(self._shortage))),
        }


def _verdict(finding: Finding) -> Verdict:
    claim = finding.claim
    expected: float | str = claim.relation
    if claim.value is not None:
        is_number = finding.claimed is not None and not claim.value.expression.names and claim.relation == "=="
        sign = "" if claim.relation == "==" else f"{claim.relation} "
        expected = (finding.claimed or 0.0) if is_number else sign + code(claim.value.expression)
    actual = finding.actual if finding.formula is None else code(finding.formula)
    return Verdict(
        claim.span.line,
        formatters.stated(finding),
        finding.holds,
        expected,
        actual,
        "; ".join(finding.reasons),
        finding.is_undecided,
    )


def verify(model: Model, *, budget: float = ALGEBRA_SECONDS) -> Verification:
    """Checks each `expect` line. A claim that fails is a result, and raises nothing."""
    analysis = ModelAnalysis(model, Budget(budget))
    findings, explained = tuple(analysis.findings), tuple(analysis.explanations)
    return Verification(tuple(map(_verdict, findings)), explained, findings, analysis.budget.shortage, model)
