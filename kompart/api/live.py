"""What the live page shows of a text. Each answer is plain data, and each is apart so that none waits for another."""

from __future__ import annotations

import base64
import io
import tempfile
import warnings
import zipfile
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import kompart
from kompart.analysis.observables import compartment_headers
from kompart.api.loading import parse
from kompart.api.results import ALGEBRA_SECONDS
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, ModelWarning, misuse
from kompart.render.formatters.runs import shown_curves
from kompart.render.lexer import AFTER_STATEMENT, CALLS, CONNECTIVES, STATEMENTS
from kompart.render.math.plain import plural
from kompart.render.math.subscripts import naming
from kompart.runtime import programs
from kompart.runtime.outputs import output_times
from kompart.translation.catalogue import translated

WORDS = {"statements": STATEMENTS, "after": AFTER_STATEMENT, "connectives": CONNECTIVES, "calls": CALLS}

_ROWS, _MOST_CURVES, _MOST_SLIDERS = 400, 14, 200
_RTOL = 1e-7
_LARGEST_SENT = 1e38
"""Curves go to the page as 32-bit floats, which hold seven digits and no more than this."""


@dataclass(frozen=True)
class Question:
    text: str
    folder: str
    """Tables are read there, and nowhere else."""
    visit: str = ""
    """Differs for each loading of the page, which so reads the tables again."""
    scenario: str = ""
    values: dict[str, float] = field(default_factory=dict)
    """The sliders that have been moved. That of a stratified parameter multiplies it."""
    until: float | None = None
    file: str = ""
    """What to download, as in "report.pdf"."""
    lang: str = "en"
    """Of a report. Whoever asks puts it in force for all else."""
    analysis: str = ""
    """One of those that are made on demand."""
    parameter: str = ""
    """The one whose threshold is wanted."""

    @property
    def at_rest(self) -> Model:
        """With no slider moved."""
        return _compiled(self.text, self.folder, self.visit, self.scenario)

    @property
    def model(self) -> Model:
        model = self.at_rest
        shape, numbers = model.structure.axes, model.valuation.numbers
        values = {name: value * numbers[name] if shape(name) else value for name, value in self.values.items()}
        return model.with_values(values) if values else model


@lru_cache(maxsize=16)
def _compiled(text: str, folder: str, visit: str, scenario: str) -> Model:
    if not scenario:
        return parse(text, "model", folder=folder, confined=True)
    model = _compiled(text, folder, visit, "")
    return model.with_scenario(scenario) if scenario in model.scenarios else model


def check(question: Question) -> dict[str, Any]:
    try:
        model = question.at_rest
    except ModelError as failure:
        return {"ok": False, **kompart.Check(failure.diagnostics).to_json()}
    acting = [name for name in model.parameters if name not in model.valuation.inert_parameters]
    sliders = [_slider(model, name) for name in acting[:_MOST_SLIDERS]]
    unit = plural(model.time_unit)
    return {
        "ok": True,
        "scenarios": model.scenarios,
        "sliders": sliders,
        "unit": unit,
        **kompart.check(model).to_json(),
    }


def _slider(model: Model, name: str) -> dict[str, Any]:
    quantity, value = model.structure.quantities[name], float(np.max(model.valuation.numbers[name]))
    low, high = model.valuation.bounds(name) or (-np.inf, np.inf)
    if quantity.axes:
        low, high, value = 0, min(2, high / value if value > 0 else 2), 1
    elif not np.isfinite(high - low):
        reach = 2 * value if np.isfinite(value) and value else 1
        low, high = max(low, min(0, reach)), min(high, max(0, reach))
    about = {"name": name, "description": quantity.description, "multiplies": bool(quantity.axes)}
    return about | {"low": low, "high": high, "value": value if np.isfinite(value) else None}


def _until(question: Question, model: Model) -> float:
    from kompart.analysis.sensitivity.outcomes import horizon

    return question.until or float(horizon(model))


def plot(question: Question) -> dict[str, Any]:
    """The curves are little-endian 32-bit floats, one curve after the other."""
    model = question.model
    structure, until = model.structure, _until(question, model)
    times = output_times(until, until / _ROWS, structure.size)
    solution = programs.solve(model, times, _RTOL)
    _, names, curves = zip(*shown_curves(compartment_headers(structure), solution.rows, _MOST_CURVES), strict=True)
    numbers = model.valuation.numbers
    return {
        "until": until,
        "names": names,
        "curves": base64.b64encode(
            np.clip([times, *curves], -_LARGEST_SENT, _LARGEST_SENT).astype("<f4").tobytes()
        ).decode(),
        "values": {n: numbers[n] for n in model.parameters if not structure.axes(n) and np.isfinite(numbers[n])},
        "warnings": [translated(warning.message) for warning in solution.warnings],
    }


def drawing(question: Question) -> dict[str, Any]:
    model = question.at_rest
    try:
        diagram = kompart.diagram(model).to_html()
    except ModelError:
        diagram = ""
    return {"diagram": diagram, "equations": kompart.odes(model).to_html()}


def formulas(question: Question) -> dict[str, str]:
    return _analysed(question.at_rest, with_formulas=True)


def numbers(question: Question) -> dict[str, str]:
    return _analysed(question.model, with_formulas=False)


def _analysed(model: Model, with_formulas: bool) -> dict[str, str]:
    from kompart.analysis.algebra.budget import Budget
    from kompart.analysis.model_analysis import ModelAnalysis
    from kompart.render.formatters import live
    from kompart.render.writers.html import of_blocks

    with naming(model.structure):
        if with_formulas:
            parts = live.formulas(
                ModelAnalysis(model, Budget(ALGEBRA_SECONDS), equilibria_budget=Budget(ALGEBRA_SECONDS))
            )
        else:
            parts = live.numbers(ModelAnalysis(model))
        return {part: of_blocks(blocks) for part, blocks in parts.items()}


def analysis(question: Question) -> dict[str, str]:
    from kompart.api import live_analyses

    if question.analysis not in live_analyses.ANALYSES:
        raise misuse("there is no such analysis")
    return {"html": live_analyses.as_html(question.analysis, question.model, question.parameter)}


def download(question: Question) -> tuple[str, bytes]:
    """A file's name and content."""
    model, name = question.model, question.file
    kind, _, ending = name.partition(".")
    if kind == "diagram":
        return name, kompart.diagram(model).render(ending)
    if kind == "report":
        contents = kompart.report(model, lang=question.lang, until=question.until).contents(name)
        return (name, contents[name]) if len(contents) == 1 else ("report.zip", _zipped(contents))
    if kind != "run" or not ending.isalpha():
        raise misuse(f"there is no download '{name}'")
    until = _until(question, model)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        kompart.simulate(model, until, 1 if 20 <= until <= 1e5 else until / _ROWS).save(Path(folder, name))
        return name, Path(folder, name).read_bytes()


def _zipped(contents: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return buffer.getvalue()
