"""Routes, matched against the path as it was sent, so that a pid may hold slashes and is decoded once."""

import inspect
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote_to_bytes

import anyio.to_thread
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import compile_path
from starlette.types import Receive, Scope, Send

from d1index.model.errors import D1IndexError
from d1index.web.access_log import loggable_path
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, as_http_error, json_error
from d1index.web.state import AppState

API = "/d1/api/v1"
"""Where our own JSON calls live."""

Handler = Callable[[RequestContext], Response] | Callable[[RequestContext], Awaitable[Response]]
Refusal = Callable[[RequestContext, HttpError], Response]

_READING_THREADS = 64
_RECEIVING_THREADS = 256


@dataclass(frozen=True)
class Route:
    """`methods` are separated by spaces. In `path`, `{id}` is one segment and `{id:path}` is any number.

    A plain `handler` runs in a thread, and may block. What it raises goes to `refuse`. `openapi` is the
    route's operation object, without its path parameters; a route that has none is left out of the
    OpenAPI document.
    """

    methods: str
    path: str
    handler: Handler
    refuse: Refusal = json_error
    openapi: Mapping[str, Any] | None = None


def decode_segment(raw: str) -> str:
    """Undo percent-encoding, once. A plus stays a plus, since no pid holds a space."""
    try:
        return unquote_to_bytes(raw.encode("latin-1")).decode()
    except UnicodeError:
        raise HttpError(400, "The path is not percent-encoded UTF-8.") from None


class Router:
    """Gives each request to the first route that takes it. `unrouted` words the refusal if none does."""

    def __init__(self, site: AppState, routes: Sequence[Route], unrouted: Refusal) -> None:
        self._site = site
        self._routes = [(compile_path(route.path)[0], route) for route in routes]
        self._unrouted = unrouted
        # An upload holds its thread for as long as its sender likes, so reads have threads of their own.
        self._reading = anyio.CapacityLimiter(_READING_THREADS)
        self._receiving = anyio.CapacityLimiter(_RECEIVING_THREADS)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call, refuse = RequestContext(Request(scope, receive), self._site), self._unrouted
        try:
            route, call.raw_path = self._choose(scope["method"], scope["raw_path"].decode("latin-1"))
            refuse = route.refuse
            call.path = {name: decode_segment(raw) for name, raw in call.raw_path.items()}
            response = await self._run(route.handler, call)
        except ClientDisconnect:
            response = Response(status_code=400)
        except Exception as error:
            failure = as_http_error(error, call.token_fault)
            if failure.status >= 500 and error is not failure:
                logging.getLogger("d1index").error(
                    "request_failed",
                    extra={"values": {"path": loggable_path(scope), "cause": error}},
                    exc_info=not isinstance(error, D1IndexError),
                )
            response = refuse(call, failure)
            response.headers.update(failure.headers)
        response.headers.setdefault("X-Content-Type-Options", "nosniff")
        response.headers.setdefault("Content-Security-Policy", "default-src 'none'; sandbox")
        response.headers.setdefault("Cache-Control", "no-store")
        await response(scope, receive, send)

    def _choose(self, method: str, path: str) -> tuple[Route, dict[str, str]]:
        allowed: set[str] = set()
        for pattern, route in self._routes:
            if match := pattern.match(path):
                if method in route.methods.split():
                    return route, match.groupdict()
                allowed.update(route.methods.split())
        if allowed:
            listed = ", ".join(sorted(allowed))
            raise HttpError(405, f"This address takes only {listed}.", headers={"Allow": listed})
        raise HttpError(404, "There is nothing at this address.")

    async def _run(self, handler: Any, call: RequestContext) -> Response:
        response: Response
        if inspect.iscoroutinefunction(handler):
            response = await handler(call)
        else:
            threads = self._reading if call.request.method in ("GET", "HEAD") else self._receiving
            response = await anyio.to_thread.run_sync(handler, call, limiter=threads)
        return response
