"""The observe lines, the priors and the noise of a model, as mathematics."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from kompart.compiler.distributions import Distribution
from kompart.compiler.expressions.nodes import (
    ONE,
    Apply,
    Expression,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    number,
    walk,
)
from kompart.compiler.structure import Structure
from kompart.render.blocks import Block, Cell, Equations, Label, Reference, Sentence, Table, paragraphs, say, typeset
from kompart.render.formatters.starts import at_start
from kompart.render.math.latex import latex
from kompart.render.math.mathml import mathml, operator
from kompart.render.words import phrase, separator

_DISTRIBUTED_AS = "∼"
_LONGEST = 70
"""A distribution with more characters would not fit on a line, so its arguments get lines of their own."""


def _square(base: Expression) -> Expression:
    return Apply("^", (base, number(2)))


def _moments() -> dict[str, tuple[tuple[Symbol, ...], Expression, Expression]]:
    """For each family: its arguments, its mean and its variance."""
    a, b, k, m, n, p, r, s = map(Symbol, "abkmnprs")
    spread = add([Apply("exp", (_square(s),)), negate(ONE)])
    return {
        "normal": ((m, s), m, _square(s)),
        "rounded_normal": ((m, s), m, _square(s)),
        "lognormal": (
            (m, s),
            Apply("exp", (add([m, divide(_square(s), number(2))]),)),
            multiply([spread, Apply("exp", (add([multiply([number(2), m]), _square(s)]),))]),
        ),
        "exponential": ((r,), divide(ONE, r), divide(ONE, _square(r))),
        "gamma": ((k, r), divide(k, r), divide(k, _square(r))),
        "beta": (
            (a, b),
            divide(a, add([a, b])),
            divide(multiply([a, b]), multiply([_square(add([a, b])), add([a, b, ONE])])),
        ),
        "uniform": ((a, b), divide(add([a, b]), number(2)), divide(_square(add([b, negate(a)])), number(12))),
        "poisson": ((m,), m, m),
        "negbin": ((m, k), m, add([m, divide(_square(m), k)])),
        "binomial": ((n, p), multiply([n, p]), multiply([n, p, add([ONE, negate(p)])])),
    }


def _call(family: str, arguments: Iterable[Cell]) -> Label:
    parts, comma = list(map(typeset, arguments)), separator()
    inside = Label(
        f"({f'{comma} '.join(part.plain for part in parts)})",
        latex.bracket(f"{comma} ".join(part.latex for part in parts)),
        mathml.bracket(operator(comma).join(part.mathml for part in parts)),
    )
    return typeset(family) + inside


def _stated(distributions: Iterable[tuple[Cell, Distribution]]) -> Iterator[Block]:
    rows: list[list[Cell]] = []
    for name, distribution in distributions:
        call = _call(distribution.family, distribution.arguments.values())
        if len(call.plain) <= _LONGEST:
            rows.append([name, call])
            continue
        yield Equations([*rows, [name, _call(distribution.family, distribution.arguments)]], sign=_DISTRIBUTED_AS)
        yield Equations(list(distribution.arguments.items()))
        rows = []
    if rows:
        yield Equations(rows, sign=_DISTRIBUTED_AS)


def lines(structure: Structure) -> Iterator[Block]:
    if not structure.observations:
        return
    yield say("Given the state of the model, the observations are independent, and each column has this distribution:")
    yield from _stated((line.column, line.distribution) for line in structure.observations)
    arguments = [argument for line in structure.observations for argument in line.distribution.arguments.values()]
    used = {part.operator for argument in arguments for part in walk(argument) if isinstance(part, Apply)}
    names, sentences = frozenset().union(*(argument.names for argument in arguments)), list[Block]()
    if "incidence" in used:
        sentences.append(say("The incidence of a flow is the amount that it moves during an observation's period."))
    if "cumulative" in used:
        sentences.append(say("A cumulative amount counts from time 0."))
    for flow in structure.flows:
        if flow.name in names:
            arrow = flow.arrow.replace("->", "→")
            sentences.append(say("The flow {name} is {arrow}.", name=Symbol(str(flow.name)), arrow=arrow))
    yield from paragraphs(*sentences)


def noise(structure: Structure) -> list[Sentence]:
    noisy = [
        say("{noise} for {flow}", noise=flow.noise, flow=flow.label.replace("->", "→"))
        for flow in structure.flows
        if flow.noise is not None
    ]
    if not noisy:
        return []
    return [
        say(
            "Some rates are multiplied by gamma white noise, whose intensity is {noises}. In each step, the factor has "
            "the mean 1, and its variance is the squared intensity over the length of the step. Only binomial steps "
            "have this noise; the differential equations use its mean.",
            noises=noisy,
        )
    ]


def priors(structure: Structure, free: Sequence[str]) -> Iterator[Block]:
    yield say("These values are estimated. Each has a prior, which is cut to its range:")
    yield from _stated((at_start(structure, structure.symbol(name)), structure.priors[name]) for name in free)
    if any(map(structure.axes, free)):
        yield say("Each stratum has such a prior, independently of the others.")


def families(distributions: Iterable[Distribution]) -> Iterator[Block]:
    moments, used = _moments(), dict.fromkeys(distribution.family for distribution in distributions)
    if not used:
        return
    rows = [[_call(family, moments[family][0]), *moments[family][1:]] for family in used]
    sentences = [say("Table {table} gives the meaning of each distribution's arguments.", table=Reference("families"))]
    if "rounded_normal" in used:
        sentences.append(say("A rounded normal is then rounded to a whole number, and what is negative counts as 0."))
    yield from paragraphs(*sentences)
    caption = say("The distributions. The letters in this table are not the model's.")
    yield Table([phrase("distribution"), phrase("mean"), phrase("variance")], rows, caption, key="families")


def statement(structure: Structure) -> Iterator[Block]:
    """For a report without data."""
    yield from lines(structure)
    yield from families(line.distribution for line in structure.observations)
    yield from noise(structure)
