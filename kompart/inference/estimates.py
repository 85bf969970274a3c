"""The whole fit: the estimates, their intervals, and what the data leave open."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from kompart.analysis.parts.named import DERIVED_R0
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, error
from kompart.inference import derived
from kompart.inference.data import Observations
from kompart.inference.intervals import Estimate, Intervals
from kompart.inference.optimise import Optimiser
from kompart.inference.profile import BetterFitError, Profiles
from kompart.inference.reproduction import FreeR0
from kompart.inference.transform import ParameterTransform

_RESTARTS = 4
SMOOTH_ROWS = 400
NEXT_TO_NOTHING = 0.01
"""The largest prediction, as a share of the largest observation."""


@dataclass(frozen=True)
class Band:
    times: Array
    curve: Array
    likely: tuple[Array, Array]
    """The 95% band of the curve."""
    scatter: tuple[Array, Array]
    """Where 95% of observations fall around it."""


def pearson(counts: Array, means: Array, free: int) -> float:
    """Pearson's χ² for each degree of freedom, which is near 1 for Poisson counts."""
    terms = (counts - means) ** 2 / np.maximum(means, 1)
    return float(terms.sum() / max(1, np.count_nonzero(means + counts > 0.5) - free))


def require_enough(data: Observations, needed: int) -> None:
    if data.count < needed:
        message = f"{data.count} observations cannot determine {needed} values, the scatter of the data included"
        raise error(
            "E404", message, "free fewer parameters, or give more data", next(iter(data.request.spans.values()))
        )


class Fitting(ABC):
    """A subclass has its own kind of loss."""

    kind: str
    dispersion: Estimate | None = None

    def __init__(
        self,
        data: Observations,
        optimiser: Optimiser,
        starts: int,
        seed: int,
        progress: Callable[[int, int], None],
        formulas: Mapping[str, Expression],
    ) -> None:
        self.formulas = formulas
        self.data, self._optimiser, transform, done = data, optimiser, optimiser.transform, count(1)
        steps = starts + len(transform.names) + len(formulas) + 1
        self._tick: Callable[[], None] = lambda: progress(min(next(done), steps), steps)
        self.best = self._optimiser.best(starts, seed, self._tick)
        for attempt in range(_RESTARTS + 1):
            self._refuse_the_impossible()
            self._profiles = Profiles(self._optimiser, self.best, may_improve=attempt < _RESTARTS)
            try:
                self._find_intervals()
                break
            except BetterFitError as better:
                self.best = self._optimiser.polished(better.point)

    @property
    def transform(self) -> ParameterTransform:
        return self._optimiser.transform

    @abstractmethod
    def _refuse_the_impossible(self) -> None:
        """An observation that has no chance even at the best values makes the likelihood 0, whatever the others say."""

    @property
    @abstractmethod
    def value(self) -> float:
        """The sum of squares, or the negative log-likelihood."""

    @property
    @abstractmethod
    def aic(self) -> float: ...

    @property
    @abstractmethod
    def fitted(self) -> Array:
        """What the fitted model predicts, by column and row."""

    @property
    @abstractmethod
    def misses_the_data(self) -> bool:
        """Whether a constant would fit clearly better, or the model predicts next to nothing."""

    @property
    @abstractmethod
    def overdispersion(self) -> float:
        """Of the counts that are taken to be Poisson's, if there are any; see `pearson`."""

    @abstractmethod
    def band(self, name: str) -> Band:
        """By the delta method. Incidence has a value only for the rows' own intervals."""

    def _dispersion(self) -> Estimate | None:
        return None

    def _band(self, column: int, times: Array, curve: Array, jacobian: Array, scatter: tuple[Array, Array]) -> Band:
        reach = np.sqrt(np.einsum("ti,ij,tj->t", jacobian, self._profiles.covariance, jacobian))
        floor = 0 if np.all(curve >= 0) and np.nanmin(self.data.values[column]) >= 0 else -np.inf
        likely = np.maximum(curve - reach, floor), curve + reach
        return Band(times, curve, likely, (np.maximum(scatter[0], floor), scatter[1]))

    @property
    def model(self) -> Model:
        return self.data.model.with_values(self.transform.named(self.best.x))

    @property
    def rival(self) -> dict[str, float]:
        """Other values, apart from the best, that fit about as well."""
        return self.transform.named(self._profiles.rival.x) if self._profiles.rival else {}

    @property
    def walls(self) -> list[str]:
        """The values that follow the free ones, and are at the end of their range at the estimates."""
        return self._optimiser.walls_at(self.best.x)

    @property
    def confounded(self) -> list[str]:
        """Names that can move together with no effect on the fit, though each alone has one."""
        flat = self.intervals.confounded
        return [name for name, own in self.parameters.items() if name in flat or (flat and own.confounded)]

    def _find_intervals(self) -> None:
        names, self.intervals = self.transform.names, Intervals(self._profiles)
        self.parameters: dict[str, Estimate] = {}
        for i, name in enumerate(names):
            self.parameters[name] = self.intervals.of_free(i)
            self._tick()
        self.dispersion = self._dispersion()
        self.r0: Estimate | None = None
        self.initial_rt: Estimate | None = None
        """None if it is about R0."""
        self.why_no_r0, self.disease_free, self.through_initial_values = "", dict[str, float](), list[str]()
        try:
            self._find_reproduction_numbers()
        except ModelError as failure:
            self.why_no_r0 = failure.diagnostics[-1].message
        self._tick()
        self.derived: dict[str, Estimate | None] = {}
        for text, formula in self.formulas.items():
            self.derived[text] = self.intervals.of_formula(
                text, partial(derived.formula_at, self.model, formula, names)
            )
            self._tick()

    def _find_reproduction_numbers(self) -> None:
        transform, intervals, r0 = self.transform, self.intervals, FreeR0(self.model, self.transform.names)
        if not (value := r0.analysis.r0):
            self.r0 = None if value is None else Estimate(0, 0, None, ("high",))
            return
        r0.confirm(transform.values(np.array([self.best.x, intervals.nudged(1)])))
        self.r0 = intervals.of_number(DERIVED_R0, r0, value)
        self.disease_free = derived.disease_free_sizes(r0.analysis)
        self.through_initial_values = derived.through_initial_values(r0, transform.names)
        # The estimates may be any point of a ridge, so the ends of their intervals are looked at too.
        rows, rt = (
            transform.values(np.array(intervals.visited)),
            partial(derived.initial_rt, self.model, transform.names),
        )
        if (at_start := rt(rows))[0] > 0 and derived.are_far(at_start, r0(rows)).any():
            self.initial_rt = intervals.of_number(derived.INITIAL_RT, rt, float(at_start[0]))
