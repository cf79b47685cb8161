"""This module is the indexer's view of several stores as one."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from d1index.storage.hashstore_reader import HashStoreReader
from d1index.storage.reader import HEX, Content

Member = TypeVar("Member")
Found = TypeVar("Found")

# A scan remembers the pids that it has met. It is divided if a 256th of it holds more than this.
_SAMPLE = 500


def lookup_order(places: Sequence[Member]) -> list[Member]:
    """Return the order in which to search the stores, so that an object on the move is not missed.

    A move copies an object to its target, and then removes it from its source. One pass could look in the
    target before the copy, and in the source after the removal. So every store but the last is searched
    a second time, and by then the object is in the target.
    """
    return [*places, *places[:-1]]


def first_found(places: Sequence[Member], look: Callable[[Member], Found | None]) -> Found | None:
    for place in lookup_order(places):
        if (found := look(place)) is not None:
            return found
    return None


class UnionReader:
    """This is a `StoreReader` over several stores. `check` passes only if it does for every one."""

    def __init__(self, readers: Sequence[HashStoreReader]) -> None:
        self._readers = readers
        self.is_remote = any(reader.is_remote for reader in readers)

    def check(self) -> None:
        for reader in self._readers:
            reader.check()

    def system_metadata(self, pid: str) -> bytes | None:
        return first_found(self._readers, lambda reader: reader.system_metadata(pid))

    def has_annotations(self) -> bool:
        return any(reader.has_annotations() for reader in self._readers)

    def annotations(self, pid: str) -> bytes | None:
        return first_found(self._readers, lambda reader: reader.annotations(pid))

    def locate(self, pid: str, doc_id: str | None = None) -> Content | None:
        return first_found(self._readers, lambda reader: reader.locate(pid))

    def cid(self, pid: str) -> str | None:
        return first_found(self._readers, lambda reader: reader.cid(pid))

    def read(self, content: Content) -> bytes | None:
        return first_found(self._readers, lambda reader: reader.read(content))

    def digest(self, pid: str) -> str:
        return self._readers[0].digest(pid)

    def scan(self, prefix: str = "") -> Iterator[tuple[str, bytes]]:
        sample = (digest for reader in self._readers for digest, _ in reader.folders(prefix + "00"))
        if next(islice(sample, _SAMPLE, None), None):
            for digit in HEX:
                yield from self.scan(prefix + digit)
            return
        met: set[str] = set()
        for reader in lookup_order(self._readers):
            for pid, document in reader.scan(prefix, met):
                met.add(self.digest(pid))
                yield pid, document
