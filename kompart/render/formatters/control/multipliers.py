"""What the necessary conditions say of each constraint."""

from __future__ import annotations

from collections.abc import Iterator

from kompart.analysis.control.pontryagin.results import Letters, Multiplier, OptimalitySystem
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, is_negated, multiply, negate
from kompart.render.blocks import Block, Equations, say
from kompart.render.formatters.control import notation


def conditions(system: OptimalitySystem, letters: Letters) -> Iterator[Block]:
    for multiplier in system.multipliers:
        constraint, name = multiplier.constraint, Symbol(multiplier.name)
        about = {"name": name, "constraint": notation.inequality(system.structure, constraint, letters.end)}
        if constraint.is_terminal:
            yield say("The multiplier {name} of {constraint} is a constant.", **about)
        else:
            yield say("The multiplier {name} of {constraint} is a function of time.", **about)
        if constraint.relation == "==":
            yield say("It may have either sign.")
        else:
            yield say("It is not negative, and satisfies complementary slackness:")
            excess = notation.with_integrals(system.structure, constraint.excess, letters.end)
            yield Equations([(multiply([name, excess]), ZERO)])
        if multiplier.normal:
            yield from _jumps(system, letters, multiplier)


def _jumps(system: OptimalitySystem, letters: Letters, cap: Multiplier) -> Iterator[Block]:
    size, time = Symbol(letters.jump_size), letters.jump_time
    yield say(
        "At a time {time} at which this constraint binds, the adjoint variables may jump, with a number {size}:",
        time=Symbol(time),
        size=size if cap.constraint.relation == "==" else Apply(">=", (size, ZERO)),
    )

    def jump(slope: Expression) -> Expression:
        is_negative = is_negated(slope)
        amount = multiply([size, notation.at_time(system.structure, negate(slope) if is_negative else slope, time)])
        return amount if is_negative == (system.sense < 0) else negate(amount)

    rows = []
    for state, slope in cap.normal:
        before, after = (notation.beside(system.adjoint_names[state], time, sign) for sign in "−+")
        rows.append((before + notation.LESS + after, jump(slope)))
    yield Equations(rows)
    yield say("If it binds at the end, the transversality conditions give the values after such a jump.")


def along_solution(system: OptimalitySystem, letters: Letters) -> Iterator[Block]:
    for multiplier in system.multipliers:
        if multiplier.value is not None:
            yield say(
                "The computed solution has {name} = {value}.", name=Symbol(multiplier.name), value=multiplier.value
            )
        elif multiplier.holding:
            control, formula = multiplier.holding
            yield say(
                "Where {constraint} binds over a stretch of time, it fixes the control:",
                constraint=notation.inequality(system.structure, multiplier.constraint, letters.end),
            )
            yield Equations([(notation.starred(control), formula)])
