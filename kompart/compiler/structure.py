"""What a file says: everything about a model that does not change with its values."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

from kompart.compiler.distributions import Distribution, ObserveLine
from kompart.compiler.expressions.delays import delays_in
from kompart.compiler.expressions.nodes import (
    TIME,
    ZERO,
    Apply,
    Expression,
    Symbol,
    free_variables,
    index_value,
    is_negated,
    multiply,
    number,
    operands,
    over,
    substitute,
    walk,
)
from kompart.compiler.indices import Index, Stratum, Subscript, Variable, count, own_variables, whole_name
from kompart.compiler.objectives import Constraint, Objective
from kompart.diagnostics import Source, Span

Kind = Literal["compartment", "parameter", "let", "flow", "index"]
ANY_SIGN = (number(Fraction(-(10**300))), number(Fraction(10**300)))
"""The widest range that can be written. A compartment that has it is no population, and may turn negative."""
_LONGEST_QUOTE = 70
"""The characters of an event that a message repeats."""


@dataclass(frozen=True)
class Definition:
    expression: Expression
    span: Span


@dataclass(frozen=True)
class Quantity:
    """A declared name. A compartment is defined by its initial value, and a flow's name by its rate."""

    kind: Kind
    name: str
    span: Span
    definition: Definition | None
    bounds: tuple[Expression, Expression] | None = None
    unit: str = ""
    description: str = ""
    axes: tuple[Index, ...] = ()


@dataclass(frozen=True, eq=False)
class Flow:
    """One arrow, repeated over its `variables`. `ends` is what each compartment gains for one unit of the `rate`."""

    name: str | None
    arrow: str
    ends: tuple[tuple[Symbol, Fraction], ...]
    rate: Expression
    span: Span
    recovered: bool = False
    """Whether it comes from an equation."""
    variables: tuple[Variable, ...] = ()
    noise: Expression | None = None
    """The σ of gamma white noise on the rate. It may hold the flow's variables, but no compartment or time."""

    @cached_property
    def changes(self) -> dict[str, Fraction]:
        """The net gain of each compartment, all strata together."""
        net: dict[str, Fraction] = {}
        for symbol, change in self.ends:
            net[symbol.name] = net.get(symbol.name, Fraction(0)) + change
        return {name: change for name, change in net.items() if change}

    def masks(self, variables: Collection[Variable]) -> list[Expression]:
        """Factors that are 0 where one of these variables takes an end off its index, and 1 elsewhere."""
        return staying_on_index(
            s for symbol, _ in self.ends for s in symbol.subscripts if s.offset and s.variable in variables
        )

    @cached_property
    def masked_rate(self) -> Expression:
        """The rate, or 0 for the strata at which an end falls off its index."""
        masks = self.masks(self.variables)
        return Apply("if", (multiply(masks), self.rate, ZERO)) if masks else self.rate

    @cached_property
    def sources(self) -> tuple[str, ...]:
        return tuple(name for name, change in self.changes.items() if change < 0)

    @cached_property
    def targets(self) -> tuple[str, ...]:
        return tuple(name for name, change in self.changes.items() if change > 0)

    @property
    def label(self) -> str:
        return self.name or self.arrow

    def __str__(self) -> str:
        return f"'{self.name}' ({self.arrow})" if self.name else f"'{self.arrow}'"


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    assignments: Mapping[str, Definition]


