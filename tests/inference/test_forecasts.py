"""Forecasts from given draws, against closed forms and the master equation."""

import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import kompart
from kompart.api.data import streams_of
from kompart.api.forecasts import forecast_of, planned
from kompart.diagnostics import ModelError
from kompart.inference.bayes.draws import Draws, Ends
from kompart.inference.filtering.bootstrap import ParticleFilter

DECAY = """
compartment I = 1000
parameter γ = 0.1 ~ lognormal(meanlog = -2, sdlog = 1)
parameter ρ = 0.5, half = 0.5, day = 20
parameter out = γ
recovery: I -> @ out * I
observe cases ~ poisson(mean = ρ * incidence(recovery))
scenario slower: γ = half * γ
scenario through: out = out / 2
scenario both: γ = 2 * γ, out = out / 4
scenario fixed: γ = 0.05
scenario same: γ = γ, ρ = 0.5
scenario fewer: I = 500
"""
DATA = {"t": [1, 2, 3, 4], "cases": [50, 40, 40, 30]}
RATES = np.array([0.08, 0.1, 0.12])

SIR = """
compartment S = 28, I = 2, R
parameter β = 1 ~ lognormal(meanlog = 0, sdlog = 0.5)
parameter γ = 0.4, k = 1
infection: S -> I @ k * β * S * I / 30
I -> R @ γ * I
observe cases ~ binomial(n = incidence(infection), p = 0.6)
scenario stop: β = 0 * β
scenario other: β = β * (1 + 1e-13)
scenario lift: k = 1
"""
FIVE_DAYS = {"t": [1, 2, 3, 4, 5], "cases": [1, 2, 3, 2, 4]}


@pytest.fixture(autouse=True)
def _lone_runs(request, monkeypatch):
    """A few draws take less time than compiling each scenario does."""
    if "native" not in request.fixturenames:
        monkeypatch.setenv("KOMPART_NATIVE", "0")


@pytest.fixture
def native():
    """Asks for runs in vector lanes."""


def draws_of(values, ends=None):
    rows = np.column_stack(list(values.values()))[None].astype(float)
    return Draws(tuple(values), rows, np.zeros(rows.shape[:2]), np.zeros(rows.shape[:2]), ends=ends)


def plan_of(text, data, length, **options):
    model = kompart.parse(text) if isinstance(text, str) else text
    return planned(streams_of(model, data, {}), list(model.structure.priors), length, **options)


def forecast(text=DECAY, data=DATA, length=6, values=None, **options):
    return forecast_of(plan_of(text, data, length, **options), draws_of(values or {"γ": RATES}), 1)


def from_particles(text, data, length, filters=200, method="ssa", dt=None, particles=50, **options):
    plan = plan_of(text, data, length, method=method, dt=dt, **options)
    found = ParticleFilter(plan.streams, method, dt, particles).run({}, np.arange(filters), draws=True)
    # Picked by their filters' likelihoods, the particles follow the exact filtering distribution.
    weights = np.exp(found.log_likelihood - found.log_likelihood.max())
    picked = np.searchsorted(np.cumsum(weights / weights.sum()), (np.arange(filters) + 0.5) / filters)
    ends = Ends(found.particles[picked], np.zeros(filters, int), np.zeros(filters, int))
    return forecast_of(plan, draws_of({"β": [1.0]}, ends), 1)


def test_the_equations_meet_their_closed_form():
    found = forecast(show="cumulative(recovery)")
    left = 1000 * np.exp(-np.outer(RATES, np.arange(4, 11)))
    assert found.times == [5, 6, 7, 8, 9, 10]
    assert found.columns["I"]["mean"] == pytest.approx(left[:, 1:].mean(axis=0), rel=1e-8)
    assert found.columns["I"]["q50"] == pytest.approx(left[1, 1:], rel=1e-8)
    assert found.expected["cases"]["mean"] == pytest.approx(-0.5 * np.diff(left).mean(axis=0), rel=1e-7)
    assert found.columns["cumulative(recovery)"]["q975"] == pytest.approx(1000 - left[2, 1:], rel=1e-8)


