"""The direction of the bifurcation at R0 = 1, by the coefficients of Castillo-Chavez and Song."""

from __future__ import annotations

from collections.abc import Mapping

from kompart.analysis.parts.named import READABLE, SHORT, length
from kompart.analysis.parts.names import labels
from kompart.analysis.proofs import statements
from kompart.analysis.proofs.checker.lyapunov import starred
from kompart.analysis.proofs.checker.ratios import Ratio
from kompart.analysis.proofs.checker.threshold import check_threshold
from kompart.analysis.proofs.coefficients import CentreFormulas
from kompart.analysis.proofs.writing import Scribe, summed
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, substitute
from kompart.grammar.spelling import STAR
from kompart.render.blocks import Block, Cell, Citation, Equations, Sentence, say
from kompart.render.formatters.parts import is_printable


def _among(scribe: Scribe, formulas: CentreFormulas) -> list[Sentence]:
    totals = statements.totals(scribe, formulas.proof)
    return [say("Only states with {totals} are considered.", totals=totals)] if totals else []


def statement(scribe: Scribe, formulas: CentreFormulas) -> list[Sentence]:
    return [
        *_among(scribe, formulas),
        say(
            "Then the bifurcation at {at_one} is forward. As {name} takes {R0} above 1, a locally stable endemic "
            "equilibrium branches off from the disease-free state. "
            "When {R0} is slightly below 1, there is no endemic equilibrium near the disease-free state.",
            name=Symbol(formulas.proof.parameter),
        ),
    ]


def _names(scribe: Scribe) -> list[Symbol]:
    """Those of the theorem, unless the model has them."""
    return scribe.fresh("a and b", ["{}", "{}_c", "{}_0"], ["a", "b"])


def _row(name: Symbol, sides: list[Expression | None], value: float | None) -> list[Cell]:
    shown = [side for side in dict.fromkeys(sides) if side is not None and is_printable(side)]
    shown[1:] = [side for side in shown[1:] if length(side) <= READABLE]
    return [name, *shown, *([value] if value is not None else [])]


def coefficients(scribe: Scribe, formulas: CentreFormulas, with_vectors: bool) -> list[Block]:
    proof = formulas.proof
    parameter, (a, b) = Symbol(proof.parameter), _names(scribe)
    critical = _row(Symbol(proof.parameter + STAR), [formulas.written_critical(scribe)], formulas.critical_value)
    blocks: list[Block] = [say("Take {name} as the bifurcation parameter.", name=parameter), *_among(scribe, formulas)]
    if len(critical) > 1:
        blocks += [say("We have {at_one} at:"), Equations([critical])]
    if formulas.provisos and scribe.is_short(*formulas.provisos):
        needs = list(map(scribe.inequality, formulas.provisos))
        blocks.append(
            say(
                "That needs {conditions}, without which {R0} is above 1 whatever {name} is.",
                conditions=needs,
                name=parameter,
            )
        )
    through: list[Expression | None] = [None, None]
    if with_vectors:
        vectors, through = _vectors(scribe, formulas)
        blocks += vectors
    rows = [
        _row(a, [through[0], formulas.written(scribe, formulas.a)], formulas.a_value),
        _row(b, [through[1], formulas.written(scribe, formulas.b)], formulas.b_value),
    ]
    if any(len(row) > 1 for row in rows):
        blocks += [
            say("The coefficients of the centre manifold theorem {source} are:", source=Citation("castillo2004")),
            Equations([row for row in rows if len(row) > 1]),
        ]
    if not with_vectors:
        unit = next(name for name in proof.core if proof.left[name] == proof.right[name] == scribe.system.field.one)
        blocks.append(say("Both eigenvectors for the eigenvalue 0 are scaled to have 1 for {name}.", name=Symbol(unit)))
    if formulas.a_value is not None:
        blocks.append(say("For these numbers, the other parameters keep their values in the model."))
    return blocks


def _vectors(scribe: Scribe, formulas: CentreFormulas) -> tuple[list[Block], list[Expression | None]]:
    """Their entries as far as a and b need them, and a and b through those."""
    proof, found, states = formulas.proof, formulas.found, scribe.system.states
    marks = labels(states)
    w = dict(zip(states, scribe.fresh("right", ["w_{}", "u_{}", "r_{}"], marks), strict=True))
    v = dict(zip(states, scribe.fresh("left", ["v_{}", "l_{}", "y_{}"], marks), strict=True))
    rights = {j for (_, i), row in found.second.items() for j in (i, *row)} | {i for _, i in found.mixed}
    lefts = {k for k, _ in (*found.second, *found.mixed)}
    entries = {w[n]: proof.right[n] for n in states if n in rights} | {
        v[n]: proof.left[n] for n in states if n in lefts
    }
    opening = say("There the Jacobian has the simple eigenvalue 0, and all others have negative real parts.")
    written = {name: formulas.written(scribe, formulas.shorter(entry)) for name, entry in entries.items()}
    # A long entry of w reads better as its own row of J w = 0 gives it. The starred symbols stand in for w.
    stars, add = starred(scribe.system, states), scribe.system.field.sum
    named = {name + STAR: w[name] for name in states}
    jacobian = check_threshold(scribe.system, proof.threshold).jacobian
    pending = [name for name in states if name in rights and name not in proof.core]
    for name in pending:
        entry = written[w[name]]
        if (entry is None or length(entry) > SHORT * 2) and jacobian[name, name] and not proof.threshold.totals:
            others = [j for j in proof.right if j != name and jacobian[name, j] and proof.right[j]]
            row = add(jacobian[name, j] * stars[j] for j in others) / -jacobian[name, name]
            written[w[name]] = substitute(scribe(row), named)
            for other in (j for j in others if w[j] not in written):
                written[w[other]] = formulas.written(scribe, formulas.shorter(proof.right[other]))
                pending += [] if other in proof.core else [other]
    if not all(entry is not None and is_printable(entry) for entry in written.values()):
        return [opening, say("The eigenvectors for the eigenvalue 0 are too long to print.")], [None, None]

    def through(terms: Mapping[tuple[str, str], Ratio]) -> Expression:
        sums = {k: add(x * stars[i] for (row, i), x in terms.items() if row == k) for k in states if k in lefts}
        return substitute(summed(scribe.times(total, v[k]) for k, total in sums.items() if total), named)

    a = through({place: add(x * stars[j] for j, x in row.items()) for place, row in found.second.items()})
    b = through(found.mixed)
    rows = [[name, written[name]] for name in (*w.values(), *v.values()) if name in written]
    listed = say(
        "With {name} at that value, the right and left eigenvectors for the eigenvalue 0 have these entries:",
        name=Symbol(proof.parameter),
    )
    return [opening, listed, Equations(rows)], [a, b]


def closing(scribe: Scribe) -> Sentence:
    a, b = _names(scribe)
    return say(
        "Always {sign}, and {b} is not 0. So the bifurcation is forward, by the centre manifold theorem.",
        sign=Apply("<", (a, ZERO)),
        b=b,
    )


def condition(scribe: Scribe, formulas: CentreFormulas) -> list[Block]:
    a = _names(scribe)[0]
    sign = Apply(">", (a, ZERO))
    if formulas.backward_if is not None and scribe.is_short(formulas.backward_if):
        sides = scribe.inequality(formulas.backward_if)
        if isinstance(sides, Apply) and is_printable(*sides.arguments):
            opening = say("The bifurcation is backward if {sign}, which is so exactly when:", sign=sign)
            return [opening, Equations([list(sides.arguments)], sign=sides.operator)]
    return [say("The bifurcation is backward if {sign}, and forward if the opposite holds.", sign=sign)]
