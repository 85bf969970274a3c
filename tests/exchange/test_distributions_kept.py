"""Priors, `observe` lines and noise in all that writes a model out."""

import pytest
from pygments.token import Keyword, Name

import kompart
from kompart.compiler.expressions.printer import code
from kompart.exchange.scenario_text import with_scenario
from kompart.render.lexer import CmpLexer

TEXT = """\
time day
index age = child, adult
compartment S[age] = 990, V[age] = 0 ~ poisson(mean = [3, 4]), I[age] in 0..50 ~ exponential(rate = 0.1)
parameter β = 0.001 ~ gamma(shape = 2, rate = 7), σ = 0.1, k = 2
let reported = 0.5 * infection
let size = k + I[child]
infection: S, V -> I @ β * sum(I) per capita with noise σ
I -> @ I
observe cases ~ poisson(mean = incidence(reported))
observe diff("all deaths") ~ negbin(mean = sum(I), size = size)
"""


def test_sbml_keeps_them_and_an_observation_still_counts_jumps(tmp_path):
    kompart.convert(kompart.parse(TEXT), tmp_path / "model.xml")
    model = kompart.load(tmp_path / "model.xml")
    structure = model.structure
    assert {name: prior.written() for name, prior in structure.priors.items()} == {
        "V_child": "poisson(mean = 3)",
        "V_adult": "poisson(mean = 4)",
        "I_child": "exponential(rate = 0.1)",
        "I_adult": "exponential(rate = 0.1)",
        "beta": "gamma(shape = 2, rate = 7)",
    }
    assert (model.values["V_child"], model.values["I_child"]) == (0, None)
    assert [flow.noise and code(flow.noise) for flow in structure.flows] == [*["sigma"] * 4, None, None]
    assert [line.column for line in structure.observations] == ["cases[child]", "cases[adult]", "diff(all deaths)"]
    counted = structure.observations[1].distribution.names
    assert {flow.arrow for flow in structure.flows if flow.name in counted} == {
        "S_adult -> I_adult",
        "V_adult -> I_adult",
    }
    assert code(structure.observations[1].distribution.arguments["mean"]).startswith("incidence(0.5 * (")


def test_a_rewritten_text_keeps_them():
    lines = ["parameter γ = 1 ~ exponential(rate = 2)", "observe y ~ poisson(mean = incidence(γ * I))"]
    model = kompart.parse("\n".join(["compartment I = 1", lines[0], "I' = -γ * I", lines[1]]))
    for text in (kompart.convert(model), with_scenario(model.with_values({"γ": 3}), "fitted", "")):
        assert set(lines) <= set(text.splitlines())
        assert kompart.check(kompart.parse(text)).to_json() == {
            "diagnostics": [],
            "priors": ["γ"],
            "observations": ["y"],
        }


def test_the_equations_list_them():
    result = kompart.odes(kompart.parse(TEXT))
    found = result.to_json()
    assert found["priors"]["β"] == {"family": "gamma", "arguments": {"shape": "2", "rate": "7"}}
    assert [line["column"] for line in found["observations"]] == ["cases", "diff(all deaths)"]
    assert found["noise"][0] == {"name": "infection", "flow": "S[age] -> I[age]", "noise": "σ"}
    assert "Prior: β ~ gamma(shape = 2, rate = 7)" in str(result)


@pytest.mark.parametrize("token", [(Keyword, "observe"), (Keyword, "with noise"), (Name.Builtin, "negbin")])
def test_they_are_highlighted(token):
    assert token in CmpLexer().get_tokens(TEXT)
