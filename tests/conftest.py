import gc
import io
import os
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# Kompart reads this as it is imported, and the tests expect English.
os.environ.pop("KOMPART_LANG", None)

from kompart.cli import main

# As the command line does. BLAS reads its setting only when NumPy is first imported, and its idle threads would spin
# on the cores of the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(200_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


BY_DESIGN = "by design:"
"""How the reason of a skip starts, if the test is skipped even on a machine that has everything."""


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help=f"fail a skip, unless its reason starts '{BY_DESIGN}'")


def pytest_collection_finish():
    """The libraries and the tests stay to the end, so no collection of garbage needs to go through them."""
    gc.freeze()


def _without_skip(report, config):
    if report.skipped and config.getoption("--no-skips") and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if not reason.startswith(BY_DESIGN):
            report.outcome, report.longrepr = "failed", f"With --no-skips, this may not be skipped: {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _without_skip((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _without_skip((yield), collector.config)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KOMPART_DEBUG", "1")

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
