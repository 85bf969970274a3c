"""Runs each draw through a forecast, under the baseline or a scenario. The same seed gives the same random numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic
from kompart.inference import densities
from kompart.inference.forecasting.plan import Plan
from kompart.inference.forecasting.scenarios import Switch
from kompart.inference.ode_likelihood import EXACT_RTOL, OdeLikelihood
from kompart.inference.periods import Periods
from kompart.inference.streams import Streams
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.particles.paths import go_on
from kompart.runtime.particles.places import Particles

_NUMBERS_AT_ONCE = 4_000_000
"""Of the rows of the runs that are held at one time."""
_FEW_POINTS = 30
_EDGE = 1e-12
"""A share of exactly 0 or 1 would have an infinite quantile."""

Varied = Mapping[str, Array]
Arguments = list[tuple[Periods, dict[str, Array]]]


@dataclass(frozen=True)
class Sample:
    """By draw and by point of the plan's outputs. A draw that failed has NaN."""

    expected: Array
    reported: Array
    """With the scatter of the observations."""
    failure: Diagnostic | None


class Runs:
    def __init__(self, plan: Plan, count: int, varied: Varied, particles: Particles | None, seed: int) -> None:
        """`varied` has a value for each of `count` draws, and a stochastic method has a particle for each."""
        self._plan, self.count, self.varied, self._particles = plan, count, varied, particles
        self._seeds = np.random.SeedSequence(seed).spawn(3)

    def sample(self, switch: Switch | None = None) -> Sample:
        plan = self._plan
        streams = plan.outputs.under(switch.model if switch else plan.outputs.model)
        varied = switch.varied(self.varied) if switch else self.varied
        expected, reported = np.full((2, self.count, len(streams.points)), np.nan)
        size = max(1, _NUMBERS_AT_ONCE // (len(streams.grid) * plan.model.structure.size))
        shares, past, failure = self._shares(len(streams.points)), np.random.default_rng(self._seeds[2]), None
        for chunk in (slice(first, min(first + size, self.count)) for first in range(0, self.count, size)):
            own = {name: values[chunk] for name, values in varied.items()}
            if self._particles is None:
                found, reason = self._of_equations(streams, own)
            else:
                found, reason = self._of_particles(streams, own, self._particles[chunk], chunk, switch)
            failure = failure or reason
            for group, given in found:
                shape = chunk.stop - chunk.start, len(group.points)
                arguments = {name: np.broadcast_to(value, shape) for name, value in given.items()}
                expected[chunk, group.points] = reported[chunk, group.points] = densities.mean(group.family, arguments)
                if streams.points.stream[group.points[0]] < plan.outputs.observed:
                    # Quantiles are slow. A comparison needs them, and they steady a short forecast.
                    is_later = streams.points.time[group.points] > min(plan.switch, plan.last)
                    is_later &= bool(plan.switches) or is_later.sum() <= _FEW_POINTS
                    early, late = ({k: v[:, side] for k, v in arguments.items()} for side in (~is_later, is_later))
                    later = group.points[is_later]
                    reported[chunk, group.points[~is_later]] = densities.draw(group.family, past, early)
                    reported[chunk, later] = densities.quantile(group.family, shares[chunk, later], late)
        if self._particles is not None and plan.outputs.infections is not None:
            tally = streams.points.stream == plan.outputs.infections
            expected[:, tally] = reported[:, tally] = np.diff(expected[:, tally], prepend=0)
        return Sample(expected, reported, failure)

    def _shares(self, points: int) -> Array:
        """Uniform numbers by draw and point. Those of a point are spread evenly, which steadies its bands."""
        rng = np.random.default_rng(self._seeds[0])
        ranks = rng.permuted(np.broadcast_to(np.arange(self.count), (points, self.count)), axis=1)
        return np.asarray(np.clip((ranks + rng.random(ranks.shape)).T / self.count, _EDGE, 1 - _EDGE))

    def _of_equations(self, streams: Streams, varied: Varied) -> tuple[Arguments, Diagnostic | None]:
        """A draw fixes its whole run, so running it again from time 0 passes through its own fitted state."""
        likelihood = OdeLikelihood(streams, EXACT_RTOL)
        return list(zip(streams.periods, likelihood.arguments(varied), strict=True)), likelihood.first_failure

    def _of_particles(
        self, streams: Streams, varied: Varied, particles: Particles, chunk: slice, switch: Switch | None
    ) -> tuple[Arguments, Diagnostic | None]:
        plan = self._plan
        times = np.append(plan.last, streams.grid[streams.grid > plan.last])
        problem = Problem(streams.model, times, streams.shown, plan.method, dt=plan.dt)
        particles = self._laid_out_for(problem, particles)
        if switch and switch.time == plan.last:
            # The switch's own event is past for these particles.
            values = switch.values(varied, particles.assigned)
            new = {name: values[name][1] + np.zeros(len(particles)) for name in switch.assigned}
            particles = replace(particles, assigned={**particles.assigned, **new})
        paths = go_on(problem, particles, varied, self._seeds[1].generate_state(self.count, np.uint64)[chunk])
        places = streams.grid.searchsorted(paths.times).tolist()
        earlier = {time: state for time, state in particles.earlier.items() if time in streams.grid}
        rows = {int(streams.grid.searchsorted(time)): state.T for time, state in earlier.items()}
        # If nothing is read at the particles' own time, the next time takes its place.
        rows |= {place: paths.rows[:, i] for i, place in enumerate(places)}
        found: Arguments = []
        for place, values_then in zip(places[1:], paths.values[1:], strict=True):
            found += streams.arguments_at(place, paths.system, values_then, rows)
        return found, next(iter(paths.failures.values()), None)

    def _laid_out_for(self, problem: Problem, particles: Particles) -> Particles:
        """The counters that the filter lacked start at 0."""
        plan = self._plan
        old = replace(problem, model=plan.model, shown=plan.streams.shown).system.stoichiometry.states
        new = problem.system.stoichiometry.states

        def padded(state: Array) -> Array:
            found = np.zeros((new.size, len(particles)))
            for name in old.shapes:
                found[new.part(name)] = state[old.part(name)]
            return found

        earlier = {time: padded(state) for time, state in particles.earlier.items()}
        return replace(particles, state=padded(particles.state), earlier=earlier)
