"""Where the steps, the work or the rounding of a stochastic run meet their limits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.particles.starts import rounded_state
from tests.runtime.support import needs_llvm

pytestmark = [needs_llvm, pytest.mark.filterwarnings("ignore::kompart.ModelWarning")]

SIS = kompart.parse("""compartment I = 2
parameter β = 0.1 ~ lognormal(meanlog = log(0.1), sdlog = 0.5)
parameter N = 10, γ = 0.1
I' = β*(N - I)*I - γ*I
observe y ~ binomial(n = I, p = 0.8)
""")
ILL = {"t": [2, 4, 6, 8, 10], "y": [5, 7, 8, 7, 8]}
STEPS = {"method": "binomial", "dt": 1, "seed": 1}
ARRIVALS = kompart.parse("""compartment X
parameter a = 3 ~ normal(mean = 0.5, sd = 2)
arrival: -> X @ 2 * a^2
observe y ~ binomial(n = incidence(arrival), p = 0.5)
""")
SEEN = {"t": [1, 2, 3], "y": [9, 9, 9]}


def code_of(function, *arguments, **options):
    with pytest.raises(kompart.ModelError) as caught:
        function(*arguments, **options)
    return caught.value.diagnostics[-1].code


def test_a_step_past_a_limit_is_blamed_on_the_step():
    assert code_of(kompart.simulate, SIS, 20, runs=20, **STEPS) == "E508"
    assert code_of(kompart.likelihood, SIS, ILL, **STEPS) == "E508"
    beds = kompart.parse("compartment I = 300, H = 100\nI -> H @ 0.005 * I * (150 - H)")
    assert code_of(kompart.simulate, beds, 9, runs=20, method="tau", seed=1) == "E508"


@pytest.mark.parametrize("values", [{"N": 10.5}, {"I": 12}])
def test_a_limit_that_single_jumps_would_pass_too_is_the_fault_of_the_model(values):
    assert code_of(kompart.likelihood, SIS.with_values(values), ILL, **STEPS) == "E501"


def test_the_jumps_of_a_particle_are_bounded():
    assert code_of(kompart.likelihood, ARRIVALS.with_values({"a": 1e4}), SEEN, method="ssa", seed=1) == "E503"


def test_particle_mcmc_finds_two_modes_and_does_not_blame_the_data_for_a_step():
    """The likelihood is even in a, so the odds of the modes near ±2.95 are the prior's, exp(2.95 / 4)."""
    pytest.importorskip("arviz_stats", reason="inference needs the extra 'infer'")
    found = kompart.infer(ARRIVALS, SEEN, method="ssa", seed=1, ess=400).to_json()
    assert [mode["weight"] for mode in found["modes"]] == pytest.approx([0.676, 0.324], abs=0.07)
    assert found["variance"]["typical"] >= found["variance"]["centre"]
    assert code_of(kompart.infer, SIS, ILL, **STEPS) == "E508"


DEPENDENT = kompart.parse("compartment S = 10 - E - I, E = a, I = b\nparameter a = 1, b = 1\nS -> E @ S * I")
PARALLEL = kompart.parse("compartment S = 10 - a - b, E = a, I = b\nparameter a = 1, b = 1\nS -> E @ S * I")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from([DEPENDENT, PARALLEL]), st.floats(0, 4.9), st.floats(0, 4.9))
def test_rounding_keeps_the_population(model, a, b):
    system, varied = OdeSystem(model.structure), {"a": np.array([a, 1.4]), "b": np.array([b, 1.4])}
    batch = rounded_state(model, system, model.valuation.evaluate_batch(varied), varied, (2,))
    assert batch.sum(axis=0).tolist() == [10, 10]
    assert batch[:, 1].tolist() == [8, 1, 1]
    alone = model.with_values({"a": a, "b": b})
    assert rounded_state(alone, system, alone.valuation.numbers, {}).tolist() == batch[:, 0].tolist()


def test_one_row_is_not_long_after_the_start():
    found = kompart.likelihood(ARRIVALS, {"t": [1], "y": [9]}, method="ssa", seed=1, particles=50)
    assert not any("long before" in note for note in found.notes)
