"""This module reads the store for one batch: each pid's stored object, own fields and claims."""

import errno
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType

from d1index.extract.extractor import Extractor
from d1index.extract.resource_map import map_claims
from d1index.extract.system import system_fields
from d1index.indexing.document import FINGERPRINT, PROBLEMS
from d1index.indexing.place_cache import PlaceCache
from d1index.indexing.read_pool import ReadPool
from d1index.indexing.rule_versions import rule_versions
from d1index.indexing.stored_object import Deleted, StoredObject, by_weight, without_deleted
from d1index.model.annotation_document import STATEMENT, statement_fields
from d1index.model.claims import Claims
from d1index.model.fields import Extraction, Fields, cut_term
from d1index.model.formats import ANNOTATOR_FORMAT_ID
from d1index.model.package_places import PLACE
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.model.xml import MAX_DOCUMENT_BYTES
from d1index.storage.reader import StoreReader

_MISSING = "the object's bytes are not in the store"
_NONE: Mapping[str, str] = MappingProxyType({})

Files = Mapping[str, bytes | OSError | None]


class StoreSnapshot:
    """The store as one batch sees it. It is for one thread at a time.

    System metadata is read afresh at every call, and only what has not been seen before is parsed.

    Args:
        deleted: The objects that this batch deletes. They read as absent, whatever the store holds.
        doc_ids: The file names that the tasks gave for their pids, in legacy storage mode.
        place_cache: Where the places in maps are kept from one batch to the next.
        always_annotated: Look for annotation documents even if the store does not say that it has any.
    """

    def __init__(
        self,
        store: StoreReader,
        extractor: Extractor,
        read_pool: ReadPool,
        deleted: Deleted = _NONE,
        doc_ids: Mapping[str, str] = _NONE,
        place_cache: PlaceCache | None = None,
        always_annotated: bool = False,
    ) -> None:
        self._place_cache = place_cache or PlaceCache()
        self._always_annotated = always_annotated
        self._store = store
        self._extractor = extractor
        self._read_pool = read_pool
        self._deleted = deleted
        self._doc_ids = doc_ids
        self._rules = rule_versions(extractor.version)
        self.source_formats = extractor.formats.map_format_ids | {ANNOTATOR_FORMAT_ID}
        """The formats whose objects make claims about others."""
        self._objects: dict[str, StoredObject] = {}
        self._claims: dict[str, tuple[str, Claims]] = {}
        self._known_problems: dict[str, list[str]] = {}
        self._changed_sources: set[str] = set()
        self._read_errors: dict[str, str] = {}

    def read(
        self, pids: Collection[str], withdrawn: Deleted = _NONE, as_last_seen: Collection[str] = ()
    ) -> dict[str, StoredObject]:
        """Return what the store holds for each pid.

        Args:
            withdrawn: Objects that read as absent.
            as_last_seen: Pids that need not be read again, if they have been read before.

        Raises:
            Unavailable: The store cannot be read, so that "not there" would mean nothing.
        """
        known = {pid: self._objects[pid] for pid in as_last_seen if pid in self._objects}
        objects = known | self._enter(self.read_files([pid for pid in pids if pid not in known]))
        return without_deleted(without_deleted(objects, self._deleted), withdrawn)

    def read_files(self, pids: list[str]) -> Files:
        """Return each pid's system metadata file, the error that reading it gave, or None if it is absent."""
        found = dict(zip(pids, self._read_pool.map(self._file, pids), strict=True))
        if not_read := [pid for pid, raw in found.items() if not isinstance(raw, bytes)]:
            # An unmounted store must never read as "everything was deleted". Looking again covers
            # one that came back between the first look and the check.
            self._store.check()
            found.update(zip(not_read, self._read_pool.map(self._file, not_read), strict=True))
        return found

    def parse(self, files: Files) -> list[StoredObject]:
        """Return the objects as their system metadata alone gives them. Their digests need `complete`."""
        with self._read_pool.turns.take(len(files)):
            return [self._parse(pid, raw) for pid, raw in files.items()]

    def complete(self, parsed: list[StoredObject]) -> None:
        """Read the objects' annotation documents, and find the bytes of those that indexing reads."""
        if parsed and self._is_annotated:
            self._read_pool.map(self._read_statements, [obj for obj in parsed if obj.meta])
        to_locate = [obj for obj in parsed if obj.makes_claims or obj.has_parser]
        self._read_pool.map(self._locate, to_locate)
        if lacking := [obj for obj in to_locate if obj.content is None]:
            self._store.check()
            self._read_pool.map(self._locate, lacking)

    def _enter(self, files: Files) -> dict[str, StoredObject]:
        """Return the objects for files that have just been read, and remember them."""
        seen = self._objects
        parsed = self.parse(
            {pid: raw for pid, raw in files.items() if pid not in seen or seen[pid].raw != raw}
        )
        self.complete(parsed)
        self._changed_sources.update(
            obj.pid for obj in parsed if obj.pid in seen and seen[obj.pid].makes_claims
        )
        seen.update((obj.pid, obj) for obj in parsed)
        return {pid: seen[pid] for pid in files}

    def changed(self, objects: Iterable[StoredObject]) -> set[str]:
        """Return the pids whose system metadata is no longer what these objects were made from."""
        seen = {obj.pid: (obj.lingering or obj).raw for obj in objects}
        now = self.read_files(list(seen))
        # Two errors are never equal, so the same error at both readings is recognised by its text.
        return {pid for pid, raw in seen.items() if raw != now[pid] and repr(raw) != repr(now[pid])}

    def take_changed_sources(self) -> set[str]:
        """Return the sources that were seen in more than one state since the last call."""
        changed, self._changed_sources = self._changed_sources, set()
        return changed

    def read_error(self, pid: str) -> str | None:
        """Return what went wrong, if a read of the pid failed in a way that may pass."""
        return self._read_errors.get(pid)

    def weight(self, pid: str) -> int:
        """Return the pid's weight if it has been read, else 0."""
        return self._objects[pid].weight if pid in self._objects else 0

    def forget(self, pids: Iterable[str]) -> None:
        """Free what is remembered of the pids, unless they are sources."""
        for pid in pids:
            if pid in self._objects and not self._objects[pid].makes_claims:
                del self._objects[pid]

    def claims(self, objects: Collection[StoredObject]) -> dict[str, Claims]:
        """Return the claims of those objects that are sources. Each is parsed once."""
        sources = [obj for obj in objects if obj.makes_claims]
        keys = {obj.pid: obj.claims_key for obj in sources}
        new = [obj for obj in sources if self._claims.get(obj.pid, ("",))[0] != keys[obj.pid]]
        for group in by_weight(new):
            for obj, content in zip(group, self._contents(group), strict=True):
                self._claims[obj.pid] = keys[obj.pid], self._parse_claims(obj, content)
        return {obj.pid: self._claims[obj.pid][1] for obj in sources}

    def places(self, obj: StoredObject) -> Mapping[str, str]:
        """Return the place of each name in a map, as values for `PLACE`."""

        def parse() -> dict[str, str]:
            about = self.claims([obj])[obj.pid].about if obj.makes_claims else {}
            return {name: links[PLACE][0] for name, links in about.items() if PLACE in links}

        return self._place_cache.get(f"{obj.pid} {obj.claims_key}", parse)

    def remember_problems(self, pid: str, claims_digest: str, problems: list[str]) -> None:
        """Take the problems from an earlier parse of a source, so that its own fields need no second one."""
        self._known_problems[f"{pid} {claims_digest}"] = problems

    def own_fields(self, objects: Collection[StoredObject]) -> dict[str, Fields]:
        """Return the own fields of those objects that the store holds."""
        found = {obj.pid: self._system_fields(obj) for obj in objects if obj.raw is not None}
        unparsed = []
        for source in (obj for obj in objects if obj.makes_claims):
            problems = self._known_problems.get(f"{source.pid} {source.claims_digest}")
            if problems is None:
                unparsed.append(source)
            else:
                found[source.pid].problems += problems
        for pid, claims in self.claims(unparsed).items():
            found[pid].problems += claims.problems
        parsed = [obj for obj in objects if obj.has_parser]
        for obj, content in zip(parsed, self._contents(parsed), strict=True):
            system = found[obj.pid]
            if content is None:
                system.problems.append(f"content: {obj.fault}")
            else:
                science = self._extractor.extract(obj.pid, obj.format_id, content)
                problems = system.problems + science.problems
                found[obj.pid] = Extraction(science.fields | system.fields, problems)
        for obj in objects:
            if obj.statements:
                found[obj.pid].fields.update(obj.statements.fields)
                found[obj.pid].problems.extend(obj.statements.problems)
        return {obj.pid: _with_bookkeeping(obj, found[obj.pid]) for obj in objects if obj.pid in found}

    def own_fields_without_content(self, obj: StoredObject, cause: str) -> Fields:
        """Return the fields of the system metadata alone, so that access rules apply whatever the content."""
        found = self._system_fields(obj)
        found.problems.append(f"content: {cause}")
        return _with_bookkeeping(obj, found)

    def _system_fields(self, obj: StoredObject) -> Extraction:
        if obj.meta is None:
            # No access field is set, so only administrators see it.
            return Extraction({"id": obj.pid, "archived": False}, [f"system metadata: {obj.fault}"])
        return system_fields(obj.pid, obj.meta, self._extractor)

    @cached_property
    def _is_annotated(self) -> bool:
        """Whether to look for annotation documents. Most stores have none, and pay one look a batch."""
        return self._always_annotated or self._store.has_annotations()

    def _read_statements(self, obj: StoredObject) -> None:
        try:
            if document := self._store.annotations(obj.pid):
                obj.set_statements(statement_fields(obj.pid, document))
        except OSError as error:
            fault = self._note_read_error(obj.pid, "the annotation document", error)
            obj.set_statements(Extraction(problems=[f"{STATEMENT}: {fault}"]))

    def _file(self, pid: str) -> bytes | OSError | None:
        try:
            return self._store.system_metadata(pid)
        except OSError as error:
            return error

    def _parse(self, pid: str, raw: bytes | OSError | None) -> StoredObject:
        if raw is None:
            return StoredObject(pid)
        if isinstance(raw, OSError):
            fault = self._note_read_error(pid, "The file", raw) + "."
            return StoredObject(pid, raw, rules=self._rules, fault=fault)
        try:
            meta = parse_sysmeta(raw)
        except UnreadableSystemMetadata as error:
            return StoredObject(pid, raw, rules=self._rules, fault=str(error))
        format_id = meta.format_id or ""
        makes_claims, has_parser = format_id in self.source_formats, self._extractor.handles(format_id)
        return StoredObject(pid, raw, meta, format_id, makes_claims, has_parser, self._rules)

    def _locate(self, obj: StoredObject) -> None:
        try:
            content = self._store.locate(obj.pid, self._doc_ids.get(obj.pid))
            obj.set_content(content, None if content else _MISSING)
        except OSError as error:
            obj.set_content(None, self._note_read_error(obj.pid, "the object's bytes", error))

    def _contents(self, objects: list[StoredObject]) -> list[bytes | None]:
        located = [obj for obj in objects if obj.content]
        contents = self._read_pool.map(self._content, objects)
        if any(obj.content is None for obj in located):
            self._store.check()
        return contents

    def _content(self, obj: StoredObject) -> bytes | None:
        if obj.content is None:
            return None
        if obj.content.size > MAX_DOCUMENT_BYTES:
            fault = f"its {obj.content.size:,} bytes are past the limit of {MAX_DOCUMENT_BYTES:,}"
            obj.set_content(obj.content, fault)
            return None
        try:
            if (content := self._store.read(obj.content)) is not None:
                return content
            fault = _MISSING
        except OSError as error:
            fault = self._note_read_error(obj.pid, "the object's bytes", error)
        # The fingerprint then differs from that of readable bytes, so a reindex tries again.
        obj.set_content(None, fault)
        return None

    def _note_read_error(self, pid: str, what: str, error: OSError) -> str:
        fault = f"{what} cannot be read: {error.strerror or error}"
        # These three say that the store's layout is damaged, which waiting does not mend.
        if error.errno not in (errno.EISDIR, errno.ENOTDIR, errno.ELOOP):
            self._read_errors[pid] = fault
        return fault

    def _parse_claims(self, obj: StoredObject, content: bytes | None) -> Claims:
        if content is None:
            return Claims(obj.pid, problems=[f"content: {obj.fault}"])
        if obj.format_id != ANNOTATOR_FORMAT_ID:
            return map_claims(obj.pid, obj.format_id, content, is_public=obj.is_public)
        claims = self._extractor.annotation_claims(obj.pid, content)
        if not obj.is_public:
            # Its tags are its content, which the target's readers may have no right to.
            for links in claims.about.values():
                links.pop("sem_annotation", None)
        return claims


def _with_bookkeeping(obj: StoredObject, found: Extraction) -> Fields:
    found.fields[FINGERPRINT] = obj.fingerprint
    if found.problems:
        found.fields[PROBLEMS] = [cut_term(problem) for problem in dict.fromkeys(found.problems)]
    return found.fields
