import asyncio
import base64
import io
import json
import re
import socket
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from kompart import limits
from kompart.api import live
from kompart.web.routes import Site
from kompart.web.worker import Worker
from tests.web.conftest import PATIENCE


def test_a_slider_gives_the_closed_form(site):
    status, answer = site.request("plot", {"text": site.text, "values": {"β": 0}, "until": 20})
    times, _, infected, _ = np.frombuffer(base64.b64decode(answer["curves"]), "<f4").reshape(4, -1)
    assert (status, answer["names"]) == (200, ["S", "I", "R"])
    assert infected == pytest.approx(10 * np.exp(-0.1 * times), rel=1e-5)


def with_libraries_called(function, *arguments):
    """Its result, and which of the libraries for parsing, compiling and algebra it has used."""
    calls, before = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: calls.add((frame.f_globals.get("__name__", ""), frame.f_code.co_name)))
    try:
        result = function(*arguments)
    finally:
        sys.setprofile(before)
    # Only calls that make something count, since the garbage collector may free old machine code at any moment.
    used = {module.partition(".")[0] for module, name in calls if name in ("parse", "parse_assembly", "__new__")}
    return result, used & {"lark", "llvmlite", "sympy"}


def test_a_slider_compiles_and_derives_nothing():
    text = "compartment S = 99, I = 1\nparameter b = 0.003, g = 0.1\nS -> I @ b * S * I\nI -> S @ g * I"
    first = live.Question(text, ".", visit="first", until=10)
    assert "lark" in with_libraries_called(live.plot, first)[1]
    moved = replace(first, values={"b": 0.007})
    plot, for_plot = with_libraries_called(live.plot, moved)
    live.numbers(first)
    numbers, for_numbers = with_libraries_called(live.numbers, moved)
    assert (plot["values"]["b"], for_plot, for_numbers) == (0.007, set(), set())
    assert "<mn>7</mn>" in numbers["r0"]


def test_a_latex_report_comes_with_its_figures(site):
    status, content = site.request("download", {"text": site.text, "file": "report.tex"})
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    assert (status, "report.tex" in names, any(name.endswith(".pdf") for name in names)) == (200, True, True)


def test_the_plot_is_answered_while_a_report_is_being_made(monkeypatch):
    """The report's worker is held until the plot has come, so the order does not depend on the machine's speed."""
    has_begun, has_plot = threading.Event(), threading.Event()

    def slow_report(*_):
        has_begun.set()
        return "report.pdf", b"after the plot" if has_plot.wait(PATIENCE) else b"before the plot"

    site = Site(None, ("model", ""))
    monkeypatch.setattr(site.workers["download"], "ask", slow_report)
    application = site.application()

    async def post(route, **body):
        sent = []

        async def receive():
            return {"type": "http.request", "body": json.dumps({"text": "compartment A = 1\nA -> @ A"} | body).encode()}

        async def send(message):
            sent.append(message)

        await application({"type": "http", "method": "POST", "path": f"/api/{route}", "headers": []}, receive, send)
        return sent[0]["status"], sent[1]["body"]

    async def both():
        report = asyncio.create_task(post("download", file="report.pdf"))
        assert await asyncio.to_thread(has_begun.wait, PATIENCE)
        status, _ = await post("plot", until=10)
        has_plot.set()
        return status, await report

    with ThreadPoolExecutor() as pool:
        assert pool.submit(asyncio.run, both()).result() == (200, (200, b"after the plot"))


def test_a_programming_error_in_a_worker_is_no_diagnostic():
    worker = Worker()
    try:
        with pytest.raises(RuntimeError, match="AttributeError"):
            worker.ask("check", None)
    finally:
        worker.stop()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "example.org"}, 403),
        ({"Origin": "http://example.org"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Length": str(limits.REQUEST_BYTES + 1)}, 413),
    ],
)
def test_foreign_and_oversized_requests_write_nothing(site, headers, status):
    version = site.request("open")[1]["version"]
    assert site.request("save", {"text": "gone", "version": version}, **headers)[0] == status
    assert site.path.read_text("utf-8") == site.text


def test_the_page_needs_no_other_host(site):
    assert site.request("/", b"", "GET", Host="example.org")[0] == 403
    status, page = site.request("/", b"", "GET", Host=f"localhost:{site.port}")
    links = re.findall(r'(?:src|href)="(?!data:)([^"]+)', page.decode())
    assert [site.request(f"/{link}", b"", "GET")[0] for link in links] == [status] * 3 == [200] * 3
    assert site.request("/../routes.py", b"", "GET")[0] == 404


def test_tables_are_read_only_under_the_models_folder(site):
    (site.path.parent / "own.csv").write_text("1\n2\n")
    for name, is_read in (
        ("own.csv", True),
        ("../secret.csv", False),
        (site.path.parents[1].as_posix() + "/secret.csv", False),
    ):
        text = f'index a = 1..2\ncompartment S[a] = csv("{name}")\nS -> @ S'
        assert site.request("check", {"text": text})[1]["ok"] is is_read


def test_saving_keeps_line_ends_and_never_overwrites_a_change(site):
    site.path.write_bytes(b"# one\r\n")
    version = site.request("open")[1]["version"]
    status, saved = site.request("save", {"text": "# two\n", "version": version})
    assert (status, site.path.read_bytes()) == (200, b"# two\r\n")
    site.path.write_bytes(b"# from another editor")
    assert site.request("save", {"text": "# three", "version": saved["version"]})[0] == 409
    assert site.path.read_bytes() == b"# from another editor"


@pytest.mark.parametrize(
    "body", [b"[", b"[]", b'{"text": 1}', b'{"text": "", "values": {"a": NaN}}', b'{"text": "", "file": "../run.csv"}']
)
def test_a_senseless_request_is_refused(site, body):
    assert site.request("download", body)[0] == 400


def test_a_port_that_is_taken(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command("serve", "--port", taken.getsockname()[1])
    assert (done.status, "choose another with --port" in done.err) == (1, True)
