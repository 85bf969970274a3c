"""The functions of time that perfect data would give: each observation's mean, and what its scatter adds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from kompart.compiler.expressions.nodes import (
    TIME,
    Apply,
    Expression,
    add,
    divide,
    free_variables,
    multiply,
    negate,
    number,
    walk,
)
from kompart.compiler.indices import whole_name
from kompart.compiler.structure import Structure
from kompart.diagnostics import Span
from kompart.inference.identifiability.circuit import Circuit, Node
from kompart.inference.identifiability.lowering import Lowering, Scope


@dataclass(frozen=True)
class Observed:
    column: str
    mean: Expression
    """Or what tells the same, such as the mean of the logarithm."""
    scatter: Expression | None
    """With the mean, it determines the distribution, and the distribution determines it."""
    span: Span
    log_of_mean: Expression | None = None
    """Of a lognormal, whose `mean` here is the logarithm of its median."""

    @staticmethod
    def of(column: str, family: str, given: Mapping[str, Expression], span: Span) -> Observed:
        mean, scatter = _mean_and_scatter(family, given)
        if family != "lognormal":
            return Observed(column, mean, scatter, span)
        half_variance = multiply([number(Fraction(1, 2)), given["sdlog"], given["sdlog"]])
        return Observed(column, mean, scatter, span, add([mean, half_variance]))

    @property
    def expressions(self) -> list[Expression]:
        return [self.mean] if self.scatter is None else [self.mean, self.scatter]

    @property
    def has_incidence(self) -> bool:
        return any(_is_incidence(part) for expression in self.expressions for part in walk(expression))

    def mixes_incidence(self, structure: Structure) -> bool:
        """Whether an incidence meets something else that changes, so that the length of its period can matter."""
        return any(_kind_of_change(structure.inlined(e), structure) == "mixed" for e in self.expressions)


def _mean_and_scatter(family: str, given: Mapping[str, Expression]) -> tuple[Expression, Expression | None]:
    # Counts whose mean stays at 0 tell nothing about `size` or `p`, so these are multiplied by the mean.
    match family:
        case "normal" | "rounded_normal":
            return given["mean"], given["sd"]
        case "lognormal":
            return given["meanlog"], given["sdlog"]
        case "poisson":
            return given["mean"], None
        case "exponential":
            return given["rate"], None
        case "negbin":
            return given["mean"], multiply([given["mean"], given["size"]])
        case "binomial":
            return multiply([given["n"], given["p"]]), multiply([given["n"], given["p"], given["p"]])
        case "gamma":
            return divide(given["shape"], given["rate"]), given["shape"]
        case "beta":
            return divide(given["a"], add([given["a"], given["b"]])), add([given["a"], given["b"]])
        case "uniform":
            return add([given["low"], given["high"]]), add([given["high"], negate(given["low"])])
    raise TypeError(f"'{family}' is no distribution")


def _is_incidence(part: Expression) -> bool:
    return isinstance(part, Apply) and part.operator == "incidence"


def _kind_of_change(expression: Expression, structure: Structure) -> str:
    """One of constant, count (a sum of incidences with constant weights), of a count, state and mixed."""
    if _is_incidence(expression):
        return "count"
    if not isinstance(expression, Apply):
        return "state" if expression.names & {TIME.name, *structure.compartments} else "constant"
    if expression.operator == "cumulative":
        return "state"
    kinds = [_kind_of_change(part, structure) for part in expression.arguments]
    changing = [kind for kind in kinds if kind != "constant"]
    if set(changing) <= {"state"}:
        return "state" if changing else "constant"
    is_linear = expression.operator in ("+", "neg", "sum", "at", "over") or (
        len(changing) == 1 and (expression.operator == "*" or (expression.operator == "/" and kinds[1] == "constant"))
    )
    if is_linear and set(changing) == {"count"}:
        return "count"
    counts = {part for part in walk(expression) if _is_incidence(part)}
    return "of a count" if len(counts) == 1 and set(changing) <= {"count", "of a count"} else "mixed"


def _share_a_free_name(lowering: Lowering, expressions: Sequence[Expression]) -> bool:
    model = lowering.model
    used = (model.valuation.with_sources(model.structure.inlined(expression).names) for expression in expressions)
    return bool(set(map(whole_name, lowering.free)).difference(model.compartments).intersection(*used))


def outputs(
    lowering: Lowering, observed: Sequence[Observed], is_generic: bool = False
) -> tuple[list[Node], list[Node]]:
    """The means, and the means with the scatter. Each stratum of a stream is an output."""
    means: list[Node] = []
    scatter: list[Node] = []
    for stream in observed:
        expressions = stream.expressions
        if stream.log_of_mean is not None and _share_a_free_name(lowering, expressions):
            # Then meanlog is written so that the mean, and not the median, follows the model.
            expressions[0] = stream.log_of_mean
        for expression, found in zip(expressions, (means, scatter), strict=False):
            for places in lowering.strata(free_variables(expression)):
                node = lowering(expression, Scope(stream.span, places, is_generic=is_generic))
                found.append(unwrapped(node, lowering.circuit))
    return list(dict.fromkeys(means)), list(dict.fromkeys([*means, *scatter]))


def unwrapped(node: Node, circuit: Circuit) -> Node:
    """Without the outer functions that can be undone, since log(I) tells what I does and has no series where I = 0."""
    terms = {part: weight for part, weight in node.terms.items() if part.varies or part.variables}
    if node.kind == "sum" and len(terms) == 1:
        return unwrapped(next(iter(terms)), circuit)
    if node.kind == "sum" and terms and all(part.kind == "log" and abs(w) == 1 for part, w in terms.items()):
        return circuit.product(circuit.whole_power(p.arguments[0], int(w), p.origin) for p, w in terms.items())
    if node.as_power and node.as_power[1].exact:
        return unwrapped(node.as_power[0], circuit)
    if node.kind in ("inverse", "log", "tanh") or (node.kind == "exp" and not node.as_power):
        return unwrapped(node.arguments[0], circuit)
    roots = {f: f.as_power[0] for f in node.factors if f.as_power and f.as_power[1].exact == Fraction(1, 2)}
    if roots:
        return circuit.product(roots.get(factor) or circuit.whole_power(factor, 2) for factor in node.factors)
    return node
