"""Structural identifiability, against published results, closed forms and a numeric sensitivity matrix."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import kompart
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.diagnostics import Source
from kompart.inference.identifiability.fields import PRIMES
from kompart.render.words import speaking

SIR = """compartments S = 990, I = 10, R
parameters β = 0.5, γ = 0.2, K = 0.3, N = 1000
infection: S -> I @ β * S * I / N
I -> R @ γ * I
"""
SEIR = """compartments S = 990, E = 5, I = 5, R, C
parameters β = 0.5, k = 0.3, γ = 0.2, N = 1000
S -> E @ β * S * I / N
onset: E -> I @ k * E
I -> R @ γ * I
-> C @ onset
"""
TREATMENT = """compartments S = 990, I = 5, T = 5
parameters β = 0.5, δ = 0.3, α = 0.1, γ = 0.2, ν = 0.4, N = 1000
S' = -β*S*(I + δ*T)/N
I' = β*S*(I + δ*T)/N - (α + γ)*I
T' = γ*I - ν*T
"""
SIWR = """compartments S = 0.9, I = 0.05, W = 0.01, R = 0.05
parameters b_I = 0.5, b_W = 0.3, ξ = 0.1, μ = 0.01, γ = 0.2, a = 0.02, k = 3
S' = μ - S*(b_I*I + b_W*W) - μ*S + a*R
I' = S*(b_I*I + b_W*W) - (γ + μ)*I
W' = ξ*(I - W)
R' = γ*I - (μ + a)*R
"""
UNREPORTED = """compartments S = 990, E = 4, I = 3, U = 3
parameters β = 0.5, k = 0.3, γ = 0.2, α = 0.4, N = 1000
S -> E @ β * S * (I + U) / N
E -> I @ α * k * E
E -> U @ (1 - α) * k * E
I, U -> @ γ per capita
"""
DECAY = "compartment X = 5\nparameters a = 0.3, b = 0.2, c = 0.1\nX -> @ ({}) * X\n"


def identify(text, free=None, observed=None, **options):
    return kompart.identify(kompart.parse(text), free, observed and {"y": observed}, budget=0, **options)


def found_in(result):
    return {name for name, verdict in result.identifiable.items() if verdict}


def rank_of(formulas, text, free):
    """Of their gradients, by differences of the model's own evaluation of them."""
    names = free.split(",")
    model = kompart.parse(text)
    expressions = [model.expression(Source("formula", formula)) for formula in formulas]
    point = {name: 0.2 + 0.07 * np.sqrt(i + 2) for i, name in enumerate(names)}

    def values(name, step):
        moved = model.with_values(point | {name: point[name] + step}).values
        return np.array([Evaluator(moved, {})(expression) for expression in expressions])

    return np.linalg.matrix_rank([values(name, 1e-5) - values(name, -1e-5) for name in names], rtol=1e-7)


# The results are those in the benchmarks of StructuralIdentifiability.jl, which credits these papers.
@pytest.mark.parametrize(
    ("text", "free", "observed", "rank", "names", "known", "not_known"),
    [
        pytest.param(SIR, "β,γ,K,S,I", "K*I", 4, "γ", "K*I K*S β*I", "β/γ", id="Zheng 2020"),
        pytest.param(SEIR, "β,k,γ,S,E,I", "I", 6, "β k γ S E I", "k+γ k*γ k*S k*(E+I)", "", id="Sauer 2021"),
        pytest.param(SEIR, "β,k,γ,S,E,I,C", "C", 7, "β k γ S E I C", "", "", id="Roosa 2019"),
        pytest.param(TREATMENT, "β,δ,α,γ,ν,S,I,T", "T", 7, "ν T", "γ*S β*S ν+δ*γ ν*(α+γ) ν+α+γ γ*I+(α+γ)*T", "α*γ", id="Tuncer 2018"),
        pytest.param(SIWR, "b_I,b_W,ξ,μ,γ,a,k,S,I,W,R", "k*I", 11, "b_I b_W ξ μ γ a k S I W R", "", "", id="Lee 2017"),
        pytest.param(UNREPORTED, "β,k,γ,α,N,S,E,I,U", "I", 7, "k γ I", "α*N/β α*S α*E α*(I+U)", "β/γ", id="Sauer 2021, unreported"),
    ],
)  # fmt: skip
def test_published_results(text, free, observed, rank, names, known, not_known):
    result = identify(text, free, observed, test=[*known.split(), *not_known.split()])
    assert (result.rank, found_in(result), result.complete) == (rank, set(names.split()), True)
    assert result.tested == dict.fromkeys(known.split(), True) | dict.fromkeys(not_known.split(), False)
    ours = [*names.split(), *result.combinations]
    assert len(ours) == rank_of(ours, text, free) == rank_of([*ours, *known.split()], text, free) == rank
    rest = [name for name in free.split(",") if name not in result.fix]
    assert len(rest) == rank
    assert found_in(identify(text.replace("R, C", "R = 1, C = 1"), rest, observed)) == set(rest)


