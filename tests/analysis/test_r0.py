"""Expected formulas are the textbook ones, derived by counting the cases that one case causes."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import kompart
from kompart.analysis.r0 import symbolic_matrices
from tests import generated
from tests.support import assert_same_formula, failure_of

SIR = "compartment S = 990, I = 10, R\nparameter β = 0.001, γ = 0.2\nS -> I @ β*S*I\nI -> R @ γ*I\n"
OPEN = "parameter Λ = 10, μ = 0.01\n-> S @ Λ\nS, I, R -> @ μ per capita\n"

CASES = {
    "closed": (SIR, "β*S₀/γ"),
    "closed, by parameters": (SIR.replace("990, I = 10", "N - I0, I = I0") + "parameter N = 50, I0 = 2", "β*N/γ"),
    "open": (SIR + OPEN, "β*Λ/(μ*(γ+μ))"),
    "relapse": (SIR + OPEN + "parameter ω = 0.1\nR -> I @ ω*R", "β*Λ*(ω+μ)/(μ^2*(γ+ω+μ))"),
    "reinfection": (SIR + OPEN + "R -> I @ 0.5*β*R*I", "β*Λ/(μ*(γ+μ))"),
    "saturating": (SIR.replace("β*S*I", "β*S*I/(1 + I^2)") + OPEN, "β*Λ/(μ*(γ+μ))"),
    "capped treatment": (SIR.replace("γ*I", "min(γ*I, 3)") + OPEN, "β*Λ/(μ*(γ+μ))"),
    "at the start": (SIR.replace("β*S*I", "β*(1 + 0.2*cos(t))*if(t < 30, 1, 0.1)*S*I"), "6*β*S₀/(5*γ)"),
    "infected births as transitions": (SIR + OPEN + "parameter b = 0.05\n-> I @ b*I", "β*Λ/(μ*(γ+μ-b))"),
    "infected births as transmission": (
        SIR.replace("S -> I", "bite: S -> I") + OPEN + "parameter b = 0.05\nborn: -> I @ b*I\ntransmission bite, born",
        "(β*Λ/μ + b)/(γ+μ)",
    ),
    "stated": (SIR + "parameter N = 500\ndisease_free S = N", "β*N/γ"),
    "stated by the initial total": (SIR + "let N = S + I + R\nS -> R @ 0.1*S\ndisease_free S = N", "β*S₀/γ"),
    "stated in part": (
        SIR.replace("β*S*I", "β*S*I/(S+I+R)") + OPEN + "parameter v = 0.1\nS -> R @ v*S\ndisease_free S = Λ/(v+μ)",
        "β*μ/((v+μ)*(γ+μ))",
    ),
    "closed, with a waning vaccine": (
        SIR + "compartment V\nparameter v = 0.1, ω = 0.3\nS -> V @ v*S\nV -> S @ ω*V", "β*N₀*ω/(γ*(v+ω))",
    ),
    "births that happen to equal deaths": (
        SIR + "parameter b = 0.02, μ = 0.02, v = 0.1\n-> S @ b*(S+I+R)\nS -> R @ v*S\nS, I, R -> @ μ per capita",
        "β*N₀*μ/((v+μ)*(γ+μ))",
    ),
    "demography switched off": (SIR + OPEN.replace("10, μ = 0.01", "0, μ = 0"), "β*S₀/γ"),
    "logistic": (
        SIR + "parameter r = 0.1, K = 5000\n-> S @ r*S*(1 - (S+I)/K)", "β*K/γ",
    ),
    "stages and branches": (
        """compartment S = 1, E1, E2, A, I, R
        parameter β = 1, η = 0.5, σ = 0.4, p = 0.3, γ = 0.2, κ = 0.1, μ = 0.01
        -> S @ μ
        S -> E1 @ β*S*(I + η*A)
        E1 -> E2 @ σ*E1
        E2 -> A @ p*σ*E2
        E2 -> I @ (1-p)*σ*E2
        A -> R @ κ*A
        I -> R @ γ*I
        S, E1, E2, A, I, R -> @ μ per capita""",
        "β*σ^2/(σ+μ)^2*((1-p)/(γ+μ) + η*p/(κ+μ))",
    ),
    "fast and slow progression": (
        """compartment S = 1, L, I
        parameter β = 3, p = 0.1, k = 0.01, γ = 1, μ = 0.02
        -> S @ μ
        S -> L @ (1-p)*β*S*I
        S -> I @ p*β*S*I
        L -> I @ k*L
        I -> @ γ*I
        S, L, I -> @ μ per capita""",
        "β*(p + (1-p)*k/(k+μ))/(γ+μ)",
    ),
    "quadratic disease-free state": (
        """compartment T = 1000, I, V = 1
        parameter s = 10, r = 0.03, K = 1500, d = 0.02, β = 0.00002, δ = 0.3, p = 200, c = 2
        -> T @ s + r*T*(1 - T/K)
        T -> @ d*T
        T -> I @ β*T*V
        I -> @ δ*I
        -> V @ p*I
        V -> @ c*V""",
        "β*p/(δ*c)*K/(2*r)*(r - d + sqrt((r-d)^2 + 4*r*s/K))",
    ),
    "virus used up by infection": (
        """compartment T = 1000, I = 5, V = 50
        parameter β = 0.001, δ = 0.3, p = 20, c = 2
        T + V -> I @ β*T*V
        I -> @ δ*I
        -> V @ p*I
        V -> @ c*V""",
        "β*S₀*p/(δ*(c + β*S₀))",
    ),
    "two groups": (
        """compartment S1 = 1, I1, S2 = 1, I2
        parameter a = 3, b = 1, c = 2, d = 1.5
        S1 -> I1 @ S1*(a*I1 + b*I2)
        S2 -> I2 @ S2*(c*I1 + d*I2)
        I1, I2 -> @ 1 per capita
        disease_free S1 = 1, S2 = 1""",
        "(a + d + sqrt((a-d)^2 + 4*b*c))/2",
    ),
    "three hosts in a ring": (
        "compartment S1 = 1, S2 = 1, S3 = 1, I1, I2, I3\nparameter a = 2, b = 3, c = 4\n"
        "S1 -> I1 @ a*S1*I3\nS2 -> I2 @ b*S2*I1\nS3 -> I3 @ c*S3*I2\nI1, I2, I3 -> @ 1 per capita\n"
        "disease_free S1 = 1, S2 = 1, S3 = 1",
        "(a*b*c)^(1/3)",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_formula_and_value(case):
    text, expected = CASES[case]
    model = kompart.parse(text)
    result = kompart.r0(model)
    assert_same_formula(result.formula.subs(sp.Symbol("T₀"), sp.Symbol("S₀")), expected)
    values = model.values | result.constants
    assert result.value == pytest.approx(
        float(result.formula.subs({s: values[s.name] for s in result.formula.free_symbols}))
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("sir", "β / γ"),
        ("seir", "β * σ / ((σ + μ) * (γ + μ))"),
        ("seir_vaccine", "β * γ * μ * (1 - v) / ((v + μ) * (γ + μ) * (η + μ))"),
        ("cholera", "Λ * β_p / (μ * (γ + μ)) + Λ * β_w * ξ / (K * δ * μ * (γ + μ))"),
        ("two_strain", "max(β1 / (γ1 + μ), β2 / (γ2 + μ))"),
        ("within_host", "λ * β * p / (d * δ * c)"),
        ("vector_host", "sqrt(b^2 * β_h * β_v * Λ_v * σ * μ_h / (Λ_h * μ_v^2 * (γ + μ_h) * (σ + μ_v)))"),
    ],
)
def test_formulas_read_as_a_person_writes_them(name, text):
    assert kompart.r0(kompart.load(name)).to_json()["formula"] == text


@pytest.mark.parametrize(
    ("text", "state"),
    [
        (SIR.replace(", R\n", ", R = 200\n"), {"S": 1200, "I": 0, "R": 0}),
        (SIR + "R -> S @ 0.1*R", {"S": 1000, "I": 0, "R": 0}),
        (
            SIR + "compartment V = 300\nV -> I @ 0.1*β*V*I",
            {"S": 990 + 9900 / 1290, "I": 0, "R": 0, "V": 300 + 3000 / 1290},
        ),
        (SIR + "-> S @ S*(S/200 - 1)*(1 - S/5000)", {"S": 5000, "I": 0, "R": 0}),
        (SIR + "-> S @ 5\nS -> R @ 0.1*S", {"S": 50, "I": 0, "R": None}),
    ],
)
def test_disease_free_state(text, state):
    assert kompart.r0(kompart.parse(text)).disease_free == pytest.approx(state)


def test_what_was_used_is_reported():
    result = kompart.r0(kompart.load("cholera"))
    assert (result.infected, result.transmission) == (("I", "B"), ("water", "contact"))
    assert (result.F * result.V.inv() - result.K).applyfunc(sp.cancel).is_zero_matrix


@pytest.mark.parametrize("name", ["smeiur", "cholera", "vector_host", "two_strain", "within_host", "sirdt", "seirs"])
def test_infected_compartments_are_inferred(name):
    model = kompart.load(name)
    silent = kompart.parse("\n".join(line for line in model.source.splitlines() if not line.startswith("infected")))
    assert kompart.r0(silent).infected == kompart.r0(model).infected


def test_tracing_is_not_taken_for_infection():
    text = (
        "compartment S = 990, E, I = 10, A, T, R\nparameter β = 0.3, σ = 0.2, γ = 0.1, k = 2, ρ = 0.5\n"
        "S -> E @ β * S * (I + A) / 1000\nE -> I @ σ * E\nE -> A @ σ * E\nI, A -> R @ γ per capita\n"
        "T -> R @ ρ * T\nA -> T @ k * (γ * I + ρ * T) * A / 1000"
    )
    result = kompart.r0(kompart.parse(text))
    assert result.infected == ("E", "I", "A")
    assert result.value == pytest.approx(0.3 / 0.1)


def test_parameters_without_values_give_the_formula_alone():
    result = kompart.r0(kompart.parse(SIR.replace(" = 0.001", "") + OPEN))
    assert_same_formula(result.formula, "β*Λ/(μ*(γ+μ))")
    assert result.value is None
    assert result.disease_free["S"] == pytest.approx(1000)


def test_initial_values_are_needed_only_where_they_matter():
    bare = SIR.replace(" = 990, I = 10", ", I")
    assert kompart.r0(kompart.parse(bare)).value is None
    assert kompart.r0(kompart.parse(bare.replace("β*S*I", "β*S*I/(S+I+R)"))).value == pytest.approx(0.005)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (SIR + "imported: -> I @ 0.1", "E402", "'imported'"),
        (SIR + "-> S @ 5", "E402", "grows without bound"),
        (SIR + "-> S @ 0.01*S", "E402", "grows without bound"),
        (SIR + "S -> @ 0.01*S", "E402", "dies out"),
        (SIR + "-> S @ 1\nS -> @ 2 + 0.1*S", "E402", "negative"),
        (SIR + "infected I\nR -> I @ 0.1*R", "E403", "infected I, R"),
        (SIR + "infected I, R", "E403", "nothing ever leaves R"),
        (SIR + "-> I @ 0.5*I", "E403", "not an M-matrix"),
        (SIR + "compartment B\ninfected I, B\nB -> @ B + I", "E403", "not an M-matrix"),
        (SIR.replace("β*S*I", "-β*S*I"), "E403", "negative entry"),
        (SIR.replace("β*S*I", "β*S*sqrt(I)"), "E403", "no finite slope"),
        ("compartment A = 1, B\nA -> B @ A", "E401", "which compartments are infected"),
    ],
)
def test_failed_conditions_are_named(text, code, words):
    error = failure_of(kompart.r0, kompart.parse(text))
    assert error.code == code
    assert words in str(error)


def test_a_cubic_gives_the_value_alone():
    contacts = np.array([[3, 1, 2], [0.5, 2, 1], [1, 4, 1.5]])
    lines = ["compartment S0 = 1, S1 = 1, S2 = 1, I0, I1, I2", "I0, I1, I2 -> @ 1 per capita"]
    for (i, j), value in np.ndenumerate(contacts):
        lines += [f"parameter c{i}{j} = {value}", f"S{i} -> I{i} @ c{i}{j} * S{i} * I{j}"]
    result = kompart.r0(kompart.parse("\n".join(lines)))
    assert result.formula is None
    assert result.value == pytest.approx(max(abs(np.linalg.eigvals(contacts))))
    assert "degree 3" in result.notes[0]


def test_a_wrong_formula_is_never_shown(monkeypatch):
    honest = symbolic_matrices.irreducible_radius
    # Right at the model's own β, and wrong at any other.
    monkeypatch.setattr(symbolic_matrices, "irreducible_radius", lambda *given: honest(*given) * 1000 * sp.Symbol("β"))
    result = kompart.r0(kompart.parse(SIR))
    assert (result.formula, result.value) == (None, pytest.approx(5))


def test_the_value_comes_when_the_budget_is_gone():
    result = kompart.r0(kompart.parse(SIR), budget=0)
    assert (result.formula, result.value) == (None, pytest.approx(5))
    assert "used up" in str(result)


@given(generated.models())
def test_r0_exceeds_one_exactly_when_the_infected_subsystem_grows(case):
    result = kompart.r0(kompart.parse(case.text))
    start = [sum(case.initial.values()) * (name == "S") for name in case.initial]
    free = solve_ivp(case.derivative, (0, 2000), start, method="LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    assert list(result.disease_free.values()) == pytest.approx(free, abs=1e-8)
    rows = [list(case.initial).index(name) for name in case.infected]
    jacobian = [case.derivative(0, free + 1e-9 * np.eye(len(free))[row])[rows] / 1e-9 for row in rows]
    growth = max(np.linalg.eigvals(jacobian).real)
    assert result.formula is not None or "degree" in result.notes[0]
    assert math.isclose(result.value, 1, abs_tol=1e-5) or (result.value > 1) == (growth > 0)


@given(generated.models(), st.randoms(use_true_random=False))
def test_renaming_and_reordering_change_nothing(case, random):
    words = random.sample(["lambda", "gamma", "E", "O", "pi", "R0", "if", "time", "β", "infected", "x_1"], 11)
    names = dict(zip([*case.initial, "N", "k0", "k1"], words, strict=False))
    lines = case.statements(lambda name: names.get(name, name))
    random.shuffle(lines)
    original, other = kompart.parse(case.text), kompart.parse("\n".join(lines))
    assert kompart.r0(other).value == pytest.approx(kompart.r0(original).value, rel=1e-10)
    first, second = kompart.simulate(original, 20), kompart.simulate(other, 20)
    for name in case.initial:
        assert second[names[name]] == pytest.approx(first[name], rel=1e-7)


@pytest.mark.parametrize("force", ["1 - exp(-β * (I + A / 4) / N)", "1 - exp(-β * I / N) * exp(-β * A / (4 * N))"])
def test_rt_starts_at_r0_where_the_force_of_infection_saturates(force):
    """Half of the cases are A, and a quarter as infectious: R0 = (β / γ)(1 + 1/4) / 2."""
    model = kompart.parse(
        "compartment S = 1e9, E = 5, I = 1, A = 2, R\nparameter β = 0.8, γ = 0.1\nlet N = S + E + I + A + R\n"
        f"S -> E @ S * ({force})\nE -> I @ E\nE -> A @ E\nI, A -> R @ γ per capita"
    )
    assert kompart.simulate(model, 1, show=["Rt"])["Rt"] == pytest.approx([5, 5], rel=1e-5)
