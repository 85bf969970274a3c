"""The SEIR by age and patch: 16 ages with dense contacts, and 34 patches on a ring."""

import atexit
import shutil
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import cache, partial
from itertools import count
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from solvers import DAYS, loosest
from timing import Task, Tasks, command, medians, report, report_slowest

import kompart

TEXT = """
index age = 1..16
index patch = 1..{last}
compartment S[age, patch] = 10000 + 10 * patch, E[age, patch], I[age, patch] = if(patch == 1, 1, 0), R[age, patch]
parameter C[a, b] = 0.3 + 3 * exp(-abs(a - b) / 2) for a in age, b in age
parameter β = 0.03, σ = 0.2, γ = 0.2
let N = S + E + I + R
let p = I / N
let beside = p[patch - 1] + p[patch + 1] + if(patch == 1, p[age, {last}], 0) + if(patch == {last}, p[age, 1], 0)
let felt = 0.98 * p + 0.01 * beside
S -> E @ β * S * sum(C[age, b] * felt[b] for b in age)
E -> I @ σ * E
I -> R @ γ * I
"""
SERIAL = count(1)
CONTACTS = 0.3 + 3 * np.exp(-np.abs(np.subtract.outer(range(16), range(16))) / 2)


def rhs(state: np.ndarray, _: float) -> np.ndarray:
    s, e, i, r = state.reshape(4, 16, -1)
    p = i / (s + e + i + r)
    cases = 0.03 * s * (CONTACTS @ (0.98 * p + 0.01 * (np.roll(p, 1, 1) + np.roll(p, -1, 1))))
    return np.concatenate([-cases, cases - 0.2 * e, 0.2 * (e - i), 0.2 * i]).ravel()


def peak_memory(text: str, tolerance: float) -> int:
    tracemalloc.start()
    kompart.simulate(kompart.parse(text), 365, rtol=tolerance, atol=tolerance * 1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@cache
def exact() -> np.ndarray:
    return theirs(1e-12, 1e-2)


def theirs(tolerance: float, scale: float = 1e-6) -> np.ndarray:
    start = np.ravel([parsed(34).values[name] for name in "SEIR"])
    return odeint(rhs, start, DAYS, rtol=tolerance, atol=tolerance * scale)


@cache
def parsed(patches: int) -> kompart.Model:
    return kompart.parse(TEXT.format(last=patches))


def ours(tolerance: float, patches: int = 34) -> kompart.Run:
    return kompart.simulate(parsed(patches), until=365, rtol=tolerance, atol=tolerance * 1e-6)


@cache
def our_tolerance() -> float:
    def rows(tolerance: float) -> np.ndarray:
        run = ours(tolerance)
        return np.hstack([run[name].reshape(366, -1) for name in "SEIR"])

    return loosest(rows, exact(), 1e-5)


def ready(source: str) -> None:
    """Each time with another negligible flow, since code that has been compiled once is remembered."""
    kompart.simulate(kompart.parse(f"{source}\nS -> @ {next(SERIAL)}e-30 * S"), until=1)


def r0_line() -> str:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    Path(folder, "ages_and_patches.cmp").write_text(TEXT.format(last=34), "utf-8")
    return f"r0 {folder}/ages_and_patches.cmp"


def tasks() -> Tasks:
    def solve(patches: int) -> Task:
        return partial(ours, our_tolerance(), patches)

    return {
        "the plain SEIR, load and compile": lambda: partial(ready, kompart.load("seir").source),
        "the SEIR by age and patch, load and compile": lambda: partial(ready, TEXT.format(last=34)),
        "the SEIR by age and patch, solve": partial(solve, 34),
        "the SEIR by age and patch with 340 patches, solve": partial(solve, 340),
        "`r0` on the SEIR by age and patch": lambda: command(r0_line()),
    }


def measure() -> Iterator[bool]:
    text, larger, plain = TEXT.format(last=34), TEXT.format(last=340), kompart.load("seir").source
    tolerance = our_tolerance()
    stratified, simple = medians(partial(ready, text), partial(ready, plain))
    yield report("the SEIR by age and patch, load and compile", stratified, "the plain SEIR", simple, 1 / 2)
    mine, peer = medians(partial(ours, tolerance), partial(theirs, loosest(theirs, exact(), 1e-5)), rounds=15)
    yield report("the SEIR by age and patch, solve", mine, "odeint with NumPy", peer, 8)
    # The runs are kept, or only the small one would be spared the cost of fresh memory.
    kept: list[kompart.Run] = []
    mine, tenfold = medians(*(lambda patches=patches: kept.append(ours(tolerance, patches)) for patches in (34, 340)))
    yield report("the SEIR by age and patch with 340 patches, solve", tenfold, "34 patches", mine, 1 / 12)
    growth = peak_memory(larger, tolerance) / peak_memory(text, tolerance)
    print(f"| the SEIR by age and patch with 340 patches, memory | | 34 patches | | {growth:.1f} × as much | ≤ 12 |")
    yield growth <= 12
    report_slowest([r0_line()], name="`r0` on the SEIR by age and patch")
