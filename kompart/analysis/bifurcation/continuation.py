"""Follows a branch of equilibria as one parameter changes, through folds, by pseudo-arclength continuation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.analysis.equilibria.search import per_capita
from kompart.analysis.equilibria.stability import eigenvalues
from kompart.analysis.field import Field
from kompart.analysis.sampler import ParameterSampler
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import TIME

_MOST_POINTS = 1200
_WEIGHT = 10.0
"""The whole range of the parameter counts as much as this many e-folds of a compartment."""
_VANISHED, _UNBOUNDED = -19.0, 28.0
_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class Node:
    """A point on a branch. `place` is the logarithm of each occupied compartment, and then the scaled parameter."""

    place: Array
    tangent: Array
    value: float
    state: Array
    spectrum: np.ndarray

    @property
    def unstable(self) -> int:
        return int(np.sum(self.spectrum.real > 0))

    @property
    def rising(self) -> bool:
        return bool(self.tangent[-1] > 0)


class Tracer:
    def __init__(
        self, points: ParameterSampler, space: ReducedSystem, face: Face, parameter: str, low: float, high: float
    ) -> None:
        self._points, self._space, self.face, self._parameter = points, space, face, parameter
        self._low, self._unit = low, (high - low) / _WEIGHT

    def _linearised(self, place: Array) -> tuple[Array, Array]:
        probes = place[:, None] + 1j * _STEP * np.eye(len(place))
        values = self._points.model.valuation.evaluate({self._parameter: self._low + self._unit * probes[-1]})
        residual = per_capita(self._space, self.face, probes[:-1], values | {TIME.name: self._points.time})
        scale = np.abs(residual.imag).max(axis=1, keepdims=True) / _STEP + 1e-300
        return (residual.real / scale)[:, 0], residual.imag / _STEP / scale

    def corrected(self, guess: Array, direction: Array) -> Node | None:
        """The point of the branch in the plane through the guess, across the direction."""
        place = guess
        for _ in range(8):
            with np.errstate(all="ignore"):
                residual, jacobian = self._linearised(place)
            matrix = np.vstack([jacobian, direction])
            if not np.isfinite(matrix).all() or not np.isfinite(residual).all():
                return None
            try:
                move, tangent = np.linalg.solve(matrix, np.column_stack([[*-residual, 0], np.eye(len(place))[-1]])).T
            except np.linalg.LinAlgError:
                return None
            place = place + move
            if np.abs(move).max() < 1e-6:
                return self._node(place, tangent / np.linalg.norm(tangent))
        return None

    def _node(self, place: Array, tangent: Array) -> Node | None:
        space, value = self._space, self._low + self._unit * place[-1]
        state = space.vector(dict(zip(self.face, np.exp(place[:-1]), strict=True)))
        field = Field(
            space.structure, space.structure.flows, space.names, self._points.values({self._parameter: value})
        )
        jacobian = space.jacobian(state, field)
        return Node(place, tangent, float(value), state, eigenvalues(jacobian)) if np.isfinite(jacobian).all() else None

    def place_of(self, state: Array, value: float) -> Array:
        rows = [self._space.names.index(name) for name in self.face]
        return np.append(np.log(state[rows]), (value - self._low) / self._unit)

    def through(self, state: Array, value: float) -> list[Node]:
        """The whole branch through an equilibrium, from end to end."""
        place = self.place_of(state, value)
        along = np.eye(len(place))[-1]
        forth, back = self.corrected(place, along), self.corrected(place, -along)
        if forth is None or back is None:
            return []
        ahead = list(self._onward(forth))
        if len(ahead) > 3 and ahead[-1] is forth:
            return [forth, *ahead]
        behind = [Node(n.place, -n.tangent, n.value, n.state, n.spectrum) for n in self._onward(back)]
        return [*reversed(behind), forth, *ahead]

    def _onward(self, start: Node) -> Iterator[Node]:
        node, length, top = start, 0.05, start.place[:-1]
        for count in range(_MOST_POINTS):
            # Steps are short enough to draw the curve smoothly, and may be long where nothing visible changes.
            visible = np.abs(node.tangent[:-1] * np.exp(node.place[:-1] - top)).max() / 0.06
            length = min(1.6 * length, 1 / max(visible, abs(node.tangent[-1]) / 0.15, 0.5))
            following = None
            while following is None and length > 1e-7:
                following = self._step(node, length)
                length /= 1 if following else 3
            if following is None:
                return
            yield following
            node, top = following, np.maximum(top, following.place[:-1])
            at_edge = not 1e-9 < node.place[-1] < _WEIGHT - 1e-9
            if at_edge or (node.place[:-1] - top).min() < _VANISHED or (top - start.place[:-1]).max() > _UNBOUNDED:
                return
            if count > 5 and np.linalg.norm(node.place - start.place) < length and node.tangent @ start.tangent > 0.9:
                yield start
                return

    def _step(self, node: Node, length: float) -> Node | None:
        guess, direction = node.place + length * node.tangent, node.tangent
        if not 0 <= guess[-1] <= _WEIGHT:
            edge = 1e-10 if guess[-1] < 0 else _WEIGHT - 1e-10
            guess = node.place + (edge - node.place[-1]) / node.tangent[-1] * node.tangent
            direction = np.sign(node.tangent[-1]) * np.eye(len(guess))[-1]
        found = self.corrected(guess, direction)
        smooth = found and found.tangent @ node.tangent > 0.97 and np.linalg.norm(found.place - guess) <= 0.5 * length
        return found if found and smooth and -1e-9 <= found.place[-1] <= _WEIGHT + 1e-9 else None

    def change_between(self, first: Node, last: Node) -> tuple[Node, Node]:
        """The two sides, close together, of the first change of stability or direction."""
        for _ in range(32):
            middle = self.corrected((first.place + last.place) / 2, first.tangent)
            if middle is None:
                break
            unchanged = (middle.unstable, middle.rising) == (first.unstable, first.rising)
            first, last = (middle, last) if unchanged else (first, middle)
        return first, last
