"""A theorem with its proof, or the verdict on a claim that is not proved."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from kompart.analysis.proofs import statements
from kompart.analysis.proofs.checker import certificates as c
from kompart.analysis.proofs.coefficients import CentreFormulas
from kompart.analysis.proofs.outcome import Outcome
from kompart.analysis.proofs.writing import Scribe
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol
from kompart.render.blocks import Block, Proof, Sentence, Theorem, paragraphs, say
from kompart.render.formatters.theorems import bifurcation, counterexamples, disease_free, endemic, invariance
from kompart.render.formatters.theorems.wording import claim, hypothesis, title
from kompart.render.words import reason


class Telling:
    """One outcome in words. There is no scribe if the equations could not even be read."""

    def __init__(self, outcome: Outcome, scribe: Scribe | None) -> None:
        self.outcome, self.scribe = outcome, scribe

    @cached_property
    def centre(self) -> CentreFormulas | None:
        proof = self.outcome.certificate
        return CentreFormulas(self.scribe.guide, proof) if self.scribe and isinstance(proof, c.CentreManifold) else None

    @property
    def conditions(self) -> list[Expression]:
        return statements.conditions(self.scribe, self.outcome.certificate) if self.scribe else []

    @property
    def at_start(self) -> list[Expression]:
        return statements.at_start(self.scribe, self.outcome.certificate) if self.scribe else []

    @property
    def shape(self) -> tuple[object, ...]:
        """What its statement has beside the conditions on the parameters."""
        assert self.scribe is not None
        proof = self.outcome.certificate
        ceilings = statements.ceilings(self.scribe, proof) if isinstance(proof, c.Boundedness) else []
        steps = [type(step) for step in getattr(proof, "steps", ()) if isinstance(step, c.Approach)]
        return self.at_start, [(each.total, each.level) for each in ceilings], steps

    def statement(self) -> list[Block]:
        scribe, proof = self.scribe, self.outcome.certificate
        if self.outcome.status != "proved" or scribe is None:
            return [say("For all positive values of the parameters, {claim}.", claim=claim(self.outcome.kind))]
        said: Sequence[Block]
        if isinstance(proof, c.Positivity):
            said = invariance.positive(scribe, proof)
        elif isinstance(proof, c.Boundedness):
            said = invariance.bounded(scribe, proof)
        elif isinstance(proof, c.DiseaseFreeStability):
            said = disease_free.statement(scribe, proof)
        elif isinstance(proof, c.EndemicStability) and self.outcome.kind == "endemic_global":
            said = endemic.stability(scribe, proof)
        elif isinstance(proof, c.Elimination | c.EndemicStability):
            said = endemic.existence(scribe, proof)
        else:
            assert self.centre is not None
            said = bifurcation.statement(scribe, self.centre)
        return paragraphs(hypothesis(self.conditions), *said)

    def proof(self) -> list[Block]:
        scribe, proof = self.scribe, self.outcome.certificate
        assert scribe is not None
        if isinstance(proof, c.Positivity):
            return invariance.proof_of_positive(scribe, proof)
        if isinstance(proof, c.Boundedness):
            return invariance.proof_of_bounded(scribe, proof)
        if isinstance(proof, c.DiseaseFreeStability):
            return disease_free.proof_of(scribe, proof)
        if isinstance(proof, c.EndemicStability) and self.outcome.kind == "endemic_global":
            return endemic.proof_of_stability(scribe, proof)
        if isinstance(proof, c.Elimination | c.EndemicStability):
            return endemic.proof_of_existence(scribe, proof)
        assert self.centre is not None
        return [*bifurcation.coefficients(scribe, self.centre, with_vectors=True), bifurcation.closing(scribe)]

    def _beside(self, with_proof: bool) -> list[Block]:
        """The formulas that are not in the proof, or that matter without it."""
        scribe, proof = self.scribe, self.outcome.certificate
        if scribe and isinstance(proof, c.DiseaseFreeStability):
            return disease_free.function(scribe, proof)
        if (
            scribe
            and not with_proof
            and isinstance(proof, c.EndemicStability)
            and self.outcome.kind == "endemic_global"
        ):
            return endemic.function(scribe, proof)
        if scribe and self.centre and not with_proof:
            return bifurcation.coefficients(scribe, self.centre, with_vectors=False)
        return []

    def verdict(self) -> list[Sentence]:
        """On a claim that is not proved."""
        outcome = self.outcome
        if outcome.counterexample:
            refuted = say("It is false that {claim}.", claim=claim(outcome.kind))
            return [refuted, *counterexamples.describe(outcome.counterexample)]
        return [
            say("It is undecided whether {claim}.", claim=claim(outcome.kind)),
            say("No counterexample was found, and no proof either: {reason}.", reason=reason(outcome.reason)),
        ]

    def blocks(self, with_proof: bool) -> list[Block]:
        outcome = self.outcome
        if outcome.status == "proved":
            theorem = Theorem(self.statement(), f"theorem {outcome.kind}", title(outcome.kind))
            proof = [Proof(paragraphs(*self.proof()))] if with_proof else []
            return [theorem, *proof, *paragraphs(*self._beside(with_proof))]
        formulas: list[Block] = []
        if self.scribe and self.centre:
            assumed = [hypothesis(self.conditions)] if self.conditions else []
            formulas = [*assumed, *bifurcation.coefficients(self.scribe, self.centre, with_proof)]
            formulas += bifurcation.condition(self.scribe, self.centre)
        return [*paragraphs(*formulas), *paragraphs(*self.verdict())]


def told(general: Telling, special: Telling | None, zeros: Sequence[str], with_proof: bool) -> list[Block]:
    """`special` is the same claim with the parameters held at 0 that are 0 in the model."""
    blocks, outcome = general.blocks(with_proof), general.outcome
    conditions = [Apply("==", (Symbol(name), ZERO)) for name in zeros]
    is_special = special is not None and special.outcome.status == "proved" and special.outcome.covers_own_values
    if special and is_special and outcome.status != "proved":
        return [
            *blocks,
            say("But the model has {zeros}, and for that case it is proved.", zeros=conditions),
            *special.blocks(with_proof),
        ]
    if outcome.status != "proved" or outcome.covers_own_values:
        return blocks
    if special and is_special and special.shape != general.shape:
        opening = say("With {zeros}, as in the model, this is what is proved instead.", zeros=conditions)
        return [*blocks, opening, Theorem(special.statement())]
    if is_special:
        return [*blocks, say("It is also proved with {zeros}, as in the model.", zeros=conditions)]
    return [*blocks, say("The model's own values do not meet the assumptions of this theorem.")]
