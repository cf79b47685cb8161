"""This module is the class that fsspec loads, by entry point, for an address that starts with `d1://`."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import Any, NoReturn

from fsspec.spec import AbstractBufferedFile, AbstractFileSystem

from d1index.filesystem.backend import Backend, Entry, Parts

_OWN_FOLDER = ".metadata"
_SMALLEST_READ_AHEAD = 2**16
_LARGEST_READ_AHEAD = 2**24


class PackageFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """This is a read-only fsspec file system whose paths are `PACKAGE/PATH`.

    PACKAGE is a percent-encoded pid or series id. Once the file system is made, every error is an
    `OSError`, such as `PermissionError` for a package that is refused.

    Args:
        url: The root of a `d1index serve`. Without it, a store on this machine is read.
        token: With `url`, a bearer token.
        store: The store; else the one in the settings.
        subject: With a store, show only what this subject may read.
        groups: The subject's groups.
        timeout: The seconds to wait for the server.

    Raises:
        ValueError: If the options do not fit together.
        D1IndexError: If the store cannot be opened.

    Example:
        pandas.read_csv("d1://doi:10.5072%2FFK2KELP24/raw/a.csv", storage_options={"url": server})
    """

    protocol = "d1"

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        store: str | os.PathLike[str] | None = None,
        subject: str | None = None,
        groups: Sequence[str] = (),
        timeout: float = 120.0,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.backend: Backend
        # Each backend is imported late, so that a notebook that reads from a server loads no store.
        if url:
            if store or subject or groups:
                raise ValueError("With url, the token says who reads. Leave out store, subject and groups.")
            from d1index.filesystem.server import ServerBackend

            self.backend = ServerBackend(url, token, timeout)
        else:
            if token:
                raise ValueError("A token needs url, the server's root. For a store, give subject.")
            from d1index.filesystem.store import StoreBackend

            self.backend = StoreBackend(store, subject, groups)

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        return "/".join(name for name in super()._strip_protocol(path).split("/") if name not in ("", "."))

    def parts(self, path: str) -> Parts:
        return tuple(filter(None, self._strip_protocol(path).split("/")))

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        parts = self.parts(path)
        return _info(parts, self.backend.find(parts))

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        parts = self.parts(path)
        found = [_info((*parts, entry.name), entry) for entry in self.backend.children(parts)]
        return found if detail else [each["name"] for each in found]

    def exists(self, path: str, **_: Any) -> bool:
        """Say whether the path is there. A refusal or an outage is raised, where fsspec would say no."""
        try:
            self.info(path)
        except FileNotFoundError:
            return False
        return True

    def walk(self, path: str, maxdepth: int | None = None, topdown: bool = True, **options: Any) -> Any:
        """Walk as fsspec does, except that a refusal or an outage is raised, and is no empty folder."""
        on_error = options.pop("on_error", _raise_unless_missing)
        levels: Iterator[Any] = super().walk(path, maxdepth, topdown, on_error, **options)
        return levels

    def glob(self, path: str, maxdepth: int | None = None, **options: Any) -> Any:
        """Match as fsspec does, except that wildcards pass over `.metadata` unless the pattern names it."""
        found = super().glob(path, maxdepth, **options)
        if _OWN_FOLDER in self.parts(path):
            return found
        kept = [name for name in found if _OWN_FOLDER not in name.split("/")]
        return {name: found[name] for name in kept} if isinstance(found, dict) else kept

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path)["mtime"], UTC)

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        with self.backend.open(self.parts(path)) as (entry, read_range):
            start, end, _step = slice(start, end).indices(entry.size)
            return read_range(start, end) if start < end else b""

    def _open(self, path: str, mode: str = "rb", **options: Any) -> "PackageFile":
        if mode != "rb":
            self._refuse_change(path)
        return PackageFile(self, path, **options)

    def _refuse_change(self, path: object, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "d1:// is read-only. Publish files with `d1index ingest`", str(path))

    mkdir = makedirs = rmdir = rm = rm_file = cp_file = mv = put_file = _refuse_change


class PackageFile(AbstractBufferedFile):  # type: ignore[misc]
    """This is an open file, which reads further ahead for as long as it is read in order.

    So a slice of a large array fetches little, and a whole table takes few requests. Giving `block_size`
    or `cache_type` turns that off, and leaves fsspec's own caching.
    """

    def __init__(
        self,
        filesystem: PackageFileSystem,
        path: str,
        block_size: int | None = None,
        cache_type: str | None = None,
        **options: Any,
    ) -> None:
        self._cleanup = ExitStack()
        self._closed = True
        parts = filesystem.parts(path)
        entry, self._read_range = self._cleanup.enter_context(filesystem.backend.open(parts))
        self._adapts = block_size is None and cache_type is None
        self._next_in_order = -1
        options |= {"size": entry.size, "cache_type": cache_type or "readahead"}
        super().__init__(
            filesystem, path, "rb", _SMALLEST_READ_AHEAD if self._adapts else block_size, **options
        )
        self.details = _info(parts, entry)

    def read(self, length: int | None = -1) -> bytes:
        if self._adapts and not self.closed and not self.cache.start <= self.loc <= self.cache.end:
            self.cache.blocksize = _SMALLEST_READ_AHEAD
        content: bytes = super().read(length)
        return content

    def _fetch_range(self, start: int, end: int) -> bytes:
        end = min(end, self.size)
        if self._adapts and start == self._next_in_order:
            self.cache.blocksize = min(2 * self.cache.blocksize, _LARGEST_READ_AHEAD)
        self._next_in_order = end
        return self._read_range(start, end) if start < end else b""

    def close(self) -> None:
        super().close()
        self._cleanup.close()


def _info(path: Parts, entry: Entry) -> dict[str, Any]:
    return {
        "name": "/".join(filter(None, path)),
        "type": "directory" if entry.is_folder else "file",
        "size": entry.size,
        # Whole seconds, which is all that the server tells.
        "mtime": int(entry.modified.timestamp()),
        "etag": entry.etag,
    }


def _raise_unless_missing(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error
