"""Positivity and boundedness."""

from __future__ import annotations

from kompart.analysis.proofs import statements
from kompart.analysis.proofs.checker.certificates import Boundedness, Positivity
from kompart.analysis.proofs.checker.invariance import (
    check_attraction,
    check_boundedness,
    check_positivity,
    faces,
    keeps_positive,
)
from kompart.analysis.proofs.search.tools import passes
from kompart.analysis.proofs.statements import Ceiling
from kompart.analysis.proofs.writing import Scribe, summed
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, add, multiply, negate, number
from kompart.render.blocks import Block, Cell, Citation, Equations, Label, Sentence, say, symbols, typeset
from kompart.render.formatters.parts import is_printable
from kompart.render.formatters.theorems.shared import left_out, rate_of, solutions
from kompart.render.math.mathml import fenced, tag


def positive(scribe: Scribe, proof: Positivity) -> list[Sentence]:
    keeps = say("keeps to these inequalities") if proof.walls else say("stays non-negative")
    said = [say("Then {solutions} {keeps} for as long as it exists.", solutions=solutions(scribe, proof), keeps=keeps)]
    if keeps_positive(scribe.system, proof):
        said.append(say("A compartment that starts positive stays positive."))
    return said


def _on_face(rate: Label, face: Expression) -> Label:
    where = typeset(face)
    return Label(
        f"{rate.plain} ({where.plain})",
        rf"\left.{rate.latex}\right|_{{{where.latex}}}",
        tag("msub", fenced(rate.mathml, " |"), where.mathml),
    )


def proof_of_positive(scribe: Scribe, proof: Positivity) -> list[Block]:
    system, rows = scribe.system, list[list[Cell]]()
    for quantity, face in faces(system, check_positivity(system, proof), proof.walls):
        name, rate = scribe.linear(quantity), system.rate_of(quantity)
        if isinstance(name, Symbol):
            left, edge = rate_of(name), Apply("==", (name, ZERO))
        else:
            [wall] = scribe.fresh(quantity, ["g", "h", "u"])
            rows.append([wall, name])
            left, edge = rate_of(wall), Apply("==", (wall, ZERO))
        if scribe.is_short(face.reduced(rate)) and is_printable(written := scribe.linear(face.reduced(rate))):
            rows.append([_on_face(left, edge), written])
    shown: list[Block] = [say("On the boundary of this set, no derivative points outward:"), Equations(rows)]
    blocks: list[Block] = [
        say("Consider the set of states that satisfy the theorem's inequalities and have no negative compartment.")
        if proof.walls
        else say("Consider the set of states in which no compartment is negative."),
        *(shown if rows else [say("On the boundary of this set, no derivative points outward.")]),
    ]
    blocks.append(say("So no solution leaves the set, by Nagumo's theorem {source}.", source=Citation("nagumo1942")))
    if keeps_positive(system, proof):
        blocks.append(say("Each compartment loses at most a bounded multiple of itself, so it never reaches 0."))
    return blocks


def bounded(scribe: Scribe, proof: Boundedness) -> list[Block]:
    found = statements.ceilings(scribe, proof)
    present = [Apply(">", (add(map(Symbol, group)), ZERO)) for group in proof.floors]
    blocks: list[Block] = [
        say("Then {solutions} exists for all time and is bounded.", solutions=solutions(scribe, proof, *present))
    ]
    if found:
        if all(ceiling.loss is not None for ceiling in found):
            blocks.append(say("The following region is positively invariant, and it attracts all these solutions:"))
        else:
            blocks.append(say("The following region is positively invariant:"))
        blocks.append(Equations([[ceiling.total, ceiling.level] for ceiling in found], sign="≤"))
    if totals := [Apply("==", (ceiling.total, ceiling.definition)) for ceiling in found if ceiling.definition]:
        blocks.append(say("Here {totals}.", totals=totals))
    for ceiling in (ceiling for ceiling in found if ceiling.loss is None):
        blocks.append(
            say("The bound {level} is the initial value of {total}.", level=ceiling.level, total=ceiling.total)
        )
    if proof.positivity.walls and not found:
        blocks.append(say("The set of these initial values is itself bounded and positively invariant."))
        if passes(check_attraction, scribe.system, proof.positivity):
            blocks.append(say("It attracts all other non-negative solutions."))
    return [*blocks, *left_out(scribe, check_boundedness(scribe.system, proof)[1])]


def _most(ceiling: Ceiling) -> Expression:
    return ZERO if ceiling.loss is None else summed([ceiling.inflow, negate(multiply([ceiling.loss, ceiling.total]))])


def proof_of_bounded(scribe: Scribe, proof: Boundedness) -> list[Block]:
    system, found, blocks = scribe.system, statements.ceilings(scribe, proof), list[Block]()
    exact: list[list[Cell]] = []
    for ceiling in found:
        rate = system.rate_of(system.field.sum(w * system.x[name] for name, w in ceiling.bound.weights.items()))
        if (
            ceiling.definition
            and scribe.is_short(rate)
            and is_printable(written := scribe.through_total(rate, ceiling.bound.weights, ceiling.total))
        ):
            exact.append([rate_of(ceiling.total), written])
    if exact:
        blocks += [say("Adding the equations gives:"), Equations(exact)]
    squares = [
        scribe.times(s.multiplier, Apply("^", (scribe.through_total(s.base, c.bound.weights, c.total), number(2))))
        for c in found
        for s in c.bound.squares
    ]
    if squares:
        blocks.append(say("Completing the square leaves the loss {terms}, which may be dropped.", terms=squares))
    bounds: list[list[Cell]] = [[rate_of(ceiling.total), _most(ceiling)] for ceiling in found]
    if bounds != exact:
        blocks += [say("The compartments are non-negative, and so:"), Equations(bounds, sign="≤")]
    if found:
        blocks += [
            say(
                "By Gronwall's inequality, a solution that starts in the region stays in it, and none ends outside it."
            ),
        ]
    if proof.positivity.walls:
        blocks.append(
            say("No solution crosses the bounds on the initial values, since no derivative points outward there.")
        )
        if not found and passes(check_attraction, system, proof.positivity):
            blocks.append(say("Beyond its bound, each compartment falls at a rate that stays away from 0."))
    for group in proof.floors:
        blocks.append(say("The sum of {names} does not reach 0, so the rates stay defined.", names=symbols(group)))
    return blocks
