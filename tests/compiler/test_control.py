"""`control`, `minimise` and `constraint`: how they are read, and what they are to the other commands."""

import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pygments.token import Keyword

import kompart
from kompart.analysis.control.problem import Problem
from kompart.analysis.control.search import solve
from kompart.cli import main
from kompart.compiler.expressions.printer import code
from kompart.compiler.strata import expanded
from kompart.exchange.scenario_text import with_scenario
from kompart.render.lexer import CmpLexer

SIR = """time day
compartments S = 990, I = 10
parameters β = 0.0005, γ = 0.25
infection: S -> I @ β * (1 - u) * S * I
I -> @ γ * I
"""
CONTROL = "control u in 0..1\n"
OBJECTIVE = "minimise integral(I + u^2) until 10\n"
WORDS = ("control", "controls", "minimise", "maximize", "constraint", "constraints", "until", "integral", "final")


def problems(text):
    try:
        return kompart.parse(text).warnings
    except kompart.ModelError as failure:
        return failure.diagnostics


def stated(model):
    objective = model.structure.objective
    constraints = [f"{code(c.left)} {c.relation} {code(c.right)}" for c in model.structure.constraints]
    return objective.sense, code(objective.expression), code(objective.until.expression), constraints


@pytest.mark.parametrize("word", WORDS)
@pytest.mark.parametrize(
    "text",
    [
        "compartments W = 5, I = 1\nW -> I @ W\nW + I -> @ W * I\nW , I -> @ 1 per capita\nW→I @ W",
        "compartment W = 1\nW' = -W",
        "compartment W = 1\nW ´ (t) = -W",
        "index a = x, y\ncompartment W[a] = 1\nW[a] -> @ W\nW [x] -> @ W[x]",
        "index W = x, y\ncompartment S[W] = 1\nS -> @ S",
        "compartment S = 1\nW : S -> @ S\ntransmission W\nscenario W: S = 2",
        'compartment S = 1\nparameters a = 1,\n W "d"\nS -> @ a *\n W per capita\nS -> @ S *\n W "d"',
        "compartment S = 1\nparameter W = 2\nS -> @ S\nevery 2 *\n W from 3 +\n W until 9: S = 1",
        "compartment S = 1\nparameter W = 2\nS -> @ S\nexpect R0 = 2 *\n W with W = 1",
    ],
)
def test_the_new_words_are_still_names(word, text):
    found, plain = (kompart.parse(text.replace("W", name)) for name in (word, "W"))
    assert [code(flow.rate).replace(word, "W") for flow in found.structure.flows] == [
        code(flow.rate) for flow in plain.structure.flows
    ]
    assert len(found.structure.events) == len(plain.structure.events)
    assert not found.structure.controls


def test_the_new_words_are_names_in_a_control_problem_too():
    text = "compartment final = 1\ncontrol control in 0..1\nparameters until = 2, integral = 3\n"
    text += "final -> @ control * final\nminimise integral * integral(control) + final(final) until until"
    assert stated(kompart.parse(text)) == (1, "integral * integral(control) + final(final)", "until", [])


@pytest.mark.parametrize(
    ("line", "sense", "cost"),
    [
        ("minimise -final(S) until 5", 1, "-final(S)"),
        ("maximize(final(S)) until 5", -1, "final(S)"),
        ('minimize integral(I) +\n  final(I)  # at the end\n  until 5 "all costs"', 1, "integral(I) + final(I)"),
        ("maximise − integral(infection + u²) until 5", -1, "-integral(infection + u^2)"),
    ],
)
def test_spellings_of_the_objective(line, sense, cost):
    assert stated(kompart.parse(SIR + CONTROL + line)) == (sense, cost, "5", [])


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("constraint 0.1 <= u + I < 9", ["0.1 <= u + I", "u + I <= 9"]),
        ('constraints I ≤ 5 "beds", S ≥ 3', ["I <= 5", "S >= 3"]),
        ("constraint final(I) = 0", ["final(I) == 0"]),
        ("constraint (S + I) / 2 >= 1 and -I >= -5", ["(S + I) / 2 >= 1", "-I >= -5"]),
    ],
)
def test_spellings_of_constraints(line, expected):
    assert stated(kompart.parse(SIR + CONTROL + OBJECTIVE + line))[3] == expected


