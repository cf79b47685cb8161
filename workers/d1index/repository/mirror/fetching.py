"""This module asks a node about one object, and stages its bytes if the store needs them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

from d1index.model.errors import D1IndexError, Unavailable
from d1index.model.identifiers import pid_fault
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.node.client import NodeClient, backoff_for_node
from d1index.node.errors import NodeRefusal, ReplyLost
from d1index.repository.mirror.throttle import Throttle
from d1index.repository.uploads import Stored, digest_of, known_algorithm
from d1index.storage.stores import Stores
from hashstore.filehashstore_exceptions import NonMatchingChecksum, RefsFileExistsButCidObjMissing
from hashstore.interface import STANDARD_NAMES, Batch, Store, chunks_of
from hashstore.interface.files import named_by

_DOWNLOAD_TRIES = 3


class Answer(StrEnum):
    """What became of asking about a pid. The last three are the reasons for hiding an object."""

    CURRENT = "current"
    FAILED = "failed"
    GONE = "gone"
    UNREADABLE = "unreadable"
    OTHER_BYTES = "other_bytes"


@dataclass(frozen=True, slots=True)
class Fetched:
    """One answer. With `content`, the pid is to be created; without, only `document` may be new."""

    pid: str
    answer: Answer
    meta: SystemMetadata | None = None
    document: bytes | None = None
    content: Stored | None = None
    copied_bytes: int = 0
    cause: str = ""


class BadObject(D1IndexError):
    """The node's object cannot be copied as it is."""


@dataclass(frozen=True, slots=True)
class LocalCopy:
    """The node's own store, from which bytes are read, or with `link` hard-linked, in place of a download."""

    store: Store
    link: bool


class Fetcher:
    """This class fetches for one store. Threads may share it."""

    def __init__(
        self, node: NodeClient, stores: Stores, local: LocalCopy | None, objects: Throttle, size: Throttle
    ) -> None:
        self._node, self._stores, self._local = node, stores, local
        self._object_rate, self._byte_rate = objects, size

    def fetch(self, pid: str, batch: Batch) -> Fetched:
        """Return the answer for one pid. Only an outage, a refused token or a failing store is raised."""
        self._object_rate.take(1)
        try:
            return self._fetch(pid, batch)
        except ReplyLost as error:
            # If the node answers other calls, then the trouble is this object's.
            self._node.clock()
            return Fetched(pid, Answer.FAILED, cause=str(error))
        except Unavailable:
            raise
        except D1IndexError as error:
            if isinstance(error, NodeRefusal) and error.name == "NotAuthorized":
                return Fetched(pid, Answer.UNREADABLE)
            return Fetched(pid, Answer.FAILED, cause=str(error))

    def _fetch(self, pid: str, batch: Batch) -> Fetched:
        if fault := pid_fault(pid):
            raise BadObject(f"It cannot be a pid: {fault}.")
        document = self._node.system_metadata(pid)
        if document is None:
            return Fetched(pid, Answer.GONE)
        meta = parse_sysmeta(document)
        if meta.identifier != pid:
            if meta.series_id == pid:
                return Fetched(pid, Answer.GONE)
            raise BadObject(f"Its system metadata has the identifier {meta.identifier!r}.")
        if not (meta.checksum and meta.checksum_algorithm) or meta.size is None:
            raise BadObject(
                "Its system metadata has no checksum or no size, so its bytes cannot be verified."
            )
        found = self._stores.reader.locate(pid)
        if found is None:
            content = self._stage(pid, meta, batch)
            if self._stores.named_by(pid) not in (None, content.cid):
                return Fetched(pid, Answer.OTHER_BYTES)
            return Fetched(pid, Answer.CURRENT, meta, document, content, content.size)
        content, stored = Stored(found.cid, found.size, {}), self._stores.reader.system_metadata(pid)
        if not self._is_same(meta, content, stored):
            return Fetched(pid, Answer.OTHER_BYTES)
        return Fetched(pid, Answer.CURRENT, meta, document, content if stored is None else None)

    def _is_same(self, meta: SystemMetadata, content: Stored, stored: bytes | None) -> bool:
        """Say whether the bytes that the store has under the pid are those that `meta` describes."""
        algorithm, checksum = known_algorithm(str(meta.checksum_algorithm)), str(meta.checksum).lower()
        if content.size != meta.size:
            return False
        if algorithm == self._stores.main.algorithm:
            return content.cid == checksum
        with suppress(UnreadableSystemMetadata):
            if stored and str(parse_sysmeta(stored).checksum).lower() == checksum:
                return True
        return digest_of(self._stores, content, algorithm) == checksum

    def _stage(self, pid: str, meta: SystemMetadata, batch: Batch) -> Stored:
        if self._local:
            # Whatever is wrong with the file there, the node's own answer decides.
            with suppress(
                BadObject, NonMatchingChecksum, RefsFileExistsButCidObjMissing, OSError, ValueError
            ):
                return self._from_store(self._local, pid, meta, batch)
        backoff = backoff_for_node()
        for _ in range(min(self._node.attempts, _DOWNLOAD_TRIES) - 1):
            with self._node.get(pid) as reply, suppress(ReplyLost):
                return self._copy(reply.chunks(), meta, batch)
            backoff.sleep()
        with self._node.get(pid) as reply:
            return self._copy(reply.chunks(), meta, batch)

    def _from_store(self, local: LocalCopy, pid: str, meta: SystemMetadata, batch: Batch) -> Stored:
        store = local.store
        cid = named_by(store, pid)
        if not cid or not store.layout.is_digest(cid) or store.object_size(cid) != meta.size:
            raise BadObject("The node's store lacks it.")
        if not local.link:
            with store.open_object(cid) as stream:
                return self._copy(chunks_of(stream), meta, batch)
        path, algorithm = store.backend.address(store.layout.object(cid)), str(meta.checksum_algorithm)
        found = batch.link_object(
            None, path, algorithms=[], checksum=meta.checksum, checksum_algorithm=known_algorithm(algorithm)
        )
        self._byte_rate.take(found.obj_size)
        return Stored(found.cid, found.obj_size, found.hex_digests)

    def _copy(self, chunks: Iterable[bytes], meta: SystemMetadata, batch: Batch) -> Stored:
        algorithm = known_algorithm(str(meta.checksum_algorithm))
        with batch.open_writer([algorithm]) as writer:
            for chunk in chunks:
                writer.write(chunk)
                if writer.size > (meta.size or 0):
                    raise BadObject(f"It is larger than the {meta.size} bytes that its system metadata says.")
                self._byte_rate.take(len(chunk))
            found = writer.finish()
            digest = found.hex_digests[algorithm]
            if (found.obj_size, digest) != (meta.size, str(meta.checksum).lower()):
                raise BadObject(
                    f"It has {found.obj_size} bytes and the {STANDARD_NAMES[algorithm]} checksum {digest}, "
                    f"but its system metadata says {meta.size} and {meta.checksum}."
                )
            writer.commit()
        return Stored(found.cid, found.obj_size, found.hex_digests)
