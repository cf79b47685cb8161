"""The server listens until a signal says to stop."""

import ctypes
import logging
import signal
import socket

import uvicorn

from d1index.logs import log
from d1index.model.errors import SettingsError
from d1index.web.app import create_app
from d1index.web.replication.identity import TrustedProxies
from d1index.web.replication.state import replication_jobs
from d1index.web.settings import ServeSettings
from d1index.web.state import AppState

_SECONDS_TO_FINISH = 15
_M_ARENA_MAX = -8
# MetacatUI sends long queries as GET.
_MAX_HEAD_BYTES = 2**17


def listen(settings: ServeSettings) -> socket.socket:
    host, port = settings.serve_host.strip("[]"), settings.serve_port
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise SettingsError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another with --host or --port."
        ) from None
    return listener


def serve(site: AppState, listener: socket.socket) -> None:
    config = uvicorn.Config(
        TrustedProxies(create_app(site), site.settings.trusted_proxies),
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        h11_max_incomplete_event_size=_MAX_HEAD_BYTES,
        # Longer than the minute for which proxies keep an idle connection, so that they close it first.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
    )
    # A reply is left unfinished on purpose when a download is cut, and `Stream` logs the cause.
    logging.getLogger("uvicorn.error").addFilter(lambda record: "without completing" not in str(record.msg))
    _share_memory_between_threads()
    server = uvicorn.Server(config)
    # Once it has stopped, uvicorn raises the signal again. By default that would skip our cleaning up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    with site.repository.background_tasks(), replication_jobs(site):
        log(logging.INFO, "http_listening", url=url, port=port, read_only=site.repository.store.read_only)
        server.run([listener])
    log(logging.INFO, "http_stopped")


def _share_memory_between_threads() -> None:
    """Keep glibc from giving threads heaps of their own, each of which stays as large as it ever was."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 2)
