"""This module runs the reader processes, and feeds each the bytes of the one file that it may see."""

import io
import json
import os
import queue
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from typing import IO

from d1index.settings.config import setting, whole_number
from d1index.web.errors import HttpError
from d1index.web.opendap.messages import DONE, LARGEST_PIECE, PIECE, RANGE, READ, REFUSED

MAX_READERS = 16

# A reader needs no more of our environment than this, and must not have our secrets.
_INHERITED = ("PATH", "PYTHONPATH", "PYTHONHOME", "HOME", "LD_LIBRARY_PATH", "OPENBLAS_CORETYPE")
# A process that forks must have no threads, and a file must not make HDF5 load a plug-in.
_FIXED = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "HDF5_PLUGIN_PRELOAD": "::"}
_SECONDS_TO_START = 60


@dataclass(frozen=True)
class OpendapSettings:
    """OPeNDAP."""

    dap_max_bytes: int = setting(
        256 * 2**20, "The most data that one OPeNDAP request may ask for", parse=whole_number(1, 2**31 - 1)
    )
    dap_timeout: int = setting(60, "Seconds that one OPeNDAP request may take", parse=whole_number(1, 86400))
    dap_readers: int = setting(
        4, "How many OPeNDAP requests are worked on at once", parse=whole_number(1, MAX_READERS)
    )


class _Reader:
    """A reader is a process that has the libraries loaded, and forks a child for each request."""

    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "d1index.web.opendap.reader", str(theirs.fileno())],
                env={**{name: os.environ[name] for name in _INHERITED if name in os.environ}, **_FIXED},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def end(self) -> int:
        """End the reader and its child, and return the status with which it had already exited, or 0."""
        self.connection.close()
        # Once it has been waited for, its id may be another process's.
        if self.process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        return max(self.process.wait(), 0)


class ReaderPool:
    """The pool starts readers as they are needed. They end by themselves when the server does."""

    def __init__(self, settings: OpendapSettings) -> None:
        self._settings = settings
        self._idle: queue.LifoQueue[_Reader | None] = queue.LifoQueue()
        for _ in range(settings.dap_readers):
            self._idle.put(None)

    def answer(
        self, request: Mapping[str, object], file: io.RawIOBase | io.BytesIO, reply: IO[bytes]
    ) -> None:
        """Write the reply to a request about this file. Raises `HttpError`, or whatever the file raises."""
        try:
            reader = self._idle.get(timeout=self._settings.dap_timeout)
        except queue.Empty:
            raise HttpError(503, "Every OPeNDAP reader is busy.", headers={"Retry-After": "5"}) from None
        is_reusable = False
        try:
            if reader and reader.process.poll() is not None:
                reader.connection.close()
                reader = None
            reader = reader or _Reader()
            refusal = self._converse(reader, request, file, reply)
            is_reusable = True
        finally:
            if reader and not is_reusable:
                reader.end()
            self._idle.put(reader if is_reusable else None)
        if refusal:
            raise refusal

    def _converse(
        self,
        reader: _Reader,
        request: Mapping[str, object],
        file: io.RawIOBase | io.BytesIO,
        reply: IO[bytes],
    ) -> HttpError | None:
        connection, seconds = reader.connection, self._settings.dap_timeout
        limits = {"max_bytes": self._settings.dap_max_bytes, "seconds": seconds}
        try:
            connection.send_bytes(json.dumps({**request, **limits}).encode())
            # The child keeps its own time. This wait only covers a reader that is stuck itself.
            while connection.poll(seconds + _SECONDS_TO_START):
                message = connection.recv_bytes(LARGEST_PIECE + 1)
                kind, body = message[:1], memoryview(message)[1:]
                if kind == READ:
                    offset, size = RANGE.unpack(body)
                    file.seek(offset)
                    connection.send_bytes(file.read(min(size, LARGEST_PIECE)) or b"")
                elif kind == PIECE:
                    reply.write(body)
                elif kind == REFUSED:
                    return HttpError(*json.loads(bytes(body)))
                elif kind == DONE:
                    return None
        except (EOFError, BrokenPipeError, ConnectionResetError):
            with suppress(subprocess.TimeoutExpired):
                reader.process.wait(5)
            status = reader.end()
            if status < 128:
                raise OSError(f"The OPeNDAP reader could not run (exit status {status}).") from None
            if status != 128 + signal.SIGALRM:
                raise HttpError(422, "The file cannot be read: it crashed its reader.") from None
        raise HttpError(400, f"The request took more than the limit of {seconds} seconds. Ask for less.")
