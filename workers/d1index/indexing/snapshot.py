"""The store as one batch sees it: each pid's entry, own fields and claims."""

import errno
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from hashlib import sha256

from d1index.extract.extractor import Extractor
from d1index.extract.resource_map import CLAIMS_VERSION, map_claims
from d1index.extract.system import access_fields, system_fields
from d1index.indexing.document import FINGERPRINT, FORMAT, PROBLEMS
from d1index.indexing.read_pool import ReadPool
from d1index.model.claims import Claims
from d1index.model.fields import Extraction, Fields, cut_term
from d1index.model.formats import ANNOTATOR_FORMAT_ID
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.model.xml import MAX_DOCUMENT_BYTES
from d1index.storage.reader import Content, StoreReader

# Content above this takes long enough to hold up a shared batch: a map of about 3,000 members.
LIGHT_BYTES = 2 * 2**20


class TooHeavy(Exception):
    """A light batch met more work than it should do."""


@dataclass(slots=True)
class StoredObject:
    """What the store holds for a pid: with `raw` None nothing, with `meta` None nothing readable."""

    pid: str
    raw: bytes | OSError | None = None
    meta: SystemMetadata | None = None
    format_id: str = ""
    makes_claims: bool = False
    has_parser: bool = False
    content: Content | None = None
    fault: str | None = None

    @property
    def is_public(self) -> bool:
        return self.meta is not None and "isPublic" in access_fields(self.meta)

    @property
    def is_damaged(self) -> bool:
        """Whether it is there, and any claims that it once made cannot be read now."""
        return self.raw is not None and (self.meta is None or (self.makes_claims and self.content is None))

    @property
    def weight(self) -> int:
        """The bytes that indexing it has to read."""
        return self.content.size if self.content and self.content.size <= MAX_DOCUMENT_BYTES else 0


