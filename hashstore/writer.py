"""This module stores an object that is pushed in piece by piece."""

from collections.abc import Callable, Iterable
from typing import Self

from hashstore.arguments import check_word
from hashstore.backend import Staged
from hashstore.digests import Digests
from hashstore.hashstore import NO_PID, ObjectMetadata

# Takes over the staged bytes: it publishes or discards them, whatever happens.
Accept = Callable[[Staged, str, str | None], object]


class ObjectWriter:
    """A writer takes one object's bytes in pieces, and hashes them as they come.

    Use it in a `with` block, at whose end anything that was not committed is dropped.
    """

    def __init__(self, staged: Staged, algorithm: str, others: Iterable[str], accept: Accept) -> None:
        self._staged: Staged | None = staged
        self._algorithm = algorithm
        self._digests = Digests([*others, algorithm])
        self._accept = accept
        self._found: dict[str, str] | None = None

    @property
    def size(self) -> int:
        """The number of bytes written so far."""
        return self._digests.size

    def write(self, chunk: bytes | bytearray | memoryview) -> int:
        """Add bytes and return their number. After `finish`, `commit` or `discard` it raises ValueError."""
        if self._found is not None:
            raise ValueError("The object is finished, and takes no more bytes.")
        # Other threads hash it later, so a buffer that the caller may reuse is copied.
        chunk = chunk if isinstance(chunk, bytes) else memoryview(chunk).tobytes()
        staged = self._open_staged()
        try:
            self._digests.update(chunk)
            staged.write(chunk)
        except BaseException:
            # The file no longer matches the digests, and must never be committed.
            self.discard()
            raise
        return len(chunk)

    def finish(self) -> ObjectMetadata:
        """End the bytes and return their size and digests, to be checked before `commit`."""
        if self._found is None:
            try:
                self._open_staged().close()
                self._found = self._digests.finish()
            except BaseException:
                self.discard()
                raise
        return ObjectMetadata(NO_PID, self._found[self._algorithm], self.size, dict(self._found))

    def commit(self, pid: str | None = None) -> ObjectMetadata:
        """Store the bytes, under the pid if there is one. If the pid names them already, that is fine.

        Raises:
            PidRefsAlreadyExistsError: The pid names other bytes.
            ValueError: The object has already been committed or discarded.
        """
        found = self.finish()
        found.pid = NO_PID if pid is None else check_word(pid, "pid")
        staged, self._staged = self._open_staged(), None
        self._accept(staged, found.cid, pid)
        return found

    def discard(self) -> None:
        """Drop the bytes, unless they have been committed."""
        self._digests.close()
        staged, self._staged = self._staged, None
        if staged:
            staged.discard()

    def _open_staged(self) -> Staged:
        if self._staged is None:
            raise ValueError("The object has already been committed or discarded.")
        return self._staged

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()
