import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.analysis.algebra.positivity import sign_under
from kompart.analysis.algebra.routh import routh_table
from tests import generated
from tests.support import PAPERS, assert_same_formula, bundled, formula
from tests.test_papers import DISEASE_FREE, ENDEMIC, printed

OPEN_SIR = "compartment S = 990, I = 10, R\nparameter Λ = 10, β = 0.001, γ = 0.2, μ = 0.01\n-> S @ Λ\nS -> I @ β*S*I\nI -> R @ γ*I\nS, I, R -> @ μ per capita\n"


def summary(result):
    return [(state.kind, state.stability) for state in result]


@pytest.mark.parametrize(("case", "expected"), ENDEMIC.items())
def test_endemic_states_of_the_papers(case, expected):
    model = bundled(*case)
    result = kompart.equilibria(model)
    assert summary(result) == [("disease-free", "unstable"), ("endemic", "stable")]
    assert result.complete
    endemic = result.equilibria[1]
    values = {sp.Symbol(name): value for name, value in model.values.items()}
    assert {name: endemic.values[name] for name in expected} == printed(expected)
    assert {name: float(endemic.formulas[name].subs(values)) for name in expected} == printed(expected)


@pytest.mark.parametrize(("case", "expected"), DISEASE_FREE.items())
def test_disease_free_states_of_the_papers(case, expected):
    [state] = kompart.equilibria(bundled(*case))
    assert state.stability == "stable"
    assert {name: state.values[name] for name in expected} == printed(expected)


def test_printed_eigenvalues():
    [state] = kompart.equilibria(kompart.load("seir_migration"))
    assert state.eigenvalues == pytest.approx([-0.1903, -0.3, -0.5, -1.5397], abs=1e-4)


@pytest.mark.parametrize("name", PAPERS)
def test_each_paper_gets_endemic_formulas_through_r0(name):
    [family] = kompart.equilibria(kompart.load(name)).to_json()["endemic_formulas"]
    assert family["exists_when"] == "R0 > 1"
    assert "(R0 - 1)" in family["through_r0"]["I"]


def test_textbook_forms_need_no_values():
    result = kompart.equilibria(kompart.parse(OPEN_SIR.replace(" = 0.001", "")))
    [family] = result.to_json()["endemic_formulas"]
    assert result.equilibria == ()
    assert (family["through_r0"]["S"], family["through_r0"]["I"]) == ("Λ / (μ * R0)", "μ * (R0 - 1) / β")


def test_a_counter_has_no_endemic_value_and_no_eigenvalue():
    endemic = kompart.equilibria(kompart.load("sirdt")).equilibria[1]
    assert (endemic.values["D"], len(endemic.eigenvalues)) == (None, 4)


@pytest.mark.parametrize(("beta", "verdict"), [(0.05, "stable"), (0.1, "marginal"), (0.3, "unstable")])
def test_a_line_of_equilibria(beta, verdict):
    [state] = kompart.equilibria(kompart.load("sir").with_values({"β": beta}))
    assert state.stability == verdict
    assert state.eigenvalues == pytest.approx([beta - 0.1])


def test_a_conserved_total():
    result = kompart.equilibria(
        kompart.parse("compartment S = 90, I = 10\nparameter β = 2, γ = 1\nS -> I @ β*S*I/(S+I)\nI -> S @ γ*I")
    )
    endemic = result.equilibria[1]
    assert (endemic.values, endemic.eigenvalues) == (pytest.approx({"S": 50, "I": 50}), pytest.approx([-1]))
    assert_same_formula(endemic.formulas["I"], "S₀*(1 - γ/β)")


def test_two_endemic_states_below_the_threshold():
    # With i = I/N and V = φ(N − I)/(σβi + μ + θ + φ), the equation of I is this quadratic.
    beta, gamma, phi, theta, sigma, mu = 3, 1, 0.2, 0.02, 0.2, 0.01
    i = np.polynomial.Polynomial([0, 1])
    roots = (
        beta * (1 - i) * (sigma * beta * i + mu + theta + sigma * phi)
        - (gamma + mu) * (sigma * beta * i + mu + theta + phi)
    ).roots()
    result = kompart.equilibria(kompart.load("backward"))
    assert summary(result) == [("disease-free", "stable"), ("endemic", "unstable"), ("endemic", "stable")]
    assert [state.values["I"] for state in result][1:] == pytest.approx(1000 * roots)
    [family] = result.to_json()["endemic_formulas"]
    assert (family["exists_when"], len(family["polynomial"]["coefficients"])) == (None, 3)
    assert "stable wherever" not in str(result)


def test_each_strain_has_its_state():
    result = kompart.equilibria(kompart.load("two_strain"))
    assert {round(state.values["S"], 4): state.stability for state in result} == {
        1000: "unstable",
        300: "stable",
        366.6667: "unstable",
    }


def test_other_rates_are_searched_without_a_promise():
    result = kompart.equilibria(kompart.parse(OPEN_SIR.replace("β*S*I", "β*S*I*exp(-0.1*I)")))
    state = result.equilibria[1].values
    assert 0.001 * state["S"] * np.exp(-0.1 * state["I"]) == pytest.approx(0.21)
    assert not result.complete
    assert "cannot promise" in result.notes[0]


