"""No output takes the place of an input, and a full disk spoils nothing."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kompart
from kompart import files, overwriting
from tests.support import failure_of

MODEL = """index age = young, old
compartment S[age] = 990, I[age] = 10
parameter β[age] = csv("rates.csv"), γ = 0.1 in 0.05..1, c = 1 in 0.1..2
let season = interpolate(t, "season.csv", "value")
infection: S -> I @ c * season * β * S * I / 1000
I -> @ γ * I
expect R0 > 1
"""
PLAIN = "compartment S = 990, I = 10\nparameter β = 0.3 in 0..1, γ = 0.1 in 0.05..1\nS -> I @ β * S * I / 1000\nI -> @ γ * I\nexpect R0 > 1\n"
FIT = "--free β --observe cases=I --starts 1"

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="by design: only Linux has /dev/full")


@pytest.fixture(autouse=True)
def folder(command):
    for name, text in {
        "m.cmp": MODEL,
        "plain.cmp": PLAIN,
        "m.txt": PLAIN,
        "m.tex": PLAIN,
        "rates.csv": "0.3,0.2\n",
        "other.csv": "0.4,0.2\n",
        "season.csv": "t,value\n0,1\n100,1\n",
        "cases.csv": "t,cases\n0,10\n1,12\n2,15\n3,18\n",
    }.items():
        Path(name).write_text(text, "utf-8")
    Path("below").mkdir()


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def link(name, target):
    try:
        Path(name).symlink_to(target)
    except OSError:
        pytest.skip("by design: Windows lets few users make a symbolic link")


def assert_refused(command, line, words="that would replace"):
    before = contents()
    done = command(*line.split())
    assert done.status in (1, 2)
    assert words in done.err
    assert contents() == before


@pytest.fixture
def no_work(monkeypatch):
    for name in ("simulate", "r0", "odes", "equilibria", "threshold", "sensitivity", "sweep", "bifurcation", "verify", "report", "diagram", "convert"):  # fmt: skip
        monkeypatch.setattr(kompart, name, lambda *arguments, **options: pytest.fail("the work has begun"))


@pytest.mark.parametrize(
    "line",
    [
        *(f"{name} m.txt -o m.txt" for name in ("r0", "odes", "equilibria", "verify", "sensitivity")),
        "threshold m.txt β -o m.txt",
        "diagram m.tex -o m.tex",
        "report m.tex -o r.html -o m.tex",
        "convert plain.cmp -o plain.cmp",
        "simulate m.cmp --until 1 -o rates.csv",
        "simulate m.cmp --until 1 -o below/../season.csv",
        "simulate m.cmp --until 1 --vary c=1,2 -o ./season.csv",
        'simulate m.cmp --until 1 --set β=csv("other.csv") -o other.csv',
        "sweep m.cmp --vary c -o rates.csv",
        "bifurcation m.cmp --vary c -o rates.csv",
        f"fit plain.cmp cases.csv {FIT} -o cases.csv",
        f"fit m.txt cases.csv {FIT} -o m.txt",
    ],
)
def test_no_command_replaces_what_it_reads(command, no_work, line):
    assert_refused(command, line)


def test_nor_a_table_that_only_an_output_reads(command):
    assert_refused(command, 'simulate plain.cmp --until 1 --show interpolate(t,"cases.csv","cases") -o cases.csv')


@pytest.mark.parametrize("make", [link, lambda name, target: os.link(target, name)], ids=["symbolic", "hard"])
@pytest.mark.parametrize(
    ("name", "target", "line"),
    [
        ("run.csv", "rates.csv", "simulate m.cmp --until 1 -o run.csv"),
        ("run.png", "m.cmp", "simulate m.cmp --until 1 --plot run.png"),
        ("linked.cmp", "m.txt", "r0 linked.cmp -o m.txt"),
        ("r-figure-2.pdf", "season.csv", "report m.cmp -o r.tex"),
        ("fitted.cmp", "cases.csv", f"fit plain.cmp cases.csv {FIT} -o fitted.cmp"),
    ],
)
def test_nor_through_a_link(command, no_work, make, name, target, line):
    make(name, target)
    assert_refused(command, line)


def test_nor_its_standard_input(monkeypatch, capsys):
    with Path("m.txt").open() as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert kompart.cli.main(["odes", "-", "-o", "m.txt"]) == 1
    assert "that would replace '<stdin>'" in capsys.readouterr().err


def test_nor_an_sbml_file(command):
    assert command("convert", "plain.cmp", "-o", "m.xml").status == 0
    assert_refused(command, "convert m.xml -o m.xml")
    Path("m.xml").rename("sbml.cmp")
    assert_refused(command, f"fit sbml.cmp cases.csv {FIT} -o sbml.cmp")


@pytest.mark.parametrize(
    "line",
    [
        "simulate sir --until 1 -o a.png --plot below/../a.png",
        "report sir -o r.pdf -o r.pdf",
        "report sir -o r.tex -o r-figure-1.pdf",
    ],
)
def test_two_outputs_need_two_names(command, no_work, line):
    assert_refused(command, line, "two outputs would go to one file")


def test_a_fit_may_go_into_its_model_and_any_output_over_an_older_one(command):
    assert command(*f"fit plain.cmp cases.csv {FIT} -o plain.cmp".split()).status == 0
    assert kompart.load("plain.cmp").source.startswith(PLAIN + "\nscenario fitted")
    assert command("simulate", "plain.cmp", "--until", 1, "-o", "cases.csv").status == 0
    assert Path("cases.csv").read_text().startswith("t,S,I")


def test_wrong_usage_writes_nothing(command):
    assert_refused(command, f"fit plain.cmp cases.csv {FIT} -o plain.cmp --json --latex", "exclude each other")


@pytest.mark.parametrize(
    "made",
    [
        kompart.odes,
        kompart.r0,
        kompart.equilibria,
        kompart.verify,
        kompart.sensitivity,
        kompart.diagram,
        kompart.report,
        lambda model: kompart.threshold(model, "β"),
        lambda model: kompart.global_sensitivity(model, samples=20, until=1),
        lambda model: kompart.sweep(model, {"β": [0.2, 0.3]}, until=1),
        lambda model: kompart.bifurcation(model, {"β": (0, 1)}),
        lambda model: kompart.simulate(model, 1),
        lambda model: kompart.compare({"a": model, "b": model.with_values({"β": 1})}, 1),
        lambda model: kompart.fit(model, "cases.csv", "β", {"cases": "I"}, starts=1),
    ],
)
def test_no_result_is_saved_over_its_model(made, monkeypatch):
    result = made(kompart.load("m.tex").with_values({"γ": 0.2}))
    monkeypatch.chdir("below")
    assert "that would replace" in failure_of(result.save, "../m.tex").message
    assert Path("../m.tex").read_text("utf-8") == PLAIN


def test_nor_over_a_table_of_a_model_that_is_text():
    run = kompart.simulate(kompart.parse(MODEL).with_values({"β": 'csv("other.csv")'}), 1)
    for name in ("rates.csv", "season.csv", "other.csv"):
        assert failure_of(run.save, "run.csv", name).code == "E001"
    assert not Path("run.csv").exists()


def test_nor_over_the_data_nor_by_convert_nor_without_claims():
    model, before = kompart.load("plain.cmp"), contents()
    assert failure_of(kompart.fit(model, "cases.csv", "β", {"cases": "I"}, starts=1).save, "./cases.csv").code == "E001"
    assert failure_of(kompart.convert, model, "below/../plain.cmp").code == "E001"
    assert contents() == before
    Path("m.txt").write_text(PLAIN.partition("expect")[0], "utf-8")
    assert failure_of(kompart.verify(kompart.load("m.txt")).save, "m.txt").code == "E001"


def test_a_program_may_write_again_what_an_earlier_fit_has_read():
    model = kompart.load("plain.cmp")
    kompart.fit(model, "cases.csv", "β", {"cases": "I"}, starts=1).save("plain.cmp")
    kompart.simulate(model, 1).save("cases.csv")
    assert Path("cases.csv").read_text().startswith("t,S,I")


@given(st.lists(st.sampled_from(["./", "below/../", "below/./../"]), max_size=4), st.booleans())
def test_every_spelling_is_one_file(detours, is_absolute):
    spelled = (f"{Path.cwd()}/" if is_absolute else "") + "".join(detours) + "m.cmp"
    assert overwriting.identity(spelled) == overwriting.identity("m.cmp") != overwriting.identity("m.txt")


@needs_full_device
@pytest.mark.parametrize("line", ["odes sir", "odes sir --json", "check missing --json"])
def test_a_full_standard_output(line):
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run([sys.executable, "-m", "kompart", *line.split()], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1
    assert done.stderr.startswith(b"error[E001]")
    assert len(done.stderr.splitlines()) == 3


@pytest.mark.skipif(os.name == "nt", reason="by design: Windows has no named pipes among its files")
def test_a_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe.txt")
    reader = os.open("pipe.txt", os.O_RDONLY | os.O_NONBLOCK)
    files.write("pipe.txt", "text")
    assert os.read(reader, 10) == b"text"
    os.close(reader)
    assert Path("pipe.txt").is_fifo()


@pytest.mark.parametrize(
    "line",
    [
        "simulate sir --until 1 -o old.csv --plot old.svg",
        "simulate sir --until 1 --vary β=0.3,1 -o old.csv --plot old.svg",
    ],
)
def test_a_disk_that_fills_with_one_output_leaves_the_other(command, monkeypatch, line):
    write = files._Draft.write

    def without_room_for_the_table(draft, data):
        if "csv" in draft.what:
            raise files.unwritable(draft.what, OSError(errno.ENOSPC, "No space left on device"))
        return write(draft, data)

    for name in ("old.csv", "old.svg"):
        Path(name).write_text("old")
    monkeypatch.setattr(files._Draft, "write", without_room_for_the_table)
    assert_refused(command, line, "cannot write 'old.csv': No space")


def test_a_disk_that_takes_no_more_leaves_each_kind_of_file():
    pytest.importorskip("resource", reason="by design: Windows cannot limit the size of a file")
    lines = [
        "odes sir -o old.tex",
        "simulate sir --until 999 -o old.csv",
        "simulate sir --until 999 -o old.xlsx",
        "simulate sir --until 1 -o old.xlsx",
        "simulate sir --until 999 --vary β=0.3,1 -o old.csv",
    ]
    for line in lines:
        Path(line.split()[-1]).write_text("old")
    before = contents()
    script = (
        "import json, resource, sys; from kompart.cli import main; resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))\n"
        "print([main(line.split()) for line in json.loads(sys.argv[1])])"
    )
    done = subprocess.run([sys.executable, "-B", "-c", script, json.dumps(lines)], capture_output=True, text=True)
    assert json.loads(done.stdout) == [1] * len(lines)
    assert [line[:11] for line in done.stderr.splitlines()] == ["error[E001]", "  make room", "For an exam"] * len(
        lines
    )
    assert contents() == before


def test_a_path_through_a_folder_that_does_not_exist(command):
    assert_refused(command, "simulate m.cmp --until 1 -o nowhere/../rates.csv")
