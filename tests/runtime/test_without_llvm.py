"""What a machine without LLVM does. Nothing here is skipped on one."""

import math
import subprocess
import sys

import pytest

from tests.runtime.support import assert_moments, run
from tests.support import failure_of

pytestmark = pytest.mark.filterwarnings("ignore::kompart.ModelWarning")


@pytest.fixture(autouse=True)
def no_llvm(monkeypatch):
    """Importing any of it fails, as it does where it is not installed."""
    for name in ("llvmlite", "llvmlite.binding", "llvmlite.ir"):
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_without_llvm(method):
    result = run("compartment X = 4\nX -> @ if(t < 1, X, 0)", 2, step=2, method=method, runs=1500, seed=1, threads=1)
    chance = math.exp(-1)
    assert result.solver == "numpy"
    assert_moments(result["X"][:, -1], 4 * chance, 4 * chance * (1 - chance))


def test_events_in_a_stochastic_run():
    text = "compartment X, Y\nparameter k = 5\n-> X @ k\nwhen X >= 3: k = 0\nat 20: X -> Y @ 0.6 * X"
    assert set(run(text, 20, method="ssa", runs=20, seed=1)["Y"][:, -1]) == {2}


def test_rates_that_drift_are_refused_in_a_stochastic_run():
    assert failure_of(run, "compartment X\n-> X @ t", 1, method="ssa").code == "E005"


def test_there_is_one_line_of_notice():
    script = "import sys; sys.modules['llvmlite'] = None; from kompart.cli import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", script, "simulate", "sir", "--until", "2"], capture_output=True, text=True
    )
    assert (done.returncode, len(done.stdout.splitlines()), len(done.stderr.splitlines())) == (0, 4, 1)
