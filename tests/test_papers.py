"""The five measles models, against figures computed from their equations with SymPy and SciPy."""

import pytest

import kompart
from tests.support import assert_same_formula, bundled

ENDEMIC = {
    ("smeiur", "outbreak"): {
        "S": 0.96740916, "M": 0.45525137, "E": 0.39406753, "I": 0.76376848, "U": 0.11197704, "R": 0.67105269,
    },
    ("sirdt", None): {"S": 0.19715352, "I": 0.0012508, "R": 0.04639346, "T": 0.0036387},
    ("seir_vaccine", None): {"S": 208.30527, "E": 94.833391, "I": 74.088587, "R": 622.77275},
    ("seir_migration", "outbreak"): {"S": 0.7, "E": 0.45, "I": 0.32142857},
    ("msitr", "outbreak"): {"I": 32.96257534},
    ("msitr", "low_coverage"): {"I": 25.29426752},
}  # fmt: skip
DISEASE_FREE = {
    ("smeiur", None): {"S": 0.94883721, "M": 0.55813953, "R": 0.89302326, "I": 0},
    ("seir_migration", None): {"S": 0.83333333, "I": 0},
    ("msitr", None): {"R": 28.17442357, "I": 0},
}


def printed(values):
    return pytest.approx(values, rel=3e-8, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "scenario", "value"),
    [
        ("smeiur", None, 0.2010582953),
        ("smeiur", "outbreak", 1.970771150),
        ("sirdt", None, 1.268047337),
        ("seir_vaccine", None, 3.200431034),
        ("seir_migration", None, 0.5772005772),
        ("seir_migration", "outbreak", 3.571428571),
        ("msitr", None, 0.2667178765),
        ("msitr", "outbreak", 26.67178765),
        ("msitr", "low_coverage", 1.658704883),
    ],
)
def test_r0(name, scenario, value):
    model = bundled(name, scenario)
    result = kompart.r0(model)
    assert result.value == pytest.approx(value, rel=1e-9)
    assert float(result.formula.subs({s: model.values[s.name] for s in result.formula.free_symbols})) == pytest.approx(
        value, rel=1e-9
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sirdt", "α*p/(μ*(μ+φ+σ))"),
        ("seir_vaccine", "(1-v)*β*γ*μ/((v+μ)*(γ+μ)*(η+μ))"),
        ("seir_migration", "b*(1-p)*β*δ/((μ+m2-m1)*(δ+μ+m2)*(γ+μ+α+m2))"),
        ("msitr", "α*β/((μ+κ)*(γ+μ))"),
    ],
)
def test_formula(name, expected):
    assert_same_formula(kompart.r0(kompart.load(name)).formula, expected)


@pytest.mark.parametrize(("case", "state"), (ENDEMIC | DISEASE_FREE).items())
def test_long_runs_settle(case, state):
    run = kompart.simulate(bundled(*case), until=60_000, step=1000)
    assert {name: run[name][-1] for name in state} == printed(state)


@pytest.mark.parametrize(("case", "state"), DISEASE_FREE.items())
def test_disease_free_state(case, state):
    found = kompart.r0(bundled(*case)).disease_free
    assert {name: found[name] for name in state} == printed(state)


@pytest.mark.parametrize(("scenario", "fate"), [(None, "dies out"), ("outbreak", "grows")])
def test_migration_with_a_changing_population_has_no_disease_free_state(scenario, fate):
    source = kompart.load("seir_migration").source.splitlines()
    model = kompart.parse(
        "\n".join(line for line in source if not line.startswith("parameter N")) + "\nlet N = S+E+I+R"
    )
    model = model.with_scenario(scenario) if scenario else model.with_values({"b": 0.3})
    with pytest.raises(kompart.ModelError, match=f"no non-zero disease-free.*{fate}"):
        kompart.r0(model)
