"""W3: an SEIR with 16 ages and 34 patches on a ring, and dense contacts."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from solvers import DAYS, loosest
from timing import against_import, medians, report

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
CONTACTS = 0.3 + 3 * np.exp(-np.abs(np.subtract.outer(range(16), range(16))) / 2)


def slope(state: np.ndarray, _: float) -> np.ndarray:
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


def measure() -> Iterator[bool]:
    text, larger, plain = TEXT.format(last=34), TEXT.format(last=340), kompart.load("seir").source
    model = kompart.parse(text)
    start = np.ravel([model.values[name] for name in "SEIR"])
    exact = odeint(slope, start, DAYS, rtol=1e-12, atol=1e-14)

    def ours(tolerance: float, model: kompart.Model = model) -> kompart.Run:
        return kompart.simulate(model, until=365, rtol=tolerance, atol=tolerance * 1e-6)

    def theirs(tolerance: float) -> np.ndarray:
        return odeint(slope, start, DAYS, rtol=tolerance, atol=tolerance * 1e-6)

    def ready(source: str) -> None:
        kompart.simulate(kompart.parse(source), until=1)

    tolerance = loosest(lambda t: np.hstack([ours(t)[name].reshape(366, -1) for name in "SEIR"]), exact, 1e-5)
    stratified, simple = medians(partial(ready, text), partial(ready, plain))
    yield report("W3, load and compile", stratified, "the plain SEIR", simple, 1 / 2)
    mine, peer = medians(partial(ours, tolerance), partial(theirs, loosest(theirs, exact, 1e-5)), rounds=15)
    yield report("W3, solve", mine, "odeint with NumPy", peer, 8)
    # The runs are kept, or only the small one would be spared the cost of fresh memory.
    kept: list[kompart.Run] = []
    mine, tenfold = medians(*(lambda m=m: kept.append(ours(tolerance, m)) for m in (model, kompart.parse(larger))))
    yield report("W3 with 340 patches, solve", tenfold, "34 patches", mine, 1 / 12)
    growth = peak_memory(larger, tolerance) / peak_memory(text, tolerance)
    print(f"| W3 with 340 patches, memory | | 34 patches | | {growth:.1f} × as much | ≤ 12 |")
    yield growth <= 12
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "w3.cmp").write_text(text, "utf-8")
        yield against_import([f"r0 {folder}/w3.cmp"], "sympy", 5, name="`r0` on W3")
