"""Spreads tasks over threads or a Dask cluster, and gives their results in order."""

from __future__ import annotations

import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from kompart.diagnostics import error
from kompart.runtime.solvers import solver

T = TypeVar("T")

_SHORT_WAIT = 0.2
"""Seconds. Short waits let Ctrl-C through on Windows too."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(submit: Callable[[Any], Any], tasks: Iterable[Any], ahead: int) -> Iterator[Any]:
    """Only so many results wait at a time."""
    pending: deque[Any] = deque()

    def oldest() -> Any:
        while True:
            try:
                return pending[0].result(timeout=_SHORT_WAIT), pending.popleft()
            except TimeoutError:
                continue

    for task in tasks:
        pending.append(submit(task))
        if len(pending) > ahead:
            yield oldest()[0]
    while pending:
        yield oldest()[0]


def on_threads(work: Callable[[Any], T], tasks: Iterable[Any], threads: int) -> Iterator[T]:
    if threads == 1:
        yield from map(work, tasks)
        return
    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=solver.STOP.set, initargs=(stop,))
    try:
        yield from _in_order(lambda task: pool.submit(work, task), tasks, 3 * threads)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@lru_cache(maxsize=4)
def _unpickled(work: bytes) -> Any:
    return pickle.loads(work)


def _call(work: bytes, task: Any) -> Any:
    return _unpickled(work)(task)


def on_cluster(work: Callable[[Any], T], tasks: Iterable[Any], address: str) -> Iterator[T]:
    """Each task carries the whole work with it, so that the cluster can repeat one whose worker is lost."""
    with _client(address) as client:
        packed = pickle.dumps(work)
        ahead = 3 * max(2, sum(client.nthreads().values()))
        yield from _in_order(lambda task: client.submit(_call, packed, task, pure=False), tasks, ahead)


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise error("E005", "--scheduler needs Dask", "run: python -m pip install distributed") from None
    try:
        with Client(address, timeout=10, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            yield client
    except (OSError, ValueError, KilledWorker, CancelledError) as failure:
        remedy = "check the address, and that its workers run and have this version of Kompart"
        raise error("E007", f"the cluster at {address} failed: {failure}", remedy) from None
