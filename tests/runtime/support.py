import math
from pathlib import Path

import numpy as np
import pytest

import kompart
from kompart.runtime.solvers.solver import has_llvm

HAS_LLVM = has_llvm()
NO_LLVM = "this tests machine code, and LLVM is not in use here"
needs_llvm = pytest.mark.skipif(not HAS_LLVM, reason=NO_LLVM)


def assert_moments(sample, mean, variance):
    """Each must lie within 4.5 of its standard errors."""
    assert abs(sample.mean() - mean) < 4.5 * math.sqrt(variance / len(sample))
    assert abs(sample.var() - variance) < 4.5 * np.std((sample - mean) ** 2) / math.sqrt(len(sample))


def hard(name):
    return kompart.load(Path(__file__).parent.parent / "models" / "hard" / f"{name}.cmp")


def run(text, until, **options):
    return kompart.simulate(kompart.parse(text), until, **options)
