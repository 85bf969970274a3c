"""Records what a checkout of Kompart answers, and compares two such records.

    python conformance/answers.py record CHECKOUT FOLDER [--models FILES_OR_FOLDERS] [--commands NAMES] [--only MODELS]
    python conformance/answers.py compare FOLDER FOLDER

A record is one JSON file for each model. It has the exit status, the JSON output and the processor seconds of each
command line. A bundled model goes by its name, and another by its folder and its name, as in audits.msitr.
"""

import argparse
import contextlib
import importlib
import io
import json
import math
import multiprocessing
import os
import shlex
import signal
import sys
import tempfile
import time
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path

# Past this many declared compartments, each analysis takes most of a minute, so only R0 is asked for.
MOST_COMPARTMENTS = 100
# Of the processor, for one command line. The slowest that is known to end takes half of this.
MOST_SECONDS = 60
# A file that a command writes. It stands in the record under this name, wherever it was written.
SCRATCH = "SCRATCH"
FIT = ["fit", "outbreak.cmp", "cases.csv", "--free", "β,γ,ρ", "--observe", "cases=ρ * incidence(infection)"]
FITS = [[*FIT, "--start", "2025-03-01", "--starts", "3", "--loss", loss] for loss in ("squares", "poisson", "negbin")]


@dataclass(frozen=True)
class Subject:
    """What one file of the record is about."""

    name: str
    folder: Path
    """The commands run here, so that no answer holds a path."""
    model: str | None = None
    is_bundled: bool = False
    lines: tuple = ()


def chosen_parameters(model):
    """Two parameters that are positive numbers: the transmission rate, or else the first; and the last."""
    values = model.values
    usable = [name for name in model.parameters if isinstance(values[name], float) and 0 < values[name] < math.inf]
    rates = [name for name in usable if name.startswith(("β", "beta"))]
    return {name: values[name] for name in (rates or usable)[:1] + usable[-1:]}


def command_lines(subject):
    """They follow from what the model's file declares, and so are the same for any checkout."""
    import kompart

    if subject.model is None:
        return list(subject.lines)
    name = subject.model
    try:
        model = kompart.load(name)
    except Exception:
        # The record of `check` says why, be it a wrong model or a failure of this checkout.
        return [["check", name]]
    simulate = ["simulate", name, "--until", "100", "--step", "10"]
    lines = [["check", name], ["odes", name], ["convert", name], simulate]
    if len(model.compartments) > MOST_COMPARTMENTS:
        return [*lines, ["r0", name, "--budget", "1"]]
    jumps = ["simulate", name, "--until", "2", "--step", "0.5", "--seed", "1", "--threads", "1"]
    lines += [
        ["convert", name, "-o", f"{SCRATCH}/model.xml"],
        ["diagram", name, "-o", f"{SCRATCH}/diagram.mmd"],
        [*simulate, "--show", "Rt"],
        [*jumps, "--method", "ssa"],
        [*jumps, "--method", "tau", "--runs", "8", "--summary"],
        ["r0", name, "--steps"],
        *(["r0", name, "--scenario", scenario] for scenario in model.scenarios),
        ["equilibria", name, "--steps"],
        ["verify", name],
        ["sensitivity", name],
        ["sensitivity", name, "--global", "--samples", "40", "--until", "100"],
    ]
    parameters = chosen_parameters(model)
    lines += [["threshold", name, parameter] for parameter in parameters]
    for parameter, value in list(parameters.items())[:1]:
        lines.append(["sweep", name, "--vary", f"{parameter}={value / 2:.4g},{value:.4g},{1.5 * value:.4g}"])
        lines.append(["bifurcation", name, "--vary", f"{parameter}={value / 10:.4g}..{5 * value:.4g}"])
    if subject.is_bundled:
        lines.append(["report", name, "-o", f"{SCRATCH}/report.html"])
    return lines


class PageText(HTMLParser):
    """The text of a page without its pictures, as one line for each paragraph, heading, item or row."""

    HIDDEN = ("svg", "style", "script")
    BLOCKS = ("p", "div", "li", "tr", "pre", "h1", "h2", "h3", "h4", "caption", "figcaption", "title")

    def __init__(self, page):
        super().__init__()
        self.hidden, self.blocks = 0, [""]
        self.feed(page)
        self.lines = [" ".join(block.split()) for block in self.blocks if block.strip()]

    def handle_starttag(self, tag, attributes):
        if tag in self.HIDDEN:
            self.hidden += 1
        elif tag in self.BLOCKS:
            self.blocks.append("")
        elif tag in ("td", "th"):
            self.blocks[-1] += " | "

    def handle_endtag(self, tag):
        if tag in self.HIDDEN:
            self.hidden -= 1

    def handle_data(self, data):
        if not self.hidden:
            self.blocks[-1] += data