def test_imported_infection_leaves_one_endemic_state():
    assert summary(kompart.equilibria(kompart.parse(OPEN_SIR + "-> I @ 0.1"))) == [("endemic", "stable")]


def test_two_hosts_with_crowding():
    lines = ["compartment S1 = 50, I1 = 1, S2 = 30, I2", "parameter b = 0.02, c = 0.003"]
    for own, other, crowding in (("1", "2", 0.01), ("2", "1", 0.02)):
        lines += [
            f"-> S{own} @ S{own} + I{own}",
            f"S{own}, I{own} -> @ 0.1 + {crowding} * (S{own} + I{own}) per capita",
            f"S{own} -> I{own} @ S{own} * (b * I{own} + c * I{other})",
            f"I{own} -> @ 0.2 * I{own}",
        ]
    model = kompart.parse("\n".join(lines))
    result, run = kompart.equilibria(model), kompart.simulate(model, 2000, 2000)
    [stable] = [state for state in result if state.stability == "stable"]
    assert stable.values == pytest.approx({name: run[name][-1] for name in run})
    assert sum(state.kind == "disease-free" for state in result) == 4


def test_fifteen_compartments_and_thirty_parameters_give_numbers_with_no_time_for_algebra():
    lines = [
        "compartment S = 1000, X0 = 1",
        "parameter Λ = 10, β = 0.01, μ = 0.01, ω = 0.02",
        "-> S @ Λ",
        "S -> X0 @ β * S * (X3 + X9)",
        "X13 -> S @ ω * X13",
    ]
    lines += [
        f"compartment X{i + 1}\nparameter k{i} = 0.{i + 30}, d{i} = 0.00{i + 1}\nX{i} -> X{i + 1} @ k{i} * X{i}\nX{i} -> @ d{i} * X{i}"
        for i in range(13)
    ]
    model = kompart.parse("\n".join([*lines, "S, X13 -> @ μ per capita"]))
    hurried, patient = kompart.equilibria(model, budget=0), kompart.equilibria(model)
    assert [state.values for state in hurried] == [state.values for state in patient]
    assert hurried.equilibria[1].values["S"] == pytest.approx(1000 / kompart.r0(model).value)
    assert patient.equilibria[1].formulas["S"] is not None


def test_what_is_proved_of_the_seir():
    result = kompart.equilibria(kompart.load("seir"))
    conditions = [c["holds"] for factor in result.to_json()["disease_free_conditions"] for c in factor["conditions"]]
    assert conditions == ["always", "always", "exactly when"]
    assert "Proved: it is stable wherever it exists." in str(result)
    assert "Routh-Hurwitz" in result.to_latex(steps=True)


@pytest.mark.parametrize(
    ("polynomial", "assumptions", "expected"),
    [
        ("a + b - p*a", [], 0), ("a + b - p*a", ["1 - p"], 1), ("a - 2*p*a", ["1 - p"], 0), ("b - a", ["a - b"], -1),
        ("k*m + k - a - b", ["k*m - a - b"], 1), ("k - a - b", ["k*m - a - b"], 0), ("1 - a*b", ["1 - a", "1 - b"], 1),
    ],
)  # fmt: skip
def test_the_prover_claims_only_what_is_true(polynomial, assumptions, expected):
    assert sign_under(formula(polynomial), list(map(formula, assumptions))) == expected


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(0, 2)), min_size=1, max_size=5))
def test_routh_hurwitz_counts_the_roots_zero_pivots_and_zero_rows_included(parts):
    roots = [complex(real, sign * imaginary) for real, imaginary in parts for sign in ((1, -1) if imaginary else (1,))]
    table = routh_table(np.poly(roots).real)
    assert (table.right, table.on_axis) == (sum(z.real > 0 for z in roots), sum(z.real == 0 for z in roots))


def test_a_zero_pivot():
    table = routh_table([1, 2, 2, 4, 11, 10])
    assert (table.repairs, table.right) == ({2: "zero pivot"}, 2)


@given(generated.models())
def test_equilibria_zero_the_equations_and_routh_hurwitz_agrees(case):
    result = kompart.equilibria(kompart.parse(case.text), budget=0)
    for state in result.to_json(steps=True)["equilibria"]:
        vector = [state["values"][name] or 0 for name in case.initial]
        assert case.derivative(0, vector) == pytest.approx(0, abs=1e-9)
        columns = [[row[0] for row in block["routh_hurwitz"]] for block in state["blocks"]]
        assert state["stability"] == "marginal" or (min(map(min, columns)) > 0) == (state["stability"] == "stable")
    grows = kompart.r0(kompart.parse(case.text), budget=0).value > 1.000001
    if grows and any(source is None for source, *_ in case.flows):
        assert "endemic" in [state.kind for state in result]


def test_a_flow_that_runs_both_ways_can_rest():
    model = kompart.parse(
        "compartment S = 90, V, I = 10\nS -> V @ 0.1 * (S - V)\nS -> I @ 0.01 * S * I\nI -> S @ 0.2 * I"
    )
    endemic = next(state for state in kompart.equilibria(model) if state.kind == "endemic")
    assert endemic.values == pytest.approx({"S": 20, "V": 20, "I": 60})


def test_travel_gives_a_closed_sir_no_endemic_state():
    found = kompart.equilibria(kompart.load("patches"))
    assert found.complete
    assert [state.kind for state in found] == ["disease-free"]
