"""The command `likelihood`. The boarding school's value is from an independent solver."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import kompart

SCHOOL = """time day
parameter β = 1.7 in 0..10 ~ normal(mean = 2, sd = 1)
parameter γ = 0.5 in 0..5 ~ normal(mean = 0.4, sd = 0.5)
parameter φ = 0.1 ~ exponential(rate = 5)
compartment S = 763 - I, I = 1, R
infection: S -> I @ β * S * I / 763
I -> R @ γ * I
observe in_bed ~ negbin(mean = I, size = 1 / φ)
"""
IN_BED = Path(__file__).parents[2] / "examples/fit/school.csv"


def test_the_boarding_school(command):
    Path("m.cmp").write_text(SCHOOL, "utf-8")
    found = json.loads(command("likelihood", "m.cmp", IN_BED, "--json", "-o", "rows.csv").out)
    assert (round(found["log_likelihood"], 6), found["standard_error"]) == (-61.625590, 0)
    assert sum(row["log_likelihood"] for row in found["rows"]) == pytest.approx(found["log_likelihood"])
    assert [found["rows"][5][key] for key in ("time", "column", "observed", "line")] == [6, "in_bed", 298, 7]
    assert Path("rows.csv").read_text("utf-8").startswith("time,column,observed,predicted,log_likelihood,line\n1.0,")
    assert "from 3 observations" in command("likelihood", "m.cmp", IN_BED, "--until", "3").out


@pytest.mark.parametrize("φ", [0, math.exp(-40)])
def test_no_overdispersion_is_poisson(φ):
    found = kompart.likelihood(kompart.parse(SCHOOL).with_values({"φ": φ}), IN_BED)
    expected = sum(stats.poisson.logpmf(row.observed, row.predicted) for row in found.rows)
    assert found.log_likelihood == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (
            "poisson(mean = max(0, t - 2) * I)",
            ("line 2", "value 3 of 'in_bed'", "mean = 0", "In all, 2", "--start"),
        ),
        ("binomial(n = 100 + 0 * I, p = 0.5)", ("line 6", "value 225", "n = 100", "no upper limit")),
        ("normal(mean = I, sd = t - 1)", ("line 2", "'sd' of 'normal' cannot be 0")),
    ],
)
def test_an_impossible_observation_is_named(command, law, words):
    Path("m.cmp").write_text(SCHOOL.replace("negbin(mean = I, size = 1 / φ)", law), "utf-8")
    done = command("likelihood", "m.cmp", IN_BED, "--json")
    assert (done.status, json.loads(done.out)["diagnostics"][0]["line"]) == (1, 8)
    assert all(word in done.err for word in words), done.err


def test_fractional_order():
    model = kompart.parse("order 0.5\ncompartment X = 100\nloss: X -> @ X\nobserve a ~ poisson(mean = incidence(loss))")
    means = -100 * np.diff(special.erfcx(np.sqrt([0, 1, 2])))
    found = kompart.likelihood(model, {"t": [1, 2], "a": [50, 12]})
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf([50, 12], means).sum(), rel=1e-5)
    assert "Caputo" in found.notes[0]


def test_the_period_that_was_chosen_is_said_and_drawn():
    model = kompart.parse(SCHOOL + "observe new ~ poisson(mean = incidence(infection))")
    found = kompart.likelihood(
        model, {"t": range(1, 15), "in_bed": [9] * 14, "new": [*[None] * 6, 500, *[None] * 6, 90]}
    )
    assert [(row.start, row.time) for row in found.rows if row.column == "new"] == [(0, 7), (7, 14)]
    assert "intervals of about 7" in found.notes[0]
    assert [panel.get_ylabel() for panel in found.plot().axes][1:] == ["new", "log-likelihood"]


def test_a_model_without_observe_lines():
    with pytest.raises(kompart.ModelError, match="no 'observe' line"):
        kompart.likelihood(kompart.load("sir"), IN_BED)
