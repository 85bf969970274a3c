"""The command line: arguments in, results out."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack

from cyclopts import CycloptsError

from kompart import files, overwriting
from kompart.commands import (  # noqa: F401 (for their commands)
    analysing,
    completing,
    console,
    controlling,
    describing,
    explaining,
    fitting,
    identifying,
    inferring,
    languages,
    likelihoods,
    options,
    planning,
    running,
)
from kompart.commands.app import app, arrange_commands
from kompart.diagnostics import ModelError, UsageError, misuse

arrange_commands()


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 1 if the model is wrong or there is no answer, and 2 for wrong usage."""
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    # The matrices here are small, and starting BLAS's threads costs more than they could save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes many objects and no garbage, so frequent collections would only slow the start.
    gc.set_threshold(200_000)
    console.prepare()
    with ExitStack() as to_the_end:
        return _status(tokens, to_the_end)


def _status(tokens: list[str], to_the_end: ExitStack) -> int:
    """The language stays in force while a failure is told."""
    try:
        asked, others = languages.separated(tokens)
        to_the_end.enter_context(languages.speaking(asked or languages.default()))
        with console.showing_warnings():
            status = _run(others)
        sys.stdout.flush()
    except ModelError as failure:
        _tell(failure, tokens)
        return 2 if isinstance(failure, UsageError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        console.abandon(sys.stdout)
        return 0
    except Exception as failure:
        if isinstance(failure, OSError) and failure.errno in files.NO_ROOM:
            _tell(files.unwritable("the output", failure), tokens)
            return 1
        if os.environ.get("KOMPART_DEBUG"):
            raise
        console.remark(f"error: Kompart failed unexpectedly ({type(failure).__name__}: {failure})")
        console.remark("please report this with the model; KOMPART_DEBUG=1 shows where it happened", opening="  ")
        return 1
    return status


def _tell(failure: ModelError, tokens: list[str]) -> None:
    """Either stream may be a file on the disk that is full."""
    try:
        console.warn(failure.diagnostics)
        console.point_to_explanation(failure.diagnostics)
    except OSError:
        console.abandon(sys.stderr)
    try:
        if "--json" in tokens:
            console.print_json({"diagnostics": [found.to_json() for found in failure.diagnostics]})
        sys.stdout.flush()
    except OSError:
        console.abandon(sys.stdout)


def program() -> int:
    """As `main`, for a process that ends with it."""
    status = main()
    # On leaving, Python would search all of SymPy's objects for garbage, which takes a tenth of a second.
    gc.freeze()
    return status


def _run(tokens: list[str]) -> int:
    try:
        command, bound, _ = app.parse_args(tokens, print_error=False, exit_on_error=False)
    except CycloptsError as failure:
        if isinstance(failure.__cause__, UsageError):
            raise failure.__cause__ from None
        known = f"{tokens[0]} " if tokens and tokens[0] in app else ""
        raise misuse(str(failure), f"see 'kompart {known}--help'") from None
    if bound.arguments.get("as_json") and bound.arguments.get("latex"):
        raise misuse("--json and --latex exclude each other")
    with overwriting.planning(options.outputs(command.__name__, bound.arguments)):
        return int(command(*bound.args, **bound.kwargs) or 0)
