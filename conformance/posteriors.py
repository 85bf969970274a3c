"""Holds `infer` to exact posteriors over many seeds, and checks that its effective sample size is honest.

    python conformance/posteriors.py [SEEDS]

An error is in units of the standard error that the result itself claims, so their root mean square should be 1.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import kompart

EXAMPLES = Path(__file__).parent.parent / "examples" / "fit"
QUADRATURE = {"β": (1.73493, 0.05285), "γ": (0.54197, 0.04537), "φ": (0.13749, 0.07483)}
R0_INTERVAL = (2.73697, 3.82675)
EFFECTS, ERRORS = np.array([28, 8, -3, 7, -1, 1, 18, 12]), np.array([15, 10, 16, 11, 9, 11, 10, 18])
"""The eight schools (Rubin 1981), whose pooled prior makes a funnel."""


def is_honest(name: str, errors: list[float], seeds: int) -> bool:
    """The errors of one run are correlated, so each run counts once."""
    size = float(np.sqrt(np.mean(np.square(errors))))
    print(f"{name}: the errors are {size:.2f} times as large as claimed")
    return bool(size**2 < stats.chi2.ppf(0.999, seeds) / seeds)


def boarding_school(seeds: int) -> bool:
    model, errors, worst_mean, worst_end = kompart.load(EXAMPLES / "school_observed.cmp"), [], 0.0, 0.0
    for seed in range(seeds):
        result = kompart.infer(model, EXAMPLES / "school.csv", seed=seed)
        assert result.converged and not result.modes
        for name, (mean, sd) in QUADRATURE.items():
            found = result.parameters[name]
            errors.append((found.mean - mean) / sd * np.sqrt(found.ess))
            worst_mean = max(worst_mean, abs(found.mean - mean) / sd)
        worst_end = max(worst_end, *np.abs(np.subtract((result.r0.q025, result.r0.q975), R0_INTERVAL)))
    print(f"boarding school: means within {worst_mean:.3f} sd, and the ends of R0's interval within {worst_end:.3f}")
    return is_honest("boarding school", errors, seeds) and worst_mean < 0.1 and worst_end < 0.05


def eight_schools(seeds: int) -> bool:
    labels = list("abcdefgh")
    model = kompart.parse(f"""
        index school = {", ".join(labels)}
        compartment X = 1
        X -> @ X
        parameter m ~ normal(mean = 0, sd = 5), s in 0..100 ~ normal(mean = 0, sd = 10)
        parameter effect[school] ~ normal(mean = m, sd = s), error[school] = {ERRORS.tolist()}
        observe y ~ normal(mean = effect[school], sd = error[school])
    """)
    m, s = np.meshgrid(np.linspace(-25, 35, 601), np.arange(0.025, 60, 0.05))
    weights = stats.norm.pdf(EFFECTS, m[..., None], np.hypot(s[..., None], ERRORS)).prod(axis=-1)
    weights *= stats.norm.pdf(m, 0, 5) * stats.norm.pdf(s, 0, 10)
    errors = []
    for seed in range(seeds):
        result = kompart.infer(model, {"t": [1] * 8, "school": labels, "y": EFFECTS}, seed=seed)
        assert result.converged and not result.modes
        for name, grid in (("m", m), ("s", s)):
            found = result.parameters[name]
            errors.append((found.mean - np.average(grid, weights=weights)) / found.sd * np.sqrt(found.ess))
    return is_honest("eight schools", errors, seeds)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    sys.exit(not all([boarding_school(count), eight_schools(max(1, count // 4))]))
