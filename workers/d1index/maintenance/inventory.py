"""This module lists what a store holds: its pids, and its objects' digests."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from d1index.logs import log
from d1index.maintenance.cross_references import CrossReferences
from d1index.maintenance.fixity import corrupt
from d1index.maintenance.walk import Location, StoreFinding, StoreWalk
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing
from hashstore.interface.files import CID_REFS, METADATA, OBJECTS, PID_REFS

# The columns are `pid`, `cid` and `size`, then one for each algorithm.
Row = dict[str, str | int | None]


@dataclass(frozen=True, slots=True)
class Listed:
    """This is one pid in a listing.

    One with only metadata has no cid, and one whose bytes are missing has no size.
    """

    pid: str
    cid: str | None
    size: int | None


def list_pids(walk: StoreWalk) -> Iterator[Listed | StoreFinding]:
    """Yield each pid once, whether it has bytes, metadata or both."""
    backend, layout, cross_references = walk.backend, walk.layout, CrossReferences(walk)

    def tagged(place: Location) -> Iterator[Listed | StoreFinding]:
        if place.marker or not place.digest or (content := backend.read(place.key)) is None:
            return
        cid = layout.parse_pid_ref(content)
        if pid := cross_references.name(place.digest, cid):
            yield Listed(pid, cid, walk.store.object_size(cid) if cid else None)
        elif backend.stat(place.key):
            yield walk.finding("pid_unknown", place.key, "Its pid is written nowhere.", cid=cid)

    def untagged(place: Location) -> Iterator[Listed]:
        if not place.digest or backend.stat(layout.key(PID_REFS, place.digest)):
            return
        # A pid may have several documents, and the first speaks for them all.
        if cross_references.documents(place.digest)[:1] != [place.key]:
            return
        if pid := cross_references.name(place.digest, None):
            yield Listed(pid, None, None)
        else:
            log(logging.WARNING, "pid_unknown", path=backend.address(place.key))

    yield from walk.visit(PID_REFS, tagged)
    yield from walk.visit(METADATA, untagged)


def list_checksums(walk: StoreWalk, algorithms: Sequence[str]) -> Iterator[Row | StoreFinding]:
    """Yield a row for each pid of each object, or one without a pid. Damaged bytes get no row."""
    store, cross_references = walk.store, CrossReferences(walk)

    def rows(place: Location) -> Iterator[Row | StoreFinding]:
        if place.marker or not (cid := place.digest):
            return
        try:
            measured = store.measure(cid, [*algorithms, store.algorithm])
        except RefsFileExistsButCidObjMissing:
            return
        pids = cross_references.pids_of(cid)
        if (digest := measured.hex_digests[store.algorithm]) != cid:
            yield from corrupt(walk, cid, digest, pids)
            return
        digests = {name: measured.hex_digests[name] for name in algorithms}
        for pid in pids or (None,):
            yield {"pid": pid, "cid": cid, "size": measured.obj_size, **digests}

    def missing(place: Location) -> Iterator[StoreFinding]:
        if (cid := place.digest) and not place.marker and store.object_size(cid) is None:
            key = walk.layout.object(cid)
            for pid in cross_references.pids_of(cid):
                yield walk.finding("missing_object", key, "Its bytes are gone.", pid=pid, cid=cid)

    yield from walk.visit(OBJECTS, rows)
    yield from walk.visit(CID_REFS, missing)
