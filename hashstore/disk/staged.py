"""This module has a temporary file on its way into the store."""

import os
from contextlib import suppress

_WRITE_BEHIND = 32 << 20


class StagedFile:
    """This is the `Staged` of a file system: a temporary file, or a hard link, which has no descriptor."""

    def __init__(self, key: str, path: str, descriptor: int | None) -> None:
        self.key = key
        self.path = path
        self.synced = False
        self.gone = False
        self._descriptor = descriptor
        self._size = 0
        self._started = 0

    def write(self, chunk: bytes) -> None:
        if self._descriptor is None:
            raise ValueError(f"{self.path} is closed.")
        rest = memoryview(chunk)
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.path) from None
        self._size += len(chunk)
        if self._size - self._started >= _WRITE_BEHIND:
            # This starts the disk writing while we go on hashing, so the final sync has little left to do.
            os.posix_fadvise(self._descriptor, self._started, 0, os.POSIX_FADV_DONTNEED)
            self._started = self._size

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def discard(self) -> None:
        with suppress(OSError):
            self.close()
        if not self.gone:
            self.gone = True
            with suppress(OSError):
                os.unlink(self.path)
