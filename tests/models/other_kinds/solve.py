"""Regenerate expected.json from the equations below, with NumPy, SciPy and SymPy alone.

Usage: python solve.py [NAME ...]    (with names, only those entries are replaced)
"""

import itertools
import json
import re
import sys
from pathlib import Path

import numpy as np
import sympy as sp
from equations import MODELS
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root

STARTS = 150  # for each subset of compartments and each of the two Newton methods


FUNCTIONS = {
    "exp": sp.exp,
    "min": lambda a, b: sp.Piecewise((a, a < b), (b, True)),
    "max": lambda a, b: sp.Piecewise((a, a > b), (b, True)),
}


def numbers(text):
    return {k: float(v) for k, v in re.findall(r"(\w+) = ([^,]+)", text)}


def newton_step(matrices, residuals):
    """Solve a stack of linear systems, giving NaN for the singular ones."""
    bad = ~(np.abs(np.linalg.det(matrices)) > 0) | ~np.isfinite(matrices).all((1, 2))
    matrices[bad] = np.eye(matrices.shape[1])
    step = np.linalg.solve(matrices, -residuals[..., None])[..., 0]
    step[bad] = np.nan
    return step


class System:
    def __init__(self, model):
        initial = {k: v for k, v in numbers(model.initial).items() if k not in model.counters.split()}
        values = numbers(model.parameters)
        self.names, self.x0, self.p0 = list(initial), np.array(list(initial.values())), values[model.vary]
        self.scope = {**FUNCTIONS, **{k: sp.Symbol(k) for k in [*initial, *values]}}
        rates = {}
        for line in model.equations.strip().splitlines():
            left, right = line.strip().split(" = ")
            (rates if left.endswith("'") else self.scope)[left.rstrip("'")] = self.parse(right)
        self.fixed = {self.scope[k]: v for k, v in values.items() if k != model.vary}
        self.x, self.p = [self.scope[k] for k in self.names], self.scope[model.vary]
        self.infected = [self.names.index(k) for k in model.infected.split()]
        self.block = np.ix_(self.infected, self.infected)
        self.totals = [[self.names.index(k) for k in group.split()] for group in model.conserved]
        self.rates = sp.Matrix([rates[k] for k in self.names])
        new = dict(part.strip().split(": ") for part in model.new.split(";"))
        gains = sp.Matrix([self.parse(new.get(k, "0")) for k in self.names])
        balance = self.rates.copy()  # each conserved total replaces one redundant equation
        for group in self.totals:
            assert sp.simplify(sum(self.rates[i] for i in group)) == 0
            balance[group[0]] = sum(self.x[i] for i in group) - self.x0[group].sum()
        self.f, self.J = self.compile(self.rates), self.compile(self.rates.jacobian(self.x), square=True)
        self.g, self.G = self.compile(balance), self.compile(balance.jacobian(self.x), square=True)
        self.F = self.compile(gains.jacobian(self.x), square=True)
        self.implied = self.compile(sp.Matrix([self.parse(e) for e in (model.implied or "1").split(";")]))

    def parse(self, text):
        return sp.sympify(text.strip(), locals=dict(self.scope))

    def compile(self, matrix, square=False):
        """Return a function of one state, or of a stack of states, and the varied parameter."""
        function = sp.lambdify([*self.x, self.p], list(matrix.xreplace(self.fixed)), "numpy", cse=False)

        def evaluate(x, p=self.p0):
            out = np.empty((*x.shape[:-1], len(matrix)))
            for i, value in enumerate(function(*x.T, p)):
                out[..., i] = value
            return out.reshape(x.shape[:-1] + matrix.shape) if square else out

        return evaluate

    def leading(self, x):
        """The largest real part of an eigenvalue, within the level of the conserved totals."""
        J, dropped = self.J(x), [group[0] for group in self.totals]
        for group in self.totals:
            J[:, group[1:]] -= J[:, [group[0]]]
        J = np.delete(np.delete(J, dropped, 0), dropped, 1)
        return max(np.linalg.eigvals(J), key=lambda z: z.real)

    def growth(self, x, p):
        return np.linalg.eigvals(self.J(x, p)[self.block]).real.max()

    def disease_free(self):
        x = self.x0.copy()
        x[self.infected] = 0
        for group in self.totals:
            x[group[0]] += (self.x0 - x)[group].sum()
        healthy = np.ones(len(x))
        healthy[self.infected] = 0
        x = solve_ivp(lambda t, y: self.f(y * healthy) * healthy, (0, 2e4), x, "LSODA", rtol=1e-10, atol=1e-13).y[:, -1]
        x[np.abs(x) < 1e-8] = 0
        free, reached = np.flatnonzero(x), x.copy()
        for _ in range(4):
            x[free] -= np.linalg.solve(self.G(x)[np.ix_(free, free)], self.g(x)[free])
        assert np.allclose(x, reached, rtol=1e-5) and np.abs(self.f(x)).max() < 1e-8
        return x

    def roots_on(self, free, scale, rng):
        """Newton's method from many starts, in plain and in logarithmic coordinates."""
        for logarithmic in (False, True):
            x = np.zeros((STARTS, len(scale)))
            x[:, free] = scale[free] * 10 ** (
                rng.uniform(-4, 1.5, (STARTS, len(free))) * rng.uniform(0.2, 1, (STARTS, 1))
            )
            for _ in range(50):
                y, g, G = x[:, free], self.g(x)[:, free], self.G(x)[:, free][:, :, free]
                if logarithmic:  # solves g/y = 0, which keeps away from the faces
                    step = newton_step(G * y[:, None, :] - g[:, :, None] * np.eye(len(free)), g)
                    x[:, free] = y * np.exp(step / np.maximum(1, np.abs(step).max(1, keepdims=True) / 2))
                else:
                    x[:, free] = y + newton_step(G, g)
            size = (np.abs(self.G(x)) * np.abs(x)[:, None, :]).sum(2)
            solved = (np.abs(self.g(x)) <= 1e-11 * size).all(1)
            inside = ((x[:, free] > 1e-9 * scale[free]) & (x[:, free] < 1e9 * scale[free])).all(1)
            yield from x[solved & inside]

    def endemic(self, disease_free):
        rng, n, found = np.random.default_rng(1), len(self.x), []
        scale = np.maximum(self.x0, disease_free)
        scale[self.infected] = np.maximum(scale[self.infected], scale.max() / 10)
        scale[scale == 0] = scale.max() / 10
        for count in range(1, n + 1):
            for free in itertools.combinations(range(n), count):
                if set(free) & set(self.infected):
                    for x in self.roots_on(list(free), scale, rng):
                        if not any((np.abs(x - y) <= 1e-6 * y).all() for y in found):
                            found.append(x)
        return sorted(found, key=lambda x: self.leading(x).real)

    def thresholds(self, x):
        grid = self.p0 * np.logspace(-6, 6, 241)
        assert np.abs(self.f(x, 2 * self.p0)).max() < 1e-8, "the parameter moves the disease-free state"
        signs = np.sign([self.growth(x, p) for p in grid])
        return [
            brentq(lambda p: self.growth(x, p), grid[i], grid[i + 1], xtol=1e-300, rtol=1e-14)
            for i in np.flatnonzero(signs[:-1] * signs[1:] < 0)
        ]

    def direction(self, x, p):
        """Find a small endemic state near the threshold, and see on which side of it that lies."""
        eigenvalues, vectors = np.linalg.eig(self.J(x, p)[self.block])
        mode = np.abs(vectors[:, eigenvalues.real.argmax()])
        amount = 1e-6 * max(x.max(), self.x0.max())
        start = x.copy()
        start[self.infected] = amount * mode / mode.sum()

        def residual(u):
            y = start + amount * u[:-1]
            return np.append(self.g(y, p * (1 + u[-1])) / amount, y[self.infected].sum() / amount - 1)

        u = root(residual, np.zeros(len(x) + 1), method="lm", options={"eps": 1e-8}).x
        assert np.abs(residual(u)).max() < 1e-7 and (start + amount * u[:-1]).min() > -1e-4 * amount
        return "forward" if self.growth(x, p * (1 + u[-1])) > 0 else "backward"


