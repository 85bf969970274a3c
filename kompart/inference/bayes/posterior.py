"""What a set of draws says, whichever sampler made it. Each part is worked out when it is first asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.indices import whole_name
from kompart.inference.bayes import convergence
from kompart.inference.bayes.convergence import Marginal, Mode
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.priors import Priors
from kompart.inference.bayes.reproduction import Reproduction, reproduction
from kompart.inference.derived import are_far, formula_at, initial_rt
from kompart.inference.streams import Streams

_PRIOR_DRAWS = 2000
_MOST_FOR_MODES = 40_000
_TRIED_FOR_THE_START, _SOME_FAR = 200, 0.05
"""Rt at the start is given if this share of so many draws begin far from the disease-free state."""
_SETS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Posterior:
    streams: Streams
    priors: Priors
    draws: Draws
    formulas: Mapping[str, Expression] = field(default_factory=dict)
    """Those that the user has asked for, by their text."""

    @cached_property
    def parameters(self) -> dict[str, Marginal]:
        return dict(zip(self.draws.names, convergence.marginals(self.draws.values), strict=True))

    @cached_property
    def reproduction(self) -> Reproduction:
        return reproduction(self.priors, self.draws)

    @cached_property
    def r0(self) -> Marginal | None:
        """The few draws that may have none count as the median."""
        values = self.reproduction.values
        return None if values is None else convergence.marginal(np.nan_to_num(values, nan=np.nanmedian(values)))

    def _marginal(self, values: Array) -> Marginal | None:
        return convergence.marginal(values.reshape(self.draws.log_prior.shape)) if np.isfinite(values).all() else None

    @cached_property
    def derived(self) -> dict[str, Marginal | None]:
        model, names, rows = self.priors.model, self.priors.names, self.draws.rows
        return {text: self._marginal(formula_at(model, own, names, rows)) for text, own in self.formulas.items()}

    @cached_property
    def initial_rt(self) -> Marginal | None:
        """None if it is about R0."""
        if (r0 := self.reproduction.values) is None:
            return None
        model, names, rows = self.priors.model, self.priors.names, self.draws.rows
        tried = slice(None, None, -(-len(rows) // _TRIED_FOR_THE_START))
        if are_far(initial_rt(model, names, rows[tried]), r0.ravel()[tried]).mean() < _SOME_FAR:
            return None
        parts = np.array_split(rows, -(-len(rows) // _SETS_AT_ONCE))
        return self._marginal(np.concatenate([initial_rt(model, names, part) for part in parts]))

    @property
    def marginals(self) -> list[Marginal]:
        return [*self.parameters.values(), *([self.r0] if self.r0 else [])]

    def is_discrete(self, name: str) -> bool:
        return FAMILIES[self.priors.given.structure.priors[whole_name(name)].family].is_discrete

    @property
    def converged(self) -> bool:
        """Whole numbers may all be certain. Any other value that never moved is stuck."""
        still = [name for name, each in self.parameters.items() if each.sd == 0]
        if self.draws.interrupted or not all(map(self.is_discrete, still)):
            return False
        if len(still) == len(self.parameters):
            return self.draws.log_prior.size >= convergence.LEAST_ESS
        return convergence.has_converged(self.marginals)

    @cached_property
    def coordinates(self) -> Array:
        """By chain, draw and name, for a thinned set of the draws; see `thinned`."""
        rows = self.thinned.reshape(-1, len(self.draws.names))
        # Each different draw gets its own place within the unit of a whole number.
        is_new = np.append(True, np.any(rows[1:] != rows[:-1], axis=1))
        is_new |= all(map(self.is_discrete, self.draws.names))
        found = self.priors.coordinates(rows[is_new], np.random.default_rng(0))
        return np.asarray(found[np.cumsum(is_new) - 1].reshape(self.thinned.shape))

    @property
    def thinned(self) -> Array:
        return self.draws.values[:, :: -(-self.draws.log_prior.size // _MOST_FOR_MODES)]

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        return convergence.separate_modes(self.draws.names, self.thinned, self.coordinates)

    @cached_property
    def prior_draws(self) -> Array:
        """By draw and name."""
        return self.priors.evaluate(self.priors.draw(np.random.default_rng(0), _PRIOR_DRAWS))[0]

    def interrupted(self) -> Posterior:
        return replace(self, draws=replace(self.draws, interrupted=True))
