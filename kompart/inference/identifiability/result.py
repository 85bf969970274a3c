"""What can be learned from a model's observations: the choice of unknowns, the verdicts, and what they rest on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from kompart import limits
from kompart.analysis.algebra.budget import Budget, Work
from kompart.compiler import spans
from kompart.compiler.expressions.nodes import Apply, Expression, walk
from kompart.compiler.indices import count, element_names, whole_name
from kompart.compiler.memory import refuse_memory
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, Span, error, misuse
from kompart.inference.identifiability.circuit import Node, TooLargeError
from kompart.inference.identifiability.combinations import identifiable_combinations
from kompart.inference.identifiability.fields import ImpreciseError
from kompart.inference.identifiability.lowering import Lowering, Scope
from kompart.inference.identifiability.outputs import Observed, outputs, unwrapped
from kompart.inference.identifiability.rank import RankTest
from kompart.inference.identifiability.reproduction import r0_verdict
from kompart.inference.identifiability.writing import written

Choice = Literal["given", "priors", "parameters"]

_SEARCH_WORK = 15_000_000
_COMPARISON_WORK = 3_000_000
"""For the test with other known values, which can only add a note."""


@dataclass(frozen=True)
class Findings:
    model: Model
    observed: tuple[Observed, ...]
    choice: Choice
    """How the free names were chosen."""
    identifiable: dict[str, bool]
    rank: int
    is_exact: bool
    """Whether it was computed modulo primes, and not in real numbers."""
    combinations: tuple[Expression, ...]
    is_complete: bool
    groups: list[tuple[list[str], list[str]]]
    """Names that can make up for each other, and some of them that it would be enough to know."""
    known: dict[str, float | None]
    """The other values that the observations depend on. None for one that has no value."""
    dependent: tuple[str, ...]
    """Those that follow a free name by their formulas."""
    from_scatter: tuple[str, ...]
    """Identifiable, but not from the means."""
    in_means: frozenset[str]
    """The free names that the means depend on."""
    special: tuple[str, ...]
    """Those whose verdict would be the opposite for almost all other known values."""
    tested: dict[str, tuple[Expression, bool]]
    r0: bool | None
    has_r0: bool


def refuse_what_cannot_be_tested(model: Model) -> None:
    if (size := model.structure.size) > limits.IDENTIFIED_STATES:
        message = f"{size:,} compartments are past the limit of {limits.IDENTIFIED_STATES:,} for identifiability"
        raise error("E003", message, "test a model with fewer strata", spans.of_strata(model.structure))
    refuse_memory(model, "the test of identifiability")
    for event in model.structure.events:
        message = f"identifiability cannot be tested for a model with an event, such as {event}"
        raise error("E404", message, "remove the events to test the time before the first of them", event.span)


def free_names(model: Model, given: Sequence[str], observed: Sequence[Observed]) -> tuple[list[str], Choice]:
    structure = model.structure
    choice: Choice = "given" if given else "priors" if structure.priors else "parameters"
    names = [model.settable(name) for name in given or structure.priors or _parameters_that_matter(model, observed)]
    if not names:
        raise misuse("the model has no parameter to test", "name an initial value, as in: --free I")
    if (size := sum(count(structure.axes(name)) for name in names)) > limits.IDENTIFIED_VALUES:
        message = f"{size:,} free values are past the limit of {limits.IDENTIFIED_VALUES} for identifiability"
        raise error(
            "E003",
            message,
            "name fewer with --free, or test a model with fewer strata",
            structure.span_of(max(names, key=lambda name: count(structure.axes(name)))),
        )
    elements = [element for name in names for element in element_names(name, structure.axes(name))]
    if len(set(elements)) < len(elements):
        raise misuse("name each free parameter once", "for example: --free β,γ")
    return elements, choice


def _parameters_that_matter(model: Model, observed: Sequence[Observed]) -> list[str]:
    """Without the controls, those that are read from a file, and those that are defined through other names."""
    structure, valuation = model.structure, model.valuation
    shown = (name for stream in observed for expression in stream.expressions for name in expression.names)
    used = valuation.with_sources([*structure.rate_names, *structure.compartments, *shown])

    def is_own(name: str) -> bool:
        definition = valuation.definitions.get(name)
        if definition is None:
            return True
        tables = (p.detail.table for p in walk(definition.expression) if isinstance(p, Apply) and p.operator == "data")
        return not definition.expression.names and not any(table.text.startswith("csv") for table in tables)

    return [name for name in structure.parameters if name in used and name not in structure.controls and is_own(name)]


def findings(
    model: Model,
    observed: Sequence[Observed],
    given: Sequence[str],
    tests: Mapping[str, tuple[Expression, Span]],
    budget: Budget,
) -> Findings:
    free, choice = free_names(model, given, observed)
    try:
        return _findings(Lowering(model, free), tuple(observed), choice, tests, budget)
    except (TooLargeError, ImpreciseError, RecursionError):
        message = "the test of identifiability is past its limit of work for this model"
        remedy = "use fewer strata, stages or free values; exp, log, sin, cos and roots cost far more than fractions"
        raise error("E003", message, remedy, observed[0].span) from None


def _findings(
    lowering: Lowering,
    observed: tuple[Observed, ...],
    choice: Choice,
    tests: Mapping[str, tuple[Expression, Span]],
    budget: Budget,
) -> Findings:
    means, everything = outputs(lowering, observed)
    used = {name: node for name, node in lowering.values_used().items() if name not in lowering.free}
    dependent = tuple(name for name, node in used.items() if node.variables.intersection(lowering.free))
    asked = {text: lowering(expression, Scope(span, at_start=True)) for text, (expression, span) in tests.items()}
    work = Work(limits.IDENTIFIABILITY_WORK)
    test = RankTest(lowering, everything, work)
    tested = {
        text: (tests[text][0], test.identifies(unwrapped(node, lowering.circuit))) for text, node in asked.items()
    }
    by_means = test if means == everything else _of_means(test, means, work)
    combinations, is_complete = identifiable_combinations(test, Work(_SEARCH_WORK))
    r0, has_r0 = r0_verdict(test, budget)
    numbers = {name: lowering.model.valuation.number(name) for name in used if name not in dependent}
    return Findings(
        model=lowering.model,
        observed=observed,
        choice=choice,
        identifiable=test.identifiable,
        rank=test.rank,
        is_exact=test.is_exact,
        combinations=tuple(map(written, combinations)),
        is_complete=is_complete,
        groups=test.groups,
        known={name: value if math.isfinite(value) else None for name, value in numbers.items()},
        dependent=_with_unobserved(lowering, dependent, used),
        from_scatter=tuple(
            name for name, verdict in test.identifiable.items() if verdict > by_means.identifiable[name]
        ),
        in_means=frozenset(lowering.free).difference(group[0] for group, _ in by_means.groups if len(group) == 1),
        special=_special(test, observed),
        tested=tested,
        r0=r0,
        has_r0=has_r0,
    )


def _with_unobserved(lowering: Lowering, dependent: Sequence[str], used: Iterable[str]) -> tuple[str, ...]:
    """Also those that follow a free name and do not act on the observations, as R = N − S − I often does not."""
    model, free = lowering.model, set(map(whole_name, lowering.free))
    seen, order = free.union(map(whole_name, used)), (*model.parameters, *model.compartments)
    others = (name for name in order if name not in seen and model.valuation.sources(name) & free)
    return tuple(sorted((*dependent, *others), key=lambda name: order.index(whole_name(name))))


def _of_means(test: RankTest, means: Sequence[Node], work: Work) -> RankTest:
    return RankTest(test.lowering, means, work) if any(test.identifiable.values()) else test


def _special(test: RankTest, observed: Sequence[Observed]) -> tuple[str, ...]:
    """Nothing if the model with other values is too large, or is no longer smooth."""
    lowering = Lowering(test.lowering.model, test.lowering.free)
    try:
        generic = RankTest(lowering, outputs(lowering, observed, is_generic=True)[1], Work(_COMPARISON_WORK))
    except (ModelError, TooLargeError):
        return ()
    return tuple(name for name, verdict in test.identifiable.items() if verdict != generic.identifiable[name])
