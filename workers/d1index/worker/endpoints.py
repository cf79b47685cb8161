"""This module serves /healthz, /readyz and /metrics. None of them shows a pid, an address or a cause."""

import logging
import socket
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from d1index.logs import log
from d1index.model.errors import SettingsError
from d1index.worker.stats import WorkerStats

_TEXT = "text/plain; charset=utf-8"


class _Server(ThreadingTCPServer):
    """This server answers probes and scrapes, each in a thread."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, stats: WorkerStats) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.stats = stats
        super().__init__((host, port), _Handler)

    def handle_error(self, *_: object) -> None:
        logging.getLogger("d1index").debug("http_request_failed", exc_info=True, extra={"values": {}})


class _Handler(BaseHTTPRequestHandler):
    """This answers one request for a probe or for the metrics."""

    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        stats = self.server.stats
        match self.path.partition("?")[0]:
            case "/healthz":
                self._answer_probe(stats.alive, b"alive\n")
            case "/readyz":
                self._answer_probe(stats.ready, b"ready\n")
            case "/metrics":
                from d1index.worker import metrics  # prometheus_client is slow to import.

                self._answer(HTTPStatus.OK, metrics.render(stats), metrics.CONTENT_TYPE)
            case _:
                self._answer(HTTPStatus.NOT_FOUND, b"Try /healthz, /readyz or /metrics.\n")

    def log_message(self, *_: object, **__: object) -> None:
        pass

    def _answer_probe(self, holds: bool, word: bytes) -> None:
        self._answer(
            HTTPStatus.OK if holds else HTTPStatus.SERVICE_UNAVAILABLE, word if holds else b"not " + word
        )

    def _answer(self, status: HTTPStatus, body: bytes, content_type: str = _TEXT) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def serve_endpoints(host: str, port: int, stats: WorkerStats) -> None:
    """Serve from a thread until the process ends. Port 0 takes a free one, and logs it."""
    try:
        server = _Server(host, port, stats)
    except OSError as error:
        raise SettingsError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Check --http-port and --http-host."
        ) from None
    threading.Thread(target=server.serve_forever, args=(3600,), name="http", daemon=True).start()
    log(logging.INFO, "http_listening", host=host, port=server.server_address[1])
