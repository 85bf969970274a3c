"""What a report has found from its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kompart.diagnostics import ModelError
    from kompart.inference.bayes.posterior import Posterior
    from kompart.inference.bayes.predictions import Predictions
    from kompart.inference.estimates import Fitting
    from kompart.inference.forecasting.outlook import Outlooks
    from kompart.inference.identifiability.result import Findings
    from kompart.inference.streams import Streams
    from kompart.render.blocks import Block


@dataclass(frozen=True)
class Estimated:
    """It has a `posterior`, or else a `fitting` by maximum likelihood."""

    streams: Streams
    identifiability: Findings | ModelError
    notes: Callable[[], Sequence[Block]]
    are_in_force: bool
    """Whether the other chapters use the estimates."""
    fitting: Fitting | None = None
    posterior: Posterior | None = None
    predicted: Predictions | None = None
    forecast: Outlooks | None = None
    method: str = "ode"
    dt: float | None = None
