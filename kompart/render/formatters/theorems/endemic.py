"""Existence, uniqueness and global stability of the endemic state."""

from __future__ import annotations

from collections.abc import Sequence

from kompart.analysis.parts.named import READABLE, length
from kompart.analysis.parts.names import labels
from kompart.analysis.proofs import statements
from kompart.analysis.proofs.checker.certificates import Elimination, EndemicStability, Mean, Well
from kompart.analysis.proofs.checker.existence import check_existence, spreads
from kompart.analysis.proofs.checker.limit_sets import narrowed
from kompart.analysis.proofs.checker.lyapunov import starred
from kompart.analysis.proofs.checker.ratios import Ratio
from kompart.analysis.proofs.checker.threshold import Setting, check_threshold
from kompart.analysis.proofs.search.disease_free import perron_function
from kompart.analysis.proofs.search.tools import attempt
from kompart.analysis.proofs.writing import Scribe
from kompart.compiler.expressions.nodes import ONE, ZERO, Apply, Expression, Symbol, add, multiply, negate, number
from kompart.grammar.spelling import STAR
from kompart.render.blocks import R0, Block, Cell, Citation, Equations, Mention, Reference, Sentence, say, symbols
from kompart.render.formatters.stability import polynomial
from kompart.render.formatters.theorems import limit_sets
from kompart.render.formatters.theorems.shared import left_out, rate_of

_LONGEST_INLINE = 7
"""A longer weight or coefficient gets a name."""


def existence(scribe: Scribe, proof: Elimination | EndemicStability) -> list[Sentence]:
    if conditions := statements.at_start(scribe, proof):
        first = say(
            "If {above_one}, there is exactly one endemic equilibrium with {conditions}.", conditions=conditions
        )
    else:
        first = say("If {above_one}, there is exactly one endemic equilibrium.")
    return [first, say("All its compartments are positive."), *left_out(scribe, list(proof.threshold.state))]


def _constant_term(scribe: Scribe, setting: Setting, constant: Ratio) -> Expression:
    """Through R0, where that is a factor of it."""
    function = attempt(perron_function, setting)
    if function and R0.name not in function.r0.names:
        rest = constant / (1 - function.r0)
        if setting.whole.sign(rest) > 0:
            return scribe.times(rest, add([ONE, negate(R0)]))
    return scribe(constant)


def proof_of_existence(scribe: Scribe, proof: Elimination | EndemicStability) -> list[Block]:
    if isinstance(proof, EndemicStability):
        elsewhere = Mention(
            say("The proof of Theorem {number} shows", number=Reference("theorem endemic_global")),
            say("A Lyapunov function shows"),
        )
        only = say(
            "{elsewhere} that every such equilibrium attracts all endemic solutions, so there is only one.",
            elsewhere=elsewhere,
        )
        return [*_persistence(scribe, proof), only]
    root, setting = check_existence(scribe.system, proof), check_threshold(scribe.system, proof.threshold)
    [force] = scribe.fresh("force", ["λ", "φ", "ψ", "z"])
    unknown = force if root.unknown in proof.forces else Symbol(root.unknown)
    scribe.renamed[root.unknown] = unknown.name
    blocks: list[Block] = [say("No compartment can be empty at an endemic equilibrium.")]
    if root.unknown in proof.forces:
        blocks += [say("Write the force of infection as:"), Equations([[force, scribe(proof.forces[root.unknown])]])]
    state = {name: value for name, value in root.state.items() if name != root.unknown}
    written = {name: scribe(value) for name, value in state.items() if scribe.is_short(value)}
    if readable := [[Symbol(name), value] for name, value in written.items() if length(value) <= READABLE]:
        blocks += [
            say("The equilibrium equations give the compartments as positive functions of {unknown}:", unknown=unknown),
            Equations(readable),
        ]
        if others := [name for name in state if Symbol(name) not in (row[0] for row in readable)]:
            blocks.append(say("The same holds for {names}.", names=symbols(others)))
    elif state:
        blocks.append(
            say("The equilibrium equations give the compartments as positive functions of {unknown}.", unknown=unknown)
        )
    degree = len(root.coefficients) - 1
    names = scribe.fresh("polynomial", ["A_{}", "P_{}", "K_{}"], [str(power) for power in range(degree + 1)])
    used = [name if coefficient else ZERO for name, coefficient in zip(names, root.coefficients, strict=True)]
    equation = Apply("==", (polynomial(unknown, used[::-1]), ZERO))
    rows: list[list[Cell]] = []
    for name, coefficient in zip(names, root.coefficients, strict=True):
        if coefficient and scribe.is_short(coefficient):
            value = scribe(coefficient) if name != names[0] else _constant_term(scribe, setting, coefficient)
            rows += [[name, value]] if length(value) <= READABLE else []
    if rows:
        blocks += [say("One equation is left, {equation}, with:", equation=equation), Equations(rows[::-1])]
    else:
        blocks.append(
            say("One equation is left, {equation}, whose coefficients are too long to print.", equation=equation)
        )
    if rows and (missing := [name for name in used if name not in (ZERO, *(row[0] for row in rows))]):
        blocks.append(say("We leave out the long formula of {names}.", names=missing))
    signs = [Apply(">", (names[-1], ZERO)), Apply("<", (names[0], ZERO))]
    if degree == 1:
        return [*blocks, say("If {above_one}, then {signs}, so there is exactly one positive root.", signs=signs)]
    return [
        *blocks,
        say(
            "If {above_one}, then {signs}, and the coefficients change sign once. "
            "By Descartes' rule of signs there is exactly one positive root.",
            signs=signs,
        ),
    ]


