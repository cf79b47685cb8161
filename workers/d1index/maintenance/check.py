"""This module finds everything that is wrong in a store."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from threading import Lock

from d1index.maintenance.cross_references import CrossReferences
from d1index.maintenance.fixity import check_fixity
from d1index.maintenance.references import ReferenceCheck
from d1index.maintenance.walk import TMP_FOLDERS, Location, StoreFinding, StoreWalk
from hashstore.filehashstore_exceptions import PidRefsAlreadyExistsError, RefsFileExistsButCidObjMissing
from hashstore.interface.files import CID_REFS, MARKER, METADATA, OBJECTS, PID_REFS, Changes, commit

_SWEEP = "`d1index store sweep` removes it when it has expired."


class Check:
    """This is one check of a whole store.

    Iterating yields the findings, and repairs if the store is writable.
    """

    def __init__(self, walk: StoreWalk, *, fixity: bool = False) -> None:
        self._walk, self._backend, self._layout = walk, walk.backend, walk.layout
        self._fixity = fixity
        self._cross_references = CrossReferences(walk)
        self._references = ReferenceCheck(walk, self._cross_references)
        self._untagged: dict[str, int] = {}
        self._counting = Lock()
        # How many files of each kind have been looked at.
        self.checked = Counter({"cid_refs": 0, "pid_refs": 0, "objects": 0, "documents": 0})

    def __iter__(self) -> Iterator[StoreFinding]:
        yield from self._visit(CID_REFS, "cid_refs", lambda _, cid: self._references.cid_ref(cid))
        yield from self._visit(PID_REFS, "pid_refs", self._references.pid_ref)
        yield from self._visit(OBJECTS, "objects", self._object)
        yield from self._visit(METADATA, "documents", lambda _key, _digest: ())
        yield from self._untagged_objects()
        for folder in TMP_FOLDERS:
            yield from self._walk.visit(folder, self._temporary)

    def _visit(
        self, area: str, counted: str, examine: Callable[[str, str], Iterable[StoreFinding]]
    ) -> Iterator[StoreFinding]:
        def sort(place: Location) -> Iterable[StoreFinding]:
            if place.marker:
                return self._marker(place.key)
            if not place.digest:
                return [self._walk.finding("stray_file", place.key, "No HashStore makes a file here.")]
            with self._counting:
                self.checked[counted] += 1
            return examine(place.key, place.digest)

        return self._walk.visit(area, sort)

    def _marker(self, key: str) -> list[StoreFinding]:
        with self._walk.locked(key.removesuffix(MARKER)):
            if not self._backend.stat(key):
                return []
        return [self._walk.finding("delete_marker", key, f"A delete was cut short. {_SWEEP}")]

    def _temporary(self, place: Location) -> list[StoreFinding]:
        detail = f"A write is under way, or was cut short. {_SWEEP}"
        return [self._walk.finding("temporary_file", place.key, detail)]

    def _object(self, key: str, cid: str) -> Iterator[StoreFinding]:
        unlisted = self._references.unlisted.get(cid, [])
        if not unlisted and not self._walk.has_cid_ref(cid):
            with self._walk.locked(self._layout.cid_ref(cid)):
                if not self._walk.has_cid_ref(cid) and (entry := self._backend.stat(key)):
                    self._untagged[key] = entry.size
        if self._fixity:
            pids = dict.fromkeys([*self._cross_references.pids_of(cid), *filter(None, unlisted)])
            yield from check_fixity(self._walk, self._cross_references, cid, list(pids))

    def _untagged_objects(self) -> Iterator[StoreFinding]:
        owned = set()
        for found in self._cross_references.owners(self._untagged):
            if isinstance(found, StoreFinding):
                yield found
                continue
            pid, key = found
            owned.add(key)
            yield self._lost_references(pid, str(self._layout.digest_at(OBJECTS, key)))
        for key in self._untagged.keys() - owned:
            cid = self._layout.digest_at(OBJECTS, key)
            yield self._walk.finding("unreferenced_object", key, f"No pid names it. {_SWEEP}", cid=cid)

    def _lost_references(self, pid: str, cid: str) -> StoreFinding:
        detail = f"The pid has no reference, but its system metadata describes the untagged object {cid}."
        finding = self._walk.finding("missing_pid_ref", self._layout.pid_ref(pid), detail, pid=pid, cid=cid)
        changes = Changes(tags={pid: cid}, required={cid})
        try:
            return self._references.mend(finding, lambda: commit(self._walk.store, changes))
        except (PidRefsAlreadyExistsError, RefsFileExistsButCidObjMissing):
            return finding
