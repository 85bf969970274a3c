"""Erlang stays: `E -> I @ σ * E in 3 stages` becomes a chain of compartments, and E a `let` for their sum.

This is the linear chain trick. Each of the n stages is left at n times the written rate, so the mean stay is kept.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from kompart import limits
from kompart.compiler.claims import DISEASE_FREE_MARK
from kompart.compiler.expressions.nodes import (
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    divide,
    multiply,
    over,
    substitute,
)
from kompart.compiler.expressions.printer import code
from kompart.compiler.flows import arrow_of, total_rate
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import own_variables, whole_name
from kompart.compiler.resolver import BROKEN
from kompart.compiler.structure import Claim, Definition, Event, Flow, Quantity, Structure
from kompart.diagnostics import Problems, Span, error
from kompart.grammar import spelling
from kompart.grammar.syntax import Node


def with_stages(structure: Structure, statements: Sequence[Node], problems: Problems) -> Structure:
    """`statements` are the file's flows. A compartment whose stages are at fault is left whole."""
    counts: dict[Span, int] = {}
    for statement in statements:
        if clause := statement.first("stages"):
            with problems.gathering():
                counts[statement.span] = _count(clause)
    if not counts or any(BROKEN.name in structure.inlined(flow.rate).names for flow in structure.flows):
        return structure
    with problems.gathering():
        for name, count in _counts_by_source(structure.flows, counts).items():
            if count > 1:
                structure = _Chain(structure, name, count, counts).structure()
    return structure


def _count(clause: Node) -> int:
    written = spelling.with_plain_signs(clause.text).split()[1]
    if not written.isdecimal() or not written.strip("0"):
        message = f"the number of stages must be written as a whole number of 1 or more, and is '{written[:20]}'"
        raise error("E206", message, "it decides how many equations there are; write 'in 3 stages'", clause.span)
    if len(written) > len(str(limits.STAGES)) or int(written) > limits.STAGES:
        remedy = "use fewer, or write a fixed stay as a delay"
        raise error("E003", f"a stay may have at most {limits.STAGES} stages", remedy, clause.span)
    return int(written)


def _counts_by_source(flows: Iterable[Flow], counts: Mapping[Span, int]) -> dict[str, int]:
    first: dict[str, Span] = {}
    for flow in (flow for flow in flows if flow.span in counts):
        losses = [(end, change) for end, change in flow.ends if change < 0]
        if len(losses) != 1 or losses[0][1] != -1:
            message = "stages divide the stay in one compartment, so this flow must take one member from one source"
            raise error("E206", message, "write 'E -> I @ σ * E in 3 stages'", flow.span)
        name = losses[0][0].name
        other = first.setdefault(name, flow.span)
        if counts[other] != counts[flow.span]:
            message = f"the stay in '{name}' already has {counts[other]} stages, on line {other.line}"
            raise error("E206", message, "give all flows that end this stay the same number", flow.span)
    return {name: counts[span] for name, span in first.items()}


def _stage_names(structure: Structure, name: str, count: int) -> tuple[str, ...]:
    taken, stem = set(map(spelling.key, structure.quantities)), f"{name}_"
    while any(spelling.key(f"{stem}{number}") in taken for number in range(1, count + 1)):
        stem += "s"
    return tuple(f"{stem}{number}" for number in range(1, count + 1))


