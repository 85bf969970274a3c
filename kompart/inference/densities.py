"""The distributions of priors and observations, in NumPy. All arguments broadcast, and nothing here warns.

Large counts use the saddle-point form of Loader (2000, "Fast and accurate computation of binomial probabilities"),
in which no two large logarithms cancel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Array, Numeric

Arguments = Mapping[str, Numeric]

SOLVER_ERROR = 1e-8
"""A mean that is no further below 0 is 0, and an n that is within this share of its count is that count."""

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LARGE = 1e4
"""Up to here, differences of log-gamma functions are right to 1e-10."""
_ENDLESS = 1e100
"""A negative binomial of this size is Poisson's distribution in every digit."""
_POISSON_SIZE = 1e15
"""Past this size the extra variance is lost in rounding, and the incomplete beta function may not converge."""
_STIRLING_FROM = 15.0
"""From here, five terms of Stirling's series are right to rounding."""
_NARROW = 1e-5
"""If the normal density changes by no more than this share across a unit, its middle value is the unit's chance."""
_LARGEST_DRAWN = 1e18
"""NumPy draws counts as 64-bit integers."""


def _stirling_error(z: Numeric) -> Numeric:
    """log Γ(z) less Stirling's formula."""
    w = 1 / (z * z)
    series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / z
    direct = special.gammaln(z) - (z - 0.5) * np.log(z) + z - _LOG_ROOT_TWO_PI
    return np.where(z < _STIRLING_FROM, direct, series)


def _log_ratio(ratio: Numeric, less_one: Numeric) -> Numeric:
    return np.where(less_one > -0.5, np.log1p(less_one), np.log(ratio))


def _saddle_point(x: Numeric, mean: Numeric, size: Numeric = _ENDLESS) -> Numeric:
    """The negative binomial."""
    k = np.minimum(size, _ENDLESS)
    share, excess = k / (x + k), x - mean
    deviance = x * _log_ratio(x / mean * ((mean + k) / (x + k)), share * excess / mean)
    deviance = deviance - k * _log_ratio((x + k) / (mean + k), excess / (mean + k))
    errors = _stirling_error(x + k) - _stirling_error(k) - _stirling_error(x)
    return np.where(x == 0, -k * np.log1p(mean / k), errors - deviance + np.log(share / x) / 2 - _LOG_ROOT_TWO_PI)


def _mended(plain: Numeric, is_large: Numeric, careful: Callable[..., Numeric], *arguments: Numeric) -> Numeric:
    """Each element takes its formula by its own size, so that its value does not depend on the rest of a batch."""
    if not is_large.any():
        return plain
    if is_large.all():
        return careful(*arguments)
    found, chosen = np.array(plain), np.broadcast_to(is_large, np.shape(plain))
    found[chosen] = careful(*(np.broadcast_to(argument, found.shape)[chosen] for argument in arguments))
    return found


def _times_log(x: Numeric, y: Numeric) -> Numeric:
    """With 0 log 0 = 0. It is several times as quick as SciPy's xlogy."""
    return x * np.log(y + (x == 0))


def _poisson(x: Numeric, mean: Numeric) -> Numeric:
    """The count need not be whole."""
    return _mended(_times_log(x, mean) - mean - special.gammaln(x + 1), x > _LARGE, _saddle_point, x, mean)


def negative_binomial(x: Numeric, mean: Numeric, size: Numeric) -> Numeric:
    """The log density without `log_density`'s checks, for a caller that repeats it with arguments known to be sound."""
    ways = special.gammaln(x + size) - special.gammaln(size) - special.gammaln(x + 1)
    odds = mean / size
    plain = ways + _times_log(x, odds) - (x + size) * np.log1p(odds)
    return _mended(plain, (x > _LARGE) | (size > _LARGE), _saddle_point, x, mean, size)


def _large_binomial(x: Numeric, n: Numeric, p: Numeric) -> Numeric:
    found = _poisson(x, n * p) + _poisson(n - x, n * (1 - p)) - _poisson(n, n)
    return np.where(x == 0, n * np.log1p(-p), found)


def _binomial(x: Numeric, n: Numeric, p: Numeric) -> Numeric:
    """An n that is not whole, as the ODEs give it, enters by the gamma function. One below the count is impossible."""
    trials = np.maximum(n, x)
    ways = special.gammaln(trials + 1) - special.gammaln(x + 1) - special.gammaln(trials - x + 1)
    plain = ways + _times_log(x, p) + (trials - x) * np.log1p(-p * (trials > x))
    found = _mended(plain, trials > _LARGE, _large_binomial, x, trials, p)
    return np.where(n >= x - np.minimum(SOLVER_ERROR * x, 0.5), found, -np.inf)


