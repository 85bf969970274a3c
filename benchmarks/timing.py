"""Timing and reporting that the benchmarks share."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

KOMPART = str(Path(sys.executable).with_name("kompart"))
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
"""An installed package has its bytecode."""
PAPERS = ("smeiur", "sirdt", "seir_vaccine", "seir_migration", "msitr")


def medians(*tasks: Callable[[], object], rounds: int = 7, calls: int = 1) -> list[float]:
    """Seconds for one call of each task. They take turns, so that a busy moment slows all alike."""
    seconds: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds + 1):
        for task, record in zip(tasks, seconds, strict=True):
            began = time.perf_counter()
            for _ in range(calls):
                task()
            record.append((time.perf_counter() - began) / calls)
    return [statistics.median(record[1:]) for record in seconds]


def process(*arguments: str) -> Callable[[], object]:
    """A whole process, in an empty folder. Having no answer (status 1) is a result too."""

    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, env=ENVIRONMENT)
        if done.returncode > 1 or "unexpectedly" in done.stderr:
            raise RuntimeError(done.stderr)

    return run


def importing(module: str) -> Callable[[], object]:
    return process(sys.executable, "-c", f"import {module}")


def duration(seconds: float) -> str:
    return (
        f"{seconds:.2f} s"
        if seconds > 0.5
        else f"{seconds * 1e3:.3g} ms"
        if seconds > 1e-3
        else f"{seconds * 1e6:.3g} µs"
    )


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


def against_import(commands: Sequence[str], module: str, allowed: float, rounds: int = 5, name: str = "") -> bool:
    """Reports the slowest of the commands."""
    baseline, *ours = medians(importing(module), *(process(KOMPART, *c.split()) for c in commands), rounds=rounds)
    slowest = max(range(len(ours)), key=ours.__getitem__)
    return report(name or f"`{commands[slowest]}`", ours[slowest], f"`import {module}`", baseline, 1 / allowed)
