"""A periodic R0, with its averaged number and its multiplier, against plain solves over one period."""

from collections.abc import Iterator
from functools import partial

from timing import Tasks, medians, report

import kompart
from kompart.analysis.periodic.number import PeriodicAnalysis

SEIR = """
compartment S = 0.999, E, I = 0.001, R
parameter β = {β}, σ = {σ}, γ = {γ}, μ = 0.02
-> S @ μ
S -> E @ β * {season} * S * I
E -> I @ σ * E
I -> R @ γ * I
S, E, I, R -> @ μ per capita
"""
MODELS = {
    "a seasonal SEIR": lambda: kompart.parse(SEIR.format(β=12.5, σ=6, γ=12, season="(1 + 0.8 * cos(2 * pi * t))")),
    "an SEIR with pulses of vaccination": lambda: kompart.parse(
        SEIR.format(β=1800, σ=35.84, γ=100, season=1) + "every 2: S -> R @ 0.5 * S"
    ),
    "`measles_age` with its campaign": lambda: kompart.load("measles_age").with_scenario("campaign"),
}


def tasks() -> Tasks:
    return {f"r0 of {name}": lambda make=make: partial(kompart.r0, make(), budget=0) for name, make in MODELS.items()}


def measure() -> Iterator[bool]:
    """The infected compartments and the form of the forcing are read once, as the model is for a solve."""
    for name, make in MODELS.items():
        model = make()
        analysis = PeriodicAnalysis(model)
        period = analysis.required().period
        ours, plain = medians(analysis.at_own_values, partial(kompart.simulate, model, period, period), calls=3)
        yield report(f"the periodic R0 of {name}", ours, "one solve over a period", plain, 1 / 100)