@dataclass(frozen=True, eq=False)
class Event:
    kind: str
    """For "at", `timing` is the times; for "every", the period, first and last; for "when", the condition."""
    timing: tuple[Definition, ...]
    assignments: tuple[tuple[Symbol, Definition], ...]
    moves: tuple[Flow, ...]
    """The rate of each is the amount that it moves at once."""
    span: Span

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Those for each of whose strata it fires on its own."""
        return free_variables(self.timing[0].expression)

    @property
    def strata(self) -> int:
        return count(variable.index for variable in self.variables)

    @property
    def expressions(self) -> list[Expression]:
        values = (*self.timing, *(value for _, value in self.assignments))
        return [*(value.expression for value in values), *(move.rate for move in self.moves)]

    def __str__(self) -> str:
        quoted = textwrap.shorten(self.span.text, _LONGEST_QUOTE, placeholder=" …", break_on_hyphens=False)
        return f"'{quoted}' (line {self.span.line})"


@dataclass(frozen=True)
class Claim:
    """An `expect` line."""

    subject: str
    """One of R0, disease_free, endemic, threshold, sensitivity and theorem."""
    name: str | None
    """The compartment or parameter that the subject is about."""
    relation: str
    """A sign such as == or <; or else stable, unstable or saddle; or what a theorem says."""
    value: Definition | None
    last_digit: Fraction | None
    """If the value is a plain number, what one unit in its last place is worth."""
    scenario: str | None
    assignments: Mapping[str, Definition]
    span: Span


@dataclass(frozen=True, eq=False)
class Structure:
    """Compared by identity, so that work such as native code can be kept for all its variants."""

    source: Source
    title: str
    time_unit: str
    quantities: Mapping[str, Quantity] = field(repr=False)
    flows: tuple[Flow, ...] = field(repr=False)
    scenarios: Mapping[str, Scenario] = field(repr=False)
    infected: tuple[str, ...]
    transmission: tuple[str, ...]
    disease_free: Mapping[str, Definition] = field(repr=False)
    claims: tuple[Claim, ...] = field(default=(), repr=False)
    scales: Mapping[str, Fraction] = field(default_factory=dict, repr=False)
    """The names that are declared in another unit of time than the model's, and the factor to that."""
    equations: tuple[Span, ...] = field(default=(), repr=False)
    indices: Mapping[str, Index] = field(default_factory=dict, repr=False)
    events: tuple[Event, ...] = field(default=(), repr=False)
    controls: tuple[str, ...] = ()
    """The parameters that optimal control may vary in time."""
    objective: Objective | None = field(default=None, repr=False)
    constraints: tuple[Constraint, ...] = field(default=(), repr=False)
    scheduled: tuple[str, ...] = field(default=(), repr=False)
    """The file's controls that have been set to a function of time. Each is now a `let`."""
    lags: tuple[Expression, ...] = field(default=(), repr=False)
    """Each lag with which a rate or a `let` reads a compartment, once. It is made of parameters."""
    histories: Mapping[str, Definition] = field(default_factory=dict, repr=False)
    """Compartments before time 0, in t and parameters. A stratum that has none names itself, for its initial value."""
    order: Definition | None = field(default=None, repr=False)
    """Of the Caputo derivative, in parameters."""
    kept_constant: tuple[str, ...] = field(default=(), repr=False)
    """The parameters in the lags, the order, and what is read at an earlier time. A run may not change them."""
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    """The file's compartments that have an Erlang stay, and the chain of each. Each is now a `let` for its sum."""
    observations: tuple[ObserveLine, ...] = field(default=(), repr=False)
    priors: Mapping[str, Distribution] = field(default_factory=dict, repr=False)
    """Of parameters and initial values, in their declared units and own variables. Each stratum is independent."""
    statements: Mapping[str, Span] = field(default_factory=dict, repr=False)
    """The first line of each kind, such as "infected" or "time"."""

    @property
    def span(self) -> Span:
        """For an error about the model as a whole: the declaration of its first compartment."""
        return self.quantities[self.compartments[0]].span if self.compartments else Span(self.source, 0, 0)

    def span_of(self, *names: str) -> Span:
        """The declaration of the first of these names or strata that has one; or else `span`."""
        for name in names:
            if found := self.quantities.get(name) or self.quantities.get(whole_name(name)):
                return found.span
        return self.span

    @cached_property
    def written_compartments(self) -> tuple[str, ...]:
        """As the file has them, with the sum of a chain of stages in its place."""
        totals = {stage: name for name, chain in self.stages.items() for stage in chain}
        return tuple(dict.fromkeys(totals.get(name, name) for name in self.compartments))

    @property
    def memory(self) -> Literal["delay", "fractional"] | None:
        """Why the equations are not ordinary differential equations, if they are not."""
        if self.lags:
            return "delay"
        return "fractional" if self.order else None

    @property
    def rates_and_lets(self) -> list[tuple[Expression, Span]]:
        lets = (self.quantities[name].definition for name in self.lets)
        return [*((flow.rate, flow.span) for flow in self.flows), *((d.expression, d.span) for d in lets if d)]

    def first_delay(self, lag: Expression | None = None) -> tuple[Expression, Span]:
        """A compartment that is read with this lag, or with any, and where."""
        for expression, span in self.rates_and_lets:
            for delay in delays_in(expression):
                if lag in (None, delay.arguments[1]):
                    return delay, span
        return lag or self.lags[0], self.span

    def rewritten(self, change: Callable[[Expression], Expression]) -> Structure:
        """With each rate and each `let` changed. The flows keep their order."""
        quantities = dict(self.quantities)
        for name in self.lets:
            if given := quantities[name].definition:
                quantities[name] = replace(
                    quantities[name], definition=Definition(change(given.expression), given.span)
                )
        flows = tuple(replace(flow, rate=change(flow.rate)) for flow in self.flows)
        return replace(self, quantities=quantities, flows=flows)

    def axes(self, name: str) -> tuple[Index, ...]:
        return self.quantities[name].axes if name in self.quantities else ()

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(map(len, self.axes(name)))

    def place_of(self, element: str) -> tuple[int, ...]:
        """The position of a stratum, given by its name, such as S[child]."""
        stratum = Stratum.named(element) or Stratum(element, ())
        return tuple(
            index.positions[label] for index, label in zip(self.axes(stratum.name), stratum.labels, strict=True)
        )

    def symbol(self, name: str) -> Symbol:
        """The name as it stands bare in the file."""
        return Symbol(
            name, self.scales.get(name, Fraction(1)), tuple(map(Subscript.of, own_variables(self.axes(name))))
        )

    def as_declared(self, name: str) -> Symbol:
        """The same in its own unit, and not in the model's."""
        return replace(self.symbol(name), scale=Fraction(1))

    @cached_property
    def size(self) -> int:
        """The number of compartments, with each stratum counted."""
        return sum(count(self.axes(name)) for name in self.compartments)

    @cached_property
    def work(self) -> int:
        """About how many operations it takes to evaluate every rate and definition once."""
        rates = (over(flow.rate, flow.variables) for flow in (*self.flows, *(m for e in self.events for m in e.moves)))
        definitions = (q.definition.expression for q in self.quantities.values() if q.definition and q.kind != "flow")
        in_events = (expression for event in self.events for expression in event.expressions)
        return sum(map(operations, (*rates, *definitions, *in_events, *self.control_expressions)))

    @cached_property
    def control_expressions(self) -> tuple[Expression, ...]:
        """The objective, its end time, and the constraints."""
        found = [constraint.excess for constraint in self.constraints]
        if self.objective:
            found.append(self.objective.expression)
            if self.objective.until:
                found.append(self.objective.until.expression)
        return tuple(found)

    def named(self, *kinds: Kind) -> tuple[str, ...]:
        return tuple(name for name, quantity in self.quantities.items() if quantity.kind in kinds)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return self.named("compartment")

    @cached_property
    def signed(self) -> frozenset[str]:
        """The compartments that may turn negative."""
        return frozenset(name for name in self.compartments if self.quantities[name].bounds == ANY_SIGN)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return self.named("parameter")

    @cached_property
    def lets(self) -> dict[str, Expression]:
        """Each name that stands for an expression: those of `let`, and the flows' names."""
        definitions = {name: self.quantities[name].definition for name in self.named("let", "flow")}
        return {name: definition.expression for name, definition in definitions.items() if definition}

    @cached_property
    def _inlined_lets(self) -> dict[str, Expression]:
        return {}

    def inlined(self, expression: Expression) -> Expression:
        """The expression in compartments, parameters and time alone."""
        for name in expression.names:
            if name in self.lets and name not in self._inlined_lets:
                self._inlined_lets[name] = self.inlined(self.lets[name])
        return substitute(expression, self._inlined_lets)

    @cached_property
    def inlined_rates(self) -> dict[Flow, Expression]:
        return {flow: self.inlined(flow.rate) for flow in self.flows}

    @cached_property
    def reversible(self) -> frozenset[Flow]:
        """The flows whose rates hold a difference with a compartment in it, and so may run backward."""

        def may_turn(part: Expression) -> bool:
            terms = operands(part, "+")
            has_minus = any(map(is_negated, terms))
            return has_minus and bool(part.names & self._compartment_set)

        return frozenset(flow for flow, rate in self.inlined_rates.items() if any(map(may_turn, walk(rate))))

    @cached_property
    def _compartment_set(self) -> frozenset[str]:
        return frozenset(self.compartments)

    def compartments_in(self, expression: Expression) -> frozenset[str]:
        return self.inlined(expression).names & self._compartment_set

    def in_order(self, names: Iterable[str]) -> tuple[str, ...]:
        """The declared ones among the names, in the order of declaration."""
        chosen = set(names)
        return tuple(name for name in self.quantities if name in chosen)

    @cached_property
    def rate_names(self) -> frozenset[str]:
        """The compartments, parameters and time that some rate depends on."""
        return frozenset().union(*(rate.names for rate in self.inlined_rates.values()))

    @cached_property
    def timed_events(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.kind != "when")

    @cached_property
    def conditional_events(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.kind == "when")

    @cached_property
    def assigned_parameters(self) -> frozenset[str]:
        """Those that some event sets."""
        targets = (target.name for event in self.events for target, _ in event.assignments)
        return frozenset(targets).intersection(self.parameters)

    @property
    def depends_on_time(self) -> bool:
        return TIME.name in self.rate_names or bool(self.events)

    @cached_property
    def flows_using(self) -> dict[str, list[Flow]]:
        """The flows whose rates depend on each compartment."""
        found: dict[str, list[Flow]] = {name: [] for name in self.compartments}
        for flow, rate in self.inlined_rates.items():
            for name in rate.names & self._compartment_set:
                found[name].append(flow)
        return found

    @cached_property
    def flows_of(self) -> dict[str, list[Flow]]:
        """The flows that change each compartment."""
        found: dict[str, list[Flow]] = {name: [] for name in self.compartments}
        for flow in self.flows:
            for name in dict.fromkeys(symbol.name for symbol, _ in flow.ends):
                found[name].append(flow)
        return found


def staying_on_index(shifted: Iterable[Subscript]) -> list[Expression]:
    """For subscripts such as age + 1, factors that are 0 where one falls off its index, and 1 elsewhere."""
    last = ((s, len(s.index) - 1 - s.offset if s.offset > 0 else -s.offset) for s in dict.fromkeys(shifted))
    return [
        Apply(
            "<=" if s.offset > 0 else ">=",
            (index_value(replace(s, offset=0)), index_value(Subscript(s.index, None, edge))),
        )
        if 0 <= edge < len(s.index)
        else ZERO
        for s, edge in last
    ]


def operations(expression: Expression) -> int:
    """A part is counted once for each place of its own variables, since it is lifted out of other loops."""
    if not isinstance(expression, Apply):
        return 1
    variables = expression.detail if expression.operator == "over" else free_variables(expression)
    own = count(v.index for v in variables) * (len(expression.detail.index) if expression.operator == "sum" else 1)
    return own + sum(map(operations, expression.arguments))
