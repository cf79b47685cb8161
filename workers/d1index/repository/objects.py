"""This module reads the store for the repository: pids, with their system metadata and bytes."""

import io
from collections.abc import Iterator
from contextlib import suppress

from d1index.model.annotation_document import ANNOTATIONS_FORMAT_ID as ANNOTATIONS_FORMAT_ID
from d1index.model.identifiers import pid_fault
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.repository.cancellation import raise_if_cancelled
from d1index.repository.errors import NotFound, ServiceFailure
from d1index.storage.reader import HEX
from d1index.storage.stores import Stores
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing
from hashstore.interface import stream_in_threads

"""The format id of a member's N-Triples annotation document, stored beside its system metadata."""


class Objects:
    """This class reads objects by pid, from all of a site's stores.

    An object exists from the moment that it has system metadata. No access rule is applied here.
    """

    def __init__(self, stores: Stores) -> None:
        self.stores, self.reader = stores, stores.reader

    def document(self, pid: str) -> bytes | None:
        raise_if_cancelled()
        return None if pid_fault(pid) else self.reader.system_metadata(pid)

    def find(self, pid: str) -> SystemMetadata | None:
        document = self.document(pid)
        return None if document is None else parsed(pid, document)

    def find_readable(self, pid: str) -> SystemMetadata | None:
        """Like `find`, but an object whose system metadata is damaged counts as absent."""
        with suppress(ServiceFailure):
            return self.find(pid)
        return None

    def open(self, pid: str) -> io.BufferedReader:
        if content := self.reader.locate(pid):
            with suppress(RefsFileExistsButCidObjMissing):
                return self.stores.open_object(content.cid)
        self.reader.check()
        raise NotFound(f"The bytes of {pid} are not in this store. Another node may hold them.", pid)

    def annotations(self, pid: str) -> bytes | None:
        return self.stores.document(pid, ANNOTATIONS_FORMAT_ID)

    def documents(self) -> Iterator[tuple[str, bytes]]:
        """Yield every pid with its system metadata document, in no order."""
        reader, overlap = self.reader, self.stores.overlap
        return stream_in_threads(reader.scan, iter(HEX), overlap) if overlap > 1 else reader.scan()

    def scan(self) -> Iterator[tuple[str, SystemMetadata]]:
        """Yield every object whose system metadata can be read, in no order."""
        for pid, document in self.documents():
            with suppress(ServiceFailure):
                yield pid, parsed(pid, document)

    def not_found(self, identifier: str) -> NotFound:
        """Return the error for an unknown identifier, unless the whole store is out of reach."""
        self.reader.check()
        return unknown_identifier(identifier)


def unknown_identifier(identifier: str) -> NotFound:
    """Return the error for an identifier that is absent from a store that has been checked since."""
    return NotFound(f"No object or series has the identifier {identifier[:1000]!r}.", identifier)


def parsed(pid: str, document: bytes) -> SystemMetadata:
    try:
        meta = parse_sysmeta(document)
    except UnreadableSystemMetadata as error:
        raise ServiceFailure(f"The system metadata of {pid} cannot be read. {error}", pid) from None
    # The place in the store says whose document it is, whatever the document says.
    meta.identifier = pid
    return meta
