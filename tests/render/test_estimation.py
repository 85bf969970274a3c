"""The report's chapter on estimation."""

import re
from pathlib import Path

import pytest

import kompart

MODEL = """
compartment S = 762, I = 1, R
parameter β = 1, γ = 0.5, σ = 0.1
infection: S -> I @ β * S * I / 763 with noise σ
recovery: I -> R @ γ * I
observe in_bed ~ negbin(mean = I, size = 10)
"""
BAYESIAN = MODEL.replace("β = 1,", "β ~ uniform(low = 1, high = 3),") + "scenario half: β = β / 2"
DATA = {"t": [1, 2, 3, 4, 5, 6, 7], "in_bed": [3, 8, 26, 76, 225, 298, 258]}


def words(report):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", report.render().decode(), flags=re.DOTALL).split())


def test_without_data_the_model_states_its_observations_and_noise():
    text = words(kompart.report(kompart.parse(MODEL), sections="model"))
    assert "in_bed ∼ negbin" in text
    assert "gamma white noise" in text
    assert "Estimation from data" not in text


def test_maximum_likelihood_leaves_the_other_sections_at_the_files_values():
    model = kompart.parse(MODEL)
    text = words(kompart.report(model, data=DATA, free="β", sections="r0"))
    assert re.search(r"The basic reproduction number is 2 ?\. ", text)
    assert "The other sections use the values that the model states" in text
    assert "profile-likelihood" in text
    assert "Raue, A." in text


def test_a_value_with_only_a_prior_is_estimated_for_all_sections():
    report = kompart.report(
        kompart.parse(BAYESIAN), data=DATA, forecast=3, compare="half", ess=400, sections="r0", lang="id"
    )
    text = words(report)
    assert 1.5 < report.model.values["β"] < 2
    for said in ("kepadatan posterior tertinggi", "telah konvergen", "Kasus yang dicegah", "Vehtari, A."):
        assert said in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forecast": 3}, "is for a report with data"),
        ({"data": DATA}, "needs some values to estimate"),
        ({"data": DATA, "free": "β", "forecast": 3}, "--forecast is for Bayesian inference"),
    ],
)
def test_misuse(options, message):
    with pytest.raises(kompart.ModelError, match=message):
        kompart.report(kompart.parse(MODEL), **options)


@pytest.mark.parametrize(
    "line", ["report m.cmp --data d.html -o d.html", "infer m.cmp d.csv --forecast 3 --forecast-output d.csv"]
)
def test_the_data_are_never_replaced(command, line):
    Path("m.cmp").write_text(BAYESIAN, "utf-8")
    table = Path(line.split()[-1])
    table.write_text("t,in_bed\n1,3\n2,8\n")
    assert command(*line.split()).status != 0
    assert table.read_text() == "t,in_bed\n1,3\n2,8\n"
