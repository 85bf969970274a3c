import numpy as np
import pytest

import kompart
from tests.support import assert_same_formula, failure_of

TEXT = """
compartment S = N0 - I, I = 10
parameter N0 = 1000, D = 4, γ = 1/D, β = 0.5 in 0..2, k
S -> I @ β * S * I / N0
I -> S @ γ * k * I
scenario double: β = 2 * β, I = 1
"""


def test_derived_values_follow_until_they_are_set():
    model = kompart.parse(TEXT)
    assert model.values == {"N0": 1000, "D": 4, "γ": 0.25, "β": 0.5, "k": None, "S": 990, "I": 10}
    assert model.with_values({"D": np.int64(5), "N0": "2e3"}).values.items() >= {"γ": 0.2, "S": 1990}.items()
    assert model.with_values({"gamma": 1}).with_values({"D": 5}).values["γ"] == 1
    assert model.with_scenario("double").values.items() >= {"β": 1, "S": 999}.items()
    assert model.values["β"] == 0.5


@pytest.mark.parametrize(
    ("values", "code"),
    [({"β": 3}, "E302"), ({"I": 2000}, "E301"), ({"bta": 1}, "E201"), ({"D": "1/γ"}, "E203"), ({"β": np.nan}, "E004")],
)
def test_bad_values(values, code):
    assert failure_of(kompart.parse(TEXT).with_values, values).code == code


def test_numbers_ask_for_a_missing_value():
    error = failure_of(kompart.simulate, kompart.parse(TEXT), 10)
    assert (error.code, error.line) == ("E304", 3)
    assert "--set k=" in error.remedy


def test_flows_mean_what_the_reference_says():
    equations = kompart.odes(
        kompart.parse("""
            compartments A, B, C, X
            parameters a = 1, b = 2
            let total = A + B
            both: A, B -> C @ a per capita
            A + B -> X @ b * A * B / total
            -> 5 X @ 0.1 * both
            C + X -> 2 X @ C * X
            C -> @ a * C
            C -> @ b * C
        """)
    ).equations
    assert_same_formula(equations["A"], "-a*A - b*A*B/(A + B)")
    assert_same_formula(equations["C"], "a*A + a*B - C*X - a*C - b*C")
    assert_same_formula(equations["X"], "b*A*B/(A + B) + a*(A + B)/2 + C*X")


@pytest.mark.parametrize(
    ("listed", "expected"), [("[0.2, 3 * a]", [0.2, 6]), ("[a, 0.2]", [1, 0.2]), ("[sum(a), y]", [3, 2])]
)
def test_an_index_in_a_list_has_the_value_of_its_place(listed, expected):
    model = kompart.parse(f"index a = x, y\ncompartment I[a] = 1\nparameter γ[a] = {listed}\nI -> @ γ * I")
    assert model.values["γ"].tolist() == expected
