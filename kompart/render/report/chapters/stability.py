"""Local stability: as theorems where it is proved for all values, and in numbers at the model's own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from kompart.analysis.equilibria.results import EndemicFamily, EquilibriumSet, Factor, SteadyState, SymbolicStability
from kompart.analysis.equilibria.stability import JacobianBlock
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.compiler.expressions.nodes import Apply, Expression, negate
from kompart.diagnostics import ModelError
from kompart.render.blocks import (
    Block,
    Cell,
    Citation,
    Heading,
    Mention,
    Proof,
    Reference,
    Sentence,
    Table,
    Theorem,
    paragraphs,
    say,
    symbols,
)
from kompart.render.formatters import equilibria, memory, reproduction
from kompart.render.formatters import stability as local
from kompart.render.formatters.theorems.wording import hypothesis
from kompart.render.layout.line_breaking import width
from kompart.render.report.chapters import theorems
from kompart.render.report.chapters.cases import SIDE_BY_SIDE, Subject, case_name, case_title, each, or_left_out
from kompart.render.report.chapters.states import values_of_states
from kompart.render.words import phrase, term

_MOST_CASES = 2 * SIDE_BY_SIDE
_LARGEST_TABLE = 10
_WIDEST_EIGENVALUE = 14
"""In em. A wider one is displayed, and not listed in a sentence."""


def chapter(subject: Subject) -> Iterator[Block]:
    cases = subject.cases
    found = cases[0].equilibria
    yield from paragraphs(
        memory.criterion(found.memory)
        if found.memory
        else say(
            "A state is locally asymptotically stable if every eigenvalue of its Jacobian has a negative real part. "
            "The characteristic polynomial, in {z}, has a factor for each block of the Jacobian, "
            "and the Routh-Hurwitz criterion {routh}, {hurwitz} judges each factor from its coefficients.",
            z=local.variable(found.model),
            routh=Citation("routh1877"),
            hurwitz=Citation("hurwitz1895"),
        ),
        *equilibria.left_out(found),
        *theorems.not_proved(subject),
    )
    if found.disease_free_stability:
        yield Heading(phrase("The disease-free state"))
        blocks = _for_all_values(found, found.disease_free_stability, None)
        is_settled = any(isinstance(block, Theorem) for block in blocks)
        yield from blocks if is_settled else theorems.local_stability(subject) or blocks
    for family in found.families:
        if family.stability:
            yield Heading(_title(found, family))
            yield from _for_all_values(found, family.stability, family)
    for number, case in enumerate(cases[:_MOST_CASES]):
        yield Heading(case_title(case) if len(cases) > 1 else phrase("At the model's values"))
        yield from or_left_out(_in_numbers(case, number, is_only=len(cases) == 1))


def _title(found: EquilibriumSet, family: EndemicFamily) -> str:
    if len(found.families) == 1:
        return phrase("The endemic state")
    is_told_apart = sum(other.infected == family.infected for other in found.families) == 1
    names = found.model.structure.in_order(family.infected if is_told_apart else family.occupied)
    return f"{phrase('The endemic state')} ({', '.join(names)})"


def _for_all_values(
    found: EquilibriumSet, proved: SymbolicStability[Expression], family: EndemicFamily | None
) -> list[Block]:
    steps, verdict = _steps(found, proved, family), local.in_symbols(found, proved, family, steps=False)
    r0 = found.r0
    caveats = reproduction.notes_on_formulas(r0) if r0 and verdict else []
    # Such a model is not the autonomous system whose Jacobian this is.
    if not verdict or r0 is None or r0.model.structure.depends_on_time or r0.disagreement or not r0.is_steady:
        open_end = say("This does not settle its stability for all values.")
        if len(found.families) == 1 or not family:
            key = "theorem endemic_global" if family else "theorem disease_free_global"
            settled = say("Theorem {number} settles it.", number=Reference(key))
            open_end = Sentence((*open_end.parts, Mention(Sentence((" ", *settled.parts)))))
        return paragraphs(*equilibria.assumptions(found), *steps, *(verdict or [open_end]), *caveats)
    if family:
        closing = say("By the Routh-Hurwitz criterion, all roots of these factors have negative real parts.")
    else:
        closing = say(
            "By the Routh-Hurwitz criterion, all roots of these factors have negative real parts when {below_one}. "
            "When {above_one}, the block of the infected compartments has an eigenvalue with a positive real part "
            "{source}.",
            source=Citation("vandendriessche2002"),
        )
    statement = [hypothesis(equilibria.assumed(found)), _conclusion(found, proved, family), *caveats]
    return [Theorem(paragraphs(*statement)), Proof(paragraphs(*steps, closing))]


def _conclusion(found: EquilibriumSet, proved: SymbolicStability[Expression], family: EndemicFamily | None) -> Sentence:
    """Where eigenvalues are left out, solutions nearby need not return to the state itself, and it must say so."""
    has_zeros = any(steady.stability.neutral for steady in found.states)
    has_zeros = has_zeros or sum(len(factor.coefficients) for factor in proved.factors) < len(proved.names)
    if has_zeros:
        stable = say("linearly stable, apart from any zero eigenvalues,")
    elif len(proved.names) < len(found.model.compartments):
        stable = say("locally asymptotically stable in the system reduced to {names}", names=symbols(proved.names))
    else:
        stable = say("locally asymptotically stable")
    if family is None:
        return say("The disease-free state is {stable} if {below_one}, and unstable if {above_one}.", stable=stable)
    if len(found.families) > 1:
        return say("This endemic state is {stable} whenever it exists.", stable=stable)
    return say("The endemic state is {stable} whenever it exists.", stable=stable)


def _steps(found: EquilibriumSet, proved: SymbolicStability[Expression], family: EndemicFamily | None) -> list[Block]:
    """The eigenvalues that are plainly negative share one sentence."""

    def root(factor: Factor[Expression]) -> Expression:
        return negate(local.with_r0(found, factor.coefficients[0]))

    plain = [
        factor
        for factor in proved.factors
        if len(factor.coefficients) == 1
        and {condition.status for condition in factor.conditions} == {"always"}
        and width(root(factor)) <= _WIDEST_EIGENVALUE
    ]
    jacobian = local.proof(found, replace(proved, factors=()), endemic=family is not None)
    factors: list[Block] = []
    always = say("wherever the state exists") if family else say("for all admissible values")
    for factor in proved.factors:
        if factor not in plain:
            said = local.proof(found, replace(proved, names=(), factors=(factor,)), endemic=family is not None)
            factors += _with_conditions_gathered(factor, said, always)
    roots = list(dict.fromkeys(map(root, plain)))
    if len(roots) > 1:
        return [*jacobian, say("The Jacobian has the negative eigenvalues {roots}.", roots=roots), *factors]
    return [*jacobian, *(say("The Jacobian has the negative eigenvalue {root}.", root=z) for z in roots), *factors]


def _with_conditions_gathered(factor: Factor[Expression], blocks: list[Block], always: Sentence) -> list[Block]:
    """The blocks end in a sentence for each condition. Those that hold in the same cases then share a clause."""
    start = len(blocks) - len(factor.conditions)
    cases: dict[Sentence, list[Cell]] = {}
    others: list[Block] = []
    for condition, sentence in zip(factor.conditions, blocks[start:], strict=True):
        assert isinstance(sentence, Sentence)
        positive, *below = (part for part in sentence.parts if isinstance(part, Apply))
        if below:
            cases.setdefault(Sentence((f"{term(condition.status)} ", *below)), []).append(positive)
        elif condition.status == "always":
            cases.setdefault(always, []).append(positive)
        else:
            others.append(sentence)
    parts = [
        part
        for case, conditions in cases.items()
        for part in ("; ", *say("{values}", values=conditions).parts, " ", *case.parts)
    ]
    gathered = [say("Here {clauses}.", clauses=Sentence(tuple(parts[1:])))] if parts else []
    return [*blocks[:start], *gathered, *others]


def _in_numbers(case: ModelAnalysis, number: int, is_only: bool) -> Iterator[Block]:
    found = case.steady_states
    opening, tables = values_of_states(found, f"equilibria {number}", "" if is_only else case_name(case))
    sentences = list[Block](opening)
    with suppress(ModelError):
        if case.r0 is not None:
            sentences.insert(0, say("Here {R0} is {value}.", value=case.r0))
    for steady, name in zip(found.states, _names(found), strict=True):
        sentences.append(_verdict(name, steady.stability.verdict, local.frozen_time(found)))
        if found.memory:
            sentences += memory.in_numbers(found, steady)
        elif listed := local.listed_eigenvalues(steady):
            sentences.append(
                say("Its eigenvalues are {values}.", values=listed)
                if len(steady.stability.eigenvalues) > 1
                else say("Its eigenvalue is {value}.", value=listed)
            )
    sentences.append(equilibria.completeness(found))
    if number == 0 and any(_tabulated(case, steady) for steady in found.states):
        pointer = say("Appendix {appendix} has the Routh-Hurwitz tables.", appendix=Reference("routh-hurwitz"))
        sentences.append(Sentence((Mention(pointer),)))
    yield from paragraphs(*sentences)
    yield from tables


def _verdict(state: str, verdict: str, frozen_time: float | None) -> Sentence:
    if verdict == "marginal":
        return say("{state} is marginal: the eigenvalues do not decide.", state=state)
    in_full = "locally asymptotically stable" if verdict == "stable" else verdict
    return say("{state} is {verdict}.", state=state, verdict=local.if_frozen(term(in_full), frozen_time))


def _names(found: EquilibriumSet) -> list[str]:
    """As "The endemic state" if it is the only one, and else as "Endemic state 2"."""
    kinds = [phrase("Endemic state") if steady.infected else phrase("Disease-free state") for steady in found.states]
    only = [phrase("The endemic state") if s.infected else phrase("The disease-free state") for s in found.states]
    return [
        name if name != kind else alone
        for name, kind, alone in zip(equilibria.numbered(kinds), kinds, only, strict=True)
    ]


def _tabulated(case: ModelAnalysis, steady: SteadyState) -> list[JacobianBlock]:
    """The blocks of its Jacobian whose tables are worth printing."""
    if case.steady_states.independent is None or case.model.structure.indices:
        return []
    return [block for block in steady.stability.blocks if 1 < len(block.names) <= _LARGEST_TABLE]


def appendix(subject: Subject) -> Iterator[Block]:
    cases, blocks = subject.cases[:_MOST_CASES], list[Block]()
    for number, (case, found) in enumerate(each(cases, lambda case: case.steady_states)):
        for steady, name in zip(found.states, _names(found), strict=True):
            state = name[0].lower() + name[1:] + (f" ({case_name(case)})" if len(cases) > 1 else "")
            for block in _tabulated(case, steady):
                blocks += _routh_hurwitz(found, block, state, f"routh-hurwitz {number} {len(blocks)}")
    if blocks:
        yield say(
            "Each change of sign in the first column of a Routh-Hurwitz table {routh} "
            "stands for a root with a positive real part.",
            routh=Citation("routh1877"),
        )
        yield from blocks
    elif subject.sections is not None and subject.cases[0].model.structure.memory:
        yield say("The Routh-Hurwitz criterion does not judge a model with delays or a fractional order.")
    elif subject.sections is not None:
        yield say("No block of a Jacobian has a Routh-Hurwitz table at these values.")


def _routh_hurwitz(found: EquilibriumSet, block: JacobianBlock, state: str, key: str) -> list[Block]:
    factor, *others = local.routh_hurwitz(block, local.variable(found.model))
    table = next((other for other in others if isinstance(other, Table)), None)
    if table is None:
        return []
    opening = say("Table {table} is for {state}.", table=Reference(key), state=state)
    caption = say("The Routh-Hurwitz table of {names} at {state}.", names=symbols(block.names), state=state)
    return [*paragraphs(opening, factor, others[-1]), replace(table, caption=caption, key=key)]