def _persistence(scribe: Scribe, proof: EndemicStability) -> list[Sentence]:
    return [
        say(
            "Where {core} are all 0, every solution tends to the disease-free state. These compartments all feed one "
            "another, so if {above_one} that state repels them.",
            core=symbols(scribe.structure.in_order(proof.core)),
        )
        if len(proof.core) > 1
        else say(
            "Where {name} is 0, every solution tends to the disease-free state, which repels it if {above_one}.",
            name=Symbol(proof.core[0]),
        ),
        say(
            "The infection therefore persists uniformly {smith}, {zhao}: there is a positive equilibrium, and "
            "all compartments are positive on the limit set of an endemic solution.",
            smith=Citation("smith2011"),
            zhao=Citation("zhao2003"),
        ),
    ]


def stability(scribe: Scribe, proof: EndemicStability) -> list[Sentence]:
    setting, start = check_threshold(scribe.system, proof.threshold), list[Cell | Sentence]()
    if spreads(setting, proof.core):
        infected = add(map(Symbol, scribe.structure.in_order(proof.core)))
        start += [say("non-negative values"), Apply(">", (infected, ZERO))]
    else:
        start.append(say("positive values"))
    return [
        say(
            "If {above_one}, the endemic equilibrium is globally asymptotically stable: "
            "every solution that starts with {start} tends to it.",
            start=[*start, *statements.at_start(scribe, proof)],
        ),
        *left_out(scribe, setting.names),
    ]


class _Shorthand:
    """Gives long factors names, and gathers their definitions."""

    def __init__(self, scribe: Scribe) -> None:
        self._scribe, self.rows = scribe, list[list[Cell]]()

    def times(
        self, factors: Sequence[Ratio], shapes: Sequence[Expression], patterns: Sequence[str], marks: Sequence[str]
    ) -> list[Expression]:
        written = list(map(self._scribe, factors))
        long = [place for place, factor in enumerate(written) if length(factor) > _LONGEST_INLINE]
        marks = [marks[place] if marks else str(count + 1) for count, place in enumerate(long)]
        for place, name in zip(long, self._scribe.fresh((*patterns, *marks), patterns, marks), strict=True):
            self.rows.append([name, written[place]])
            written[place] = name
        return [multiply([factor, shape]) for factor, shape in zip(written, shapes, strict=True)]


def _name_of(scribe: Scribe, well: Well) -> tuple[Symbol, Expression | None]:
    return scribe.total(dict.fromkeys(scribe.structure.in_order(well.form.names), well.form.field.one))


