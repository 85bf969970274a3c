"""Each scenario's simulation."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from kompart.analysis.outcomes import horizon, hosts, summits
from kompart.analysis.readings import Headers, compartment_headers
from kompart.analysis.roles import find_roles
from kompart.analysis.study import Case, Study
from kompart.compiler.expression import Symbol, add
from kompart.compiler.numeric import Array
from kompart.diagnostics import ModelError
from kompart.render.accounts.runs import shown_curves
from kompart.render.passages import Cell, Heading, Sentence, say
from kompart.render.plots.courses import time_courses
from kompart.render.report.chapters.cases import case_name, case_title, left_out, plot
from kompart.render.report.composer import Composer
from kompart.render.words import failure, phrase
from kompart.runtime import ode
from kompart.runtime.outputs import output_times

_ROWS, _CELLS = 1000, 20_000_000


def write(page: Composer, study: Study, until: float | None) -> None:
    page.add(say("The equations were solved numerically from the initial values."))
    for case in study.cases:
        page.add(*[Heading(case_title(case))] * (len(study.cases) > 1))
        with left_out(page):
            _simulation(page, case, horizon(case.model) if until is None else until)


def _simulation(page: Composer, case: Case, until: float) -> None:
    model, structure = case.model, case.model.structure
    times = output_times(until, until / min(_ROWS, _CELLS // structure.size), structure.size)
    solution = ode.solve(model, ode.compiled(structure), times, None, None)
    headers, rows = compartment_headers(structure), solution.rows
    warnings = [say("Warning: {text}.", text=failure(w.code, w.message)) for w in solution.warnings if w.code != "W502"]
    page.add(*_course(case, times, headers, rows), *warnings)
    figure = time_courses(model, times, headers, {"q50": rows})
    if not structure.indices:
        figure.axes[0].set_title("")
    plot(page, say("The compartments over time: {case}.", case=case_name(case)), figure)
    lines: list[list[Cell]] = []
    for _, name, curve in shown_curves(headers, rows, most=0):
        height, time = _summit(times, curve)
        lines.append([Symbol(name.partition(" ")[0]), float(curve[0]), height, time, float(f"{curve[-1]:.6g}")])
    caption = say("Summed over the strata.") if structure.indices else None
    page.table(caption, ["", phrase("start"), phrase("peak"), phrase("time of peak"), phrase("end")], lines)


def _summit(times: Array, curve: Array) -> tuple[float, float]:
    """A sharp peak, as an event makes, is known only as well as the rows show it."""
    [height], [time] = summits(times, curve[None])
    top = int(np.argmax(curve))
    if height > curve[top] * 1.001:
        height, time = curve[top], times[top]
    return float(f"{height:.6g}"), float(f"{time:.3g}")


def _course(case: Case, times: Array, headers: Headers, rows: Array) -> list[Sentence]:
    with suppress(ModelError):
        names = hosts(find_roles(case.model))
        curve = np.sum([rows[:, headers.packing.part(name)].sum(axis=1) for name in names], axis=0)
        height, time = _summit(times, curve)
        start, end, infected = float(curve[0]), float(f"{curve[-1]:.4g}"), add(map(Symbol, names))
        opening = say("The infected, {names}, start at {start}", names=infected, start=start)
        closing = say("are at {end} at time {until}", end=end, until=float(times[-1]))
        if height > 1.001 * max(start, curve[-1]):
            peak = float(f"{height:.4g}")
            return [
                say(
                    "{opening}, peak at {peak} at time {time}, and {closing}.",
                    opening=opening,
                    peak=peak,
                    time=time,
                    closing=closing,
                )
            ]
        return [say("{opening} and {closing}.", opening=opening, closing=closing)]
    return []
