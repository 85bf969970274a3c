"""A model gives the same answers and errors however many identical strata it has, and however they are written."""

import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import kompart
from kompart.analysis import setting
from kompart.compiler.strata import expanded
from tests import generated
from tests.support import failure_of

SIR = "compartment S = 990, I = 10, R\nparameter β = 0.001, γ = 0.1\ninfected I\nI -> R @ γ * I\n"
INFECTION = "S -> I @ β * S * I\n"
OPEN = "-> S @ 10\nS, I, R -> @ 0.01 per capita\n"
COUNTS = st.integers(1, 200)

ANSWERED = {
    "a stated state that leaves R to be solved for": (
        SIR + OPEN + "S -> I @ 3 * S * I / (S + I + R)\nS -> R @ 0.1 * S\ndisease_free S = 10 / 0.11", 3 / 11 / 0.11),
    "a stated state that is not steady": (SIR + OPEN + INFECTION + "disease_free S = 550", 5),
    "a closed population": (SIR + INFECTION, 10),
    "births that replace deaths": (SIR + INFECTION + "-> S @ 0.1 * (S + I + R)\nS, I, R -> @ 0.1 per capita", 5),
    "logistic births": (SIR + INFECTION + "-> S @ 0.5 * S * (1 - S / 300)", 3),
    "a power above 1": (SIR + INFECTION + "S -> I @ S * I^1.5", 10),
    "a rate that starts with the first case": (SIR + "S -> I @ if(I > 0, β * S * I, 0)", 10),
    "a rate that is 0 over 0": (SIR + "S -> I @ S * (1 - exp(-β * I)) * I / I", 10),
    "contacts up to a limit": (SIR + "S -> I @ β * S * I * min(1, 5 / I)", 10),
    "a soft limit": (SIR + "S -> I @ β * S * (I^-4 + 5^-4)^(-1/4)", 10),
    "an import that is switched off": (SIR + INFECTION + "parameter q = 0.5, screened = 1\n-> I @ q * (1 - screened)", 10),
    "treatment up to a limit": (SIR + INFECTION + "I -> R @ min(0.4 * I, 20)", 2),
}  # fmt: skip
REFUSED = {
    "a root": (SIR + "S -> I @ β * S * sqrt(I)", "E403", "no finite slope"),
    "a negative rate": (SIR + "S -> I @ -β * S * I", "E403", "negative entry"),
    "no way out": (SIR.replace("I -> R @ γ * I", "S -> R @ 0 * γ") + INFECTION, "E403", "V is singular"),
    "growth without infection": (SIR + INFECTION + "-> I @ 2 * γ * I", "E403", "grows even without"),
    "imported cases": (SIR + INFECTION + "-> I @ 1", "E402", "even when nobody is infected"),
    "births without deaths": (SIR + INFECTION + "-> S @ 0.1 * S", "E402", "grows without bound"),
    "steady immigration": (SIR + INFECTION + "-> S @ 3", "E402", "grows without bound"),
    "deaths without births": (SIR + INFECTION + "S -> @ 0.1 * S", "E402", "dies out"),
    "a constant harvest": (SIR + OPEN + INFECTION + "S -> @ 20", "E402", "would go negative"),
    "nobody": (SIR.replace("990", "0").replace("10,", "0,") + INFECTION, "E402", "population is empty"),
    "a negative stated state": (SIR + INFECTION + "disease_free S = -1", "E402", "cannot be -1"),
}


def in_strata(text, count):
    """Each compartment and `let` gets an index, and nothing joins the strata."""
    lines = [f"index g = 1..{count}" if count > 1 else "index g = only"]
    for line in text.splitlines():
        if line.startswith("compartment"):
            line = re.sub(r"(?<= )([A-Z]\w*)", r"\1[g]", line)
        lines.append(re.sub(r"^let (\w+)", r"let \1[g]", line))
    return kompart.parse("\n".join(lines))


@pytest.mark.parametrize("count", [1, 8, 9, 200])
@pytest.mark.parametrize("case", ANSWERED)
def test_closed_forms_at_any_number_of_strata(case, count):
    text, expected = ANSWERED[case]
    assert kompart.r0(in_strata(text, count), budget=0).value == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("count", [1, 9, 200])
@pytest.mark.parametrize("case", REFUSED)
def test_the_same_errors_at_any_number_of_strata(case, count):
    text, code, words = REFUSED[case]
    for model in (kompart.parse(text), in_strata(text, count)):
        found = failure_of(kompart.r0, model, budget=0)
        assert (found.code, words in found.message) == (code, True)


