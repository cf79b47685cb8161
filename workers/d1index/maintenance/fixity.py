"""This module compares an object's bytes with its cid, and with its pids' system metadata."""

from collections.abc import Iterator, Sequence

from d1index.maintenance.cross_references import CrossReferences
from d1index.maintenance.walk import StoreFinding, StoreWalk
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing
from hashstore.interface import STANDARD_NAMES


def corrupt(walk: StoreWalk, cid: str, digest: str, pids: Sequence[str]) -> Iterator[StoreFinding]:
    """Describe, for each of its pids, an object whose digest is not its cid."""
    detail = f"Its {STANDARD_NAMES[walk.store.algorithm]} digest is {digest}, but its cid is {cid}."
    key = walk.layout.object(cid)
    for pid in pids or (None,):
        yield walk.finding("corrupt_object", key, detail, pid=pid, cid=cid, expected=cid, found=digest)


def check_fixity(
    walk: StoreWalk, cross_references: CrossReferences, cid: str, pids: Sequence[str]
) -> Iterator[StoreFinding]:
    """Read the object once, however many pids and algorithms there are."""
    declared = {pid: said for pid in pids if (said := cross_references.declared(pid))}
    algorithms = {walk.store.algorithm, *(said.algorithm for said in declared.values() if not said.fault)}
    try:
        measured = walk.store.measure(cid, algorithms)
    except RefsFileExistsButCidObjMissing:
        # It was deleted after we had listed it.
        return
    if (digest := measured.hex_digests[walk.store.algorithm]) != cid:
        yield from corrupt(walk, cid, digest, pids)
    for pid, said in declared.items():
        key = walk.layout.document(pid)
        if said.fault:
            detail = f"Its system metadata gives nothing to compare the bytes with. {said.fault}"
            yield walk.finding("unverifiable", key, detail, pid=pid, cid=cid)
            continue
        checksum = f"{STANDARD_NAMES[said.algorithm]} checksum"
        for kind, what, expected, found in (
            ("checksum_mismatch", checksum, said.checksum, measured.hex_digests[said.algorithm]),
            ("size_mismatch", "size", said.size, measured.obj_size),
        ):
            if expected not in (None, found):
                detail = f"Its {what} is {found}, but its system metadata says {expected}."
                values = {"expected": str(expected), "found": str(found)}
                yield walk.finding(kind, key, detail, pid=pid, cid=cid, **values)
