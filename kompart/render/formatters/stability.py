"""The stability of one equilibrium, in numbers and in symbols."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from kompart.analysis.equilibria.results import Condition, EndemicFamily, EquilibriumSet, SteadyState, SymbolicStability
from kompart.analysis.equilibria.stability import JacobianBlock
from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Symbol,
    add,
    is_negated,
    multiply,
    negate,
    number,
    substitute,
)
from kompart.compiler.model import Model
from kompart.render.blocks import R0, Block, Cell, Equations, Label, Matrix, Sentence, Table, say, symbols, typeset
from kompart.render.formatters.parts import is_printable, too_long
from kompart.render.math.digits import rounded
from kompart.render.math.mathml import THIN_SPACE, operator
from kompart.render.math.notation import name_parts
from kompart.render.math.plain import figure
from kompart.render.words import phrase, term

_J = Symbol("J")
_MOST_SHOWN = 12
_NEARLY_REAL = 1e-12
"""An imaginary part against the real one. Rounding can split a repeated eigenvalue into a pair this close."""


def variable(model: Model) -> Symbol:
    """That of the characteristic polynomial."""
    return Symbol(next((letter for letter in "zxsw" if letter not in model.structure.quantities), "z_"))


def frozen_time(found: EquilibriumSet) -> float | None:
    """The time at which a model that depends on time is held, to have equilibria at all."""
    if not found.model.structure.depends_on_time:
        return None
    return found.r0.time if found.r0 else 0.0


def if_frozen(verdict: str, time: float | None) -> str:
    """Stability at one moment says nothing of the model itself, so no such verdict stands alone."""
    if time is None:
        return verdict
    return phrase("{verdict} if the model is frozen at t = {time}").format(verdict=verdict, time=figure(time))


def _coefficients(model: Model, count: int) -> list[Symbol]:
    taken = {name_parts(name) for name in model.structure.quantities}
    stem = next((stem for stem in "abpdA" if all((stem, str(i + 1)) not in taken for i in range(count))), "coefficient")
    return [Symbol(f"{stem}{i + 1}") for i in range(count)]


def _power(variable: Expression, degree: int) -> Expression:
    if degree == 0:
        return ONE
    return variable if degree == 1 else Apply("^", (variable, number(degree)))


def polynomial(variable: Expression, coefficients: Sequence[Expression]) -> Expression:
    """The coefficients run from the highest power down."""
    terms = []
    for degree, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        is_negative = is_negated(coefficient)
        term = multiply([negate(coefficient) if is_negative else coefficient, _power(variable, degree)])
        if coefficient != ZERO:
            terms.append(negate(term) if is_negative else term)
    return add(terms)


def _is_real(z: complex) -> bool:
    return abs(z.imag) <= _NEARLY_REAL * abs(z.real)


def _eigenvalue(z: complex) -> Cell:
    if _is_real(z):
        return z.real
    imaginary = Label("i", r"\,i", f"{THIN_SPACE}<mi>i</mi>")
    return typeset(z.real) + Label(" ± ", r"\pm", operator("±")) + typeset(z.imag) + imaginary


def in_numbers(found: EquilibriumSet, steady: SteadyState, steps: bool) -> list[Block]:
    local, blocks = steady.stability, list[Block](eigenvalues(steady))
    if found.memory:
        from kompart.render.formatters import memory

        blocks = memory.in_numbers(found, steady)
    if steps and found.independent and 0 < len(local.jacobian) <= _MOST_SHOWN:
        entries = [[float(f"{entry:.5g}") for entry in row] for row in local.jacobian]
        blocks.append(Matrix(_J, found.independent, entries))
        for diagonal in local.blocks:
            blocks += routh_hurwitz(diagonal, variable(found.model))
    return blocks


def listed_eigenvalues(steady: SteadyState) -> list[Cell | Sentence]:
    listed: list[Cell | Sentence] = [_eigenvalue(z) for z in steady.stability.eigenvalues if z.imag > 0 or _is_real(z)]
    if len(listed) > _MOST_SHOWN:
        listed[_MOST_SHOWN:] = [say("{count} further to the left", count=len(listed) - _MOST_SHOWN)]
    return listed


def eigenvalues(steady: SteadyState) -> list[Sentence]:
    listed = listed_eigenvalues(steady)
    return [say("Eigenvalues: {values}.", values=listed)] if listed else []


def routh_hurwitz(block: JacobianBlock, z: Symbol) -> list[Block]:
    factor = polynomial(z, [number(rounded(coefficient, 6)) for coefficient in block.polynomial])
    opening = say("The block of {names} gives the factor {factor}.", names=symbols(block.names), factor=factor)
    table = block.table
    if len(table.rows) < 3:
        return [opening]
    width = len(table.rows[0])
    rows: list[list[Cell]] = [
        [_power(z, len(table.rows) - 1 - i), *row, *[""] * (width - len(row)), term(table.repairs.get(i, ""))]
        for i, row in enumerate(table.rows)
    ]
    verdict = say(
        "The signs of the first column show {count} {roots} with a positive real part{others}.",
        count=table.right,
        roots=phrase("root") if table.right == 1 else phrase("roots"),
        others=say(", and {count} on the imaginary axis", count=table.on_axis) if table.on_axis else "",
    )
    return [opening, say("Its Routh-Hurwitz table:"), Table([], rows), verdict]


def _status(
    found: EquilibriumSet, condition: Condition[Expression], names: Sequence[Symbol], endemic: bool
) -> Sentence:
    renamed = {f"a{i}": name for i, name in enumerate(names, start=1)}
    positive = Apply(">", (substitute(with_r0(found, condition.formula), renamed), ZERO))
    if condition.number is not None:
        below = Apply("<", (with_r0(found, condition.number), ONE))
        return say("{condition} holds {when} {below}.", condition=positive, when=term(condition.status), below=below)
    if condition.status == "never":
        return say("{condition} never holds.", condition=positive)
    if condition.status != "always":
        return say("{condition} is not decided for all values.", condition=positive)
    if endemic:
        return say("{condition} holds wherever the state exists.", condition=positive)
    return say("{condition} holds for all admissible values.", condition=positive)


def with_r0(found: EquilibriumSet, formula: Expression) -> Expression:
    """Through the named parts, and with each reproduction number named as it is everywhere else."""
    names: dict[str, Expression] = {found.r0_symbol: R0}
    if found.r0 is None:
        return substitute(formula, names)
    parts = found.r0.named
    names |= {old.name: Symbol(new) for old, new in zip(found.part_symbols, parts.group_names, strict=False)}
    return parts.rewrite_expression(substitute(formula, names))


def in_symbols(
    found: EquilibriumSet, proved: SymbolicStability[Expression] | None, family: EndemicFamily | None, steps: bool
) -> list[Block]:
    if proved is None:
        return []
    blocks = proof(found, proved, endemic=family is not None) if steps else []
    statuses = proved.statuses
    decisive = {c.number for factor in proved.factors for c in factor.conditions if c.status == "exactly when"}
    time = frozen_time(found)
    if family is not None:
        if statuses == {"always"}:
            blocks.append(
                say("Proved: it is stable wherever it exists.")
                if time is None
                else say("Proved for the model frozen at t = {time}: it is stable wherever it exists.", time=time)
            )
    elif statuses <= {"always", "whenever", "exactly when"} and (
        len(decisive) == len(found.part_symbols) > 0 or "whenever" in statuses
    ):
        blocks.append(
            say("Proved: it is stable when {below_one}, and unstable when {above_one}.")
            if time is None
            else say(
                "Proved for the model frozen at t = {time}: it is stable when {below_one}, and unstable when "
                "{above_one}.",
                time=time,
            )
        )
    return blocks


def proof(found: EquilibriumSet, proved: SymbolicStability[Expression], endemic: bool) -> list[Block]:
    write, blocks = partial(with_r0, found), list[Block]()
    if proved.names:
        entries = [[write(proved.jacobian.get((i, j), ZERO)) for j in proved.names] for i in proved.names]
        opening = say("For all values, the Jacobian at this state, by {names}, is:", names=symbols(proved.names))
        is_shown = all(is_printable(*row) for row in entries)
        blocks += [opening, Matrix(_J, proved.names, entries)] if is_shown else []
    for factor in proved.factors:
        compartments, names = symbols(factor.names), _coefficients(found.model, len(factor.coefficients))
        if not names:
            blocks.append(say("The block of {names} is too large to expand in symbols.", names=compartments))
            continue
        whole, coefficients = polynomial(variable(found.model), [ONE, *names]), list(map(write, factor.coefficients))
        if is_printable(*coefficients):
            opening = say("The block of {names} gives the factor {factor}, where:", names=compartments, factor=whole)
            blocks += [opening, Equations(list(zip(names, coefficients, strict=True)))]
        else:
            opening = say("The block of {names} gives the factor {factor}.", names=compartments, factor=whole)
            blocks += [opening, too_long()]
        blocks += (_status(found, condition, names, endemic) for condition in factor.conditions)
    return blocks