def _normal(x: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - _LOG_ROOT_TWO_PI


def _rounded(values: Numeric) -> Numeric:
    return np.maximum(np.floor(values + 0.5), 0)


def _rounded_normal(x: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    """By symmetry both ends are taken in the lower tail, whose logarithm stays accurate."""
    distance = np.where(x == 0, mean, np.abs(x - mean))
    found = special.log_ndtr((0.5 - distance) / sd)
    if np.any(x > 0):
        between = found + np.log(-np.expm1(special.log_ndtr((-0.5 - distance) / sd) - found))
        between = np.where(sd + distance < _NARROW * sd * sd, _normal(x, mean, sd), between)
        found = np.where(x == 0, found, between)
    return np.where(sd > 0, found, np.where(x == _rounded(mean), 0.0, -np.inf))


def _gamma(x: Numeric, shape: Numeric, rate: Numeric) -> Numeric:
    at_zero = np.where((x == 0) & (shape == 1), np.log(rate), -np.inf)
    return np.where(x > 0, _poisson(shape, rate * x) + np.log(shape) - np.log(x), at_zero)


def _beta(x: Numeric, a: Numeric, b: Numeric) -> Numeric:
    inside = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
    return np.where((x >= 0) & (x <= 1), inside, -np.inf)


_LOG_DENSITIES: dict[str, Callable[..., Numeric]] = {
    "normal": _normal,
    "lognormal": lambda x, meanlog, sdlog: _normal(np.log(x), meanlog, sdlog) - np.log(x),
    "exponential": lambda x, rate: np.where(x >= 0, np.log(rate) - rate * x, -np.inf),
    "gamma": _gamma,
    "beta": _beta,
    "uniform": lambda x, low, high: np.where((low <= x) & (x <= high), -np.log(high - low), -np.inf),
    "poisson": _poisson,
    "negbin": negative_binomial,
    "binomial": _binomial,
    "rounded_normal": _rounded_normal,
}


def _admitted(family: str, name: str, value: Numeric) -> Numeric:
    """NaN where the argument is not admissible."""
    value = np.asarray(value, dtype=float)
    if name == "size":
        return np.where(value > 0, value, np.nan)
    if name == "p":
        return np.where((value >= -SOLVER_ERROR) & (value <= 1 + SOLVER_ERROR), np.clip(value, 0, 1), np.nan)
    if (family, name) in (("poisson", "mean"), ("negbin", "mean"), ("binomial", "n"), ("rounded_normal", "sd")):
        return np.where((value >= -SOLVER_ERROR) & (value < np.inf), np.maximum(value, 0), np.nan)
    least = -np.inf if name in ("mean", "meanlog", "low", "high") else 0
    return np.where((value > least) & (value < np.inf), value, np.nan)


def admitted(family: str, arguments: Arguments) -> list[Array]:
    """In the family's order, without the solver's error around 0. One that is not admissible is NaN."""
    found = [_admitted(family, name, arguments[name]) for name in FAMILIES[family].arguments]
    if family == "uniform":
        found[1] = np.where(found[1] <= found[0], np.nan, found[1])
    return found


def _are_sound(values: list[Array]) -> Numeric:
    return ~np.isnan(values[0] if len(values) == 1 else values[0] + values[1])


@np.errstate(all="ignore")
def log_density(family: str, x: Numeric, arguments: Arguments) -> Array:
    """Normalised. It is −inf where x is impossible, an argument is not admissible, or the density has a pole."""
    x, values = np.asarray(x, dtype=float), admitted(family, arguments)
    if FAMILIES[family].is_discrete:
        x = np.where((x >= 0) & (x == np.floor(x)), x, np.nan)
    found = _LOG_DENSITIES[family](x, *values)
    is_sound = found < np.inf
    if family == "rounded_normal":
        is_sound &= _are_sound(values)
    return np.where(is_sound, found, -np.inf)


@np.errstate(all="ignore")
def mean(family: str, arguments: Arguments) -> Array:
    """NaN where an argument is not admissible. That of `rounded_normal` is its argument, before the rounding."""
    values = admitted(family, arguments)
    a, b = values[0], values[-1]
    formulas: dict[str, Callable[[], Numeric]] = {
        "lognormal": lambda: np.exp(a + b * b / 2),
        "exponential": lambda: 1 / a,
        "gamma": lambda: a / b,
        "beta": lambda: a / (a + b),
        "uniform": lambda: (a + b) / 2,
        "binomial": lambda: a * b,
    }
    return np.where(_are_sound(values), formulas[family]() if family in formulas else a, np.nan)


def _negbin_cdf(x: Numeric, mean: Numeric, size: Numeric) -> Numeric:
    k = np.minimum(size, _POISSON_SIZE)
    found = np.where(
        k < mean, special.betainc(k, x + 1, k / (k + mean)), 1 - special.betainc(x + 1, k, mean / (k + mean))
    )
    return np.where(size < _POISSON_SIZE, found, special.pdtr(x, mean))


def _binomial_cdf(x: Numeric, n: Numeric, p: Numeric) -> Numeric:
    """As `draw` has it: an n that is not whole is one of its two neighbours."""
    fewer = np.floor(n)
    low, high = (np.where(x >= m, 1.0, 1 - special.betainc(x + 1, m - x, p)) for m in (fewer, fewer + 1))
    return low + (n - fewer) * (high - low)


_CDFS: dict[str, Callable[..., Numeric]] = {
    "normal": lambda x, mean, sd: special.ndtr((x - mean) / sd),
    "lognormal": lambda x, meanlog, sdlog: special.ndtr((np.log(np.maximum(x, 0)) - meanlog) / sdlog),
    "exponential": lambda x, rate: -np.expm1(-rate * np.maximum(x, 0)),
    "gamma": lambda x, shape, rate: special.gammainc(shape, rate * np.maximum(x, 0)),
    "beta": lambda x, a, b: special.betainc(a, b, np.clip(x, 0, 1)),
    "uniform": lambda x, low, high: np.clip((x - low) / (high - low), 0, 1),
    "poisson": special.pdtr,
    "negbin": _negbin_cdf,
    "binomial": _binomial_cdf,
    "rounded_normal": lambda x, mean, sd: np.where(sd > 0, special.ndtr((x + 0.5 - mean) / sd), x >= _rounded(mean)),
}


@np.errstate(all="ignore")
def cdf(family: str, x: Numeric, arguments: Arguments) -> Array:
    """The probability of x or less; NaN where an argument is not admissible."""
    x, values = np.asarray(x, dtype=float), admitted(family, arguments)
    found = _CDFS[family](np.floor(x) if FAMILIES[family].is_discrete else x, *values)
    if FAMILIES[family].is_discrete:
        found = np.where(x < 0, 0.0, np.where(x == np.inf, 1.0, found))
    return np.where(_are_sound(values), found, np.nan)


_QUANTILES: dict[str, Callable[..., Numeric]] = {
    "normal": lambda q, mean, sd: mean + sd * special.ndtri(q),
    "lognormal": lambda q, meanlog, sdlog: np.exp(meanlog + sdlog * special.ndtri(q)),
    "exponential": lambda q, rate: -np.log1p(-q) / rate,
    "gamma": lambda q, shape, rate: special.gammaincinv(shape, q) / rate,
    "beta": lambda q, a, b: special.betaincinv(a, b, q),
    "uniform": lambda q, low, high: low + q * (high - low),
}


@np.errstate(all="ignore")
def quantile(family: str, share: Numeric, arguments: Arguments) -> Array:
    """The least x whose `cdf` reaches the share; NaN where an argument is not admissible."""
    share = np.asarray(share, dtype=float)
    if family in _QUANTILES:
        return np.asarray(_QUANTILES[family](share, *admitted(family, arguments)))
    high = np.ceil(np.maximum(mean(family, arguments), 0)) + 0 * share
    low = np.full(np.shape(high), -1.0)
    while (is_short := (cdf(family, high, arguments) < share) & (high < np.inf)).any():
        low, high = np.where(is_short, high, low), np.where(is_short, 2 * high + 1, high)
    while (is_open := (low < (middle := np.floor((low + high) / 2))) & (middle < high)).any():
        is_enough = cdf(family, middle, arguments) >= share
        low, high = np.where(is_open & ~is_enough, middle, low), np.where(is_open & is_enough, middle, high)
    return np.asarray(high)


def central_range(family: str, arguments: Arguments) -> tuple[Array, Array]:
    """Where 95% of values fall."""
    return quantile(family, 0.025, arguments), quantile(family, 0.975, arguments)


def _draw_poisson(rng: np.random.Generator, mean: Numeric) -> Numeric:
    return np.where(mean < _LARGEST_DRAWN, rng.poisson(np.minimum(mean, _LARGEST_DRAWN)), mean)


def _draw_negbin(rng: np.random.Generator, mean: Numeric, size: Numeric) -> Numeric:
    k = np.minimum(size, _ENDLESS)
    return _draw_poisson(rng, mean * (rng.gamma(k) / k))


def _draw_binomial(rng: np.random.Generator, n: Numeric, p: Numeric) -> Numeric:
    """An n that is not whole is rounded up or down at random, so that the mean is n p."""
    trials = np.floor(n) + (rng.random(np.shape(n)) < n % 1)
    return np.where(n < _LARGEST_DRAWN, rng.binomial(np.minimum(trials, _LARGEST_DRAWN).astype(np.int64), p), n * p)


_DRAWS: dict[str, Callable[..., Numeric]] = {
    "normal": lambda rng, mean, sd: rng.normal(mean, sd),
    "lognormal": lambda rng, meanlog, sdlog: rng.lognormal(meanlog, sdlog),
    "exponential": lambda rng, rate: rng.exponential(1 / rate),
    "gamma": lambda rng, shape, rate: rng.gamma(shape) / rate,
    "beta": lambda rng, a, b: rng.beta(a, b),
    "uniform": lambda rng, low, high: low + (high - low) * rng.random(np.shape(low)),
    "poisson": _draw_poisson,
    "negbin": _draw_negbin,
    "binomial": _draw_binomial,
    "rounded_normal": lambda rng, mean, sd: _rounded(rng.normal(mean, sd)),
}


@np.errstate(all="ignore")
def draw(family: str, rng: np.random.Generator, arguments: Arguments) -> Array:
    """One value for each element of the broadcast arguments; NaN where one is not admissible."""
    values = admitted(family, arguments)
    is_sound = _are_sound(values)
    return np.where(is_sound, _DRAWS[family](rng, *(np.where(is_sound, value, 1.0) for value in values)), np.nan)
