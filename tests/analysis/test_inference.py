"""The infected are told from hosts, predators and immune cells. Each R0 is a closed form from the equations."""

import pytest

import kompart
from tests.support import failure_of

CHEMOSTAT = """
compartments R = 1, S = 1, I = 0.1
parameters D = 0.2, C = 10, v = 1, k = 2, β = 0.01, γ = 0.1
-> R @ D * C
R -> S @ v * R / (k + R) * S
S -> I @ β * S * I
I -> S @ γ * I
R, S, I -> @ D per capita
"""
PREVALENCE = """
compartments N = 5, i = 0.05
parameters b = 0.5, d = 0.1, K = 100, β = 0.004, α = 0.1, γ = 0.2
N' = N * ((b - d) * (1 - N / K) - α * i)
i' = β * N * i * (1 - i) - (α + b + γ) * i + α * i^2
"""
ROSS_WITH_MOSQUITOES = """
compartments x = 0.01, y = 0.01, M = 500
parameters a = 0.05, b = 0.5, c = 0.5, r = 0.05, g = 0.1, H = 1000, f = 0.3, K = 3000
x' = a * b * M / H * y * (1 - x) - r * x
y' = a * c * x * (1 - y) - f * (1 - M / K) * y
M' = f * M * (1 - M / K) - g * M
"""
INNATE = """
compartments B = 1, M = 1
parameters r = 1, K = 100, k = 0.5, s = 0.5, d = 0.2, c = 0.001
B' = r * B * (1 - B / K) - k * M * B
M' = s + c * B * M - d * M
"""
PATHOGEN_OR_PREY = """
compartments y = 1, z = 1
parameters r = 1, K = 10, a = 0.3, p = 1, c = 0.3, b = 0.2
y' = r * y * (1 - y / K) - a * y - p * y * z
z' = c * y * z - b * z
"""
AWARENESS = """
compartments S = 0.9, A = 0.05, I = 0.05
parameters α = 0.5, λ = 0.2, β = 0.1, σ = 0.3, γ = 0.2
S' = λ * A + γ * I - β * S * I - α * S * A
A' = α * S * A - λ * A - σ * β * A * I
I' = β * S * I + σ * β * A * I - γ * I
"""
PROPORTIONS = """
compartments s = 0.9, i = 0.1
parameters b = 0.02, β = {β}, γ = 0.1, α = 0.05
s' = b - b * s - β * s * i + γ * i + α * s * i
i' = β * s * i - (b + γ + α) * i + α * i^2
"""
SATURATED_STRAIN = """
compartments S = 15, I = 1, J = 1
parameters A = 2, μ = 0.1, β = 0.2, a = 0.2, c = 0.003, γ = 0.25
S' = A - μ * S - β * S * I / (1 + a * S) - c * S * J
I' = β * S * I / (1 + a * S) - (μ + γ) * I
J' = c * S * J - (μ + γ) * J
"""
MEDIA = """
compartments S = 990, E, I = 10
parameters A = 10, μ = 0.01, β1 = 0.001, β2 = 0.0005, m = 20, σ = 0.19, γ = 0.09
S' = A - μ * S - (β1 - β2 * I / (m + I)) * S * I
E' = (β1 - β2 * I / (m + I)) * S * I - (μ + σ) * E
I' = σ * E - (μ + γ) * I
"""
ANSWERS = {
    "a strain that saturates in its hosts": (SATURATED_STRAIN, {"I", "J"}, 0.8 / 0.35),
    "contacts that the media lessen": (MEDIA, {"E", "I"}, 9.5),
    "a host that feeds on a resource": (CHEMOSTAT, {"I"}, 0.01 * 9.5 / 0.3),
    "a prevalence beside a population": (PREVALENCE, {"i"}, 0.4 / 0.8),
    "prevalences beside logistic mosquitoes": (ROSS_WITH_MOSQUITOES, {"x", "y"}, (0.05 * 0.025 / 0.005) ** 0.5),
    "immune cells with a steady source": (INNATE, {"B"}, 1 / (0.5 * 2.5)),
    "a pathogen that is named": (PATHOGEN_OR_PREY + "infected y", {"y"}, 1 / 0.3),
    "an infection that is named beside awareness": (AWARENESS + "infected I", {"I"}, 0.1 * (0.4 + 0.3 * 0.6) / 0.2),
}


@pytest.mark.parametrize("case", ANSWERS)
def test_the_infected_and_r0(case):
    text, infected, value = ANSWERS[case]
    found = kompart.r0(kompart.parse(text), budget=0)
    assert (set(found.infected), found.value) == (infected, pytest.approx(value))


def test_what_the_equations_leave_open_is_asked_or_said():
    assert failure_of(kompart.r0, kompart.parse(PATHOGEN_OR_PREY)).code == "E401"
    assert any("taken as infected: A; I" in note for note in kompart.r0(kompart.parse(AWARENESS)).notes)


def test_proportions_are_judged_where_they_sum_to_one():
    assert [state.kind for state in kompart.equilibria(kompart.parse(PROPORTIONS.format(β=0.1)))] == ["disease-free"]
    # With s = 1 − i this is logistic, so the state is stable, though the sum of s and i would leave 1 if it were moved.
    _, endemic = kompart.equilibria(kompart.parse(PROPORTIONS.format(β=1)))
    assert (endemic.values["i"], endemic.stability) == (pytest.approx(0.83 / 0.95), "stable")


def test_a_share_above_one_is_pointed_out():
    text = "compartment I = 0.01\nparameters β = 0.1, γ = 0.2, α = 0.3\nI' = β*I*(1 - I) - γ*I - α*I*(1 - I)"
    found = kompart.equilibria(kompart.parse(text + "\ninfected I"), budget=0)
    assert [state.values["I"] for state in found] == pytest.approx([0, 2])
    assert any("I is above 1" in note for note in found.notes)


def test_rounding_makes_no_endemic_state_at_a_singular_origin():
    text = "compartments x = 0.5, y = 0.1\nx' = x*(1 - x - y) - 1.5*x*y/(x + y)\ny' = 0.5*y*(1 - x - y) + 1.5*x*y/(x + y) - y"
    assert [state.kind for state in kompart.equilibria(kompart.parse(text), budget=0)] == ["disease-free"]
