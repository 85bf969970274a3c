"""The stability of one equilibrium, in numbers and in symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kompart.analysis.steady.equilibria import Steady, Survey
from kompart.analysis.steady.stability import Block
from kompart.compiler.expression import ONE, ZERO, Apply, Expression, Symbol, add, multiply, negate, number
from kompart.render.latex import latex
from kompart.render.passages import Cell, Equations, Label, Matrix, Passage, Table, say, symbols
from kompart.render.plain import figure

if TYPE_CHECKING:
    from kompart.analysis.steady.conditions import Condition, SymbolicStability
    from kompart.analysis.steady.formulas import Family

_Z = Symbol("z")
_MOST_SHOWN = 12


def _power(variable: Expression, degree: int) -> Expression:
    return ONE if degree == 0 else variable if degree == 1 else Apply("^", (variable, number(degree)))


def polynomial(variable: Expression, coefficients: Sequence[Expression]) -> Expression:
    """The coefficients run from the highest power down."""
    terms = []
    for degree, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        is_negative = isinstance(coefficient, Apply) and coefficient.operator == "neg"
        term = multiply([negate(coefficient) if is_negative else coefficient, _power(variable, degree)])
        terms += [negate(term) if is_negative else term] * (coefficient != ZERO)
    return add(terms)


def _eigenvalue(z: complex) -> Cell:
    if not z.imag:
        return z.real
    return Label(f"{figure(z.real)} ± {figure(z.imag)}i", rf"{latex.value(z.real)} \pm {latex.value(z.imag)}\,i")


def in_numbers(found: Survey, steady: Steady, steps: bool) -> list[Passage]:
    local = steady.stability
    listed = [_eigenvalue(z) for z in local.eigenvalues if z.imag >= 0]
    more = [f"{len(listed) - _MOST_SHOWN} further to the left"] * (len(listed) > _MOST_SHOWN)
    passages: list[Passage] = [say("Eigenvalues: ", [*listed[:_MOST_SHOWN], *more], ".")] if listed else []
    if steps and found.space and 0 < len(local.jacobian) <= _MOST_SHOWN:
        rounded = [[float(f"{entry:.5g}") for entry in row] for row in local.jacobian]
        passages.append(Matrix(Label("J", "J"), found.space.independent, rounded))
        passages += [passage for block in local.blocks for passage in _routh_hurwitz(block)]
    return passages


def _routh_hurwitz(block: Block) -> list[Passage]:
    factor = polynomial(_Z, [number(float(f"{coefficient:.6g}")) for coefficient in block.polynomial])
    passages: list[Passage] = [say("The block of ", symbols(block.names), " gives the factor ", factor, ".")]
    table = block.table
    if len(table.rows) < 3:
        return passages
    width = len(table.rows[0])
    rows: list[list[Cell]] = [
        [_power(_Z, len(table.rows) - 1 - i), *row, *[""] * (width - len(row)), table.repairs.get(i, "")]
        for i, row in enumerate(table.rows)
    ]
    on_axis = f", and {table.on_axis} on the imaginary axis" if table.on_axis else ""
    roots = f"{table.right} root{'s' * (table.right != 1)}"
    verdict = f"The signs of the first column show {roots} with a positive real part{on_axis}."
    return [*passages, say("Its Routh-Hurwitz table:"), Table([], rows), say(verdict)]


def _status(condition: Condition, endemic: bool) -> list[Cell]:
    if condition.number is not None:
        return [f" holds {condition.status} ", Apply("<", (Symbol(condition.number.name), ONE)), "."]
    always = " holds wherever the state exists." if endemic else " holds for all admissible values."
    return [{"always": always, "never": " never holds."}.get(condition.status, " is not decided for all values.")]


def in_symbols(found: Survey, proved: SymbolicStability | None, family: Family | None, steps: bool) -> list[Passage]:
    if proved is None or not (found.r0 and found.r0.derivation and found.formulas):
        return []
    write, passages = found.r0.derivation.bench.write, list[Passage]()
    if steps and proved.names:
        entries = [[write(proved.jacobian.get((i, j), 0)) for j in proved.names] for i in proved.names]
        passages += [
            say("For all values, the Jacobian at this state is:"),
            Matrix(Label("J", "J"), proved.names, entries),
        ]
    for factor in proved.factors if steps else ():
        if not factor.coefficients:
            passages.append(say("The block of ", symbols(factor.names), " is too large to expand in symbols."))
            continue
        names = [Symbol(f"a{i + 1}") for i in range(len(factor.coefficients))]
        passages += [
            say(
                "The block of ", symbols(factor.names), " gives the factor ", polynomial(_Z, [ONE, *names]), ", where:"
            ),
            Equations(
                [(name, write(coefficient)) for name, coefficient in zip(names, factor.coefficients, strict=True)]
            ),
            *(say(Apply(">", (write(c.formula), ZERO)), *_status(c, family is not None)) for c in factor.conditions),
        ]
    statuses, r0 = proved.statuses, Symbol(found.formulas.r0.name)
    decisive = {c.number for factor in proved.factors for c in factor.conditions if c.status == "exactly when"}
    if family is not None:
        passages += [say("Proved: it is stable wherever it exists.")] * (statuses == {"always"})
    elif statuses <= {"always", "whenever", "exactly when"} and (
        len(decisive) == len(found.formulas.numbers) > 0 or "whenever" in statuses
    ):
        passages.append(
            say("Proved: it is stable when ", Apply("<", (r0, ONE)), ", and unstable when ", Apply(">", (r0, ONE)), ".")
        )
    return passages
