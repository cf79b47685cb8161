"""This module is ingest's view of a node: it reads from the node, and turns writes into a plan."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256

from d1index.extract.extractor import Extractor
from d1index.extract.map_graph import MapGraph
from d1index.model.access import Permission
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.repository.access import AccessChange
from d1index.repository.errors import InvalidRequest, InvalidSystemMetadata, NotAuthorized
from d1index.repository.ingest.destination import PackageFile, new_identifier
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.staging import Stager
from d1index.repository.ingest.to_node.plan import Plan, PlannedObject, Stage
from d1index.repository.on_node.reading import NodeReader
from d1index.repository.rules import access_of, check_doi_stays_public
from d1index.repository.uploads import Stored
from d1index.repository.validation import Validator
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import map_in_threads, normalize_algorithm


@dataclass(frozen=True, slots=True)
class _Write:
    """This is one create, or with `old` one update, that is yet to be planned."""

    meta: SystemMetadata
    content: Stored
    old: str | None


class NodeDestination:
    """The `Destination` for a node.

    `earlier_pids` are those that an unfinished run has sent, by their files' identities, and `context`
    is whatever else shapes system metadata. A file that is still the same keeps its pid, so a source
    that was mended after a refusal is not sent twice.
    """

    def __init__(
        self,
        reader: NodeReader,
        extractor: Extractor,
        validator: Validator,
        algorithm: str,
        earlier_pids: Mapping[str, str],
        context: object,
    ) -> None:
        self.caller, self.validator, self.algorithm = reader.caller, validator, algorithm
        self.formats, self.resolve_host = extractor.formats, extractor.settings.resolve_host
        self._reader, self._earlier_pids, self._context = reader, earlier_pids, context
        self._found: dict[str, SystemMetadata] = {}
        self._writes: list[_Write] = []
        self._identities: dict[str, str] = {}
        self._access_changes: list[tuple[SystemMetadata, SystemMetadata]] = []

    def is_taken(self, identifier: str) -> bool:
        return self._reader.node.knows(identifier)

    def find_all(self, identifiers: Collection[str]) -> dict[str, SystemMetadata | None]:
        found = self._reader.find_all(identifiers)
        self._found |= {str(meta.identifier): meta for meta in found.values() if meta}
        return found

    def may(self, permission: Permission, meta: SystemMetadata) -> bool:
        return self._reader.may(permission, meta)

    def content_of(self, meta: SystemMetadata) -> Stored | None:
        digests = {}
        with suppress(UnsupportedAlgorithm):
            digests[normalize_algorithm(meta.checksum_algorithm or "")] = str(meta.checksum).lower()
        return Stored(digests.get(self.algorithm, ""), meta.size or 0, digests)

    def read(self, pid: str) -> bytes:
        return self._reader.read(pid)

    def resource_map(self, identifier: str) -> tuple[SystemMetadata, MapGraph]:
        meta, graph = self._reader.resource_map(identifier)
        self._found[str(meta.identifier)] = meta
        return meta, graph

    def pid_for(self, file: PackageFile) -> str:
        facts = (self._context, file.path, file.content.cid, file.format_id, file.media_type, file.restricted)
        identity = sha256(repr(facts).encode(errors="surrogatepass")).hexdigest()
        pid = self._earlier_pids.get(identity) or new_identifier()
        self._identities[pid] = identity
        return pid

    def add(self, meta: SystemMetadata, content: Stored, old: str | None, annotations: bytes | None) -> None:
        # The API has no place for annotation documents. The views derive the same statements from the map.
        self._writes.append(_Write(replace(meta, obsoletes=old), content, old))

    def restore(
        self, meta: SystemMetadata, content: Stored, annotations: bytes | None, document: bytes | None
    ) -> None:
        # A node takes no history from a client, and makes itself the authority.
        fresh = replace(meta, obsoleted_by=None, origin_node=None, authoritative_node=None, replicas=())
        fresh = replace(fresh, date_uploaded=None, date_modified=None, serial_version=None, archived=False)
        self.add(fresh, content, None, None)

    def change_access(self, meta: SystemMetadata, change: AccessChange) -> None:
        self._access_changes.append((meta, change.applied_to(meta)))

    def plan(self, request: str, report: IngestReport, stager: Stager) -> Plan:
        """Return what has been entered as a plan. Raises a `DataONEError` if the node would refuse a step."""
        updates = [(self._found[write.old], write.meta) for write in self._writes if write.old]
        for old, _ in updates:
            if old.archived:
                raise InvalidRequest(f"{old.identifier} is archived, so it gets no new version.")
        for old, new in self._access_changes:
            check_doi_stays_public(old, new)
        map_in_threads(self._check_change, [*updates, *self._access_changes], self._reader.jobs)
        series_ids = {write.meta.series_id for write in self._writes} - {old.series_id for old, _ in updates}
        for series_id in filter(None, series_ids):
            if self.is_taken(series_id):
                raise InvalidSystemMetadata(f"The series id {series_id} is already in use. Choose another.")
        objects = sorted(
            (self._planned(write, stager) for write in self._writes), key=lambda each: each.stage
        )
        return Plan(request, report, objects, [str(old.identifier) for old, _ in self._access_changes])

    def _check_change(self, pair: tuple[SystemMetadata, SystemMetadata]) -> None:
        old, new = pair
        if access_of(old) != access_of(new) and not self.may(Permission.CHANGE_PERMISSION, old):
            message = f"The token lacks the changePermission permission on {old.identifier}."
            raise NotAuthorized(message, old.identifier)

    def _planned(self, write: _Write, stager: Stager) -> PlannedObject:
        meta, cid, pid = write.meta, write.content.cid, str(write.meta.identifier)
        stage = Stage.DATA
        if self.formats.is_package(meta.format_id):
            stage = Stage.MAP
        elif getattr(self.formats.get(meta.format_id or ""), "type", None) == "METADATA":
            stage = Stage.METADATA
        try:
            sysmeta = serialize_sysmeta(replace(meta, submitter=self.caller.subject))
        except ValueError:
            message = f"The system metadata of {pid} holds a character that XML cannot carry."
            raise InvalidSystemMetadata(message, pid) from None
        document = stager.documents.get(cid)
        item = stager.items[cid] if document is None else None
        facts = write.content.size, cid, str(meta.checksum).lower(), write.old
        return PlannedObject(pid, stage, sysmeta, *facts, item, document, self._identities.get(pid))
