"""The theorems that hold for all values: well-posedness, global stability, and the direction of the bifurcation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from kompart.render.blocks import Block, Citation, Heading, Proof, Reference, Sentence, Theorem, paragraphs, say
from kompart.render.formatters.theorems.wording import F_MINUS_V, claim, hypothesis, title
from kompart.render.report.chapters.cases import Subject
from kompart.render.words import phrase, reason


def _several(subject: Subject, kinds: Sequence[str]) -> Iterator[Block]:
    """Claims that are all left open for one reason share a sentence."""
    if memory := subject.cases[0].model.structure.memory:
        if subject.sections is None:
            return
        why = (
            phrase("its proofs are for ordinary differential equations, and this model has delays")
            if memory == "delay"
            else phrase("its proofs are for ordinary differential equations, and this model has a fractional order")
        )
        yield say("This part is left out: {reason}.", reason=why)
        return
    collection = subject.theorems
    outcomes = [collection.theorems[kind] for kind in kinds]
    if {(outcome.status, outcome.reason) for outcome in outcomes} == {("undecided", outcomes[0].reason)}:
        yield say("This part is left out: {reason}.", reason=reason(outcomes[0].reason))
        return
    for kind in kinds:
        blocks = collection.blocks(kind, with_proof=True)
        if len(kinds) > 2:
            blocks = [Heading(title(kind)), *(replace(b, title="") if isinstance(b, Theorem) else b for b in blocks)]
        yield from blocks


def not_proved(subject: Subject) -> Iterator[Sentence]:
    """In a whole report, this takes the place of two sections that would have nothing else to say."""
    if subject.sections is None and subject.cases[0].model.structure.memory:
        yield say(
            "Positivity, boundedness and global stability are not proved here, since Kompart's proofs are for "
            "ordinary differential equations."
        )


def well_posedness(subject: Subject) -> Iterator[Block]:
    yield from _several(subject, ("positive", "bounded"))


def global_stability(subject: Subject) -> Iterator[Block]:
    yield from _several(subject, ("disease_free_global", "endemic_exists", "endemic_global"))


def centre_manifold(subject: Subject) -> Iterator[Block]:
    if subject.cases[0].model.structure.memory:
        return
    collection = subject.theorems
    if collection.theorems["forward_bifurcation"].certificate:
        yield Heading(phrase("The direction, for all values"))
        yield from collection.blocks("forward_bifurcation", with_proof=True)


def local_stability(subject: Subject) -> list[Block]:
    """Of the disease-free state, from the hypotheses that were checked for the centre manifold. It may be empty."""
    collection = subject.theorems
    outcome = collection.theorems["forward_bifurcation"]
    threshold = outcome.threshold
    if threshold is None or threshold.totals or len(threshold.state) < len(subject.cases[0].analysed.compartments):
        return []
    statement = say(
        "The disease-free state is {stable} if {below_one}, and unstable if {above_one}.",
        stable=say("locally asymptotically stable"),
    )
    proof = say(
        "The Jacobian is block triangular. The blocks of the uninfected compartments have no negative entry off their "
        "diagonals, and the leading principal minors of their negatives are positive, so they are stable. "
        "The other block is {matrix}, which is stable if {below_one} and unstable if {above_one} {source}.",
        matrix=F_MINUS_V,
        source=Citation("vandendriessche2002"),
    )
    return [Theorem(paragraphs(hypothesis(collection.telling(outcome).conditions), statement)), Proof([proof])]


def summary(subject: Subject) -> list[Sentence]:
    """What is proved about global stability, with all that the theorems assume."""
    if subject.cases[0].model.structure.memory:
        return []
    collection, sentences = subject.theorems, []
    outcomes = [collection.theorems[kind] for kind in ("disease_free_global", "endemic_global")]
    tellings = [collection.telling(outcome) for outcome in outcomes if outcome.status == "proved"]
    for (conditions, at_start), alike in groupby(tellings, lambda telling: (telling.conditions, telling.at_start)):
        claims = [
            say("{claim} (Theorem {number})", claim=claim(kind), number=Reference(f"theorem {kind}"))
            for kind in (telling.outcome.kind for telling in alike)
        ]
        sentences.append(
            say(
                "For positive parameters with {conditions}, it is proved that {claims}.",
                conditions=conditions,
                claims=claims,
            )
            if conditions
            else say("For positive parameters, it is proved that {claims}.", claims=claims)
        )
        if at_start:
            sentences.append(say("This holds for solutions that start with {conditions}.", conditions=at_start))
    if not all(collection.covers_own_values(telling.outcome.kind) for telling in tellings):
        sentences.append(say("The model's own values do not meet all these assumptions."))
    return sentences
