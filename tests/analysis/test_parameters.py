import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from scipy.special import lambertw

import kompart
from kompart.analysis.sensitivity.prcc import latin_hypercube, prcc
from kompart.cli import main
from tests import generated
from tests.support import assert_same_formula, bundled, failure_of

SIS = "compartment S = 1, I\nparameter β = 3, p = 0.5 in 0..1\nS -> I @ {} * S * I / (S + I)\nI -> S @ I\n"


def test_critical_coverage():
    result = kompart.threshold(bundled("seir_migration", "outbreak"), "p")
    assert (result.value, result.dies_out) == (pytest.approx(0.86, rel=1e-12), "above")
    assert_same_formula(result.formula, "1 - (μ+m2-m1)*(δ+μ+m2)*(γ+μ+α+m2)/(b*β*δ)")


def test_the_threshold_of_a_root_and_of_a_parameter_behind_another():
    result = kompart.threshold(kompart.load("vector_host"), "beta_h")
    assert_same_formula(result.formula, "Λ_h*μ_v^2*(γ+μ_h)*(σ+μ_v)/(b^2*β_v*Λ_v*σ*μ_h)")
    assert result.dies_out == "below"
    behind = kompart.threshold(kompart.parse(SIS.format("k * p") + "parameter k = 1 / D, D = 0.1"), "D")
    assert (behind.value, str(behind.formula)) == (pytest.approx(0.5), "p")


def test_no_threshold_and_several():
    none = kompart.threshold(kompart.parse(SIS.format("β * (1 - p / 2)")), "p")
    assert none.value is None
    assert "No threshold of p lies in its range" in str(none)
    two = kompart.threshold(kompart.parse(SIS.format("16 * β * p * (1 - p) / 9")), "p")
    assert two.values == pytest.approx([0.25, 0.75])
    assert "2 thresholds" in str(two)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    model, words = kompart.load("sir"), "The search over β tried fewer values"
    assert words not in str(kompart.threshold(model, "β"))
    assert kompart.threshold(model, "β").to_json()["cut_short"] is False
    monkeypatch.setattr("kompart.analysis.sensitivity.crossings._MOST_WORK", 100_000)
    assert words in str(kompart.threshold(model, "β"))
    assert kompart.threshold(model, "β").to_json()["cut_short"] is True


def test_a_pole_is_no_threshold():
    assert kompart.threshold(bundled("seir_migration", "outbreak"), "m1").values == ()


def test_indices_of_smeiur():
    indices = kompart.sensitivity(bundled("smeiur", "outbreak")).indices
    assert [indices[name].value for name in "αφμ"] == pytest.approx([-0.523364, -0.439124, -1.350608], abs=1e-6)
    assert next(iter(indices)) == "μ"
    assert_same_formula(indices["δ"].formula, "μ/(δ+μ)")


def test_indices_follow_definitions_and_the_leading_strain():
    indices = kompart.sensitivity(kompart.parse(SIS.format("k * p") + "parameter k = 1 / D^2, D = 0.1")).indices
    assert {name: index.value for name, index in indices.items()} == pytest.approx({"D": -2, "k": 1, "p": 1, "β": 0})
    strains = kompart.sensitivity(kompart.load("two_strain")).indices
    assert (strains["β1"].value, strains["β2"].value) == pytest.approx((0, 1))


@settings(max_examples=10)
@given(generated.models())
def test_indices_agree_with_finite_differences(case):
    model = kompart.parse(case.text)
    for name, index in kompart.sensitivity(model).indices.items():
        up, down = (
            kompart.r0(model.with_values({name: model.values[name] * math.exp(h)}), budget=0).value
            for h in (1e-5, -1e-5)
        )
        assert index.value == pytest.approx(math.log(up / down) / 2e-5, abs=1e-6)


def test_prcc_against_the_inverse_of_spearmans_matrix():
    samples = latin_hypercube({"a": (0, 1), "b": (2, 5), "c": (0, 9)}, 200, seed=1)
    assert sorted((samples["a"] * 200).astype(int)) == list(range(200))
    output = np.round(samples["a"] ** 3 - np.log(samples["b"]), 1)
    inverse = np.linalg.inv(stats.spearmanr(np.column_stack([*samples.values(), output])).statistic)
    assert list(prcc(samples, output).values()) == pytest.approx(
        -inverse[3, :3] / np.sqrt(inverse[3, 3] * np.diag(inverse)[:3])
    )


