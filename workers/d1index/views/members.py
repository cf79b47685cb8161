"""This module looks up what the store holds for a name in a map, keeping only what a tree needs."""

import hashlib
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from d1index.model.sysmeta import SystemMetadata
from d1index.repository import Repository, ServiceFailure, Summary
from d1index.repository.objects import parsed
from d1index.storage.reader import Content

NO_DATE = datetime(1980, 1, 1, tzinfo=UTC)


@dataclass(slots=True)
class Member:
    """An object with system metadata. `content` and `seen_at` are renewed at each look."""

    summary: Summary
    # The SHA-256 and the size of the system metadata document.
    version: bytes
    document_size: int
    file_name: str | None
    media_type: str | None
    uploaded: datetime
    archived: bool
    # Damaged system metadata grants nothing, so only an administrator sees such a member.
    damaged: bool
    content: Content | None = None
    seen_at: float = 0.0

    @property
    def pid(self) -> str:
        return self.summary.pid


def look_up(repository: Repository, identifier: str, known: Member | None = None) -> Member | None:
    """Read the store now. `known` saves parsing a document that has not changed."""
    member = look_up_pid(repository, identifier, known)
    if member is None and (head := repository.head(identifier)):
        member = look_up_pid(repository, head, known)
    if member:
        try:
            member.content = repository.objects.reader.locate(member.pid)
        except OSError:
            member.content = None
        member.seen_at = time.monotonic()
    return member


def look_up_pid(repository: Repository, pid: str, known: Member | None) -> Member | None:
    """Read the system metadata alone."""
    try:
        document = repository.objects.document(pid)
    except OSError:
        document = b""
    if document is None:
        return None
    version = hashlib.sha256(document).digest()
    if known and known.version == version and known.pid == pid:
        return known
    try:
        meta, damaged = parsed(pid, document), False
    except ServiceFailure:
        meta, damaged = SystemMetadata(), True
    uploaded = meta.date_uploaded or NO_DATE
    summary = Summary.of(pid, meta)
    return Member(
        summary, version, len(document), meta.file_name, meta.media_type, uploaded, meta.archived, damaged
    )
