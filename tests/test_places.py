"""Each error and warning about a model points to a line of it."""

import ast
import pickle
import re
from functools import cache
from pathlib import Path

import pytest

import kompart
from tests.support import failure_of

SOURCE = Path(kompart.__file__).parent

NOT_ABOUT_A_MODEL = {
    "usage": ["E004"],
    "files, which the message names with their line": ["E001", "E002", "E006", "E008", "W008"],
    "what is installed": ["E005", "W502", "W601"],
    "the cluster": ["E007"],
}
EXEMPT = {code for codes in NOT_ABOUT_A_MODEL.values() for code in codes}


def unplaced(text):
    """The lines on which a diagnostic that needs a place is made with none, or with one that may be None."""
    for call in (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call)):
        named = {keyword.arg: keyword.value for keyword in call.keywords}
        first = call.args[0] if call.args else named.get("code")
        code = first.value if isinstance(first, ast.Constant) else None
        function = ast.unparse(call.func)
        is_maker = function in ("error", "Diagnostic") or function.endswith("problems.add")
        is_maker = is_maker or (function.endswith("._fail") and isinstance(code, str))
        if is_maker and code not in EXEMPT:
            span = call.args[3] if len(call.args) > 3 else named.get("span")
            if span is None or any(isinstance(part, ast.Constant) and part.value is None for part in ast.walk(span)):
                yield call.lineno


def test_no_diagnostic_about_a_model_is_made_without_a_place():
    texts = {path: path.read_text("utf-8") for path in SOURCE.rglob("*.py") if path != SOURCE / "diagnostics.py"}
    found = [
        f"{path.relative_to(SOURCE)}:{line}"
        for path, text in texts.items()
        if re.search(r"\berror\(|Diagnostic\(|problems\.add\(|_fail\(", text)
        for line in unplaced(text)
    ]
    assert found == [], (
        "Give each a span as its fourth argument: a flow's or an event's, structure.span_of(name), one from "
        "compiler/spans.py, or at worst structure.span. For a limit on an option or a file, use past_limit."
    )


@pytest.mark.parametrize(
    ("call", "is_found"),
    [
        ('error("E404", message, remedy)', True),
        ('self.problems.add("E201", message, remedy, None)', True),
        ('Diagnostic("W501", message, span=flow.span if flow else None)', True),
        ("error(code, message)", True),
        ('error("E404", message, remedy, flow.span)', False),
        ('error("E001", message)', False),
    ],
)
def test_the_search_finds_what_it_should(call, is_found):
    assert bool(list(unplaced(call))) is is_found


def sir(more="", *, recovery="I -> R @ γ * I"):
    """`more` starts on line 7."""
    return f"parameters β = 0.003, γ = 0.1 in 0..1\ncompartment S = 99\ncompartment I = 1\ncompartment R\ninfection: S -> I @ β * S * I\n{recovery}\n{more}"


def run(until=10, **options):
    return lambda model: kompart.simulate(model, until, **options)


def r0(**options):
    return lambda model: kompart.r0(model, budget=0, **options)


WAVE = "(1 + 0.5 * sin(2 * pi * t))"
CONTROL = "control u in 0..1\nS -> R @ u * S\nminimise integral(I + u^2) until 5\n"
AGES = "parameter β = 1\nindex age = 1..1100\ncompartment S[age] = 9, I[age] = 1\nS -> I @ β * S * I\nI -> @ I"


@pytest.mark.parametrize(
    ("text", "ask", "code", "line"),
    [
        ("parameter k = 1\ncompartment X = 1\n-> X @ k", r0(), "E401", 2),
        (sir("infected S"), r0(), "E401", 7),
        (sir("-> R @ 1\nR -> S @ R"), r0(), "E402", 2),
        (sir("S -> @ S"), r0(), "E402", 2),
        (sir("R -> @ 1\nS -> R @ 1e-9 * R^2 * I"), r0(), "E402", 4),
        (sir("infected I", recovery=""), r0(), "E403", 3),
        (sir("infected I\ntransmission infection\n-> I @ 5 * I"), r0(), "E403", 9),
        (sir(), r0(type="R"), "E204", 4),
        (sir(), lambda model: kompart.sensitivity(model.with_values({"β": 0})), "E404", 5),
        (sir(), lambda model: kompart.sweep(model, {"β": None}), "E404", 1),
        (sir(), lambda model: kompart.bifurcation(model, {"β": (0, 1)}, show="R"), "E404", 4),
        (sir(), kompart.control, "E404", 2),
        (sir("control u in 0..1\nS -> R @ u * S"), kompart.control, "E404", 7),
        (sir(CONTROL + "I -> R @ if(I > 1.2, 0.01, 0) * I"), kompart.control, "E404", 10),
        (sir(CONTROL + "I -> R @ sqrt(2 - t) * I"), kompart.control, "E501", 10),
        (sir(), lambda model: kompart.likelihood(model, {"t": [1], "y": [1]}), "E404", 2),
        (sir("observe y ~ poisson(mean = I)"), lambda m: kompart.fit(m, {"t": [1], "y": [1]}, free=["β", "γ"]), "E404", 7),
        (sir("time generation\nobserve y ~ poisson(mean = I)"), lambda m: kompart.likelihood(m, {"date": ["2024-01-01", "2024-01-02"], "y": [1, 2]}), "E305", 7),
        (sir(f"S -> R @ {WAVE} * S\nR -> S @ (1 + sin(t)) * R"), r0(period=1), "E404", 8),
        (sir("S -> R @ if(t < 1, 1, 0) * S\nR -> S @ mod(floor(1e6 * t), 2) * R"), run(), "E003", 8),
        (sir("-> R @ 1e13"), run(1000, method="ssa", seed=1), "E503", 7),
        (AGES, lambda model: kompart.odes(model, expand=True), "E003", 2),
        (sir("scenario fast: γ = 2 * γ"), lambda model: model.with_values({"γ": 0.9}).with_scenario("fast"), "E302", 7),
        (sir(), lambda model: model.with_values({"γ": 2}), "E302", 1),
        (sir(), lambda model: model.with_values({"I": -2}), "E301", 3),
    ],
)  # fmt: skip
def test_where_an_error_points(text, ask, code, line):
    found = failure_of(ask, kompart.parse(text, "m.cmp"))
    assert (found.code, found.line, found.to_json()["file"]) == (code, line, "m.cmp"), found


