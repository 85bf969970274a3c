"""Every equilibrium on a face, when the rates are ratios of polynomials, or are so piece by piece."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import product as combinations

import flint

from kompart.analysis.algebra.budget import Work
from kompart.analysis.algebra.polynomials import Poly, sign
from kompart.analysis.algebra.positive_roots import positive_roots
from kompart.analysis.equilibria.rational import Ratio, Rationals, ZeroDenominatorError, cancelled, plus, product
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import ONE, ZERO, Apply, Expression, Symbol, negate, operands
from kompart.compiler.expressions.operators import CONDITIONS
from kompart.compiler.structure import Flow
from kompart.diagnostics import NoFormulaError

_MOST_FORCES, _FEW_COMPARTMENTS = 3, 11
"""Past both, elimination would only use up the work that it is allowed."""
_MOST_PIECES = 32


def exact_states(reduced: ReducedSystem, face: Face, work: Work) -> Iterator[Array]:
    """Raises NoFormulaError where this method does not apply."""
    rates = {flow: reduced.structure.inlined_rates[flow] for flow in reduced.active_flows(face)}
    for piece in _pieces(rates, reduced.names):
        try:
            system = _PolynomialSystem(reduced, face, piece)
        except ZeroDenominatorError:
            continue
        for solution in positive_roots(system.polynomials, system.unknowns, work):
            # A piece's solution counts only where that piece is the one in force.
            state = reduced.vector({name: solution[i] for i, name in enumerate(face)})
            if reduced.rests_at(state) and reduced.keeps_totals(state):
                yield state


def _alternatives(part: Expression, names: Collection[str]) -> Sequence[Expression]:
    """What a part may be equal to, if the state decides that."""
    if not isinstance(part, Apply) or part.names.isdisjoint(names):
        return ()
    if part.operator in ("min", "max"):
        return part.arguments
    if part.operator == "abs":
        return part.arguments[0], negate(part.arguments[0])
    if part.operator == "if" and not part.arguments[0].names.isdisjoint(names):
        return part.arguments[1:]
    return (ZERO, ONE) if part.operator in CONDITIONS else ()


def _choices(part: Expression, names: Collection[str]) -> Iterator[Expression]:
    if alternatives := _alternatives(part, names):
        yield part
    if isinstance(part, Apply):
        for inner in alternatives or part.arguments:
            yield from _choices(inner, names)


def _chosen(part: Expression, choice: Mapping[Expression, Expression]) -> Expression:
    if part in choice:
        return _chosen(choice[part], choice)
    return (
        replace(part, arguments=tuple(_chosen(a, choice) for a in part.arguments)) if isinstance(part, Apply) else part
    )


def _pieces(rates: Mapping[Flow, Expression], names: Collection[str]) -> Iterator[Mapping[Flow, Expression]]:
    """The rates with each choice of a branch for every `min`, `max`, `abs` and condition on the state."""
    options = {part: _alternatives(part, names) for rate in rates.values() for part in _choices(rate, names)}
    if not options:
        yield rates
        return
    if math.prod(map(len, options.values())) > _MOST_PIECES:
        raise NoFormulaError("a rate is not a ratio of polynomials")
    for chosen in combinations(*options.values()):
        yield {flow: _chosen(rate, dict(zip(options, chosen, strict=True))) for flow, rate in rates.items()}


class _PolynomialSystem:
    """With an unknown of its own for each force of infection, so that the rest is linear in the compartments."""

    def __init__(self, reduced: ReducedSystem, face: Face, rates: Mapping[Flow, Expression]) -> None:
        terms = [(flow, term) for flow, rate in rates.items() for term in operands(rate, "+")]
        self._context = flint.fmpq_mpoly_ctx.get(("x", len(face) + len(terms) + 1), "lex")
        self._variables = dict(zip(face, self._context.gens(), strict=False))
        self._forces: list[Ratio] = []
        rational = Rationals(self._context, self._variables, reduced.structure.compartments, reduced.values)
        # An empty compartment's equation must be 0 too.
        slopes = dict.fromkeys((*face, *reduced.names), rational.constant(0))
        for flow, term in terms:
            source = next((name for name in flow.sources if name in face), None)
            rate = self._through_force(rational(term), source)
            for name in flow.changes.keys() & slopes.keys():
                slopes[name] = plus(slopes[name], product(rational.constant(flow.changes[name]), rate))
            if len(self._forces) > _MOST_FORCES and len(face) > _FEW_COMPARTMENTS:
                raise NoFormulaError("there are too many forces of infection to solve for exactly")
        for group in reduced.groups_on(face):
            whole = next(members for members in reduced.groups if group[0] in members)
            slopes[group[-1]] = reduce(
                plus, map(rational, map(Symbol, group)), rational.constant(-reduced.total(whole))
            )
        self.polynomials = [top for top, _ in slopes.values()]
        self.polynomials += [top - bottom * self._force(i) for i, (top, bottom) in enumerate(self._forces)]
        self.unknowns = range(len(face) + len(self._forces))

    def _force(self, number: int) -> Poly:
        return self._context.gen(len(self._variables) + number)

    def _through_force(self, rate: Ratio, source: str | None) -> Ratio:
        if source is None or rate[0].is_zero():
            return rate
        own = self._variables[source]
        top, bottom = cancelled(rate[0], rate[1] * own)
        if (top.is_constant() and bottom.is_constant()) or not sign(top) or not sign(bottom):
            return rate
        size = top.leading_coefficient()
        force = top / size, bottom
        if force not in self._forces:
            self._forces.append(force)
        return size * own * self._force(self._forces.index(force)), self._context.constant(1)
