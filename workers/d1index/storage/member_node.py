"""This module reads from a Member Node for legacy storage mode, with the errors of a `StoreReader`."""

import time
from pathlib import Path

from d1index.model.errors import SettingsError, Unavailable
from d1index.node.client import segment
from d1index.node.errors import ReplyLost
from d1index.node.tokens import Token
from d1index.node.transport import Transport

_TRIES = 5
_BETWEEN_TRIES = 0.3
_LARGEST_ERROR = 1 << 16
_NO_SUCH_PID = "urn:d1index:no-such-pid"


class MemberNode:
    """A worker's reader of one node, which threads may share.

    It does not wait out an outage as `NodeClient` does, since the worker pauses by itself.
    """

    def __init__(self, url: str, token: str | None, token_file: Path | None, ca_file: Path | None) -> None:
        if ca_file and not ca_file.is_file():
            raise SettingsError(f"--legacy-ca-file {ca_file} is not a file.")
        self._transport = Transport(url, ca_file=ca_file)
        self._token = Token(token, token_file)
        self._known_pid: str | None = None
        self.url = self._transport.url

    def check(self) -> None:
        """Raise `Unavailable` unless the node answers, and has no complaint about our token."""
        status, body = self._request(f"/meta/{_NO_SUCH_PID}", _LARGEST_ERROR)
        if status >= 500 or 300 <= status < 400 or b"InvalidToken" in body:
            raise self._unavailable(status, body)

    def get(self, resource: str, pid: str, limit: int) -> bytes | None:
        """Return up to `limit` bytes of the pid's `meta` or `object`, or None if the node has no such pid."""
        path = f"/{resource}/{segment(pid)}"
        status, body = self._request(path, limit)
        for _ in range(_TRIES - 1):
            if status != 500:
                break
            time.sleep(_BETWEEN_TRIES)
            status, body = self._request(path, limit)
        if status == 200:
            self._known_pid = pid
            return body
        if status == 404 and (b"NotFound" in body or self._is_serving()):
            return None
        if status in (401, 403) and b"InvalidToken" not in body:
            raise PermissionError(
                f"The node at {self.url} does not let us read it. Check --legacy-token-file."
            )
        if status in (400, 500):
            self.check()
            raise OSError(f"The node at {self.url} answers HTTP {status} for it.")
        raise self._unavailable(status, body)

    def _is_serving(self) -> bool:
        """A proxy before a stopped node answers 404 too, and that must not read as a deleted object."""
        paths = [f"/meta/{segment(self._known_pid)}"] if self._known_pid else []
        return any(self._request(path, _LARGEST_ERROR)[0] == 200 for path in (*paths, "/monitor/ping"))

    def _request(self, path: str, limit: int) -> tuple[int, bytes]:
        try:
            return self._exchange(path, limit)
        except ReplyLost:
            # The node may have closed a connection that we had kept.
            return self._exchange(path, limit)

    def _exchange(self, path: str, limit: int) -> tuple[int, bytes]:
        with self._transport.exchange("GET", path, self._token.current()) as reply:
            return reply.status, reply.read(limit if reply.status == 200 else _LARGEST_ERROR)

    def _unavailable(self, status: int, body: bytes) -> Unavailable:
        if b"InvalidToken" in body:
            return Unavailable(f"The node at {self.url} refuses our token. It may have expired.")
        return Unavailable(f"The node at {self.url} answers HTTP {status}. Check it, and --legacy-node-url.")