def test_the_published_variants():
    assert identify(SEIR, "β,N,k,γ,S,E,I,C", "C").combinations == ("β / N",)
    shedding = SIWR.replace("ξ*(I - W)", "α*I - ξ*W") + "parameter α = 0.2\n"
    result = identify(shedding, "b_I,b_W,ξ,μ,γ,a,k,α,S,I,W,R", "k*I", test="α*b_W")
    assert (set(result.identifiable) - found_in(result), result.tested) == ({"b_W", "α", "W"}, {"α*b_W": True})


def test_a_power_of_the_infectious_scales_with_them():
    result = identify(SIR.replace("* I /", "* I^α /") + "parameter α = 0.97\n", "β,γ,K,α,S,I", "K*I")
    assert (found_in(result), result.complete) == ({"γ", "α"}, True)
    assert "β * I^α" in result.combinations


def test_an_initial_value_follows_the_free_names_in_its_formula():
    result = identify(SIR.replace("S = 990", "S = N - I"), "β,γ,K,I", "K*I")
    assert (result.rank, result.combinations, result.r0) == (4, (), True)
    assert (result.known, result.to_json()["dependent"]) == ({"N": 1000}, ["S"])


@pytest.mark.parametrize(
    ("rate", "free", "combinations"),
    [
        ("a + b", "a,b", ["a + b"]),
        ("a + c * b", "a,b", ["a + 0.1 * b"]),
        ("a + b / 3", "a,b", ["3 * a + b"]),
        ("a * (1 - b)", "a,b", ["a * (1 - b)"]),
        ("a / (b + c)", "a,b,c", ["a / (b + c)"]),
        ("a * b + c", "a,b,c", ["c + a * b"]),
        ("a * exp(-b * c)", "a,b,c", ["a * exp(-b * c)"]),
        ("a * sqrt(b)", "a,b", ["a * sqrt(b)"]),
        ("exp(a) * exp(b)", "a,b", ["a + b"]),
        ("log(a + 2) + log(b + 2)", "a,b", ["(2 + a) * (2 + b)"]),
    ],
)
def test_one_rate_gives_one_combination(rate, free, combinations):
    text = DECAY.format(rate)
    result = identify(text, free, "X")
    assert (result.rank, found_in(result), result.complete, len(result.combinations)) == (1, set(), True, 1)
    assert rank_of([rate, *result.combinations], text, free) == 1
    assert len(result.combinations[0]) <= len(combinations[0])


def test_a_list_that_is_incomplete_says_so():
    text = "compartment X = 5\nparameters a = 0.3, b = 0.2\nX -> @ a^7 * X\nX -> @ b^9 * X\nX -> @ a * b * X\n"
    result = identify(text, "a,b", "X", test="a^7 + b^9 + a*b")
    assert (result.combinations, result.complete, *result.tested.values()) == ((), False, True)
    assert "incomplete" in result.notes[0]


@pytest.mark.parametrize(
    "rate",
    [
        "exp(a + b) - exp(a) * exp(b) + c",
        "a * (sqrt(2) * sqrt(2) - 2) + b * (sin(t)^2 + cos(t)^2 - 1) + c",
        "a * (log(X * b) - log(X) - log(b)) + c",
        "a * (X^b * X^(1 - b) - X) + c",
        "a * (tan(b) * cos(b) - sin(b)) + b * (tanh(t) - 1 + 2 / (exp(2 * t) + 1)) + c * log10(10)",
    ],
)
def test_identities_between_functions_are_kept(rate):
    assert found_in(identify(DECAY.format(rate), "a,b,c", "X")) == {"c"}


@pytest.mark.parametrize(
    "rate",
    ["a + exp(a) * b * t + c * t^2", "a * (1 + b * cos(2 * pi * t / 365 + c))", "a * X^b + c", "a + b * t^40 + c * t^90",
     "a + b * (1 + tanh(t - 300)) + c * exp(-(t - 20)^2)"],
)  # fmt: skip
def test_rates_that_change_in_time_or_with_the_state(rate):
    assert identify(DECAY.format(rate), "a,b,c", "X").rank == 3


