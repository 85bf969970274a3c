import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kompart
from tests.runtime.support import run
from tests.support import failure_of

pytestmark = [pytest.mark.filterwarnings("ignore::kompart.ModelWarning"), pytest.mark.usefixtures("solver")]

STILL = "compartment A = 8, B\nparameter k = 0, j = 2 * k\nA -> B @ j * A\n"


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ("at 0, 2: A -> B @ A / 2", [4, 4, 2, 2, 2]),
        ("every 1 from 2: A = A + 1", [8, 8, 9, 10, 11]),
        ("every 2: A = A + 1", [8, 8, 9, 9, 10]),
        ("every 1 from 1 until 2.5: -> A @ 1", [8, 9, 10, 10, 10]),
        ("at 1: A = B, B = A\nat 2: B -> A @ B", [8, 0, 8, 8, 8]),
        ("at 1: A = A + 2\nat 1: A = A * 2", [8, 20, 20, 20, 20]),
        ("at 3: k = 0.5", [8, 8, 8, 8, 8 / math.e]),
        ("when t >= 2: A = 1", [8, 8, 1, 1, 1]),
        ("at 1: A = 20\nwhen A > 10: A = 3", [8, 3, 3, 3, 3]),
    ],
)
def test_timed_events(events, expected):
    assert run(STILL + events, 4)["A"] == pytest.approx(expected)


def test_a_condition_fires_each_time_at_its_root():
    result = run("compartment A = 1, C\n-> A @ A\nwhen A >= 2: A = 1, C = C + 1", 5)
    assert result["A"] == pytest.approx(np.exp(result.times % math.log(2)), rel=1e-7)
    assert result["C"][-1] == 7


def test_a_condition_on_the_state_in_a_rate():
    result = run("compartment A = 1, B\n-> A @ if(A < 2, A, 0.5)\n-> B @ A > 2.5", 4)
    assert (result["A"][-1], result["B"][-1]) == pytest.approx((4 - math.log(2) / 2, 3 - math.log(2)), rel=1e-8)


def test_each_stratum_fires_on_its_own():
    text = "index i = 1..3\ncompartment A[i]\nparameter k[i] = i\n-> A @ k\nwhen A > 5: k = 0\nat 1: A[1] = 3"
    assert run(text, 2.4)["A"][-1] == pytest.approx([4.4, 4.8, 5])


def test_the_strata_that_an_event_leaves_alone_follow_their_definition():
    text = "index a = 1..3\ncompartment A[a]\nparameter D = 1, b[a] = a / D\n-> A @ b\nat 1: b[2] = 10\nat 2: D = 2"
    assert run(text, 4)["A"][-1] == pytest.approx([3, 32, 9])


def test_a_compartment_of_any_sign_may_be_overdrawn():
    text = "compartment A = 1 in -1e300..1e300, B\n-> B @ 0\nat 1: A -> B @ 3\nat 2: A = 2 * A"
    assert run(text, 2)["A"].tolist() == [1, -2, -4]


def test_outputs_see_changed_parameters():
    assert run(STILL + "at 2: k = 1", 3, show=["j"])["j"].tolist() == [0, 0, 2, 2]


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (STILL + "at 2: A -> B @ 9", "E504", "'at 2: A -> B @ 9' (line 4) would move 9 out of A, which holds 8"),
        (STILL + "at 2: A = -1", "E504", "would set A to -1"),
        (STILL + "every 0: A = 1", "E504", "period"),
        (STILL + "every 1e-9: A = 1", "E003", "limit"),
        (STILL + "at 1: A = 20\nwhen A > 10: A = 1\nwhen A < 5: A = 20", "E505", "without end"),
        ("compartment A\nparameter k = 1\n-> A @ k\nwhen A > 1: k = -1\nwhen A < 1: k = 1", "E505", "without end"),
        ("compartment A = 1\n-> A @ 0.1\nout: A -> @ if(A > 0.5, 1, 0)", "E505", "'out'"),
    ],
)
def test_failures(text, code, words):
    error = failure_of(run, text, 4)
    assert error.code == code
    assert words in error.message


@pytest.mark.parametrize(("manner", "integral"), [("", [0, 2, 5, 9, 9 + 2, 11]), (', "step"', [0, 2, 4, 8, 12, 12])])
def test_interpolate(tmp_path, manner, integral):
    (tmp_path / "r.csv").write_text("day;other;rate\n1;0;2,0\n2;0;4,0\n2,5;0;\n3;0;4\n4;0;0\n")
    model = kompart.parse(f'compartment A\n-> A @ interpolate(t, "r.csv", "rate"{manner})', folder=tmp_path)
    assert kompart.simulate(model, 5)["A"] == pytest.approx(integral)


def test_r0_at_a_time():
    model = kompart.parse(
        "compartment S = 1, I\nparameter β = 3, γ = 1\nS -> I @ β * (1 + t) * S * I\nI -> S @ γ * I\nat 2: γ = 4"
    )
    assert [kompart.r0(model, at=time).value for time in (0, 1, 2)] == pytest.approx([3, 6, 2.25])
    assert "no threshold" in str(kompart.r0(model, at=1))


def test_a_stiff_seasonal_century_agrees_with_radau(solver):
    """Without LLVM a century takes a minute, so there it is a decade."""
    until = 36500 if solver == "native" else 3650

    def rhs(t, y):
        cases = 1.3 * (1 + 0.03 * math.cos(2 * math.pi * t / 365)) * y[0] * y[2]
        return [5e-5 * (1 - y[0]) - cases, cases - 500.00005 * y[1], 500 * y[1] - 0.10005 * y[2]]

    text = (
        "compartment S = 0.077, E = 1e-7, I = 0.0005\n-> S @ 5e-5\nS -> E @ 1.3 * (1 + 0.03 * cos(2 * pi * t / 365)) * S * I\n"
        "E -> I @ 500 * E\nI -> @ 0.1 * I\nS, E, I -> @ 5e-5 per capita"
    )
    result = run(text, until, step=365)
    expected = solve_ivp(rhs, (0, until), [0.077, 1e-7, 0.0005], "Radau", result.times, rtol=1e-8, atol=1e-16).y
    assert result["I"] == pytest.approx(expected[2], rel=1e-5)