@pytest.mark.usefixtures("native")
def test_reports_have_the_scatter_of_their_distribution():
    found, means = forecast(values={"γ": [0.1] * 2000}), -500 * np.diff(np.exp(-0.1 * np.arange(4, 11)))
    for key, share in {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}.items():
        assert found.columns["cases"][key] == stats.poisson.ppf(share, means).tolist()
    total = [found.totals["cases"][key] for key in ("q025", "mean", "q975")]
    assert total == pytest.approx(np.insert(stats.poisson.interval(0.95, means.sum()), 1, means.sum()), abs=2)


def test_a_scenario_follows_each_draw_from_the_last_observation():
    found = forecast(compare=["slower", "through", "both", "fixed", "same"])
    for name, after in {"slower": RATES / 2, "through": RATES / 2, "both": RATES / 2, "fixed": 0.05}.items():
        left = 1000 * np.exp(-4 * RATES - 6 * after)
        assert found.scenarios[name]["columns"]["I"]["mean"][-1] == pytest.approx(left.mean(), rel=1e-8)
    same = found.scenarios["same"]["averted"]["cases"]
    assert set(same.pop("share").values()) == set(same.values()) == {0}
    assert ["fixed" in note for note in found.notes if "replaces the estimate" in note] == [True]


@settings(max_examples=5, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0.5, 9.5))
def test_a_scenario_begins_when_it_is_told_to(time):
    found = forecast(compare="slower", compare_from=time).scenarios["slower"]
    left = 1000 * np.exp(-RATES * (time + (10 - time) / 2))
    assert found["columns"]["I"]["mean"][-1] == pytest.approx(left.mean(), rel=1e-8)


def test_from_time_0_a_scenario_may_set_initial_values():
    found = forecast(compare=["fewer", "slower"], compare_from=0).scenarios
    assert found["fewer"]["columns"]["I"]["q50"][-1] == pytest.approx(500 / math.e)
    assert found["slower"]["columns"]["I"]["q50"][-1] == pytest.approx(1000 / math.e**0.5)


@pytest.mark.parametrize(
    ("more", "exponent"),
    [
        ("at 2: γ = 2 * γ\nscenario s: γ = γ / 4", 2 + 2 * 2 + 6 * 0.5),
        ("at day: γ = 0\nscenario s: day = 7", 7),
        ("control u in 0..1\nI -> @ u * γ * I\nscenario s: u = if(t < 6, 1, 0)", 10 + 2),
        ("parameter w = 0 {1/week}\ntime day\nI -> @ w * I\nscenario s: w = w + 0.7", 10 + 6),
        ("parameter v = 0\nat 4: I = exp(-v) * I\nscenario s: v = 0.3", 10 + 3),
        ("parameter v = 0\nwhen t >= 4: I = exp(-v) * I\nscenario s: v = 0.3", 10 + 3),
        ("parameter v = 0\nat 4: v = 0.1\nat 4: I = exp(-v) * I\nscenario s: v = 0.3", 10 + 3),
        ("parameter v = 0\nat 4: v = 1\nI -> @ v * I\nscenario s: γ = 2 * γ, v = γ", 4 + 6 * 4),
        ("at day: γ = 0\nscenario s: day = 4", 4),
    ],
)
def test_scenarios_with_events_schedules_and_units(more, exponent):
    found = forecast(DECAY + more, values={"γ": [0.1, 0.1]}, compare="s").scenarios["s"]
    assert found["columns"]["I"]["mean"][-1] == pytest.approx(1000 * math.exp(-0.1 * exponent), rel=1e-7)


