"""The effective reproduction number of a model with many strata, row by row."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kompart.analysis.large.invasion import LargeLinearisation
from kompart.analysis.r0.per_case import CASE, per_case
from kompart.analysis.roles import Roles
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.siphons import Siphons
from kompart.diagnostics import ModelError


def effective_numbers(roles: Roles, known: Mapping[str, Numeric], count: int) -> Array:
    """At each row it is the R0 of a linear model of the cases alone, whose parameters are that row's state."""
    structure, infected = roles.structure, frozenset(roles.infected)
    siphons = Siphons(structure)
    flows = {
        flow: replace(flow, ends=ends, rate=per_case(written_in_full(structure, flow.rate), infected, siphons))
        for flow in structure.flows
        if (
            ends := tuple(
                (replace(end, name=CASE + end.name), change) for end, change in flow.ends if end.name in infected
            )
        )
    }
    cases = {CASE + name: structure.quantities[name] for name in roles.infected}
    frozen = {
        name: replace(q, kind="parameter")
        for name, q in structure.quantities.items()
        if q.kind in ("parameter", "compartment")
    }
    linear = replace(structure, quantities=frozen | cases, flows=tuple(flows.values()), disease_free={})
    its_roles = Roles(linear, tuple(cases), tuple(flows[flow] for flow in roles.transmission), (), {}, (), frozenset())
    numbers = np.full(count, np.nan)
    for row in range(count):
        values = {
            name: v[..., row] if np.ndim(v) > len(structure.axes(name)) else v
            for name, v in known.items()
            if name in (*frozen, "t")
        }
        values |= {name: np.maximum(values[name], 1e-30) for name in infected}
        with suppress(ModelError):
            numbers[row] = LargeLinearisation(
                its_roles, values | {CASE + name: 0 * values[name] for name in infected}
            ).radius()
    return numbers
