"""This half of a repository only reads, and works on any HashStore."""

import io
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import islice

from d1index.extract.extractor import Extractor
from d1index.extract.map_graph import MapGraph
from d1index.model.access import Permission
from d1index.model.series import head_of
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml
from d1index.repository.caller import Caller
from d1index.repository.catalog.building import Builder
from d1index.repository.catalog.entries import Entry
from d1index.repository.catalog.lifecycle import Catalog
from d1index.repository.catalog.listing import Listings, Page as Page
from d1index.repository.catalog.queries import LogFilter, ObjectFilter
from d1index.repository.errors import DataONEError, InvalidRequest
from d1index.repository.event_log import EventLog
from d1index.repository.identifiers import Identifiers
from d1index.repository.journal import Journal
from d1index.repository.log_records import LogRecord
from d1index.repository.objects import Objects, parsed, unknown_identifier
from d1index.repository.record_store import RecordStore
from d1index.repository.settings import WriteSettings
from d1index.repository.summary import Summary, milliseconds
from d1index.settings.groups import SolrSettings
from d1index.storage.stores import Stores

_MOST_SERIES_AT_ONCE = 1000


class ReadingRepository:
    """This class has the reads of a repository.

    An `identifier` is a pid, or a series id that stands for its head. A pid wins.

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
        self.solr = None
        if solr:
            from d1index.solr.client import Solr

            self.solr = Solr(solr)
        builder = Builder(self.objects, self._events, self.formats)
        self.catalog = Catalog(builder, self.record_store, self._events, settings.catalog_dir)
        self.listings = Listings(self.objects, self.catalog, self.solr)
        self.identifiers = Identifiers(self.objects, self.record_store, self.catalog, self.solr)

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
        """Return the pid of the current version of the series `series_id`, or None if there is none.

        No access rule is applied.
        """
        return head_of(self.versions(series_id))

    def system_metadata(
        self, caller: Caller, identifier: str, needing: Permission = Permission.READ
    ) -> SystemMetadata:
        """Return an object's parsed system metadata, whose `identifier` is the pid.

        Args:
            caller: Who asks.
            identifier: A pid or a series id.
            needing: The permission that the caller must have. The default is read.

        Raises:
            NotFound: No object or series has the identifier.
            NotAuthorized: The caller lacks the permission.

        Example:
            size = repository.system_metadata(caller, "births.1").size
        """
        if not (meta := self.find(identifier)):
            raise self.objects.not_found(identifier)
        caller.require(needing, meta)
        return meta

    def system_metadata_xml(self, caller: Caller, identifier: str) -> bytes:
        """Return an object's system metadata document as it is stored.

        Raises:
            NotFound: No object or series has the identifier.
            NotAuthorized: The caller may not read it.
        """
        document = self.many_system_metadata(caller, [identifier])[identifier]
        if isinstance(document, DataONEError):
            raise document
        return document

    def many_system_metadata(
        self, caller: Caller, identifiers: Iterable[str]
    ) -> dict[str, bytes | DataONEError]:
        """Return each identifier's document, or the error that asking for it alone would raise."""
        return dict(self.each_system_metadata(caller, identifiers))

    def each_system_metadata(
        self, caller: Caller, identifiers: Iterable[str]
    ) -> Iterator[tuple[str, bytes | DataONEError]]:
        """Like `many_system_metadata`, one at a time. Those that are not pids come last."""
        unknown = []
        for identifier in dict.fromkeys(identifiers):
            if (document := self.objects.document(identifier)) is None:
                unknown.append(identifier)
            else:
                yield identifier, _if_readable(caller, identifier, document)
        # They may be series ids, and a search of Solr for many costs little more than for one.
        waiting = iter(unknown)
        while some := list(islice(waiting, _MOST_SERIES_AT_ONCE)):
            heads = {name: head_of(each) for name, each in self.identifiers.versions_of_each(some).items()}
            if not all(heads.values()):
                # One check serves them all. On S3 each is a request.
                self.objects.reader.check()
            for identifier, head in heads.items():
                if head and (document := self.objects.document(head)) is not None:
                    yield identifier, _if_readable(caller, head, document)
                else:
                    yield (
                        identifier,
                        self.objects.not_found(identifier) if head else unknown_identifier(identifier),
                    )

    def open_object(self, caller: Caller, identifier: str) -> tuple[SystemMetadata, io.BufferedReader]:
        """Return an object's system metadata, and its bytes as a seekable file for the caller to close.

        Raises:
            NotFound: No object or series has the identifier, or its bytes are not in this store.
            NotAuthorized: The caller may not read it.

        Example:
            meta, file = repository.open_object(caller, "births.1")
            with file:
                heading = file.readline()
        """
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
        _check_window(start, count)
        wanted = ObjectFilter(
            caller=caller,
            earliest=_in_milliseconds(from_date),
            before=_in_milliseconds(to_date),
            format_ids=None if format_id is None else [format_id],
            node=None if replicas else self.settings.node_id,
        )
        if identifier is None:
            return _summaries(self.listings.objects(wanted, start, count))
        entries = [Entry(Summary.of(pid, meta)) for pid, meta in self._named(identifier).items()]
        matches = sorted(
            (e.summary for e in entries if wanted.accepts(e)), key=lambda s: (-s.modified, s.pid)
        )
        return Page(matches[start : start + count], start, len(matches))

    def list_packages(self, caller: Caller, start: int = 0, count: int = 50) -> Page[Summary]:
        """Return the readable maps that are neither archived nor obsoleted, the latest change first."""
        _check_window(start, count)
        return _summaries(self.listings.objects(self.package_filter(caller), start, count))

    def package_filter(self, caller: Caller, *, only_current: bool = True) -> ObjectFilter:
        """Return what to ask `listings` for to get the packages that the caller may read."""
        return ObjectFilter(
            caller=caller, format_ids=self.formats.package_format_ids, only_current=only_current
        )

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
        _check_window(start, count)
        wanted = LogFilter(
            caller=caller,
            earliest=_in_milliseconds(from_date),
            before=_in_milliseconds(to_date),
            event=event,
            pid_prefix=id_filter,
            versions=list(self.versions(id_filter)) if id_filter and self.identifiers.is_adopted() else (),
        )
        return self.listings.log(wanted, start, count)

    def _named(self, identifier: str) -> dict[str, SystemMetadata]:
        meta = self.objects.find_readable(identifier)
        return {identifier: meta} if meta else self.versions(identifier)


def _if_readable(caller: Caller, pid: str, document: bytes) -> bytes | DataONEError:
    try:
        caller.require(Permission.READ, parsed(pid, document))
    except DataONEError as error:
        return error
    return document


def _summaries(page: Page[Entry]) -> Page[Summary]:
    return Page([entry.summary for entry in page.items], page.start, page.total)


def _check_window(start: int, count: int) -> None:
    if start < 0 or count < 0:
        raise InvalidRequest("Neither start nor count may be negative.")


def _in_milliseconds(moment: datetime | None) -> int | None:
    return milliseconds(moment) if moment else None
