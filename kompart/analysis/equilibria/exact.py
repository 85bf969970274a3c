"""Every equilibrium on a face, when the rates are ratios of polynomials."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import flint
import numpy as np

from kompart.analysis.algebra.budget import Work
from kompart.analysis.algebra.polynomials import Poly, modest, sign, times
from kompart.analysis.algebra.positive_roots import positive_roots
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol, operands
from kompart.diagnostics import NoFormulaError

Ratio = tuple[Poly, Poly]

_SIMPLE_DENOMINATOR, _ROUNDING = 10**7, 1e-15
"""A float stands for a fraction if that has no larger denominator, and is no further off."""
_MOST_FORCES, _FEW_COMPARTMENTS = 3, 11
"""Past both, elimination would only use up the work that it is allowed."""


def _exact(value: float | Fraction) -> Any:
    """The simple fraction that a float stands for, so that 1/3 + 2/3 is 1."""
    if not np.isfinite(float(value)):
        raise NoFormulaError("a rate is not finite")
    simple = Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)
    fraction = (
        simple if abs(simple - Fraction(value)) <= _ROUNDING * abs(float(value)) else Fraction(repr(float(value)))
    )
    return flint.fmpq(fraction.numerator, fraction.denominator)


def _cancelled(top: Poly, bottom: Poly) -> Ratio:
    if bottom.is_zero():
        raise ZeroDivisionError
    common = modest(top).gcd(modest(bottom)) * bottom.leading_coefficient()
    return top / common, bottom / common


def _plus(a: Ratio, b: Ratio) -> Ratio:
    return _cancelled(times(a[0], b[1]) + times(b[0], a[1]), times(a[1], b[1]))


def _times(a: Ratio, b: Ratio) -> Ratio:
    return _cancelled(times(a[0], b[0]), times(a[1], b[1]))


class _PolynomialSystem:
    """With an unknown of its own for each force of infection, so that the rest is linear in the compartments."""

    def __init__(self, reduced: ReducedSystem, face: Face) -> None:
        self._reduced, self._face = reduced, face
        flows = reduced.active_flows(face)
        terms = [(flow, term) for flow in flows for term in operands(reduced.structure.inlined(flow.rate), "+")]
        self._context = flint.fmpq_mpoly_ctx.get(("x", len(face) + len(terms) + 1), "lex")
        self._one = self._context.constant(1)
        self._evaluate = Evaluator(reduced.values, {})
        self._forces: list[Ratio] = []
        slopes = dict.fromkeys(face, self._constant(0))
        for flow, term in terms:
            source = next((name for name in flow.sources if name in face), None)
            rate = self._through_force(self._ratio(term), source)
            for name in flow.changes.keys() & slopes.keys():
                slopes[name] = _plus(slopes[name], _times(self._constant(flow.changes[name]), rate))
            if len(self._forces) > _MOST_FORCES and len(face) > _FEW_COMPARTMENTS:
                raise NoFormulaError("there are too many forces of infection to solve for exactly")
        for group in reduced.groups_on(face):
            whole = next(members for members in reduced.groups if group[0] in members)
            slopes[group[-1]] = reduce(
                _plus, map(self._ratio, map(Symbol, group)), self._constant(-reduced.total(whole))
            )
        self.polynomials = [top for top, _ in slopes.values()]
        self.polynomials += [top - bottom * self._force(i) for i, (top, bottom) in enumerate(self._forces)]
        self.unknowns = range(len(face) + len(self._forces))

    def _constant(self, value: float | Fraction) -> Ratio:
        return self._context.constant(_exact(value)), self._one

    def _force(self, number: int) -> Poly:
        return self._context.gen(len(self._face) + number)

    def _through_force(self, rate: Ratio, source: str | None) -> Ratio:
        if source is None or rate[0].is_zero():
            return rate
        own = self._context.gen(self._face.index(source))
        top, bottom = _cancelled(rate[0], rate[1] * own)
        if (top.is_constant() and bottom.is_constant()) or not sign(top) or not sign(bottom):
            return rate
        size = top.leading_coefficient()
        force = top / size, bottom
        if force not in self._forces:
            self._forces.append(force)
        return size * own * self._force(self._forces.index(force)), self._one

    def _ratio(self, expression: Expression) -> Ratio:
        match expression:
            case Symbol(name) if name in self._reduced.structure.compartments:
                return (
                    (self._context.gen(self._face.index(name)), self._one) if name in self._face else self._constant(0)
                )
            case Apply("+" | "*" as operator, parts):
                return reduce(_plus if operator == "+" else _times, map(self._ratio, parts))
            case Apply("neg", (part,)):
                return _times(self._constant(-1), self._ratio(part))
            case Apply("/", (top, bottom)):
                return _times(self._ratio(top), self._ratio(bottom)[::-1])
            case Apply("if", (condition, then, otherwise)) if self._is_constant(condition):
                return self._ratio(then if self._evaluate(condition) else otherwise)
            case Apply("^", (base, power)) if self._is_constant(power) and self._evaluate(power) in range(-8, 9):
                count = int(self._evaluate(power))
                return reduce(_times, [self._ratio(base)[:: 1 if count > 0 else -1]] * abs(count), self._constant(1))
        if not self._is_constant(expression):
            raise NoFormulaError("a rate is not a ratio of polynomials")
        return self._constant(float(self._evaluate(expression)))

    def _is_constant(self, expression: Expression) -> bool:
        return expression.names.isdisjoint(self._reduced.structure.compartments)


def exact_states(reduced: ReducedSystem, face: Face, work: Work) -> Iterator[Array]:
    """Raises NoFormulaError where this method does not apply."""
    try:
        equations = _PolynomialSystem(reduced, face)
    except ZeroDivisionError:
        return
    solutions: Sequence[dict[int, float]] = positive_roots(equations.polynomials, equations.unknowns, work)
    for solution in solutions:
        state = reduced.vector({name: solution[i] for i, name in enumerate(face)})
        if reduced.rests_at(state) and reduced.keeps_totals(state):
            yield state
