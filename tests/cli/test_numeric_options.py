import json
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kompart
from kompart.api import constants, varying
from kompart.cli import app
from tests.support import failure_of


def kinds_in(hint):
    return {hint}.union(*map(kinds_in, get_args(hint)))


def arguments_of(name):
    return app[name].assemble_argument_collection(default_parameter=app.default_parameter)


NUMERIC = [
    (name, argument.name, argument.field_info.name, int in kinds_in(argument.hint))
    for name in app
    if not name.startswith("-")
    for argument in arguments_of(name)
    if kinds_in(argument.hint) & {int, float}
]


def line(name, flag, text):
    """With a stand-in for all else that the command requires."""
    tokens = [name]
    for argument in arguments_of(name):
        if argument.required and argument.name != flag:
            tokens += [argument.name, "1"] if argument.name.startswith("-") else ["x"]
    return [*tokens, flag, text]


def parsed(name, flag, text):
    _, bound, _ = app.parse_args(line(name, flag, text), print_error=False, exit_on_error=False)
    return bound.arguments


def test_the_walk_finds_the_options():
    found = {(name, flag, is_whole) for name, flag, _, is_whole in NUMERIC}
    assert found >= {("simulate", "--step", False), ("sweep", "--until", False), ("serve", "--port", True)}


@pytest.mark.parametrize(("name", "flag", "key", "is_whole"), NUMERIC)
def test_each_numeric_option_takes_arithmetic(command, name, flag, key, is_whole):
    text, expected = ("2*(3 + 4)", 14) if is_whole else ("1/12", 1 / 12)
    value = parsed(name, flag, text)[key]
    assert (value, type(value)) == (expected, type(expected))
    done = command(*line(name, flag, "5/2" if is_whole else "1/x"))
    assert done.status == 2
    assert f"{flag} takes a {'whole ' if is_whole else ''}number" in done.err


@pytest.mark.parametrize(
    ("flag", "text", "expected"),
    [
        ("--until", "10×365", 3650),
        ("--until", "0.1*3", 0.3),
        ("--until", "2*pi", 2 * math.pi),
        ("--until", "max(2, sqrt(9))", 3),
        ("--until", "1_000", 1000),
        ("--until", "inf", math.inf),
        ("--until", "-2", -2),
        ("--rtol", "10⁻⁸", 1e-8),
        ("--rtol", "10^-8", 1e-8),
        ("--rtol", "None", None),
        ("--runs", "1e4", 10_000),
        ("--runs", "100.0", 100),
        ("--runs", "0.1*30", 3),
        ("--runs", "sqrt(2)^2", 2),
        ("--runs", "floor(0.29*100)", 29),
        ("--seed", "007", 7),
        ("--seed", "0xFF", 255),
        ("--seed", "2^63 + 1", 2**63 + 1),
        ("--seed", "1e23", 10**23),
        ("--seed", "null", None),
    ],
)
def test_spellings(flag, text, expected):
    assert parsed("simulate", flag, text)[flag[2:]] == expected


@pytest.mark.parametrize(
    "text",
    ["", "t", "β", "1/0", "1/(0.1*3 - 0.3)", "0,5", "2 3", "(1", "9^9^9", "log(0)", "[1, 2]", '"1"', "none", "sum(t)"],
)
def test_what_is_no_number_is_wrong_usage(command, text):
    done = command("simulate", "sir", "--until", 1, "--step", text)
    assert (done.status, done.out) == (2, "")
    assert "--step takes a number" in done.err


@pytest.mark.parametrize("text", ["5/2", "inf", "nan", "1e999999999", "1.0000001^3"])
def test_arithmetic_for_a_count_is_never_rounded(command, text):
    assert "--runs takes a whole number" in command("simulate", "sir", "--until", 1, "--runs", text).err


def test_a_plain_decimal_for_a_count_is_rounded_and_said_to_be(command):
    done = command("simulate", "sir", "--until", 1, "--runs", "1.7")
    assert (done.status, "1.7 is read as 2" in done.err, len(done.out.splitlines())) == (0, True, 5)


@given(st.lists(st.decimals("0.01", 1000, places=2).map(str), min_size=4, max_size=4))
def test_arithmetic_is_exact_until_the_end(numbers):
    a, b, c, d = map(Fraction, numbers)
    assert constants.number("-{} + {} * {}^2 / {}".format(*numbers), "--at") == float(-a + b * c**2 / d)


def test_a_plain_number_does_not_load_the_grammar():
    script = (
        "import sys; from kompart.cli import app; app.parse_args('simulate x --until 2.5 --runs 1e4'.split());"
        "print('lark' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_run_with_arithmetic(command):
    done = command("simulate", "sir", "--until", "1/2", "--step", "1/12", "--json")
    assert json.loads(done.out)["times"] == pytest.approx([month / 12 for month in range(7)])


MODEL = "compartment A = 1\nparameter k = 2, p = 0.5 in 1/99..2/3\nA -> @ k * p * A"


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("k", "1/10..1/2:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("k", "0..min(k, 3):2*2-1", [0, 1, 2]),
        ("k", "1..10:1e1", range(1, 11)),
        ("k", "1..50:", range(1, 51)),
        ("k", "1/4, max(1, k), if(k > 1, 5, 6)", [0.25, 2, 5]),
        ("p", "1/99..2/3:2", [1 / 99, 2 / 3]),
    ],
)
def test_vary(name, text, expected):
    assert varying.axes(kompart.parse(MODEL), {name: text})[name] == pytest.approx(list(expected), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [("0..1:5/2", "whole number"), ("0..1:3-2", "no count"), ("0..1:10^12", "past the limit"), ("0..1..2", "no range")],
)
def test_vary_refuses(text, words):
    assert words in failure_of(varying.axes, kompart.parse(MODEL), {"k": text}).message


def test_the_start_of_a_fit_is_a_date_or_arithmetic(command):
    Path("decay.cmp").write_text("compartment A = 1\nparameter k = 1\nA -> @ k * A")
    Path("a.csv").write_text("t,A\n" + "".join(f"{t},{math.exp(-0.2 * (t + 3.5))}\n" for t in range(4)))
    fit = ["fit", "decay.cmp", "a.csv", "--free", "k", "--observe", "A=A", "--starts", 1, "--json", "--start"]
    assert json.loads(command(*fit, "-7/2").out)["parameters"]["k"]["value"] == pytest.approx(0.2, rel=1e-4)
    for text in ("2025-03-01", "2025-13-41", "1/3/2025", "2025-03", "20250301", "Maret 2025"):
        assert str(constants.date_or_number(text)) == text
    assert constants.date_or_number("2020 + 1/4") == 2020.25
