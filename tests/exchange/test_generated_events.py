"""Generated models with events run in libroadrunner as they do here, whichever way they were converted."""

import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import kompart
from tests.exchange.support import Sbml, assert_close, exported, loaded, rows_of, their_rows, without_annotations

UNTIL, STEPS = 7.13, 6
"""No row falls on an event, where the two would differ in the last digit of its time."""

BASE = """time day
{index}
compartment S{axes} = {susceptible}, I{axes} = 10, R{axes}
parameter b = 0.001, g = 0.7 {{1/week}}, k = 1, T = 0.7, h{axes} = b * {shares}, last = 2.1
let force = h * sum(I){season}
infection: S -> I @ force * S
I -> R @ g * k * I
"""
SEASONS = [
    "",
    ' * interpolate(t, "table.csv", "r")',
    ' * interpolate(t, "table.csv", "r", "step")',
    " * if(mod(t, 2) < 0.05, 20, 1)",
    " * (1 + 30 * exp(-((t - 3) / 0.02)^2))",
]
HEADS = [
    *("at 0", "at 2.1", "at 2.1", "at 3 * T", "at 0.3, 2.1, 4", "at (-1), last"),
    *("every 0.7", "every T", "every 0.1 from 0.1 until 0.3", "every 1/3 from -1 until 2", "every T from 0 until last"),
    *(
        "when sum(I) > 50",
        "when sum(I) > 50",
        "when sum(S) < 700",
        "when k > 1.2",
        "when (-k) > -1.2",
        "when sum(h) > 0.0025",
    ),
    *("when t >= 1.4", "when t == 4", "when t > 1 and sum(R) > 20"),
]
ACTIONS = [
    *("k = k + 0.5", "k = k / 2", "k = 1", "b = 1.5 * b", "b = 0.001, k = 1000 * b", "g = g + 0.2", "h = 0.0007 * k"),
    *("T = 2 * T", "I = I + 60", "I = 0.5 * I, R = R + k", "S -> R @ 0.1 * S", "S, I -> R @ 0.2 / (1 + k) per capita"),
    *("R -> S @ R / 3", "-> 2 I @ k"),
]
BY_STRATUM = [
    "at 1.4: h[young] = 0.002",
    "when I > 25: S -> R @ 0.3 * S * S / sum(S)",
    "when I > 25: S = S * (1 - I / (1 + sum(I) + sum(S)))",
    "when k * I > 14: h = 0.3 * sum(h)",
    "every 0.7: S[a] -> S[a+1] @ 0.1 * S[a] for a in age",
]


@st.composite
def models_with_events(draw):
    has_strata = draw(st.booleans())
    text = BASE.format(
        index="index age = young, old" if has_strata else "",
        axes="[age]" if has_strata else "",
        susceptible="[400, 600]" if has_strata else "1000",
        shares="age" if has_strata else "2",
        season=draw(st.sampled_from(SEASONS)),
    )
    events = st.tuples(st.sampled_from(HEADS), st.sampled_from(ACTIONS)).map(": ".join)
    if has_strata:
        events = st.one_of(events, events, st.sampled_from(BY_STRATUM))
    return text + "\n".join(draw(st.lists(events, min_size=2, max_size=5)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Without native code, since compiling each model would take far longer than running it."""
    made = tmp_path_factory.mktemp("generated")
    (made / "table.csv").write_text("t,r\n1,1\n2,0.5\n2.01,25\n2.02,1\n5,1.5\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KOMPART_NATIVE", "0")
        yield made


def rows_unless_endless(model, names=None):
    try:
        return rows_of(model, UNTIL, STEPS, names)
    except kompart.ModelError as failure:
        assume(failure.diagnostics[-1].code != "E505")
        raise


@settings(max_examples=8, phases=[Phase.generate])
@given(text=models_with_events(), keeps_annotations=st.sampled_from([True, True, False]))
def test_an_export_runs_the_same_and_is_read_back(folder, text, keeps_annotations):
    model = kompart.parse(text, folder=folder)
    ours = rows_unless_endless(model)
    sbml, back = exported(model, folder)
    assert {event.kind for event in back.structure.events} == {event.kind for event in model.structure.events}
    back = back if keeps_annotations else loaded(without_annotations(sbml), folder)
    assert_close(rows_of(back, UNTIL, STEPS), ours)
    assert_close(their_rows(sbml, UNTIL, STEPS), ours)


TRIGGERS = [
    "time >= 1",
    "time >= 1",
    "time >= 2",
    "time >= 1 && u < 5",
    "u > 2.5",
    "v > 1.5",
    "u < v",
    "A < 6",
    "A > 7",
    "true",
]
VALUES = [
    {"u": "v"},
    {"v": "u"},
    {"u": "u + 2"},
    {"v": "v / 3"},
    {"u": "0.25", "v": "u + time"},
    {"A": "A + 3"},
    {"w": "2 * w + u"},
]


@st.composite
def sbml_with_events(draw):
    """Each event has a priority of its own, so SBML leaves nothing open."""
    sbml = Sbml(u=1, v=2, w=0).species(A=10).reaction("decay", "A", "", "0.3 * A")
    for place in draw(st.permutations(range(draw(st.integers(2, 4))))):
        sbml.event(
            draw(st.sampled_from(TRIGGERS)),
            draw(st.sampled_from(VALUES)),
            delay=draw(st.sampled_from([None, None, None, "1", "0.5 * abs(v)"])),
            priority=draw(st.sampled_from([place, place, place, f"u + {place + 1} / 7"])),
            **{flag: draw(st.booleans()) for flag in ("early", "persistent", "initial")},
        )
    return sbml.text


@settings(max_examples=15, phases=[Phase.generate])
@given(text=sbml_with_events())
def test_an_import_runs_the_same(folder, text):
    names = ["A", "u", "v", "w"]
    ours = rows_unless_endless(loaded(text, folder), names)
    assert_close(ours, their_rows(text, UNTIL, STEPS, names))
