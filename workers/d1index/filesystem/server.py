"""This module is the file system's backend for a `d1index serve`, which it reads through its WebDAV routes.

Those show the same tree as the store's backend does. Unlike the JSON routes they refuse a token that has
expired, so that a glob cannot quietly lose the private files.
"""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from email.utils import parsedate_to_datetime
from functools import partial
from urllib.parse import quote, unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from lxml import etree

from d1index.filesystem.backend import Entry, Parts, ReadRange
from d1index.model.xml import UnreadableXml, parse_xml

_RETRIES = urllib3.Retry(
    total=3,
    backoff_factor=0.5,
    allowed_methods=("GET", "PROPFIND"),
    status_forcelist=(502, 503, 504),
    respect_retry_after_header=False,
    raise_on_status=False,
)
# dask reads one file system from a thread for each core.
_CONNECTIONS = 16
_ERRNO = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 412: errno.ESTALE}


class ServerBackend:
    """This backend sends its token to `url` alone: urllib3 drops it on a redirect to another host."""

    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
            raise ValueError("url must be the server's root, such as https://data.example.org.")
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("token must be one line of ASCII, as `d1index token` prints it.")
        self._url = url.rstrip("/")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        proxy = None if proxy_bypass(parts.hostname) else getproxies().get(parts.scheme)
        make_pool = partial(urllib3.ProxyManager, proxy) if proxy else urllib3.PoolManager
        self._pool = make_pool(maxsize=_CONNECTIONS, timeout=timeout, retries=_RETRIES)

    def find(self, path: Parts) -> Entry:
        return self._properties(path, depth="0")[0]

    def children(self, path: Parts) -> list[Entry]:
        itself, *below = self._properties(path, depth="1")
        return below if itself.is_folder else [replace(itself, name="")]

    @contextmanager
    def open(self, path: Parts) -> Iterator[tuple[Entry, ReadRange]]:
        entry = self.find(path)
        if entry.is_folder:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), "/".join(path))

        def read_range(start: int, stop: int) -> bytes:
            # A series id may move on to a new version between two reads.
            headers = {"Range": f"bytes={start}-{stop - 1}", "If-Match": f'"{entry.etag}"'}
            content = self._request("GET", path, headers)
            if len(content) != stop - start:
                raise OSError(errno.EIO, f"{self._url} did not send the range asked for", "/".join(path))
            return content

        yield entry, read_range

    def _properties(self, path: Parts, depth: str) -> list[Entry]:
        content = self._request("PROPFIND", path, {"Depth": depth})
        try:
            entries = [_entry(each) for each in parse_xml(content).iterfind("{DAV:}response")]
        except (UnreadableXml, ValueError):
            entries = []
        if not entries:
            raise self._wrong_server()
        return entries

    def _request(self, method: str, path: Parts, headers: Mapping[str, str]) -> bytes:
        name = "/".join(path)
        if ".." in path:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
        address = f"{self._url}/dav/{quote(name)}"
        try:
            reply = self._pool.request(method, address, headers={**self._headers, **headers})
        except urllib3.exceptions.HTTPError as error:
            cause = getattr(error, "reason", error)
            raise ConnectionError(f"{self._url} does not answer: {cause}") from None
        if reply.status in (200, 206, 207):
            return reply.data
        if reply.status == 412:
            cause = "The file has a new version since it was opened. Open it again, or name the package's pid"
        elif reply.headers.get("Content-Type", "").startswith("text/plain"):
            cause = reply.data[:1000].decode(errors="replace").strip().rstrip(".")
        elif reply.status >= 500:
            cause = f"{self._url} answers with status {reply.status}"
        else:
            raise self._wrong_server()
        # OSError picks its subclass from the number.
        raise OSError(_ERRNO.get(reply.status, errno.EIO), cause, name)

    def _wrong_server(self) -> OSError:
        return ConnectionError(f"{self._url} does not answer as the root of a d1index server does.")


def _entry(response: etree._Element) -> Entry:
    def value(name: str) -> str:
        return response.findtext(f".//{{DAV:}}{name}") or ""

    return Entry(
        name=unquote(value("href").rstrip("/").rpartition("/")[2]),
        is_folder=response.find(".//{DAV:}collection") is not None,
        size=int(value("getcontentlength") or 0),
        modified=parsedate_to_datetime(value("getlastmodified")),
        etag=value("getetag").strip('"') or None,
    )
