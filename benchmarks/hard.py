"""Stiff models, troughs and frequent events against libroadrunner, at equal error and through the public API."""

import math
import statistics
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from timing import Task, Tasks, medians, report

import kompart
from kompart.runtime.ode_system import OdeSystem

MODELS = Path(__file__).parent.parent / "tests" / "models"
ERROR = 1e-6
SCALES = (1e-70, 1e-6, 1e-3, 1, 100)
"""Absolute over relative tolerance. Each solver is timed at the one that suits it best."""
TOLERANCES = 10 ** np.arange(-4, -13.1, -0.25)
CHECKED_SETS, PEER_SETS = 8, 100
PUBLISHED = (
    "cassava", "chitnis", "covid_env", "dengue_aquatic", "hbv_zou", "hiv_staged", "mpox", "ross", "two_patch", "zika"
)  # fmt: skip
YEAR = {"day": 365, "week": 52, "month": 12, "year": 1}
ROUND_FOR_THE_PEER = "parameter due = 3.5\nwhen t >= due: S = S - p * S, R = R + p * S, due = due + 7"

Solve = Callable[[float, float, int], object]
"""Given rtol, atol and a number of sets."""


@dataclass
class Work:
    file: str
    until: float
    rows: int
    sets: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Values of parameters, if it is an ensemble."""
    is_weekly: bool = False

    @cached_property
    def model(self) -> kompart.Model:
        return kompart.load(MODELS / f"{self.file}.cmp")

    @cached_property
    def exact(self) -> np.ndarray:
        """By set, time and compartment."""
        chosen = [{name: values[i] for name, values in self.sets.items()} for i in range(self._checked)]
        return np.array([self._by_scipy(self.model.with_values(values)) for values in chosen])

    @property
    def _checked(self) -> int:
        return CHECKED_SETS if self.sets else 1

    def _by_scipy(self, model: kompart.Model) -> np.ndarray:
        system, values = OdeSystem(model.structure), model.valuation.numbers
        times, state = np.linspace(0, self.until, self.rows), system.stoichiometry.states.pack(values)
        rows, stops = np.empty((self.rows, len(state))), []
        if self.is_weekly:
            stops = np.arange(3.5, self.until, 7).tolist()
        for start, end in pairwise([0, *stops, self.until]):
            inside = (times >= start) & (times < end)
            found = solve_ivp(
                lambda time, state: system.rhs(time, state, values),
                (start, end),
                state,
                "DOP853" if self.is_weekly else "LSODA",
                [*times[inside], end],
                rtol=1e-12,
                atol=np.where(state > 0, 1e-250, 1e-100),
                first_step=1e-9 if start == 0 else None,
            ).y.T
            rows[inside], state = found[:-1], found[-1]
            if end < self.until:
                state = state + values["p"] * state[0] * np.array([-1, 0, 0, 1])
        rows[-1] = state
        return rows

    def ours(self, rtol: float, atol: float, count: int) -> kompart.Run | kompart.Ensemble:
        vary = {name: values[:count] for name, values in self.sets.items()}
        step = self.until / (self.rows - 1)
        return kompart.simulate(self.model, self.until, step, rtol=rtol, atol=atol, vary=vary, threads=1)

    def our_rows(self, rtol: float, atol: float, count: int) -> np.ndarray:
        result = self.ours(rtol, atol, count)
        return np.stack([result[name] for name in self.model.compartments], axis=-1)

    @cached_property
    def _runner(self) -> object:
        import roadrunner

        roadrunner.Logger.disableLogging()
        model = self.model
        if self.is_weekly:
            model = kompart.parse(kompart.convert(model).partition("every")[0] + ROUND_FOR_THE_PEER)
        with tempfile.TemporaryDirectory() as folder:
            runner = roadrunner.RoadRunner(kompart.convert(model, Path(folder) / "model.xml"))
        runner.timeCourseSelections = runner.model.getFloatingSpeciesIds()
        runner.integrator.maximum_num_steps = 5000
        return runner

    def theirs(self, rtol: float, atol: float, count: int) -> list[np.ndarray]:
        runner, rows = self._runner, []
        if (runner.integrator.relative_tolerance, getattr(self, "_atol", None)) != (rtol, atol):
            runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
            self._atol = atol
        reset = runner.resetAll if self.is_weekly else runner.reset
        for i in range(count):
            reset()
            for name, values in self.sets.items():
                runner[name] = values[i]
            rows.append(runner.simulate(0, self.until, self.rows))
        return rows

    def loosest(self, solve: Solve, scale: float) -> float | None:
        """The loosest tolerance that meets the ERROR, and whose next tighter one does so too."""
        peaks, met = np.abs(self.exact).max(axis=1, keepdims=True).clip(min=1e-300), None
        for tolerance in TOLERANCES.tolist():
            try:
                error = np.max(
                    np.abs(np.array(solve(tolerance, tolerance * scale, self._checked)) - self.exact) / peaks
                )
            except (RuntimeError, kompart.ModelError):
                error = math.inf
            if error <= ERROR and met:
                return met
            met = tolerance if error <= ERROR else None
        return None

    def quickest(self, rows: Solve, solve: Solve, count: int) -> Task:
        found = ((self.loosest(rows, scale), scale) for scale in SCALES)
        tasks = [partial(solve, tolerance, tolerance * scale) for tolerance, scale in found if tolerance]
        seconds = medians(*(partial(task, self._checked) for task in tasks), rounds=3, calls=3)
        return partial(tasks[int(np.argmin(seconds))], count)

    def times(self, calls: int) -> tuple[float, float]:
        """Ours and libroadrunner's, for one set."""
        counts = (len(next(iter(self.sets.values()))), PEER_SETS) if self.sets else (1, 1)
        tasks = self.quickest(self.our_rows, self.ours, counts[0]), self.quickest(self.theirs, self.theirs, counts[1])
        ours, theirs = medians(*tasks, calls=calls)
        return ours / counts[0], theirs / counts[1]


