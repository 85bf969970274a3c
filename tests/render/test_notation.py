import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kompart
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import Apply, Symbol, number
from kompart.compiler.expressions.printer import code
from kompart.compiler.expressions.to_sympy import Writer, to_sympy
from kompart.diagnostics import Source
from kompart.render.math.latex import escaped, latex

MODEL = kompart.parse("compartment x = 2, y = 3\nx -> y @ x")

expressions = st.recursive(
    st.sampled_from([Symbol("x"), Symbol("y")]),
    lambda inner: st.one_of(
        st.builds(Apply, st.sampled_from(["+", "*", "/", "min", "<", "and"]), st.tuples(inner, inner)),
        st.builds(Apply, st.sampled_from(["neg", "sin"]), st.tuples(inner)),
        st.builds(
            Apply, st.sampled_from(["^", "*", "+"]), st.tuples(inner, st.sampled_from([2, -1, 0.125]).map(number))
        ),
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(expressions)
def test_printed_code_reads_back_with_the_same_value(expression):
    evaluate = Evaluator({"x": 0.7, "y": 1.3}, {})
    expected = evaluate(expression)
    assert evaluate(MODEL.expression(Source("", code(expression)))) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("text", ["-(x - 1) / y^2", "0.3 * x + 1/3", "if(x < y, exp(-x), sqrt(y))", "x^-y * log10(y)"])
def test_sympy_and_back(text):
    evaluate = Evaluator({"x": 0.7, "y": 1.3}, {})
    expression = MODEL.expression(Source("", text))
    assert evaluate(Writer(MODEL.structure)(to_sympy(expression))) == pytest.approx(evaluate(expression))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beta", r"\beta"), ("β_h", r"\beta_{h}"), ("m₁", "m_{1}"), ("Lambda2", r"\Lambda_{2}"), ("S₀", "S_{0}"),
        ("S_h₀", "S_{h,0}"), ("betaH", r"\beta_{H}"), ("rate", r"\mathit{rate}"), ("T_max", r"T_{\mathrm{max}}"),
        ("birth_rate", r"\mathit{birth\_rate}"), ("pin", r"\mathit{pin}"),
    ],
)  # fmt: skip
def test_names_as_mathematics(name, expected):
    assert latex(Symbol(name)) == expected


def test_text_stays_text_in_latex():
    assert escaped(r"\input{x} 5% $") == r"\textbackslash{}input\{x\} 5\% \$"


def test_a_plot_is_labelled_and_its_text_stays_text(tmp_path):
    text = 'model "$\\bad{$"\ntime day\ncompartment _A = 1 "cost in $ and $\\x", B = 1e6\n_A -> B @ _A'
    run = kompart.simulate(kompart.parse(text), 5)
    large, small = run.plot().axes
    assert (small.get_xlabel(), small.get_ylabel()) == ("Time (days)", "Size")
    assert r"cost in \$ and \$\x" in small.get_legend().get_texts()[0].get_text()
    assert len(large.lines) == 1
    run.save(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 1000
