"""The next-generation method with F and V as operators, which are never written out unless they are small."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from kompart.analysis.large.operators import Flows
from kompart.analysis.large.rest import come_to_rest
from kompart.analysis.r0.disease_free import (
    DiseaseFree,
    check_that_infection_stays_away,
    refuse_unless_settled,
    without_infection,
)
from kompart.analysis.roles import Roles
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.siphons import Siphons
from kompart.diagnostics import error
from kompart.runtime.stoichiometry import Packing, Whole

_DENSE = 300


def places_of(packing: Packing, names: Sequence[str]) -> Whole:
    return np.concatenate(
        [np.empty(0, dtype=np.int64), *(np.arange(packing.size)[packing.part(name)] for name in names)]
    )


def _without_infection(roles: Roles, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
    structure = roles.structure
    for name, origins in roles.origins.items():
        if np.any(values[name]) and any(structure.axes(origin) != structure.axes(name) for origin in origins):
            message = (
                f"{name} and the susceptible have different indices, so it is unclear where the first cases came from"
            )
            raise error("E402", message, "state the disease-free state, as in 'disease_free S = N'")
    return without_infection(
        replace(roles, origins={n: o for n, o in roles.origins.items() if np.any(values[n])}), values
    )


def _disease_free(roles: Roles, values: Mapping[str, Numeric]) -> DiseaseFree:
    structure, siphons = roles.structure, Siphons(roles.structure, values)
    check_that_infection_stays_away(roles, siphons)
    start = _without_infection(
        replace(roles, origins=dict.fromkeys(roles.origins, ())) if structure.disease_free else roles, values
    )
    evaluate = Evaluator(values, structure.lets)
    stated = {name: evaluate.plain(given.expression) for name, given in structure.disease_free.items()}
    kin = [name for group in roles.populations if not set(group).isdisjoint(stated) for name in group]
    start |= {name: start[name] * 0 for name in kin} | stated
    empty = siphons.staying_empty([name for name in start if not np.any(start[name])], roles.infected)
    active = tuple(flow for flow in structure.flows if not siphons.stops(flow, empty))
    flows = Flows(structure, active, values)
    packing = flows.stoichiometry.states
    moving = [name for name in structure.compartments if name not in (*empty, *kin, *roles.counters)]
    outcome, end = come_to_rest(flows, packing.pack(start), places_of(packing, moving))
    refuse_unless_settled(outcome, moving)
    state, slope = packing.unpack(end), packing.unpack(flows.derivative(end))
    if roles.susceptible and not any(
        np.any(state[name]) for name in structure.compartments if name not in roles.counters
    ):
        refuse_unless_settled("dies", moving)
    restless = {name for name in state if np.abs(slope[name]).max() > 1e-9 * np.abs(flows.rates(end)).max(initial=0)}
    state |= {name: state[name] * np.nan for name in restless & roles.counters}
    return DiseaseFree(state, active, steady=restless <= roles.counters)


class LargeLinearisation:
    """What `Linearisation` is for a plain model."""

    def __init__(self, roles: Roles, values: Mapping[str, Numeric]) -> None:
        self.infected, self.values = roles.infected, values
        self.disease_free = _disease_free(roles, values)
        structure = roles.structure
        touching = [flow for flow in structure.flows if any(end.name in roles.infected for end, _ in flow.ends)]
        self._new, self._others = (
            Flows(structure, [f for f in touching if (f in roles.transmission) == side], values)
            for side in (True, False)
        )
        self.packing = self._new.stoichiometry.states
        self._state = np.nan_to_num(self.packing.pack(self.disease_free.state))
        self._places = places_of(self.packing, roles.infected)
        self._gains = sparse.csr_array(self._new.changes.maximum(0))
        losses = sparse.csr_array(self._new.changes.minimum(0))
        moves = self._others.jacobian_by_sources(self._state, self._places)
        if losses[self._places].count_nonzero():
            moves = moves + self._new.jacobian(self._state, self._places, losses)
        self._moves = sparse.csc_array(-moves)
        self._solver = self._checked_inverse()

    def _checked_inverse(self) -> linalg.SuperLU:
        ones = np.ones((len(self._places), 1))
        if not np.isfinite(self._moves.data).all() or not np.isfinite(self._infections(ones)).all():
            raise error(
                "E403", "a rate has no finite slope at the disease-free state", "look for a stratum that is empty"
            )
        if (self._moves - sparse.diags_array(self._moves.diagonal())).max() > 1e-12 * abs(self._moves).max():
            raise error(
                "E403", "V is not an M-matrix: one infected stratum drains another", "check the signs of the rates"
            )
        if self._infections(ones).min() < 0:
            raise error("E403", "F has a negative entry", "check the signs in the rates of infection")
        try:
            solver = linalg.splu(self._moves)
            stays = solver.solve(ones)
        except RuntimeError:
            stays = -ones
        if not 0 < stays.min() <= stays.max() < 1e13 / (abs(self._moves).max() or 1):
            message = "V is not a regular M-matrix: in some stratum, infection never ends even without new infections"
            raise error("E403", message, "give every infected stratum a way out")
        return solver

    def _infections(self, infected: Array) -> Array:
        """F times each column."""
        return np.asarray(self._gains[self._places] @ self._new.slopes(self._state, self._places, infected))

    def _leading(self, apply: Callable[[Array], Array]) -> tuple[float, Array]:
        size = len(self._places)
        if size <= _DENSE:
            values, vectors = np.linalg.eig(apply(np.eye(size)))
        else:
            operator = linalg.LinearOperator((size, size), lambda vector: apply(vector.reshape(-1, 1)), dtype=float)
            start = apply(np.ones((size, 1)))[:, 0]
            if not start.any():
                return 0.0, start
            values, vectors = linalg.eigs(
                operator, 1, which="LR", v0=np.abs(start) + 1e-3 * np.abs(start).max(), ncv=30, tol=1e-11, maxiter=300
            )
        top = int(np.argmax(values.real))
        return float(values[top].real), np.abs(vectors[:, top])

    @cached_property
    def _generation(self) -> tuple[float, Array]:
        try:
            return self._leading(lambda infected: self._infections(self._solver.solve(infected)))
        except linalg.ArpackError:
            raise error("E404", "the leading eigenvalue of F V⁻¹ was not found", "try fewer strata") from None

    @property
    def F(self) -> Array:
        return self._infections(np.eye(len(self._places)))

    @property
    def V(self) -> Array:
        return np.asarray(self._moves.toarray())

    @property
    def K(self) -> Array:
        return self._infections(self._solver.solve(np.eye(len(self._places))))

    def radius(self, names: Sequence[str] | None = None) -> float:
        return max(0.0, self._generation[0])

    def growth_rate(self) -> float:
        try:
            return self._leading(lambda infected: self._infections(infected) - self._moves @ infected)[0]
        except linalg.ArpackError:
            return np.nan

    def new_cases(self) -> Array:
        """How one generation is spread over the infected strata, in the order of the state."""
        return self._generation[1]
