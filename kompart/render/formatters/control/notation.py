"""The notation of optimal control: integrals, values at a time, partial derivatives and stars."""

from __future__ import annotations

from dataclasses import replace

from kompart.analysis.control.pontryagin.names import SCRIPT_H
from kompart.analysis.control.pontryagin.results import Letters
from kompart.analysis.control.pontryagin.setting import with_minus_in_front
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol, substitute
from kompart.compiler.expressions.operators import FUNCTIONALS
from kompart.compiler.index_notation import renamed
from kompart.compiler.objectives import Constraint
from kompart.compiler.structure import Structure
from kompart.grammar.spelling import STAR
from kompart.render.blocks import Label, typeset
from kompart.render.math.mathml import fenced, operator, tag
from kompart.render.math.notation import INTEGRAL, VALUE_AT

MINUS = Label("−", "-", operator("−"))
LESS = replace(MINUS, plain=" − ")


def hamiltonian(letters: Letters) -> Label:
    if letters.hamiltonian == SCRIPT_H:
        return Label(SCRIPT_H, r"\mathcal{H}", f"<mi>{SCRIPT_H}</mi>")
    return typeset(Symbol(letters.hamiltonian))


def partial(of: Label, by: str) -> Label:
    name, sign = typeset(Symbol(by)), '<mo lspace="0" rspace="0">∂</mo>'
    return Label(
        f"∂{of.plain}/∂{name.plain}",
        rf"\frac{{\partial {of.latex}}}{{\partial {name.latex}}}",
        tag("mfrac", sign + of.mathml, sign + name.mathml),
    )


def second_derivative(name: str) -> Label:
    of, two = typeset(Symbol(name)), "<mn>2</mn>"
    quotient = tag("mfrac", tag("msup", "<mi>d</mi>", two) + of.mathml, "<mi>d</mi>" + tag("msup", "<mi>t</mi>", two))
    return Label(f"d²{of.plain}/dt²", rf"\frac{{d^2 {of.latex}}}{{dt^2}}", quotient)


def beside(name: str, time: str, sign: str) -> Label:
    """A name just before a time, with "−", or just after it, with "+"."""
    of, at = typeset(Symbol(name)), typeset(Symbol(time))
    inside = tag("msup", at.mathml, operator(sign))
    return Label(
        f"{of.plain}({at.plain}{sign})",
        f"{of.latex}({{{at.latex}}}^{{{sign.replace('−', '-')}}})",
        of.mathml + fenced(inside),
    )


def starred(control: str) -> Symbol:
    return Symbol(control + STAR)


def value_at(name: Symbol, time: str) -> Expression:
    return Apply(VALUE_AT, (name, Symbol(time)))


def at_time(structure: Structure, expression: Expression, time: str) -> Expression:
    """With I(T) for each I that changes."""
    if expression == TIME:
        return Symbol(time)
    if isinstance(expression, Apply):
        return replace(expression, arguments=tuple(at_time(structure, part, time) for part in expression.arguments))
    changing = {*structure.compartments, *structure.controls, TIME.name}
    if isinstance(expression, Symbol) and changing & structure.inlined(expression).names:
        return value_at(expression, time)
    return expression


def with_integrals(structure: Structure, expression: Expression, end: str) -> Expression:
    """`integral` and `final` as a paper writes them, and a flow's rate in place of its name."""
    flows = {name: structure.lets[name] for name in structure.named("flow")}
    while not expression.names.isdisjoint(flows):
        expression = renamed(substitute(expression, flows), {})

    def written(part: Expression) -> Expression:
        if not isinstance(part, Apply):
            return part
        if part.operator not in FUNCTIONALS:
            return replace(part, arguments=tuple(map(written, part.arguments)))
        if part.operator == "integral":
            return Apply(INTEGRAL, (part.arguments[0], Symbol(end)))
        return at_time(structure, part.arguments[0], end)

    return with_minus_in_front(written(expression))


def inequality(structure: Structure, constraint: Constraint, end: str) -> Expression:
    return with_integrals(structure, Apply(constraint.relation, (constraint.left, constraint.right)), end)