@pytest.mark.parametrize(
    ("lines", "kind", "words"),
    [
        (OBJECTIVE + "control u", "E210", "control u in 0..1"),
        (OBJECTIVE + "control 0 <= u <= 1", "E101", "control u in 0..1"),
        (OBJECTIVE + "control u in 0..inf", "E210", "finite"),
        (OBJECTIVE + "control u in 0..1 / (γ - 0.25)", "E302", "finite"),
        (OBJECTIVE + "control u in 1..0", "E302", "backwards"),
        (OBJECTIVE + "control u = 2 in 0..1", "E302", "outside its range"),
        (OBJECTIVE + "control u in 0..S", "E210", "constraint u <="),
        (CONTROL + "scenario a: u = 3", "E302", "outside its range"),
        (CONTROL + "scenario a: u = t\nat 3: u = 1", "E204", "schedule"),
        (CONTROL + "minimise J(u) = integral(I)", "E101", "leave out 'J(u) ='"),
        (CONTROL + "minimise integral(I) until 5 years", "E210", "T = 5 {year}"),
        (CONTROL + "minimise integral(I) until 5 {year}", "E101", "T = 5 {year}"),
        (CONTROL + "minimise integral(I) until 2025-01-31", "E210", "date"),
        (CONTROL + "parameter T = 5 {yr}\nminimise integral(I) until T", "E305", "{yr}"),
        (CONTROL + "minimise J until 5\nlet J = integral(I)", "E205", "minimise integral(cost)"),
        (CONTROL + "minimise I(T)", "E210", "final(I)"),
        (CONTROL + "minimise infection", "E210", "integral(infection)"),
        (CONTROL + "minimise cumulative(infection)", "E210", "integral(…)"),
        (CONTROL + "minimise ∫ I dt", "E101", "integral(…)"),
        (CONTROL + "minimise integral(I) dt", "E210", "no dt"),
        (CONTROL + "minimise max(I)", "E210", "constraint I <= 100"),
        (CONTROL + "minimise β", "E210", "no control can affect"),
        (CONTROL + OBJECTIVE + "minimise final(I)", "E202", "already given"),
        (CONTROL + OBJECTIVE + "subject to I <= 4", "E101", "constraint I <= 100"),
        (CONTROL + OBJECTIVE + "constraint I <= 3 = 4", "E210", "compares two things"),
        (CONTROL + OBJECTIVE + "constraint I <= 0,5", "E103", "constraint I <= 0.5"),
        (CONTROL + OBJECTIVE + "constraint Rt <= 1", "E210", "its formula"),
        (CONTROL + "constraint I <= 4", "W210", "without an objective"),
        ("parameter u = 0\n" + OBJECTIVE, "W210", "no control"),
        (CONTROL + "minimise integral(v)\ncontrol v in 0..1", "W210", "in no rate"),
        (CONTROL + OBJECTIVE + "V -> @ V\ncompartment V = u", "W210", "not optimised"),
        (CONTROL + OBJECTIVE + "control v in 0..1", "W201", "the control 'v'"),
        (OBJECTIVE + "control u {1/week} in 0..1\nconstraint u <= 0.5", "W206", "the model's is used"),
    ],
)
def test_a_mistake_gets_one_message_on_its_line(lines, kind, words):
    text = (SIR + lines).strip()
    [found] = problems(text)
    assert (found.code, found.span.line) == (kind, text.count("\n") + 1)
    assert words in f"{found.message} {found.remedy}"


