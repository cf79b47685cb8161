"""This module says what ingest needs from the place that a package goes to, and gives it for a store."""

import uuid
from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

from d1index.extract.map_graph import MapGraph
from d1index.model.access import Permission
from d1index.model.formats import FormatCatalog
from d1index.model.sysmeta import SystemMetadata
from d1index.repository import rules
from d1index.repository.access import AccessChange, change_access
from d1index.repository.caller import Caller
from d1index.repository.core import Repository
from d1index.repository.uploads import Stored
from d1index.repository.validation import Validator


@dataclass(frozen=True, slots=True)
class PackageFile:
    """Staged bytes, and their path in a package. Without a format id it is detected.

    A `restricted` file gets only those of the package's rules that name particular subjects.
    """

    path: str
    content: Stored
    format_id: str | None = None
    media_type: str | None = None
    restricted: bool = False


def new_identifier() -> str:
    return f"urn:uuid:{uuid.uuid4()}"


def same_bytes(old: Stored | None, new: Stored) -> bool:
    """Say whether two contents are equal. Of an object on a node, only one checksum may be known."""
    if old is None or old.size != new.size:
        return False
    return old.cid == new.cid or any(new.digests.get(name) == value for name, value in old.digests.items())


class Destination(Protocol):
    """A store or a node, as one caller sees it. Writes are only collected, and carried out later."""

    caller: Caller
    formats: FormatCatalog
    validator: Validator
    resolve_host: str
    algorithm: str
    """hashlib's name for the checksum of new objects."""

    def is_taken(self, identifier: str) -> bool:
        """Say whether an object or a series has this identifier, readable or not."""

    def find_all(self, identifiers: Collection[str]) -> dict[str, SystemMetadata | None]:
        """Return the system metadata of each pid or series id, or None if the caller cannot read any."""

    def may(self, permission: Permission, meta: SystemMetadata) -> bool:
        """Say whether the caller holds the permission."""

    def content_of(self, meta: SystemMetadata) -> Stored | None:
        """Describe an object's bytes without reading them, or return None if they are not there."""

    def read(self, pid: str) -> bytes:
        """Return the bytes of science metadata or of a map."""

    def resource_map(self, identifier: str) -> tuple[SystemMetadata, MapGraph]:
        """Return a package's map, parsed, or raise a `DataONEError`."""

    def pid_for(self, file: PackageFile) -> str:
        """Return the pid for a new file."""

    def add(self, meta: SystemMetadata, content: Stored, old: str | None, annotations: bytes | None) -> None:
        """Enter a new object, as the next version of `old` if that is given."""

    def restore(
        self, meta: SystemMetadata, content: Stored, annotations: bytes | None, document: bytes | None
    ) -> None:
        """Enter an object from another repository, with what the caller may vouch for of its history."""

    def change_access(self, meta: SystemMetadata, change: AccessChange) -> None:
        """Enter a change to the rules of an object that exists."""


class StoreDestination:
    """The `Destination` for a store. Its writes collect in `transaction`."""

    def __init__(self, repository: Repository, caller: Caller, label: str | None) -> None:
        self._repository, self.caller = repository, caller
        self.formats, self.validator = repository.formats, repository.validator
        self.resolve_host, self.algorithm = repository.resolve_host, repository.store.algorithm
        self.transaction = repository.transaction(caller, store=label)

    def is_taken(self, identifier: str) -> bool:
        return self._repository.find(identifier) is not None

    def find_all(self, identifiers: Collection[str]) -> dict[str, SystemMetadata | None]:
        found = ((name, self._repository.find(name)) for name in identifiers)
        return {name: meta if meta and self.may(Permission.READ, meta) else None for name, meta in found}

    def may(self, permission: Permission, meta: SystemMetadata) -> bool:
        return self.caller.may(permission, meta)

    def content_of(self, meta: SystemMetadata) -> Stored | None:
        found = self._repository.objects.reader.locate(str(meta.identifier))
        return Stored(found.cid, found.size, {}) if found else None

    def read(self, pid: str) -> bytes:
        with self._repository.objects.open(pid) as stream:
            return stream.read()

    def resource_map(self, identifier: str) -> tuple[SystemMetadata, MapGraph]:
        return self._repository.resource_map(self.caller, identifier)

    def pid_for(self, file: PackageFile) -> str:
        return new_identifier()

    def add(self, meta: SystemMetadata, content: Stored, old: str | None, annotations: bytes | None) -> None:
        if old:
            self.transaction.add(lambda draft: rules.update(draft, old, meta, content, annotations))
        else:
            self.transaction.add(lambda draft: rules.create(draft, meta, content, annotations))

    def restore(
        self, meta: SystemMetadata, content: Stored, annotations: bytes | None, document: bytes | None
    ) -> None:
        self.transaction.add(lambda draft: rules.restore(draft, meta, content, annotations, document))

    def change_access(self, meta: SystemMetadata, change: AccessChange) -> None:
        self.transaction.add(lambda draft: change_access(draft, str(meta.identifier), change)[0])
