"""Prints the measurements of docs/performance.md, each beside its goal.

Arguments name the modules to run. The status is 1 if a goal is missed.
"""

import sys
from importlib import import_module

MODULES = (
    "solvers",
    "hard",
    "strata",
    "coupling",
    "control",
    "delays",
    "seasons",
    "fractional",
    "steps",
    "identifiability",
    "likelihoods",
    "bayes",
    "particles",
    "commands",
    "reports",
    "page",
)

if __name__ == "__main__":
    print("| Work | Kompart | Against | Its time | Ratio | Goal |\n|---|---|---|---|---|---|")
    met = [result for name in sys.argv[1:] or MODULES for result in import_module(name).measure()]
    sys.exit(not all(met))