def test_a_cost_raises_no_false_alarm():
    text = """time day
    compartment I = 1 {person}
    parameters B = 2, beds = 5 {bed}, T = 2 {week}, most = 1 {1/day}
    control u {1/day} in 0..most
    I -> @ u * I
    minimise integral(I + B * u^2 + u) + final(I) until T
    constraint I <= beds"""
    assert problems(text) == ()
    assert kompart.parse(text).valuation.inert_parameters == {"B", "beds", "T", "most"}


@pytest.mark.parametrize("keyword", ["control", "parameter"])
def test_a_range_from_parameters_is_in_the_declared_unit(keyword):
    text = "time day\ncompartment I = 1\nparameters a = 1 {1/week}, b = 2 {1/day}\nI -> @ u * I\n"
    model = kompart.parse(f"{text}{keyword} u = 3 {{1/week}} in a..b")
    assert model.valuation.bounds("u") == pytest.approx((1, 14))


def test_the_solver_converts_units():
    """With x' = u per day, the least of ∫ u² − x(T) has u = 1/2 a day, unless the range of 2.1 a week stops it."""
    text = """time day
    compartment x
    parameters T = 2 {week}, most = 7 {1/week}
    control u {1/week} in 0..most
    -> x @ u
    minimise integral(u^2) - final(x) until T"""
    for most, daily in ((7, 0.5), (2.1, 0.3)):
        found = solve(Problem(kompart.parse(text).with_values({"most": most})))
        assert found.cost == pytest.approx(14 * (daily**2 - daily))
        assert found.course.controls == pytest.approx(7 * daily, rel=1e-5)


@pytest.mark.parametrize(
    ("declared", "value"), [("u in 0..0.9", 0), ("u in 0.1..0.9", 0.1), ("u = 0.2 in 0..0.9", 0.2)]
)
def test_to_other_commands_a_control_is_a_parameter(declared, value):
    controlled = kompart.parse(f"{SIR}{OBJECTIVE}control {declared}")
    plain = kompart.parse(f"{SIR}parameter u = {value} in {declared.partition(' in ')[2]}")
    assert kompart.r0(controlled).value == pytest.approx(2 * (1 - value))
    for command in (kompart.odes, kompart.r0, kompart.sensitivity, kompart.prove):
        assert command(controlled).to_json() == command(plain).to_json()


def test_weights_stay_out_of_the_sensitivity_of_r0():
    model = kompart.parse(f"{SIR}{CONTROL}parameter weight = 2 in 1..3\nminimise integral(I + weight * u) until 9")
    assert "weight" not in str(kompart.sensitivity(model))
    assert list(kompart.global_sensitivity(model, samples=8, until=1).prcc["R0"]) == ["u"]


def test_check_names_the_controls():
    found = kompart.check(kompart.parse(SIR + CONTROL + OBJECTIVE))
    assert found.to_json() == {"diagnostics": [], "controls": ["u"]}
    assert "1 control, u." in str(found)


DECAY = """time day
compartment x = 1
control u {1/week} in 0..7
parameter k = 2 * u
x -> @ k * x
minimise final(x) until 2
scenario rising: u = 7 * t
scenario steady: u = 3.5
"""


def last(model, column="x"):
    return kompart.simulate(model, 2, rtol=1e-10)[column][-1]


def test_a_run_follows_a_schedule(tmp_path):
    """x = exp(−2 ∫ u), with u in the model's unit."""
    (tmp_path / "best.csv").write_text("t,u\n0,0\n1,7\n2,0\n")
    model = kompart.parse(DECAY, folder=tmp_path)
    saved = model.with_values({"u": 'interpolate(t, "best.csv", "u")'})
    assert last(saved) == pytest.approx(math.exp(-2))
    assert last(pickle.loads(pickle.dumps(saved))) == pytest.approx(math.exp(-2))
    assert last(saved.with_scenario("rising")) == pytest.approx(math.exp(-4))
    assert last(model.with_values({"u": "7 * x"})) == pytest.approx(1 / 5)
    assert (saved.structure.controls, last(model)) == ((), 1)
    with pytest.raises(kompart.ModelError, match="schedule"):
        saved.with_values({"u": 1})


