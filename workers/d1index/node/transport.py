"""This module makes single HTTP exchanges with one node. It repeats nothing, and judges no answer."""

import ssl
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

import urllib3
from urllib3 import exceptions

from d1index import __version__
from d1index.model.errors import SettingsError, Unavailable
from d1index.node.errors import ReplyLost
from d1index.node.multipart import BodyFailed, Parts, encode_form

_CONNECT_SECONDS = 10
_CHUNK = 2**20


class Reply:
    """An answer whose body has yet to be read. Use it in a `with` block, which frees its connection."""

    def __init__(self, url: str, response: urllib3.BaseHTTPResponse) -> None:
        self.status: int = response.status
        self.headers: Mapping[str, str] = response.headers
        self._url, self._response = url, response

    def read(self, size: int = -1, /) -> bytes:
        """Return up to `size` bytes, or all. Raises `ReplyLost` if the body breaks off."""
        try:
            return self._response.read(None if size < 0 else size)
        except exceptions.HTTPError as error:
            raise ReplyLost(f"The answer from the node at {self._url} broke off: {error}") from None

    def chunks(self) -> Iterator[bytes]:
        """Yield the body in pieces. Raises `ReplyLost` if it breaks off."""
        return iter(lambda: self.read(_CHUNK), b"")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # A body that was read to its end has given its connection back already. Any other is cut off.
        self._response.close()
        self._response.release_conn()


class Transport:
    """A pool of connections to one node's version 2 API. Threads may share it.

    It follows no redirect, so a token goes to this node alone.
    """

    def __init__(
        self,
        url: str,
        *,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        timeout: float = 60,
        connections: int = 16,
    ) -> None:
        """Raises `SettingsError` if a certificate or key cannot be used."""
        parts = urlsplit(url)
        base = parts.path.rstrip("/").removesuffix("/v2")
        self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{base}"
        self._path = base + "/v2"
        self._pool = urllib3.connection_from_url(
            self.url,
            maxsize=connections,
            # urllib3 would apply a short connect timeout to sending too, so only `exchange` shortens it.
            timeout=urllib3.Timeout(connect=timeout, read=timeout),
            **({"ssl_context": _tls(ca_file, cert_file, key_file)} if parts.scheme == "https" else {}),
        )
        self._bodiless_timeout = urllib3.Timeout(connect=min(timeout, _CONNECT_SECONDS), read=timeout)

    def exchange(self, method: str, path: str, token: str | None, parts: Parts | None = None) -> Reply:
        """Send one request for a path under /v2, and return the answer whatever its status.

        Raises `Unavailable` if nothing was sent, and its subclass `ReplyLost` if something may have been.
        """
        headers, body = encode_form(parts) if parts is not None else ({}, None)
        headers["User-Agent"] = f"d1index/{__version__}"
        if token:
            headers["Authorization"] = f"Bearer {token}"
        try:
            response = self._pool.urlopen(
                method,
                self._path + path,
                body,
                headers,
                retries=False,
                redirect=False,
                preload_content=False,
                timeout=self._pool.timeout if body else self._bodiless_timeout,
            )
        except BodyFailed as failure:
            raise failure.cause from None
        except exceptions.HTTPError as error:
            unsent = isinstance(error, exceptions.ConnectTimeoutError) or any(
                isinstance(cause, ssl.SSLCertVerificationError) for cause in error.args
            )
            kind = Unavailable if unsent else ReplyLost
            raise kind(f"The node at {self.url} does not answer: {error}") from None
        return Reply(self.url, response)

    def close(self) -> None:
        self._pool.close()


def _tls(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise SettingsError(f"The CA file {ca_file} cannot be used: {error.strerror}.") from None
    if cert_file:
        try:
            # The empty password keeps OpenSSL from asking for one on the terminal.
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            message = f"The client certificate {cert_file} or its key cannot be used: {error.strerror}."
            raise SettingsError(message) from None
    return context
