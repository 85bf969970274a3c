"""Each scenario's simulation."""

from __future__ import annotations

import numpy as np

from kompart.analysis.outcomes import horizon, hosts
from kompart.analysis.readings import compartment_headers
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
from kompart.runtime.crests import Crests
from kompart.runtime.outputs import output_times

_ROWS, _CELLS = (1000, 6000, 36_000), 20_000_000
"""A course that the rows do not follow smoothly gets more of them."""


def write(page: Composer, study: Study, until: float | None) -> None:
    page.add(say("The equations were solved numerically from the initial values."))
    for case in study.cases:
        page.add(*[Heading(case_title(case))] * (len(study.cases) > 1))
        with left_out(page):
            _simulation(page, case, horizon(case.model) if until is None else until)


def _simulation(page: Composer, case: Case, until: float) -> None:
    model, structure = case.model, case.model.structure
    headers, infected = compartment_headers(structure), _hosts(case)
    crests = Crests(headers.packing, [*([name] for name in structure.compartments), *[infected] * bool(infected)])
    for count in _ROWS:
        times = output_times(until, until / min(count, _CELLS // structure.size), structure.size)
        solution = ode.solve(model, ode.compiled(structure), times, None, None, crests)
        rows = solution.rows
        is_smooth = np.all(np.abs(np.diff(rows, 4, axis=0)) <= 0.02 * np.abs(rows).max(axis=0))
        if is_smooth or rows.size > _CELLS / 100:
            break
    warnings = [say("Warning: {text}.", text=failure(w.code, w.message)) for w in solution.warnings if w.code != "W502"]
    if infected:
        curve = np.sum([rows[:, headers.packing.part(name)].sum(axis=1) for name in infected], axis=0)
        page.add(_course(infected, times, curve, _summit(crests, -1, times, curve)))
    page.add(*warnings)
    figure = time_courses(model, times, headers, {"q50": rows})
    if not structure.indices:
        figure.axes[0].set_title("")
    plot(page, say("The compartments over time: {case}.", case=case_name(case)), figure)
    lines: list[list[Cell]] = []
    for number, (_, name, curve) in enumerate(shown_curves(headers, rows, most=0)):
        height, time = _summit(crests, number, times, curve)
        lines.append([Symbol(name.partition(" ")[0]), float(curve[0]), height, time, float(f"{curve[-1]:.6g}")])
    caption = say("Summed over the strata.") if structure.indices else None
    page.table(caption, ["", phrase("start"), phrase("peak"), phrase("time of peak"), phrase("end")], lines)


def _hosts(case: Case) -> tuple[str, ...]:
    try:
        return hosts(find_roles(case.model))
    except ModelError:
        return ()


def _summit(crests: Crests, group: int, times: Array, curve: Array) -> tuple[float, float]:
    [height], [time] = crests.summits(group, times, curve[None])
    return float(f"{height:.6g}"), float(f"{time:.3g}")


def _course(names: tuple[str, ...], times: Array, curve: Array, summit: tuple[float, float]) -> Sentence:
    (height, time), start, end = summit, float(curve[0]), float(f"{curve[-1]:.4g}")
    opening = say("The infected, {names}, start at {start}", names=add(map(Symbol, names)), start=start)
    closing = say("are at {end} at time {until}", end=end, until=float(times[-1]))
    if height <= 1.001 * max(start, curve[-1]):
        return say("{opening} and {closing}.", opening=opening, closing=closing)
    peak = float(f"{height:.4g}")
    return say(
        "{opening}, peak at {peak} at time {time}, and {closing}.",
        opening=opening,
        peak=peak,
        time=time,
        closing=closing,
    )
