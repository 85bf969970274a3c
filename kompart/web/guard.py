"""Keeps other sites from using the server through the user's browser."""

from __future__ import annotations

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kompart import limits
from kompart.translation.catalogue import translated

_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),
]


class Guard:
    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        # A browser leaves out HTTP's own port.
        self._hosts = {name if port == 80 else f"{name}:{port}" for name in ("127.0.0.1", "localhost")}

    def _refusal(self, method: str, headers: Headers) -> tuple[int, str] | None:
        host, length = headers.get("host", "").lower(), headers.get("content-length", "")
        if host not in self._hosts:
            return 403, "this server answers only to 127.0.0.1 and localhost"
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "this server answers only to its own page"
        if method in ("GET", "HEAD"):
            return None
        if not length.isdecimal() or "transfer-encoding" in headers:
            return 411, "a request must state its length"
        if int(length) > limits.REQUEST_BYTES:
            return 413, f"the request is larger than the limit of {limits.REQUEST_BYTES:,} bytes"
        # No form on another site can send this type.
        if headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            return 415, "a request must be JSON"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        refusal = self._refusal(scope["method"], Headers(scope=scope))
        answer = JSONResponse({"error": translated(refusal[1])}, refusal[0]) if refusal else self._app
        await answer(scope, receive, send_guarded)
