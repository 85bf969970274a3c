"""What a stochastic run has made of the counters of an equation file."""

from __future__ import annotations

from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.structure import Structure
from kompart.render.blocks import Sentence, say
from kompart.runtime.stochastic.ties import ties_of


def about_counters(structure: Structure) -> list[Sentence]:
    ties, found = ties_of(structure), []
    for name, flows in ties.counters.items():
        labels = ", ".join(dict.fromkeys(flow.label for flow in flows))
        if any(end.name == name for flow in flows for _, ends in ties.thinnings(flow) for end, _ in ends):
            note = say(
                "{name} is taken as a counter: it counts a random share of the jumps of {flows}, as its equation says.",
                name=Symbol(name),
                flows=labels,
            )
        else:
            note = say("{name} is taken as a counter: it counts the jumps of {flows}.", name=Symbol(name), flows=labels)
        found.append(note)
    return found
