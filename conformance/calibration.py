"""Simulation-based calibration of `infer` (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

    python conformance/calibration.py [REPLICATES] [ode] [ssa] [wrong]

Each replicate draws true values from the priors, simulates data by the code in this file, and infers the values again.
If the posterior is right, the rank of the truth among its draws is uniform, for any function of values and data.
The check `wrong` gives `infer` a prior that the truths do not come from, and passes if that is noticed.
The status is 1 if a check fails. With correct code, each check fails once in a hundred seeds.
"""

import csv
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import integrate, linalg, stats

import kompart

REPLICATES, FOR_A_WRONG_PRIOR = 200, 75
THINNED, ESS, BINS = 39, 400, 5
"""The draws among which the truth is ranked lie some ten effective draws apart, so they are as good as independent."""
LEVEL = 0.01
PRIORS = """parameter β ~ lognormal(meanlog = 0, sdlog = 0.4)
parameter γ ~ lognormal(meanlog = -1, sdlog = 0.4)
parameter ρ ~ beta(a = 6, b = 4)
"""


def from_the_priors(random: np.random.Generator) -> tuple[float, float, float]:
    return random.lognormal(0, 0.4), random.lognormal(-1, 0.4), random.beta(6, 4)


@dataclass(frozen=True)
class Check:
    model: str
    method: str
    simulate: Callable[..., np.ndarray]
    log_likelihood: Callable[..., float]
    """Both take β, γ and ρ after their first argument."""


TOWN, TOWN_DAYS, SIZE = 1000, 14, 10


def town_reports(beta: float, gamma: float, rho: float) -> tuple[int, np.ndarray]:
    """The arguments of SciPy's negative binomial, for each day."""

    def slopes(state: np.ndarray, time: float) -> list[float]:
        infections = beta * state[0] * state[1] / TOWN
        return [-infections, infections - gamma * state[1]]

    susceptible = integrate.odeint(slopes, [TOWN - 10, 10], np.arange(TOWN_DAYS + 1), rtol=1e-11, atol=1e-12)[:, 0]
    return SIZE, SIZE / (SIZE - rho * np.diff(susceptible))


ODE = Check(
    f"""{PRIORS}compartment S = {TOWN - 10}, I = 10, R
infection: S -> I @ β * S * I / {TOWN}
I -> R @ γ * I
observe cases ~ negbin(mean = ρ * incidence(infection), size = {SIZE})
""",
    "ode",
    lambda random, *values: random.negative_binomial(*town_reports(*values)),
    lambda cases, *values: stats.nbinom.logpmf(cases, *town_reports(*values)).sum(),
)

HOUSE, HOUSE_DAYS = 14, 6
STATES = [(s, i) for s in range(HOUSE - 1) for i in range(HOUSE - s + 1)]


def house_reports(random: np.random.Generator, beta: float, gamma: float, rho: float) -> np.ndarray:
    """By Gillespie's method."""
    time, susceptible, infected, infections = 0.0, HOUSE - 2, 2, np.zeros(HOUSE_DAYS, dtype=int)
    while infected:
        spreading = beta * susceptible * infected / HOUSE
        total = spreading + gamma * infected
        time += random.exponential(1 / total)
        if time >= HOUSE_DAYS:
            break
        if random.random() < spreading / total:
            susceptible, infected = susceptible - 1, infected + 1
            infections[int(time)] += 1
        else:
            infected -= 1
    return random.binomial(infections, rho)


def house_log_likelihood(cases: np.ndarray, beta: float, gamma: float, rho: float) -> float:
    """Exactly, by the forward algorithm over all states. A day's infections are its fall in S."""
    places, rates = {state: place for place, state in enumerate(STATES)}, np.zeros((len(STATES), len(STATES)))
    for (s, i), place in places.items():
        if i:
            rates[place, places[s, i - 1]] = gamma * i
        if s and i:
            rates[place, places[s - 1, i + 1]] = beta * s * i / HOUSE
    day, susceptible = linalg.expm(rates - np.diag(rates.sum(axis=1))), np.array(STATES)[:, 0]
    falls = np.maximum(susceptible[:, None] - susceptible, 0)
    forward = np.eye(len(STATES))[places[HOUSE - 2, 2]]
    for reported in stats.binom.pmf(cases[:, None], np.arange(HOUSE), rho):
        forward = forward @ (day * reported[falls])
    return float(np.log(forward.sum()))


