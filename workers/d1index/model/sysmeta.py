"""System metadata describes one object. Versions 1 and 2 are read into the same class."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from d1index.model.access import Permission, Rule
from d1index.model.subjects import canonical_subject

V1_NAMESPACE = "http://ns.dataone.org/service/types/v1"
V2_NAMESPACE = "http://ns.dataone.org/service/types/v2.0"

# The name under which a HashStore keeps it, which is not its XML namespace.
SYSMETA_FORMAT_ID = "https://ns.dataone.org/service/types/v2.0#SystemMetadata"


@dataclass(frozen=True, slots=True)
class Replica:
    """This records one node's copy of an object, with its status and when it was last verified."""

    node: str | None
    status: str | None
    verified: datetime | None


@dataclass(frozen=True, slots=True)
class ReplicationPolicy:
    """This says whether an object may be replicated, how often, and to which nodes."""

    allowed: bool | None = None
    number: int | None = None
    preferred: tuple[str, ...] = ()
    blocked: tuple[str, ...] = ()


@dataclass(slots=True)
class SystemMetadata:
    """This is one system metadata document.

    Dates have a zone, and what is absent or unusable is None. Text is trimmed, except the rights holder
    and the subjects of rules: to Metacat, `public` with blanks around it is not the public.

    Treat it as a value, and change it with `dataclasses.replace`. `problems` has a line for each
    value that could not be read, and for each required one that is missing. `oversized` says that
    the document is large enough to hold a value that Solr would refuse.
    """

    identifier: str | None = None
    format_id: str | None = None
    size: int | None = None
    checksum: str | None = None
    checksum_algorithm: str | None = None
    rights_holder: str | None = None
    serial_version: int | None = None
    submitter: str | None = None
    rules: tuple[Rule, ...] = ()
    replication_policy: ReplicationPolicy | None = None
    obsoletes: str | None = None
    obsoleted_by: str | None = None
    archived: bool = False
    date_uploaded: datetime | None = None
    date_modified: datetime | None = None
    origin_node: str | None = None
    authoritative_node: str | None = None
    replicas: tuple[Replica, ...] = ()
    series_id: str | None = None
    media_type: str | None = None
    media_type_properties: tuple[tuple[str, str], ...] = ()
    file_name: str | None = None
    problems: tuple[str, ...] = ()
    oversized: bool = False

    def allows(self, subjects: Collection[str], permission: Permission) -> bool:
        """Say whether a caller with these subjects holds the permission."""
        return not self.holders(permission).isdisjoint(map(canonical_subject, subjects))

    def holders(self, permission: Permission) -> set[str]:
        """Return the canonical form of each subject that holds the permission, the rights holder too."""
        subjects = [self.rights_holder] if self.rights_holder else []
        for rule in self.rules:
            if any(held.includes(permission) for held in rule.permissions):
                subjects += rule.subjects
        return set(map(canonical_subject, subjects))
