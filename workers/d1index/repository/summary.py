"""A `Summary` is what listings, the log and events say of an object."""

import sys
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from d1index.model.subjects import canonical_subject
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.caller import Caller

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def milliseconds(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND


def moment_at(count: int) -> datetime:
    return _EPOCH + count * _MILLISECOND


def now() -> datetime:
    """Return the time as finely as system metadata keeps it."""
    return moment_at(milliseconds(datetime.now(UTC)))


@lru_cache(4096)
def _shared(readers: tuple[str, ...]) -> tuple[str, ...]:
    """Return the canonical subjects. The cache keeps one copy for all the objects with these readers."""
    return tuple(map(canonical_subject, readers))


@dataclass(slots=True)
class Summary:
    """The part of an object's system metadata that the log records.

    `modified` is in milliseconds since 1970. `readers` has canonical subjects, the rights holder too.
    """

    pid: str
    format_id: str
    size: int
    checksum: str
    checksum_algorithm: str
    modified: int
    authoritative_node: str | None
    series_id: str | None
    obsoletes: str | None
    obsoleted_by: str | None
    readers: tuple[str, ...]

    def __post_init__(self) -> None:
        self.format_id = sys.intern(self.format_id)
        self.checksum_algorithm = sys.intern(self.checksum_algorithm)
        self.authoritative_node = self.authoritative_node and sys.intern(self.authoritative_node)
        self.readers = _shared(tuple(self.readers))

    @classmethod
    def of(cls, pid: str, meta: SystemMetadata) -> "Summary":
        readers = [subject for rule in meta.rules if rule.permissions for subject in rule.subjects]
        return cls(
            pid,
            meta.format_id or "",
            meta.size or 0,
            meta.checksum or "",
            meta.checksum_algorithm or "",
            milliseconds(meta.date_modified or meta.date_uploaded or _EPOCH),
            meta.authoritative_node,
            meta.series_id,
            meta.obsoletes,
            meta.obsoleted_by,
            (meta.rights_holder, *readers) if meta.rights_holder else tuple(readers),
        )

    @property
    def date_modified(self) -> datetime:
        return moment_at(self.modified)

    def readable_by(self, caller: Caller) -> bool:
        return caller.is_admin or any(reader in caller.subjects for reader in self.readers)

    def as_row(self) -> list[Any]:
        """Return the fields in order, as they are stored."""
        return [getattr(self, name) for name in self.__slots__]