def test_global_sensitivity_is_seeded():
    first, second, third = (
        kompart.global_sensitivity(kompart.load("sir"), samples=100, seed=seed) for seed in (1, 1, 2)
    )
    assert first.prcc == second.prcc != third.prcc
    assert first.outputs["R0"] == pytest.approx(first.samples["β"] / first.samples["γ"])
    assert all(column["β"] > 0.5 > -0.5 > column["γ"] for column in first.prcc.values())


def test_sweep_outcomes_are_those_of_the_sir():
    result = kompart.sweep(kompart.load("sir"), {"beta": "0.2..0.6:3"}, until=400)
    r = np.array([2, 4, 6])
    assert result["R0"] == pytest.approx(r)
    assert result["peak"] == pytest.approx(1000 * (1 - (1 + np.log(0.99 * r)) / r), rel=2e-4)
    assert result["final_size"] == pytest.approx(990 + 1000 * lambertw(-0.99 * r * np.exp(-r)).real / r, rel=1e-6)


@pytest.mark.parametrize("until", [3650, 20000, 1e7])
def test_a_brief_outbreak_in_a_long_run_has_its_peak(until):
    result, r = kompart.sweep(kompart.load("sir"), {"beta": [0.2, 0.6, 1]}, until=until), np.array([2, 6, 10])
    assert result["peak"] == pytest.approx(1000 * (1 - (1 + np.log(0.99 * r)) / r), rel=1e-3)


def test_a_brief_outbreak_after_a_long_quiet_has_its_peak():
    model = kompart.parse(
        "compartment S = 990, I, R\nparameter β = 1\nS -> I @ β * S * I / 990\nI -> R @ 0.1 * I\nat 9e6: I = 1"
    )
    result = kompart.sweep(model, {"β": [0, 1]}, until=1e7)
    assert result["peak"] == pytest.approx([1, 991 - 99 * (1 + np.log(10))])
    assert result["final_size"][1] == pytest.approx(990, rel=1e-3)


@pytest.mark.parametrize("native", ["1", "0"])
@pytest.mark.parametrize("cut", ["at T: β = 0", "every 999 from T: I -> @ I", "I -> @ if(t > T, 5, 0) * I"])
def test_a_peak_that_an_event_cuts_off(monkeypatch, native, cut):
    monkeypatch.setenv("KOMPART_NATIVE", native)
    text = f"compartment S = 1e12, I = 1\nparameter β = 0.3, T = 1\nS -> I @ β * S * I / 1e12\nI -> @ 0.1 * I\n{cut}"
    ends = np.array([15, 20.2, 21.5])
    result = kompart.sweep(kompart.parse(text), {"T": ends}, until=365)
    assert result["peak"] == pytest.approx(np.exp(0.2 * ends), rel=1e-6)
    assert result["peak_time"] == pytest.approx(ends)


def test_a_map_shows_what_varies():
    model = kompart.parse(kompart.load("sir").source + "\nparameter T = 9, z = 0.5\nat T: β = z * β")
    vary = {"T": [20, 5, 10], "z": [0.2, 0.8]}
    sizes, finals = (kompart.sweep(model, vary, until=50, show=show) for show in (None, ["R"]))
    for result, column in ((sizes, "peak"), (finals, "R")):
        painted = result.plot().axes[0].collections[0].get_array()
        assert np.array_equal(painted, result[column].reshape(3, 2)[[1, 2, 0]].T)


@pytest.mark.parametrize(("rates", "scale"), [([0, 0.01, 0.02], "linear"), ([0, 0.5, 1], "log")])
def test_a_map_over_decades_has_a_logarithmic_scale(rates, scale):
    model = kompart.parse(SIS.format("β") + "\ncompartment A = 1\nparameter r = 0\n-> A @ r * A")
    figure = kompart.sweep(model, {"r": rates, "p": [0.1, 0.2]}, until=10, show=["A"]).plot()
    assert figure.axes[1].get_yscale() == scale


