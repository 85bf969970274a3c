"""What the server answers. These routes serve the page, and later releases keep them."""

from __future__ import annotations

import json
import mimetypes
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

import kompart
from kompart import limits
from kompart.api import live, loading
from kompart.diagnostics import ModelError, UsageError, misuse
from kompart.translation.catalogue import tables, translated
from kompart.translation.choice import LANGUAGES, language
from kompart.web.model_file import ModelFile
from kompart.web.worker import OutdatedError, Worker

Body = dict[str, Any]


class Site:
    def __init__(self, file: ModelFile | None, first: tuple[str, str]) -> None:
        """`first` is the name and the text that the page opens with, if it has no file."""
        self._file, self._first = file, first
        self.workers = {
            "drawing": Worker(),
            "numbers": Worker(),
            "formulas": Worker(),
            "analysis": Worker(),
            "download": Worker(patient=True),
        }

    def application(self) -> Starlette:
        # On Windows, the registry often calls scripts plain text, which a browser refuses to run.
        mimetypes.add_type("text/javascript", ".js")
        mimetypes.add_type("text/css", ".css")
        answers: dict[str, Callable[[Body], Any]] = {
            "ping": lambda _: {},
            "start": self._start,
            "open": self._open,
            "save": self._save,
            "check": lambda body: live.check(self._question(body)),
            "plot": lambda body: live.plot(self._question(body)),
            **{name: partial(self._ask, name) for name in self.workers},
        }
        routes = [Route(f"/api/{name}", _endpoint(answer), methods=["POST"]) for name, answer in answers.items()]
        return Starlette(
            routes=[*routes, Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))]
        )

    def _start(self, _: Body) -> Body:
        own = self._file.path.name if self._file else self._first[0]
        bundled = loading.bundled_names()
        is_bundled = not self._file and own in bundled
        place = str(self._file.path) if self._file else own
        return {
            "own": None if is_bundled else own,
            "first": own if is_bundled else "",
            "place": place,
            "bundled": bundled,
            "words": live.WORDS,
            "lang": language.get(),
            "labels": {code: tables(code, "page") for code in LANGUAGES},
        }

    def _open(self, body: Body) -> Body:
        name = _member(body, "bundled", str, "")
        if name in loading.bundled_names():
            return {"text": loading.open_model(loading.BUNDLED / f"{name}.cmp").text, "version": None}
        if name:
            raise misuse("there is no such bundled model")
        text, version = self._file.read() if self._file else (self._first[1], None)
        return {"text": text, "version": version}

    def _save(self, body: Body) -> Body | Response:
        if self._file is None:
            raise misuse("no file is open", "download the text instead")
        version = self._file.save(_member(body, "text", str), _member(body, "version", str))
        message = "Not saved: the file has changed on disk. Download your text, or revert to the file's."
        return {"version": version} if version else JSONResponse({"error": translated(message)}, 409)

    def _ask(self, name: str, body: Body) -> Body | Response:
        answer = self.workers[name].ask(name, self._question(body))
        if name != "download":
            return dict(answer)
        disposition = {"content-disposition": f'attachment; filename="{answer[0]}"'}
        return Response(answer[1], headers=disposition, media_type="application/octet-stream")

    def _question(self, body: Body) -> live.Question:
        values, until = _member(body, "values", dict, {}), body.get("until")
        if not all(map(_is_number, values.values())) or not (until is None or (_is_number(until) and until > 0)):
            raise misuse("each value must be a number, and the end of the run more than 0")
        names = {name: _member(body, name, str, "") for name in ("visit", "scenario", "file", "analysis", "parameter")}
        if names["file"] and not names["file"].replace(".", "", 1).isalpha():
            raise misuse("there is no such download")
        folder = self._file.path.parent if self._file else loading.BUNDLED
        lang = language.get()
        return live.Question(_member(body, "text", str), str(folder), values=values, until=until, lang=lang, **names)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 10.0**limits.NUMBER_EXPONENT


def _member(body: Body, name: str, kind: type, default: Any = None) -> Any:
    if not isinstance(value := body.get(name, default), kind):
        raise misuse(f"the request has no proper '{name}'")
    return value


def _response(answer: Callable[[Body], Any], data: bytes, usual_language: str) -> Response:
    """In the language that the request names. A failure is told in it too."""
    with kompart.language(usual_language), ExitStack() as to_the_end:
        try:
            body = _parsed(data)
            to_the_end.enter_context(kompart.language(_member(body, "lang", str, usual_language)))
            found = answer(body)
            return found if isinstance(found, Response) else Response(json.dumps(found), media_type="application/json")
        except OutdatedError:
            return JSONResponse({"error": translated("a newer request has taken its place"), "outdated": True}, 409)
        except ModelError as failure:
            last = next(found for found in reversed(failure.diagnostics) if found.severity == "error")
            message = ": ".join(translated(part) for part in (last.message, last.remedy) if part)
            status = 400 if isinstance(failure, UsageError) else 422
        except Exception as failure:
            message, status = translated(f"Kompart failed unexpectedly ({type(failure).__name__}: {failure})"), 500
        return Response(json.dumps({"error": message}), status, media_type="application/json")


def _endpoint(answer: Callable[[Body], Any]) -> Callable[[Request], Any]:
    usual_language = language.get()

    async def endpoint(request: Request) -> Response:
        return await run_in_threadpool(_response, answer, await request.body(), usual_language)

    return endpoint


def _parsed(data: bytes) -> Body:
    try:
        body = json.loads(data)
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise misuse("the request must be a JSON object")
    return body
