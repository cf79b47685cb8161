"""A bag has two kinds of file: those that are in the store, and those that we write."""

import hashlib
import io
import logging
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from d1index.logs import log
from d1index.repository import Caller
from d1index.views.bags.checksums import CRC, Tally
from d1index.views.bags.zip_stream import Readable
from d1index.views.files import open_member, open_system_metadata
from d1index.views.members import Member
from d1index.views.packages import Packages

_CHUNK = 1 << 20
# The checksums of less, if it is being read anyway, are computed sooner than they are looked up.
_WORTH_A_LOOK_UP = 1 << 14


@dataclass
class EntryContent:
    """What the stored entries of one bag share. `damaged` gains the pids whose bytes prove to be wrong."""

    packages: Packages
    caller: Caller
    algorithms: tuple[str, ...]
    damaged: set[str] = field(default_factory=set)


@dataclass(slots=True)
class StoredEntry:
    """A member's bytes, or without a cid its system metadata."""

    path: str
    size: int
    modified: datetime
    member: Member
    cid: str | None
    source: EntryContent
    # The CRC and then the digest for each of the source's algorithms, once they are known.
    _sums: str = ""

    @property
    def identity(self) -> tuple[str, str]:
        """An algorithm, and the digest that the bytes are stored under."""
        if self.cid is None:
            return "sha256", self.member.version.hex()
        return self.source.packages.repository.store.algorithm, self.cid

    @contextmanager
    def open_at(self, offset: int) -> Iterator[Readable]:
        source, (algorithm, digest) = self.source, self.identity
        with self._open() as stream:
            if self._sums or (self.size >= _WORTH_A_LOOK_UP and self._recall()):
                stream.seek(offset)
                yield stream
                return
            cache, key = source.packages.checksums, f"{algorithm}:{digest}"
            algorithms = tuple(dict.fromkeys((algorithm, *source.algorithms)))
            tally = cache.take_tally(key, algorithms)
            try:
                yield _Tallied(stream, offset, tally)
            finally:
                if tally.position < self.size:
                    cache.leave_tally(key, algorithms, tally)
                else:
                    self._finish(key, tally.values())

    def crc(self) -> int:
        return int(self._all_sums()[0], 16)

    def digest(self, algorithm: str) -> str:
        own, digest = self.identity
        return digest if algorithm == own else self._all_sums()[1 + self.source.algorithms.index(algorithm)]

    def _open(self) -> io.RawIOBase | io.BytesIO:
        repository = self.source.packages.repository
        if self.cid is None:
            return open_system_metadata(repository, self.member)
        return open_member(repository, self.source.caller, self.member, self.cid)

    def _all_sums(self) -> list[str]:
        if not self._recall():
            with self.open_at(0) as stream:
                if isinstance(stream, _Tallied):
                    stream.read_the_rest()
        if not self._sums:
            raise OSError(f"The bytes of {self.member.pid} have become shorter. Run `d1index store check`.")
        return self._sums.split()

    def _recall(self) -> bool:
        if not self._sums:
            self._learn(self.source.packages.checksums.get(":".join(self.identity)))
        return bool(self._sums)

    def _learn(self, values: dict[str, str]) -> None:
        names = (CRC, *self.source.algorithms)
        if all(name in values for name in names):
            self._sums = " ".join(values[name] for name in names)

    def _finish(self, key: str, values: dict[str, str]) -> None:
        self._learn(values)
        algorithm, digest = self.identity
        if values[algorithm] == digest:
            cache = self.source.packages.checksums
            cache.put(key, cache.get(key) | values if self.size >= _CHUNK else values, self.size)
        else:
            # The manifest gives the cid, so whoever validates the bag finds this file.
            log(logging.ERROR, "object_damaged", pid=self.member.pid, cid=digest)
            self.source.damaged.add(self.member.pid)


class _Tallied:
    """This stream feeds the bytes that are read from it to a file's checksums."""

    def __init__(self, stream: io.RawIOBase | io.BytesIO, offset: int, tally: Tally) -> None:
        self._stream, self._offset, self._tally = stream, stream.seek(offset), tally

    def read(self, size: int, /) -> bytes:
        chunk = self._stream.read(size) or b""
        self._tally.feed(self._offset, chunk)
        self._offset += len(chunk)
        return chunk

    def read_the_rest(self) -> None:
        self._offset = self._stream.seek(self._tally.position)
        while self.read(_CHUNK):
            pass


class WrittenEntry:
    """A tag file. Its bytes are made when they are first needed, since a manifest waits for the payload."""

    def __init__(self, path: str, modified: datetime, size: int, make: Callable[[], bytes]) -> None:
        self.path, self.modified, self.size = path, modified, size
        self._make = make
        self._content: bytes | None = None

    @classmethod
    def of(cls, path: str, modified: datetime, text: str) -> "WrittenEntry":
        content = text.encode()
        return cls(path, modified, len(content), lambda: content)

    @property
    def content(self) -> bytes:
        if self._content is None:
            self._content = self._make()
        return self._content

    def open_at(self, offset: int) -> io.BytesIO:
        stream = io.BytesIO(self.content)
        stream.seek(offset)
        return stream

    def crc(self) -> int:
        return zlib.crc32(self.content)

    def digest(self, algorithm: str) -> str:
        return hashlib.new(algorithm, self.content, usedforsecurity=False).hexdigest()
