"""`identify`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from kompart.analysis.algebra.budget import Budget
from kompart.api.results import ALGEBRA_SECONDS, Result, lines
from kompart.compiler.expressions.nodes import TIME, Expression, free_variables
from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import names_in
from kompart.compiler.model import Model
from kompart.diagnostics import Source, Span, misuse
from kompart.inference.identifiability.outputs import Observed
from kompart.inference.identifiability.result import Findings, findings, refuse_what_cannot_be_tested
from kompart.render.blocks import Block
from kompart.render.formatters import identifiability as formatters


@dataclass(frozen=True)
class Identifiability(Result):
    identifiable: dict[str, bool]
    """For each free name, whether it is locally identifiable."""
    combinations: tuple[str, ...]
    """Formulas that are locally identifiable, though their names are not."""
    complete: bool
    """Whether they generate, with the identifiable names, all that is locally identifiable."""
    rank: int
    fix: tuple[str, ...]
    """One smallest set of free names that, once known, would make the others identifiable."""
    known: dict[str, float | None]
    """The other values that the observations depend on. None for one that has no value."""
    from_scatter: tuple[str, ...]
    """The names that are identifiable from the whole distributions, and not from the means."""
    tested: dict[str, bool]
    r0: bool | None
    """Whether R0 is locally identifiable. None where there is no verdict."""
    notes: tuple[str, ...]
    _found: Findings = field(repr=False, compare=False)

    def _blocks(self, steps: bool) -> list[Block]:
        return formatters.describe(self._found)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        return {
            "identifiable": self.identifiable,
            "combinations": list(self.combinations),
            "complete": self.complete,
            "rank": self.rank,
            "fix": list(self.fix),
            "known": self.known,
            "dependent": list(self._found.dependent),
            "from_scatter": list(self.from_scatter),
            "special": list(self._found.special),
            "tested": self.tested,
            "R0": self.r0,
            "notes": list(self.notes),
        }


def identify(
    model: Model,
    free: Sequence[str] | str | None = None,
    observe: Mapping[str, str] | None = None,
    *,
    test: Sequence[str] | str = (),
    budget: float = ALGEBRA_SECONDS,
) -> Identifiability:
    """Which of the `free` values unlimited data would determine, locally; see docs/guides/identifiability.md.

    `observe` takes the place of the model's `observe` lines, as in {"cases": "ρ * incidence(infection)"}.
    `test` gives formulas of parameters and initial values that get a verdict too. `budget` is for R0's formula.
    """
    given = names_in(free or ())
    if free and not given:
        raise misuse("name each free parameter once", "for example: --free β,γ")
    model = model.able_to_set(given)
    refuse_what_cannot_be_tested(model)
    tests = {text: _constant_formula(model, text) for text in ([test] if isinstance(test, str) else test)}
    found = findings(model, _observed(model, observe or {}), given, tests, Budget(budget))
    return Identifiability(
        identifiable=found.identifiable,
        combinations=tuple(map(code, found.combinations)),
        complete=found.is_complete,
        rank=found.rank,
        fix=tuple(name for _, spare in found.groups for name in spare),
        known=found.known,
        from_scatter=found.from_scatter,
        tested={text: verdict for text, (_, verdict) in found.tested.items()},
        r0=found.r0,
        notes=lines(formatters.notes(found)),
        _found=found,
    )


def _observed(model: Model, observe: Mapping[str, str]) -> list[Observed]:
    if observe:
        sources = {column: Source("--observe", text) for column, text in observe.items()}
        return [
            Observed(column, model.expression(source, in_output=True), None, Span(source, 0, len(source.text)))
            for column, source in sources.items()
        ]
    if not model.structure.observations:
        remedy = "add a line such as 'observe cases ~ poisson(mean = I)', or give --observe \"cases=I\""
        raise misuse("identifiability depends on what is observed, and the model does not say", remedy)
    return [
        Observed.of(line.column, line.distribution.family, line.distribution.arguments, line.span)
        for line in model.structure.observations
    ]


def _constant_formula(model: Model, text: str) -> tuple[Expression, Span]:
    source = Source("--test", text)
    expression = model.expression(source)
    if TIME.name in model.structure.inlined(expression).names:
        raise misuse(f"'{text}' depends on time, so it cannot be tested", "use parameters and initial values alone")
    if free_variables(expression):
        raise misuse(f"'{text}' has a value for each stratum", "give a label for each index, or add up with sum(…)")
    return expression, Span(source, 0, len(text))
