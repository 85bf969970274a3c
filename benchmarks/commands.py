"""Whole commands, from starting Python to leaving it."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import PAPERS, Tasks, command, medians, process, report, report_slowest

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
    last = [p for p in model.parameters if np.ndim(model.values[p]) == 0][-1]
    return name, infecting, f"{last}={model.values[last]},{model.values[last] / 2}" if model.indices else last


SIMULATIONS = [f"simulate {name} --until 100 -o run.csv" for name in PAPERS]
R0S = [f"r0 {name}" for name in PAPERS]
REPORTS = ("html", "pdf", "docx")
SLOWEST = ("smeiur", "seir_migration", "measles_age")
"""Each analysis is slowest on one of these."""


def measure() -> Iterator[bool]:
    importing = process(sys.executable, "-c", "import scipy.integrate")
    baseline, *ours = medians(importing, *map(command, SIMULATIONS), rounds=5)
    seconds, line = max(zip(ours, SIMULATIONS, strict=True))
    yield report(f"`{line}`", seconds, "`import scipy.integrate`", baseline, 1)
    report_slowest(R0S)
    for ending in REPORTS:
        report_slowest([f"report {name} -o report.{ending}" for name in PAPERS], rounds=2)
    models = [_with_parameters(model.name) for model in kompart.models()]
    for analysis in ANALYSES:
        report_slowest([analysis.format(*model) for model in models], rounds=1)


def tasks() -> Tasks:
    lines = ["check sir", *SIMULATIONS, *R0S, *(f"report smeiur -o report.{ending}" for ending in REPORTS)]
    lines += [analysis.format(*model) for model in map(_with_parameters, SLOWEST) for analysis in ANALYSES]
    return {f"`{line}`": partial(command, line) for line in lines}
