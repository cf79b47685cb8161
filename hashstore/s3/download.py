"""This module reads a key as a seekable file."""

import errno
import io
from typing import Any

from hashstore.s3.bucket import PASSING, Bucket

_BUFFER = 2**16
_TRIES = 4
# Reading past this much is cheaper than a new request.
_SKIPPED = 2**18


def open_key(bucket: Bucket, key: str) -> io.BufferedReader:
    return io.BufferedReader(_Download(bucket, key), _BUFFER)


class _Download(io.RawIOBase):
    """This is a key's bytes as a stream.

    One request serves a whole reading. A seek, or a connection that breaks, starts another.
    """

    _body: Any = None

    def __init__(self, bucket: Bucket, key: str) -> None:
        self._bucket, self._key = bucket, key
        reply = bucket.call("get_object", key)
        self._body, self._etag, self._size = reply["Body"], reply["ETag"], int(reply["ContentLength"])
        self._position = self._body_position = 0
        self.name = bucket.address(key)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError(errno.EINVAL, "A position cannot be negative", self.name)
        self._position = position
        return position

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self._read(self._size), b""))

    def readinto(self, buffer: Any, /) -> int:
        chunk = self._read(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _read(self, size: int) -> bytes:
        if (size := min(size, self._size - self._position)) <= 0:
            return b""
        for tried in range(1, _TRIES + 1):
            if not self._body or not 0 <= self._position - self._body_position <= _SKIPPED:
                self._ask_again()
            try:
                while self._body_position < self._position:
                    self._receive(self._position - self._body_position)
                chunk = self._receive(size)
                break
            except OSError as error:
                self._hang_up()
                if error.errno not in PASSING or tried == _TRIES:
                    raise
        self._position += len(chunk)
        return chunk

    def _receive(self, size: int) -> bytes:
        with self._bucket.failures(self._key):
            chunk: bytes = self._body.read(size)
        if not chunk:
            raise OSError(errno.ECONNRESET, "The bytes stopped short", self.name)
        self._body_position += len(chunk)
        return chunk

    def _ask_again(self) -> None:
        self._hang_up()
        reply = self._bucket.call("get_object", self._key, Range=f"bytes={self._position}-")
        self._body, self._body_position = reply["Body"], self._position
        if reply["ETag"] != self._etag:
            self._hang_up()
            raise OSError(errno.ESTALE, "It was replaced while it was being read", self.name)

    def _hang_up(self) -> None:
        body, self._body = self._body, None
        if body:
            body.close()
