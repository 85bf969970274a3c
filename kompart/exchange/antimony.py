"""Recognises Antimony, the text form of SBML, whose arrows make it look like a faulty model."""

from __future__ import annotations

import re

from kompart.diagnostics import ModelError, Source, error

_ENDINGS = (".ant", ".antimony")
_FLOW = re.compile(r"(->|→)[^;\n]*@")
_REACTION = re.compile(r"[-=]>[^;\n]*;")
_OPENING, _CLOSING = re.compile(r"^[ \t]*(model|module)[ \t]+\*?\w", re.M), re.compile(r"^[ \t]*end[ \t;]*$", re.M)
_DECLARATION = re.compile(r"^[ \t]*parameters?[ \t]+\w", re.M)


def hint_if_antimony(source: Source) -> ModelError | None:
    """For a text that did not compile. One that declares a `parameter` or has a flow is ours, with a slip in it."""
    text = re.sub(r"(#|//).*", "", source.text)
    has_its_form = _REACTION.search(text) or (_OPENING.search(text) and _CLOSING.search(text))
    if _FLOW.search(text) or _DECLARATION.search(text) or not (has_its_form or source.name.lower().endswith(_ENDINGS)):
        return None
    remedy = (
        "export it as SBML, for example with Tellurium's antimonyToSBML, and open that file; "
        "in a .cmp file, a flow is written 'S -> I @ rate'"
    )
    return error("E002", f"'{source.name}' seems to be in Antimony, which Kompart does not read", remedy)
