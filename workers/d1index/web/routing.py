"""The router gives each request to its handler, in a thread.

Routes are matched against the path as it was sent, so that a pid may hold slashes and is decoded once.
"""

import asyncio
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
from d1index.repository.cancellation import Cancelled, is_cancelled, raise_if_cancelled
from d1index.web.access_log import loggable_path
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, TryLater, as_http_error, json_error
from d1index.web.state import AppState

API = "/d1/api/v1"
"""Where our own JSON calls live."""

FEW_THREADS = 3
"""The `threads` of a route that reads many objects for one reply.

Python runs one thread at a time, so more of them would finish no sooner, and each that is busy
lengthens every other request's wait for its turn.
"""

Handler = Callable[[RequestContext], Response] | Callable[[RequestContext], Awaitable[Response]]
Refusal = Callable[[RequestContext, HttpError], Response]

_READING_METHODS = ("GET", "HEAD", "OPTIONS", "PROPFIND")
_READING_THREADS = 64
_RECEIVING_THREADS = 256


@dataclass(frozen=True)
class Route:
    """One address, and the function that answers there.

    Attributes:
        methods: HTTP methods, separated by spaces.
        path: `{id}` is one segment, and `{id:path}` is any number.
        handler: A plain function runs in a thread, and may block.
        refuse: Words the reply to whatever the handler raises.
        openapi: The operation object, without its path parameters and its JSON body. A route that has
            none is left out of the OpenAPI document.
        body: The `RequestBody` that the handler reads with `call.body`, for the OpenAPI document.
        threads: Gives the handler this many threads of its own. It then waits for no other route, as a
            probe must not, and cannot take the threads of others, as a listing must not.
        read_only: Says that a POST changes nothing. Like a GET, it is dropped once its client has gone.
    """

    methods: str
    path: str
    handler: Handler
    refuse: Refusal = json_error
    openapi: Mapping[str, Any] | None = None
    body: type | None = None
    threads: int | None = None
    read_only: bool = False


def decode_segment(raw: str) -> str:
    """Undo percent-encoding, once. A plus stays a plus, since no pid holds a space."""
    try:
        return unquote_to_bytes(raw.encode("latin-1")).decode()
    except UnicodeError:
        raise HttpError(400, "The path is not percent-encoded UTF-8.") from None


class Router:
    """An ASGI application. The first route that matches wins, and `unrouted` refuses if none does."""

    def __init__(self, site: AppState, routes: Sequence[Route], unrouted: Refusal) -> None:
        self._site = site
        self._routes = [(compile_path(route.path)[0], route) for route in routes]
        self._unrouted = unrouted
        # An upload holds its thread for as long as its sender likes, so reads have threads of their own.
        self._reading = anyio.CapacityLimiter(_READING_THREADS)
        self._receiving = anyio.CapacityLimiter(_RECEIVING_THREADS)
        self._own = {r.handler: anyio.CapacityLimiter(r.threads) for r in routes if r.threads}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call, refuse = RequestContext(Request(scope, receive), self._site), self._unrouted
        try:
            route, call.raw_path = self._choose(scope["method"], scope["raw_path"].decode("latin-1"))
            refuse = route.refuse
            call.path = {name: decode_segment(raw) for name, raw in call.raw_path.items()}
            response = await self._run(route, call)
        except (ClientDisconnect, Cancelled):
            response = Response(status_code=400)
        except Exception as error:
            failure = as_http_error(error, call.token_fault)
            if failure.status >= 500 and error is not failure and not isinstance(failure, TryLater):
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

    async def _run(self, route: Route, call: RequestContext) -> Response:
        handler: Any = route.handler
        if inspect.iscoroutinefunction(handler):
            response: Response = await handler(call)
            return response
        only_reads = route.read_only or call.request.method in _READING_METHODS
        # A sender that is slow with its body must not hold one of the threads for reads.
        usual = self._reading if only_reads and not call.has_body else self._receiving
        threads = self._own[handler] if route.threads else usual
        if not only_reads:
            return await anyio.to_thread.run_sync(handler, call, limiter=threads)
        watching = asyncio.create_task(call.wait_until_client_leaves())
        try:
            return await anyio.to_thread.run_sync(_unless_cancelled, handler, call, limiter=threads)
        finally:
            watching.cancel()


def _unless_cancelled(handler: Callable[[RequestContext], Response], call: RequestContext) -> Response:
    # Each call of a thread has its own copy of the context variables, so this needs no reset.
    is_cancelled.set(lambda: call.client_has_left)
    raise_if_cancelled()
    return handler(call)
