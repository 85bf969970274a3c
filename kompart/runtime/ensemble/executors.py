"""Spreads tasks over threads or a Dask cluster, and gives their results in order."""

from __future__ import annotations

import os
import pickle
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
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


def _result(future: Future[T]) -> T:
    while not future.done():
        wait([future], timeout=_SHORT_WAIT)
    return future.result()


def _in_order(
    submit: Callable[[Any], Any], result: Callable[[Any], T], tasks: Iterable[Any], ahead: int
) -> Iterator[T]:
    """Only so many results wait at a time."""
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) > ahead:
            yield result(pending.popleft())
    while pending:
        yield result(pending.popleft())


def on_threads(work: Callable[[Any], T], tasks: Iterable[Any], threads: int) -> Iterator[T]:
    if threads == 1:
        yield from map(work, tasks)
        return
    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=solver.STOP.set, initargs=(stop,))
    try:
        yield from _in_order(lambda task: pool.submit(work, task), _result, tasks, 3 * threads)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@lru_cache(maxsize=4)
def _unpickled(work: bytes) -> Any:
    return pickle.loads(work)


def _call(work: bytes, task: Any) -> Any:
    return _unpickled(work)(task)


def on_cluster(work: Callable[[Any], T], tasks: Iterable[Any], address: str) -> Iterator[T]:
    with connected(address) as cluster:
        yield from cluster.map(pickle.dumps(work), tasks)


class Cluster:
    """One connection, for as many rounds of tasks as its owner has."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self.threads: int = max(2, sum(client.nthreads().values()))
        """Of all its workers, when the connection was made. More may have been starting then, so it is at least 2."""

    def map(self, work: bytes, tasks: Iterable[Any]) -> Iterator[Any]:
        """Each task carries the pickled work with it, so that the cluster can repeat one whose worker is lost."""
        return _in_order(
            lambda task: self._client.submit(_call, work, task, pure=False),
            lambda future: _awaited(self._client, future.result),
            tasks,
            3 * self.threads,
        )


def _awaited(client: Any, call: Callable[[], Awaitable[T]]) -> T:
    """Makes one of Dask's calls in the client's own event loop, where it may take as long as it needs.

    Made from here, the call would hold Ctrl-C back on Windows. With a timeout, it would drop a download that is under
    way and start it again, and so never fetch a result that takes longer.
    """
    import asyncio

    async def run() -> T:
        try:
            return await call()
        except CancelledError as failure:
            # On its way out of the loop, a cancellation would lose its reason.
            raise ConnectionError(str(failure)) from None

    future = asyncio.run_coroutine_threadsafe(run(), client.loop.asyncio_loop)
    try:
        return _result(future)
    finally:
        future.cancel()


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise error("E005", "--scheduler needs Dask", "run: python -m pip install distributed") from None
    try:
        with Client(address, timeout=10, set_as_default=False) as client:
            _awaited(client, lambda: client.wait_for_workers(1, timeout=60))
            yield Cluster(client)
    except (OSError, ValueError, KilledWorker, CancelledError) as failure:
        remedy = "check the address, and that its workers run and have this version of Kompart"
        raise error("E007", f"the cluster at {address} failed: {failure}", remedy) from None
