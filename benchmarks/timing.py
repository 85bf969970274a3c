"""Timing and reporting that the benchmarks share."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import kompart

KOMPART = (sys.executable, "-m", "kompart")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
"""An installed package has its bytecode."""
ENVIRONMENT["PYTHONPATH"] = str(Path(kompart.__file__).parent.parent)
PAPERS = ("smeiur", "sirdt", "seir_vaccine", "seir_migration", "msitr")

Task = Callable[[], object]
Tasks = dict[str, Callable[[], Task]]
"""What a module gives to `against.py`: for each row, a function that prepares its work through the public API."""


def medians(*tasks: Task, rounds: int = 7, calls: int = 1) -> list[float]:
    """Seconds for one call of each task. They take turns, so that a busy moment slows all alike."""
    seconds: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds + 1):
        for task, record in zip(tasks, seconds, strict=True):
            began = time.perf_counter()
            for _ in range(calls):
                task()
            record.append((time.perf_counter() - began) / calls)
    return [statistics.median(record[1:]) for record in seconds]


def process(*arguments: str) -> Task:
    """A whole process, in an empty folder. Having no answer (status 1) is a result too."""

    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, env=ENVIRONMENT)
        if done.returncode > 1 or "unexpectedly" in done.stderr:
            raise RuntimeError(done.stderr)

    return run


def command(line: str) -> Task:
    return process(*KOMPART, *line.split())


def duration(seconds: float) -> str:
    if seconds > 0.5:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e3:.3g} ms" if seconds > 1e-3 else f"{seconds * 1e6:.3g} µs"


def report(work: str, ours: float, peer: str, theirs: float, speedup: float) -> bool:
    """Prints one row, and tells whether ours is `speedup` times as fast. Below 1, that allows being slower."""
    met = theirs / ours >= speedup
    ratio = f"{theirs / ours:.1f} × as fast" if speedup > 1 else f"{ours / theirs:.2f} × as long"
    goal = f"≥ {speedup:g}" if speedup > 1 else f"≤ {1 / speedup:g}"
    print(
        f"| {work} | {duration(ours)} | {peer} | {duration(theirs)} | {ratio} | {goal}{'' if met else ' MISSED'} |",
        flush=True,
    )
    return met


def report_slowest(lines: Sequence[str], rounds: int = 5, name: str = "") -> None:
    """Prints the time of the slowest of the command lines, which has no goal."""
    seconds, line = max(zip(medians(*map(command, lines), rounds=rounds), lines, strict=True))
    print(f"| {name or f'`{line}`'} | {duration(seconds)} | | | | |", flush=True)