class Stopped(BaseException):
    """It is no Exception, so that the command cannot take it for a failure of its own."""


def status_of(arguments):
    """Where the system can count processor time, a command that takes too much of it is stopped."""
    from kompart.cli import main

    def stop(*_):
        raise Stopped

    if not hasattr(signal, "SIGPROF"):
        return main(arguments)
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        return main(arguments)
    except Stopped:
        return "stopped"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def answer(line):
    out, err = io.StringIO(), io.StringIO()
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch).as_posix()
        began = time.process_time()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = status_of([*(word.replace(SCRATCH, scratch) for word in line), "--json"])
        found = {"status": status, "seconds": round(time.process_time() - began, 4)}
        printed = out.getvalue().replace(scratch, SCRATCH)
        found["output"] = json.loads(printed) if printed else {"failure": err.getvalue()}
        for page in Path(scratch).glob("*.html"):
            found["lines"] = PageText(page.read_text("utf-8")).lines
        for diagram in Path(scratch).glob("*.mmd"):
            found["lines"] = diagram.read_text("utf-8").splitlines()
    return found


def record_subject(subject, commands, folder):
    with contextlib.chdir(subject.folder):
        lines = [line for line in command_lines(subject) if not commands or line[0] in commands]
        answers = {shlex.join(line): answer(line) for line in lines}
    for line in (line for line, found in answers.items() if found["status"] == "stopped"):
        print(f"{line}: stopped after {MOST_SECONDS} s", flush=True)
    if answers:
        (folder / f"{subject.name}.json").write_text(json.dumps(answers, indent=1, ensure_ascii=False), "utf-8")
        print(f"{subject.name}: {sum(found['seconds'] for found in answers.values()):.1f} s", flush=True)


def import_checkout(checkout):
    """Imports all of it, and the libraries that it imports late, so that no command is charged for an import."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path.insert(0, str(checkout))
    import kompart

    if not Path(kompart.__file__).is_relative_to(checkout):
        sys.exit(f"There is no Kompart in {checkout}.")
    for name in set(kompart.__all__) - {"serve"}:
        getattr(kompart, name)
    libraries = "scipy.integrate scipy.optimize scipy.stats scipy.sparse.linalg sympy networkx matplotlib.figure"
    for module in ("kompart.cli", *libraries.split(), "libsbml", "llvmlite.binding"):
        with contextlib.suppress(ModuleNotFoundError):
            importlib.import_module(module)
    return kompart


def record(checkout, folder, models, commands, only):
    checkout, folder = checkout.resolve(), folder.resolve()
    kompart = import_checkout(checkout)
    subjects = [Subject("models", checkout, lines=(["models"], ["new", f"{SCRATCH}/new.cmp"]))]
    subjects += [Subject(model.name, folder, model.name, is_bundled=True) for model in kompart.models()]
    subjects.append(Subject("fit", checkout / "examples" / "fit", lines=tuple(FITS)))
    for path in map(Path.resolve, models):
        files = sorted(path.glob("*.cmp")) if path.is_dir() else [path]
        for file in files:
            subjects.append(Subject(f"{file.parent.name}.{file.stem}", file.parent, file.name))
    if only:
        subjects = [subject for subject in subjects if {subject.name, subject.name.split(".")[-1]} & set(only)]
    folder.mkdir(parents=True, exist_ok=True)
    failed = []
    for subject in subjects:
        if "fork" in multiprocessing.get_all_start_methods():
            # Each model starts with empty caches, so its times do not depend on the models before it.
            child = multiprocessing.get_context("fork").Process(target=record_subject, args=(subject, commands, folder))
            child.start()
            child.join()
            if child.exitcode:
                failed.append(subject.name)
        else:
            record_subject(subject, commands, folder)
    if failed or not subjects:
        sys.exit(f"Not recorded: {', '.join(failed or only)}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    actions = parser.add_subparsers(dest="action", required=True)
    recording = actions.add_parser("record", help="write what a checkout answers into a folder")
    recording.add_argument("checkout", type=Path)
    recording.add_argument("folder", type=Path)
    recording.add_argument("--models", nargs="+", type=Path, default=[], help=".cmp files, or folders of them")
    recording.add_argument("--commands", nargs="+", help="these commands alone, such as r0")
    recording.add_argument("--only", nargs="+", help="these models alone, such as sir or audits.msitr")
    comparing = actions.add_parser("compare", help="print the differences, and fail if there are any")
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    given = parser.parse_args()
    if given.action == "record":
        record(given.checkout, given.folder, given.models, given.commands, given.only)
    else:
        from differences import compare

        sys.exit(compare(given.before, given.after))


if __name__ == "__main__":
    main()
