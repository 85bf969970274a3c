import base64
import io
import re
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from kompart import limits
from kompart.api import live


def test_a_slider_gives_the_closed_form(site):
    status, answer = site.request("plot", {"text": site.text, "values": {"β": 0}, "until": 20})
    times, _, infected, _ = np.frombuffer(base64.b64decode(answer["curves"]), "<f4").reshape(4, -1)
    assert (status, answer["names"]) == (200, ["S", "I", "R"])
    assert infected == pytest.approx(10 * np.exp(-0.1 * times), rel=1e-5)


def test_a_slider_compiles_and_derives_nothing(monkeypatch):
    text = "compartment S = 99, I = 1\nparameter b = 0.003, g = 0.1\nS -> I @ b * S * I\nI -> S @ g * I"
    live.plot(live.Question(text, ".", until=10))
    for name in ("api.live.parse", "runtime.jit.MachineCode", "analysis.r0_formula.derive"):
        monkeypatch.setattr(f"kompart.{name}", lambda *_, name=name, **__: pytest.fail(name))
    moved = live.Question(text, ".", values={"b": 0.007}, until=10)
    assert live.plot(moved)["values"]["b"] == 0.007
    assert "<mn>7</mn>" in live.numbers(moved)["r0"]


def test_the_plot_is_answered_while_a_report_is_being_made(site):
    with ThreadPoolExecutor() as pool:
        report = pool.submit(site.request, "download", {"text": site.text, "file": "report.tex"})
        assert site.request("plot", {"text": site.text, "until": 10})[0] == 200
        assert not report.done()
        assert "report.tex" in zipfile.ZipFile(io.BytesIO(report.result()[1])).namelist()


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
