"""The analyses that the live page makes only on demand. Each gives a piece of a page."""

from __future__ import annotations

from collections.abc import Callable

import kompart
from kompart.api.results import Plotted, Result
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.render.blocks import Sentence, say
from kompart.render.formatters.live import why_not
from kompart.render.writers import html


def _periodic(model: Model, _: str) -> Result | Sentence:
    from kompart.analysis.model_analysis import ModelAnalysis
    from kompart.render.formatters import periodic

    if not model.structure.depends_on_time:
        return say("Nothing in this model depends on time, so it has no periodic {R0}.")
    analysis = ModelAnalysis(model)
    if analysis.periodic and isinstance(analysis.periodic.outcome, ModelError):
        return periodic.notes(analysis.periodic)[0]
    return kompart.r0(model)


def _threshold(model: Model, parameter: str) -> Result | Sentence:
    if not parameter:
        return say("The model has no parameter to solve for.")
    return kompart.threshold(model, parameter)


def _identifiability(model: Model, _: str) -> Result | Sentence:
    if not model.structure.observations:
        return say(
            "Identifiability depends on what is observed, and this model does not say. Add a line such as '{line}'.",
            line="observe cases ~ poisson(mean = I)",
        )
    return kompart.identify(model)


ANALYSES: dict[str, Callable[[Model, str], Result | Sentence]] = {
    "derivation": lambda model, _: kompart.r0(model),
    "periodic": _periodic,
    "sensitivity": lambda model, _: kompart.sensitivity(model),
    "threshold": _threshold,
    "outbreak": lambda model, _: kompart.outbreak(model),
    "claims": lambda model, _: kompart.verify(model),
    "identifiability": _identifiability,
    "proofs": lambda model, _: kompart.prove(model),
    "control": lambda model, _: kompart.control(model),
}
"""Each takes the model, and the parameter that the user has chosen."""
_WITH_WORKING = {"derivation", "proofs"}


def as_html(name: str, model: Model, parameter: str) -> str:
    """The result, or a sentence that says why there is none."""
    try:
        found = ANALYSES[name](model, parameter)
        if isinstance(found, Sentence):
            return html.of_blocks([found])
        return found._repr_html_() if isinstance(found, Plotted) else found.to_html(name in _WITH_WORKING)
    except ModelError as failure:
        return html.of_blocks([why_not(failure)])
