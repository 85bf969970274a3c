"""What results have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

from kompart.render import passages

ALGEBRA_SECONDS = 10.0


class Result(ABC):
    """Prints as text, shows as mathematics in a notebook, and converts to JSON and LaTeX."""

    @abstractmethod
    def _passages(self, steps: bool) -> list[passages.Passage]: ...

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """What the command prints with --json, as plain dictionaries and lists."""

    def to_text(self, steps: bool = False) -> str:
        return passages.as_text(self._passages(steps))

    def to_latex(self, steps: bool = False) -> str:
        """For the body of a document that uses amsmath."""
        return passages.as_latex(self._passages(steps))

    def __str__(self) -> str:
        return self.to_text()

    def _repr_markdown_(self) -> str:
        return passages.as_markdown(self._passages(False))


def finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
