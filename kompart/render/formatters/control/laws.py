"""What the necessary conditions say of each control."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from kompart.analysis.control.pontryagin.results import Law, Letters, OptimalitySystem, SingularArc, Stretch
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, Symbol, add, divide, multiply, negate
from kompart.render.blocks import Block, Equations, Label, Sentence, relation, say, symbols, typeset
from kompart.render.formatters.control import notation
from kompart.render.formatters.equations import derivative
from kompart.render.math.notation import CASES

_DIGITS = 3
"""Of a time at which an arc starts or ends, which the mesh gives no more exactly."""
_EQUALS_ZERO = replace(relation("=") + typeset(ZERO), plain=" = 0")


def _is_zero(name: str) -> Expression:
    return Apply("==", (Symbol(name), ZERO))


def _is_stationary(letters: Letters, law: Law) -> Label:
    return notation.partial(notation.hamiltonian(letters), law.control) + _EQUALS_ZERO


def _during(stretches: Sequence[Stretch]) -> list[Sentence]:
    rounded = ([float(f"{time:.{_DIGITS}g}") for time in stretch] for stretch in stretches)
    return [say("from about {t} = {start} to {end}", t=TIME, start=start, end=end) for start, end in rounded]


def characterisation(system: OptimalitySystem, letters: Letters, laws: Sequence[Law]) -> Iterator[Block]:
    """Of one control, or of several that are all clipped."""
    law = laws[0]
    if law.shape == "clipped":
        if conditions := list(dict.fromkeys(each.bending for each in laws if each.bending)):
            yield say("Provided that {conditions}, the optimality condition gives:", conditions=conditions)
        else:
            yield say("The optimality condition gives:")
        yield Equations([(notation.starred(each.control), each.clipped) for each in laws])
    elif law.shape == "implicit":
        yield from _implicit(system, letters, law)
    else:
        yield from _switched(system, law)


def _implicit(system: OptimalitySystem, letters: Letters, law: Law) -> Iterator[Block]:
    yield say(
        "No formula was found for {control}. Where it lies between its bounds, and the Hamiltonian is smooth, it "
        "solves:",
        control=notation.starred(law.control),
    )
    yield Equations([(notation.partial(notation.hamiltonian(letters), law.control), law.slope, ZERO)])


def _switched(system: OptimalitySystem, law: Law) -> Iterator[Block]:
    control, name = notation.starred(law.control), Symbol(law.switching_name)
    upward, downward = (Apply(sign, (name, ZERO)) for sign in "<>"[:: system.sense])
    rows = [(name, law.switching), (control, Apply(CASES, (law.high, upward, law.low, downward)))]
    if law.zeros:
        yield say("Take {zeros}, as here.", zeros=list(map(_is_zero, law.zeros)))
    if law.shape == "linear":
        yield say("The sign of a switching function decides {control}:", control=control)
        yield Equations(rows)
        yield say(
            "Where {condition} over a stretch of time, {control} may lie between its bounds.",
            condition=_is_zero(law.switching_name),
            control=control,
        )
        return
    if law.shape == "either":
        yield say("Where {condition}, the optimality condition gives:", condition=law.bending)
        yield Equations([(control, law.clipped)])
        yield say("Elsewhere {control} is at one of its bounds:", control=control)
    elif law.bending:
        yield say(
            "Provided that {condition}, {control} is at one of its bounds:", condition=law.bending, control=control
        )
    else:
        yield say("The control {control} is always at one of its bounds:", control=control)
    yield Equations(rows)


def couplings(system: OptimalitySystem) -> Iterator[Sentence]:
    controls = {law.control for law in system.laws}
    coupled = [law.control for law in system.laws if law.formula and law.formula.names & controls - {law.control}]
    if coupled:
        yield say(
            "Another control stands in the condition for {controls}, so the conditions must be solved together.",
            controls=list(map(notation.starred, coupled)),
        )


def arguments(system: OptimalitySystem, letters: Letters) -> Iterator[Sentence]:
    """The last steps of the proof."""
    by_shape: dict[str, list[Law]] = {}
    for law in system.laws:
        by_shape.setdefault(law.shape, []).append(law)
    good, bad = (say("convex"), say("concave"))[:: system.sense]
    for shape, laws in by_shape.items():
        controls, stationary = symbols(law.control for law in laws), [_is_stationary(letters, law) for law in laws]
        if shape == "linear":
            yield say(
                "The Hamiltonian is linear in {controls}, so the sign of its derivative picks the bound.",
                controls=controls,
            )
        elif shape == "implicit":
            yield say("Between the bounds, an optimum needs {conditions}.", conditions=stationary)
        if shape in ("clipped", "either"):
            yield say(
                "Where the Hamiltonian is strictly {bent} in {controls}, the optimum is found by solving {conditions}. "
                "A value that lies outside its bounds is replaced by the nearer bound.",
                bent=good,
                controls=controls,
                conditions=stationary,
            )
            if stated := list(dict.fromkeys(law.bending for law in laws if law.bending)):
                yield say("The Hamiltonian is strictly {bent} if {conditions}.", bent=good, conditions=stated)
            else:
                yield say("The Hamiltonian is strictly {bent} everywhere.", bent=good)
        if shape in ("ends", "either"):
            yield say(
                "Where the Hamiltonian is {bent} in {controls}, the optimum is at a bound. Its value at the upper "
                "bound less that at the lower has the sign of {names}.",
                bent=bad,
                controls=controls,
                names=symbols(law.switching_name for law in laws),
            )


def along_solution(system: OptimalitySystem, law: Law, steps: bool) -> Iterator[Block]:
    """What the numbers show of a control in which the Hamiltonian is linear."""
    control = notation.starred(law.control)
    if law.is_bang_bang:
        yield say("In the computed solution, {control} is bang-bang: it is always at a bound.", control=control)
    elif law.singular:
        yield say(
            "In the computed solution, {control} is singular {stretches}: it lies between its bounds.",
            control=control,
            stretches=_during(law.singular),
        )
        if law.arc:
            yield from _singular(system, law, law.arc, steps)
        else:
            yield say("No formula was found for it there.")
    elif law.shape == "linear":
        yield say(
            "In the computed solution, {control} leaves its bounds only while a constraint binds.", control=control
        )


def _singular(system: OptimalitySystem, law: Law, arc: SingularArc, steps: bool) -> Iterator[Block]:
    free, coefficient = map(Symbol, arc.names)
    name = Symbol(law.switching_name)
    yield say("There {name} stays at 0, and so do its derivatives in time, which gives:", name=name)
    second = add([free, multiply([coefficient, Symbol(law.control)])])
    first_rows = [(derivative(name), arc.first_derivative, ZERO), (notation.second_derivative(name.name), second, ZERO)]
    yield Equations(
        [
            *(first_rows if steps else []),
            (notation.starred(law.control), negate(divide(free, coefficient))),
            (free, arc.free_part),
            (coefficient, arc.coefficient),
        ]
    )
    yield say(
        "The formula holds where {nonzero}, and the generalised Legendre–Clebsch condition requires {condition}.",
        nonzero=Apply("!=", (coefficient, ZERO)),
        condition=Apply("<=" if system.sense > 0 else ">=", (coefficient, ZERO)),
    )
