"""The particle filter against measles likelihoods that other programs agree on.

    python conformance/particles.py FOLDER [consett] [london] [coverage]

FOLDER holds consett_1948.csv (week, cases), from King and Ionides's course on simulation-based inference; and
london_cases_1950_1963.csv (date, cases) and london_covariates.csv (time, pop, entries), for the model of He, Ionides
and King (2010, J. R. Soc. Interface 7:271). The check of coverage needs no data. The status is 1 if a check fails.
"""

import csv
import math
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import kompart

CONSETT = """time week
parameter β = 3.629251106796048, γ = 2, ρ = 0.05569420042645311, η = 0.6125641025641025, N = 38000
compartment S = η * N, I = 1, R
S -> I @ β * S * I / N
recovery: I -> R @ γ * I
observe cases ~ negbin(mean = ρ * incidence(recovery), size = 10)
"""
LONDON = """time year from 1949-12-30
parameter r0 = 56.8, σ = 28.9, γ = 30.4, μ = 0.02, α = 0.976, ι = 2.9, a = 0.554, c = 0.557
parameter σ_SE = 0.0878, ρ = 0.488, ψ = 0.116, day = 1 / 365.25, first = 1950 - 2 * day
let P = interpolate(first + t, "london_covariates.csv", "pop")
let B = interpolate(first + t, "london_covariates.csv", "entries")
parameter P0 = interpolate(first, "london_covariates.csv", "pop") / (0.0297 + 5.17e-5 + 5.14e-5 + 0.97)
compartment S = 0.0297 * P0, E = 5.17e-5 * P0, I = 5.14e-5 * P0, R = 0.97 * P0
let u = mod(first + t, 1)
let d = 365.25 * u
let season = if(7 <= d <= 100 or 115 <= d <= 199 or 252 <= d <= 300 or 308 <= d <= 356, 1 + a * 0.2411 / 0.7589, 1 - a)
let β = season * r0 * (1 - exp(-(γ + μ) * day)) / day
-> S @ (1 - c) * B + if(abs(u - 251 / 365) < day / 2, c * B / day, 0)
S -> E @ β * (I + ι)^α / P * S with noise σ_SE
E -> I @ σ * E
recovery: I -> R @ γ * I
S -> @ μ * S
E -> @ μ * E
I -> @ μ * I
observe cases ~ rounded_normal(mean = ρ * incidence(recovery), sd = sqrt(ρ * incidence(recovery) * (1 - ρ + ψ^2 * ρ * incidence(recovery))))
"""  # noqa: E501 (a line of the model)
SMALL = """compartment S = 28, I = 2, R
infection: S -> I @ S * I / 30
I -> R @ 0.4 * I
observe cases ~ binomial(n = incidence(infection), p = 0.6)
"""
SMALL_CASES, SMALL_EXACTLY = {"t": range(1, 11), "cases": [1, 2, 3, 2, 4, 1, 1, 0, 1, 0]}, -13.2244877903
"""By the matrix exponential over its 493 states."""
TRIALS = 300


def compared(name: str, found: kompart.Likelihood, expected: float, error: float) -> bool:
    """Within three standard errors of the difference."""
    own = found.standard_error or 0
    is_met = abs(found.log_likelihood - expected) < 3 * math.hypot(own, error)
    print(f"{name}: {found.log_likelihood:.3f} ± {own:.3f}, against {expected} ± {error}{'' if is_met else ' FAILS'}")
    return is_met


def consett(folder: Path) -> Iterator[bool]:
    model, data = kompart.parse(CONSETT), folder / "consett_1948.csv"
    found = kompart.likelihood(model, data, until=42, method="binomial", dt=1 / 7, particles=20_000, seed=1)
    yield compared("Consett, binomial", found, -104.36, 0.01)
    model = model.with_values({"β": 3.63, "γ": 1.74, "ρ": 0.0557, "S": 23_277})
    for method in ("ssa", "tau"):
        found = kompart.likelihood(model, data, until=42, method=method, particles=2000, seed=1)
        yield compared(f"Consett, {method}", found, -104.72, 0.04)


def london(folder: Path) -> Iterator[bool]:
    """He et al. put 76 for the 0 of one week in 1955."""
    with (folder / "london_cases_1950_1963.csv").open(encoding="utf-8", newline="") as file:
        cases = {row["date"]: int(row["cases"]) for row in csv.DictReader(file)} | {"1955-08-26": 76}
    with tempfile.TemporaryDirectory() as name:
        shutil.copy(folder / "london_covariates.csv", name)
        Path(name, "london.cmp").write_text(LONDON, "utf-8")
        model = kompart.load(Path(name, "london.cmp"))
    data = {"date": list(cases), "cases": list(cases.values())}
    found = kompart.likelihood(model, data, method="binomial", dt=1 / 365.25, particles=10_000, repeats=8, seed=1)
    yield compared("London, binomial", found, -3801, 0.5)


def coverage(folder: Path) -> Iterator[bool]:
    """How often the estimate ± 1.96 standard errors holds the exact value."""
    model = kompart.parse(SMALL)
    for particles, repeats in ((30, 10), (300, 3), (300, 10)):
        covered = 0
        for seed in range(TRIALS):
            options = {"particles": particles, "repeats": repeats, "seed": seed, "threads": 1}
            found = kompart.likelihood(model, SMALL_CASES, method="ssa", **options)
            covered += abs(found.log_likelihood - SMALL_EXACTLY) < 1.96 * (found.standard_error or 0)
        is_met = abs(covered / TRIALS - 0.95) < 3 * math.sqrt(0.95 * 0.05 / TRIALS)
        print(f"{repeats} filters of {particles}: {covered / TRIALS:.1%} covered{'' if is_met else ' FAILS'}")
        yield is_met


if __name__ == "__main__":
    checks = {check.__name__: check for check in (consett, london, coverage)}
    if len(sys.argv) < 2 or not checks.keys() >= set(sys.argv[2:]):
        sys.exit(__doc__)
    results = [is_met for name in sys.argv[2:] or checks for is_met in checks[name](Path(sys.argv[1]))]
    sys.exit(not all(results))
