"""An optimal control problem, and Pontryagin's necessary conditions for it, as a paper prints them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from kompart.analysis.control.pontryagin.results import Conditions, Letters, OptimalitySystem
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, divide, negate, number
from kompart.compiler.expressions.printer import code
from kompart.compiler.infection import reachable
from kompart.compiler.structure import Structure
from kompart.render.blocks import Block, Cell, Citation, Equations, Proof, Theorem, paragraphs, say, symbols, typeset
from kompart.render.formatters import equations
from kompart.render.formatters.control import laws, multipliers, notation
from kompart.render.math.plain import plural
from kompart.render.words import phrase, reason

_IN_A_ROW = 6
"""Adjoints that end at 0."""


def statement(conditions: Conditions) -> list[Block]:
    structure, letters, end = conditions.structure, conditions.letters, conditions.letters.end
    assert structure.objective is not None
    goal = notation.with_integrals(structure, structure.objective.expression, end)
    limits = [(each, notation.inequality(structure, each, end)) for each in structure.constraints]
    system, *others = equations.describe(structure, conditions.equations)
    bounds = {name: ends for name, ends in conditions.bounds.items() if name not in conditions.held}
    about: dict[str, Any] = {
        "controls": list(map(structure.symbol, bounds)),
        "time": Apply("==", (Symbol(end), number(conditions.until))),
    }
    if structure.objective.sense > 0:
        opening = say("The problem is to choose {controls} over time, up to {time}, so as to minimise:", **about)
    else:
        opening = say("The problem is to choose {controls} over time, up to {time}, so as to maximise:", **about)
    blocks: list[Block] = [
        opening,
        Equations([(Symbol(letters.objective), goal)]),
        say("From its initial values, the state follows:"),
        system,
        say("At all times, each control stays within its bounds:"),
        Equations([(low, structure.symbol(name), high) for name, (low, high) in bounds.items()], sign="≤"),
    ]
    if conditions.held:
        blocks.append(say("The other controls stay at their lower bounds:"))
        blocks.append(Equations([(structure.symbol(name), conditions.bounds[name][0]) for name in conditions.held]))
    if caps := [written for each, written in limits if not each.is_terminal]:
        blocks.append(say("The solution must also satisfy {constraints} at all times.", constraints=caps))
    if budgets := [written for each, written in limits if each.is_terminal]:
        blocks.append(say("The whole run must satisfy {constraints}.", constraints=budgets))
    ends = (end for pair in conditions.bounds.values() for end in pair)
    blocks += _definitions(structure, [goal, *conditions.equations.values(), *ends, *caps, *budgets])
    blocks += others[len(others) - len(structure.indices) :]
    if structure.scales:
        blocks.append(say("In the formulas, all times and rates are in {units}.", units=plural(structure.time_unit)))
    return paragraphs(*blocks)


def _definitions(structure: Structure, expressions: Iterable[Expression]) -> list[Block]:
    lets = structure.lets
    used = reachable((n for e in expressions for n in e.names), lambda name: lets[name].names if name in lets else ())
    rows = [(structure.symbol(name), definition) for name, definition in lets.items() if name in used]
    return [say("These formulas use the abbreviations:"), Equations(rows)] if rows else []


def describe(conditions: Conditions, steps: bool) -> list[Block]:
    """A theorem, with its proof among the `steps`, and then what the numerical solution adds to it."""
    system, letters = conditions.system, conditions.letters
    if system is None:
        return [say("The necessary conditions are left out: {reason}.", reason=reason(conditions.reason))]
    blocks: list[Block] = [
        *_hamiltonian(system, letters),
        Theorem(paragraphs(*_theorem(system, letters)), title=phrase("Necessary conditions")),
    ]
    if steps:
        blocks.append(Proof(paragraphs(*_proof(system, letters))))
    remarks = [block for law in system.laws for block in laws.along_solution(system, law, steps)]
    remarks += multipliers.along_solution(system, letters)
    closing = say("These conditions are necessary. They do not show that an optimal control exists, or is unique.")
    return paragraphs(*blocks, *remarks, closing)


def _hamiltonian(system: OptimalitySystem, letters: Letters) -> Iterator[Block]:
    if system.multipliers:
        yield say(
            "With an adjoint variable for each compartment, and with {names} for the constraints, the Hamiltonian is:",
            names=symbols(each.name for each in system.multipliers),
        )
    else:
        yield say("With an adjoint variable for each compartment, the Hamiltonian is:")
    yield Equations([(notation.hamiltonian(letters), system.hamiltonian)])
    if system.constants:
        yield say("These constants belong to the optimal solution, and are given with their computed values:")
        yield Equations(
            [
                (Symbol(each.name), notation.with_integrals(system.structure, each.functional, letters.end), each.value)
                for each in system.constants
            ]
        )


def _theorem(system: OptimalitySystem, letters: Letters) -> Iterator[Block]:
    yield say("Let {controls} be optimal.", controls=[notation.starred(law.control) for law in system.laws])
    if system.multipliers:
        yield say("Suppose that the solution is normal, so that the objective's own multiplier is 1.")
    if system.has_kinks:
        yield say("Suppose that the solution does not stay where a rate or the cost has a kink.")
    yield say("Then there are adjoint variables that satisfy, along the optimal solution:")
    names = system.adjoint_names
    yield Equations([(equations.derivative(Symbol(names[name])), side) for name, side in system.adjoints.items()])
    yield say("At the end they meet the transversality conditions:")
    yield Equations(_transversality(system, letters.end))
    for _, alike in groupby(system.laws, lambda law: law.shape == "clipped" or law.control):
        yield from laws.characterisation(system, letters, list(alike))
    yield from laws.couplings(system)
    yield from multipliers.conditions(system, letters)


def _transversality(system: OptimalitySystem, end: str) -> list[list[Cell]]:
    """The adjoints that end at 0 share a row."""
    at_end = {name: notation.value_at(Symbol(adjoint), end) for name, adjoint in system.adjoint_names.items()}
    rows: list[list[Cell]] = [
        [at_end[name], notation.at_time(system.structure, value, end)]
        for name, value in system.transversality.items()
        if value != ZERO
    ]
    zeros = [at_end[name] for name, value in system.transversality.items() if value == ZERO]
    for first in range(0, len(zeros), _IN_A_ROW):
        rows.append([*zeros[first : first + _IN_A_ROW], ZERO])
    return rows


def _proof(system: OptimalitySystem, letters: Letters) -> Iterator[Block]:
    hamiltonian, (state, adjoint) = notation.hamiltonian(letters), next(iter(system.adjoint_names.items()))
    yield say(
        "Apply Pontryagin's principle {source}, as in {textbook}.",
        source=Citation("pontryagin1962"),
        textbook=Citation("lenhart2007"),
    )
    if any(each.value is None for each in system.multipliers):
        yield say(
            "The constraints that hold at all times are adjoined directly {source}.", source=Citation("hartl1995")
        )
    yield say(
        "The Hamiltonian is the running cost plus each adjoint variable times the derivative of its compartment. "
        "Here its terms are gathered by flow. Each adjoint equation has the form:"
    )
    yield Equations([(equations.derivative(Symbol(adjoint)), notation.MINUS + notation.partial(hamiltonian, state))])
    if system.let_slopes:
        yield say("The abbreviations depend on the state, so the chain rule applies, with:")
        yield Equations(_let_slopes(system))
    if set(system.transversality.values()) == {ZERO}:
        yield say("The final state is free and has no cost, so each adjoint variable ends at 0.")
    else:
        yield say("Each adjoint variable ends at the derivative of the terms in the final state by its compartment.")
    if system.sense > 0:
        yield say("At almost all times, the optimal controls minimise the Hamiltonian among the allowed values.")
    else:
        yield say("At almost all times, the optimal controls maximise the Hamiltonian among the allowed values.")
    yield say("Its derivatives by the controls are:")
    yield Equations([(notation.partial(hamiltonian, law.control), law.slope) for law in system.laws])
    yield from laws.arguments(system, letters)


def _let_slopes(system: OptimalitySystem) -> list[list[Cell]]:
    """Equal derivatives of one `let` share a row."""
    rows: dict[tuple[str, Expression], list[Cell]] = {}
    for let, state, slope in system.let_slopes:
        rows.setdefault((let, slope), []).append(notation.partial(typeset(Symbol(let)), state))
    return [[*sides, slope] for (_, slope), sides in rows.items()]


def as_json(conditions: Conditions) -> dict[str, Any]:
    """Formulas are in the language's own syntax, with each `let` written out."""
    system = conditions.system
    if system is None:
        empty = ("adjoint_names", "adjoints", "transversality", "characterisation", "switching", "optimality")
        found: dict[str, Any] = {key: {} for key in (*empty, "singular", "constants")}
        return {"hamiltonian": None, **found, "multipliers": [], "no_formulas": conditions.reason}
    structure = system.structure

    def text(expression: Expression) -> str:
        return code(structure.inlined(expression))

    return {
        "hamiltonian": text(system.hamiltonian),
        "adjoint_names": dict(system.adjoint_names),
        "adjoints": {name: text(side) for name, side in system.adjoints.items()},
        "transversality": {name: text(value) for name, value in system.transversality.items()},
        "characterisation": {law.control: law.formula and text(law.formula) for law in system.laws},
        "switching": {law.control: text(law.switching) for law in system.laws if law.switching},
        "optimality": {law.control: text(law.slope) for law in system.laws},
        "singular": {
            law.control: text(negate(divide(law.arc.free_part, law.arc.coefficient))) for law in system.laws if law.arc
        },
        "constants": {each.name: {"formula": text(each.functional), "value": each.value} for each in system.constants},
        "multipliers": [
            {
                "symbol": each.name,
                "constraint": text(Apply(each.constraint.relation, (each.constraint.left, each.constraint.right))),
                "value": each.value,
                "holding": each.holding and {each.holding[0]: text(each.holding[1])},
            }
            for each in system.multipliers
        ],
        "no_formulas": None,
    }