@given(st.sampled_from(sorted(REFUSED)), COUNTS)
def test_identical_strata_give_the_errors_of_one(case, count):
    text, code, words = REFUSED[case]
    found = failure_of(kompart.r0, in_strata(text, count), budget=0)
    assert (found.code, words in found.message) == (code, True)


@settings(max_examples=12)
@given(generated.models(), COUNTS)
def test_identical_strata_give_the_answers_of_one(case, count):
    plain, model = kompart.parse(case.text), in_strata(case.text, count)
    one, many = kompart.r0(plain, budget=0), kompart.r0(model, budget=0)
    assert (many.value, many.growth_rate) == pytest.approx((one.value, one.growth_rate), rel=1e-9)
    assert list(many.disease_free.values()) == pytest.approx(
        np.repeat(list(one.disease_free.values()), count), abs=1e-10
    )
    shares = np.reshape(list(many.distribution.values()), (-1, count))
    assert shares.sum(axis=0) == pytest.approx(1 / count, rel=1e-4)
    rt_one, rt_many = (kompart.simulate(m, 2, show=["Rt"])["Rt"] for m in (plain, model))
    assert rt_many == pytest.approx(rt_one, rel=1e-5)


@settings(max_examples=5)
@given(COUNTS)
@example(200)
def test_identical_strata_give_the_thresholds_indices_and_endemic_state_of_one(count):
    """R0 = β 1000 / (γ + 0.01), and S* = 1000 / R0."""
    model = in_strata(SIR + OPEN + INFECTION, count)
    assert kompart.threshold(model, "γ", budget=0).values == pytest.approx([0.99])
    indices = kompart.sensitivity(model, budget=0).indices
    assert (indices["β"].value, indices["γ"].value) == pytest.approx((1, -0.1 / 0.11), rel=1e-9)
    if count > setting.SMALL // 3:
        free, endemic = kompart.equilibria(model, budget=0)
        assert (free.stability, endemic.stability) == ("unstable", "stable")
        assert list(endemic.values.values())[:count] == pytest.approx([110] * count)


@st.composite
def stratified(draw):
    """Ages, places and stages, joined in some of the usual ways."""
    ages, places = draw(st.integers(3, 4)), draw(st.integers(2, 3))

    def numbers(*shape, low=1, high=9):
        return (
            np.reshape(
                draw(st.lists(st.integers(low, high), min_size=int(np.prod(shape)), max_size=int(np.prod(shape)))),
                shape,
            )
            / 10
        ).tolist()

    lines = [
        f"index a = 1..{ages}", f"index p = 1..{places}", "index k = 1..2",
        f"compartment S[a, p] = {numbers(ages, places)}, E[a, p], I[a, p, k] = if(k == 1 and a == 2, 0.05, 0), R[a, p]",
        f"parameter β = 2, C[a, a] = {numbers(ages, ages)}, γ[a] = {numbers(ages)}, m[p, p] = {numbers(places, places, low=0)}",
        "let N[a, p] = S + E + sum(I for k in k) + R",
        "E[a, p] -> I[a, p, 1] @ 0.3 * E", "I[a, p, k] -> I[a, p, k + 1] @ γ * I", "I[a, p, 2] -> R[a, p] @ γ * I[a, p, 2]",
        "S -> E @ " + draw(st.sampled_from([
            "β * S * sum(C[a, b] * I[b, p, k] / N[b, p] for b in a for k in k)", "β * S * sum(I) / sum(N)",
            "β * S * (1 - exp(-sum(I[a, p, k] for k in k) - 0.5 * sum(I[a, p - 1, k] for k in k)))",
        ])),
    ]  # fmt: skip
    options = [
        "S[a, r] -> S[a, q] @ m[r, q] * S[a, r] for r in p for q in p", "E[a, r] -> E[a, q] @ m[r, q] * E[a, r] for r in p for q in p",
        "R -> S @ 0.2 * R", "S -> R @ 0.1 * S\nR -> S @ 0.05 * R", "S, E, I, R -> @ 0.02 per capita\n-> S @ 0.02 * N",
        "-> S[1, p] @ 0.3\nS[a, p] -> S[a + 1, p] @ 0.1 * S\nE[a, p] -> E[a + 1, p] @ 0.1 * E\nS -> @ 0.03 * S\nR -> @ 0.03 * R",
    ]  # fmt: skip
    return "\n".join([*lines, *draw(st.lists(st.sampled_from(options), unique=True, max_size=3))])


