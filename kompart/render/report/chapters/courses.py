"""Each scenario's simulation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.observables import Reader
from kompart.analysis.roles import find_roles
from kompart.analysis.sensitivity.outcomes import horizon, hosts
from kompart.analysis.traces import Trace, traced
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Symbol, add
from kompart.diagnostics import ModelError
from kompart.render.blocks import Block, Cell, Heading, Sentence, Table, paragraphs, say
from kompart.render.formatters.runs import shown_curves, summit
from kompart.render.plots.courses import time_courses
from kompart.render.report.chapters.cases import Cases, case_name, case_title, or_left_out, plot
from kompart.render.words import failure, phrase
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.outputs import output_times

_LEAST_PEAK = 1.001
"""Against the higher end of a curve. A smaller rise would not show in the four digits that are given."""


def chapter(cases: Cases, until: float | None) -> Iterator[Block]:
    yield say("The equations were solved numerically from the initial values.")
    for case in cases:
        if len(cases) > 1:
            yield Heading(case_title(case))
        yield from or_left_out(_simulation(case, until))


def _simulation(case: ModelAnalysis, until: float | None) -> Iterator[Block]:
    if until is None:
        until = horizon(case.model)
    model, structure = case.model, case.model.structure
    read, infected = Reader(Problem(model, output_times(until, until or 1, structure.size)), ()), _hosts(case)
    headers, trace = read.headers, traced(read, infected)
    curves = {header: curve for header, _, curve in shown_curves(headers, trace.table, most=0)}
    if infected:
        yield _course(infected, trace, np.sum([curves[name] for name in infected], axis=0))
    cautions = []
    if not trace.has_peaks:
        cautions.append(
            say("The course has more detail than could be followed, so its peaks may be higher than shown.")
        )
    cautions += [say("Warning: {text}.", text=failure(w.code, w.message)) for w in trace.warnings if w.code != "W502"]
    yield from paragraphs(*cautions)
    figure = time_courses(model, headers, trace)
    if not structure.indices:
        figure.axes[0].set_title("")
    yield plot(say("The compartments over time: {case}.", case=case_name(case)), figure)
    lines: list[list[Cell]] = [
        [Symbol(name), float(curve[0]), *_summit(trace, curve), float(f"{curve[-1]:.6g}")]
        for name, curve in curves.items()
    ]
    caption = (
        say("Peaks and final values, summed over the strata: {case}.", case=case_name(case))
        if structure.indices
        else say("Peaks and final values: {case}.", case=case_name(case))
    )
    yield Table(["", phrase("start"), phrase("peak"), phrase("time of peak"), phrase("end")], lines, caption)


def _hosts(case: ModelAnalysis) -> tuple[str, ...]:
    try:
        return hosts(find_roles(case.model))
    except ModelError:
        return ()


def _summit(trace: Trace, curve: Array) -> tuple[float, float]:
    height, time = summit(trace, curve)
    return float(f"{height:.6g}"), float(f"{time:.4g}")


def _course(names: tuple[str, ...], trace: Trace, curve: Array) -> Sentence:
    (height, time), start, end = _summit(trace, curve), float(curve[0]), float(f"{curve[-1]:.4g}")
    opening = say("The infected, {names}, start at {start}", names=add(map(Symbol, names)), start=start)
    closing = say("are at {end} at time {until}", end=end, until=float(trace.times[-1]))
    if height <= _LEAST_PEAK * max(start, curve[-1]):
        return say("{opening} and {closing}.", opening=opening, closing=closing)
    peak = float(f"{height:.4g}")
    return say(
        "{opening}, peak at {peak} at time {time}, and {closing}.",
        opening=opening,
        peak=peak,
        time=time,
        closing=closing,
    )
