"""The implicit method, its linear algebra, and the change between the methods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import kompart
from tests.runtime.support import NO_LLVM, hard, run

pytest.importorskip("llvmlite", reason=NO_LLVM)

from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import ode, slots
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.lu import Factorisation, elimination_order
from kompart.runtime.solvers.stepper import StepContext
from kompart.runtime.solvers.tolerances import Tolerances

SIZE, LANES = 5, 4


@pytest.fixture(scope="module", params=["straight", "loops"])
def solved(request):
    """(shift · I − J)⁻¹ b for a J in each lane."""
    system = OdeSystem(kompart.parse("compartment A = 1, B, C, D, E\nA -> B @ A").structure)
    module, layout = jit.new_module(), Layout(system)
    code = Function(module, "test", ["buffer"], LANES)
    jacobian, (sizes, vector) = layout.reserve(SIZE**2), layout.vectors(2)
    pattern = list(np.ndindex(SIZE, SIZE)) if request.param == "straight" else None
    lu = Factorisation(StepContext(code, system, layout), jacobian, sizes, pattern)
    lu.factorise(code.real(1))
    lu.solve(vector)
    code.finish()
    function = jit.MachineCode(module).function("test")

    def solve(matrices, right):
        memory = np.ones((layout.length, LANES))
        memory[jacobian : jacobian + SIZE**2], memory[vector : vector + SIZE] = matrices.T.reshape(-1, LANES), right.T
        function(memory.ctypes.data)
        return memory[vector : vector + SIZE].T

    return solve


@given(seed=st.integers(0, 2**32), nearness=st.sampled_from([0, 1e-15, 1e-10]))
def test_a_lane_whose_diagonal_vanishes_is_pivoted(solved, seed, nearness):
    random = np.random.default_rng(seed)
    matrices, right = random.normal(size=(LANES, SIZE, SIZE)) - 4 * np.eye(SIZE), random.normal(size=(LANES, SIZE))
    before = solved(matrices, right)
    matrices[1::2, range(SIZE), range(SIZE)] = 1 - nearness
    found, shifted = solved(matrices, right), np.eye(SIZE) - matrices
    expected = np.linalg.solve(shifted, right[..., None])[..., 0]
    assert np.all(np.abs(found - expected).max(1) < 1e-12 * np.linalg.cond(shifted) * np.abs(expected).max(1))
    assert np.array_equal(found[::2], before[::2])


def test_a_tiny_compartment_keeps_its_digits_beside_a_large_one(solved):
    """Partial pivoting would take the second row for the first column."""
    matrices, right = np.zeros((LANES, SIZE, SIZE)), np.tile([1e-200, 1, 1, 1, 1], (LANES, 1))
    matrices[:, 1, 0], matrices[:, 0, 0] = 1000, -3
    assert solved(matrices, right)[:, 0] == pytest.approx(0.25e-200, rel=1e-14, abs=0)


def test_a_hub_is_eliminated_last_and_nothing_fills():
    star = {cell for leaf in range(1, 9) for cell in ((0, leaf), (leaf, 0))}
    order, cells = elimination_order(star, 9)
    assert 0 in order[-2:]
    assert len(cells) == len(star) + 9


def steps_and_rows(model, times, **tolerances):
    integrator = ode.start(model, ode.compiled(model.structure), np.array(times, dtype=float), Tolerances(**tolerances))
    solution = integrator.run()
    assert solution.solver == "native"
    return integrator.solver.memory.header, solution.rows


def hiv(k=2.4e-8, c=23):
    def rhs(_, y):
        t, latent, i, v = y
        cases = k * t * v
        return [1e4 - 0.01 * t - cases, 1e-3 * (cases - latent), 0.999 * cases + 1e-3 * latent - i, 3000 * i - c * v]

    return solve_ivp(rhs, (0, 3650), [1e6, 0, 0, 1], "LSODA", np.arange(0, 3651, 10), rtol=1e-11, atol=1e-30).y.T


def test_hiv_takes_a_fraction_of_the_steps_that_stability_allows_the_explicit_method():
    header, rows = steps_and_rows(hard("stiff_hiv"), range(0, 3651, 10))
    assert rows == pytest.approx(hiv(), rel=1e-6)
    assert header[slots.STEPS] < 3650 * 23 / 6 / 4


def test_stiff_members_stay_in_their_lanes_and_do_not_depend_on_them(monkeypatch):
    model, clearances = hard("stiff_hiv"), np.array([23, 0.05, 30, 5, 0.1, 1e5, 23, 0.2, 40])
    varied, times = {"c": clearances, "k": 2.4e-8 * clearances / 23}, np.arange(0, 3651.0, 10)
    monkeypatch.setattr(Problem, "one", lambda *_: pytest.fail("a member ran alone"))
    rows = Problem(model, times).run(np.arange(9), varied).rows
    for number in (1, 5):
        assert rows[number] == pytest.approx(hiv(varied["k"][number], clearances[number]), rel=1e-6)
    some = Problem(model, times).run(np.arange(3), {name: values[4:7] for name, values in varied.items()}).rows
    assert np.array_equal(some, rows[4:7])


SPRING = "compartment X = 3, Y = 2, Z = 3\nparameter k = 1e6\n-> X @ Y - 2\n-> Y @ 2 - X\n-> Z @ k * (X - Z) + Y - 2\n"


def test_the_explicit_method_takes_over_again_when_the_stiffness_ends():
    times = np.linspace(0, 200, 41)
    header, rows = steps_and_rows(kompart.parse(SPRING + "at 20: k = 0.1"), times)
    assert rows[:, 2] == pytest.approx(2 + np.cos(times), rel=1e-6)
    assert not header[slots.IMPLICIT]


@pytest.mark.parametrize(("rate", "rtol"), [(1e4, 1e-13), (1e9, 1e-12), (1e15, 1e-9), (1e30, 1e-9)])
def test_any_stiffness_at_any_tolerance(rate, rtol):
    times = np.linspace(0, 20, 41)
    header, rows = steps_and_rows(kompart.parse(SPRING).with_values({"k": rate}), times, rtol=rtol)
    assert rows[:, 2] == pytest.approx(2 + np.cos(times), rel=1e-7)
    assert header[slots.STEPS] < 20_000


CHAIN = kompart.parse("""index i = 1..12
compartment A[i] = i, B[i]
parameter fast = 1, slow = 1
A -> B @ fast * A
B -> A @ 3 * fast * B
A[i] -> A[i + 1] @ slow * A
""")


@settings(max_examples=10)
@given(st.floats(1e2, 1e8), st.floats(0.05, 2))
def test_stiff_strata_against_the_matrix_exponential(fast, slow):
    matrix = np.kron([[-fast, 3 * fast], [fast, -3 * fast]], np.eye(12))
    matrix[:12, :12] += slow * (np.eye(12, k=-1) - np.diag([1] * 11 + [0]))
    header, rows = steps_and_rows(CHAIN.with_values({"fast": fast, "slow": slow}), [0, 20])
    assert rows[1] == pytest.approx(expm(20 * matrix) @ rows[0], rel=1e-6, abs=1e-9)
    assert header[slots.STEPS] < 5000


def test_a_large_model_goes_to_scipy_with_its_sums_kept_apart():
    """Each stratum is drawn at once to the mean, which decays. The plain Jacobian would have no zero."""
    text = "index i = 1..400\ncompartment A[i] = i\n-> A @ 1e6 * (sum(A) / 400 - A)\nA -> @ A"
    model = kompart.parse(text)
    result = kompart.simulate(model, 5, show=["A", "cumulative(sum(A))"])
    assert result.solver == "native+scipy"
    assert result["A"][1:] == pytest.approx(np.outer(200.5 * np.exp(-result.times[1:]), np.ones(400)), rel=1e-6)
    assert result["cumulative(sum(A))"] == pytest.approx(80200 * (1 - np.exp(-result.times)), rel=1e-6)
    assert OdeSystem(model.structure).bordered_jacobian(0, np.ones(400), {}).nnz < 4 * 400


def test_events_conditions_kinks_and_integrals_in_a_stiff_run():
    """B follows A within a microsecond, and A doubles and halves."""
    text = (
        "compartment A = 1, B = 1, C, D\n-> A @ A\n-> B @ 1e6 * (A - B) + A\n-> D @ max(B, 1.5)\n"
        "when A >= 2: A = 1, B = 1, C = C + 1"
    )
    result = run(text, 8 * np.log(2) - 1e-9, step=0.1, show=["B", "C", "D", "cumulative(B)"])
    assert result["B"] == pytest.approx(np.exp(result.times % np.log(2)), rel=1e-6)
    final = [result[name][-1] for name in ("C", "D", "cumulative(B)")]
    assert final == pytest.approx([7, 8 * (1.5 * np.log(1.5) + 0.5), 8], rel=1e-6)
