"""Whole commands, from starting Python to leaving it, against the import of a library."""

from collections.abc import Iterator

from timing import PAPERS, against_import

import kompart

ANALYSES = (
    "equilibria {0} --steps",
    "threshold {0} {1}",
    "sensitivity {0}",
    "sensitivity {0} --global",
    "sweep {0} --vary {1} --vary {2}",
    "bifurcation {0} --vary {1}",
)


def _with_parameters(name: str) -> tuple[str, str, str]:
    """A model, the parameter in its first infection, and its last one: over its range, or with strata at two values."""
    model = kompart.load(name)
    infecting = "α" if name == "sirdt" else next(p for p in ("β", "β1", "β_h", "β_w", "q") if p in model.parameters)
    last = [p for p in model.parameters if not model.structure.axes(p)][-1]
    return name, infecting, f"{last}={model.values[last]},{model.values[last] / 2}" if model.indices else last


MODELS = [_with_parameters(model.name) for model in kompart.models()]


def measure() -> Iterator[bool]:
    yield against_import([f"simulate {name} --until 100 -o run.csv" for name in PAPERS], "scipy.integrate", 1)
    yield against_import([f"r0 {name}" for name in PAPERS], "sympy", 3)
    for ending in ("html", "pdf", "docx"):
        yield against_import([f"report {name} -o report.{ending}" for name in PAPERS], "sympy", 15, rounds=2)
    for command in ANALYSES:
        yield against_import([command.format(*model) for model in MODELS], "sympy", 5, rounds=1)
