"""Long sums over strata that a stochastic run keeps up to date, like compartments of their own.

Through `sum(I)`, every infection depends on every stratum. Through a partial sum, it depends on one number, of which a
jump changes one term. With a contact matrix, a jump would change a term for every stratum, so such a partial sum keeps
only bounds on its terms, which change less often.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol, free_variables
from kompart.compiler.indices import Subscript, Variable, count, variables_in
from kompart.compiler.structure import Structure

_FEWEST_TERMS = 32
"""A shorter sum is as quickly added anew."""
_MOST_TOUCHED = 4
"""The terms of an exact partial sum that one compartment may be in."""


@dataclass(frozen=True)
class PartialSum:
    name: str
    free: tuple[Variable, ...]
    summed: tuple[Variable, ...]
    term: Expression
    is_exact: bool

    @property
    def length(self) -> int:
        return count(variable.index for variable in self.summed)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(variable.index) for variable in self.free)


def with_partial_sums(
    structure: Structure, expression: Expression, partial_sums: dict[Expression, PartialSum], exact: bool
) -> Expression:
    """With a symbol in place of each sum that is worth keeping so. New `partial_sums` follow those that they use."""
    if not isinstance(expression, Apply):
        return expression
    term: Expression = expression
    summed: tuple[Variable, ...] = ()
    while isinstance(term, Apply) and term.operator == "sum" and term.detail not in summed:
        summed, term = (*summed, term.detail), term.arguments[0]
    free = free_variables(expression)
    if count(v.index for v in summed) < _FEWEST_TERMS or (exact and not _is_local(structure, term, (*free, *summed))):
        parts = tuple(with_partial_sums(structure, part, partial_sums, exact) for part in expression.arguments)
        return replace(expression, arguments=parts)
    term = term if exact else with_partial_sums(structure, term, partial_sums, exact)
    partial_sum = partial_sums.setdefault(expression, PartialSum(f"#{len(partial_sums)}", free, summed, term, exact))
    return Symbol(partial_sum.name, subscripts=tuple(map(Subscript.of, free)))


def _is_local(structure: Structure, term: Expression, variables: tuple[Variable, ...]) -> bool:
    touched = (
        count(v.index for v in variables if v in bound or v not in variables_in(symbol.subscripts))
        for symbol, bound in uses(term)
        if symbol.name in structure.compartments
    )
    return TIME.name not in term.names and max(touched, default=1) <= _MOST_TOUCHED


def uses(expression: Expression, bound: tuple[Variable, ...] = ()) -> Iterator[tuple[Symbol, tuple[Variable, ...]]]:
    """Each symbol, with the variables of the sums around it."""
    if isinstance(expression, Symbol):
        yield expression, bound
    elif isinstance(expression, Apply):
        for argument in expression.arguments:
            yield from uses(argument, (*bound, expression.detail) if expression.operator == "sum" else bound)
