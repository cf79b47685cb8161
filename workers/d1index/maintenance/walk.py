"""This module visits every file of a store, in parallel and past any damage."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar

from d1index.progress import Progress, no_progress
from d1index.storage.hashstore_reader import HashStoreReader
from hashstore.interface import Store, stream_in_threads
from hashstore.interface.files import MARKER, METADATA, METADATA_TMP, OBJECTS_TMP, OWN_TMP, REFS_TMP

Result = TypeVar("Result")


TMP_FOLDERS = (OBJECTS_TMP, METADATA_TMP, REFS_TMP, OWN_TMP)


@dataclass(frozen=True, slots=True)
class StoreFinding:
    """A finding is something that is wrong at a path. `kind` is a stable name, for machines."""

    kind: str
    path: str
    detail: str
    pid: str | None = None
    cid: str | None = None
    expected: str | None = None
    found: str | None = None
    repaired: bool = False


@dataclass(frozen=True, slots=True)
class Location:
    """This is a file, with what its name says: the digest that it is under, and whether it is a marker."""

    key: str
    digest: str | None
    marker: bool


class StoreWalk:
    """This holds one store, with the threads and the progress bar that visits to its files use."""

    def __init__(self, store: Store, jobs: int | None = None, progress: Progress | None = None) -> None:
        self.store, self.backend, self.layout = store, store.backend, store.layout
        self._jobs = jobs or max(store.backend.overlap, min(os.cpu_count() or 1, 8))
        self._progress: Progress = progress or no_progress
        self._reader = HashStoreReader(store.backend, store.config)

    def finding(self, kind: str, key: str, detail: str, **values: Any) -> StoreFinding:
        return StoreFinding(kind, self.backend.address(key), detail, **values)

    def unreadable(self, key: str, error: OSError) -> StoreFinding:
        """Describe one file's error, or raise `Unavailable` if the whole store is out of reach."""
        self._reader.blame_store(error)
        return self.finding("unreadable", key, str(error))

    def locked(self, *keys: str) -> AbstractContextManager[None]:
        """Keep writers off these references, so that work in progress is not taken for damage."""
        return self.backend.lock(keys, shared=self.store.read_only)

    def visit(
        self, area: str, examine: Callable[[Location], Iterable[Result]]
    ) -> Iterator[Result | StoreFinding]:
        """Yield, in no order, what `examine` yields for each file of the area, and what cannot be read."""

        def part(top: str) -> Iterator[Result | StoreFinding]:
            failures: list[StoreFinding] = []

            def failed(folder: str, error: OSError) -> None:
                failures.append(self.unreadable(folder, error))

            for key in self.backend.walk(top, failed) if top.endswith("/") else [top]:
                try:
                    yield from examine(self._place(area, key))
                except OSError as error:
                    yield self.unreadable(key, error)
            yield from failures

        def tops() -> Iterator[str]:
            return (top for top in self.backend.children(area) if top not in TMP_FOLDERS)

        self._reader.check()
        try:
            total = sum(1 for _ in tops())
        except OSError as error:
            yield self.unreadable(area, error)
            return
        if not total:
            return
        with self._progress(area, total) as advance:
            yield from stream_in_threads(part, tops(), min(self._jobs, total), advance)
        # A store that was unmounted half-way has simply seemed to end.
        self._reader.check()

    def work_through(
        self, label: str, items: Sequence[str], work: Callable[[str], Iterable[Result]]
    ) -> Iterator[Result]:
        """Yield, in no order, what `work` yields for each item."""
        with self._progress(label, len(items)) as advance:
            yield from stream_in_threads(work, iter(items), min(self._jobs, len(items)), advance)

    def _place(self, area: str, key: str) -> Location:
        name = key.removesuffix(MARKER)
        if area == METADATA:
            name, _, document = name.rpartition("/")
            name = name if self.layout.is_digest(document) else ""
        digest = None if area in TMP_FOLDERS else self.layout.digest_at(area, name)
        return Location(key, digest, key.endswith(MARKER))

    def has_cid_ref(self, cid: str) -> bool:
        return self.backend.stat(self.layout.cid_ref(cid)) is not None