def test_a_limit_on_compartments_points_to_the_first_past_it():
    found = failure_of(kompart.parse, "".join(f"compartment X{i}\n" for i in range(1200)))
    assert (found.code, found.line) == ("E003", 1001)


def test_an_output_that_is_no_number_points_to_its_definition():
    with pytest.warns(kompart.ModelWarning):
        [found] = kompart.simulate(kompart.parse(sir("let ratio = I / R")), 1, show=["ratio"]).warnings
    assert (found.code, found.line) == ("W503", 7)


def test_a_value_that_is_set_is_not_taken_for_one_left_out():
    """Both point to the declaration. With S = 500, R0 = β S / γ."""
    model = kompart.parse("compartments S, I\nS -> I @ 0.001 * S * I\nI -> @ 0.1 * I")
    assert kompart.r0(model.with_values({"S": 500}), budget=0).value == pytest.approx(5)


ENDLESS = "parameter β = 0.003\ncompartment S = 99\ncompartment E\ncompartment I = 1\ninfected E, I\n"
FLOWS = "S -> E @ β * S * I\nE -> I @ 0.5 * E"


@cache
def endless(form):
    """Nobody leaves I, which is declared on line 4."""
    if form == "equations":
        return kompart.parse(ENDLESS + "S' = -β * S * I\nE' = β * S * I - 0.5 * E\nI' = 0.5 * E")
    if form == "stages":
        return kompart.parse(ENDLESS + FLOWS + " in 3 stages")
    if form.startswith("strata"):
        stratified = re.sub(r"(compartment \w)", r"\1[age]", ENDLESS)
        return kompart.parse(f"{stratified}{FLOWS}\nindex age = 1..{form.split()[1]}")
    model = kompart.parse(ENDLESS + FLOWS + "\nscenario more: I = 2")
    if form == "pickled":
        return pickle.loads(pickle.dumps(model))
    return model.with_scenario("more") if form == "scenario" else model.with_values({"I": 3, "β": "2 * β"})


@pytest.mark.parametrize("form", ["equations", "stages", "strata 2", "strata 300", "pickled", "scenario", "set"])
def test_a_place_survives(form):
    found = failure_of(kompart.r0, endless(form), budget=0)
    found = pickle.loads(pickle.dumps(kompart.ModelError(found))).diagnostics[0]
    assert (found.code, found.line, found.span.text) == ("E403", 4, "I")


def test_a_place_in_sbml_is_in_the_converted_text(tmp_path):
    pytest.importorskip("libsbml")
    kompart.convert(endless("set"), tmp_path / "m.xml")
    model = kompart.load(tmp_path / "m.xml")
    found = failure_of(kompart.r0, model, budget=0)
    assert (found.code, found.span.text) == ("E403", "I")
    assert model.source.splitlines()[found.line - 1].startswith("compartment")


@pytest.mark.filterwarnings("ignore::kompart.ModelWarning")
def test_the_failures_of_an_ensemble_have_their_place():
    model = kompart.parse(sir("parameter k = 0\n-> R @ k * (1 + R^2)"))
    many = kompart.simulate(model, 10, vary={"k": [0, 1]}, threads=2)
    assert [(found.code, found.line) for found in (*many.failures.values(), *many.warnings)] == [
        ("E502", 8),
        ("W505", 8),
    ]


@pytest.mark.parametrize(
    ("table", "options", "where"),
    [
        ("t,y\n1,\n2,\n3,\n", {}, "(lines 2 to 4)"),
        ("# a remark\nt,z\n1,1\n2,2\n", {}, "on line 2"),
        ("t,y,place\n1,1,A\n2,2,A\n", {"where": {"place": "B"}}, "(lines 2 to 3)"),
    ],
)
def test_an_error_about_a_table_names_its_file_and_line(tmp_path, table, options, where):
    (path := tmp_path / "cases.csv").write_text(table, "utf-8")
    found = failure_of(kompart.fit, kompart.parse(sir()), path, free=["β"], observe={"y": "I"}, **options)
    assert (found.code, "cases.csv" in found.message, where in found.message) == ("E006", True, True), found