def patients(count: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {name: value * random.uniform(0.7, 1.4, count) for name, value in {"k": 2.4e-8, "p": 3000, "c": 23}.items()}


def a_year_of(name: str) -> Work:
    unit = kompart.load(MODELS / "literature" / f"{name}.cmp").structure.time_unit
    return Work(f"literature/{name}", YEAR.get(unit, YEAR["day"]), 366)


WORK = {
    "stiff HIV, one solve": (Work("hard/stiff_hiv", 3650, 366), 3, 20),
    "Robertson's problem, one solve": (Work("hard/robertson", 1e5, 101), 3, 20),
    "tuberculosis with a fast diagnosis, one solve": (Work("hard/fast_diagnosis", 100, 401), 3, 20),
    "stiff HIV, for each of 10,000 sets": (Work("hard/stiff_hiv", 3650, 366, patients(10_000)), 10, 1),
    "vector and host for 50 years": (Work("hard/vector_host", 18250, 366), 6, 5),
    "a weekly event for 100 years": (Work("hard/weekly_round", 36500, 366, is_weekly=True), 10, 1),
}
"""Each with the least gain that is wanted, and the calls in one turn."""


def tasks() -> Tasks:
    def prepare(work: Work) -> Task:
        return work.quickest(work.our_rows, work.ours, 512)

    return {name: partial(prepare, work) for name, (work, _, _) in WORK.items()}


def measure() -> Iterator[bool]:
    warnings.simplefilter("ignore", kompart.ModelWarning)
    for name, (work, gain, calls) in WORK.items():
        ours, theirs = work.times(calls)
        yield report(name, ours, "libroadrunner", theirs, gain)
    pairs = [a_year_of(name).times(50) for name in PUBLISHED]
    gain = statistics.median(theirs / ours for ours, theirs in pairs)
    ours = statistics.median(ours for ours, _ in pairs)
    yield report("one year, the median of ten models", ours, "libroadrunner", ours * gain, 10)
