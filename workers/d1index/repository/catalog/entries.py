"""These are the catalogue's rows, as they are made from system metadata and from the log."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, NamedTuple

import orjson

from d1index.model.access import PUBLIC, Permission
from d1index.repository.errors import ServiceFailure
from d1index.repository.journal import Kind
from d1index.repository.objects import Objects, parsed
from d1index.repository.summary import Summary, milliseconds

EVENT_NAMES = ("create", "update", "updateSystemMetadata", "archive", "delete", "read")
"""What getLogRecords calls events. The catalogue stores their positions here."""

CREATE, UPDATE, UPDATE_SYSTEM_METADATA, ARCHIVE, DELETE, READ = range(len(EVENT_NAMES))

INDEX_BITS = 24
"""A log record's id is its transaction's number, followed by this many bits for its place in it."""

_EVENTS = {
    Kind.CREATED: CREATE,
    Kind.UPDATED: UPDATE_SYSTEM_METADATA,
    Kind.ARCHIVED: ARCHIVE,
    Kind.DELETED: DELETE,
    Kind.READ: READ,
}
_OBSOLETES = Summary.__slots__.index("obsoletes")
_ONLY_PUBLIC = (PUBLIC,)

Group = tuple[tuple[str, ...], str, str, bool]
"""All that a listing filters on but the date: readers, format id, authoritative node, and being current."""

ObjectRow = tuple[str, int, str | None, int | None, bytes, Group]
"""A pid, its date, its series id, its document's digest, its details, and its group."""


@dataclass(slots=True)
class Entry:
    """What the catalogue knows of one object.

    `owners` hold changePermission, and `uploaded` is in milliseconds. `digest` is that of the system metadata
    document. An entry that comes from the log has only a summary, until a page with it is confirmed.
    """

    summary: Summary
    archived: bool = False
    uploaded: int | None = None
    owners: Sequence[str] = ()
    digest: int | None = None

    @classmethod
    def of(cls, pid: str, document: bytes) -> "Entry | None":
        """Return the entry for a document, or None if that is damaged."""
        try:
            meta = parsed(pid, document)
        except ServiceFailure:
            return None
        uploaded = milliseconds(meta.date_uploaded) if meta.date_uploaded else None
        owners = sorted(meta.holders(Permission.CHANGE_PERMISSION))
        return cls(Summary.of(pid, meta), meta.archived, uploaded, owners, digest_of(document))

    @classmethod
    def stored(cls, objects: Objects, pid: str, known: "Entry | None" = None) -> "Entry | None":
        """Read the store now. If the document is the one that `known` was made from, it is not parsed."""
        try:
            document = objects.document(pid)
        except OSError:
            # One unreadable file must not fail every page that would hold it. An outage is no OSError.
            return None
        if document is None:
            objects.reader.check()
            return None
        return known if known and known.digest == digest_of(document) else cls.of(pid, document)

    @classmethod
    def decode(cls, pid: str, details: bytes, digest: int | None) -> "Entry":
        summary, archived, uploaded, owners = orjson.loads(details)
        return cls(Summary(pid, *summary), archived, uploaded, owners, digest)

    @property
    def details(self) -> bytes:
        return orjson.dumps([self.summary.as_row()[1:], self.archived, self.uploaded, self.owners])

    @property
    def group(self) -> Group:
        summary = self.summary
        # Every caller is `public`, so other readers make no difference, and most objects share a few groups.
        readers = _ONLY_PUBLIC if PUBLIC in summary.readers else tuple(sorted(set(summary.readers)))
        is_current = not (self.archived or summary.obsoleted_by)
        return readers, summary.format_id, summary.authoritative_node or "", is_current

    def as_row(self) -> ObjectRow:
        summary = self.summary
        return summary.pid, summary.modified, summary.series_id, self.digest, self.details, self.group


class LogRows(NamedTuple):
    """Log records, ready to insert.

    Each record is its id, event, time, origin and pid. An origin is a subject, an address and an agent. It
    is stored once, under its digest, with the last transaction that has it.
    """

    records: list[tuple[int, int, int, int, str]]
    origins: list[tuple[int, bytes, int]]

    @classmethod
    def of(cls, number: int, events: Sequence[Sequence[Any]]) -> "LogRows":
        """Convert one transaction's events, as the log stores them."""
        rows, first = cls([], []), number << INDEX_BITS
        origins: dict[tuple[str, str, str], int] = {}
        for index, (kind, summary, time, subject, address, agent) in enumerate(events):
            origin = origins.get((subject, address, agent))
            if origin is None:
                text = orjson.dumps([subject, address, agent])
                origin = origins[subject, address, agent] = digest_of(text)
                rows.origins.append((origin, text, number))
            event = UPDATE if kind == Kind.CREATED and summary[_OBSOLETES] else _EVENTS[kind]
            rows.records.append((first + index, event, time, origin, summary[0]))
        return rows


def digest_of(content: bytes) -> int:
    return int.from_bytes(blake2b(content, digest_size=8).digest(), signed=True)


def transaction_mark(number: int, events: Sequence[Sequence[Any]]) -> tuple[int, int]:
    """Return what tells this transaction from another with its number, in a store restored from a backup."""
    return number, zlib.crc32(orjson.dumps(events[:1]))
