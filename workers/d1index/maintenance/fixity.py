"""Comparing an object's bytes with its cid, and with what its pids' system metadata says."""

from collections.abc import Iterator, Sequence

from d1index.maintenance.cross_references import CrossReferences
from d1index.maintenance.walk import StoreFinding, StoreWalk
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing
from hashstore.interface import STANDARD_NAMES


def corrupt(survey: StoreWalk, cid: str, digest: str, pids: Sequence[str]) -> Iterator[StoreFinding]:
    """Describe, for each of its pids, an object whose digest is not its cid."""
    detail = f"Its {STANDARD_NAMES[survey.store.algorithm]} digest is {digest}, but its cid is {cid}."
    key = survey.layout.object(cid)
    for pid in pids or (None,):
        yield survey.finding("corrupt_object", key, detail, pid=pid, cid=cid, expected=cid, found=digest)


def check_fixity(
    survey: StoreWalk, evidence: CrossReferences, cid: str, pids: Sequence[str]
) -> Iterator[StoreFinding]:
    """Read the object once, however many pids and algorithms there are."""
    declared = {pid: said for pid in pids if (said := evidence.declared(pid))}
    algorithms = {survey.store.algorithm, *(said.algorithm for said in declared.values() if not said.fault)}
    try:
        measured = survey.store.measure(cid, algorithms)
    except RefsFileExistsButCidObjMissing:
        # It was deleted after we had listed it.
        return
    if (digest := measured.hex_digests[survey.store.algorithm]) != cid:
        yield from corrupt(survey, cid, digest, pids)
    for pid, said in declared.items():
        key = survey.layout.document(pid)
        if said.fault:
            detail = f"Its system metadata gives nothing to compare the bytes with. {said.fault}"
            yield survey.finding("unverifiable", key, detail, pid=pid, cid=cid)
            continue
        checksum = f"{STANDARD_NAMES[said.algorithm]} checksum"
        for kind, what, expected, found in (
            ("checksum_mismatch", checksum, said.checksum, measured.hex_digests[said.algorithm]),
            ("size_mismatch", "size", said.size, measured.obj_size),
        ):
            if expected not in (None, found):
                detail = f"Its {what} is {found}, but its system metadata says {expected}."
                values = {"expected": str(expected), "found": str(found)}
                yield survey.finding(kind, key, detail, pid=pid, cid=cid, **values)