class _Chain:
    def __init__(self, structure: Structure, name: str, count: int, staged: Mapping[Span, int]) -> None:
        self._whole, self._name, self._count, self._staged = structure, name, Number(Fraction(count)), staged
        self._stages = _stage_names(structure, name, count)
        self._lets = dict(structure.lets)

    def structure(self) -> Structure:
        whole, name, stages = self._whole, self._name, self._stages
        if noisy := next((flow for flow in whole.flows if flow.noise is not None and self._source(flow)), None):
            message = f"the stay in '{name}' has stages, so a flow that leaves it cannot have noise"
            remedy = "each stage would get a noise of its own; if you mean that, write the stages as compartments"
            raise error("E206", message, remedy, noisy.span)
        ending = [flow for flow in whole.flows if flow.span in self._staged and self._source(flow)]
        last = {flow: self._leaving(flow, stages[-1], self._count, enters=stages[0]) for flow in ending}
        # The name of such a flow now stands for what leaves the last stage.
        self._lets |= {
            named: total_rate([last.get(flow, flow) for flow in whole.flows if flow.name == named])[0]
            for named in (flow.name for flow in ending)
            if named
        }
        flows: list[Flow] = []
        for flow in whole.flows:
            if flow is ending[0]:
                flows += self._passages(ending)
            flows += [last[flow]] if flow in last else self._others(flow)
        return replace(
            whole,
            quantities={quantity.name: quantity for quantity in self._quantities()},
            flows=tuple(flows),
            events=tuple(map(self._event, whole.events)),
            scenarios={k: replace(s, assignments=self._initial(s.assignments)) for k, s in whole.scenarios.items()},
            claims=tuple(map(self._claim, whole.claims)),
            infected=tuple(part for other in whole.infected for part in (stages if other == name else [other])),
            disease_free=self._disease_free(),
            stages={**whole.stages, name: stages},
            priors={stages[0] if other == name else other: prior for other, prior in whole.priors.items()},
        )

    def _source(self, flow: Flow) -> Symbol | None:
        return next((end for end, change in flow.ends if end.name == self._name and change < 0), None)

    def _quantities(self) -> Iterator[Quantity]:
        own, symbol = own_variables(self._whole.axes(self._name)), self._whole.symbol(self._name)
        total = over(add(replace(symbol, name=stage) for stage in self._stages), own)
        for quantity in self._whole.quantities.values():
            given = quantity.definition
            if quantity.name == self._name:
                empty = replace(quantity, definition=Definition(over(ZERO, own), quantity.span), bounds=None)
                for number, stage in enumerate(self._stages, start=1):
                    words = quantity.description and f"{quantity.description} ({number}/{len(self._stages)})"
                    yield replace(quantity if number == 1 else empty, name=stage, description=words)
                yield replace(quantity, kind="let", definition=Definition(total, quantity.span), bounds=None)
            elif quantity.kind == "flow" and given:
                yield replace(quantity, definition=replace(given, expression=self._lets[quantity.name]))
            elif quantity.kind == "compartment" and given and self._name in given.expression.names:
                # Read back from SBML, an initial value follows other initial values, but not a `let` of them.
                initial = renamed(substitute(given.expression, {self._name: total}), {})
                yield replace(quantity, definition=replace(given, expression=initial))
            else:
                yield quantity

    def _passages(self, ending: Sequence[Flow]) -> Iterator[Flow]:
        """From each stage to the next, at n times the sum of the rates that end the stay."""
        alike: dict[tuple[Symbol | None, tuple[object, ...]], list[Flow]] = {}
        for flow in ending:
            alike.setdefault((self._source(flow), flow.variables), []).append(flow)
        for (source, _), flows in alike.items():
            assert source is not None
            for stage, following in zip(self._stages, self._stages[1:], strict=False):
                rates = (multiply([self._rate_in(f, stage, self._whole.lets), *f.masks(f.variables)]) for f in flows)
                ends = ((replace(source, name=stage), Fraction(-1)), (replace(source, name=following), Fraction(1)))
                rate = _times(self._count, add(rates))
                yield replace(flows[0], name=None, arrow=arrow_of(ends), ends=ends, rate=rate)

    def _others(self, flow: Flow) -> list[Flow]:
        """Arrivals enter the first stage. Other exits leave every stage, and a change of stratum keeps the stage."""
        if self._source(flow):
            return [self._leaving(flow, stage, None, enters=stage) for stage in self._stages]
        if all(end.name != self._name for end, _ in flow.ends):
            return [flow]
        return [self._between(flow, self._stages[0], self._stages[0])]

    def _leaving(self, flow: Flow, stage: str, factor: Expression | None, enters: str) -> Flow:
        rate = self._rate_in(flow, stage, self._lets)
        return replace(self._between(flow, stage, enters), rate=_times(factor, rate) if factor else rate)

    def _between(self, flow: Flow, leaves: str, enters: str) -> Flow:
        ends = tuple(
            (replace(end, name=leaves if change < 0 else enters) if end.name == self._name else end, change)
            for end, change in flow.ends
        )
        return replace(flow, arrow=arrow_of(ends), ends=ends)

    def _rate_in(self, flow: Flow, stage: str, lets: Mapping[str, Expression]) -> Expression:
        source = self._source(flow)
        assert source is not None
        losses = [change for end, change in flow.ends if end.name == self._name and change < 0]
        rate = _with_factor_replaced(flow.rate, source, replace(source, name=stage), lets)
        if rate is None or losses != [-1]:
            message = f"the stay in '{self._name}' has stages, and it is unclear which of them this takes from"
            remedy = f"take one member at a time, with {code(source)} as a factor, as in 'μ * {code(source)}'"
            raise error("E206", message, remedy, flow.span)
        return rate

    def _event(self, event: Event) -> Event:
        if any(target.name == self._name for target, _ in event.assignments):
            message = f"the stay in '{self._name}' has stages, so an event cannot set it"
            remedy = f"move an amount, as in '-> {self._name} @ 5' or '{self._name} -> @ 0.5 * {self._name}'"
            raise error("E204", message, remedy, event.span)
        return replace(event, moves=tuple(part for move in event.moves for part in self._others(move)))

    def _claim(self, claim: Claim) -> Claim:
        named = claim.value.expression.names if claim.value else frozenset()
        if whole_name(claim.name or "") == self._name or self._name + DISEASE_FREE_MARK in named:
            message = f"the stay in '{self._name}' has stages, and a claim about their sum cannot be verified"
            raise error("E208", message, "'kompart equilibria' gives each stage", claim.span)
        return replace(claim, assignments=self._initial(claim.assignments))

    def _initial(self, assignments: Mapping[str, Definition]) -> dict[str, Definition]:
        """Those who are in a compartment at time 0 have just entered it."""
        moved = {self._stages[0] if name == self._name else name: given for name, given in assignments.items()}
        chain = {self._name: self._stages}
        return {name: before_staging(self._whole, chain, name, given) for name, given in moved.items()}

    def _disease_free(self) -> dict[str, Definition]:
        stated = dict(self._whole.disease_free)
        if given := stated.pop(self._name, None):
            if given.expression != over(ZERO, own_variables(self._whole.axes(self._name))):
                message = f"the stay in '{self._name}' has stages, so its disease-free value can only be stated as 0"
                raise error("E204", message, "leave it out, and it is worked out", given.span)
            stated |= dict.fromkeys(self._stages, given)
        return stated