def solve(model):
    system = System(model)
    x = system.disease_free()
    F = system.F(x)[system.block]
    V = F - system.J(x)[system.block]
    growth, R0 = system.growth(x, system.p0), np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
    assert (R0 > 1) == (growth > 0)

    def named(y):
        return dict(zip(system.names, y.tolist(), strict=True))

    endemic, outside = [], []
    for y in system.endemic(x):
        z = system.leading(y)
        state = {"values": named(y), "leading": z.real, "stability": "stable" if z.real < 0 else "unstable"}
        if z.real > 0 and abs(z.imag) > 1e-9:
            state["oscillatory"] = True
        (endemic if system.implied(y).min() > -1e-9 else outside).append(state)
    thresholds = system.thresholds(x)
    entry = {
        "infected": model.infected.split(),
        "R0": R0,
        "disease_free": named(x),
        "growth_rate": growth,
        "endemic_count": len(endemic),
        "stability": [state["stability"] for state in endemic],
        "endemic": endemic,
        "threshold": {model.vary: thresholds},
        "direction": system.direction(x, thresholds[0]) if thresholds else None,
    }
    if not model.conventional:
        entry["R0_is_conventional"] = False
    if outside:  # non-negative as written, but a class without an equation would be negative
        entry["outside_the_region"] = outside
    if model.note:
        entry["note"] = model.note
    return entry


def main(names):
    path = Path(__file__).with_name("expected.json")
    expected = json.loads(path.read_text()) if names else {}
    with np.errstate(all="ignore"):
        expected.update({m.name: solve(m) for m in MODELS if not names or m.name in names})
    rows = [f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(expected.items())]
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
