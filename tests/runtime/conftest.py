import pytest

from tests.runtime.support import HAS_LLVM, NO_LLVM


@pytest.fixture(params=["native", "scipy"])
def solver(request, monkeypatch):
    """Runs a test twice: with machine code, and as on a machine without LLVM."""
    if request.param == "native" and not HAS_LLVM:
        pytest.skip(NO_LLVM)
    monkeypatch.setenv("KOMPART_NATIVE", "1" if request.param == "native" else "0")
    return request.param
