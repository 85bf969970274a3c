"""Every command either has a path of its own for a delay and for a fractional order, or refuses it by name."""

import base64
from pathlib import Path

import numpy as np
import pytest

import kompart
from kompart.api import live
from kompart.commands.app import app

_BASE = """compartments S = 9, I = 1
parameters β = 0.05 in 0..1, γ = 0.2, μ = 0.1, m = 0.9
control u in 0..0.5
-> S @ 1
infection: S -> I @ β * (1 - u) * S * {cases}
I -> @ γ * I
S, I -> @ μ per capita
minimise integral(I + u^2) until 2
expect R0 > 1
"""
MODELS = {"delay": _BASE.format(cases="I(t - m)"), "fractional": _BASE.format(cases="I") + "order m\n"}
NAMED = {"delay": "a delay", "fractional": "fractional order"}
WITHOUT_A_MODEL = {"completion", "explain", "models", "new", "serve"}

HANDLED = {
    "check", "odes", "convert", "diagram", "simulate", "sweep", "fit", "r0", "equilibria", "threshold", "sensitivity",
    "bifurcation", "verify", "report", "likelihood", "infer",
}  # fmt: skip
"""The tests of delays and of fractional order hold their answers. A command belongs here only when it has such tests."""
REFUSED = [
    "prove",
    "control",
    "outbreak",
    "identify --observe y=I",
    "convert -o model.xml",
    "simulate --until 2 --method ssa",
    "simulate --until 2 --method tau --runs 3",
    "simulate --until 2 --show Rt",
]


@pytest.fixture(params=MODELS)
def kind(request, command):
    Path("model.cmp").write_text(MODELS[request.param], "utf-8")
    return request.param


def run(command, line):
    name, *options = line.split()
    return command(name, "model.cmp", *options)


def test_no_command_is_left_out():
    commands = {name for name in app if not name.startswith("-")}
    assert commands - WITHOUT_A_MODEL == HANDLED | {line.split()[0] for line in REFUSED}


@pytest.mark.parametrize("line", REFUSED)
def test_a_command_that_refuses_memory(command, kind, line):
    result = run(command, line)
    assert (result.status, result.out) == (1, "")
    assert all(words in result.err for words in ("E404", NAMED[kind], "model.cmp:"))
    assert sorted(path.name for path in Path().iterdir()) == ["model.cmp"]


def test_a_claim_of_a_theorem_is_not_proved_as_for_an_ordinary_model(kind):
    model = kompart.parse(MODELS[kind] + "expect endemic globally stable\n")
    verdict = kompart.verify(model, budget=0).claims[-1]
    assert not verdict.holds
    assert NAMED[kind] in verdict.reason


def test_the_page_draws_the_run_with_its_memory(kind):
    answer = live.plot(live.Question(MODELS[kind].replace("m = 0.9", "m = 0.8"), ".", until=0.8))
    drawn = np.frombuffer(base64.b64decode(answer["curves"]), "<f4")[-1]
    model = kompart.parse(MODELS[kind]).with_values({"m": 0.8})
    ordinary = kompart.parse(_BASE.format(cases="I"))
    own, other = (kompart.simulate(each, 0.8, 0.8)["I"][-1] for each in (model, ordinary))
    assert drawn == pytest.approx(own, rel=1e-5)
    assert drawn != pytest.approx(other, rel=1e-3)
