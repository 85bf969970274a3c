"""`fit` with a model's observe lines, against SciPy's own solver, densities and optimiser."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import kompart
from kompart.inference.reproduction import FreeR0
from tests.inference.test_likelihood import IN_BED, SCHOOL

DAYS = np.arange(1, 15)
DECAY = "compartment X = 1000\nparameter r = 0.5 in 0..3, ρ = 0.5 in 0..1, s = 1\nloss: X -> @ r * X\n"


def best_of(loss, start):
    found = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    return found.x, found.fun


def estimates(fit):
    return [estimate.value for estimate in fit.parameters.values()]


def lost(rate, step=1):
    return -np.diff(1000 * np.exp(-rate * np.arange(0, 15, step)))


def test_the_boarding_school_from_its_priors_alone(command):
    counts = np.loadtxt(IN_BED, delimiter=",", skiprows=1)[:, 1]

    def loss(values):
        β, γ, φ = values
        rates = lambda y, t: [-β * y[0] * y[1] / 763, β * y[0] * y[1] / 763 - γ * y[1]]  # noqa: E731
        ill = integrate.odeint(rates, [762, 1], np.arange(15), rtol=1e-11, atol=1e-11)[1:, 1]
        return -stats.nbinom.logpmf(counts, 1 / φ, 1 / (1 + φ * ill)).sum()

    values, least = best_of(loss, [1.7, 0.5, 0.1])
    Path("m.cmp").write_text(SCHOOL.replace(" = 1.7", "").replace(" = 0.5 in", " in").replace(" = 0.1", ""), "utf-8")
    found = json.loads(command("fit", "m.cmp", IN_BED, "--json", "-o", "f.cmp", "--starts", 3).out)
    assert [found["parameters"][name]["value"] for name in "βγφ"] == pytest.approx(values, rel=1e-5)
    assert (found["loss"], found["AIC"], found["R0"]) == pytest.approx(
        (least, 2 * least + 6, values[0] / values[1]), rel=1e-5
    )
    assert "does not use the priors" in found["notes"][0]
    again = kompart.likelihood(kompart.load("f.cmp").with_scenario("fitted"), IN_BED)
    assert again.log_likelihood == pytest.approx(-least, abs=1e-6)


def test_a_normal_with_a_free_sd_is_least_squares():
    data = {"t": DAYS, "y": 1000 * np.exp(-0.2 * DAYS) + np.random.default_rng(1).normal(0, 20, 14)}
    model = kompart.parse(DECAY + "observe y ~ normal(mean = X, sd = s)")
    lines, squares = kompart.fit(model, data, "r,X,s", starts=2), kompart.fit(model, data, "r,X", {"y": "X"}, starts=2)
    for name in "rX":
        ours, theirs = lines.parameters[name], squares.parameters[name]
        assert (ours.value, ours.low, ours.high) == pytest.approx((theirs.value, theirs.low, theirs.high), rel=2e-4)
    assert (lines.parameters["s"].value, lines.aic) == pytest.approx((math.sqrt(squares.loss / 14), squares.aic))
    band = lines._found.band("y")
    assert band.scatter[1] - band.curve == pytest.approx(1.959964 * lines.parameters["s"].value)


def test_two_families_at_two_cadences_and_a_profile_interval():
    rng = np.random.default_rng(2)
    weekly, levels = rng.poisson(0.3 * lost(0.15, 7)), 1000 * np.exp(-0.15 * DAYS + rng.normal(0, 0.2, 14))
    data = {"t": DAYS, "level": levels, "week": [*[None] * 6, weekly[0], *[None] * 6, weekly[1]]}
    text = (
        DECAY
        + "observe level ~ lognormal(meanlog = log(X), sdlog = 0.2)\nobserve week ~ poisson(mean = ρ * incidence(loss))"
    )

    def loss(r, ρ):
        of_levels = stats.lognorm.logpdf(levels, 0.2, scale=1000 * np.exp(-r * DAYS))
        return -of_levels.sum() - stats.poisson.logpmf(weekly, ρ * lost(r, 7)).sum()

    found, (values, least) = (
        kompart.fit(kompart.parse(text), data, "r,ρ", starts=2),
        best_of(lambda v: loss(*v), [0.15, 0.3]),
    )
    assert (*estimates(found), found.loss) == pytest.approx((*values, least), rel=1e-5)
    for end in (found.parameters["r"].low, found.parameters["r"].high):
        assert loss(end, weekly.sum() / lost(end, 7).sum()) - least == pytest.approx(
            stats.chi2.ppf(0.95, 1) / 2, abs=0.01
        )


def test_a_binomial_whose_best_fit_has_a_count_at_its_n():
    counts = np.append(np.rint(0.6 * lost(0.5)[:9]), 5)

    def loss(r):
        n = lost(r)[:10]
        ways = special.gammaln(n + 1) - special.gammaln(counts + 1) - special.gammaln(n - counts + 1)
        return -np.sum(ways + counts * math.log(0.6) + (n - counts) * math.log(0.4))

    edge = optimize.brentq(lambda r: lost(r)[9] - 5, 0.3, 0.6)
    assert loss(edge) < loss(edge - 1e-4)
    model = kompart.parse(DECAY.replace("r = 0.5", "r = 2") + "observe y ~ binomial(n = incidence(loss), p = 0.6)")
    found = kompart.fit(model, {"t": DAYS[:10], "y": counts}, "r", starts=1)
    assert (*estimates(found), found.parameters["r"].high, found.loss) == pytest.approx(
        (edge, edge, loss(edge)), rel=1e-3
    )


def test_a_gamma_with_a_free_shape():
    values = np.random.default_rng(3).gamma(5, 200 * np.exp(-0.2 * DAYS))
    expected, _ = best_of(
        lambda v: -stats.gamma.logpdf(values, v[1], scale=1000 * np.exp(-v[0] * DAYS) / v[1]).sum(), [0.2, 5]
    )
    model = kompart.parse(DECAY + "observe y ~ gamma(shape = s, rate = s / X)")
    assert estimates(kompart.fit(model, {"t": DAYS, "y": values}, "r,s", starts=1)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("line", "mean", "expected", "words"),
    [
        ("m ~ normal(mean = 0, sd = 2)", "exp(m) * 10", math.log(0.4), "from −∞ to ∞"),
        ("m = 0.5 ~ normal(mean = 0, sd = 2)", "exp(m) * 10", math.log(0.4), "from −∞ to ∞"),
        ("m = 0.5 ~ normal(mean = 0, sd = 2)", "m * 10", 0.4, "cannot be negative"),
        ("m ~ beta(a = 2, b = 2)", "m / 10", 1, "does not follow the data"),
    ],
)
def test_a_prior_gives_the_range(line, mean, expected, words):
    model = kompart.parse(DECAY + f"parameter {line}\nobserve y ~ poisson(mean = {mean})")
    found = kompart.fit(model, {"t": [1, 2, 3], "y": [3, 4, 5]}, starts=1)
    assert estimates(found) == pytest.approx([expected], rel=1e-4)
    assert any(words in note for note in found.notes)


def test_an_observation_that_would_be_impossible_is_a_limit():
    model = kompart.parse(DECAY + "observe y ~ uniform(low = 0, high = s)")
    found = kompart.fit(model, {"t": [1, 2, 3], "y": [0.3, 0.5, 0.2]}, "s", starts=1).parameters["s"]
    assert (found.low, found.high) == pytest.approx((0.5, 0.5 * math.exp(stats.chi2.ppf(0.95, 1) / 6)), rel=2e-3)
    assert found.determined


def test_r0_follows_an_event_at_time_0_and_has_its_own_label():
    text = """compartment S = 990, I = 10, R
    parameter R0 = 3, k = 0.5, β = R0 / 4
    S -> I @ β * S * I / 1000
    I -> R @ I / 4
    at 0: β = k * β
    observe y ~ poisson(mean = I)"""
    model = kompart.parse(text)
    found = kompart.fit(model, {"t": [3, 6, 9], "y": [15, 22, 33]}, "R0", starts=1)
    own, derived = found.parameters["R0"], found.r0
    assert (derived.low, derived.high) == pytest.approx((own.low / 2, own.high / 2), rel=1e-3)
    assert "R0 (derived)" in found.to_text()
    assert FreeR0(model, ["R0", "k"])(np.array([[2, 0.1], [5, 0.8]])) == pytest.approx([0.2, 4])


def test_a_count_that_no_values_allow():
    model = kompart.parse(DECAY + "observe y ~ binomial(n = X, p = ρ)")
    with pytest.raises(kompart.ModelError, match=r"line 3.*1200 of 'y'.*found no values"):
        kompart.fit(model, {"t": [1, 2, 3], "y": [5, 1200, 3]}, "r", starts=1)


@pytest.mark.parametrize(("options", "words"), [("--loss squares", "--loss goes with"), ("--free β,β", "once")])
def test_wrong_usage(command, options, words):
    Path("m.cmp").write_text(SCHOOL, "utf-8")
    done = command("fit", "m.cmp", IN_BED, *options.split())
    assert (done.status, words in done.err) == (2, True)


def test_start_values_are_medians_within_the_range():
    from kompart.inference.starts import with_start_values

    text = """index age = a, b
    parameter r[age] ~ lognormal(meanlog = m, sdlog = 1)
    parameter m in 0..9 ~ normal(mean = 0, sd = 1)
    compartment X[age] ~ poisson(mean = 4)
    X -> @ r * X"""
    values = with_start_values(kompart.parse(text), ["r", "X"]).values
    assert (*values["r"], *values["X"]) == pytest.approx([math.exp(stats.norm.ppf(0.75))] * 2 + [4, 4])
    assert values["m"] is None


def test_a_model_that_is_saved_elsewhere_still_finds_its_tables(command):
    Path("in/tables").mkdir(parents=True)
    Path("out/deep").mkdir(parents=True)
    Path("in/tables/k.csv").write_text("t,k\n0,1\n9,1\n", "utf-8")
    text = DECAY.replace("r * X", 'r * X * interpolate(t, "tables/k.csv", "k")  # "tables/k.csv"')
    Path("in/m.cmp").write_text(text, "utf-8")
    Path("y.csv").write_text("t,y\n1,800\n2,640\n3,512\n", "utf-8")
    assert (
        command(
            *["fit", "in/m.cmp", "y.csv", "--free", "r", "--observe", "y=X", "--starts", "1", "-o", "out/deep/m.cmp"]
        ).status
        == 0
    )
    saved = kompart.load("out/deep/m.cmp")
    assert '"../../in/tables/k.csv", "k")  # "tables/k.csv"' in saved.source
    assert saved.with_scenario("fitted").values["r"] == pytest.approx(-math.log(0.8))
