"""This module is the program of a reader process. Its one argument is the socket to the server.

It forks a child for each request, so that nothing that one file does to memory reaches the next caller.
If a signal ends the child, the reader exits with 128 plus the signal's number.
"""

import io
import json
import os
import resource
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import IO, Any

from d1index.web.opendap import classic, hdf5, responses
from d1index.web.opendap.dataset import Dataset
from d1index.web.opendap.messages import DONE, LARGEST_PIECE, PIECE, RANGE, READ, REFUSED, Refusal

# This is the room for the libraries and for one chunk of a file. The copies of the data come on top.
_BASE_MEMORY = 2 * 2**30
_COPIES = 6


class _ServedFile(io.RawIOBase):
    """This is the member's bytes, which the server reads for us under the caller's rights."""

    def __init__(self, connection: Connection, size: int) -> None:
        self._connection, self._size, self._position = connection, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        if not 0 <= self._position < self._size:
            return 0
        self._connection.send_bytes(READ + RANGE.pack(self._position, len(buffer)))
        content = self._connection.recv_bytes()
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


def _open_dataset(file: IO[bytes], size: int) -> Dataset:
    if file.read(4) in classic.SIGNATURES:
        return classic.open_classic(file, size)
    if hdf5.has_signature(file, size):
        return hdf5.open_hdf5(file)
    raise Refusal(415, "The file is neither NetCDF nor HDF5.")


def _reply(connection: Connection, request: dict[str, Any]) -> Iterator[bytes]:
    try:
        file = io.BufferedReader(_ServedFile(connection, request["size"]), 2**15)
        dataset = _open_dataset(file, request["size"])
        yield from responses.respond(
            dataset, request["name"], request["response"], request["constraint"], request["max_bytes"]
        )
    except Refusal:
        raise
    except MemoryError:
        raise Refusal(400, "The request needs too much memory. Ask for less.") from None
    except Exception as error:
        # h5py and numpy raise a dozen kinds of error for a damaged file.
        raise Refusal(422, f"The file cannot be read, and may be damaged: {str(error)[:300]}") from None


def _answer(connection: Connection) -> None:
    request = json.loads(connection.recv_bytes())
    signal.alarm(request["seconds"])
    memory = _BASE_MEMORY + _COPIES * request["max_bytes"]
    for kind, limit in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CORE, 0)):
        # A lower limit may be in force already, and macOS has none for memory.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (limit, limit))
    last = DONE
    try:
        for chunk in _reply(connection, request):
            for start in range(0, len(chunk), LARGEST_PIECE):
                connection.send_bytes(PIECE + chunk[start : start + LARGEST_PIECE])
    except Refusal as refusal:
        last = REFUSED + json.dumps([refusal.status, str(refusal)]).encode()
    signal.alarm(0)
    connection.send_bytes(last)


def main() -> int:
    connection = Connection(int(sys.argv[1]))
    while connection.poll(None):
        if (child := os.fork()) == 0:
            status = 1
            try:
                _answer(connection)
                status = 0
            finally:
                os._exit(status)
        if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            return 128 - status if status < 0 else status
    return 0


if __name__ == "__main__":
    sys.exit(main())
