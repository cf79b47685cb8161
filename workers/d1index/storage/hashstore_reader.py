"""This module is the indexer's view of a HashStore."""

import errno
import logging
from collections.abc import Container, Iterator
from itertools import groupby

from d1index.logs import log
from d1index.model.annotation_document import ANNOTATIONS_FORMAT_ID, MAX_BYTES
from d1index.model.errors import Unavailable
from d1index.storage.naming import HEAD, pid_in_document, pid_in_references
from d1index.storage.reader import HEX, Content
from hashstore.interface.files import METADATA, Backend, FileBackend, Layout, StoreConfig, own_key

# What a mount says when its server is gone, or has dropped this client.
OUT_OF_REACH = frozenset(
    getattr(errno, name)
    for name in (
        *("ESTALE", "ENOTCONN", "ETIMEDOUT", "ESHUTDOWN", "ENODEV", "ENXIO", "ENOLINK", "EREMOTEIO"),
        *("ECONNABORTED", "ECONNREFUSED", "ECONNRESET"),
        *("EHOSTDOWN", "EHOSTUNREACH", "ENETDOWN", "ENETUNREACH"),
    )
)

# A record with this name says that the store has annotation documents which give fields. Without it,
# workers do not look for one beside each object.
INDEXING_RECORDS = "indexing"
ANNOTATED = "annotated"


class HashStoreReader:
    """This is the `StoreReader` of one HashStore. That protocol says what each method promises."""

    def __init__(self, backend: Backend, config: StoreConfig) -> None:
        self._backend = backend
        self._layout = Layout(config)
        self.is_remote = backend.overlap > 1

    def check(self) -> None:
        try:
            self._backend.probe()
        except OSError as error:
            raise self._unavailable(error) from None

    def system_metadata(self, pid: str) -> bytes | None:
        return self._read(self._layout.document(pid))

    def has_annotations(self) -> bool:
        return self._read_or_empty(own_key(f"{INDEXING_RECORDS}/{ANNOTATED}")) is not None

    def annotations(self, pid: str) -> bytes | None:
        return self._read(self._layout.document(pid, ANNOTATIONS_FORMAT_ID), MAX_BYTES + 1)

    def cid(self, pid: str) -> str | None:
        # Like Metacat, we do not ask the cid reference: it serves a pid whose line there was lost.
        return self._layout.parse_pid_ref(self._read(self._layout.pid_ref(pid))) or None

    def locate(self, pid: str, doc_id: str | None = None) -> Content | None:
        if not (cid := self.cid(pid)):
            return None
        try:
            entry = self._backend.stat(self._layout.object(cid))
        except OSError as error:
            self.blame_store(error)
            raise
        return Content(cid, entry.size) if entry else None

    def read(self, content: Content) -> bytes | None:
        return self._read(self._layout.object(content.cid))

    def digest(self, pid: str) -> str:
        return self._layout.digest(pid)

    def scan(self, prefix: str = "", skipped: Container[str] = ()) -> Iterator[tuple[str, bytes]]:
        """The pids whose digests are `skipped` are not read."""
        self.check()
        for digest, documents in self.folders(prefix):
            if digest not in skipped and (found := self._identify(digest, documents)):
                yield found
        # A store that was unmounted half-way has simply seemed to end.
        self.check()

    def folders(self, prefix: str) -> Iterator[tuple[str, list[str]]]:
        """Yield the digest of each pid that has documents, with their keys."""
        keys = (key for start in self._starts(prefix) for key in self._backend.walk(start, self._skip_folder))
        for folder, group in groupby(keys, lambda key: key.rpartition("/")[0]):
            documents = [key for key in group if self._layout.is_digest(key[len(folder) + 1 :])]
            if documents and (digest := self._layout.digest_at(METADATA, folder)):
                yield digest, documents

    def _starts(self, prefix: str) -> list[str]:
        """Name 16 folders if that spares listing their parent, which on CephFS holds up other threads."""
        longer = [self._layout.start(METADATA, prefix + digit) for digit in HEX]
        start = self._layout.start(METADATA, prefix)
        if isinstance(self._backend, FileBackend) and longer[0].endswith("/") and not start.endswith("/"):
            return longer
        return [start]

    def _identify(self, digest: str, documents: list[str]) -> tuple[str, bytes] | None:
        """Return the pid that owns these documents, with its system metadata if that is among them."""
        heads: dict[str, bytes] = {}
        pid = None
        for key in documents:
            if (head := self._read_or_empty(key, HEAD)) is not None:
                heads[key] = head
                if pid := pid_in_document(self._layout, digest, head):
                    break
        if heads and not (pid := pid or self._pid_in_references(digest)):
            path = self._backend.address(next(iter(heads)))
            log(logging.WARNING, "pid_unknown", path=path, cause="no document or reference names its pid")
        if not pid or (key := self._layout.document(pid)) not in documents:
            return None
        content = heads[key] if key in heads and len(heads[key]) < HEAD else self._read_or_empty(key)
        return None if content is None else (pid, content)

    def _pid_in_references(self, digest: str) -> str | None:
        try:
            return pid_in_references(self._backend, self._layout, digest)
        except OSError as error:
            self.blame_store(error)
            return None

    def _read_or_empty(self, key: str, limit: int | None = None) -> bytes | None:
        try:
            return self._read(key, limit)
        except OSError as error:
            log(logging.WARNING, "file_unreadable", path=self._backend.address(key), cause=error.strerror)
            return b""

    def _skip_folder(self, folder: str, error: OSError) -> None:
        self.blame_store(error)
        log(logging.WARNING, "folder_unreadable", path=self._backend.address(folder), cause=error.strerror)

    def _read(self, key: str, limit: int | None = None) -> bytes | None:
        try:
            return self._backend.read(key, limit)
        except OSError as error:
            self.blame_store(error)
            raise

    def blame_store(self, error: OSError) -> None:
        """Raise `Unavailable` if the error is the whole store's, and not one file's."""
        if error.errno in OUT_OF_REACH:
            raise self._unavailable(error) from None
        self.check()

    def _unavailable(self, error: OSError) -> Unavailable:
        address = self._backend.address("")
        hint = "" if address.startswith("s3://") else " Is it mounted?"
        return Unavailable(f"The store at {address} cannot be read.{hint} {error}")
