"""This module describes what an ingest made."""

from dataclasses import dataclass, field
from typing import Any

from d1index.model.sysmeta import SystemMetadata


@dataclass(frozen=True, slots=True)
class Member:
    """One member of a package.

    `status` is new, updated (then `obsoletes` is its last version), unchanged, or absent from here.
    """

    pid: str
    path: str | None
    status: str
    format_id: str | None = None
    size: int | None = None
    checksum: str | None = None
    checksum_algorithm: str | None = None
    obsoletes: str | None = None

    @classmethod
    def of(cls, meta: SystemMetadata, path: str | None, status: str) -> "Member":
        facts = meta.format_id, meta.size, meta.checksum, meta.checksum_algorithm, meta.obsoletes
        return cls(str(meta.identifier), path, status, *facts)


@dataclass(slots=True)
class IngestReport:
    """What one ingest made, or would make in a dry run. See docs/how-to/ingest.md.

    `package` is the resource map's pid, and `metadata` the science metadata's.
    """

    package: str
    series_id: str | None
    metadata: str | None
    obsoletes: str | None = None
    dry_run: bool = False
    copied_bytes: int = 0
    resumed_files: int = 0
    members: list[Member] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.__slots__}
        members = [{name: getattr(member, name) for name in Member.__slots__} for member in self.members]
        return {**values, "members": members}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "IngestReport":
        return cls(**{**values, "members": [Member(**member) for member in values["members"]]})
