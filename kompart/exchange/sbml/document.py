"""Opens an SBML document, once it is known to be safe to."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from kompart import limits
from kompart.diagnostics import Diagnostic, ModelError, error, past_limit, required

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+")
_HARMLESS_PACKAGES = {"layout", "render", "groups"}


def library() -> Any:
    return required("libsbml", "SBML", package="python-libsbml")


class SbmlDocument:
    """A document's model, and how to say what is wrong with it."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._choices: dict[str, list[str]] = {}
        # The text is already decoded, so what its declaration says of an encoding no longer holds.
        body = re.sub(r"\A\s*<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
        packages = self._scan(body)
        if unknown := sorted(packages - _HARMLESS_PACKAGES):
            raise self.refusal(f"the SBML package '{unknown[0]}'")
        self._document = library().readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
        if self._document.getLevel() < 2:
            raise self.refusal("SBML Level 1")
        for found in map(self._document.getError, range(self._document.getNumErrors())):
            # A fault in notes, annotations or the layout of a drawing changes no number.
            is_harmless = 10400 < found.getErrorId() < 10900 or re.search(
                "package '(layout|render)", found.getMessage()
            )
            if (
                (found.isError() or found.isFatal())
                and not is_harmless
                and found.getPackage() not in _HARMLESS_PACKAGES
            ):
                raise self.fault(" ".join(found.getShortMessage().split()), found)
        self.model = self._document.getModel()
        if self.model is None:
            raise self.fault("it holds no model")

    def _scan(self, text: str) -> set[str]:
        """Gives the packages that are used. Expat stops at the first refusal, before any entity is expanded."""
        parser, depth, packages = expat.ParserCreate(namespace_separator=" "), 0, set[str]()

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal depth
            if depth == 0 and tag.rpartition(" ")[2] != "sbml":
                raise error("E002", f"'{self.name}' is XML, but not SBML", "is it the right file?")
            if (depth := depth + 1) > limits.XML_DEPTH:
                raise past_limit(f"'{self.name}' is nested past the limit of {limits.XML_DEPTH} levels")
            used = (tag, *(name for name in attributes if depth > 1))
            packages.update(found[1] for name in used if (found := _PACKAGE.match(name)))

        def end(_: str) -> None:
            nonlocal depth
            depth -= 1

        def doctype(*_: object) -> None:
            message = (
                f"in '{self.name}', line {parser.CurrentLineNumber}: a DOCTYPE, which can declare entities, is refused"
            )
            raise error("E008", message, "remove it; SBML needs none")

        parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, doctype
        try:
            parser.Parse(text, True)
        except expat.ExpatError as failure:
            message = f"in '{self.name}', line {failure.lineno}: the XML is broken ({expat.ErrorString(failure.code)})"
            raise error("E002", message, "download or export the file again") from None
        return packages

    def _place(self, element: Any) -> str:
        return f"in '{self.name}'" + (f", line {element.getLine()}" if element is not None else "")

    def fault(self, what: str, element: Any = None) -> ModelError:
        return error("E002", f"{self._place(element)}: not valid SBML: {what}", "mend it in the program that wrote it")

    def refusal(self, feature: str, element: Any = None) -> ModelError:
        message = f"{self._place(element)}: the language cannot say {feature}"
        return error("E008", message, "take it out of the SBML file, or use an SBML simulator")

    def warn(self, what: str, remedy: str, element: Any) -> None:
        self._choices.setdefault(remedy, []).append(f"{self._place(element)}: {what}")

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """One of each kind."""
        return tuple(
            Diagnostic("W008", f"{first} (and {len(others)} more like it)" if others else first, remedy)
            for remedy, (first, *others) in self._choices.items()
        )
