"""Priors, `observe` lines and noise, as the compiler reads them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import over
from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import own_variables
from kompart.compiler.strata import expanded
from kompart.diagnostics import Source
from tests.support import failure_of, problems

SIR = """\
compartment S = 990, I = 10, R
parameter β = 0.001, γ = 0.1
infection: S -> I @ β * S * I
I -> R @ γ * I
"""
AGES = """\
index age = child, adult
compartment S[age] = 990, I[age] = 10
infection: S -> I @ 0.001 * S * sum(I)
"""


def prior_values(model, name):
    evaluate, own = Evaluator(dict(model.valuation.numbers), {}), own_variables(model.structure.axes(name))
    arguments = model.structure.priors[name].arguments
    return {key: np.asarray(evaluate.plain(over(value, own))).tolist() for key, value in arguments.items()}


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from(list(FAMILIES.values())), st.sampled_from("~∼˜～"), st.data())
def test_the_parts_of_a_declaration_and_the_arguments_come_in_any_order(family, tilde, data):
    values = dict(zip(family.arguments, (0.25, 0.5), strict=False)) | ({"n": 4} if family.name == "binomial" else {})
    arguments = ", ".join(f"{key} = {values[key]}" for key in data.draw(st.permutations(family.arguments)))
    parts = data.draw(st.permutations([f"{tilde} {family.name}({arguments})", "in 0..2", "{1}", '"a ~ b"']))
    model = kompart.parse(f"compartment I = 1\nparameter x = 1 {' '.join(parts)}, y = 2\nI -> @ x * y * I")
    assert model.structure.priors["x"].family == family.name
    assert list(prior_values(model, "x").items()) == list(values.items())
    assert model.valuation.bounds("x") == (0, 2)
    assert model.structure.quantities["x"].description == "a ~ b"


@pytest.mark.parametrize("name", ["observe", "normal", "gamma", "beta", "noise", "with", "mean", "rate", "diff"])
def test_the_new_words_are_still_names(name):
    as_parameter = f'parameter a = 1,\n  {name} in 0..3 "x"\ncompartment I = 1\nI -> @ a *\n  {name} per capita\n'
    model = kompart.parse(f"{as_parameter}scenario noise: {name} = 2\nexpect R0 = 1 with noise, {name} = 1")
    assert model.with_scenario("noise").values[name] == 2
    for line in (f"{name} -> @ 2 * {name}", f"{name}' = -2 * {name}", f"loss: {name} -> @ 2 per capita"):
        (flow,) = kompart.parse(f"compartment {name} = 1\n{line}").structure.flows
        assert (flow.sources, code(flow.rate)) == ((name,), f"2 * {name}")
    assert kompart.parse(f"compartment I = 1\n{name}: I -> @ I").structure.flows[0].name == name


def test_a_family_or_an_argument_is_no_name_of_the_model():
    model = kompart.parse(
        "index age = 1..2\ncompartment I[age] = 1\nparameter β = 2 * rate ~ γ(shape = 1, rate = 2)\n"
        "parameter rate = c / 2 ~ beta(a = 1, b = 1), c[age] = [1, 2]\nI -> @ β * I\nobserve beta ~ poisson(mean = I)"
    )
    assert [prior.family for prior in model.structure.priors.values()] == ["gamma", "beta"]
    assert model.values["β"].tolist() == [1, 2]
    assert model.structure.observations[0].column == "beta"


@pytest.mark.parametrize(
    ("written", "column"),
    [
        ("in_bed", "in_bed"),
        ('"New cases (#)"', "New cases (#)"),
        ("“kasus baru”", "kasus baru"),
        ('diff( sum("all cases") )', "diff(sum(all cases))"),
        ("count()", "count()"),
        ("cases[North]", "cases[North]"),
        ("in", "in"),
    ],
)
def test_a_column_is_what_the_observe_option_takes(written, column):
    model = kompart.parse(f"{SIR}observe {written} ~\n  poisson(mean = incidence(infection))")
    assert [line.column for line in model.structure.observations] == [column]


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        (SIR.replace("γ * I", "γ * I in 3 stages"), "I + I_3 + cumulative(infection)"),
        (SIR + "let earlier = infection(t - 2)\n", "incidence(earlier)"),
        ("compartment I = 1\nI' = -I\n", "incidence(2 * I) + t"),
        (AGES, "incidence(infection) + I[child]"),
    ],
)
def test_an_argument_of_an_observation_is_an_output(text, mean):
    model = kompart.parse(f"{text}parameter k = 2\nobserve y ~ negbin(size = k, mean = {mean})")
    found = model.structure.observations[0].distribution.arguments["mean"]
    assert found == model.expression(Source("", mean), in_output=True)
    assert not [warning for warning in model.warnings if warning.code == "W201"]


def test_a_prior_is_in_the_unit_of_its_name():
    model = kompart.parse(
        "time day\ncompartment I = 1\nparameter D0 = 14 {day}, r = 2 {1/week}, s = 0.5\nlet half = D0 / 2\n"
        "parameter A {week} ~ normal(mean = D0 + 1, sd = half), B {week} ~ lognormal(meanlog = log(D0), sdlog = s)\n"
        "parameter C {day} ~ exponential(rate = r), E {1/year} ~ gamma(shape = 2, rate = D0)\n"
        "I -> @ I / (A + B + C) + E * I"
    )
    assert prior_values(model, "A") == {"mean": 3, "sd": 1}
    assert prior_values(model, "B") == pytest.approx({"meanlog": math.log(2), "sdlog": 0.5})
    assert prior_values(model, "C") == pytest.approx({"rate": 2 / 7})
    assert prior_values(model, "E") == pytest.approx({"shape": 2, "rate": 14 / 365.25})
    assert not model.warnings


def test_each_stratum_has_its_own_prior_observation_and_noise():
    model = kompart.parse(
        "index age = child, adult\ncompartment I[age] = 1\nparameter m[age] = [1, 2], σ[age] = [0.1, 0.2]\n"
        "parameter C[a, b] = 1 for a in age, b in age ~ normal(mean = m[b], sd = [[1, 2], [3, 4]])\n"
        "loss: I[a] -> @ sum(C[a, b] for b in age) with noise σ[a] per capita for a in age\n"
        "observe y[age] ~ poisson(mean = incidence(loss))"
    )
    assert prior_values(model, "C") == {"mean": [[1, 2], [1, 2]], "sd": [[1, 2], [3, 4]]}
    plain = expanded(model)
    assert prior_values(plain, "C[adult,child]") == {"mean": 1, "sd": 3}
    assert [code(flow.noise) for flow in plain.structure.flows] == ["σ[child]", "σ[adult]"]
    assert [line.column for line in plain.structure.observations] == ["y[child]", "y[adult]"]


def test_the_equations_take_the_mean_of_the_noise():
    noisy = kompart.parse(SIR.replace("β * S * I", "β * S * I\n  with noise σ") + "parameter σ = 0.3 {day^0.5}")
    assert not noisy.warnings
    assert kompart.odes(noisy).equations == kompart.odes(kompart.parse(SIR)).equations
    assert noisy.valuation.inert_parameters == {"σ"}


def test_the_prior_of_a_stay_in_stages_is_for_the_first_stage():
    model = kompart.parse("compartment E = 2 ~ poisson(mean = 2)\nE -> @ E in 2 stages")
    assert list(model.structure.priors) == ["E_1"]


@pytest.mark.parametrize(("old", "name"), [("I = 10", "I"), ("β = 0.001", "β")])
def test_a_name_with_only_a_prior_is_asked_for(old, name):
    model = kompart.parse(SIR.replace(old, f"{name} in 0.0001..20 ~ exponential(rate = 1)"))
    assert model.values[name] is None
    found = failure_of(kompart.simulate, model, until=1)
    assert (found.code, found.span.text) == ("E304", name)
    assert "only a prior" in found.message
    assert kompart.r0(model.with_values({"I": 10, "β": 0.001})).value == pytest.approx(10)


def test_r0_does_not_take_a_missing_initial_value_for_zero():
    model = kompart.parse(SIR.replace("S = 990", "S ~ uniform(low = 1, high = 2000)"))
    assert failure_of(lambda: kompart.r0(model).value).code == "E304"


def prior(text):
    return f"{SIR}parameter x = 1 {text}\nR -> S @ x * R"


def noise(text):
    return f"{SIR}R -> S @ R {text}"


MISTAKES = [
    (prior("~ normal(2, 1)"), "E212", "write normal(mean = 2, sd = 1)"),
    (prior("~ normal(0,1)"), "E212", "write normal(mean = 0, sd = 1)"),
    (prior("~ normal(mean = 2, 1)"), "E212", "need their names"),
    (prior("~ normal(mean = 0,5, sd = 1)"), "E103", "mean = 0.5"),
    (prior("~ normal(mean = 2)"), "E212", "needs the argument 'sd'"),
    (prior("~ normal()"), "E212", "needs the argument 'mean'"),
    (prior("~ normal(mean = 2, mean = 1)"), "E212", "given twice"),
    (prior("~ normal(mean = 2, σ = 1)"), "E212", "write it as 'sd'"),
    (prior("~ exponential(mean = 2)"), "E212", "rate = 1 / mean"),
    (prior("~ gamma(shape = 2, scale = 3)"), "E212", "rate = 1 / scale"),
    (prior("~ negbin(mean = 2, k = 3)"), "E212", "mean + mean^2 / size"),
    (prior("~ Normal(mean = 2, sd = 1)"), "E212", "did you mean normal("),
    (prior("~ dnbinom(mu = 2)"), "E212", "did you mean negbin("),
    (prior("~ inv_gamma(shape = 2, rate = 1)"), "E212", "the distributions are"),
    (prior("~ half_normal(sd = 1)"), "E212", "a range cuts a prior"),
    (prior("~ normal(mean = I, sd = 1)"), "E212", "depends on 'I'"),
    (prior("~ normal(mean = t, sd = 1)"), "E212", "depends on 't'"),
    (prior("~ normal(mean = x, sd = 1)"), "E203", "itself"),
    (prior("~ normal(mean = y, sd = 1), y = 2 * x"), "E203", "itself"),
    (prior("~ normal(mean = nothing, sd = 1)"), "E201", "nothing"),
    (prior("~ normal(mean = 1, sd = 0)"), "E212", "above 0"),
    (prior("~ normal(mean = 1, sd = s), s = -1"), "E212", "above 0"),
    (prior("~ uniform(low = 2, high = 1)"), "E212", "below 'high'"),
    (prior("in 1..5 ~ beta(a = 1, b = 1)"), "E212", "no probability"),
    (prior("~ beta(a = 1, b = 1) ~ beta(a = 1, b = 1)"), "E202", "second prior"),
    (prior("~ normal"), "E101", "after any value"),
    (prior("{day} ~ normal(mean = r, sd = 1), r = 1 {person}").replace("x * R", "R / x"), "E305", "must be in {day}"),
    (SIR.replace("I = 10", "I ~ uniform(low = -2, high = -1)"), "E212", "no probability"),
    (SIR + "parameter x ~ normal(mean = 1, sd = 1) = 1", "E101", "after any value"),
    (SIR + "let x = normal(1, 2)", "E201", "stands after '~'"),
    (SIR + "let N = S ~ normal(mean = 1, sd = 1)", "E212", "cannot have a prior"),
    (prior("in 0..1 ~ beta(a = 1, b = 1)").replace("parameter x", "control x"), "E212", "cannot have a prior"),
    (SIR + "β ~ normal(mean = 1, sd = 1)", "E101", "its name's declaration"),
    (SIR + "prior β ~ normal(mean = 1, sd = 1)", "E101", "in the declaration"),
    (SIR + "observe y = I", "E101", "observe cases ~"),
    (SIR + "observe new cases ~ poisson(mean = I)", "E101", "in quotes"),
    (SIR + "observe log(y) ~ normal(mean = I, sd = 1)", "E212", "cannot be taken"),
    (SIR + 'observe y ~ poisson(mean = I)\nobserve "y" ~ poisson(mean = R)', "E202", "line 5"),
    (SIR + "observe y ~ binomial(n = I, p = 60)", "E212", "60% is 0.6"),
    (SIR + "observe y ~ binomial(n = 2.5, p = I / 1000)", "E212", "whole"),
    (SIR + "observe y ~ poisson(mean = I(t - 2))", "E211", "let earlier = I(t - 2)"),
    (SIR + "observe y ~ poisson(mean = Rt)", "E212", "Rt"),
    (AGES + "observe y[age] ~ poisson(mean = sum(I))", "E209", "has none"),
    (AGES + "observe y[child] ~ poisson(mean = I)", "E209", "for each age"),
    (AGES + "parameter m[age] = 1, x ~ normal(mean = m, sd = 1)\nI -> @ x * I", "E209", "for each age"),
    (AGES + "compartment R\nparameter σ[age] = 1\nR -> @ R with noise σ", "E209", "this flow does not"),
    (SIR + "observe y ~ poisson(mean = I), z ~ poisson(mean = R)", "E101", "line for each column"),
    ("compartment I = 1\nI' = -I with noise 1", "E101", "only a flow"),
    (SIR + "at 1: S -> R @ 1 with noise 1", "E101", "only a flow"),
    (noise("with noise I"), "E212", "depends on 'I'"),
    (noise("with noise -1"), "E212", "negative"),
    (noise("with noise"), "E101", "with noise σ"),
    (noise("with 0.1"), "E101", "with noise σ"),
    (noise("noise 0.1"), "E101", "with noise σ"),
    (noise("with noise 1 with noise 2"), "E202", "once"),
    (noise("in 2 stages with noise 1"), "E206", "stages"),
    (noise("with noise σ\nparameter σ = 1 {1/day}"), "E305", "{day^0.5}"),
]


@pytest.mark.parametrize(("text", "expected", "words"), MISTAKES, ids=[row[0].splitlines()[-1] for row in MISTAKES])
def test_a_mistake_has_one_error_with_its_place_and_remedy(text, expected, words):
    (found,) = problems(text)
    assert found.code == expected
    assert found.span is not None
    assert words in f"{found.message} {found.remedy}"


def test_a_schedule_cannot_take_a_prior_away():
    model = kompart.parse(SIR.replace("β = 0.001", "β = u ~ exponential(rate = 1)") + "control u in 0..1")
    assert failure_of(model.with_values, {"u": "t / 100"}).code == "E212"
