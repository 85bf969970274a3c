"""R0, the equilibria and their stability."""

from __future__ import annotations

from contextlib import suppress

from kompart.analysis.equilibria.equilibrium_set import EquilibriumSet
from kompart.analysis.model_analysis import Case, Study
from kompart.diagnostics import ModelError
from kompart.render.blocks import R0, Cell, Heading, Sentence, say, symbols
from kompart.render.formatters import equilibria, reproduction
from kompart.render.formatters import stability as local
from kompart.render.report.chapters.cases import SIDE_BY_SIDE, case_title, column_name, each, left_out
from kompart.render.report.composer import Composer
from kompart.render.words import phrase, term

_LARGEST_TABLE, _LARGEST_PRODUCT = 10, 6


def disease_free(page: Composer, study: Study) -> None:
    result = study.main.r0
    page.add(
        say("The model states its disease-free state:")
        if result.roles.structure.disease_free
        else say("Without infection, the model rests at this state:"),
        reproduction.disease_free_state(result),
        *reproduction.constants(result.constants),
    )


def basic_number(page: Composer, study: Study) -> None:
    result = study.main.r0
    page.add(
        say(
            "{R0} is the mean number of new cases that one case causes in a population at the disease-free state. "
            "It is found with the next-generation matrix."
        ),
        *reproduction.roles(result),
    )
    # The product comes last, and in a large model it would fill pages with what R0 says in a few lines.
    page.add(*reproduction.matrices(result)[: None if len(result.roles.infected) <= _LARGEST_PRODUCT else 3])
    page.add(say("This gives:"), *reproduction.formula_and_value(result), *reproduction.verdict(result))
    page.add(*reproduction.notes(result), *reproduction.distribution(result))
    numbers = [(case, found) for case, found in each(study.cases, lambda case: case.r0) if found.value is not None]
    if len(numbers) > 1:
        rows: list[list[Cell]] = [
            [
                column_name(case),
                found.value,
                "" if found.growth_rate is None else found.growth_rate,
                found.doubling_time or "",
            ]
            for case, found in numbers
        ]
        header: list[Cell] = [phrase("values"), R0, phrase("growth rate"), phrase("doubling time")]
        page.table(say("{R0} in each scenario."), header, rows)


def endemic(page: Composer, study: Study) -> None:
    found = study.main.survey
    if found.formulas and len(found.formulas.numbers) > 1:
        page.add(say("Each part that sustains itself has its own number:"), *equilibria.numbers(found))
    for family in found.families:
        infected = symbols(found.model.structure.in_order(family.infected))
        page.add(
            say("At an endemic state, the infection stays for good, in {names}.", names=infected),
            *([] if family.state is None else [equilibria.state(found, None, family)]),
            *equilibria.existence(found, family),
        )
    page.add(*equilibria.missing_formulas(found))
    if not found.lacking:
        page.add(_count(found), *[say("The next section has its values.")] * any(s.infected for s in found.states))


def _count(found: EquilibriumSet) -> Sentence:
    count = sum(bool(steady.infected) for steady in found.states)
    if found.doubt:
        return say("Endemic states found at these values: {count}.", count=count)
    if count > 1:
        return say("At these values there are {count} endemic states.", count=count)
    return say("At these values there is one endemic state.") if count else equilibria.completeness(found)


def stability(page: Composer, study: Study) -> None:
    found = study.main.survey
    page.add(
        say(
            "A state is locally asymptotically stable if every eigenvalue of its Jacobian has a negative real part. "
            "The characteristic polynomial, in {z}, has a factor for each block of the Jacobian, "
            "and the Routh-Hurwitz criterion judges each factor from its coefficients.",
            z=local.variable(found.model),
        ),
        *equilibria.left_out(found),
        *equilibria.assumptions(found),
    )
    if proof := local.in_symbols(found, found.disease_free_stability, None, steps=True):
        page.add_apart(Heading(phrase("The disease-free state, for all values")), *proof)
    for family in found.families:
        if proof := local.in_symbols(found, family.stability, family, steps=True):
            names = f" ({', '.join(found.model.structure.in_order(family.infected))})" * (len(found.families) > 1)
            page.add_apart(Heading(phrase("The endemic state, for all values") + names), *proof)
    for case in study.cases[: 2 * SIDE_BY_SIDE]:
        page.add(Heading(case_title(case) if len(study.cases) > 1 else phrase("At the model's values")))
        with left_out(page):
            _in_numbers(page, case)


def _in_numbers(page: Composer, case: Case) -> None:
    found = case.survey
    with suppress(ModelError):
        page.add(*[say("Here {R0} is {value}.", value=case.r0.value)] * (case.r0.value is not None))
    _states(page, found)
    for steady, name in zip(found.states, _names(found), strict=True):
        verdict = steady.stability.verdict
        page.add(
            say("{state} is marginal: the eigenvalues do not decide.", state=name)
            if verdict == "marginal"
            else say(
                "{state} is {verdict}.",
                state=name,
                verdict=term("locally asymptotically stable" if verdict == "stable" else verdict),
            ),
            *local.eigenvalues(steady),
        )
        for block in steady.stability.blocks if found.space else ():
            if 1 < len(block.names) <= _LARGEST_TABLE and not case.model.structure.indices:
                page.add(*local.routh_hurwitz(block, local.variable(found.model)))
    page.add(equilibria.completeness(found))


def _names(found: EquilibriumSet) -> list[str]:
    return equilibria.numbered(
        [phrase("The endemic state") if s.infected else phrase("The disease-free state") for s in found.states]
    )


def _states(page: Composer, found: EquilibriumSet) -> None:
    caption = say("The equilibria.") if found.space else say("The equilibria, summed over the strata.")
    for table in equilibria.side_by_side(found):
        page.table(caption, table.header, table.rows)