class StoreSnapshot:
    """Reads system metadata afresh each time, and parses only what it has not seen. For one thread.

    Pids in `deleted` or `withdrawn` read as absent, whatever the store holds. `changed_during_read` collects
    the sources that were seen in more than one state, and `read_errors` those errors that may pass.
    """

    def __init__(self, store: StoreReader, extractor: Extractor, read_pool: ReadPool) -> None:
        self._store = store
        self._extractor = extractor
        self._read_pool = read_pool
        self._source_formats = {*extractor.formats.map_format_ids, ANNOTATOR_FORMAT_ID}
        self._objects: dict[str, StoredObject] = {}
        self._claims: dict[str, tuple[str, Claims]] = {}
        self.light = False
        self.changed_during_read: set[str] = set()
        self.read_errors: dict[str, str] = {}
        self.deleted: set[str] = set()
        self.withdrawn: frozenset[str] = frozenset()
        self.doc_ids: dict[str, str] = {}

    def format_makes_claims(self, format_id: str | None) -> bool:
        """Say whether objects of this format make claims about others."""
        return format_id in self._source_formats

    def read(self, pids: Collection[str], as_last_seen: Collection[str] = ()) -> dict[str, StoredObject]:
        """Return the pids' entries. Those `as_last_seen` are not read again if they have been read before."""
        known = {pid: self._objects[pid] for pid in as_last_seen if pid in self._objects}
        known |= {pid: StoredObject(pid) for pid in pids if pid in self.deleted or pid in self.withdrawn}
        return known | self.enter(self.files([pid for pid in pids if pid not in known]))

    def files(self, pids: list[str]) -> dict[str, bytes | OSError | None]:
        """Return each pid's system metadata as it lies in the store, deleted or not."""
        found = dict(zip(pids, self._read_pool.map(self._file, pids), strict=True))
        if doubtful := [pid for pid, raw in found.items() if not isinstance(raw, bytes)]:
            # An unmounted store must never read as "everything was deleted". Looking again covers
            # one that came back between the first look and the check.
            self._store.check()
            found.update(zip(doubtful, self._read_pool.map(self._file, doubtful), strict=True))
        return found

    def enter(self, files: dict[str, bytes | OSError | None]) -> dict[str, StoredObject]:
        """Return the entries for system metadata that has just been read."""
        objects, parsed = {}, []
        with self._read_pool.turns.take(len(files)):
            for pid, raw in files.items():
                obj = self._objects.get(pid)
                if obj is None or obj.raw != raw:
                    earlier, obj = obj, self._stored_object(pid, raw)
                    self._objects[pid] = obj
                    if earlier and earlier.makes_claims:
                        self.changed_during_read.add(pid)
                    if obj.makes_claims or obj.has_parser:
                        parsed.append(obj)
                objects[pid] = obj
        self._read_pool.map(self._locate, parsed)
        if lacking := [obj for obj in parsed if obj.content is None]:
            self._store.check()
            self._read_pool.map(self._locate, lacking)
        return objects

    def changed(self, objects: Iterable[StoredObject]) -> set[str]:
        """Return the pids whose system metadata is no longer what these entries were made from."""
        seen = {e.pid: e.raw for e in objects if e.pid not in self.deleted and e.pid not in self.withdrawn}
        now = self.files(list(seen))
        return {pid for pid, raw in seen.items() if raw != now[pid] and repr(raw) != repr(now[pid])}

    def weight(self, pid: str) -> int:
        """Return the pid's weight if it has been read, else 0."""
        return self._objects[pid].weight if pid in self._objects else 0

    def forget(self, pids: Iterable[str]) -> None:
        """Free what is remembered of the pids, unless they are sources."""
        for pid in pids:
            if pid in self._objects and not self._objects[pid].makes_claims:
                del self._objects[pid]

    def fingerprint(self, obj: StoredObject) -> str:
        """Return a digest of all that the pid's own fields depend on."""
        raw = obj.raw if isinstance(obj.raw, bytes) else b""
        rules = f"{self._extractor.version} {CLAIMS_VERSION if obj.makes_claims else ''}"
        return f"{FORMAT}:{_digest(f'{rules} {obj.content and obj.content.cid} '.encode() + raw)}"

    def claims_digest(self, obj: StoredObject) -> str | None:
        """Return a digest of what a source's claims depend on, a dot, and one of its access rules."""
        if not (obj.makes_claims and obj.meta):
            return None
        claims = _digest(self._claims_key(obj).encode())
        return f"{FORMAT}:{claims}.{_digest(repr(sorted(access_fields(obj.meta).items())).encode())[:12]}"

    def _claims_key(self, obj: StoredObject) -> str:
        is_annotation = obj.format_id == ANNOTATOR_FORMAT_ID
        rules = f"{self._extractor.version} {obj.is_public}" if is_annotation else CLAIMS_VERSION
        return f"{rules} {obj.format_id} {obj.content and obj.content.cid}"

    def claims(self, objects: Collection[StoredObject]) -> dict[str, Claims]:
        """Return the claims of those entries that are sources. Each is parsed once."""
        sources = [obj for obj in objects if obj.makes_claims]
        keys = {obj.pid: self._claims_key(obj) for obj in sources}
        new = [obj for obj in sources if self._claims.get(obj.pid, ("",))[0] != keys[obj.pid]]
        for group in by_weight(new):
            for obj, content in zip(group, self._contents(group), strict=True):
                self._claims[obj.pid] = keys[obj.pid], self._parse_claims(obj, content)
        return {obj.pid: self._claims[obj.pid][1] for obj in sources}

    def own(self, objects: Collection[StoredObject]) -> dict[str, Fields]:
        """Return the own fields of those entries that the store holds."""
        found = {obj.pid: self._system_fields(obj) for obj in objects if obj.raw is not None}
        for pid, claims in self.claims(objects).items():
            found[pid].problems += claims.problems
        parsed = [obj for obj in objects if obj.has_parser]
        for obj, content in zip(parsed, self._contents(parsed), strict=True):
            system = found[obj.pid]
            if content is None:
                system.problems.append(f"content: {obj.fault}")
            else:
                science = self._extractor.extract(obj.pid, obj.format_id, content)
                found[obj.pid] = Extraction(
                    science.fields | system.fields, system.problems + science.problems
                )
        return {obj.pid: self._finish(obj, found[obj.pid]) for obj in objects if obj.pid in found}

    def own_without_content(self, obj: StoredObject, cause: str) -> Fields:
        """Return the fields of the system metadata alone, so that access rules apply whatever the content."""
        found = self._system_fields(obj)
        found.problems.append(f"content: {cause}")
        return self._finish(obj, found)

    def _system_fields(self, obj: StoredObject) -> Extraction:
        if obj.meta is None:
            # No access field is set, so only administrators see it.
            return Extraction({"id": obj.pid, "archived": False}, [f"system metadata: {obj.fault}"])
        return system_fields(obj.pid, obj.meta, self._extractor)

    def _finish(self, obj: StoredObject, found: Extraction) -> Fields:
        found.fields[FINGERPRINT] = self.fingerprint(obj)
        if found.problems:
            found.fields[PROBLEMS] = [cut_term(problem) for problem in dict.fromkeys(found.problems)]
        return found.fields

    def _file(self, pid: str) -> bytes | OSError | None:
        try:
            return self._store.system_metadata(pid)
        except OSError as error:
            return error

    def _stored_object(self, pid: str, raw: bytes | OSError | None) -> StoredObject:
        if raw is None:
            return StoredObject(pid)
        if isinstance(raw, OSError):
            return StoredObject(pid, raw, fault=self._unreadable(pid, "The file", raw) + ".")
        try:
            meta = parse_sysmeta(raw)
        except UnreadableSystemMetadata as error:
            return StoredObject(pid, raw, fault=str(error))
        format_id = meta.format_id or ""
        return StoredObject(
            pid, raw, meta, format_id, format_id in self._source_formats, self._extractor.handles(format_id)
        )

    def _locate(self, obj: StoredObject) -> None:
        try:
            obj.content = self._store.locate(obj.pid, self.doc_ids.get(obj.pid))
            obj.fault = None if obj.content else _MISSING
        except OSError as error:
            obj.fault = self._unreadable(obj.pid, "the object's bytes", error)

    def _contents(self, objects: list[StoredObject]) -> list[bytes | None]:
        if self.light and any(obj.weight > LIGHT_BYTES for obj in objects):
            raise TooHeavy
        located = [obj for obj in objects if obj.content]
        contents = self._read_pool.map(self._content, objects)
        if any(obj.content is None for obj in located):
            self._store.check()
        return contents

    def _content(self, obj: StoredObject) -> bytes | None:
        if obj.content is None:
            return None
        if obj.content.size > MAX_DOCUMENT_BYTES:
            obj.fault = f"its {obj.content.size:,} bytes are past the limit of {MAX_DOCUMENT_BYTES:,}"
            return None
        try:
            if (content := self._store.read(obj.content)) is not None:
                return content
            obj.fault = _MISSING
        except OSError as error:
            obj.fault = self._unreadable(obj.pid, "the object's bytes", error)
        # The fingerprint then differs from that of readable bytes, so a reindex tries again.
        obj.content = None
        return None

    def _unreadable(self, pid: str, what: str, error: OSError) -> str:
        fault = f"{what} cannot be read: {error.strerror or error}"
        if error.errno not in (errno.EISDIR, errno.ENOTDIR, errno.ELOOP):
            self.read_errors[pid] = fault
        return fault

    def _parse_claims(self, obj: StoredObject, content: bytes | None) -> Claims:
        if content is None:
            return Claims(obj.pid, problems=[f"content: {obj.fault}"])
        if obj.format_id != ANNOTATOR_FORMAT_ID:
            return map_claims(obj.pid, obj.format_id, content)
        claims = self._extractor.annotation_claims(obj.pid, content)
        if not obj.is_public:
            # Its tags are its content, which the target's readers may have no right to.
            for links in claims.about.values():
                links.pop("sem_annotation", None)
        return claims


_MISSING = "the object's bytes are not in the store"

GROUP_BYTES = 8 * 2**20


def by_weight(objects: Iterable[StoredObject]) -> list[list[StoredObject]]:
    """Divide entries into groups whose content fits in memory together."""
    groups: list[list[StoredObject]] = []
    weight = 0
    for obj in objects:
        weight += obj.weight
        if not groups or weight > GROUP_BYTES:
            groups.append([])
            weight = obj.weight
        groups[-1].append(obj)
    return groups


def _digest(data: bytes) -> str:
    return sha256(data).hexdigest()[:20]
