"""A process for slow answers. Algebra holds Python's lock for seconds, so in a thread it would stall the plot."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import kompart
from kompart.api import live
from kompart.diagnostics import ModelError, Source, Span, error

_PATIENCE = 1.5
"""Seconds after which it is quicker to start afresh than to let an outdated question finish."""
_POLL = 0.05
"""Seconds after which a waiting question looks whether it is outdated. Nobody notices so short a delay."""


class OutdatedError(Exception):
    """A newer question has taken this one's place."""


class Worker:
    """Answers one question at a time. Unless it is `patient`, it answers only the newest."""

    def __init__(self, patient: bool = False) -> None:
        self._patient = patient
        self._process: subprocess.Popen[bytes] | None = None
        self._turn = threading.Lock()
        self._newest, self._began = object(), 0.0

    def start(self) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            self.stop()
            # -P keeps a file in the user's folder, such as random.py, from taking the place of a module.
            environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
            command = [sys.executable, "-P", "-m", "kompart.web.worker"]
            # In a group of its own it gets no Ctrl-C, which would end in a traceback while it is still starting.
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        return self._process

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass

    def ask(self, function: str, question: live.Question) -> Any:
        self._newest = mine = object()
        while not self._turn.acquire(timeout=_POLL):
            if not self._patient and self._newest is not mine:
                raise OutdatedError
            if not self._patient and time.monotonic() - self._began > _PATIENCE and (process := self._process):
                process.kill()
        try:
            self._began = time.monotonic()
            answer = self._exchange(function, question, mine)
        finally:
            self._turn.release()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _exchange(self, function: str, question: live.Question, mine: object) -> Any:
        process, message = self.start(), pickle.dumps((function, question))
        assert process.stdin and process.stdout
        try:
            process.stdin.write(message)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
        if self._newest is not mine:
            raise OutdatedError
        # The system may end the process, as for want of memory. Any failure of Kompart's own comes as an answer.
        start = Span(Source("the model", question.text), 0, 0)
        raise error("E404", "the analysis ended without an answer", "try the command line, which says more", start)


def _answer_until_the_end() -> None:
    if hasattr(os, "nice"):
        with suppress(OSError):
            os.nice(5)
    # The answers get a descriptor of their own, so that nothing that a library prints can mix with them.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, OSError):
        while True:
            function, question = pickle.load(sys.stdin.buffer)
            try:
                with kompart.language(question.lang):
                    answer = pickle.dumps(getattr(live, function)(question))
            except ModelError as failure:
                answer = pickle.dumps(failure)
            except Exception as failure:
                # The page reports this as an unexpected failure, and not as a fault of the model.
                answer = pickle.dumps(RuntimeError(f"{type(failure).__name__}: {failure}"))
            answers.write(answer)
            answers.flush()


if __name__ == "__main__":
    _answer_until_the_end()
