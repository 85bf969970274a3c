"""A model's equations as a paper prints them, with a compartment's outflow rates gathered in one bracket."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from kompart.analysis.algebra.expansion import expanded, written_out
from kompart.analysis.algebra.tidy import size
from kompart.compiler.expressions.nodes import Expression, add, is_negated, multiply, negate, operands
from kompart.compiler.expressions.to_sympy import Writer, to_sympy
from kompart.compiler.index_notation import rhs
from kompart.compiler.structure import Structure
from kompart.diagnostics import NoFormulaError


def gathered_derivative(structure: Structure, compartment: str) -> Expression:
    own = structure.symbol(compartment)
    terms, rates = [], []
    for term in operands(rhs(structure, compartment), "+"):
        is_loss = is_negated(term)
        factors = list(operands(negate(term), "*")) if is_loss else []
        if own in factors:
            factors.remove(own)
            if not structure.compartments_in(multiply(factors)):
                rates.append(multiply(factors))
                continue
        terms.append(term)
    return add([*terms, negate(multiply([_total(structure, rates), own]))] if rates else terms)


def _total(structure: Structure, rates: Sequence[Expression]) -> Expression:
    """As written, unless shares add up to a whole: `aδ + (1 − a)δ` is `δ`."""
    if len(rates) < 2 or structure.indices:
        return add(rates)
    try:
        written = sp.Add(*map(to_sympy, rates))
        total = written_out(expanded(written))
        return Writer(structure)(total) if size(total) < size(written) else add(rates)
    except NoFormulaError:
        return add(rates)
