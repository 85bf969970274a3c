"""`serve`."""

from __future__ import annotations

import os
import signal
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from kompart import files
from kompart.api import loading
from kompart.diagnostics import error, misuse, required
from kompart.translation.catalogue import translated
from kompart.web.model_file import ModelFile

_USUAL_PORT = 8765
"""A browser keeps unsaved text for each port apart, so it is the same one whenever possible."""


def serve(model: files.PathLike | None = None, *, port: int | None = None, browser: bool = True) -> None:
    """Serves the live page on this machine alone, until Ctrl-C. Only a .cmp file of the user's can be saved.

    The page opens in the language in force.
    """
    _, uvicorn = (required(name, "the live page", "starlette uvicorn") for name in ("starlette", "uvicorn"))
    from kompart.web.guard import Guard
    from kompart.web.routes import Site

    opened = loading.open_model("seir" if model is None else model)
    path, is_bundled = opened.path, opened.folder == loading.BUNDLED
    name = opened.name
    if path is not None:
        name = path.stem if is_bundled else path.name
    site = Site(ModelFile(path) if path and not is_bundled and not opened.is_sbml else None, (name, opened.text))
    with _listening(port) as listener:
        port = listener.getsockname()[1]
        address, application = f"http://127.0.0.1:{port}/", Guard(site.application(), port)
        settings = uvicorn.Config(
            application, log_level="error", lifespan="off", ws="none", timeout_graceful_shutdown=1
        )
        server = uvicorn.Server(settings)
        with _on_interrupt(server.handle_exit):
            try:
                for part in ("drawing", "numbers", "formulas"):
                    site.workers[part].start()
                print(translated(f"Kompart is at {address} (Ctrl-C stops it)"), flush=True)
                if browser:
                    threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
                server.run([listener])
            finally:
                for worker in site.workers.values():
                    worker.stop()


@contextmanager
def _on_interrupt(stop: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Uvicorn heeds Ctrl-C only once it runs. Before and after, one would break into the middle of a step."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _listening(port: int | None) -> socket.socket:
    if port is not None and not 0 <= port < 65536:
        raise misuse(f"there is no port {port}", "choose one from 1024 to 65535, or 0 for any that is free")
    try:
        listener = socket.create_server(("127.0.0.1", _USUAL_PORT if port is None else port))
    except OSError as failure:
        if port is None:
            return _listening(0)
        raise error(
            "E001", f"cannot listen on port {port}: {os.strerror(failure.errno or 0)}", "choose another with --port"
        ) from None
    # Without this, the body of each answer would wait 40 ms for its header to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
