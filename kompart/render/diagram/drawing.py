"""A diagram in which everything has its place. Places are complex numbers, in points, with y upward."""

from __future__ import annotations

from dataclasses import dataclass

from kompart.render.diagram.sketch import Link, Sketch

TINT = "#fbdcc8"
ARROWHEAD = 8.0


@dataclass(frozen=True)
class Rectangle:
    centre: complex
    size: complex

    def holds(self, point: complex, margin: float = 0) -> bool:
        offset = point - self.centre
        return abs(offset.real) <= self.size.real / 2 + margin and abs(offset.imag) <= self.size.imag / 2 + margin


@dataclass(frozen=True)
class Arrow:
    link: Link
    curve: tuple[complex, ...]
    """Cubic Bézier pieces end to end, up to where the arrowhead starts."""
    tip: complex
    label: Rectangle | None


@dataclass(frozen=True)
class Drawing:
    sketch: Sketch
    boxes: dict[str, Rectangle]
    arrows: tuple[Arrow, ...]
    legend: tuple[Rectangle, ...] = ()
