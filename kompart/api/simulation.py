"""`simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart import files
from kompart.api.results import Result, finite
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.diagnostics import Diagnostic, ModelWarning, Source, error, listing, misuse
from kompart.render import tables
from kompart.render.accounts.runs import account
from kompart.render.passages import Passage
from kompart.runtime import ode
from kompart.runtime.outputs import Columns, integrands_of, output_times

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

TABLES = ("csv", "xlsx")
PICTURES = ("png", "svg", "pdf")
_SMOOTH_ROWS = 800


@dataclass(frozen=True, eq=False)
class Run(Result):
    model: Model
    times: Array = field(repr=False)
    _columns: Mapping[str, Array] = field(repr=False)
    solver: str
    """Mostly "native"; "native+scipy" if the model proved stiff; "scipy" on a machine without LLVM."""
    warnings: tuple[Diagnostic, ...]
    _finer: Callable[[], Run] | None = field(default=None, repr=False)
    """The same run with enough rows for smooth curves."""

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

    def to_json(self) -> dict[str, Any]:
        columns = {header: list(map(finite, values.tolist())) for header, values in self._columns.items()}
        return {"times": self.times.tolist(), "columns": columns, "solver": self.solver}

    def to_csv(self) -> str:
        return "".join(tables.csv_chunks(*self._table()))

    def to_pandas(self) -> pandas.DataFrame:
        """With the columns of the CSV."""
        try:
            import pandas
        except ImportError:
            raise error("E005", "to_pandas needs pandas", "run: python -m pip install pandas") from None
        return pandas.DataFrame(dict(zip(*self._table(), strict=True)))

    def plot(self) -> Figure:
        from kompart.render.plots.courses import time_courses

        run = self._finer() if self._finer else self
        return time_courses(self.model, run.times, run._columns)

    def save(self, *paths: files.PathLike) -> None:
        """Tables (.csv, .xlsx) and plots (.png, .svg, .pdf). No file is replaced unless all can be written."""
        endings = [files.ending(path, TABLES + PICTURES) for path in paths]
        with files.replacing_all(paths) as streams:
            for stream, ending in zip(streams, endings, strict=True):
                if ending in TABLES:
                    tables.write_table(stream, ending, *self._table())
                else:
                    from kompart.render.plots.style import picture

                    stream.write(picture(self.plot(), ending))


def simulate(
    model: Model,
    until: float,
    step: float = 1,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    show: Sequence[str] | None = None,
) -> Run:
    """Solves the model's ODEs from time 0, with a row every `step`.

    `show` lists the expressions to give in place of the compartments. The default tolerances give six
    correct digits at any scale.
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
        columns = {text: np.zeros(len(times)) + evaluate(expression) for text, expression in shown.items()}
        found += tuple(_undefined(text, times, v) for text, v in columns.items() if not np.isfinite(v).all())
    else:
        columns = {name: solution.rows[:, i] for i, name in enumerate(model.compartments)}
    for diagnostic in found:
        warnings.warn(str(diagnostic), ModelWarning, stacklevel=2)

    def finer() -> Run:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return simulate(model, until, until / _SMOOTH_ROWS, rtol=rtol, atol=atol, show=show)

    # Incidence is for each row, so it would change with the step.
    coarse = 1 < len(times) < _SMOOTH_ROWS and not program.system.integrands
    return Run(model, times, columns, solution.solver, found, finer if coarse else None)


def _undefined(text: str, times: Array, values: Array) -> Diagnostic:
    message = f"'{text}' is not a finite number at t = {times[np.argmin(np.isfinite(values))]:g}"
    return Diagnostic("W503", message, "look for a division by zero, or a logarithm of zero")
