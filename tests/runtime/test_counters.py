"""In a stochastic run, a counter of an equation file and the incidence of a rate follow the jumps of their flows."""

import numpy as np
import pytest

import kompart
from kompart.diagnostics import Source
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stochastic.counting import in_counts, with_counters
from kompart.runtime.stochastic.ties import ties_of
from tests.runtime.support import assert_moments, needs_llvm, run

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")

SIR = """compartment S = 28, I = 2, R, C
parameter β = 1, γ = 0.4, N = 30
S' = -β*S*I/N
I' = β*S*I/N - γ*I
R' = γ*I
"""
SPLIT = """compartment S = 28, E = 5, I = 2, A = 3, R, C, D
parameter β = 0.1, η = 0.5, σ = 0.5, p = 0.6, γ = 0.4, ρ = 0.3, κ = 3
let λ = β * (I + η*A)
S' = -λ*S
E' = λ*S - σ*E
I' = p*σ*E - γ*I
A' = (1 - p)*σ*E - 0.1*A
R' = γ*I + 0.1*A
"""
AGES = """index age = young, old
compartment S[age] = 30, I[age] = 3, C[age], D, F
parameter β = 0.02, ρ[age] = [0.2, 0.7]
S' = -β*S*sum(I)
I' = β*S*sum(I) - I/4
C' = ρ*β*S*sum(I)
D' = sum(β*S*sum(I))
F' = β*S[old]*sum(I)
"""


@pytest.mark.parametrize(
    ("more", "arrows", "warns"),
    [
        ("C' = S*I*β + β*η*A*S", ["S -> E"], False),
        ("C' = σ*E", ["E -> I", "E -> A"], False),
        ("C' = ρ*σ*E", ["E -> I", "E -> A"], False),
        ("C' = ρ*p*σ*E", ["E -> I"], False),
        ("C' = ρ*p*σ*E + η*(1 - p)*σ*E", ["E -> I", "E -> A"], False),
        ("C' = 2*λ*S + 7", ["S -> E"], False),
        ("C' = if(t > 3, ρ, η)*γ*I + 0.1*A", ["I -> R", "A -> R"], False),
        ("C' = ρ*λ*S\nD' = (1 - ρ)*λ*S", ["S -> E"], False),
        ("C' = ρ*λ*S\nD' = η*λ*S", ["S -> E"], True),
        ("C' = κ*λ*S", ["S -> E"], True),
        ("C' = κ*I", [], True),
        ("C' = A", [], True),
        ("C' = β*S*I", [], True),
        ("C' = λ*S\nD' = -C*D", [], True),
        ("-> C @ λ*S", [], True),
        ("C' = κ", [], False),
    ],
)
def test_what_is_tied_leaves_the_equations_as_they_are(more, arrows, warns):
    model = kompart.parse(SPLIT + more)
    ties, values = ties_of(model.structure), model.valuation.numbers
    assert {flow.arrow for flow in ties.counters.get("C", [])} == set(arrows)
    assert [each.code for each in ties.warnings(values)][:1] == (["W509"] if warns else [])
    state, jumping = np.arange(3.0, 10), with_counters(model.structure, frozenset())
    np.testing.assert_allclose(*(OdeSystem(each).rhs(1.0, state, values) for each in (jumping, model.structure)))


def test_flows_with_one_rate_are_not_told_apart():
    model = kompart.parse("compartment X = 9, Y, Z, C\nX -> Y @ 0.3*X\nX -> Z @ 0.3*X\nC' = 0.3*X")
    assert (ties_of(model.structure).gains, len(ties_of(model.structure).doubts)) == ({}, 1)
    with pytest.raises(kompart.ModelError, match="does not say which flow"):
        in_counts(model.structure, model.expression(Source("", "incidence(0.2*X)"), in_output=True))


def test_the_stages_of_a_stay_are_not_counted():
    model = kompart.parse("compartment E = 9, I, C\nparameter σ = 1\nE -> I @ σ*E in 3 stages\nC' = σ*E")
    assert not ties_of(model.structure).gains


@needs_llvm
def test_a_likelihood_with_a_counter_or_a_rate():
    """The exact values come from the matrix exponential of the chain."""
    total = {"t": [2, 4, 6, 8, 10], "total": [4, 12, 20, 23, 24]}
    model = kompart.parse(SIR + "C' = β*S*I/N\nobserve total ~ binomial(n = C, p = 0.9)")
    found = kompart.likelihood(model, total, method="ssa", seed=1)
    assert abs(found.log_likelihood + 10.731) < 4 * found.standard_error < 0.3
    assert any("counts the jumps of S -> I" in note for note in found.notes)
    cases = {"t": range(1, 11), "cases": [1, 2, 3, 2, 4, 1, 1, 0, 1, 0]}
    model = kompart.parse(SIR + "C' = β*S*I/N\nobserve cases ~ binomial(n = incidence(β*I/N*S), p = 0.6)")
    found = kompart.likelihood(model, cases, method="ssa", seed=1)
    assert abs(found.log_likelihood + 13.22449) < 4 * found.standard_error < 0.3


@needs_llvm
@pytest.mark.parametrize("options", [{"method": "ssa"}, {"method": "binomial", "dt": 0.5}])
def test_counters_of_strata(options):
    shown = ["30 - S", "C", "D", "F", "cumulative(β*S*sum(I))", "cumulative(sum(I)/4) + sum(I)"]
    found = run(AGES, 5, step=5, runs=2000, seed=1, show=shown, **options)
    lost, reported, everyone, old, counted, ever = (found[name][:, -1] for name in shown)
    np.testing.assert_array_equal([everyone, old, ever - 6], [lost.sum(axis=1), lost[:, 1], lost.sum(axis=1)])
    np.testing.assert_array_equal(counted, lost)
    assert np.all(reported <= lost)
    for age, share in enumerate((0.2, 0.7)):
        assert_moments(reported[:, age] - share * lost[:, age], 0, share * (1 - share) * lost[:, age].mean())
    assert len(found.notes) == 3


def test_an_unknown_flow_is_not_taken_for_a_parameter():
    with pytest.raises(kompart.ModelError, match="write the flow's rate"):
        run(SIR, 1, show=["cumulative(infection)"])
