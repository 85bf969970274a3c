"""Optimal control against CasADi with IPOPT, at equal error in the cost."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from control_problems import STATEMENTS, Statement, multiple_shooting
from timing import medians, report

import kompart

MODELS = Path(__file__).parent.parent / "tests" / "models" / "control"
COSTS = {
    "tuberculosis": 5152.07312,
    "weak_vaccination": 13.39672794,
    "vaccination": 24.18567473,
    "distancing": 0.5519995,
    "bang_bang": 1.168604112,
    "singular": 36.53535,
    "cap": 2.33806311,
    "doses": 25.41990848,
}
IN_WORDS = {
    "tuberculosis": "two strains of tuberculosis",
    "weak_vaccination": "vaccination that is hardly worth its cost",
    "vaccination": "vaccination in an SEIR",
    "distancing": "distancing in an SIR",
    "bang_bang": "bang-bang vaccination",
    "singular": "vaccination with a singular arc",
    "cap": "a cap on prevalence",
    "doses": "a limited number of doses",
}
LEAST_ERROR = 1e-7
"""The exact costs are known to about this, so IPOPT is asked for no less."""
INTERVALS = (25, 50, 100, 200, 400, 800, 1600)


def cost(model: kompart.Model) -> float:
    return kompart.control(model).cost


def intervals_for(problem: Statement, exact: float, error: float) -> int:
    """The fewest that meet the error while the next finer mesh does too, so that it is not met by luck."""
    met = None
    for intervals in INTERVALS:
        if abs(multiple_shooting(problem, intervals, expand=False)() / exact - 1) > error:
            met = None
        elif met:
            break
        else:
            met = intervals
    return met or INTERVALS[-1]


def measure() -> Iterator[bool]:
    for name, exact in COSTS.items():
        path, problem = MODELS / f"{name}.cmp", STATEMENTS[name]
        model, text = kompart.load(path), path.read_text(encoding="utf-8")
        intervals = intervals_for(problem, exact, max(abs(cost(model) / exact - 1), LEAST_ERROR))
        peer, build = f"IPOPT, {intervals} intervals", partial(multiple_shooting, problem, intervals)
        ours, theirs = medians(
            lambda text=text: cost(kompart.parse(text)), lambda build=build: build(False)(), rounds=3
        )
        yield report(f"control, {IN_WORDS[name]}, first solve", ours, peer, theirs, 1)
        if not model.structure.constraints:
            ours, theirs = medians(partial(cost, model), build(True), rounds=5)
            yield report(f"control, {IN_WORDS[name]}, each further solve", ours, peer, theirs, 5)
