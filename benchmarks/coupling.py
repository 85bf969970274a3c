"""The cost of one jump of an exact run, as places of 100 people are added."""

from collections.abc import Iterator
from functools import partial

from timing import Task, Tasks, medians, report

import kompart

TEXT = """
index i = 1..{count}
compartment S[i] = 99, I[i] = 1, R[i]
parameter C[a, b] = 1 / (1 + abs(a - b))^2 for a in i, b in i
S -> I @ 0.003 * S * (I + {others})
I -> R @ 0.15 * I
"""
COUPLINGS = {
    "neighbours": "0.1 * (I[i - 1] + I[i + 1])",
    "a shared sum": "0.2 * sum(I) / {count}",
    "a dense matrix": "0.1 * sum(C[i, j] * I[j] for j in i)",
}


def exact_run(others: str, count: int) -> Task:
    model = kompart.parse(TEXT.replace("{others}", others).format(count=count))
    return partial(kompart.simulate, model, 100, 100, method="ssa", seed=1)


def tasks() -> Tasks:
    return {
        f"a run among {count} places, with {name}": partial(exact_run, others, count)
        for name, others in COUPLINGS.items()
        for count in (40, 640)
    }


def measure() -> Iterator[bool]:
    for name, others in COUPLINGS.items():
        runs = [exact_run(others, count) for count in (40, 640)]
        jumps = [(99 - run()["S"][-1] + run()["R"][-1]).sum() for run in runs]
        few, many = (seconds / count for seconds, count in zip(medians(*runs), jumps, strict=True))
        yield report(f"a jump among 640 places, with {name}", many, "40 places", few, 1 / 4)
