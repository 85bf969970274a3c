"""A slider's round trip on the live page, against a request that does nothing."""

import atexit
import http.client
import json
import random
import re
import subprocess
from collections.abc import Iterator
from functools import partial

from timing import ENVIRONMENT, KOMPART, PAPERS, Task, Tasks, medians, report

import kompart


class Server:
    """It runs until it is stopped, or this process ends."""

    def __init__(self) -> None:
        line = [*KOMPART, "serve", "--port", "0", "--no-browser"]
        self._process = subprocess.Popen(line, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT)
        atexit.register(self.stop)
        port = int(re.search(r":(\d+)/", self._process.stdout.readline())[1])
        self._connection = http.client.HTTPConnection("127.0.0.1", port)

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()

    def post(self, route: str, body: dict) -> None:
        request = ("POST", f"/api/{route}", json.dumps(body).encode(), {"Content-Type": "application/json"})
        try:
            self._connection.request(*request)
            response = self._connection.getresponse()
        except ConnectionError:
            # The server closes a connection that has been idle for some seconds.
            self._connection.close()
            self._connection.request(*request)
            response = self._connection.getresponse()
        if "error" in json.load(response):
            raise RuntimeError(f"{route} failed")

    def move_slider(self, model: kompart.Model) -> None:
        values = {"μ": model.values["μ"] * random.uniform(0.9, 1)}
        self.post("plot", {"text": model.source, "until": 100, "values": values})


def tasks() -> Tasks:
    def sliders() -> Task:
        server, models = Server(), list(map(kompart.load, PAPERS))
        return lambda: [server.move_slider(model) for model in models]

    return {"a slider's move in each of the five papers": sliders}


def measure() -> Iterator[bool]:
    server = Server()
    moves = (partial(server.move_slider, model) for model in map(kompart.load, PAPERS))
    empty, *seconds = medians(partial(server.post, "ping", {}), *moves, calls=100)
    server.stop()
    yield report("a slider's move, to the new curves", max(seconds), "an empty request", empty, 1 / 5)