def test_a_value_that_only_past_events_use_is_named():
    text = DECAY + "parameter v = 0, w = 0\nat 2: I -> @ v * I\nat 5: I -> @ w * I\nscenario s: v = 0.3, w = 0.3"
    assert any("sets v to no effect" in note for note in forecast(text, values={"γ": [0.1]}, compare="s").notes)


@pytest.mark.parametrize(
    ("start", "length", "reports"), [(2, 4, [2, 14]), (1, 3, [0, 12]), (5, 4, [5, 14]), (13, 4, [12, 14])]
)
def test_each_total_covers_the_times_beside_it(start, length, reports):
    data = {"t": [2, 4, 6, 8, 10], "cases": [90, 70, None, None, 40]}
    text, shown = DECAY.replace("poisson(", "normal(sd = 1e-9, ") + "scenario s: γ = 0", "incidence(recovery)"
    found = forecast(text, data, length, {"γ": [0.1]}, compare="s", compare_from=start, show=shown)
    averted, spans = (found.scenarios["s"][key] for key in ("averted", "averted_spans"))

    def lost(first, last):
        return 1000 * (math.exp(-0.1 * first) - math.exp(-0.1 * last))

    assert (spans["cases"], spans[shown], found.spans["cases"]) == (reports, [start, 10 + length], [10, reports[1]])
    assert averted["cases"]["mean"] == pytest.approx(0.5 * lost(start, reports[1]))
    assert averted["cases"]["share"]["mean"] == pytest.approx(lost(start, reports[1]) / lost(*reports))
    assert (averted[shown]["mean"], averted[shown]["share"]["mean"]) == pytest.approx((lost(start, 10 + length), 1))
    assert f"from t = {reports[0]} to t = {reports[1]}" in found.to_text()


def test_a_new_reporting_rate_leaves_the_period_that_has_just_ended():
    found = forecast(DECAY + "scenario s: ρ = 1", values={"γ": [0.1]}, compare="s", compare_from=6)
    means = -1000 * np.diff(np.exp(-0.1 * np.arange(4, 11))) * [0.5, 0.5, 1, 1, 1, 1]
    assert found.scenarios["s"]["expected"]["cases"]["mean"] == pytest.approx(means)


@pytest.mark.usefixtures("native")
def test_infections_averted_are_a_paired_difference():
    def susceptible(β, factor):
        def rates(t, y):
            infection = β * (factor if t > 3 else 1) * y[0] * y[1] / 30
            return [-infection, infection - 0.4 * y[1]]

        return solve_ivp(rates, (0, 10), [28, 2], t_eval=[3, 10], rtol=1e-10, atol=1e-10).y[0]

    text, rates = SIR.replace("binomial(n", "poisson(mean").replace(", p = 0.6", ""), [0.8, 1.0, 1.3]
    found = forecast(text + "scenario s: β = β / 2", FIVE_DAYS, 5, {"β": rates}, compare="s", compare_from=3)
    without, under = (-np.diff([susceptible(β, factor) for β in rates])[:, 0] for factor in (1, 0.5))
    averted = found.scenarios["s"]["averted"]["new infections"]
    assert [averted[key] for key in ("q025", "q50", "q975")] == pytest.approx(sorted(without - under), rel=1e-6)
    assert averted["share"]["mean"] == pytest.approx(np.mean(1 - under / without), rel=1e-6)


def test_strata_have_their_own_bands_and_a_total():
    text = """
    index age = young, old
    compartment I[age] = [100, 200]
    parameter γ[age] = 0.1 ~ exponential(rate = 1)
    recovery: I[age] -> @ γ[age] * I[age]
    observe cases ~ poisson(mean = incidence(recovery[age]))
    scenario s: γ[old] = 0
    """
    data = {"t": [1, 1, 2, 2], "age": ["young", "old"] * 2, "cases": [9, 30, 8, 28]}
    found = forecast(text, data, 2, {"γ[young]": [0.1, 0.1], "γ[old]": [0.2, 0.2]}, compare="s")
    assert found.columns["I"]["mean"][-1] == pytest.approx(100 * math.exp(-0.4) + 200 * math.exp(-0.8))
    assert found.scenarios["s"]["columns"]["I[old]"]["mean"] == pytest.approx([200 * math.exp(-0.4)] * 2)
    shares = {name: each["share"]["mean"] for name, each in found.scenarios["s"]["averted"].items()}
    assert shares["cases[young]"] == 0 < shares["cases"] < shares["cases[old]"] == 1


