"""Finding everything that is wrong in a store."""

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
    """Iterate over it for the findings. It repairs what it can if the store was opened for writing."""

    def __init__(self, survey: StoreWalk, *, fixity: bool = False) -> None:
        self._survey, self._backend, self._layout = survey, survey.backend, survey.layout
        self._fixity = fixity
        self._evidence = CrossReferences(survey)
        self._references = ReferenceCheck(survey, self._evidence)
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
            yield from self._survey.visit(folder, self._temporary)

    def _visit(
        self, area: str, counted: str, examine: Callable[[str, str], Iterable[StoreFinding]]
    ) -> Iterator[StoreFinding]:
        def sort(place: Location) -> Iterable[StoreFinding]:
            if place.marker:
                return self._marker(place.key)
            if not place.digest:
                return [self._survey.finding("stray_file", place.key, "No HashStore makes a file here.")]
            with self._counting:
                self.checked[counted] += 1
            return examine(place.key, place.digest)

        return self._survey.visit(area, sort)

    def _marker(self, key: str) -> list[StoreFinding]:
        with self._survey.locked(key.removesuffix(MARKER)):
            if not self._backend.stat(key):
                return []
        return [self._survey.finding("delete_marker", key, f"A delete was cut short. {_SWEEP}")]

    def _temporary(self, place: Location) -> list[StoreFinding]:
        detail = f"A write is under way, or was cut short. {_SWEEP}"
        return [self._survey.finding("temporary_file", place.key, detail)]

    def _object(self, key: str, cid: str) -> Iterator[StoreFinding]:
        unlisted = self._references.unlisted.get(cid, [])
        if not unlisted and not self._survey.has_cid_ref(cid):
            with self._survey.locked(self._layout.cid_ref(cid)):
                if not self._survey.has_cid_ref(cid) and (entry := self._backend.stat(key)):
                    self._untagged[key] = entry.size
        if self._fixity:
            pids = dict.fromkeys([*self._evidence.pids_of(cid), *filter(None, unlisted)])
            yield from check_fixity(self._survey, self._evidence, cid, list(pids))

    def _untagged_objects(self) -> Iterator[StoreFinding]:
        owned = set()
        for found in self._evidence.owners(self._untagged):
            if isinstance(found, StoreFinding):
                yield found
                continue
            pid, key = found
            owned.add(key)
            yield self._lost_references(pid, str(self._layout.digest_at(OBJECTS, key)))
        for key in self._untagged.keys() - owned:
            cid = self._layout.digest_at(OBJECTS, key)
            yield self._survey.finding("unreferenced_object", key, f"No pid names it. {_SWEEP}", cid=cid)

    def _lost_references(self, pid: str, cid: str) -> StoreFinding:
        detail = f"The pid has no reference, but its system metadata describes the untagged object {cid}."
        finding = self._survey.finding("missing_pid_ref", self._layout.pid_ref(pid), detail, pid=pid, cid=cid)
        changes = Changes(tags={pid: cid}, required={cid})
        try:
            return self._references.mend(finding, lambda: commit(self._survey.store, changes))
        except (PidRefsAlreadyExistsError, RefsFileExistsButCidObjMissing):
            return finding