def test_a_sweep_has_no_r0_where_the_population_grows():
    rows = kompart.sweep(kompart.load("seir_migration").with_values({"μ": 0.2}), {"m1": [0.1, 0.4], "p": [0, 0.5]}).rows
    assert [(row["m1"], row["p"], row["R0"] is None) for row in rows] == [
        (0.1, 0, False),
        (0.1, 0.5, False),
        (0.4, 0, True),
        (0.4, 0.5, True),
    ]
    assert failure_of(kompart.sweep, kompart.load("sir"), {"β": "0..9"}).code == "E302"
    assert failure_of(kompart.sweep, kompart.load("sir"), {"β": "0..1:9999", "γ": "0.1..1:9999"}).code == "E003"


def test_a_forward_bifurcation():
    result = kompart.bifurcation(kompart.load("msitr"), {"β": (0, 0.1)})
    assert result.direction == "forward"
    assert [(point.kind, point.value) for point in result.points] == [
        ("transcritical", pytest.approx(0.642 * 0.292 / 10))
    ]
    [endemic] = [branch for branch in result.branches if branch.kind == "endemic"]
    assert endemic.stable
    assert endemic.states["I"] == pytest.approx(10 / 0.292 - 0.642 / endemic.values, abs=1e-6)


def test_a_backward_bifurcation_and_its_fold():
    # The fold is where the endemic quadratic's discriminant vanishes.
    gamma, phi, theta, sigma, mu = 1, 0.2, 0.02, 0.2, 0.01
    k, m = gamma + mu, mu + theta + sigma * phi
    fold = (sigma * k - m + 2 * math.sqrt(sigma * (1 - sigma) * phi * k)) / sigma
    result = kompart.bifurcation(kompart.load("backward"), "β")
    assert result.direction == "backward"
    assert [point.kind for point in result.points] == ["fold", "transcritical"]
    assert (result.points[0].value, result.points[0].r0) == pytest.approx((fold, fold * m / (k * (mu + theta + phi))))
    assert sorted(branch.stable for branch in result.branches if branch.kind == "endemic") == [False, True]


def test_a_hopf_point():
    # As in Rosenzweig and MacArthur's model, it lies at K = 2 S* + 1/a.
    text = (
        "compartment S = 5, I = 1\nparameter K = 10 in 1..30\n-> S @ S*(1 - S/K)\nS -> I @ S*I/(1 + 0.2*S)\nI -> @ 2*I"
    )
    points = kompart.bifurcation(kompart.parse(text), "K").points
    assert [(point.kind, point.value) for point in points] == [
        ("transcritical", pytest.approx(10 / 3)),
        ("hopf", pytest.approx(35 / 3)),
    ]


def test_a_closed_sir_has_no_direction():
    assert kompart.bifurcation(kompart.load("sir"), "β").direction is None


def test_growth_rate_and_doubling_time():
    result = kompart.r0(kompart.load("seirs"))
    rate = max(np.roots([1, 1 / 3 + 1 / 5, (0.2 - 0.5) / 3]))
    assert (result.growth_rate, result.doubling_time) == pytest.approx((rate, math.log(2) / rate))
    assert kompart.r0(kompart.load("msitr")).doubling_time is None


def test_rt_in_an_sir():
    run = kompart.simulate(kompart.load("sir"), 2000, 20, show=["Rt", "S"])
    assert run["Rt"] == pytest.approx(3 * run["S"] / 1000)


@pytest.mark.parametrize("name", ["cholera", "vector_host", "backward", "within_host", "two_strain"])
def test_rt_is_one_at_an_endemic_equilibrium(name):
    model = kompart.load(name)
    state = next(
        state
        for state in kompart.equilibria(model, budget=0)
        if state.kind == "endemic" and state.stability == "stable"
    )
    assert kompart.simulate(model.with_values(state.values), 0, show=["Rt"])["Rt"] == pytest.approx([1])


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ("equilibria cholera --steps", "equilibria"), ("threshold sir gamma", "value"), ("sensitivity sir -o a.csv", "indices"),
        ("sensitivity sir --global --samples 20 -o a.xlsx", "prcc"), ("sweep sir --vary β=0..1:12 --plot a.pdf", "rows"),
        ("bifurcation two_strain --vary β1=0..1 --against-r0 --plot a.png -o a.csv", "points"),
        ("simulate seirs --until 50 --phase S,E,I --plot a.png", "times"),
    ],
)  # fmt: skip
def test_commands(command, arguments, key):
    assert json.loads(command(*arguments.split(), "--json").out)[key]


