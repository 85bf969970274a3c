"""The budget costs formulas, and nothing else."""

import re
import threading
import time

import pytest
import sympy as sp
from hypothesis import given, settings

import kompart
from kompart.analysis.algebra import budget
from kompart.analysis.algebra.budget import Budget
from kompart.analysis.equilibria import search
from kompart.analysis.r0 import symbolic_matrices
from kompart.diagnostics import NoFormulaError
from tests import generated

WINDOW = """compartment S = 1, I
parameter β = {}, p = 0.2 in 0..1
S -> I @ β / (1 + 40 * (p - 0.4321)^2) * S * I / (S + I)
I -> S @ I
"""


def numbers(model, parameter, seconds):
    r0, threshold = kompart.r0(model, budget=seconds), kompart.threshold(model, parameter, budget=seconds)
    equilibria, indices = kompart.equilibria(model, budget=seconds), kompart.sensitivity(model, budget=seconds).indices
    return {
        "r0": (r0.value, r0.growth_rate, r0.disease_free, r0.distribution),
        "threshold": (threshold.values, threshold.dies_out, threshold.to_json()["cut_short"]),
        "equilibria": (equilibria.complete, [(e.kind, e.values, e.eigenvalues, e.stability) for e in equilibria]),
        "indices": [(name, index.value) for name, index in indices.items()],
    }


@settings(max_examples=10)
@given(generated.models())
def test_no_budget_changes_no_number(case):
    model = kompart.parse(case.text)
    assert numbers(model, "k0", 0) == numbers(model, "k0", 1)


@pytest.mark.parametrize(
    ("name", "parameter"), [("backward", "β"), ("two_strain", "β1"), ("seir_migration", "β"), ("patches", "γ")]
)
def test_no_budget_changes_no_number_of_a_bundled_model(name, parameter):
    model = kompart.load(name)
    assert numbers(model, parameter, 0) == numbers(model, parameter, 10)
    verdicts = ([claim.holds for claim in kompart.verify(model, budget=seconds).claims] for seconds in (0, 10))
    assert next(verdicts) == next(verdicts)


def test_a_report_has_the_same_sections_and_tables_with_no_budget():
    hurried, patient = (
        kompart.report(kompart.load("backward"), budget=seconds).render("html").decode() for seconds in (0, 10)
    )
    for pattern in ("<h2.*?</h2>", "<table>.*?</table>", "<figcaption.*?</figcaption>"):
        assert re.findall(pattern, hurried, re.S) == re.findall(pattern, patient, re.S) != []
    assert "used up its 0 seconds" in hurried
    assert "used up" not in patient


@pytest.mark.parametrize("excess", [1e-4, 1e-9])
@pytest.mark.parametrize("seconds", [0, 10])
def test_a_narrow_window_is_found_at_any_budget(excess, seconds):
    """R0 = 1 where 40 (p − 0.4321)² = β − 1."""
    found, half = kompart.threshold(kompart.parse(WINDOW.format(1 + excess)), "p", budget=seconds), (excess / 40) ** 0.5
    assert found.values == pytest.approx([0.4321 - half, 0.4321 + half], rel=1e-9)


def test_each_command_says_when_the_budget_cost_a_formula():
    model = kompart.parse(kompart.load("sir").source + "\nexpect R0 = β * γ")
    for command in (
        kompart.r0,
        kompart.equilibria,
        kompart.sensitivity,
        kompart.verify,
        lambda m, budget: kompart.threshold(m, "β", budget=budget),
    ):
        hurried, patient = command(model, budget=0), command(model, budget=10)
        assert "used up its 0 seconds" in str(hurried)
        assert any("used up" in note for note in hurried.to_json()["notes"])
        assert "used up" not in str(patient)


@pytest.mark.parametrize("mistake", [TypeError, ValueError, ZeroDivisionError, NotImplementedError])
def test_a_programming_error_is_no_note(monkeypatch, mistake):
    def broken(*_):
        raise mistake

    monkeypatch.setattr(symbolic_matrices, "irreducible_radius", broken)
    with pytest.raises(mistake):
        kompart.r0(kompart.load("sir"))


def test_waiting_for_the_processor_costs_no_budget():
    def kept_waiting():
        time.sleep(0.6)
        budget.checkpoint()
        return "done"

    assert Budget(0.5).run(kept_waiting) == "done"


@pytest.mark.parametrize(
    "step", [budget.checkpoint, lambda: sp.Symbol("x") + 1], ids=["at a checkpoint", "inside SymPy"]
)
def test_the_budget_ends_endless_work_in_any_thread(step):
    def endless():
        while True:
            step()

    def work():
        with pytest.raises(NoFormulaError, match="used up"):
            Budget(0.05).run(endless)
        ended.append(True)

    ended = []
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(60)
    work()
    assert ended == [True, True]


def test_a_search_that_runs_out_of_work_finds_the_states_and_makes_no_promise(monkeypatch):
    model = kompart.load("seirs")
    exact = kompart.equilibria(model, budget=0)
    monkeypatch.setattr(search, "MOST_TERMS", 1)
    hurried = kompart.equilibria(model, budget=0)
    assert (exact.complete, hurried.complete) == (True, False)
    assert "too much work" in hurried.notes[0]
    assert hurried.equilibria[1].values == pytest.approx(exact.equilibria[1].values)


@pytest.mark.parametrize("factor", ["floor(I)", "mod(0.6, S)", "abs(a)", "mod(a, 0 * a)", "mod(0.7, ceil(I))"])
def test_what_sympy_cannot_do_costs_a_formula_or_gives_a_diagnostic(factor):
    text = "compartment S = 9, I = 1, R\nparameter a = 0.4, β = 0.3\ninfected I\nS -> I @ β*S*I*abs(a)\nI -> R @ 0.5*I\n-> S @ 1\n"
    model = kompart.parse(f"{text}S, I, R -> @ 0.1 per capita\nR -> S @ 0.1 * R * {factor}")
    assert kompart.r0(model).value == pytest.approx(2)
    assert kompart.threshold(model, "a").value == pytest.approx(0.2)
    try:
        assert kompart.equilibria(model).equilibria[0].stability == "unstable"
    except kompart.ModelError as failure:
        assert "no finite slope" in str(failure)
