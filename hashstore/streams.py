"""This module reads callers' data as chunks of bytes."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self, cast

from hashstore.digests import BLOCK
from hashstore.hashstore import Data, Readable


def check_data(data: object) -> Data:
    """Return the data if it is a file's path or a binary stream."""
    if isinstance(data, str) and not data.strip():
        raise TypeError("The data must be a path or a binary stream, not a blank str.")
    if isinstance(data, str | os.PathLike):
        if not os.path.isfile(data):
            raise ValueError(f"{os.fspath(data)!r} is not a file.")
        return data
    if isinstance(data, io.TextIOBase) or not callable(getattr(data, "read", None)):
        raise TypeError(f"The data must be a path or a binary stream, not {type(data).__name__}.")
    return cast(Readable, data)


def chunks_of(stream: Readable) -> Iterator[bytes]:
    """Yield a stream's bytes from where it stands."""
    while (chunk := stream.read(BLOCK)) != b"":
        if chunk is None:
            raise BlockingIOError(errno.EAGAIN, "The stream is non-blocking, so its end cannot be told")
        if isinstance(chunk, str):
            raise TypeError("The stream gives text. Open it in binary mode.")
        yield bytes(chunk)


class Stream:
    """This class iterates over the bytes of a file or a binary stream.

    A stream that can seek is read from its start, and `close` puts it back where it stood. One that
    cannot is read from where it stands. Neither is closed.
    """

    def __init__(self, obj: Data) -> None:
        if isinstance(obj, str | os.PathLike) and os.path.isfile(obj):
            self._source: Any = open(obj, "rb", buffering=0)  # noqa: SIM115
        elif hasattr(obj, "read"):
            self._source = obj
        else:
            raise ValueError(f"{obj!r} is neither a file's path nor a stream.")
        self._ours = self._source is not obj
        self._position = _position_of(self._source)

    def __iter__(self) -> Iterator[bytes]:
        if self._position is not None and self._source.tell():
            self._source.seek(0)
        yield from chunks_of(self._source)

    def close(self) -> None:
        if self._ours:
            self._source.close()
        elif self._position is not None:
            # gzip over a pipe says that it can seek, and cannot. Its bytes were read all the same.
            with suppress(OSError, ValueError, AttributeError):
                self._source.seek(self._position)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _position_of(stream: Any) -> int | None:
    try:
        return int(stream.tell()) if stream.seekable() else None
    except (AttributeError, OSError):
        return None