def test_a_schedule_is_compared_with_other_scenarios():
    model = kompart.parse(DECAY)
    found = kompart.compare({name: model.with_scenario(name) for name in model.scenarios}, 2, rtol=1e-10)
    assert [run["x"][-1] for run in found.results.values()] == pytest.approx([math.exp(-4), math.exp(-2)])


def test_a_report_takes_a_scenario_with_a_schedule():
    model = kompart.parse(f"{SIR}{CONTROL}scenario later: u = t / 100")
    page = kompart.report(model, sections=["model", "thresholds"]).render().decode()
    assert "Scenario later has" in page
    assert "for the values at time 0" in page


AGES = """index age = young, old
compartment x[age] = 1
parameters most[age] = [3, 4], T = 2
control u[age] in 0..1 "effort"
loss: x -> @ u * x
maximise integral(sum(loss - u^2)) until T
constraint x[a] <= most[a] for a in age
constraint if(age == old, u, 0) <= 0.5
"""


def test_a_schedule_for_one_stratum():
    model = kompart.parse(AGES).with_values({"u[old]": "t / 4"})
    assert [last(model, "x[young]"), last(model, "x[old]")] == pytest.approx([1, math.exp(-0.5)])


@pytest.mark.parametrize(
    ("text", "values", "column", "area"),
    [(AGES, {"u[old]": "t / 4"}, "x[old]", 0.5), (DECAY, {"u": "7 * t"}, "x", 4)],
    ids=["strata", "units"],
)
def test_a_schedule_is_saved_with_a_scenario(text, values, column, area):
    saved = with_scenario(kompart.parse(text).with_values(values), "saved", "")
    assert last(kompart.parse(saved).with_scenario("saved"), column) == pytest.approx(math.exp(-area))


def test_strata_are_written_out():
    model = expanded(kompart.parse(AGES))
    assert model.structure.controls == ("u[young]", "u[old]")
    assert stated(model)[3][:2] == ["x[young] <= most[young]", "x[old] <= most[old]"]


def test_sbml_keeps_the_problem(tmp_path, capsys):
    pytest.importorskip("libsbml")
    (tmp_path / "ages.cmp").write_text(AGES)
    main(["convert", str(tmp_path / "ages.cmp"), "-o", str(tmp_path / "ages.xml")])
    assert "SBML has no optimal control" in capsys.readouterr().err
    back = kompart.load(tmp_path / "ages.xml")
    assert back.structure.controls == ("u_young", "u_old")
    assert stated(back)[3] == ["x_young <= most_young", "x_old <= most_old", "u_old <= 0.5"]
    assert solve(Problem(back)).cost == pytest.approx(solve(Problem(kompart.parse(AGES))).cost, rel=1e-5)


def test_flows_for_equations_keep_the_problem():
    model = kompart.parse(f"compartments S = 9, I = 1\nS' = -u * S\nI' = u * S\n{CONTROL}{OBJECTIVE}constraint I <= 5")
    assert stated(kompart.parse(kompart.convert(model))) == stated(model)


@given(st.permutations([*SIR.splitlines(), CONTROL, "minimise integral(I)\n until 10", "constraint I <= 5"]))
def test_statements_come_in_any_order(lines):
    assert stated(kompart.parse("\n".join(lines))) == (1, "integral(I)", "10", ["I <= 5"])


@pytest.mark.parametrize(
    ("line", "is_keyword"),
    [
        ("control u in 0..1", True),
        ("minimise -final(S)", True),
        ("maximize(final(S))", True),
        ("constraint I <= 1", True),
        ("control -> I @ 1", False),
        ("control: S -> I @ 1", False),
        ("constraint' = 1", False),
    ],
)
def test_highlighting(line, is_keyword):
    assert (next(CmpLexer().get_tokens(line))[0] is Keyword) == is_keyword
