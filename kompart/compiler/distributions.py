"""The families of distributions, and the records of the statements that use them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from kompart.compiler.expressions.nodes import Expression, free_variables
from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import Variable
from kompart.diagnostics import Span


@dataclass(frozen=True)
class Family:
    name: str
    arguments: tuple[str, ...]
    is_discrete: bool


FAMILIES = {
    family.name: family
    for family in (
        Family("normal", ("mean", "sd"), is_discrete=False),
        Family("lognormal", ("meanlog", "sdlog"), is_discrete=False),
        Family("exponential", ("rate",), is_discrete=False),
        Family("gamma", ("shape", "rate"), is_discrete=False),
        Family("beta", ("a", "b"), is_discrete=False),
        Family("uniform", ("low", "high"), is_discrete=False),
        Family("poisson", ("mean",), is_discrete=True),
        Family("negbin", ("mean", "size"), is_discrete=True),
        Family("binomial", ("n", "p"), is_discrete=True),
        # A normal that is rounded to whole numbers, with all below 0.5 counted as 0.
        Family("rounded_normal", ("mean", "sd"), is_discrete=True),
    )
}


@dataclass(frozen=True)
class Distribution:
    family: str
    arguments: Mapping[str, Expression]
    """In the family's order."""
    span: Span

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(argument.names for argument in self.arguments.values()))

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Those that are free in some argument."""
        return tuple(dict.fromkeys(v for argument in self.arguments.values() for v in free_variables(argument)))

    def written(self, text: Callable[[Expression], str] = code) -> str:
        return f"{self.family}({', '.join(f'{name} = {text(value)}' for name, value in self.arguments.items())})"

    def rewritten(self, change: Callable[[Expression], Expression]) -> Distribution:
        return replace(self, arguments={name: change(argument) for name, argument in self.arguments.items()})


@dataclass(frozen=True)
class ObserveLine:
    column: str
    """What --observe takes on its left: a header without its quotes, or diff(…), new(…), sum(…) or count(…) of one."""
    distribution: Distribution
    """Its arguments are outputs. With free variables, it is one stream for each stratum."""
    span: Span
