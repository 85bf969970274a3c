"""What Jupyter shows, from a real kernel that runs on this Python."""

import base64
import json
import os
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager

import kompart

PATIENCE = 300
"""Seconds after which a test gives up. It only ends a hang."""

OPENING = '''
import gc, warnings, kompart
gc.disable()
warnings.filterwarnings("ignore", r"warning\\[W508")  # The sampler is stopped long before it converges.
model = kompart.parse("""
model "SIS <b>& co</b>"
compartment S = 99, I = 1
parameter β = 0.3 in 0.2..0.4 ~ uniform(low = 0.2, high = 0.4), γ = 0.1 in 0.05..0.2
infection: S -> I @ β * S * I / (S + I)
recovery:  I -> S @ γ * I
observe y ~ poisson(mean = I)
expect R0 = 3
""")
steered = kompart.parse("compartment x = 1\\ncontrol u in 0..2\\nx -> @ u * x\\nminimise integral(x + u^2) until 1")
data = {"t": [1, 2, 3, 4], "y": [1, 2, 2, 3]}
'''

MATHEMATICS, PLOTTED = {"text/markdown"}, {"text/markdown", "text/html"}
VIEWS = {
    "Model": ("model", {"text/html"}, 1),
    "Diagram": ("kompart.diagram(model)", {"image/svg+xml"}, 1),
    "Check": ("kompart.check(model)", set(), 0),
    "Odes": ("kompart.odes(model)", MATHEMATICS, 0),
    "R0": ("kompart.r0(model)", MATHEMATICS, 0),
    "Equilibria": ("kompart.equilibria(model)", MATHEMATICS, 0),
    "Threshold": ("kompart.threshold(model, 'β')", MATHEMATICS, 0),
    "Outbreak": ("kompart.outbreak(model)", MATHEMATICS, 0),
    "Proofs": ("kompart.prove(model)", MATHEMATICS, 0),
    "Verification": ("kompart.verify(model)", MATHEMATICS, 0),
    "Identifiability": ("kompart.identify(model)", MATHEMATICS, 0),
    "Run": ("(run := kompart.simulate(model, 4))", PLOTTED, 1),
    "Ensemble": ("kompart.simulate(model, 4, vary={'β': [0.2, 0.3]})", PLOTTED, 1),
    "Summary": ("kompart.simulate(model, 4, vary={'β': [0.2, 0.3]}, summary=True)", PLOTTED, 1),
    "Comparison": ("kompart.compare({'a': model, 'b': model.with_values({'β': 0.2})}, 4)", PLOTTED, 1),
    "Sensitivity": ("kompart.sensitivity(model)", PLOTTED, 1),
    "GlobalSensitivity": ("kompart.global_sensitivity(model, samples=20, until=4)", PLOTTED, 1),
    "Sweep": ("kompart.sweep(model, {'β': [0.2, 0.3]}, until=4)", PLOTTED, 1),
    "Bifurcation": ("kompart.bifurcation(model, 'β')", PLOTTED, 1),
    "OptimalControl": ("kompart.control(steered)", PLOTTED, 1),
    "Fit": ("kompart.fit(model, data, starts=1)", PLOTTED, 1),
    "Likelihood": ("kompart.likelihood(model, data)", PLOTTED, 1),
    "Inference": (
        "(inferred := kompart.infer(model, data, seed=1, max_steps=20, forecast=2)).showing('posterior')",
        PLOTTED,
        1,
    ),
    "Forecast": ("inferred.forecast", PLOTTED, 1),
    "Explanation": ("kompart.explain('E201')", MATHEMATICS, 0),
    "Report": ("kompart.report(model, sections='r0')", {"text/html"}, 0),
}
"""For each class, a cell, the types that it gives beside plain text, and how many pictures it shows."""


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs a cell, and gives the type and the content of each of its outputs."""
    folder = tmp_path_factory.mktemp("jupyter")
    (folder / "here").mkdir()
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--HistoryManager.enabled=False"]
    (folder / "here/kernel.json").write_text(json.dumps({"argv": argv, "display_name": "here", "language": "python"}))
    manager = KernelManager(
        kernel_name="here",
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[str(folder)]),
        connection_file=str(folder / "connection.json"),
    )
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    paths = [str(Path(kompart.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    manager.start_kernel(
        cwd=folder, env=environment | {"IPYTHONDIR": str(folder), "PYTHONPATH": os.pathsep.join(paths)}
    )
    client = manager.client()

    def run(code):
        messages = []
        client.execute_interactive(code, output_hook=messages.append, timeout=PATIENCE)
        outputs = [(message["msg_type"], message["content"]) for message in messages]
        return [output for output in outputs if output[0] not in ("status", "execute_input")]

    try:
        client.start_channels()
        client.wait_for_ready(PATIENCE)
        assert run(OPENING) == []
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def only_bundle(outputs):
    """A warning, an error or a second figure would be another output."""
    assert [kind for kind, _ in outputs] == ["execute_result"], str(outputs)[:3000]
    return outputs[0][1]["data"]


def test_no_kind_of_result_is_left_out():
    classes = [getattr(kompart, name) for name in kompart.__all__ if isinstance(getattr(kompart, name), type)]
    shown = {kind.__name__ for kind in classes if any(name.startswith("_repr_") for name in dir(kind))}
    assert shown - set(VIEWS) == set(), "add a cell to VIEWS"


def test_each_view(cell):
    """They are one test, so that parallel workers do not each start a kernel."""
    bundles = {}
    for name, (code, types, count) in VIEWS.items():
        bundle = bundles[name] = only_bundle(cell(f"shown = {code}; assert type(shown).__name__ == {name!r}; shown"))
        assert set(bundle) == {"text/plain", *types}, name
        pictures = [base64.b64decode(data) for data in re.findall(r'base64,([^"]+)', bundle.get("text/html", ""))]
        pictures += [bundle["image/svg+xml"].encode()] if "image/svg+xml" in bundle else []
        assert [ElementTree.fromstring(each).tag[-3:] for each in pictures] == ["svg"] * count, name
    assert "SIS &lt;b&gt;&amp; co&lt;/b&gt;" in bundles["Model"]["text/html"]
    assert r"\frac{\beta}{\gamma} = 3" in bundles["R0"]["text/markdown"]
    assert bundles["Check"]["text/plain"].startswith("No problems found.")

    assert cell("figure = run.plot()") == []
    before_pyplot = only_bundle(cell("figure"))
    assert cell("%matplotlib inline") == []
    for bundle in (before_pyplot, only_bundle(cell("run.plot()"))):
        assert set(bundle) == {"text/plain", "image/png"}
        assert base64.b64decode(bundle["image/png"]).startswith(b"\x89PNG")
    assert set(only_bundle(cell("run"))) == {"text/plain", *PLOTTED}
