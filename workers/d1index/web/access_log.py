"""Each request gets one log line. It holds no header and no query string, where secrets travel."""

import logging
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from d1index.logs import log

# Some clients put a query in the path, and a person may paste a token anywhere.
_PARAMETERS = re.compile(r"(?i)[^/]*(?:=|%(?:25)*3d).*", re.DOTALL)
_TOKEN = re.compile(r"(?:eyJ[\w%-]*(?:\.|%2[eE])|d1dav[0-9a-f]{24}).*", re.DOTALL)


def loggable_path(scope: Scope) -> str:
    return _TOKEN.sub("***", _PARAMETERS.sub("***", scope["raw_path"][:1000].decode("latin-1")))


class AccessLog:
    """ASGI middleware that logs `http_request` when a reply has ended."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.monotonic(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noting)
        finally:
            log(
                logging.INFO,
                "http_request",
                method=scope["method"],
                path=loggable_path(scope),
                status=status,
                milliseconds=round((time.monotonic() - started) * 1000),
                client=(scope.get("client") or [None])[0],
            )
