"""The test of identifiability, with its combinations, on an SEIR model by age in which all initial values are free."""

from collections.abc import Iterator
from functools import partial

from timing import Tasks, duration, medians

import kompart

SEIR = """
index age = 1..{ages}
compartments S[age] = 1000 * age, E[age] = age, I[age] = 2, R[age]
parameters β = 0.03, σ = 0.3, γ = 0.2
parameter C[a, b] = 1 / (1 + abs(a - b)) + a / 7 for a in age, b in age
let N = S + E + I + R
S -> E @ β * S * sum(C[age, b] * I[b] / N[b] for b in age)
E -> I @ σ * E
I -> R @ γ * I
observe cases ~ poisson(mean = I)
"""


def tasks() -> Tasks:
    return {
        f"`identify`, an SEIR with {ages} ages and {4 * ages + 3} free values": lambda ages=ages: partial(
            kompart.identify, kompart.parse(SEIR.format(ages=ages)), "β,σ,γ,S,E,I,R", budget=0
        )
        for ages in (4, 16)
    }


def measure() -> Iterator[bool]:
    for name, prepare in tasks().items():
        print(f"| {name} | {duration(medians(prepare(), rounds=1)[0])} | | | | |", flush=True)
        yield True
