"""A proxy on loopback before any Member Node, which records calls and loses or repeats them on cue."""

from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import urllib3

from tests.support.proxy import LoopbackServer


class AnyMethodServer(LoopbackServer):
    """Keeps connections, and takes PUT and DELETE too. An `answer` of None drops the connection."""

    request_queue_size = 64

    def __init__(self):
        super().__init__()
        self.RequestHandlerClass = _Handler


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        answer = self.server.answer(self, body) if len(body) == length else None
        if answer is None:
            self.close_connection = True
            return
        self.send_response(answer[0])
        self.send_header("Content-Length", str(len(answer[1])))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(answer[1])

    do_POST = do_PUT = do_DELETE = do_GET

    def log_message(self, *_):
        pass


class Call(NamedTuple):
    method: str
    path: str
    body: bytes

    @property
    def adds(self):
        """Whether it is a create or an update."""
        return self.method in ("POST", "PUT") and self.path.startswith("/object")

    @property
    def registers(self):
        """Whether it is a create or an update without bytes."""
        return self.adds and b'name="object"' not in self.body


class FaultProxy(AnyMethodServer):
    """`fault(call, forward)` gives each answer. It may call `forward()` once, twice or never."""

    def __init__(self, node_url):
        super().__init__()
        parts = urlsplit(node_url)
        self.url = self.origin + parts.path
        self.calls = []
        self.fault = None
        self._prefix = parts.path + "/v2"
        self._pool = urllib3.connection_from_url(node_url, maxsize=16, timeout=120, retries=False)

    def answer(self, request, body):
        def forward():
            headers = {k: v for k, v in request.headers.items() if k in ("Authorization", "Content-Type")}
            # Of a large file only the start is passed on, which is all that ingest reads of one.
            reply = self._pool.urlopen(
                request.command, request.path, body or None, headers, preload_content=False
            )
            try:
                return reply.status, reply.read(64 * 2**20)
            finally:
                reply.close()
                reply.release_conn()

        call = Call(request.command, unquote(request.path.removeprefix(self._prefix)), body)
        self.calls.append(call)
        return self.fault(call, forward) if self.fault else forward()

    def once(self, matches, fault):
        """Apply `fault(forward)` to the first call that matches, and forward all others."""
        unused = [True]

        def first_only(call, forward):
            with suppress(IndexError):
                if matches(call) and unused.pop():
                    return fault(forward)
            return forward()

        self.fault = first_only

    def go_down_at(self, matches, *, arrives):
        """Answer nothing from the first call that matches on. That one reaches the node if it `arrives`."""
        down = []

        def fault(call, forward):
            if not down and not matches(call):
                return forward()
            first = not down
            down.append(call)
            if first and arrives:
                forward()
            return None

        self.fault = fault


def lose_reply(forward):
    forward()


def lose_request(_):
    return None


def repeat(forward):
    forward()
    return forward()
