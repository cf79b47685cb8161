"""This module reads objects and packages from a node, with the errors that a store would give."""

from collections.abc import Collection
from contextlib import suppress

from d1index.extract.map_graph import MapGraph
from d1index.model.access import Permission
from d1index.model.formats import FormatCatalog
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml
from d1index.node.client import NodeClient, segment
from d1index.node.errors import NodeRefusal
from d1index.repository.caller import Caller
from d1index.repository.errors import InvalidRequest, NotAuthorized, NotFound, ServiceFailure
from hashstore.interface import map_in_threads


class NodeReader:
    """What one token may read of a node. Making one checks the token, and raises `TokenRefused`."""

    def __init__(self, node: NodeClient, formats: FormatCatalog, jobs: int) -> None:
        self.node, self.formats, self.jobs = node, formats, jobs
        self.capabilities = node.capabilities()
        self.caller = Caller(node.subject())

    def document(self, identifier: str) -> tuple[SystemMetadata, bytes]:
        """Return a pid's or series' system metadata. Raises `NotFound` or `NotAuthorized`."""
        try:
            document = self.node.system_metadata(identifier)
        except NodeRefusal as refusal:
            if refusal.name == "NotAuthorized":
                raise NotAuthorized(str(refusal), identifier) from None
            raise
        if document is None:
            raise NotFound(
                f"The node has no object or series with the identifier {identifier!r}.", identifier
            )
        try:
            return parse_sysmeta(document), document
        except UnreadableSystemMetadata as error:
            raise ServiceFailure(f"The system metadata of {identifier} cannot be read. {error}") from None

    def find_all(self, identifiers: Collection[str]) -> dict[str, SystemMetadata | None]:
        """Return each one's system metadata, or None if it is absent or not ours to read."""

        def find(identifier: str) -> SystemMetadata | None:
            with suppress(NotFound, NotAuthorized):
                return self.document(identifier)[0]
            return None

        names = list(identifiers)
        return dict(zip(names, map_in_threads(find, names, self.jobs, min_items=2), strict=True))

    def may(self, permission: Permission, meta: SystemMetadata) -> bool:
        """Say whether the token holds the permission. Only the node knows its groups and administrators."""
        return self.caller.may(permission, meta) or self.node.is_authorized(str(meta.identifier), permission)

    def read(self, pid: str) -> bytes:
        """Return a document's bytes, cut off just past the largest that we parse."""
        return self.node.call("GET", f"/object/{segment(pid)}", limit=MAX_DOCUMENT_BYTES)

    def resource_map(self, identifier: str) -> tuple[SystemMetadata, MapGraph]:
        """Return a package's map, parsed. Raises `InvalidRequest` if it is no readable map."""
        meta = self.document(identifier)[0]
        if not (self.formats.is_map(meta.format_id) or self.formats.is_package(meta.format_id)):
            message = f"{identifier} is {meta.format_id}, not a package. Name the package's resource map."
            raise InvalidRequest(message, identifier)
        try:
            return meta, MapGraph(str(meta.identifier), self.read(str(meta.identifier)))
        except UnreadableXml as error:
            raise InvalidRequest(f"The map {identifier} cannot be read: {error}.", identifier) from None

    def package_pids(self, identifier: str) -> tuple[list[str], list[str]]:
        """Return the pids of a package and all in it, nested or not; then the members that the node lacks."""
        meta, graph = self.resource_map(identifier)
        pids, absent, waiting = {str(meta.identifier): None}, dict[str, None](), [graph]
        while waiting:
            for name, member in self.find_all(waiting.pop().members).items():
                if member is None:
                    # One that we may not read is kept, so that its change is reported as failed.
                    (pids if self.node.knows(name) else absent)[name] = None
                elif member.identifier not in pids:
                    pids[str(member.identifier)] = None
                    waiting += self._nested(member)
        return list(pids), list(absent)

    def _nested(self, member: SystemMetadata) -> list[MapGraph]:
        if not (self.formats.is_map(member.format_id) or self.formats.is_package(member.format_id)):
            return []
        try:
            return [self.resource_map(str(member.identifier))[1]]
        except InvalidRequest:
            if self.formats.is_package(member.format_id):
                raise
            return []  # Plain RDF that cannot be parsed is a data file.
