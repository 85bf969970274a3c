"""`simulate` and `compare`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from kompart import limits
from kompart.analysis.observables import Headers, Reader, compartment_headers
from kompart.analysis.traces import Trace, kept_steps, traced
from kompart.api import varying
from kompart.api.loading import warnings_of_history
from kompart.api.runs import Comparison, Ensemble, Run, Summary, long_header, long_rows
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.indices import names_in, whole_name
from kompart.compiler.model import Model
from kompart.compiler.strata import expanded
from kompart.diagnostics import Diagnostic, ModelError, ModelWarning, Source, argument, misuse, past_limit
from kompart.render import tables
from kompart.runtime import programs
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.outputs import output_times
from kompart.runtime.solvers.dense_output import DenseOutput
from kompart.runtime.solvers.integrator import Solution
from kompart.runtime.stochastic.lattice import check_dt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kompart.runtime.ensemble.plan import Plan

_MOST_TRACED_ROWS, _MOST_TRACED_STATES = 50_000, 200
_METHODS = ("ode", "ssa", "tau", "binomial")
_TIGHTEST_RTOL, _LOOSEST_RTOL = 1e-14, 0.1
_ORBIT_SHARES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
_ORBIT_ROWS, _ORBIT_RTOL = 4000, 1e-7
"""The orbits beside the model's own are only drawn."""


