"""The boarding school's log-likelihood for a batch of values, against SciPy's odeint for each."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import integrate, special
from timing import Tasks, medians, report

import kompart
from kompart.api.data import streams_of
from kompart.inference.ode_likelihood import SAMPLING_RTOL, OdeLikelihood

EXAMPLES = Path(__file__).parent.parent / "examples" / "fit"


def tasks() -> Tasks:
    model, data = EXAMPLES / "school_observed.cmp", EXAMPLES / "school.csv"
    return {"`fit`, the boarding school's observe line": lambda: partial(kompart.fit, kompart.load(model), data)}


def with_odeint(counts: np.ndarray, β: float, γ: float, φ: float) -> float:
    def rates(state: np.ndarray, time: float) -> list[float]:
        infections = β * state[0] * state[1] / 763
        return [-infections, infections - γ * state[1]]

    means, k = integrate.odeint(rates, [762, 1], np.arange(15), rtol=SAMPLING_RTOL)[1:, 1], 1 / φ
    ways = special.gammaln(counts + k) - special.gammaln(k) - special.gammaln(counts + 1)
    return float(np.sum(ways + k * np.log(k / (k + means)) + counts * np.log(means / (k + means))))


def measure() -> Iterator[bool]:
    streams = streams_of(kompart.load(EXAMPLES / "school_observed.cmp"), EXAMPLES / "school.csv", {})
    likelihood, rng = OdeLikelihood(streams), np.random.default_rng(0)
    for count in (64, 256):
        varied = {name: value * rng.lognormal(0, 0.1, count) for name, value in {"β": 1.7, "γ": 0.5, "φ": 0.1}.items()}
        first = [values[0] for values in varied.values()]
        ours, theirs = medians(
            lambda varied=varied: likelihood(varied),
            lambda first=first: with_odeint(streams.points.value, *first),
            calls=10,
        )
        work = f"the likelihood of the boarding school, for each set in batches of {count}"
        yield report(work, ours / count, "odeint", theirs, 10)
