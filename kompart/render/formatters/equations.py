"""The differential equations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from kompart.compiler.expressions.delays import delays_in
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, Symbol
from kompart.compiler.expressions.printer import Binding, code
from kompart.compiler.infection import reachable
from kompart.compiler.structure import Structure
from kompart.render.blocks import Block, Equations, Label, say
from kompart.render.math.latex import latex
from kompart.render.math.mathml import THIN_SPACE, mathml, tag
from kompart.render.math.notation import VALUE_AT
from kompart.render.math.plain import readable


def derivative(of: Symbol) -> Label:
    quotient = tag("mfrac", f"<mi>d</mi>{mathml(of)}", "<mi>d</mi><mi>t</mi>")
    return Label(f"d{code(of)}/dt", rf"\frac{{d{latex(of)}}}{{dt}}", quotient)


def caputo_derivative(of: Symbol, order: Expression) -> Label:
    sign = tag("msup", "<mi>D</mi>", mathml(order)) + THIN_SPACE
    plain = f"D^{readable.at_least(order, Binding.ATOM)} {code(of)}"
    return Label(plain, rf"D^{{{latex(order)}}} {latex(of)}", sign + mathml(of))


def _left_side(structure: Structure, name: str) -> Label:
    symbol = structure.symbol(name)
    return caputo_derivative(symbol, structure.order.expression) if structure.order else derivative(symbol)


def _order(order: Expression) -> list[Block]:
    return [
        say("The derivatives are Caputo's, of order {order}, from time 0.", order=order),
        say(
            "The rates are taken as written, and are not raised to the power of the order. So each is per unit of "
            "time to that power, and the results depend on the unit in which time is measured."
        ),
    ]


def _histories(structure: Structure) -> list[Block]:
    read = {delay.arguments[0].names for part, _ in structure.rates_and_lets for delay in delays_in(part)}
    stated = {name: given.expression for name, given in structure.histories.items()}
    rows = [(_at(structure.symbol(name), TIME), _with_initial_values(structure, stated[name])) for name in stated]
    unstated = structure.in_order(name for names in read for name in names if name not in stated)
    rows += [(_at(symbol, TIME), _at(symbol, ZERO)) for symbol in map(structure.symbol, unstated)]
    return [say("Before time 0, the history is:"), Equations(rows)]


def _at(name: Expression, time: Expression) -> Expression:
    return Apply(VALUE_AT, (name, time))


def _with_initial_values(structure: Structure, history: Expression) -> Expression:
    if isinstance(history, Apply):
        return replace(history, arguments=tuple(_with_initial_values(structure, part) for part in history.arguments))
    return _at(history, ZERO) if structure.compartments_in(history) else history


def _stages(structure: Structure, name: str) -> Block:
    chain = structure.stages[name]
    return say(
        "The stay in {total} is Erlang, with the {count} stages {first} to {last}. Arrivals and the initial value "
        "go into the first stage.",
        total=Symbol(name),
        count=len(chain),
        first=Symbol(chain[0]),
        last=Symbol(chain[-1]),
    )


def describe_randomness(structure: Structure) -> list[Block]:
    """What the file says beside its equations: noise, observations and priors."""
    blocks: list[Block] = [
        say("The rate of {flow} has the noise {noise}, and the equations use its mean.", flow=flow.arrow, noise=noise)
        for flow in structure.flows
        if (noise := flow.noise) is not None
    ]
    for line in structure.observations:
        blocks.append(say("Observation: {statement}", statement=f"{line.column} ~ {line.distribution.written()}"))
    for name, prior in structure.priors.items():
        blocks.append(say("Prior: {statement}", statement=f"{code(structure.symbol(name))} ~ {prior.written()}"))
    return blocks


def describe(structure: Structure, equations: Mapping[str, Expression]) -> list[Block]:
    rows = [(_left_side(structure, name), side) for name, side in equations.items()]
    lets = structure.lets
    used = reachable(
        (*structure.stages, *(name for side in equations.values() for name in side.names)),
        lambda name: lets[name].names if name in lets else (),
    )
    definitions = [(structure.symbol(name), expression) for name, expression in lets.items() if name in used]
    blocks: list[Block] = [Equations(rows)]
    if definitions:
        blocks += [say("where:"), Equations(definitions)]
    for name, index in structure.indices.items():
        labels = index.labels if len(index) <= 8 else (*index.labels[:3], "…", index.labels[-1])
        blocks.append(say("{index} runs over {labels}.", index=name, labels=labels))
    blocks += [_stages(structure, name) for name in structure.stages]
    if structure.lags:
        blocks += _histories(structure)
    if structure.order:
        blocks += _order(structure.order.expression)
    events = dict.fromkeys(" ".join(event.span.text.split()) for event in structure.events)
    return [*blocks, *(say("Event: {statement}", statement=event) for event in events)]
