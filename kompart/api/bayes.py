"""`infer`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kompart import limits
from kompart.api.data import Data, DataOptions, files_of, streams_of
from kompart.api.forecasts import Forecast, When, forecast_of, planned
from kompart.api.results import Plotted, finite, for_notebooks
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import names_in
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError, ModelWarning, listing, misuse, required
from kompart.inference import derived
from kompart.inference.bayes import convergence
from kompart.inference.bayes.convergence import Marginal, Mode
from kompart.inference.bayes.posterior import Posterior
from kompart.inference.bayes.predictions import Predictions, predictions
from kompart.inference.bayes.priors import Priors
from kompart.inference.streams import Streams, require_observe_lines
from kompart.render.blocks import Block
from kompart.render.formatters import posteriors as formatters
from kompart.render.formatters import reading
from kompart.render.formatters.conventions import as_notes
from kompart.runtime.ensemble.executors import cores
from kompart.sheets.reading import Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kompart.inference.particle_mcmc.sampler import Settings

__all__ = ["Inference", "Interrupted", "Marginal", "Mode", "infer"]

_METHODS = ("ode", "ssa", "tau", "binomial")
_FIGURES = ("overview", "predictions", "posterior", "pairs", "traces")
_FEWEST_STEPS = 20
_TICKS = 1000


@dataclass(frozen=True, eq=False)
class Inference(Plotted):
    method: str
    seed: int
    _posterior: Posterior = field(repr=False)
    _account: Callable[[], Sequence[Block]] = field(repr=False)
    """The sampler's own notes, in the language in force."""
    _predictions: Predictions | None = field(default=None, repr=False)
    _sampler: dict[str, Any] = field(default_factory=dict, repr=False)
    """The sampler's own entries for the JSON."""
    _data_files: tuple[Path, ...] = field(default=(), repr=False)
    _figure: str = field(default="overview", repr=False)
    forecast: Forecast | None = None

    @property
    def parameters(self) -> dict[str, Marginal]:
        return self._posterior.parameters

    @property
    def r0(self) -> Marginal | None:
        return self._posterior.r0

    @property
    def initial_rt(self) -> Marginal | None:
        """The effective reproduction number at time 0, if the run may start far from the disease-free state."""
        return self._posterior.initial_rt

    @property
    def derived(self) -> dict[str, Marginal | None]:
        """Of each formula in `derive`. None for one that is no number at some draws."""
        return self._posterior.derived

    @property
    def converged(self) -> bool:
        return self._posterior.converged

    @property
    def interrupted(self) -> bool:
        return self._posterior.draws.interrupted

    @property
    def modes(self) -> tuple[Mode, ...]:
        """Empty unless the posterior has separate modes."""
        return self._posterior.modes

    @property
    def model(self) -> Model:
        """With the values of the draw that has the highest posterior density."""
        draws = self._posterior.draws
        return self._posterior.priors.model_at(draws.rows[np.argmax(draws.log_likelihood + draws.log_prior)])

    @property
    def data(self) -> Reading:
        """What was read from the table."""
        return self._posterior.streams.data.reading

    @property
    def posterior(self) -> dict[str, Array]:
        """The draws of each free value and of R0, by chain and draw, as `arviz.from_dict` takes them."""
        draws, r0 = self._posterior.draws, self._posterior.reproduction.values
        found = {name: draws.values[..., i].copy() for i, name in enumerate(draws.names)}
        return found if r0 is None else found | {_apart("R0", found): r0.copy()}

    @property
    def notes(self) -> tuple[str, ...]:
        return as_notes(self._notes())

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        found = (*self._posterior.draws.warnings, *(self._predictions.warnings if self._predictions else ()))
        if self.converged:
            return found
        message = "the sampler has not converged, so its numbers must not be reported"
        remedy = "run it again to its end" if self.interrupted else "the result's notes say what to do"
        priors = self._posterior.priors
        return (*found, Diagnostic("W508", message, remedy, priors.given.structure.span_of(*priors.free)))

    def _notes(self) -> list[Block]:
        return formatters.notes(self._posterior, self._predictions, self._account(), self.seed)

    def _inputs(self, ending: str) -> list[Path]:
        return [*super()._inputs(ending), *self._data_files]

    def _blocks(self, steps: bool) -> list[Block]:
        ahead = self.forecast._blocks(steps) if self.forecast else []
        return [*formatters.describe(self._posterior), *self._notes(), *reading.describe(self.data), *ahead]

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        draws, values = self._posterior.draws, self.posterior
        chain, draw = np.divmod(np.arange(draws.log_prior.size), draws.log_prior.shape[1])
        after: dict[str, np.ndarray] = {"log_likelihood": draws.log_likelihood, "log_prior": draws.log_prior}
        if not self.converged:
            after["converged"] = np.zeros_like(chain)
        taken = {"chain", "draw", *after}
        header = ["chain", "draw", *(_apart(name, taken) for name in values), *after]
        columns: list[np.ndarray] = [chain, draw, *values.values(), *after.values()]
        return header, [column.ravel() for column in columns]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        def entry(marginal: Marginal) -> dict[str, float | None]:
            return {key: finite(value) for key, value in asdict(marginal).items()}

        origin, (chains, draws) = self._posterior.streams.data.origin, self._posterior.draws.log_prior.shape
        return {
            "parameters": {name: entry(marginal) for name, marginal in self.parameters.items()},
            "R0": self.r0 and entry(self.r0),
            "initial_Rt": self.initial_rt and entry(self.initial_rt),
            "derived": {text: marginal and entry(marginal) for text, marginal in self.derived.items()},
            "converged": self.converged,
            "interrupted": self.interrupted,
            "modes": list(map(asdict, self.modes)),
            "forecast": self.forecast and self.forecast.to_json(),
            "method": self.method,
            "seed": self.seed,
            "chains": chains,
            "draws": draws,
            **self._sampler,
            "start": origin and origin.isoformat().removesuffix("T00:00:00"),
            "data": self.data.to_json(),
            "notes": list(self.notes),
        }

    def showing(self, figure: str) -> Inference:
        """The same result, whose `plot` and `save` give this figure."""
        if figure not in _FIGURES:
            raise misuse(f"there is no figure '{figure}'", f"choose {listing(_FIGURES, 'or')}")
        return replace(self, _figure=figure)

    def plot(self, figure: str | None = None) -> Figure:
        """The overview, or else the predictions, posterior, pairs or traces."""
        from kompart.render.plots import posteriors

        chosen = self.showing(figure or self._figure)._figure
        with self._naming():
            forecast = self.forecast._found if self.forecast else None
            return for_notebooks(posteriors.drawn(chosen, self._posterior, self._predictions, forecast))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `infer`. The `result` has the draws so far."""

    def __init__(self, result: Inference) -> None:
        super().__init__("the draws so far are in this exception's 'result'")
        self.result = result


def _apart(name: str, taken: Iterable[str]) -> str:
    return f"{name}_" if name in taken else name


def _check(method: str, seed: int | None, threads: int | None, ess: int | None, max_steps: int | None) -> None:
    if method not in _METHODS:
        raise misuse(f"there is no method '{method}'", f"choose {listing(_METHODS, 'or')}")
    if (seed or 0) < 0 or (threads is not None and not 1 <= threads <= limits.THREADS):
        raise misuse(f"'threads' must be from 1 to {limits.THREADS}, and 'seed' 0 or more")
    if ess is not None and not 1 <= ess <= limits.EFFECTIVE_DRAWS:
        raise misuse(f"'ess' must be from 1 to {limits.EFFECTIVE_DRAWS:,}, and is {ess}")
    if max_steps is not None and max_steps < _FEWEST_STEPS:
        raise misuse(f"'max_steps' must be {_FEWEST_STEPS} or more, and is {max_steps}")


def _check_for_particles(
    method: str, dt: float | None, particles: int | None, chains: int | None, scheduler: str | None
) -> None:
    if method == "ode" and any(option is not None for option in (dt, particles, chains, scheduler)):
        message = "--dt, --particles, --chains and --scheduler are for particle MCMC"
        raise misuse(message, "leave them out, or choose a stochastic --method")
    if chains is not None and not 2 <= chains <= limits.CHAINS:
        raise misuse(f"'chains' must be from 2 to {limits.CHAINS}, and is {chains}")


def _priors_of(model: Model, fix: Sequence[str] | str) -> Priors:
    """A model that lacks both priors and observe lines is told of both at once."""
    try:
        priors = Priors(model, names_in(fix))
    except ModelError as failure:
        try:
            require_observe_lines(model)
        except ModelError as other:
            raise ModelError(*failure.diagnostics, *other.diagnostics) from None
        raise
    return priors


def infer(
    model: Model,
    data: Data,
    *,
    method: str = "ode",
    seed: int | None = None,
    fix: Sequence[str] | str = (),
    derive: Sequence[str] | str = (),
    ess: int | None = None,
    max_steps: int | None = None,
    threads: int | None = None,
    dt: float | None = None,
    particles: int | None = None,
    chains: int | None = None,
    scheduler: str | None = None,
    forecast: When | None = None,
    compare: Sequence[str] | str = (),
    compare_from: When | None = None,
    show: Sequence[str] | str = (),
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[DataOptions],
) -> Inference:
    """The posterior of all that has a prior, given a table and the model's `observe` lines; see docs/guides/bayes.md.

    The names in `fix` keep their values. It samples until it has converged with an effective sample size of `ess`, or
    each chain has taken `max_steps`; look at `converged`. `progress` gets the work done and in all. The further options
    are those of `fit` about its data. Ctrl-C raises `Interrupted`, which holds the draws so far.
    Each formula in `derive`, such as "β * s", gets a posterior too.
    A stochastic `method` is sampled by particle MCMC, which takes `dt`, `particles`, `chains` and a Dask `scheduler`.
    `forecast` is a time past the last observation, or a date; docs/guides/forecasts.md has it, `compare` and `show`.
    """
    _check(method, seed, threads, ess, max_steps)
    _check_for_particles(method, dt, particles, chains, scheduler)
    priors = _priors_of(model, fix)
    streams = streams_of(priors.model, data, options)
    formulas = derived.formulas(priors.model, derive)
    plan = planned(streams, priors.free, forecast, compare, compare_from, show, method, dt)
    convergence.statistics()
    seed = int.from_bytes(os.urandom(4)) if seed is None else seed

    def report(share: float) -> None:
        if progress:
            progress(round(share * _TICKS), _TICKS)

    if method == "ode":
        result = _under_the_equations(streams, priors, seed, ess, max_steps, threads or cores(), report)
    else:
        from kompart.inference.particle_mcmc.sampler import Settings

        settings = Settings(method, dt, seed, particles, chains, ess, max_steps, threads or cores(), scheduler)
        result = _by_particle_mcmc(streams, priors, settings, report, plan.streams if plan else None)
    result = replace(result, _data_files=files_of(data))
    if formulas:
        result = replace(result, _posterior=replace(result._posterior, formulas=formulas))
    try:
        if result.interrupted:
            raise KeyboardInterrupt
        if plan:
            ahead = forecast_of(
                plan, result._posterior.draws, seed, result.converged, result._predictions, files_of(data)
            )
            result = replace(result, forecast=ahead)
        for warning in result.warnings:
            warnings.warn(str(warning), ModelWarning, stacklevel=2)
    except KeyboardInterrupt:
        raise Interrupted(replace(result, _posterior=result._posterior.interrupted())) from None
    return result


def _under_the_equations(
    streams: Streams,
    priors: Priors,
    seed: int,
    ess: int | None,
    max_steps: int | None,
    threads: int,
    report: Callable[[float], None],
) -> Inference:
    required("emcee", "infer", "emcee arviz-stats")
    from kompart.inference.bayes.sampler import Sampler
    from kompart.inference.bayes.target import Target

    target = Target(streams, priors, threads)
    posterior, sampling = Sampler(target, seed, ess, max_steps, report).run()
    try:
        predicted = predictions(target, posterior.draws, seed)
    except KeyboardInterrupt:
        posterior, predicted = posterior.interrupted(), None
    entries = {"warm_up": sampling.warm_up, "steps": sampling.steps, "runs": sampling.runs}
    return Inference("ode", seed, posterior, partial(formatters.of_sampling, posterior, sampling), predicted, entries)


def _by_particle_mcmc(
    streams: Streams,
    priors: Priors,
    settings: Settings,
    report: Callable[[float], None],
    extended: Streams | None = None,
) -> Inference:
    """A forecast needs particles of the `extended` streams."""
    from kompart.inference.particle_mcmc.predictions import one_step_predictions
    from kompart.inference.particle_mcmc.sampler import sample
    from kompart.render.formatters.chains import notes

    chains = sample(streams, priors, settings, report, extended)
    posterior, predicted = chains.posterior, None
    try:
        if not posterior.draws.interrupted:
            predicted = one_step_predictions(posterior, chains.filter, settings.seed)
    except KeyboardInterrupt:
        posterior = posterior.interrupted()
    entries = {
        "warm_up": chains.warm_up,
        "steps": chains.warm_up + chains.draws,
        "runs": chains.filters,
        "dt": settings.dt,
        "particles": chains.noise.particles,
        "variance": {"centre": finite(chains.noise.centre), "typical": finite(chains.noise.typical)},
        "acceptance": chains.acceptance,
        "longest_stay": chains.longest_stay,
    }
    return Inference(settings.method, settings.seed, posterior, partial(notes, chains), predicted, entries)