def test_a_population_far_below_its_start_is_not_taken_for_empty():
    model = kompart.load("sirdt").with_values({"p": 1e-20})
    assert kompart.r0(model).value == pytest.approx(0.4286 * 1e-20 / (0.002 * (0.002 + 0.0025 + 0.08)))
    assert kompart.threshold(kompart.load("sirdt"), "p").value == pytest.approx(0.002 * 0.0845 / 0.4286)


COVERED = "compartment S = 990, I = 10\nparameter b = 20, g = 0.2, p = {}\nS -> I @ b * (1 - p) * S * I / 1000\nI -> S @ g * I"


@pytest.mark.parametrize("p", [0.5, 0.99, 0.999, 0.99999])
def test_a_large_index_keeps_its_digits_and_its_formula(p):
    index = kompart.sensitivity(kompart.parse(COVERED.format(p))).indices["p"]
    assert index.value == pytest.approx(-p / (1 - p), rel=1e-8)
    assert index.formula is not None


@pytest.mark.parametrize("count", [2, 400])
def test_a_threshold_just_short_of_where_r0_ceases_to_exist(count):
    text = f"index k = 1..{count}\n" + COVERED.format(0.5).replace("S = 990, I", "S[k] = 990, I[k]")
    assert kompart.threshold(kompart.parse(text), "p", budget=0).values == pytest.approx([0.99])


def test_a_threshold_in_another_unit_is_given_in_both():
    """R0 = β D is 1 at 14 days."""
    model = kompart.parse(
        "time day\ncompartment S = 99, I = 1\nparameter β = 1/14 {1/day}, D = 3 {week}\n"
        "S -> I @ β * S * I / (S + I)\nI -> S @ I / D\nexpect threshold(D) = 2 / β"
    )
    result = kompart.threshold(model, "D")
    assert "D = 1 / β = 2 {week}" in str(result)
    assert "the formula gives 14." in str(result)
    assert (result.to_json()["value"], result.to_json()["scale"]) == pytest.approx((2, 7))
    assert "formula gives" not in str(kompart.threshold(model, "β"))
    assert "in the declared unit, week" in str(kompart.verify(model))


def test_no_verdict_on_a_frozen_model_stands_alone():
    """R0 is 0.3 at t = 0, but 3 over a year."""
    model = kompart.parse(SIS.format("β * (1 - 0.9 * cos(2 * pi * t))"))
    diagram = kompart.bifurcation(model, {"β": (1, 20)})
    for result in (kompart.equilibria(model), diagram):
        verdicts = [line for line in str(result).splitlines() if "stable" in line]
        assert len(verdicts) > 1
        assert [line for line in verdicts if "frozen at t = 0" not in line] == []
    assert kompart.equilibria(model).to_json()["equilibria"][0]["stability"] == "stable"
    assert "frozen" not in str(kompart.equilibria(kompart.parse(SIS.format("β"))))


@pytest.mark.parametrize(("doses", "failed", "row"), [([0.5, 2, 3], 2, 2), ([2, 3], 2, 1), ([0.2, 0.5], 0, None)])
def test_a_sweep_says_how_many_runs_failed_and_why(doses, failed, row):
    """S holds 1, and no more can be taken from it."""
    model = kompart.parse(SIS.format("β") + "parameter doses = 0\nat 1: S -> @ doses")
    result = kompart.sweep(model, {"doses": doses}, until=2)
    assert result.to_json()["failed"] == np.isnan(result["peak"]).sum() == failed
    words = f"{failed} of {len(doses)} runs failed, so their outcomes are unknown. In row {row}: at t = 1, the event"
    assert (words in " ".join(str(result).split())) is bool(failed)
    assert [(warning.code, warning.line) for warning in result.warnings] == ([("W505", 6)] if failed else [])


def test_a_sweep_says_why_a_row_has_no_r0(tmp_path, capsys):
    """With p = 0, nobody recovers."""
    file = tmp_path / "sis.cmp"
    file.write_text(SIS.format("β").replace("@ I\n", "@ p * I\n"), "utf-8")
    assert main(["sweep", str(file), "--vary", "p=1,0", "--until", "1", "-o", str(tmp_path / "out.csv")]) == 0
    assert "warning[W505]: 1 of 2 rows have no R0. In row 2: " in capsys.readouterr().err
