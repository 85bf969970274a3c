"""Solvers against their peers, at equal error and through the public API."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from timing import ENVIRONMENT, Task, Tasks, medians, report

import kompart

SCALES = (1e-3, 1, 100, 1e4)
"""Absolute over relative tolerance. Each solver is timed at the one that suits it best."""
DAYS = np.arange(366.0)
START = {"S": 999990, "E": 0, "I": 10, "R": 0}
RATES = {"beta": 0.5, "sigma": 0.2, "gamma": 0.2, "mu": 1 / (70 * 365)}
RANGES = {"beta": (0.3, 0.8), "sigma": (0.15, 0.4), "gamma": (0.1, 0.25)}
REACTIONS = [
    ("", "S", "mu*(S+E+I+R)"),
    ("S", "E", "beta*S*I/(S+E+I+R)"),
    ("E", "I", "sigma*E"),
    ("I", "R", "gamma*I"),
    *((name, "", f"mu*{name}") for name in START),
]
SIR = "compartment S = 9990, I = 10, R\nS -> I @ 0.25 * S * I / 10000\nI -> R @ 0.1 * I"


def road_runner(start: dict[str, float], rates: dict[str, float], reactions: list[tuple[str, str, str]]) -> object:
    import roadrunner

    runner = roadrunner.RoadRunner()
    runner.addCompartment("world", 1, False)
    for name, amount in start.items():
        runner.addSpecies(name, "world", initAmount=amount, hasOnlySubstanceUnits=True, forceRegenerate=False)
    for name, value in rates.items():
        runner.addParameter(name, value, False)
    for number, (source, target, rate) in enumerate(reactions):
        runner.addReaction(f"r{number}", [source] if source else [], [target] if target else [], rate, False)
    runner.regenerateModel()
    runner.timeCourseSelections = list(start)
    return runner


def exact_seir(beta: float, sigma: float, gamma: float, mu: float) -> np.ndarray:
    def rhs(_: float, state: np.ndarray) -> np.ndarray:
        s, e, i, _ = state
        cases = beta * s * i / state.sum()
        return np.array([mu * state.sum() - cases, cases - sigma * e, sigma * e - gamma * i, gamma * i]) - mu * state

    return solve_ivp(rhs, (0, 365), list(START.values()), "DOP853", DAYS, rtol=1e-13, atol=1e-13).y.T


def loosest(solve: Callable[[float], np.ndarray], exact: np.ndarray, error: float) -> float:
    """The loosest tolerance at which no compartment is further off than `error` times its peak."""
    for tolerance in 10 ** np.arange(-3, -13, -0.25):
        if np.max(np.abs(solve(tolerance) - exact) / exact.max(axis=-2, keepdims=True)) <= error:
            return float(tolerance)
    raise RuntimeError("no tolerance is tight enough")


def one_solve() -> Iterator[bool]:
    model, exact = kompart.load("seir"), exact_seir(**RATES)
    runner = road_runner(START, RATES, REACTIONS)

    def ours(tolerance: float, scale: float) -> kompart.Run:
        return kompart.simulate(model, until=365, rtol=tolerance, atol=tolerance * scale)

    def our_rows(tolerance: float, scale: float) -> np.ndarray:
        run = ours(tolerance, scale)
        return np.column_stack([run[name] for name in START])

    def theirs() -> np.ndarray:
        runner.reset()
        return runner.simulate(0, 365, 366)

    def their_rows(tolerance: float, scale: float, stiff: bool) -> np.ndarray:
        runner.integrator.stiff = stiff
        runner.integrator.relative_tolerance = tolerance
        runner.integrator.absolute_tolerance = tolerance * scale
        return np.array(theirs())

    def best(stiff: bool) -> np.ndarray:
        timings = []
        for scale in SCALES:
            tolerance = loosest(partial(our_rows, scale=scale), exact, 1e-7)
            loosest(partial(their_rows, scale=scale, stiff=stiff), exact, 1e-7)
            timings.append(medians(partial(ours, tolerance, scale), theirs, calls=100))
        return np.min(timings, axis=0)

    for stiff, peer, goal in ((True, "libroadrunner", 10), (False, "libroadrunner set to Adams", 2)):
        mine, other = best(stiff)
        yield report("the SEIR for a year, one solve", mine, peer, other, goal)


def many_solves() -> Iterator[bool]:
    model, runner = kompart.load("seir"), road_runner(START, RATES, REACTIONS)
    random = np.random.default_rng(0)
    sets = {name: random.uniform(*ends, 1_000_000) for name, ends in RANGES.items()}
    exact = np.array([exact_seir(*(values[i] for values in sets.values()), RATES["mu"]) for i in range(20)])

    def ours(tolerance: float, scale: float, count: int, **options: object) -> kompart.Ensemble:
        vary = {name: values[:count] for name, values in sets.items()}
        return kompart.simulate(
            model, until=365, rtol=tolerance, atol=tolerance * scale, vary=vary, **{"threads": 1} | options
        )

    def theirs(count: int) -> np.ndarray:
        rows = np.empty((count, 366, 4))
        for i in range(count):
            runner.reset()
            for name, values in sets.items():
                runner[name] = values[i]
            rows[i] = runner.simulate(0, 365, 366)
        return rows

    def our_rows(tolerance: float, scale: float) -> np.ndarray:
        return np.stack([ours(tolerance, scale, 20)[name] for name in START], axis=-1)

    def their_rows(tolerance: float, scale: float) -> np.ndarray:
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = tolerance, tolerance * scale
        return theirs(20)

    timings = []
    for scale in SCALES:
        tolerance = loosest(partial(our_rows, scale=scale), exact, 1e-5)
        loosest(partial(their_rows, scale=scale), exact, 1e-5)
        timings.append((*medians(partial(ours, tolerance, scale, 10_000), partial(theirs, 200)), tolerance, scale))
    (mine, _, tolerance, scale), peer = min(timings), min(timing[1] for timing in timings)
    yield report("the SEIR, for each of 10,000 sets", mine / 10_000, "libroadrunner", peer / 200, 50)
    one, two = medians(*(partial(ours, tolerance, scale, 100_000, summary=True, threads=n) for n in (1, 2)), rounds=15)
    yield report("the SEIR, summary of 100,000 sets, two threads", two, "one thread", one, 1.7)
    script = (
        "import kompart, numpy; random = numpy.random.default_rng(0);"
        f"vary = {{name: random.uniform(*ends, 10**6) for name, ends in {RANGES}.items()}};"
        f"kompart.simulate(kompart.load('seir'), 365, rtol={tolerance}, atol={tolerance * scale},"
        "vary=vary, summary=True);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    megabytes = int(subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT)) / 1024
    print(f"| the SEIR, summary of 1,000,000 sets | {megabytes:.0f} MB | | | | ≤ 500 MB |")
    yield megabytes < 500


def jumps() -> Iterator[bool]:
    import rebop

    model = kompart.parse(SIR)
    peer = rebop.Gillespie()
    peer.add_reaction(0.25 / 10000, ["S", "I"], ["I", "I"])
    peer.add_reaction(0.1, ["I"], ["R"])
    peer.gillespie.set_init({"S": 9990, "I": 10, "R": 0})

    def ours(runs: int, threads: int) -> None:
        kompart.simulate(model, until=365, method="ssa", runs=runs, seed=1, threads=threads)

    def theirs() -> None:
        for seed in range(200):
            peer.gillespie.run(365, 365, {}, seed=seed)

    one, two, other = medians(partial(ours, 4000, 1), partial(ours, 4000, 2), theirs, rounds=31)
    yield report("Gillespie's algorithm on an SIR, for each run", one / 4000, "rebop's core", other / 200, 3)
    yield report("Gillespie's algorithm on an SIR, 4,000 runs, two threads", two, "one thread", one, 1.7)


def tasks() -> Tasks:
    """Each checkout finds its own tolerance for the error, so that none gains by being less accurate."""

    def seir(error: float, **options: object) -> Task:
        run = partial(kompart.simulate, kompart.load("seir"), 365)

        def rows(tolerance: float) -> np.ndarray:
            result = run(rtol=tolerance, atol=tolerance)
            return np.column_stack([result[name] for name in START])

        tolerance = loosest(rows, exact_seir(**RATES), error)
        return partial(run, rtol=tolerance, atol=tolerance, **options)

    def sets(count: int, **options: object) -> Task:
        random = np.random.default_rng(0)
        return seir(1e-5, vary={name: random.uniform(*ends, count) for name, ends in RANGES.items()}, **options)

    def exact_runs(threads: int) -> Task:
        return partial(kompart.simulate, kompart.parse(SIR), 365, method="ssa", runs=4000, seed=1, threads=threads)

    return {
        "the SEIR for a year, one solve": partial(seir, 1e-7),
        "the SEIR, 10,000 sets": partial(sets, 10_000, threads=1),
        "the SEIR, summary of 100,000 sets, one thread": partial(sets, 100_000, summary=True, threads=1),
        "the SEIR, summary of 100,000 sets, two threads": partial(sets, 100_000, summary=True, threads=2),
        "Gillespie's algorithm on an SIR, 4,000 runs, one thread": partial(exact_runs, 1),
        "Gillespie's algorithm on an SIR, 4,000 runs, two threads": partial(exact_runs, 2),
    }


def measure() -> Iterator[bool]:
    yield from one_solve()
    yield from many_solves()
    yield from jumps()
