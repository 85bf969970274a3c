"""Differences near zero, against arithmetic with 400 digits."""

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kompart
from kompart.compiler.expressions.cancellation import without_cancellation
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.diagnostics import Source

MODEL = kompart.parse("compartment x = 1\n-> x @ 1")
FORMS = {
    "1 - exp(-x)": lambda x: 1 - mpmath.exp(-x),
    "exp(x) - 1": lambda x: mpmath.exp(x) - 1,
    "log(x^2 + 1)": lambda x: mpmath.log(1 + x * x),
    "1 - 0.5^x": lambda x: 1 - mpmath.mpf(0.5) ** x,
    "1 - (1 + x^2)^-2": lambda x: 1 - (1 + x * x) ** -2,
    "1 - 3 / (3 + x^2)": lambda x: 1 - 3 / (3 + x * x),
    "tanh(x) + 1": lambda x: 1 + mpmath.tanh(x),
    "1 - tanh(x)": lambda x: 1 - mpmath.tanh(x),
    "tanh(x + 2) - tanh(x - 2)": lambda x: mpmath.tanh(x + 2) - mpmath.tanh(x - 2),
    "1 - (-2)^floor(x^2)": lambda x: 1 - (-2) ** int(x * x) if abs(x) < 5 else None,
}


@pytest.mark.parametrize("text", FORMS)
@given(st.floats(-90, 2), st.sampled_from([-1, 1]))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_digits_are_kept(text, exponent, sign):
    x = sign * 10**exponent
    with mpmath.workdps(400):
        expected = FORMS[text](mpmath.mpf(x))
    if expected is not None:
        found = Evaluator({"x": x}, {})(without_cancellation(MODEL.expression(Source("", text))))
        assert found == pytest.approx(float(expected), rel=1e-12, abs=0)
