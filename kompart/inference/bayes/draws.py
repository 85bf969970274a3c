"""What every sampler gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic
from kompart.runtime.stoichiometry import Whole

if TYPE_CHECKING:
    from kompart.runtime.particles.places import Particles


@dataclass(frozen=True, eq=False)
class Ends:
    """For some of the draws of particle MCMC, the whole filtered particle at the last observation."""

    particles: Particles
    chain: Whole
    draw: Whole
    """By particle, the draw that it belongs to."""


@dataclass(frozen=True, eq=False)
class Draws:
    names: tuple[str, ...]
    """Each free element, such as β[child]."""
    values: Array
    """By chain, draw and name, as the names are declared."""
    log_likelihood: Array
    log_prior: Array
    """By chain and draw. The prior's density is that of the values, and so has no Jacobian."""
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    ends: Ends | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def rows(self) -> Array:
        """By draw and name, with one chain after another."""
        return self.values.reshape(-1, len(self.names))

    def spread(self, count: int) -> Array:
        """At most so many of the `rows`, evenly spread over all."""
        rows = self.rows
        return rows[[len(rows) * i // count for i in range(count)]] if count < len(rows) else rows
