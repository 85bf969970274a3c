"""Times this checkout side by side with another, and fails if a row is more than a tenth slower here.

    python benchmarks/against.py CHECKOUT [MODULES] [--rows TEXTS]

Both run these benchmarks' code, each in a process of its own, and they take turns. A busy machine only ever adds time,
so the least time of each is compared, and a row that seems slower gets more turns before it fails.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from run import MODULES
from timing import duration

SLOWEST = 1.1
FIRST_ROUNDS, MOST_ROUNDS = 3, 12
SHORTEST_TURN = 0.2
"""Seconds. Quick work is repeated for this long in each turn."""
LAST_RETRY = 11 * 60
"""Seconds after which no further rounds begin."""


def serve(checkout: str, modules: list[str]) -> None:
    """Prints the rows' names, and then for each name that it reads, the seconds of one turn."""
    import kompart

    if not Path(kompart.__file__).is_relative_to(checkout):
        sys.exit(f"There is no Kompart in {checkout}.")
    preparers = {row: prepare for module in modules for row, prepare in import_module(module).tasks().items()}
    # An installed package has its bytecode.
    subprocess.run([sys.executable, "-m", "compileall", "-q", Path(kompart.__file__).parent], stdout=sys.stderr)
    print(json.dumps(list(preparers)), flush=True)
    tasks = {}
    for row in map(json.loads, sys.stdin):
        if row not in tasks:
            tasks[row] = preparers[row]()
        least, until = math.inf, time.perf_counter() + SHORTEST_TURN
        while (began := time.perf_counter()) < until or least == math.inf:
            tasks[row]()
            least = min(least, time.perf_counter() - began)
        print(json.dumps(least), flush=True)


@dataclass
class Side:
    process: subprocess.Popen
    least: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def of(checkout: Path, modules: list[str]) -> "Side":
        line = [sys.executable, __file__, "--serve", str(checkout), *modules]
        environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
        return Side(subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment))

    def read(self) -> object:
        if not (line := self.process.stdout.readline()):
            sys.exit("A benchmark has failed.")
        return json.loads(line)

    def take_turn(self, row: str) -> None:
        print(json.dumps(row), file=self.process.stdin, flush=True)
        self.least[row] = min(self.least.get(row, math.inf), self.read())


def compare(here: Side, there: Side, texts: list[str]) -> bool:
    """Whether no row is slower."""
    began, known = time.monotonic(), there.read()
    rows = [row for row in here.read() if row in known and (not texts or any(text in row for text in texts))]
    if not rows:
        sys.exit("No row has such a name. These are the rows:\n" + "\n".join(known))

    def is_slower(row: str) -> bool:
        return here.least[row] > SLOWEST * there.least[row]

    for number in range(MOST_ROUNDS):
        chosen = rows if number < FIRST_ROUNDS else list(filter(is_slower, rows))
        for row in chosen:
            if number < FIRST_ROUNDS or time.monotonic() - began < LAST_RETRY:
                first, second = (here, there) if number % 2 else (there, here)
                first.take_turn(row)
                second.take_turn(row)
        if chosen:
            print(f"Round {number + 1} has ended after {time.monotonic() - began:.0f} s.", file=sys.stderr)
    print("| Work | Here | There | Ratio |\n|---|---|---|---|")
    for row in rows:
        ours, theirs = here.least[row], there.least[row]
        verdict = " SLOWER" if is_slower(row) else ""
        print(f"| {row} | {duration(ours)} | {duration(theirs)} | {ours / theirs:.2f}{verdict} |")
    return not any(map(is_slower, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("modules", nargs="*", default=list(MODULES), help=f"some of {', '.join(MODULES)}")
    parser.add_argument("--rows", nargs="+", default=[], help="only the rows whose names hold one of these texts")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.modules) - set(MODULES):
        parser.error(f"there is no module {min(unknown)}")
    if given.serve:
        serve(str(given.checkout), given.modules)
        return
    here, there = (Side.of(path.resolve(), given.modules) for path in (Path(__file__).parent.parent, given.checkout))
    with here.process, there.process:
        sys.exit(not compare(here, there, given.rows))


if __name__ == "__main__":
    main()
