"""Finds the parts of a model: first the long disease-free values, then the outflow rates, and last the routes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from kompart.analysis.algebra import linear
from kompart.analysis.algebra.derivatives import derivative
from kompart.analysis.algebra.linear import Matrix
from kompart.analysis.parts.glossary import Glossary
from kompart.analysis.parts.named import SHORT, Kind, Meaning, Parts
from kompart.analysis.parts.names import labels
from kompart.analysis.parts.routes import named_blocks
from kompart.analysis.r0.formula import Derivation
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.split import is_new_infection
from kompart.analysis.r0.symbolic_matrices import new_and_moves
from kompart.analysis.roles import Roles
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.to_sympy import Formula
from kompart.compiler.indices import whole_name
from kompart.compiler.structure import Flow

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

_LONG_VALUE = 5
"""The length from which a disease-free value gets a name. Λ/μ is as quickly read as S₀."""


def find_parts(analysis: ModelAnalysis, derivation: Derivation) -> Parts:
    glossary, roles = Glossary(analysis, derivation), analysis.roles
    new, moves = _with_named_state(glossary, roles, derivation)
    moves = _with_named_outflows(glossary, roles, derivation, moves)
    new = {place: glossary.rewritten(entry) for place, entry in new.items()}
    for plain, named in ((derivation.F, new), (derivation.V, moves)):
        for place, entry in plain.items():
            glossary.remember(entry, named[place])
    _name_determinants(glossary, roles.infected, moves)
    if derivation.formula is None or not derivation.blocks:
        return Parts(roles.structure, glossary)
    blocks = named_blocks(glossary, derivation, roles.infected, new, moves)
    r0 = sp.Max(*(block.symbol for block in blocks), evaluate=False) if len(blocks) > 1 else blocks[0].formula
    glossary.check(r0, lambda at: at.r0)
    longest = max((glossary.length(plain) for _, plain in derivation.blocks))
    shorten = longest > SHORT and max(glossary.length(block.formula) for block in blocks) < longest
    if shorten:
        glossary.remember(derivation.formula, r0)
        for block in blocks:
            if block.routes:
                glossary.learn_threshold(-block.characteristic.xreplace({block.symbol: 1}))
    return Parts(roles.structure, glossary, blocks, glossary.shown(r0), shorten)


def _with_named_state(glossary: Glossary, roles: Roles, derivation: Derivation) -> tuple[Matrix, Matrix]:
    """F and V, with S₀ and its like in the entries that they shorten."""
    state = dict(derivation.state)
    long = [name for name, formula in state.items() if glossary.length(formula) >= _LONG_VALUE]
    if not long:
        return derivation.F, derivation.V
    for compartment in long:
        [name] = glossary.names.family(["{}₀", "{}_dfe"], [_identifier(compartment, roles)])
        meaning = Meaning("disease-free", (compartment,))
        state[compartment] = glossary.add(name, meaning, state[compartment], partial(_at_rest, compartment))

    def shorter(plain: Matrix, named: Matrix) -> Matrix:
        return {place: min(entry, named.get(place, entry), key=glossary.length) for place, entry in plain.items()}

    new, moves = new_and_moves(glossary.symbolic, roles, state)
    new, moves = shorter(derivation.F, new), shorter(derivation.V, moves)
    for compartment in long:
        if not any(entry.has(state[compartment]) for entry in (*new.values(), *moves.values())):
            glossary.forget(state[compartment])
    return new, moves


def _identifier(compartment: str, roles: Roles) -> str:
    """A stratum's brackets and quotes cannot stand in the name of a part."""
    if compartment.isidentifier():
        return compartment
    compartments = roles.structure.compartments
    label = labels(compartments)[compartments.index(compartment)]
    return label if label.isidentifier() else f"{whole_name(compartment)}_{label}"


def _at_rest(compartment: str, at: NextGeneration) -> float:
    return float(at.disease_free.state[compartment])


