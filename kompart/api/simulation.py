"""`simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart.api.results import Plotted, finite
from kompart.compiler.expression import EFFECTIVE
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.diagnostics import Diagnostic, ModelError, ModelWarning, Source, listing, misuse
from kompart.render.accounts.runs import account
from kompart.render.passages import Passage
from kompart.runtime import ode
from kompart.runtime.outputs import Columns, integrands_of, output_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMOOTH_ROWS = 800


@dataclass(frozen=True, eq=False)
class Run(Plotted):
    model: Model
    times: Array = field(repr=False)
    _columns: Mapping[str, Array] = field(repr=False)
    solver: str
    """Mostly "native"; "native+scipy" if the model proved stiff; "scipy" on a machine without LLVM."""
    warnings: tuple[Diagnostic, ...]
    _drawn: Callable[[], Figure] | None = field(default=None, repr=False)
    """Draws the figure, where that takes more rows than the run has."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._columns)

    def __getitem__(self, column: str) -> Array:
        """A compartment under any of its spellings, or an expression as it was given to `show`."""
        found = column if column in self._columns else self.model.names.find(column)
        if found is None or found not in self._columns:
            raise KeyError(f"the run has no column '{column}': it has {listing(self._columns)}")
        return self._columns[found]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def _table(self) -> tuple[list[str], list[Array]]:
        return ["t", *self._columns], [self.times, *self._columns.values()]

    def _passages(self, steps: bool) -> list[Passage]:
        return account(self.model, self.times, self._columns)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        columns = {header: list(map(finite, values.tolist())) for header, values in self._columns.items()}
        return {"times": self.times.tolist(), "columns": columns, "solver": self.solver}

    def plot(self) -> Figure:
        from kompart.render.plots.courses import time_courses

        return self._drawn() if self._drawn else time_courses(self.model, self.times, self._columns)


def simulate(
    model: Model,
    until: float,
    step: float = 1,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    show: Sequence[str] | None = None,
    phase: Sequence[str] | None = None,
) -> Run:
    """Solves the model's ODEs from time 0, with a row every `step`.

    `show` lists the expressions to give in place of the compartments. The default tolerances give six
    correct digits at any scale. With two or three compartments as `phase`, the plot shows orbits.
    """
    if rtol is not None and not 1e-14 <= rtol <= 0.1:
        raise misuse(f"'rtol' must lie between 1e-14 and 0.1, and is {rtol}")
    if atol is not None and not 0 <= atol < np.inf:
        raise misuse(f"'atol' must be 0 or more, and is {atol}")
    texts = [show] if isinstance(show, str) else show or ()
    shown = {text: model.expression(Source("--show", text), in_output=True) for text in texts}
    for expression in shown.values():
        model.require_values(model.structure.inlined(expression).names)
    program = ode.compiled(model.structure, integrands_of(list(shown.values())) if shown else ())
    times = output_times(until, step, program.system.size + len(shown))
    solution = ode.solve(model, program, times, rtol, atol)
    found = solution.warnings
    if shown:
        evaluate = Columns(program.system, model.valuation.numbers, times, solution.rows)
        if EFFECTIVE.name not in model.structure.quantities and any(EFFECTIVE.name in e.names for e in shown.values()):
            from kompart.analysis.effective import effective_numbers
            from kompart.analysis.roles import find_roles

            evaluate.known[EFFECTIVE.name] = effective_numbers(find_roles(model), evaluate.known, len(times))
        columns = {text: np.zeros(len(times)) + evaluate(expression) for text, expression in shown.items()}
        found += tuple(_undefined(text, times, v) for text, v in columns.items() if not np.isfinite(v).all())
    else:
        columns = {name: solution.rows[:, i] for i, name in enumerate(model.compartments)}
    for diagnostic in found:
        warnings.warn(str(diagnostic), ModelWarning, stacklevel=2)

    def finer() -> Figure:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return simulate(model, until, until / _SMOOTH_ROWS, rtol=rtol, atol=atol, show=show).plot()

    # Incidence is for each row, so it would change with the step.
    coarse = 1 < len(times) < _SMOOTH_ROWS and not program.system.integrands
    drawn = partial(_orbits, model, _phase_names(model, phase), until) if phase else finer if coarse else None
    return Run(model, times, columns, solution.solver, found, drawn)


def _phase_names(model: Model, phase: Sequence[str]) -> list[str]:
    names = [model.settable(name.strip()) for name in (phase.split(",") if isinstance(phase, str) else phase)]
    if len(set(names)) not in (2, 3) or not set(names) <= set(model.compartments):
        raise misuse("'phase' takes two or three compartments", "for example: --phase S,I")
    return names


def _orbits(model: Model, names: list[str], until: float) -> Figure:
    """Beside the model's own orbit, those of starts that share the same total differently between the first two."""
    from kompart.render.plots.courses import orbits

    program, values = ode.compiled(model.structure), model.valuation.numbers
    times = until * np.linspace(0, 1, 4000) ** 2
    rows = [model.compartments.index(name) for name in names]
    runs = [ode.solve(model, program, times, None, None).rows[:, rows].T]
    total = values[names[0]] + values[names[1]]
    reach = min(total, 2 * runs[0][1].max())
    for share in (0.05, 0.2, 0.4, 0.6, 0.8, 0.95):
        with suppress(ModelError):
            start = {name: values[name] for name in model.compartments}
            other = model.with_values(start | {names[0]: total - share * reach, names[1]: share * reach})
            runs.append(ode.solve(other, program, times, 1e-7, None).rows[:, rows].T)
    return orbits(model, names, runs)


def _undefined(text: str, times: Array, values: Array) -> Diagnostic:
    message = f"'{text}' is not a finite number at t = {times[np.argmin(np.isfinite(values))]:g}"
    return Diagnostic("W503", message, "look for a division by zero, or a logarithm of zero")
