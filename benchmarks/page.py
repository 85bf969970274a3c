"""A slider's round trip on the live page, against a request that does nothing."""

import http.client
import json
import random
import re
import subprocess
from collections.abc import Iterator

from timing import KOMPART, PAPERS, medians, report

import kompart


def measure() -> Iterator[bool]:
    with subprocess.Popen(
        [KOMPART, "serve", "--port", "0", "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            connection = http.client.HTTPConnection(
                "127.0.0.1", int(re.search(r":(\d+)/", server.stdout.readline())[1])
            )

            def post(route: str, body: dict) -> None:
                connection.request(
                    "POST", f"/api/{route}", json.dumps(body).encode(), {"Content-Type": "application/json"}
                )
                response = connection.getresponse()
                if "error" in json.load(response):
                    raise RuntimeError(f"{route} failed")

            def moving(model: kompart.Model) -> None:
                values = {"μ": model.values["μ"] * random.uniform(0.9, 1)}
                post("plot", {"text": model.source, "until": 100, "values": values})

            slides = (lambda model=model: moving(model) for model in map(kompart.load, PAPERS))
            empty, *moves = medians(lambda: post("ping", {}), *slides, calls=100)
            yield report("a slider's move, to the new curves", max(moves), "an empty request", empty, 1 / 5)
        finally:
            server.terminate()
