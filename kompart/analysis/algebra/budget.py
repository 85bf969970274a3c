"""Ends algebra that takes too long, on every system and in any thread."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from kompart.diagnostics import NoFormulaError

T = TypeVar("T")


class _Interrupt(BaseException):
    """Not an Exception, so that SymPy's own handlers let it pass."""


class Budget:
    """Seconds that the algebra of one command may take in all."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._left = seconds

    @property
    def spent(self) -> bool:
        return self._left <= 0

    def run(self, task: Callable[[], T]) -> T:
        """The task's result; NoFormulaError if time runs out, or SymPy gives up."""
        began = time.monotonic()
        try:
            if not self.spent:
                return _interruptibly(task, self._left)
        except _Interrupt:
            self._left = 0
        except (RecursionError, NotImplementedError, ArithmeticError, TypeError, ValueError) as failure:
            raise NoFormulaError("the algebra cannot handle these expressions") from failure
        finally:
            self._left -= time.monotonic() - began
        raise NoFormulaError(f"the algebra used up its {self.seconds:g} seconds")


def _interruptibly(task: Callable[[], T], seconds: float) -> T:
    # Windows has no alarm signal, and another process would have to import SymPy again. So a watching
    # thread raises an exception in this one, again and again in case a bare `except` swallows it.
    worker = ctypes.c_ulong(threading.get_ident())
    finished, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        wait = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_Interrupt))
            wait = 0.25

    threading.Thread(target=watch, daemon=True).start()
    try:
        return task()
    finally:
        try:
            with lock:
                finished.set()
        finally:
            # Reached even if the interrupt lands in the lines above.
            finished.set()