def assert_agrees_written_out(text, monkeypatch):
    model = kompart.parse(text)
    monkeypatch.setattr(setting, "MODERATE", 0)
    assert model.structure.size > setting.SMALL
    indexed, plain = kompart.r0(model, budget=0), kompart.r0(expanded(model), budget=0)
    assert not any("[" in name for name in indexed.infected)
    assert (indexed.value, indexed.growth_rate) == pytest.approx((plain.value, plain.growth_rate), rel=1e-9)
    assert indexed.disease_free == pytest.approx(plain.disease_free, rel=1e-8, abs=1e-12)
    return indexed, plain


@settings(max_examples=10)
@given(stratified())
def test_a_stratified_model_agrees_with_itself_written_out(text):
    with pytest.MonkeyPatch.context() as monkeypatch:
        indexed, plain = assert_agrees_written_out(text, monkeypatch)
    assert indexed.distribution == pytest.approx(plain.distribution, abs=1e-6)
    model = kompart.parse(text)
    runs = [kompart.simulate(form, 3, show=["Rt"])["Rt"] for form in (model, expanded(model))]
    assert runs[0] == pytest.approx(runs[1], rel=1e-5)


def test_stages_by_index_give_the_r0_of_one_stage_as_long(monkeypatch):
    text = """index k = 1..30
    compartment S = 990, I[k] = if(k == 1, 10, 0), R
    parameter β = 0.3, γ = 3
    S -> I[1] @ β * S * sum(I) / 1000
    I[k] -> I[k + 1] @ γ * I[k]
    I[30] -> R @ γ * I[30]"""
    assert kompart.r0(kompart.parse(text)).value == pytest.approx(3)
    assert assert_agrees_written_out(text, monkeypatch)[0].value == pytest.approx(3)


def test_those_who_were_infected_before_go_back_to_the_first_class(monkeypatch):
    text = """index k = 1..15
    compartment S[k] = if(k == 1, 900, 5), I[k] = if(k == 3, 30, 0)
    parameter β[k] = 0.001 / k, γ = 0.2
    S -> I @ β * S * sum(I)
    I[k] -> S[k + 1] @ γ * I
    I[15] -> S[15] @ γ * I[15]"""
    assert assert_agrees_written_out(text, monkeypatch)[0].value == pytest.approx(5)


def test_strata_that_infect_each_other_in_one_direction_have_the_r0_of_one():
    """F V⁻¹ is then one large Jordan block, whose eigenvalue an iterative method gets wrong."""
    text = "index p = 1..400\ncompartment S[p] = 1, I[p]\ninfected I\nS -> I @ S * (0.3 * I + 0.2 * I[p - 1])\nI -> @ 0.1 * I"
    result = kompart.r0(kompart.parse(text))
    assert (result.value, result.growth_rate) == pytest.approx((3, 0.2))


def test_strata_that_all_infect_each_other_need_no_written_matrix():
    text = "index p = 1..5000\ncompartment S[p] = p, I[p]\nS -> I @ 0.3 * S * sum(I) / sum(S + I)\nI -> S @ 0.1 * I"
    result = kompart.r0(kompart.parse(text))
    assert (result.value, result.growth_rate) == pytest.approx((3, 0.2))
    assert result.distribution["I[5000]"] == pytest.approx(2 / 5001)
    assert failure_of(kompart.r0, kompart.parse(text.replace("sum(I)", "sqrt(sum(I))"))).code == "E403"


@pytest.mark.parametrize(("count", "down", "up"), [(7, 0.4, 0.01), (40, 0.4, 0.01), (400, 0.2, 0.1), (4000, 0.1, 0.1)])
def test_a_river_has_the_eigenvalue_of_its_tridiagonal_matrix(count, down, up):
    text = f"index p = 1..{count}\ncompartment S[p] = 1, I[p]\nS -> I @ S * (0.05 * I + {down} * I[p - 1] + {up} * I[p + 1])\nI -> @ 0.2 * I"
    result, leading = (
        kompart.r0(kompart.parse(text), budget=0),
        0.05 + 2 * np.sqrt(down * up) * np.cos(np.pi / (count + 1)),
    )
    assert (result.value, result.growth_rate) == pytest.approx((leading / 0.2, leading - 0.2), rel=1e-10)


def test_a_matrix_that_is_too_large_to_write_is_written_if_its_eigenvalue_is_not_sure():
    text = "index p = 1..1001\ncompartment S[p] = 1, I[p]\ninfected I\nS -> I @ S * (0.15 * I + 0.01 * sum((j < p) * I[j] for j in p))\nI -> @ 0.2 * I"
    result = kompart.r0(kompart.parse(text))
    assert (result.value, result.growth_rate) == pytest.approx((0.75, -0.05))