def test_a_value_that_shows_only_in_a_late_term():
    # Each of these is a power of t, and the last is of order 63, far past the unknowns and the states together.
    text = (
        "compartments A, B, C, D, E, F\nparameter k = 1\nA' = 1\nB' = A^2\nC' = B^2\nD' = C^2\nE' = D^2\nF' = k * E^2\n"
    )
    assert identify(text, "k", "F").identifiable == {"k": True}
    chain = "compartments E = 10, I\nparameters σ = 0.2, γ = 0.3\nE -> I @ σ * E in 30 stages\nI -> @ γ * I\n"
    assert identify(chain, "σ,γ,E", "I").identifiable == {"σ": True, "γ": True, "E_1": True}


@pytest.mark.parametrize(
    ("text", "free", "observed", "lost"),
    [
        (SIR.replace("I = 10", "I = 0"), "β,γ", "I", ["β", "γ"]),
        ("compartment X = 4\nparameters a = 0.3, b = 4\nX' = a * (b - X)\n", "a", "X", ["a"]),
        (DECAY.format("a + b * c * t").replace("c = 0.1", "c = 0"), "a,b", "X", ["b"]),
        ("index i = 1..2\ncompartment X[i] = 1\nparameters r[i] = [1/7, 1], s = 1/7, p = 0.5\ncompartment Y = 1\n"
         "X -> @ r * X\nY -> @ s * Y\n", "p", "p * X[1] + (1 - p) * Y", ["p"]),
    ],
)  # fmt: skip
def test_known_values_are_exact(text, free, observed, lost):
    result = identify(text, free, observed)
    assert [name for name, verdict in result.identifiable.items() if not verdict] == result.to_json()["special"] == lost
    assert any("other known values" in note for note in result.notes)


def test_a_known_value_that_the_model_lacks_stays_in_the_formula():
    result = identify(DECAY.format("a + c * b").replace("c = 0.1", "c"), "a,b", "X")
    assert (result.combinations, result.known) == (("a + b * c",), {"c": None, "X": 5})


@pytest.mark.parametrize(
    ("distribution", "rank", "from_scatter"),
    [
        ("poisson(mean = K * I)", 4, ""),
        ("exponential(rate = 1 / (K * I))", 4, ""),
        ("normal(mean = K * I, sd = φ * sqrt(K * I))", 5, "φ"),
        ("rounded_normal(mean = K * I, sd = φ)", 5, "φ"),
        ("lognormal(meanlog = log(K) + log(I), sdlog = φ)", 5, "φ"),
        ("lognormal(meanlog = log(K * I) - φ^2 / 2, sdlog = φ)", 5, "φ"),
        ("negbin(mean = K * I, size = 1 / φ)", 5, "φ"),
        ("gamma(shape = φ, rate = φ / (K * I))", 5, "φ"),
        ("beta(a = φ * K * I / N, b = φ * (1 - K * I / N))", 5, "φ"),
        ("uniform(low = K * I - φ, high = K * I + φ)", 5, "φ"),
        ("binomial(n = I, p = K)", 5, "β K S I"),
    ],
)
def test_what_each_distribution_determines(distribution, rank, from_scatter):
    result = identify(f"{SIR}parameter φ = 0.1\nobserve y ~ {distribution}\n", "β,γ,K,φ,S,I")
    assert (result.rank, result.from_scatter) == (rank, tuple(from_scatter.split()))
    assert any("Only their scatter" in note for note in result.notes) == distribution.startswith("binomial")


def test_counts_that_stay_at_zero_tell_nothing_of_their_scatter():
    text = (
        SIR.replace("I = 10", "I = 0") + "observe y ~ binomial(n = I, p = K)\nobserve z ~ negbin(mean = I, size = γ)\n"
    )
    assert identify(text, "K,γ").rank == 0


def test_incidence_and_cumulative():
    text = "compartment X = 1\nparameters a = 1, b = 2\nf: -> X @ a\n"
    assert identify(text, "a,b", "incidence(f) + b").combinations == ("a + b",)
    assert identify(text, "a,b", "cumulative(f) + b").rank == 2
    assert identify(text, "a,b", "b * incidence(f)^2").combinations == ("a^2 * b",)
    assert identify(text, "a,b", "log(b * cumulative(f))").combinations == ("a * b",)
    for observed, is_mixed in (("incidence(f) / X", True), ("a * incidence(f) + b * incidence(X)", False)):
        assert any("short periods" in note for note in identify(text, "a,b", observed).notes) == is_mixed


