"""How often a fit's 95% intervals hold the truth. Prints the table of docs/methods/likelihood.md.

The data come from SciPy's solution of an SIR model and NumPy's random numbers.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import kompart

MODEL = kompart.parse("""compartment S = 9990, I = 10, R
parameter β = 0.8 in 0..3, γ = 0.3 in 0.01..2
infection: S -> I @ β * S * I / 10000
I -> R @ γ * I""")
TRUTH = {"β": 0.5, "γ": 0.2, "R0": 2.5, "dispersion": 8}
TIMES = np.arange(0, 61.0, 2)
LOSSES = ("squares", "poisson", "negbin")


def covered(loss: str, seed: int) -> dict[str, bool]:
    def slope(_: float, state: np.ndarray) -> list[float]:
        cases = TRUTH["β"] * state[0] * state[1] / 10000
        return [-cases, cases - TRUTH["γ"] * state[1]]

    susceptible, infected = solve_ivp(slope, (0, 60), [9990, 10], t_eval=TIMES, rtol=1e-10).y
    random, means, k = np.random.default_rng(seed), -np.diff(susceptible), TRUTH["dispersion"]
    if loss == "squares":
        observed, values = "I", random.normal(infected[1:], 60)
    else:
        observed = "incidence(infection)"
        values = random.poisson(means) if loss == "poisson" else random.negative_binomial(k, k / (k + means))
    found = kompart.fit(MODEL, {"t": TIMES[1:], "y": values}, "β,γ", {"y": observed}, loss=loss)
    estimates = found.parameters | {"R0": found.r0, "dispersion": found.dispersion}
    return {name: (e.low or 0) <= TRUTH[name] <= (e.high or np.inf) for name, e in estimates.items() if e}


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 600
    print(f"| Loss | {' | '.join(TRUTH)} |\n|---{'|---' * len(TRUTH)}|")
    with ProcessPoolExecutor() as pool:
        for loss in LOSSES:
            results = list(pool.map(partial(covered, loss), range(count)))
            shares = (f"{np.mean([r[name] for r in results]):.1%}" if name in results[0] else "" for name in TRUTH)
            print(f"| `{loss}` | {' | '.join(shares)} |", flush=True)
