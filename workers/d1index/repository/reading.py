"""The half of a repository that only reads. It creates nothing, and works on any HashStore."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from d1index.extract.extractor import Extractor
from d1index.extract.map_graph import MapGraph
from d1index.model.access import Permission
from d1index.model.series import head_of
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml
from d1index.repository.caller import Caller
from d1index.repository.catalog import Catalog
from d1index.repository.errors import DataONEError, InvalidRequest
from d1index.repository.event_log import EventLog
from d1index.repository.identifiers import Identifiers
from d1index.repository.journal import Journal
from d1index.repository.log_records import LogRecord, LogRecords
from d1index.repository.objects import Objects, parsed
from d1index.repository.record_store import RecordStore
from d1index.repository.settings import WriteSettings
from d1index.repository.summary import Summary, milliseconds
from d1index.settings.groups import SolrSettings
from d1index.storage.stores import Stores

Item = TypeVar("Item")


@dataclass(frozen=True, slots=True)
class Page(Generic[Item]):
    """`total` counts every match that the caller may see."""

    items: list[Item]
    start: int
    total: int


class ReadingRepository:
    """An `identifier` is a pid, or a series id that stands for its head. A pid wins.

    A method that takes a caller applies the access rules, and raises `NotFound` or `NotAuthorized`.
    One that takes none applies no rule. A store that is out of reach raises `Unavailable`.
    """

    def __init__(
        self, stores: Stores, settings: WriteSettings, solr: SolrSettings | None, extractor: Extractor
    ) -> None:
        self.extractor, self.formats = extractor, extractor.formats
        self.resolve_host = extractor.settings.resolve_host
        self.stores, self.store, self.settings = stores, stores.main, settings
        self.objects = Objects(stores)
        self.record_store = RecordStore(stores.main)
        self._journal = Journal(self.record_store)
        self._events = EventLog(self.record_store, self._journal)
        self._catalog = Catalog(self.objects, self.record_store, self._events)
        self._log = LogRecords(self.objects, self._catalog, self._events)
        self.identifiers = Identifiers(self.objects, self.record_store, self._catalog, solr)

    def find(self, identifier: str) -> SystemMetadata | None:
        """Return the system metadata, whose `identifier` is the pid, or None."""
        if meta := self.objects.find(identifier):
            return meta
        versions = self.versions(identifier)
        return versions[head] if (head := head_of(versions)) else None

    def versions(self, series_id: str) -> dict[str, SystemMetadata]:
        """Return the system metadata of every pid in a series, in no order."""
        return self.identifiers.versions(series_id)

    def head(self, series_id: str) -> str | None:
        """Return the pid of a series' current version."""
        return head_of(self.versions(series_id))

    def system_metadata(
        self, caller: Caller, identifier: str, needing: Permission = Permission.READ
    ) -> SystemMetadata:
        """Return the system metadata, whose `identifier` is the pid, if the caller has that permission."""
        if not (meta := self.find(identifier)):
            raise self.objects.not_found(identifier)
        caller.require(needing, meta)
        return meta

    def system_metadata_xml(self, caller: Caller, identifier: str) -> bytes:
        """Return the document as it is stored."""
        pid = identifier
        if (document := self.objects.document(pid)) is None and (head := self.head(identifier)):
            document = self.objects.document(pid := head)
        if document is None:
            raise self.objects.not_found(identifier)
        caller.require(Permission.READ, parsed(pid, document))
        return document

    def many_system_metadata(
        self, caller: Caller, identifiers: Iterable[str]
    ) -> dict[str, bytes | DataONEError]:
        """Return each identifier's document, or the error that asking for it alone would raise."""
        found: dict[str, bytes | DataONEError] = {}
        for identifier in identifiers:
            try:
                found[identifier] = self.system_metadata_xml(caller, identifier)
            except DataONEError as error:
                found[identifier] = error
        return found

    def open_object(self, caller: Caller, identifier: str) -> tuple[SystemMetadata, io.BufferedReader]:
        """Return the system metadata, and the bytes as a seekable file for the caller to close."""
        meta = self.system_metadata(caller, identifier)
        return meta, self.objects.open(str(meta.identifier))

    def resource_map(self, caller: Caller, identifier: str) -> tuple[SystemMetadata, MapGraph]:
        """Return a package's map, parsed. Its `members` may be pids or series ids, stored here or not."""
        meta, stream = self.open_object(caller, identifier)
        with stream:
            if not (self.formats.is_map(meta.format_id) or self.formats.is_package(meta.format_id)):
                message = f"{identifier} is {meta.format_id}, not a package. Name the package's resource map."
                raise InvalidRequest(message, identifier)
            try:
                return meta, MapGraph(str(meta.identifier), stream.read(MAX_DOCUMENT_BYTES + 1))
            except UnreadableXml as error:
                raise InvalidRequest(f"The map {identifier} cannot be read: {error}.", identifier) from None

    def list_objects(
        self,
        caller: Caller,
        *,
        from_date: datetime | None = None,
        to_date: datetime | None = None,
        format_id: str | None = None,
        identifier: str | None = None,
        replicas: bool = True,
        start: int = 0,
        count: int = 1000,
    ) -> Page[Summary]:
        """Return the objects that the caller may read, the latest change first.

        `from_date` is inclusive and `to_date` exclusive. A series id lists all its versions. Without
        `replicas`, only objects under this node's authority are listed.
        """
        low, high = _bounds(from_date, to_date, start, count)

        def wanted(summary: Summary) -> bool:
            return (
                low <= summary.modified < high
                and format_id in (None, summary.format_id)
                and (replicas or summary.authoritative_node in (None, self.settings.node_id))
                and summary.readable_by(caller)
            )

        if identifier is not None:
            summaries = [Summary.of(pid, meta) for pid, meta in self._named(identifier).items()]
            matches = sorted(filter(wanted, summaries), key=lambda s: (-s.modified, s.pid))
            return Page(matches[start : start + count], start, len(matches))
        for _ in range(3):
            matches = self._catalog.select(wanted)
            if self._catalog.confirm(page := matches[start : start + count]):
                return Page(page, start, len(matches))
        return Page([summary for summary in page if self._catalog.confirm([summary])], start, len(matches))

    def log_records(
        self,
        caller: Caller,
        *,
        from_date: datetime | None = None,
        to_date: datetime | None = None,
        event: str | None = None,
        id_filter: str | None = None,
        start: int = 0,
        count: int = 1000,
    ) -> Page[LogRecord]:
        """Return the log of the objects that the caller may read, oldest first.

        `id_filter` is the start of a pid, or a series id. Only administrators see deleted objects.
        `subject`, `address` and `agent` are empty unless the caller is that subject or has changePermission.
        """
        low, high = _bounds(from_date, to_date, start, count)
        versions = self.versions(id_filter) if id_filter else {}
        matches = [
            record
            for record in self._log.visible_to(caller)
            if event in (None, record.event)
            and (record.pid.startswith(id_filter or "") or record.pid in versions)
            and low <= milliseconds(record.date) < high
        ]
        return Page(self._log.as_shown(caller, matches[start : start + count]), start, len(matches))

    def _named(self, identifier: str) -> dict[str, SystemMetadata]:
        meta = self.objects.find_readable(identifier)
        return {identifier: meta} if meta else self.versions(identifier)


def _bounds(from_date: datetime | None, to_date: datetime | None, start: int, count: int) -> tuple[int, int]:
    if start < 0 or count < 0:
        raise InvalidRequest("Neither start nor count may be negative.")
    return milliseconds(from_date) if from_date else -(2**63), milliseconds(to_date) if to_date else 2**63