def test_a_delay_keeps_its_past():
    text = DECAY + "compartment X\nparameter c = 1, τ = 5\n-> X @ c * I(t - τ)\nscenario s: τ = 1"
    found = forecast(text, values={"γ": [0.1]}, compare="slower")
    assert found.columns["X"]["mean"][-1] == pytest.approx(5000 + 10000 * (1 - math.exp(-0.5)), rel=1e-6)
    arrived = 5000 + 10000 * (1 - math.exp(-0.4)) + 20000 * math.exp(-0.4) * (1 - math.exp(-0.05))
    assert found.scenarios["slower"]["columns"]["X"]["mean"][-1] == pytest.approx(arrived, rel=1e-6)
    with pytest.raises(ModelError, match="needs to be constant"):
        plan_of(text, DATA, 6, compare="s")


def test_a_fractional_order_keeps_its_memory():
    text = """
    compartment X
    parameter c = 1 ~ exponential(rate = 1)
    order 0.5
    -> X @ c
    observe cases ~ poisson(mean = X)
    scenario s: c = c / 2
    """
    found = forecast(text, length=5, values={"c": [2.0]}, compare="s", compare_from=0)
    assert found.columns["X"]["mean"][-1] == pytest.approx(2 * 3 / math.gamma(1.5), rel=1e-4)
    assert found.scenarios["s"]["columns"]["X"]["mean"][-1] == pytest.approx(3 / math.gamma(1.5), rel=1e-4)
    with pytest.raises(ModelError, match="within a run of fractional order"):
        plan_of(text, DATA, 5, compare="s")


def test_a_scenario_may_change_a_value_that_has_only_a_prior():
    model = kompart.parse(DECAY.replace("γ = 0.1 ~", "γ ~"))
    assert model.with_values({"γ": 0.4}).with_scenario("slower").values["γ"] == 0.2
    with pytest.raises(ModelError, match="'γ' has no value, only a prior"):
        model.with_scenario("slower")


def test_months_go_on_by_the_calendar():
    data = {"month": ["2024-10", "2024-11", "2024-12"], "cases": [400, 20, 1]}
    found = forecast(DECAY, data, "2025-03-31")
    assert found.dates == ["2025-01-31", "2025-02-28", "2025-03-31"]
    assert found.to_csv().splitlines()[1].startswith("baseline,cases,123.0,2025-01-31,")