def _with_named_outflows(glossary: Glossary, roles: Roles, derivation: Derivation, moves: Matrix) -> Matrix:
    """V with a name for each sum on its diagonal. The uninfected compartments' rates are named too, for later use."""
    rates: dict[str, tuple[Kind, Formula]] = {}
    for name in roles.infected:
        rates[name] = _kind_of_outflow(glossary, roles, derivation.state, name), moves.get((name, name), sp.S.Zero)
    for name in roles.structure.compartments:
        if name not in roles.infected:
            rates[name] = _uninfected_outflow(glossary, roles, name)
    alike: dict[Formula, list[str]] = {}
    for name, (_, rate) in rates.items():
        if rate.has(sp.Add):
            alike.setdefault(rate, []).append(name)
    names = glossary.names.family(["k_{}", "q_{}", "d_{}"], labels([_owner(group, roles) for group in alike.values()]))
    symbols = {}
    for name, (rate, compartments) in zip(names, alike.items(), strict=True):
        first, kind = compartments[0], rates[compartments[0]][0]
        meaning = Meaning(kind, tuple(other for other in compartments if rates[other][0] == kind))
        if first not in roles.infected and any(rates[other][0] != kind for other in compartments):
            # Infection adds to the outflow of only some of them, as of S and not of R.
            meaning = Meaning("outflow without infection", tuple(compartments))
        number = partial(_outflow_in_numbers, roles, first)
        symbols[rate] = glossary.add(name, meaning, rate, number, derivation.V.get((first, first)))
    return {(i, j): symbols.get(entry, entry) if i == j else entry for (i, j), entry in moves.items()}


def _owner(compartments: Sequence[str], roles: Roles) -> str:
    """The first of those that share a rate; or its whole compartment, if all the strata share it."""
    whole = whole_name(compartments[0])
    strata = (name for name in roles.structure.compartments if whole_name(name) == whole)
    return whole if all(name in compartments for name in strata) else compartments[0]


def _kind_of_outflow(glossary: Glossary, roles: Roles, state: Mapping[str, Formula], name: str) -> Kind:
    """It is a net rate if V also holds what the compartment's own members add to it, as by birth."""
    empty = {sp.Symbol(other): sp.S.Zero for other, formula in state.items() if formula == 0}
    for flow, rate in glossary.symbolic.rates.items():
        change = flow.changes.get(name, 0)
        if change and not is_new_infection(flow, change, roles.transmission):
            gain = sp.Rational(change) * derivative(rate, sp.Symbol(name)).xreplace(empty)
            if gain != 0 and not glossary.symbolic.value_of(gain) <= 0:
                return "net outflow"
    return "outflow"


def _leaving(roles: Roles, name: str) -> list[Flow]:
    return [flow for flow in roles.structure.flows if name in flow.sources]


def _uninfected_outflow(glossary: Glossary, roles: Roles, name: str) -> tuple[Kind, Formula]:
    """0 unless the rate for each member is constant while there is no infection."""
    symbolic, compartments = glossary.symbolic, set(map(sp.Symbol, roles.structure.compartments))
    total = sp.Add(*(-sp.Rational(flow.changes[name]) * symbolic.rates[flow] for flow in _leaving(roles, name)))
    healthy = total.xreplace(dict.fromkeys(map(sp.Symbol, roles.infected), sp.S.Zero))
    rate = sp.Add(*(term / sp.Symbol(name) for term in sp.Add.make_args(healthy)))
    if rate.free_symbols & compartments or rate.has(sp.nan, sp.zoo) or symbolic.chose_branches:
        return "outflow", sp.S.Zero
    return "outflow" if healthy == total else "outflow without infection", symbolic.tidy(rate)


def _outflow_in_numbers(roles: Roles, name: str, at: NextGeneration) -> float:
    if name in roles.infected:
        return float(at.V.diagonal()[roles.infected.index(name)])
    one_each = {other: float(other not in roles.infected) for other in roles.structure.compartments}
    evaluate = Evaluator({**at.values, **one_each}, {})
    return sum(
        -float(flow.changes[name]) * float(evaluate(roles.structure.inlined(flow.rate)))
        for flow in _leaving(roles, name)
    )


def _name_determinants(glossary: Glossary, infected: Sequence[str], moves: Matrix) -> None:
    """Where cases move back and forth, the determinant of their block of V is under every time that they spend."""
    blocks = [[name for name in infected if name in block] for block in linear.blocks_of(moves, infected)]
    totals = ((block, glossary.symbolic.tidy(linear.determinant(moves, block, block))) for block in blocks)
    found = [(block, total) for block, total in totals if len(block) > 1 and total.is_Add]
    numbers = [f"_{number}" for number in range(1, len(found) + 1)] if len(found) != 1 else [""]
    for name, (block, total) in zip(glossary.names.family(["D{}", "Δ{}"], numbers), found, strict=True):
        rows = [infected.index(compartment) for compartment in block]
        glossary.add(name, Meaning("determinant", tuple(block)), total, partial(_determinant, rows))


def _determinant(rows: Sequence[int], at: NextGeneration) -> float:
    return float(np.linalg.det(at.V[np.ix_(rows, rows)]))
