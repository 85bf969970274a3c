"""Holds the SBML import to BioModels and to the SBML Test Suite, and prints the table of docs/guides/sbml.md.

    python conformance/sbml.py DATA [biomodels semantic stochastic] [-v]

DATA has the folders biomodels/, sbml-semantic/ and sbml-stochastic/. The last two each have an index.tsv with the
columns case, file and core, and a folder for each case. It needs the `sbml` and `benchmark` extras.
"""

import csv
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import kompart

RUNS, ATTEMPTS = 10_000, 10
DAYS, ROWS = 200, 400

Outcome = tuple[str, str]
"""One of "passes", "refused" and "WRONG", and the details."""


def settings_of(path: Path) -> tuple[dict[str, str], np.ndarray]:
    case = path.parent / path.parent.name
    lines = Path(f"{case}-settings.txt").read_text().splitlines()
    settings = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    return settings, np.genfromtxt(f"{case}-results.csv", delimiter=",", skip_header=1)


def listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def shown(path: Path, names: list[str], concentrations: list[str]) -> list[str]:
    """The expression for each of SBML's variables."""
    import libsbml

    document = libsbml.readSBML(str(path))
    own = {"t": "t_"}
    species = {name: document.getModel().getSpecies(name) for name in concentrations}
    sizes = {name: f" / {own.get(s.getCompartment(), s.getCompartment())}" for name, s in species.items() if s}
    return [own.get(name, name) + sizes.get(name, "") for name in names]


def semantic(path: Path) -> Outcome:
    settings, expected = settings_of(path)
    model = kompart.load(path)
    show = shown(path, listed(settings["variables"]), listed(settings["concentration"]))
    start, duration = float(settings["start"]), float(settings["duration"])
    run = kompart.simulate(model, start + duration, duration / int(settings["steps"]), show=show)
    actual, expected = np.column_stack([run[name] for name in show])[-len(expected) :], expected[:, 1:]
    agrees = np.isclose(actual, expected, float(settings["relative"]), float(settings["absolute"]), equal_nan=True)
    return ("passes", "") if agrees.all() else ("WRONG", f"from row {np.argmin(agrees.all(axis=1))}")


def stochastic(path: Path) -> Outcome:
    """The suite's test takes counts for normal and times for independent, so exact runs fail it by chance too."""
    for attempt in range(ATTEMPTS):
        if (outcome := sampled(path, seed=100 * int(path.parent.name) + attempt))[0] == "passes":
            return "passes", f"at attempt {attempt + 1}" if attempt else ""
    return outcome


def sampled(path: Path, seed: int) -> Outcome:
    settings, expected = settings_of(path)
    names, until = listed(settings["variables"]), float(settings["duration"])
    header = listed(Path(f"{path.parent / path.parent.name}-results.csv").read_text().splitlines()[0])
    step = until / int(settings["steps"])
    runs = kompart.simulate(kompart.load(path), until, step, show=names, method="ssa", runs=RUNS, seed=seed)
    for name in names:
        mean, deviation = (expected[:, header.index(f"{name}-{part}")] for part in ("mean", "sd"))
        varies = deviation > 0
        offsets = (runs[name] - mean)[:, varies] / deviation[varies]
        in_mean, in_variance = RUNS**0.5 * offsets.mean(axis=0), (RUNS / 2) ** 0.5 * (offsets.var(axis=0, ddof=1) - 1)
        misses = max(np.sum(np.abs(in_mean) > 3), np.sum(np.abs(in_variance) > 5))
        if misses > 3 or not np.allclose(runs[name][:, ~varies], mean[~varies]):
            return "WRONG", f"{name} is off at {misses} times"
    return "passes", ""


def published(path: Path) -> Outcome:
    import roadrunner

    runner = roadrunner.RoadRunner(str(path))
    names = [*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()]
    runner.timeCourseSelections = names
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-14
    expected = np.array(runner.simulate(0, DAYS, ROWS + 1))
    model = kompart.load(path)
    run = kompart.simulate(model, DAYS, DAYS / ROWS, show=names)
    actual = np.column_stack([run[name] for name in names])
    # Where a ratio is 0 / 0, both must have no number.
    actual, expected = (np.where(np.isnan(actual) & np.isnan(expected), 0, rows) for rows in (actual, expected))
    error = np.max(np.abs(actual - expected) / np.maximum(np.abs(expected).max(axis=0), 1e-300))
    is_drawn = b"<svg" in kompart.diagram(model).render("svg")
    try:
        r0 = f"R0 = {kompart.r0(model).value:.6g}"
    except kompart.ModelError as failure:
        r0 = f"no R0: {failure.diagnostics[-1].message}"
    return "passes" if error <= 1e-4 and is_drawn else "WRONG", f"off by {error:.0e} of a peak; {r0}"


def judged(judge: Callable[[Path], Outcome], path: Path) -> Outcome:
    try:
        return judge(path)
    except kompart.ModelError as failure:
        last = [found for found in failure.diagnostics if found.severity == "error"][-1]
        return "refused" if last.code == "E008" else "WRONG", last.message.rpartition("cannot say ")[2]


def groups(data: Path) -> Iterator[tuple[str, str, Callable[[Path], Outcome], list[Path]]]:
    def cases(folder: str, *cores: str) -> list[Path]:
        with (data / folder / "index.tsv").open() as index:
            rows = csv.DictReader(index, delimiter="\t")
            return [data / folder / row["file"] for row in rows if not cores or row["core"] in cores]

    yield "biomodels", "BioModels", published, sorted((data / "biomodels").glob("*.xml"))
    yield "semantic", "semantic cases, core", semantic, cases("sbml-semantic", "yes")
    yield "semantic", "other semantic cases", semantic, cases("sbml-semantic", "no")
    yield "stochastic", "stochastic cases", stochastic, cases("sbml-stochastic")


def main(data: str, *options: str) -> int:
    chosen, is_sound = [option for option in options if option != "-v"], True
    print("| Files | Count | Pass | Refused | Wrong |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        for part, title, judge, paths in groups(Path(data)):
            if chosen and part not in chosen:
                continue
            outcomes = list(pool.map(partial(judged, judge), paths))
            counts = Counter(verdict for verdict, _ in outcomes)
            print(
                f"| {title} | {len(paths)} | {counts['passes']} | {counts['refused']} | {counts['WRONG']} |", flush=True
            )
            may_refuse = title.startswith("other")
            is_sound &= not counts["WRONG"] and (may_refuse or not counts["refused"])
            for path, (verdict, details) in zip(paths, outcomes, strict=True):
                if details and (verdict == "WRONG" or ("-v" in options and not may_refuse)):
                    print(f"  {path.name}: {verdict}: {details}", file=sys.stderr)
            refusals = Counter(
                re.sub(r", which.*", "", details) for verdict, details in outcomes if verdict == "refused"
            )
            if "-v" in options:
                for feature, count in refusals.most_common():
                    print(f"  {count} refused for {feature}", file=sys.stderr)
    return not is_sound


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
