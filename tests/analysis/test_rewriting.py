"""Equal equations give equal results, however they are written."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import root

import kompart
from tests import generated


def slopes_of(model):
    """The right-hand sides in SymPy, with the rate constants named k0, k1 and so on."""
    size = {name: sp.Symbol(name) for name in model.initial}
    slopes = dict.fromkeys([*size, None], sp.S.Zero)
    for number, (source, target, _, driver) in enumerate(model.flows):
        rate = sp.Symbol(f"k{number}") * size.get(source, 1) * size.get(driver, 1)
        rate /= sum(size.values()) if driver and model.standard_incidence else 1
        slopes[source] -= rate
        slopes[target] += rate
    return {name: slopes[name] for name in size}


def as_equations(initial, constants, slopes, order=list):
    lines = [f"compartment {name} = {value}" for name, value in initial.items()]
    lines += [f"parameter {name} = {value}" for name, value in constants.items()]
    lines += [f"{name}' = {slope}".replace("**", "^") for name, slope in slopes.items()]
    return kompart.parse("\n".join(order(lines)))


def constants_of(model):
    return {f"k{number}": flow[2] for number, flow in enumerate(model.flows)}


def answers(model, names, scale=1):
    """R0, and each endemic state in these compartments with its stability."""
    number, found = kompart.r0(model, budget=0), kompart.equilibria(model, budget=0)
    states = [state for state in found if state.kind == "endemic"]
    states.sort(key=lambda state: state.values[names[0]])
    sizes = [scale * state.values[name] for state in states for name in names]
    return [number.value, number.growth_rate, *sizes], number.verdict, [state.stability for state in states]


def assert_same(found, expected):
    assert found[0] == pytest.approx(expected[0], rel=1e-6, abs=1e-9)
    assert found[1:] == expected[1:]


@settings(max_examples=15)
@given(generated.models(), st.sampled_from([sp.expand_mul, sp.together, sp.factor_terms]), st.randoms())
def test_equations_in_any_form_and_order_agree_with_flows(model, rewrite, random):
    slopes = {name: rewrite(slope) for name, slope in slopes_of(model).items()}
    rewritten = as_equations(model.initial, constants_of(model), slopes, lambda lines: random.sample(lines, len(lines)))
    assert_same(answers(rewritten, model.infected), answers(kompart.parse(model.text), model.infected))


def test_a_common_denominator_hides_no_conserved_total():
    flows = (("S", "I", 1.5, "I"), ("I", "R", 0.5, None), ("R", "S", 0.25, None))
    model = generated.Generated({"S": 8, "I": 1, "R": 0}, ("I",), flows, standard_incidence=True)
    slopes = {name: sp.together(slope) for name, slope in slopes_of(model).items()}
    # S = 9 / R0, and R = 2 I.
    assert_same(
        answers(as_equations(model.initial, constants_of(model), slopes), ["I"]), ([3, 1, 2], "spreads", ["stable"])
    )


@settings(max_examples=8)
@given(generated.models())
def test_names_mean_nothing(model):
    misleading = {"S": "I", "R": "S", "I0": "R", "I1": "V", "V": "E"}
    symbols = {sp.Symbol(old): sp.Symbol(new) for old, new in misleading.items()}
    slopes = {misleading.get(name, name): slope.xreplace(symbols) for name, slope in slopes_of(model).items()}
    initial = dict(zip(slopes, model.initial.values(), strict=True))
    found = answers(as_equations(initial, constants_of(model), slopes), [misleading.get(n, n) for n in model.infected])
    assert_same(found, answers(kompart.parse(model.text), model.infected))


@settings(max_examples=8)
@given(generated.models(), st.sampled_from([1000, 10**7]))
def test_counts_agree_with_proportions(model, people):
    shares = {sp.Symbol(name): sp.Symbol(name) / sp.Symbol("M") for name in model.initial}
    slopes = {name: sp.expand_mul(sp.Symbol("M") * slope.xreplace(shares)) for name, slope in slopes_of(model).items()}
    initial = {name: people * value for name, value in model.initial.items()}
    counted = as_equations(initial, constants_of(model) | {"M": people}, slopes)
    assert_same(answers(counted, model.infected, 1 / people), answers(kompart.parse(model.text), model.infected))


@settings(max_examples=20)
@given(generated.models(closed=False), st.sampled_from([sp.expand_mul, sp.S]))
def test_the_total_may_stand_in_for_the_susceptible(model, rewrite):
    slopes = slopes_of(model)
    slopes["N"] = sp.expand_mul(sum(slopes.values()))
    del slopes["S"]
    remainder = {sp.Symbol("S"): sp.Symbol("N") - sum(sp.Symbol(name) for name in slopes if name != "N")}
    slopes = {name: rewrite(slope.xreplace(remainder)) for name, slope in slopes.items()}
    initial = {name: model.initial.get(name, sum(model.initial.values())) for name in slopes}
    found = answers(as_equations(initial, constants_of(model), slopes), model.infected)
    assert_same(found, answers(kompart.parse(model.text), model.infected))


GROWTH = ["r*S*(1 - S/K)*(S/A - 1)", "r*S*(1 - (S + I)/K)", "r*(K - S)", "r*S*(S - A)*(K - S - I)/(1 + S)"]
THIRD = {
    "x*(1 - x)*(w*I - 1)": ("- c*x*S", ""),
    "x*(w*I - c)": ("", "- x*I"),
    "x*(w*S - c - x)": ("- x*S", "- c*x*I"),
    "x*(1 - x)*(x - c + w*I)": ("", "- x*I"),
}


def many_starts(slopes, values):
    """The non-negative roots with infection at which the Jacobian is regular, by SciPy."""
    symbols = list(map(sp.Symbol, slopes))
    system = sp.Matrix(list(slopes.values())).xreplace({sp.Symbol(name): value for name, value in values.items()})
    rhs, jacobian = sp.lambdify([symbols], list(system)), sp.lambdify([symbols], system.jacobian(symbols))
    roots = []
    for start in 10 ** np.random.default_rng(0).uniform(-2, 1, (300, len(symbols))):
        state = root(rhs, start, jac=jacobian, tol=1e-13).x
        is_root = np.abs(rhs(state)).max() < 1e-11 and state.min() > -1e-9 and state[1] > 1e-5
        if is_root and not any(np.allclose(state, other, atol=1e-5) for other in roots):
            roots.append(state)
    return roots, rhs


@settings(max_examples=20)
@given(st.sampled_from(GROWTH), st.sampled_from(list(THIRD)), st.booleans(), st.integers(0, 10**6))
def test_terms_that_change_sign_hide_no_equilibrium(growth, third, is_expanded, seed):
    draw = np.random.default_rng(seed).uniform
    ranges = {"r": (0.5, 2), "K": (3, 6), "A": (0.2, 1), "b": (0.3, 1.5), "m": (0.5, 2), "w": (0.3, 3), "c": (0.1, 0.9)}
    values = {name: round(draw(*ends), 3) for name, ends in ranges.items()}
    texts = {"S": f"{growth} - b*S*I {THIRD[third][0]}", "I": f"b*S*I - m*I {THIRD[third][1]}", "x": third}
    symbols = {name: sp.Symbol(name) for name in (*values, *texts)}
    slopes = {name: sp.parse_expr(text, symbols) for name, text in texts.items()}
    written = {name: sp.expand(slope) for name, slope in slopes.items()} if is_expanded else texts
    found = kompart.equilibria(as_equations({"S": 3, "I": 0.1, "x": 0.1}, values, written), budget=0)
    listed = [np.array([state.values[name] for name in texts]) for state in found if state.kind == "endemic"]
    roots, rhs = many_starts(slopes, values)
    assert found.complete
    assert all(any(np.allclose(state, other, atol=1e-5) for other in listed) for state in roots)
    assert all(np.abs(rhs(state)).max() < 1e-9 and state[1] > 0 for state in listed)