def test_a_table_that_ends_early_is_told(tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n0,1\n7,2\n")
    (tmp_path / "m.cmp").write_text(DECAY + '-> I @ interpolate(t, "rain.csv", "rain")', encoding="utf-8")
    model = kompart.load(tmp_path / "m.cmp")
    told = [any("rain.csv" in note for note in forecast(model, length=length).notes) for length in (3, 4)]
    assert told == [False, True]


def test_a_scenario_that_cannot_be_run_is_left_out_with_its_reason():
    found = forecast(DECAY + "scenario s: ρ = -1", compare=["s", "same"])
    assert list(found.scenarios) == ["same"]
    assert "s is left out, since 3 of 3 runs fail" in found.notes[0]


@pytest.mark.parametrize(
    ("more", "length", "options", "message"),
    [
        ("", 0, {}, "must end after the last observation"),
        ("", math.nan, {}, "must end after the last observation"),
        ("", 1e9, {}, "past the limit"),
        ("", "2025-01-01", {}, "the data have no dates"),
        ("", None, {"compare": "slower"}, "are for a forecast"),
        ("", 5, {"compare": "slowr"}, "unknown scenario"),
        ("", 5, {"compare_from": 2}, "none is named"),
        ("", 5, {"compare": "slower", "compare_from": 9}, "before the forecast ends"),
        ("", 5, {"compare": "slower", "compare_from": 2, "method": "ssa"}, "cannot begin before"),
        ("", 5, {"compare": "fewer"}, "sets the initial value of I"),
        ("", 5, {"show": "Rt"}, "cannot show Rt"),
        ("parameter v = 1\ncompartment V = v\nscenario s: v = 2", 5, {"compare": "s"}, "through the initial values"),
        ("at day: γ = 0\nscenario s: day = 3", 5, {"compare": "s"}, "would change when the event"),
        ("at day: γ = 0", 5, {"compare": "through"}, "which an event sets"),
        ("at 4: I = ρ * I\nscenario s: ρ = 0", 5, {"compare": "s", "method": "ssa"}, "past for the particles"),
    ],
)
def test_misuse_is_refused_by_the_plan(more, length, options, message):
    with pytest.raises(ModelError, match=message):
        plan_of(DECAY + more, DATA, length, **options)


@pytest.mark.usefixtures("native")
def test_particles_give_the_exact_forecast_of_the_master_equation():
    found = from_particles(SIR, FIVE_DAYS, 5, filters=2000, compare=["stop", "other"])
    sample = found._found.runs.sample().reported[:, 0]
    exact = [0.252673, 0.332297, 0.235772, 0.116798, 0.044478]
    assert np.bincount(sample.astype(int))[:5] / len(sample) == pytest.approx(exact, abs=0.03)
    assert found.columns["I"]["mean"][-1] == pytest.approx(3.067879, abs=0.15)
    stop = found.scenarios["stop"]
    assert stop["totals"]["new infections"]["q975"] == 0
    assert stop["averted"]["new infections"]["mean"] == found.totals["new infections"]["mean"]
    infected = stop["columns"]["S"]["mean"][-1] - found.columns["S"]["mean"][-1]
    assert found.totals["new infections"]["mean"] == pytest.approx(infected)
    for averted in found.scenarios["other"]["averted"].values():
        assert averted["q025"] == averted["mean"] == averted["q975"] == 0


@pytest.mark.usefixtures("native")
def test_a_particle_keeps_its_open_period_and_what_events_have_set():
    text = SIR + "at 7: k = 0\nobserve slow ~ binomial(n = incidence(infection), p = 1)"
    data = {"t": list(range(1, 8)), "cases": [1, 0, 1, 1, 1, 1, 2], "slow": [None, None, 3, None, None, 5, None]}
    found = from_particles(text, data, 3, method="binomial", dt=0.5, compare="lift")
    assert found.totals["new infections"]["q975"] == 0
    # The period from 6 to 9 holds the infections of day 7 alone, when 30 - 2 - 3 - 5 were still susceptible.
    assert found.columns["slow"]["mean"] == [None, pytest.approx(20 - found.columns["S"]["mean"][0]), None]
    assert found.scenarios["lift"]["averted"]["new infections"]["mean"] < -1


def test_a_forecast_and_a_scenario_take_a_time_with_a_unit():
    text, weekly = f"time day\n{DECAY}", {"week": [1, 2, 3], "cases": [50, 40, 30]}
    plan = plan_of(text, weekly, "6 weeks", compare="slower", compare_from="4 minggu")
    assert (plan.switch, plan.end) == (28, 63)
    assert forecast(text, weekly, 6).to_text().startswith("The forecast ends before the next observation")
    monthly = plan_of(text, {"date": ["2025-04-30", "2025-05-31", "2025-06-30"], "cases": [50, 40, 30]}, "2 months")
    assert monthly.end - monthly.last == pytest.approx(62)
    with pytest.raises(ModelError, match="has no unit of time"):
        plan_of(DECAY, DATA, "6 weeks")