SSA = Check(
    f"""{PRIORS}compartment S = {HOUSE - 2}, I = 2, R
infection: S -> I @ β * S * I / {HOUSE}
I -> R @ γ * I
observe cases ~ binomial(n = incidence(infection), p = ρ)
""",
    "ssa",
    house_reports,
    house_log_likelihood,
)
WRONG = replace(SSA, model=SSA.model.replace("meanlog = -1,", "meanlog = -0.5,"))


def draws_of(result: kompart.Inference) -> dict[str, np.ndarray]:
    """Thinned, from the table that a user gets."""
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "draws.csv"))
        rows = list(csv.DictReader(Path(folder, "draws.csv").read_text("utf-8-sig").splitlines()))
    kept = [rows[len(rows) * (2 * i + 1) // (2 * THINNED)] for i in range(THINNED)]
    return {name: np.array([float(row[name]) for row in kept]) for name in ("β", "γ", "ρ", "R0", "log_likelihood")}


def ranks(check: Check, model: kompart.Model, seed: int) -> tuple[dict[str, int], bool]:
    """Of the truth, and whether the run converged. One that did not counts too, since leaving it out would select."""
    random = np.random.default_rng([seed, *check.method.encode()])
    beta, gamma, rho = from_the_priors(random)
    cases = check.simulate(random, beta, gamma, rho)
    data = {"t": range(1, len(cases) + 1), "cases": cases.tolist()}
    result = kompart.infer(model, data, method=check.method, seed=seed, ess=ESS, threads=1)
    draws = draws_of(result)
    if check.method != "ode":
        # The table has a filter's estimates, which are too high on average where a chain stays.
        values = zip(draws["β"], draws["γ"], draws["ρ"], strict=True)
        draws["log_likelihood"] = np.array([check.log_likelihood(cases, *own) for own in values])
    truths = beta, gamma, rho, beta / gamma, check.log_likelihood(cases, beta, gamma, rho)
    return {name: int(np.sum(draws[name] < truth)) for name, truth in zip(draws, truths, strict=True)}, result.converged


def p_value(found: np.ndarray) -> float:
    """Neyman's smooth test of order 3. Its terms see a posterior that is shifted, too wide or narrow, or skewed."""
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, THINNED + 1), 4, increasing=True))[0][:, 1:]
    terms = polynomials[found].sum(axis=0) * np.sqrt((THINNED + 1) / len(found))
    return float(stats.chi2.sf(np.square(terms).sum(), 3))


def is_uniform(name: str, check: Check, replicates: int) -> bool:
    model = kompart.parse(check.model)
    with warnings.catch_warnings(action="ignore", category=kompart.ModelWarning):
        found, converged = zip(*(ranks(check, model, seed) for seed in range(replicates)), strict=True)
    print(f"{name}: {replicates} replicates, of which {sum(converged)} converged")
    p_values = []
    for quantity in found[0]:
        own = np.array([each[quantity] for each in found])
        p_values.append(p_value(own))
        counts = np.bincount(own * BINS // (THINNED + 1), minlength=BINS)
        print(f"  {quantity:15} ranks by fifths {counts}, p = {p_values[-1]:.2g}")
    return min(p_values) > LEVEL / len(p_values)


if __name__ == "__main__":
    checks, words = {"ode": ODE, "ssa": SSA, "wrong": WRONG}, sys.argv[1:]
    count = int(words.pop(0)) if words and words[0].isdigit() else REPLICATES
    if not count or not checks.keys() >= set(words):
        sys.exit(__doc__)
    failed = []
    for word in words or checks:
        is_right = word != "wrong"
        if is_uniform(word, checks[word], count if is_right else FOR_A_WRONG_PRIOR) != is_right:
            failed.append(word)
    sys.exit(f"FAILS: {', '.join(failed)}" if failed else 0)