def before_staging(
    structure: Structure, stages: Mapping[str, Sequence[str]], target: str, given: Definition
) -> Definition:
    """In the new initial value `E = 2 * E`, the E on the right is the first stage, as the one on the left is."""
    for name, chain in stages.items():
        if chain[0] == target and name in given.expression.names:
            first = over(replace(structure.symbol(name), name=target), own_variables(structure.axes(name)))
            return replace(given, expression=renamed(substitute(given.expression, {name: first}), {}))
    return given


def _times(factor: Expression, rate: Expression) -> Expression:
    match rate:
        case Apply("/", (top, bottom)):
            return divide(multiply([factor, top]), bottom)
    return multiply([factor, rate])


def _with_factor_replaced(
    rate: Expression, source: Symbol, stage: Symbol, lets: Mapping[str, Expression]
) -> Expression | None:
    """The rate times stage / source, if the source cancels."""

    def inner(part: Expression) -> Expression | None:
        return _with_factor_replaced(part, source, stage, lets)

    if rate in (source, ZERO):
        return stage if rate == source else ZERO
    match rate:
        case Symbol(name, _, subscripts) if name in lets and not any(s.variable and s.offset for s in subscripts):
            return inner(renamed(substitute(rate, {name: lets[name]}), {}))
        case Apply("*" | "/" | "neg" as operator, parts):
            for place, part in enumerate(parts if operator == "*" else parts[:1]):
                if (found := inner(part)) is not None:
                    return replace(rate, arguments=(*parts[:place], found, *parts[place + 1 :]))
        case Apply("+" | "if" as operator, parts):
            conditions = parts[:1] if operator == "if" else ()
            terms = [term for term in map(inner, parts[len(conditions) :]) if term is not None]
            if len(conditions) + len(terms) == len(parts):
                return replace(rate, arguments=(*conditions, *terms))
    return None
