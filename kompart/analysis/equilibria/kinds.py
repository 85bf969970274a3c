"""The kinds of endemic state that a model has, each with values of the parameters at which it exists."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from kompart.analysis.algebra.budget import checkpoint
from kompart.analysis.equilibria.faces import faces
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.analysis.equilibria.results import EquilibriumSet
from kompart.analysis.equilibria.search import face_of, find_states, is_endemic
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.sampler import Held, ParameterSampler
from kompart.diagnostics import ModelError

_MOST_ABSENT = 6
"""With more kinds that might exist at other values, none is looked for."""
_MOST_FAILURES = 2
"""Of points without a disease-free state. Finding that there is none is slow."""
_OTHER_VALUES = 3
"""At how many scattered points the faces are listed, beside the model's own."""


class Kinds:
    """A kind is a face: the compartments that its states occupy."""

    def __init__(self, sampler: ParameterSampler, own: NextGeneration, held: Held) -> None:
        self._sampler, self._own, self._held = sampler, own, held

    def present(self, found: EquilibriumSet) -> dict[Face, NextGeneration]:
        """At the model's values or, if it has none there, with more transmission."""
        kinds = {steady.occupied: self._own for steady in found.states if steady.infected}
        if kinds or any(steady.stability.neutral for steady in found.states):
            return kinds
        centre = self._sampler.with_more_transmission(self._own)
        reduced = ReducedSystem(self._sampler.roles, centre.values)
        return {face_of(reduced, state): centre for state in find_states(reduced, "endemic").states}

    def absent(self, known: dict[Face, NextGeneration]) -> Iterator[tuple[Face, NextGeneration]]:
        """Others, found at scattered values that have the same kind of disease-free state."""
        wanted = [face for face in self._possible or () if face not in known]
        if not known or len(wanted) > _MOST_ABSENT:
            return
        failures = 0
        for given in self._sampler.scattered(next(iter(known.values())), self._held):
            if not wanted or failures == _MOST_FAILURES:
                return
            checkpoint()
            try:
                reduced = ReducedSystem(self._sampler.roles, self._sampler.values(given))
                found = {face_of(reduced, state) for state in find_states(reduced, only=wanted).states}
                point = self._sampler.at(given) if found else None
            except ModelError:
                failures += 1
                continue
            if point and point.occupied == self._own.occupied:
                yield from ((face, point) for face in wanted if face in found)
                wanted = [face for face in wanted if face not in found]

    def is_the_only(self, face: Face) -> bool:
        return self._possible == [face]

    @cached_property
    def _possible(self) -> list[Face] | None:
        """The endemic faces that the signs of the equations leave open. None if there are too many to list."""
        points, possible = [self._own.values], dict[Face, None]()
        for given in list(self._sampler.scattered(self._own, self._held))[-_OTHER_VALUES:]:
            with suppress(ModelError):
                points.append(self._sampler.values(given))
        for values in points:
            reduced = ReducedSystem(self._sampler.roles, values)
            found, is_complete = faces(reduced)
            if not is_complete:
                return None
            possible |= {face: None for face in found if is_endemic(reduced, face)}
        return list(possible)
