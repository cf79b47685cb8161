"""This module has what the store holds for one pid, and the digests that show a document to be current."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from hashlib import sha256

from d1index.extract.system import access_fields
from d1index.indexing.document import FORMAT
from d1index.indexing.rule_versions import RuleVersions
from d1index.model.fields import Extraction
from d1index.model.formats import ANNOTATOR_FORMAT_ID
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import MAX_DOCUMENT_BYTES
from d1index.storage.reader import Content

# Content above this takes long enough to hold up a shared batch: a map of about 3,000 members.
LIGHT_BYTES = 2 * 2**20
# The most content that is held in memory at once.
GROUP_BYTES = 8 * 2**20

# Pids that were deleted although their files are still in the store, each with the `upload_id` of the
# object that was deleted. With None in its place, the delete applies to whatever is under the pid.
Deleted = Mapping[str, str | None]


_NO_RULES = RuleVersions()


@dataclass(slots=True)
class StoredObject:
    """One reading of a pid from the store.

    `raw` is its system metadata file, the error that reading it gave, or None if the pid is absent.
    `meta` is None unless that file could be parsed. `content` is only looked for where indexing reads
    the bytes, and `fault` says why `meta` or `content` is lacking.
    """

    pid: str
    raw: bytes | OSError | None = None
    meta: SystemMetadata | None = None
    format_id: str = ""
    makes_claims: bool = False
    has_parser: bool = False
    rules: RuleVersions = _NO_RULES
    content: Content | None = None
    fault: str | None = None
    statements: Extraction | None = None
    """What its annotation document gives to the index, if anything."""
    lingering: "StoredObject | None" = None
    """What the store still holds for a pid that reads as absent because it was deleted."""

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

    @property
    def is_heavy(self) -> bool:
        """Whether parsing it would hold up the other tasks of a batch."""
        return self.weight > LIGHT_BYTES

    @property
    def upload_id(self) -> str | None:
        """A digest that tells this object from another which is stored under the same pid after a delete.

        It is made of the two values that no update of system metadata may change.
        """
        if self.meta is None:
            return None
        uploaded = self.meta.date_uploaded and self.meta.date_uploaded.timestamp()
        return _digest(f"{uploaded} {(self.meta.checksum or '').lower()}".encode())

    @property
    def fingerprint(self) -> str:
        """A digest of all that the pid's own fields depend on."""
        raw = self.raw if isinstance(self.raw, bytes) else b""
        rules = self.rules.system
        if self.has_parser:
            rules += self.rules.content
        if self.makes_claims:
            rules += self.rules.claims
        if self.statements:
            rules += ascii(self.statements)
        return f"{FORMAT}:{_digest(f'{rules} {self.content and self.content.cid} '.encode() + raw)}"

    @property
    def claims_key(self) -> str:
        """All that a source's claims depend on."""
        is_annotation = self.format_id == ANNOTATOR_FORMAT_ID
        rules = " ".join(self.rules) if is_annotation else self.rules.claims
        return f"{rules} {self.is_public} {self.format_id} {self.content and self.content.cid}"

    @property
    def claims_digest(self) -> str | None:
        """For a source: a digest of `claims_key`, a dot, and a digest of its access rules."""
        if not (self.makes_claims and self.meta):
            return None
        access = repr(sorted(access_fields(self.meta).items()))
        return f"{FORMAT}:{_digest(self.claims_key.encode())}.{_digest(access.encode())[:12]}"

    def is_in(self, deleted: Deleted) -> bool:
        """Say whether these are the lingering files of one of the deleted objects."""
        if self.raw is None or self.pid not in deleted:
            return False
        return deleted[self.pid] is None or self.upload_id in (None, deleted[self.pid])

    def set_statements(self, found: Extraction) -> None:
        """Record what the annotation document gives. One that gives nothing leaves the fingerprint alone."""
        self.statements = found if found.fields or found.problems else None

    def set_content(self, content: Content | None, fault: str | None = None) -> None:
        """Record where the bytes are, or why they cannot be had."""
        self.content, self.fault = content, fault


def without_deleted(objects: dict[str, StoredObject], deleted: Deleted) -> dict[str, StoredObject]:
    """Return the objects, with the deleted ones reading as absent."""
    absent = {
        pid: StoredObject(pid, lingering=objects[pid])
        for pid in objects.keys() & deleted.keys()
        if objects[pid].is_in(deleted)
    }
    return objects | absent if absent else objects


def by_weight(objects: Iterable[StoredObject]) -> list[list[StoredObject]]:
    """Divide objects into groups whose content fits in memory together."""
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
