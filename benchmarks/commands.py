"""Whole commands, from starting Python to leaving it, against the import of a library."""

from collections.abc import Iterator

from timing import PAPERS, against_import


def measure() -> Iterator[bool]:
    yield against_import([f"simulate {name} --until 100 -o run.csv" for name in PAPERS], "scipy.integrate", 1)
    yield against_import([f"r0 {name}" for name in PAPERS], "sympy", 3)
