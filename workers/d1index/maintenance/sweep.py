"""This module removes what writes and deletes that were cut short have left behind."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from d1index.maintenance.cross_references import CrossReferences
from d1index.maintenance.walk import TMP_FOLDERS, Location, StoreFinding, StoreWalk
from hashstore.interface.files import (
    CID_REFS,
    MARKER,
    METADATA,
    OBJECTS,
    PID_REFS,
    KeyInfo,
    has_bytes,
    release,
)


@dataclass(frozen=True, slots=True)
class Swept:
    """This is a file that was removed, or in a dry run would be."""

    kind: str
    path: str
    size: int


class Sweep:
    """A sweep deletes a store's leftover files as it is iterated over.

    On a store that was opened read-only, it is a dry run.
    """

    def __init__(self, walk: StoreWalk, grace: float) -> None:
        self._walk, self._backend, self._layout = walk, walk.backend, walk.layout
        self._cross_references = CrossReferences(walk)
        self._cutoff = time.time() - grace
        # The sizes, by key, of expired objects and object markers that may be nobody's.
        self._candidates: dict[str, int] = {}

    def __iter__(self) -> Iterator[Swept | StoreFinding]:
        for folder in TMP_FOLDERS:
            yield from self._walk.visit(folder, lambda place: self._remove("temporary_file", place.key))
        yield from self._walk.visit(PID_REFS, self._pid_marker)
        yield from self._walk.visit(CID_REFS, self._marker)
        yield from self._walk.visit(METADATA, self._marker)
        yield from self._walk.visit(OBJECTS, self._object)
        yield from self._remove_candidates()

    def _expired(self, key: str) -> KeyInfo | None:
        entry = self._backend.stat(key)
        is_old = entry and entry.modified <= self._cutoff and self._backend.touched(key) <= self._cutoff
        return entry if is_old else None

    def _remove(self, kind: str, key: str) -> list[Swept]:
        if not (entry := self._expired(key)):
            return []
        if not self._walk.store.read_only:
            self._backend.remove([key])
        return [Swept(kind, self._backend.address(key), entry.size)]

    def _marker(self, place: Location) -> list[Swept]:
        return self._remove("delete_marker", place.key) if place.marker else []

    def _pid_marker(self, place: Location) -> list[Swept]:
        if not place.marker:
            return []
        with self._walk.locked(place.key.removesuffix(MARKER)):
            if place.digest and not self._walk.store.read_only and (entry := self._expired(place.key)):
                self._finish_delete(place.key, place.digest, entry.changed)
            return self._marker(place)

    def _finish_delete(self, marker: str, digest: str, began: float) -> None:
        """Do what the delete had yet to do, and spare whatever has been stored under the pid since."""
        current = self._backend.read(marker.removesuffix(MARKER))
        if current is None:
            entries = {key: self._backend.stat(key) for key in self._cross_references.documents(digest)}
            self._backend.remove([key for key, entry in entries.items() if entry and entry.modified <= began])
        cid = self._layout.parse_pid_ref(self._backend.read(marker))
        if not cid or cid == self._layout.parse_pid_ref(current):
            return
        if pid := self._cross_references.listed(cid).get(digest):
            release(self._backend, self._layout, pid, cid)

    def _object(self, place: Location) -> list[Swept]:
        if not (cid := place.digest):
            return self._marker(place)
        if place.marker and has_bytes(self._walk.store, self._layout.object(cid), cid):
            return self._marker(place)
        if (place.marker or not self._walk.has_cid_ref(cid)) and (entry := self._expired(place.key)):
            self._candidates[place.key] = entry.size
        return []

    def _remove_candidates(self) -> Iterator[Swept | StoreFinding]:
        """Bytes go only when all references and all system metadata have been read, and none wants them."""
        wanted, complete = set(), True
        for found in self._claims():
            if isinstance(found, StoreFinding):
                complete = False
                yield found
            else:
                wanted.add(found)
        for key in self._candidates:
            cid = str(self._layout.digest_at(OBJECTS, key.removesuffix(MARKER)))
            try:
                with self._walk.locked(self._layout.cid_ref(cid)):
                    if key in wanted or (key.endswith(MARKER) and self._walk.has_cid_ref(cid)):
                        outcome: list[Swept] | list[StoreFinding] = [self._kept(key, cid, "A pid needs it")]
                    elif not complete:
                        outcome = [self._kept(key, cid, "A file that cannot be read may name it")]
                    elif self._walk.has_cid_ref(cid):
                        outcome = []
                    else:
                        outcome = self._remove("delete_marker" if MARKER in key else "untagged_object", key)
            except OSError as error:
                outcome = [self._walk.unreadable(key, error)]
            yield from outcome

    def _claims(self) -> Iterator[str | StoreFinding]:
        """Yield the keys of the candidates that a pid needs, though no cid reference says so."""

        def named(place: Location) -> list[str]:
            if place.marker or not (cid := self._layout.parse_pid_ref(self._backend.read(place.key))):
                return []
            key = self._layout.object(cid)
            return [candidate for candidate in (key, key + MARKER) if candidate in self._candidates]

        if self._candidates:
            yield from self._walk.visit(PID_REFS, named)
        for found in self._cross_references.owners(self._candidates):
            yield found if isinstance(found, StoreFinding) else found[1]

    def _kept(self, key: str, cid: str, cause: str) -> StoreFinding:
        return self._walk.finding("kept", key, f"{cause}. Run `d1index store check --repair`.", cid=cid)
