"""What a file says: everything about a model that does not change with its values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal

from kompart.compiler.expression import TIME, Expression, Number, Symbol, add, multiply, negate, substitute
from kompart.diagnostics import Source, Span

Kind = Literal["compartment", "parameter", "let", "flow"]


@dataclass(frozen=True)
class Definition:
    expression: Expression
    span: Span | None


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


@dataclass(frozen=True, eq=False)
class Flow:
    """One arrow. `changes` is what each compartment gains, net, for one unit of the total `rate`."""

    name: str | None
    arrow: str
    changes: Mapping[str, Fraction]
    rate: Expression
    span: Span
    recovered: bool = False
    """Whether it comes from an equation."""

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


@dataclass(frozen=True)
class Claim:
    """An `expect` line."""

    subject: str
    """One of R0, disease_free, endemic, threshold and sensitivity."""
    name: str | None
    """The compartment or parameter that the subject is about."""
    relation: str
    """A sign such as == or <; or else stable, unstable or saddle."""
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

    def symbol(self, name: str) -> Symbol:
        return Symbol(name, self.scales.get(name, Fraction(1)))

    def named(self, *kinds: Kind) -> tuple[str, ...]:
        return tuple(name for name, quantity in self.quantities.items() if quantity.kind in kinds)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return self.named("compartment")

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

    def compartments_in(self, expression: Expression) -> frozenset[str]:
        return self.inlined(expression).names.intersection(self.compartments)

    def in_order(self, names: Iterable[str]) -> tuple[str, ...]:
        """The declared ones among the names, in the order of declaration."""
        chosen = set(names)
        return tuple(name for name in self.quantities if name in chosen)

    @cached_property
    def rate_names(self) -> frozenset[str]:
        """The compartments, parameters and time that some rate depends on."""
        return frozenset().union(*(self.inlined(flow.rate).names for flow in self.flows))

    @property
    def depends_on_time(self) -> bool:
        return TIME.name in self.rate_names

    @cached_property
    def flows_of(self) -> dict[str, list[Flow]]:
        """The flows that change each compartment."""
        found: dict[str, list[Flow]] = {name: [] for name in self.compartments}
        for flow in self.flows:
            for name in flow.changes:
                found[name].append(flow)
        return found

    def derivative(self, compartment: str) -> Expression:
        """The right-hand side of a compartment's equation: its gains, and then its losses."""
        gains, losses = [], []
        for flow in self.flows_of[compartment]:
            change = flow.changes[compartment]
            amount = multiply([Number(abs(change)), flow.rate])
            if change > 0:
                gains.append(amount)
            else:
                losses.append(negate(amount))
        return add(gains + losses)
