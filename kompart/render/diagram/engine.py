"""Runs Graphviz: the `dot` on the PATH if there is one that works, or else the one inside pygraphviz."""

from __future__ import annotations

import os
import shutil
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import graphviz

from kompart.diagnostics import error

_LOCK = threading.Lock()


def run(source: str, layout: str, output: str) -> bytes:
    """`layout` is "dot", or "nop2" for a graph in which everything has its place."""
    if shutil.which("dot"):
        engine, placed = ("neato", 2) if layout == "nop2" else (layout, None)
        with suppress(subprocess.CalledProcessError, graphviz.ExecutableNotFound, OSError):
            return bytes(graphviz.pipe(engine, output, source.encode(), neato_no_op=placed, quiet=True))
    try:
        import pygraphviz
    except ImportError:
        remedy = "run 'python -m pip install pygraphviz', or install Graphviz and put 'dot' on the PATH"
        raise error("E005", "drawing needs Graphviz", remedy) from None
    with _LOCK, _without_error_output():
        return bytes(pygraphviz.AGraph(string=source).draw(format=output, prog=layout))


@contextmanager
def _without_error_output() -> Iterator[None]:
    """Fontconfig writes warnings about the system's font settings straight to the descriptor."""
    try:
        saved = os.dup(2)
    except OSError:
        yield
        return
    silent = os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(silent, 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(silent)
