"""What `--no-skips`, with which CI runs the tests, does to each kind of skip."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

TESTS = """
import pytest

def test_designed():
    pytest.skip("by design: it has no meaning here")

def test_called():
    pytest.skip("no browser")

@pytest.mark.skipif(True, reason="no TeX")
def test_marked():
    pass
"""


def test_only_a_skip_by_design_is_allowed(tmp_path):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('no_such_library')")
    command = [sys.executable, "-m", "pytest", "-q", "-rfE", "--no-skips", "--continue-on-collection-errors", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    failed = re.findall(r"^(?:FAILED|ERROR) \S*?(test_\w+)(?:\.py)?(?: |$)", done.stdout, re.MULTILINE)
    assert (done.returncode, sorted(failed)) == (1, ["test_called", "test_marked", "test_module"])
    assert "1 skipped" in done.stdout
