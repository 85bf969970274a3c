"""The two limits on algebra: seconds for formulas, and counted work for all that decides a number or a verdict."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from kompart.diagnostics import NoFormulaError

T = TypeVar("T")

_GRACE = 1.0
"""Seconds past the deadline after which algebra that has reached no checkpoint is taken to be stuck inside SymPy."""


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler between here and `Budget.run` takes it for a failure of one attempt."""


class _Deadline:
    """In this thread's processor time, so that a busy machine finds the same formulas as an idle one."""

    def __init__(self, seconds: float) -> None:
        self._end = time.thread_time() + seconds
        self._not_before = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.thread_time()

    def check(self) -> None:
        # The wall clock is much quicker to read, and never runs slower.
        if time.monotonic() > self._not_before:
            if self.left <= 0:
                raise _OutOfTime
            self._not_before = time.monotonic() + self.left


_deadline: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


def checkpoint() -> None:
    """Called where the algebra can stop with all its records whole."""
    if deadline := _deadline.get():
        deadline.check()


class Budget:
    """Seconds of processor time that the formulas of one command may take in all. Nothing else may run under it."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._left = seconds
        self._has_run_out = False

    @property
    def excuse(self) -> str:
        return f"the algebra used up its {self.seconds:g} seconds"

    @property
    def shortage(self) -> str:
        """The excuse, if some formula was given up for lack of time."""
        return self.excuse if self._has_run_out else ""

    def require_time(self) -> None:
        if self._left <= 0:
            self._has_run_out = True
            raise NoFormulaError(self.excuse)

    def run(self, task: Callable[[], T]) -> T:
        """The task's result, or NoFormulaError if time runs out."""
        self.require_time()
        deadline = _Deadline(self._left)
        token = _deadline.set(deadline)
        try:
            with _interrupted_after(self._left + _GRACE):
                return task()
        except _OutOfTime:
            self._left, self._has_run_out = 0, True
            raise NoFormulaError(self.excuse) from None
        except RecursionError:
            raise NoFormulaError("the algebra cannot handle these expressions") from None
        finally:
            _deadline.reset(token)
            self._left = min(self._left, deadline.left)


@contextmanager
def _interrupted_after(seconds: float) -> Iterator[None]:
    # Windows has no alarm signal, and another process would have to import SymPy again. So a watching
    # thread raises an exception in this one, again and again in case a bare `except` swallows it.
    worker = ctypes.c_ulong(threading.get_ident())
    end = time.process_time() + seconds
    finished, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        while not finished.wait(min(max(end - time.process_time(), _GRACE / 4), threading.TIMEOUT_MAX)):
            with lock:
                if time.process_time() > end and not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_OutOfTime))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        try:
            with lock:
                finished.set()
        finally:
            # Reached even if the interrupt lands in the lines above.
            finished.set()


class Work:
    """An allowance of counted steps. It runs out at the same place on every machine."""

    def __init__(self, units: float) -> None:
        self.left = units

    def allows(self, units: float) -> bool:
        checkpoint()
        self.left -= units
        return self.left >= 0
