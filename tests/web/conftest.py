import http.client
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

PATIENCE = 300
"""Seconds after which a test gives up. It only ends a hang: no test that passes waits for it, however busy the machine."""

TEXT = """\
compartment S = 990, I = 10, R
parameter β = 0.3 in 0..1 "<b>transmission</b>", γ = 0.1
S -> I @ β * S * I / (S + I + R)
I -> R @ γ * I
scenario mild: β = 0.15
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """The real command on a port of its own, with a secret beside its model's folder."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "secret.csv").write_text("1\n2\n")
    path = folder / "models" / "flu.cmp"
    path.parent.mkdir()
    path.write_text(TEXT, "utf-8")
    command = [sys.executable, "-m", "kompart", "serve", str(path), "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            port = int(re.search(r":(\d+)/", process.stdout.readline())[1])

            def request(route, body=None, method="POST", **headers):
                connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
                data = body if isinstance(body, bytes) else json.dumps(body or {})
                headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
                connection.request(method, route if route.startswith("/") else f"/api/{route}", data, headers)
                with connection.getresponse() as response:
                    content, is_json = response.read(), "json" in response.headers.get("content-type", "")
                connection.close()
                return response.status, json.loads(content) if is_json else content

            yield SimpleNamespace(path=path, text=TEXT, address=f"http://127.0.0.1:{port}/", port=port, request=request)
        finally:
            process.terminate()


@pytest.fixture
def site(running):
    running.path.write_bytes(TEXT.encode())
    return running