def simulate(
    model: Model,
    until: float,
    step: float = 1,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    show: Sequence[str] | None = None,
    phase: Sequence[str] | None = None,
    method: str = "ode",
    dt: float | None = None,
    runs: int = 1,
    seed: int | None = None,
    vary: Mapping[str, varying.Values] | None = None,
    grid: bool = False,
    summary: bool = False,
    stream: TextIO | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Any:
    """Runs the model from time 0, with a row every `step`. docs/guides/simulation.md have the details.

    One run gives a Run. Several, by `runs` or `vary`, give an Ensemble; or, with `summary` or `stream`, a
    Summary, whose memory does not grow with their number. The arrays of `vary` pair up, unless `grid` asks for
    every combination. `stream` gets the rows as CSV as they come, and `progress` the runs done and in all.
    The method binomial needs `dt`, the length of its steps.
    """
    _check(rtol, atol, method, runs, seed, threads)
    if vary:
        model = model.able_to_set(vary)
    is_single = runs == 1 and not (vary or summary or stream)
    structure = model.structure
    times = output_times(until, step, structure.size)
    check_dt(method, dt, until)
    texts: list[str] = []
    if structure.stages and not show:
        show = structure.written_compartments
    if show:
        texts = [show] if isinstance(show, str) else list(dict.fromkeys(show))
    # Incidence is for each row, so it would change with the step.
    can_trace = (
        is_single
        and method == "ode"
        and 1 < len(times) <= _MOST_TRACED_ROWS
        and structure.size < _MOST_TRACED_STATES
        and not (show and any("incidence" in text for text in texts))
    )
    steps = kept_steps() if can_trace else None
    shown: tuple[Expression, ...] = ()
    if is_single and method == "ode" and not show:
        # The usual case takes 40 µs, so it goes by the shortest way.
        solution = programs.solve(model, times, rtol, atol, steps, keeps_history=False)
        headers, rows = compartment_headers(structure), solution.rows
        found = solution.warnings
    else:
        varied = {}
        if vary:
            varied = varying.grid(model, vary) if grid else varying.paired(model, vary)
        model = varying.with_stand_ins(model, varied)
        shown = tuple(model.expression(Source("--show", text), in_output=True) for text in texts)
        model.require_values(name for expression in shown for name in model.structure.inlined(expression).names)
        if method == "ode":
            seed = None
        elif seed is None:
            seed = int.from_bytes(os.urandom(4))
        read = Reader(Problem(model, times, shown, method, rtol, atol, seed or 0, dt=dt), texts)
        headers = read.headers
        output_times(until, step, headers.packing.size)
        if not is_single:
            from kompart.runtime.ensemble.plan import Plan

            if phase:
                raise misuse("'phase' is for one run of the ODEs")
            return _many(Plan(read.problem, varied, runs, threads, scheduler, progress), read, seed, summary, stream)
        solution = read.problem.one(model, observer=steps)
        rows = read.table(solution.rows, solution.history)
        found = _of_jumps(read.problem) + solution.warnings + _undefined(model, headers, times, rows)
    found = warnings_of_history(model) + found
    if found:
        _warn(found)

    drawn = partial(_orbits, expanded(model), _phase_names(model, phase), until) if phase else None
    tracing = partial(_traced, model, times, shown, texts, rtol, atol, (solution, steps)) if steps else None
    seed = None if method == "ode" else seed
    return Run(model, times, headers, solution.solver, found, seed, rows, drawn, tracing, dt)


def _traced(
    model: Model,
    times: Array,
    shown: tuple[Expression, ...],
    texts: list[str],
    rtol: float | None,
    atol: float | None,
    done: tuple[Solution, DenseOutput],
) -> Trace:
    return traced(Reader(Problem(model, times, shown, "ode", rtol, atol), texts), done=done)


def compare(models: Mapping[str, Model], until: float, step: float = 1, **options: Any) -> Comparison:
    """Simulates versions of one model, such as its scenarios, with the same options and the same seed."""
    # A control's schedule gives a model another structure, with the same flows.
    structures = {model.structure.flows or model.structure for model in models.values()}
    if len(structures) != 1 or options.get("phase") or options.get("stream"):
        raise misuse("a comparison takes versions of one model, and neither 'phase' nor 'stream'")
    results = {}
    for name, model in models.items():
        results[name] = simulate(model, until, step, **options)
        options["seed"] = results[name].seed
    return Comparison(results)


def _check(
    rtol: float | None, atol: float | None, method: str, runs: int, seed: int | None, threads: int | None
) -> None:
    if rtol is not None and not _TIGHTEST_RTOL <= rtol <= _LOOSEST_RTOL:
        raise misuse(f"'rtol' must lie between {_TIGHTEST_RTOL} and {_LOOSEST_RTOL}, and is {rtol}")
    if atol is not None and not 0 <= atol < np.inf:
        raise misuse(f"'atol' must be 0 or more, and is {atol}")
    if method not in _METHODS:
        raise misuse(f"there is no method '{method}'", "choose ode, ssa, tau or binomial")
    if runs < 1 or (seed or 0) < 0 or (threads is not None and not 1 <= threads <= limits.THREADS):
        raise misuse(f"'runs' must be 1 or more, 'threads' from 1 to {limits.THREADS}, and 'seed' 0 or more")


def _warn(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        warnings.warn(str(diagnostic), ModelWarning, stacklevel=3)


def _of_jumps(problem: Problem, varied: Mapping[str, Array] | None = None) -> tuple[Diagnostic, ...]:
    """Of varied values, the first set is judged."""
    if problem.method == "ode":
        return ()
    from kompart.runtime.stochastic.step_warnings import step_warnings
    from kompart.runtime.stochastic.ties import ties_of

    ties = ties_of(problem.model.structure)
    if problem.dt is None and not ties.gains:
        return tuple(ties.doubts)
    values = problem.model.valuation.evaluate_batch({name: each[:1] for name, each in (varied or {}).items()})
    of_steps = step_warnings(problem.system, values, problem.times, problem.dt) if problem.dt else ()
    return (*ties.warnings(values), *of_steps)


def _undefined(model: Model, headers: Headers, times: Array, rows: Array) -> tuple[Diagnostic, ...]:
    columns = np.flatnonzero(~np.isfinite(rows).all(axis=0))[:3]
    found = []
    for column in columns:
        header, time = headers.flat[column], times[np.argmin(np.isfinite(rows[:, column]))]
        name = model.names.find(whole_name(header))
        span = model.structure.span_of(name) if name else argument("--show", header)
        message = f"'{header}' is not a finite number at t = {time:g}"
        found.append(Diagnostic("W503", message, "look for a division by zero, or a logarithm of zero", span))
    return tuple(found)


def _many(plan: Plan, read: Reader, seed: int | None, summary: bool, stream: TextIO | None) -> Ensemble | Summary:
    problem, headers = plan.problem, read.headers
    shape, count = (len(problem.times), headers.packing.size), plan.count
    if count > limits.RUNS:
        raise past_limit(f"{count:,} runs are past the limit of {limits.RUNS:,}", "use fewer")

    def sink(numbers: np.ndarray, piece: Array) -> None:
        assert stream is not None
        header = long_header(plan.varied, headers) if numbers[0] == 0 else None
        piece = piece.reshape(len(numbers), shape[0], -1)[..., : shape[1]]
        stream.writelines(tables.csv_chunks(header, long_rows(numbers, plan.values_of(numbers), problem.times, piece)))

    if summary or stream:
        cells = shape[0] * (shape[1] + len(headers.stratified))
        statistics, whole = plan.statistics(
            Reader(problem, read.texts, has_totals=True), cells, sink if stream else None
        )
    elif count * shape[0] * shape[1] > limits.OUTPUT_CELLS:
        message = f"{count:,} runs would hold more than the limit of {limits.OUTPUT_CELLS:,} numbers"
        raise past_limit(message, "ask for a summary, or write them to a .csv file")
    else:
        table, whole = plan.table(read, is_state=not problem.shown)
    found = _of_jumps(problem, plan.varied) + tuple(whole.warnings)
    if whole.failures:
        number, first = min(whole.failures.items())
        message = (
            f"{count - whole.sound:,} of {count:,} runs failed, and the others are kept. In run {number + 1}: "
            f"{first.message}"
        )
        found += (replace(first, code="W505", message=message),)
    _warn(found)
    extinct = whole.extinct / whole.sound if read.infected else None
    shared = problem.model, problem.times, headers, whole.solver, found, seed, count, extinct, whole.failures
    if summary or stream:
        return Summary(
            *shared, {name: values.reshape(shape[0], -1) for name, values in statistics.items()}, dt=problem.dt
        )
    return Ensemble(*shared, plan.values_of(np.arange(count)), table.reshape(count, *shape), dt=problem.dt)


def _phase_names(model: Model, phase: Sequence[str]) -> list[str]:
    names = list(map(model.settable, names_in(phase)))
    if len(set(names)) not in (2, 3) or not set(names) <= set(expanded(model).compartments):
        raise misuse("'phase' takes two or three compartments", "for example: --phase S,I")
    return names


def _orbits(model: Model, names: list[str], until: float) -> Figure:
    """Beside the model's own orbit, those of starts that share the same total differently between the first two."""
    from kompart.render.plots.courses import orbits

    values = model.valuation.numbers
    times = until * np.linspace(0, 1, _ORBIT_ROWS) ** 2
    rows = [model.compartments.index(name) for name in names]
    runs = [programs.solve(model, times).rows[:, rows].T]
    total = values[names[0]] + values[names[1]]
    reach = min(total, 2 * runs[0][1].max())
    for share in _ORBIT_SHARES:
        with suppress(ModelError):
            start = {name: values[name] for name in model.compartments}
            other = model.with_values(start | {names[0]: total - share * reach, names[1]: share * reach})
            runs.append(programs.solve(other, times, _ORBIT_RTOL).rows[:, rows].T)
    return orbits(model, names, runs)
