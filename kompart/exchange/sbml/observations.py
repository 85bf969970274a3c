"""`observe` lines for the annotation of an export, where each stratum and source of a flow is a reaction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from kompart.compiler.expressions.nodes import Apply, Expression, Symbol, add, substitute
from kompart.compiler.flows import total_rate
from kompart.compiler.indices import element_name
from kompart.compiler.strata import all_places, flows_at
from kompart.compiler.structure import Flow, Structure
from kompart.exchange.sbml.writer import Writer


def observe_statements(whole: Structure, plain: Structure, reactions: Sequence[str], writer: Writer) -> Iterator[str]:
    """`plain` is `whole` with its strata written out, and `reactions` has an id for each of its flows.

    A flow's name is written as its reactions, and not as a rule for its rate, since a stochastic run counts jumps.
    """
    if not plain.observations:
        return
    members: dict[str, list[Expression]] = {name: [] for name in plain.named("flow")}
    for name, reaction in zip(_flow_names(whole), reactions, strict=True):
        if name:
            writer.ids[f"#{reaction}"] = reaction
            members[name].append(Symbol(f"#{reaction}"))

    def in_reactions(expression: Expression) -> Expression:
        if isinstance(expression, Apply):
            return replace(expression, arguments=tuple(map(in_reactions, expression.arguments)))
        if isinstance(expression, Symbol) and expression.name in members:
            return add(members[expression.name])
        if isinstance(expression, Symbol) and expression.name in plain.lets:
            body = substitute(expression, {expression.name: plain.lets[expression.name]})
            if (rewritten := in_reactions(body)) != body:
                return rewritten
        return expression

    for line in plain.observations:
        column = line.column if line.column.isidentifier() else '"' + line.column.replace('"', '\\"') + '"'
        yield f"observe {column} ~ {line.distribution.rewritten(in_reactions).written(writer.code)}"


def _flow_names(whole: Structure) -> Iterator[str | None]:
    """For each flow of the plain structure, the name that counts it, such as infection[child]."""
    named: dict[str, list[Flow]] = {}
    for flow in whole.flows:
        named.setdefault(flow.name or "", []).append(flow)
    shared = {name: total_rate(flows)[1] for name, flows in named.items() if name}
    for flow in whole.flows:
        for places in all_places(flow.variables):
            for _ in flows_at(flow, places) if whole.indices else [flow]:
                labels = (variable.index.labels[places[variable]] for variable in shared.get(flow.name or "", ()))
                yield element_name(flow.name, labels) if flow.name in whole.lets and flow.name else None
