"""Random epidemic models, each with a right-hand side in plain Python that owes nothing to the package."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st


@dataclass(frozen=True)
class Generated:
    initial: dict
    infected: tuple
    flows: tuple
    """(source, target, rate constant, infectious compartment or None); None is also the outside."""
    standard_incidence: bool

    def statements(self, rename=str):
        lines = [f"compartment {rename(name)} = {value}" for name, value in self.initial.items()]
        lines.append(f"let {rename('N')} = " + " + ".join(map(rename, self.initial)))
        for number, (source, target, constant, driver) in enumerate(self.flows):
            factors = [rename(name) for name in (f"k{number}", source, driver) if name]
            rate = " * ".join(factors) + (f" / {rename('N')}" if driver and self.standard_incidence else "")
            lines.append(f"parameter {rename(f'k{number}')} = {constant}")
            lines.append(f"{rename(source) if source else ''} -> {rename(target) if target else ''} @ {rate}")
        return lines

    @property
    def text(self):
        return "\n".join(self.statements())

    def derivative(self, _, state):
        size = dict(zip(self.initial, state, strict=True))
        slope = dict.fromkeys([*self.initial, None], 0.0)
        for source, target, constant, driver in self.flows:
            rate = constant * size.get(source, 1) * size.get(driver, 1)
            rate /= sum(state) if driver and self.standard_incidence else 1
            slope[source] -= rate
            slope[target] += rate
        return np.array([slope[name] for name in self.initial])


@st.composite
def models(draw, closed=None):
    def rate(low=5, high=90):
        return draw(st.integers(low, high)) / 100

    closed = draw(st.booleans()) if closed is None else closed
    infected = tuple(f"I{i}" for i in range(draw(st.integers(1, 4))))
    susceptible = ("S", "V") if draw(st.booleans()) else ("S",)
    flows = [("S", "I0", rate(10, 250), infected[-1])]
    flows += [(a, b, rate(), None) for a, b in zip(infected, (*infected[1:], "R"), strict=True)]
    if "V" in susceptible:
        flows += [("S", "V", rate(), None), ("V", "S", rate(), None)]
    pick = st.sampled_from(infected)
    for source, target, driver in draw(st.lists(st.tuples(st.sampled_from(susceptible), pick, pick), max_size=2)):
        flows.append((source, target, rate(), driver))
    for source, target in draw(st.lists(st.tuples(pick, st.sampled_from((*infected, "R", "S"))), max_size=3)):
        flows += [(source, target, rate(), None)] * (source != target)
    if draw(st.booleans()):
        flows.append(("R", "S", rate(), None))
    names = (*susceptible, *infected, "R")
    if not closed:
        flows += [(None, "S", rate(), None), *((name, None, rate(5, 30), None) for name in names)]
    initial = dict.fromkeys(names, 0) | {"S": rate(50, 300), "I0": rate(1, 10)}
    return Generated(initial, infected, tuple(flows), draw(st.booleans()))
