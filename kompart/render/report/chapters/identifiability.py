"""Which of the estimated values the data could determine."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.inference.identifiability.result import Findings
from kompart.render.blocks import Block, Citation, Sentence, paragraphs, say
from kompart.render.formatters import identifiability as formatters
from kompart.render.formatters.starts import at_start


def section(found: Findings, has_priors: bool) -> Iterator[Block]:
    def with_initial_values(sentences: Iterable[Sentence]) -> Iterator[Sentence]:
        for sentence in sentences:
            parts = (at_start(found.model.structure, p) if isinstance(p, Expression) else p for p in sentence.parts)
            yield replace(sentence, parts=tuple(parts))

    yield from paragraphs(*with_initial_values(_test(found)))
    yield from paragraphs(*with_initial_values(_verdicts(found, has_priors)))


def _test(found: Findings) -> Iterator[Sentence]:
    yield say(
        "A value is structurally identifiable if unlimited data would determine it. This was tested on the "
        "differential equations by the rank test of {source}.",
        source=Citation("sedoglavic2002"),
    )
    yield say(
        "The test is local: a value that passes is locally identifiable, which means that a few separate values may "
        "still fit equally well."
    )
    yield formatters.precision(found)
    if exact := [name for name, value in found.known.items() if value is not None]:
        yield say("The test takes {names} as known, at the model's values.", names=formatters.listed(exact, found))
    if lacking := [name for name, value in found.known.items() if value is None]:
        yield say(
            "It takes {names} as known, though the model gives no value.", names=formatters.listed(lacking, found)
        )
    if found.dependent:
        yield say(
            "The model defines {names} through the estimated values.", names=formatters.listed(found.dependent, found)
        )
    yield from formatters.about_incidence(found)


def _verdicts(found: Findings, has_priors: bool) -> Iterator[Sentence]:
    if names := [Symbol(name) for name, verdict in found.identifiable.items() if not verdict]:
        yield say("These values are not identifiable: {names}.", names=names)
    else:
        yield say("All the estimated values are locally identifiable.")
    if found.combinations:
        yield say("The data would determine {combinations}.", combinations=list(found.combinations))
    if names and found.r0 is not None:
        yield say("{R0} is locally identifiable.") if found.r0 else say("{R0} is not identifiable.")
    if names and has_priors:
        yield say("The estimate of a value that is not identifiable rests on the priors.")
    yield from formatters.remedies(found, advice=False)
    yield from formatters.cautions(found)