def function(scribe: Scribe, proof: EndemicStability) -> list[Block]:
    [name] = scribe.fresh("endemic function", ["L", "W", "U", "Ψ"])
    forms = [_name_of(scribe, well) for well in proof.wells]
    shapes = [
        statements.well_shape(scribe, w, z, Symbol(z.name + STAR)) for w, (z, _) in zip(proof.wells, forms, strict=True)
    ]
    marks = labels([z.name for z, _ in forms])
    shorthand = _Shorthand(scribe)
    terms = shorthand.times(list(map(statements.well_weight, proof.wells)), shapes, ["c_{}", "C_{}", "p_{}"], marks)
    blocks: list[Block] = [
        say(
            "With stars for the endemic values, a Lyapunov function of Goh-Volterra type {goh}, {others} is:",
            goh=Citation("goh1977"),
            others=Citation("korobeinikov2005"),
        ),
        Equations([[name, Apply("+", tuple(terms)) if len(terms) > 1 else terms[0]], *shorthand.rows]),
    ]
    totals = [Apply("==", (z, definition)) for z, definition in forms if definition]
    return [*blocks, say("Here {totals}.", totals=totals)] if totals else blocks


def _mean(scribe: Scribe, mean: Mean) -> list[tuple[Ratio, Expression]]:
    """Coefficients, and what each multiplies in L′."""
    ratios = [scribe.plain(ratio) for _, ratio in mean.terms]
    if len({weight for weight, _ in mean.terms}) == 1:
        return [(mean.terms[0][0], add([number(len(ratios)), *map(negate, ratios)]))]
    shapes = (add([ONE, negate(ratio), Apply("log", (ratio,))]) for ratio in ratios)
    return [(weight, shape) for (weight, _), shape in zip(mean.terms, shapes, strict=True)]


def _deviation(scribe: Scribe, proof: EndemicStability, base: Ratio) -> Expression:
    for well in proof.wells:
        if base == well.form - well.form.at(starred(scribe.system, well.form.names)):
            name = _name_of(scribe, well)[0]
            return add([name, negate(Symbol(name.name + STAR))])
    return scribe.plain(base)


def _derivative(scribe: Scribe, proof: EndemicStability) -> list[Block]:
    [name] = scribe.fresh("endemic function", ["L", "W", "U", "Ψ"])
    parts = [part for mean in proof.means for part in _mean(scribe, mean)]
    count = len(parts)
    parts += [(s.multiplier, Apply("^", (_deviation(scribe, proof, s.base), number(2)))) for s in proof.squares]
    shorthand = _Shorthand(scribe)
    terms = shorthand.times([c for c, _ in parts], [shape for _, shape in parts], ["B_{}", "G_{}", "H_{}", "α_{}"], ())
    blocks: list[Block] = [
        say("By the equilibrium equations, its derivative along solutions is:"),
        Equations([[rate_of(name), add([*terms[:count], *map(negate, terms[count:])])], *shorthand.rows]),
        say("All its coefficients are positive."),
    ]
    kinds = {len({weight for weight, _ in mean.terms}) == 1 for mean in proof.means}
    if True in kinds:
        blocks.append(
            say(
                "The arithmetic mean of positive numbers is at least their geometric mean (the AM-GM inequality). "
                "So two ratios whose product is 1 add up to at least 2, three add up to at least 3, and so on. "
                "Hence no bracket with such ratios is positive."
            )
        )
    if False in kinds:
        blocks.append(say("A bracket of the form 1 − u + ln u is not positive."))
    blocks.append(
        say(
            "So {name} never rises. The only solution along which it stays constant is the equilibrium, "
            "and by LaSalle's invariance principle {source} the compartments in {name} tend to it.",
            name=name,
            source=Citation("lasalle1976"),
        )
    )
    return blocks


def proof_of_stability(scribe: Scribe, proof: EndemicStability) -> list[Block]:
    setting = check_threshold(scribe.system, proof.threshold)
    blocks: list[Block] = []
    if proof.without_infection is not None:
        blocks += [*limit_sets.opening(), *_persistence(scribe, proof)]
    for step in proof.limits:
        blocks += limit_sets.comparison(scribe, step)
    solved = narrowed(setting, setting.region, proof.limits).solved
    if solved:
        forms = [Apply("==", (Symbol(name), scribe.linear(value))) for name, value in solved.items()]
        blocks.append(say("We may therefore put {forms}.", forms=forms))
    return [*blocks, *function(scribe, proof), *_derivative(scribe, proof), *limit_sets.last_steps(scribe, proof.steps)]