def test_a_name_in_a_formula_is_in_the_models_unit_of_time():
    text = "time day\ncompartment X = 5\nparameters a = 0.3 {1/day}, b = 2 {1/week}\nX -> @ (a + b) * X\n"
    result = identify(text, "a,b", "X", test=["a + b", "a + 7 * b"])
    assert (result.combinations, *result.tested.values()) == (("a + b",), True, False)


AGES = """index age = child, adult
compartments S[age] = [300, 700], I[age] = [1, 2]
parameters β[age] = [0.001, 0.002], γ[age] = [0.2, 0.3], μ[age] = 0.01, ν = 0.01
S -> I @ β * S * sum(I)
I -> @ (γ + μ) * I
S[age] -> S[age + 1] @ ν * S
observe y ~ poisson(mean = I)
"""


def test_strata():
    result = identify(AGES)
    assert found_in(result) == {"β[child]", "β[adult]", "ν"}
    assert set(result.combinations) == {"γ[child] + μ[child]", "γ[adult] + μ[adult]"}
    assert identify(AGES, "γ[child],μ[adult]", test="sum(γ)").tested == {"sum(γ)": True}


def test_the_choice_of_free_names():
    text = SIR.replace("γ = 0.2", "D = 5, γ = 1 / D, unused = 1") + "observe y ~ poisson(mean = K * I)\n"
    result = identify(text)
    assert (list(result.identifiable), result.combinations) == (["β", "D", "K", "N"], ("β / N",))
    assert "Nothing has a prior, so these parameters were taken as free: β, D, K and N." in result.notes
    with_priors = text.replace("β = 0.5", "β ~ exponential(rate = 1)").replace(
        "I = 10", "I = 10 ~ uniform(low = 0, high = 20)"
    )
    assert identify(with_priors).identifiable == {"β": True, "I": True}


@pytest.mark.parametrize(
    ("text", "free", "observed", "verdict"),
    [
        # R0 is β (S + I + R) / (N γ) in the initial values, of which β S and β I are identifiable.
        (SIR, "β,γ,K,S,I", "K*I", True),
        (SIR, "β,γ,K,S,I,R", "K*I", False),
        (SIR.replace("I / N", "I / (S + I + R)"), "β,γ,K,S,I,R", "K*I", False),
        (SIR.replace("I / N", "I / (S + I + R)"), "β,γ,K,S,I", "K*I", True),
        (AGES.replace("S[age] -> S[age + 1] @ ν * S\n", ""), "γ,μ,S[adult]", None, True),
        (AGES.replace("S[age] -> S[age + 1] @ ν * S\n", ""), "β,S,I", "sum(β * S) / sum(β * S)", False),
        (SIR.replace("β * S", "β * (1 + cos(t)) * S"), "β", "I", None),
    ],
)
def test_r0(text, free, observed, verdict):
    assert kompart.identify(kompart.parse(text), free, observed and {"y": observed}).r0 is verdict


@pytest.mark.parametrize(
    ("text", "words", "line"),
    [
        (DECAY.format("if(t < 3, a, b)"), "'if' in if(t < 3, a, b)", 3),
        (DECAY.format("min(a, b)"), "make 'a' a known value", 3),
        (DECAY.format("a * abs(X - 1)"), "'abs'", 3),
        (DECAY.format("a") + "at 3: a = 1\n", "an event", 4),
        (DECAY.format("a / t"), "a / t divides by 0 at time 0", 3),
        (DECAY.format("a / (c - 0.1)"), "divides by 0", 3),
        (DECAY.format("a * sqrt(X - 5)"), "sqrt(X - 5) needs a number above 0", 3),
        (DECAY.format('a * interpolate(t, "rain.csv", "rain")'), "a table in time", 3),
    ],
)
def test_refusals(command, text, words, line):
    Path("m.cmp").write_text(text, "utf-8")
    Path("rain.csv").write_text("t,rain\n0,1\n5,2\n", "utf-8")
    done = command("identify", "m.cmp", "--free", "a", "--observe", "y=X")
    assert done.status == 1
    assert all(part in done.err for part in ("E404", words, f"m.cmp:{line}:"))


def test_a_branch_on_known_values_is_taken():
    text = DECAY.format("if(c > 1 or sqrt(c) > 1, a, b) * max(c, 0.05) * floor(2.5) * mod(7, 4) * abs(-c)")
    assert found_in(identify(text, "a,b", "X")) == {"b"}


@pytest.mark.parametrize(
    "text",
    [
        "index i = 1..500\ncompartment X[i] = 1\nparameter a[i] = 1\nX -> @ a * X\n",
        "index i = 1..600\nindex j = 1..10\ncompartment X[i, j] = 1\nparameter a = 1\nX -> @ a * X\n",
        DECAY.format("a + b * exp(-(t - 1000)^2)"),
        DECAY.format("a + b * (t^1000)^1000"),
    ],
)
def test_past_a_limit(text):
    with pytest.raises(kompart.ModelError, match="E003"):
        identify(text, None, "sum(X)" if "index" in text else "X")


def test_a_number_that_one_of_the_primes_divides():
    assert found_in(identify(DECAY.format(f"a + {PRIMES[0]} * b * t + t^2 * c"), "a,b,c", "X")) == {"a", "b", "c"}
    assert found_in(identify(DECAY.format(f"a / {PRIMES[1]}"), "a", "X")) == {"a"}


def test_the_command(command):
    Path("m.cmp").write_text(SIR, "utf-8")
    line = ["identify", "m.cmp", "--free", "β,γ,K", "--free", "S,I", "--observe", "y=K*I", "--budget", "0"]
    answer = json.loads(command(*line, "--json").out)
    assert answer["identifiable"] == {"β": False, "γ": True, "K": False, "S": False, "I": False}
    assert (answer["rank"], len(answer["combinations"]), answer["known"]) == (4, 3, {"N": 1000})
    assert r"\beta" in command(*line, "--latex").out
    for wrong in (line[:4], [*line, "--test", "t"], [*line, "--free", "β"]):
        assert command(*wrong).status == 2
    with speaking("id"):
        assert "tidak teridentifikasi" in identify(SIR, "β,N", "I").to_text()


_ARROWS = st.tuples(st.integers(0, 2), st.integers(1, 3), st.sampled_from([None, None, 0, 1, 2]), st.integers(0, 2))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.lists(_ARROWS, min_size=2, max_size=4),
    st.lists(st.sampled_from([0, 1, None]), min_size=3, max_size=3),
    st.integers(0, 2),
    st.sampled_from([1, 1.5]),
)
def test_against_a_numeric_sensitivity_matrix(arrows, starts, seen, power):
    """Each arrow has a source, a step to its target or out, perhaps a second factor, and one of three rates."""
    text = "compartments " + ", ".join(f"X{i} = {1 if x is None else x}" for i, x in enumerate(starts))
    text += "\nparameters k0 = 1, k1 = 1, k2 = 1, K = 1\n"
    for source, step, other, rate in arrows:
        target, factor = (
            "" if step == 3 else f"X{(source + step) % 3}",
            "" if other is None else f" * (1 + X{other})^{power}",
        )
        text += f"X{source} -> {target} @ k{rate} * X{source}{factor}\n"
    free = ["k0", "k1", "k2", "K", *(f"X{i}" for i, x in enumerate(starts) if x is None)]
    point = np.array([0.9, 0.47, 1.63, 1.2, 0.7, 1.3, 0.4])[: len(free), None] + 1e-30j * np.eye(len(free))

    def rhs(t, flat):
        x, change = flat.reshape(3, -1), np.zeros((4, len(free)), complex)
        for source, step, other, rate in arrows:
            flow = point[rate] * x[source] * (1 if other is None else (1 + x[other]) ** power)
            change[source] -= flow
            change[3 if step == 3 else (source + step) % 3] += flow
        return change[:3].ravel()

    first = [point[free.index(f"X{i}")] if x is None else np.full(len(free), x + 0j) for i, x in enumerate(starts)]
    run = solve_ivp(
        rhs, (0, 3), np.ravel(first), "DOP853", np.linspace(0, 3, 30), rtol=1e-13, atol=1e-15, max_step=0.05
    )
    _, sizes, directions = np.linalg.svd((point[3] * run.y.reshape(3, len(free), -1)[seen].T).imag * 1e30)
    assume(not ((sizes > 1e-11) & (sizes < 1e-7)).any())
    null_space = directions[sizes < 1e-9]
    result = identify(text, free, f"K * X{seen}")
    assert result.rank == len(free) - len(null_space)
    assert list(result.identifiable.values()) == (np.linalg.norm(null_space, axis=0) < 1e-5).tolist()
