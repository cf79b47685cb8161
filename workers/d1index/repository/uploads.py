"""These classes hold bytes on their way into the store, before they have a pid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from d1index.repository.errors import InsufficientResources, InvalidSystemMetadata, ServiceFailure
from d1index.storage.stores import Stores
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing, UnsupportedAlgorithm
from hashstore.interface import Store, chunks_of, digest_chunks, normalize_algorithm

# What clients put in system metadata. Any other algorithm costs a second read.
USUAL_ALGORITHMS = ("md5", "sha1", "sha256")
_KEPT_IN_MEMORY = 2**20


@dataclass(frozen=True, slots=True)
class Stored:
    """Bytes that are in the store, with or without a pid. `digests` are in hex, by hashlib's names.

    Whoever makes one vouches for its size and digests, so they must never come from a client.
    """

    cid: str
    size: int
    digests: Mapping[str, str]


class Upload:
    """This class takes bytes as they arrive, and hashes them on the way. No reader sees them.

    Use it in a `with` block, or call `discard`: what no transaction has taken by then is dropped.
    """

    def __init__(self, store: Store, algorithms: Iterable[str], limit: int) -> None:
        self._store = store
        self._writer = store.open_writer([known_algorithm(name) for name in algorithms])
        self._limit = limit
        self._chunks: list[bytes] = []
        self.is_stored = False
        self.is_new = False

    @property
    def size(self) -> int:
        return self._writer.size

    def write(self, chunk: bytes) -> int:
        if self.size + len(chunk) > self._limit:
            self.discard()
            raise InsufficientResources(
                f"The object is larger than this node's limit of {self._limit:,} bytes (--max-object-size)."
            )
        if self.size + len(chunk) <= _KEPT_IN_MEMORY:
            self._chunks.append(bytes(chunk))
        return self._writer.write(chunk)

    def finish(self) -> Stored:
        """End the bytes, and return what they will be once they are stored."""
        found = self._writer.finish()
        return Stored(found.cid, found.obj_size, found.hex_digests)

    def store(self) -> Stored:
        """Rename the bytes into the store, without a pid. Unless they get one, a sweep removes them."""
        stored = self.finish()
        if not self.is_stored:
            self.is_new = self._store.object_size(stored.cid) is None
            self._writer.commit()
            self.is_stored = True
        return stored

    def in_memory(self) -> bytes | None:
        """Return the bytes if they are few."""
        return b"".join(self._chunks) if self.size <= _KEPT_IN_MEMORY else None

    def discard(self) -> None:
        self._writer.discard()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()


def known_algorithm(name: str) -> str:
    try:
        return normalize_algorithm(name)
    except UnsupportedAlgorithm as error:
        raise InvalidSystemMetadata(str(error)) from None


def digest_of(stores: Stores, content: Upload | Stored, algorithm: str) -> str:
    """Return a digest that was taken on the way in, or else read the bytes again for it."""
    name = known_algorithm(algorithm)
    if digest := (content.finish() if isinstance(content, Upload) else content).digests.get(name):
        return digest
    try:
        with stores.open_object(_in_store(content).cid) as stream:
            return digest_chunks(chunks_of(stream), [name])[1][name]
    except RefsFileExistsButCidObjMissing:
        raise bytes_gone("the object") from None


def bytes_of(stores: Stores, content: Upload | Stored) -> bytes:
    if isinstance(content, Upload) and (held := content.in_memory()) is not None:
        return held
    try:
        with stores.open_object(_in_store(content).cid) as stream:
            return stream.read()
    except RefsFileExistsButCidObjMissing:
        raise bytes_gone("the object") from None


def bytes_gone(what: str) -> ServiceFailure:
    return ServiceFailure(
        f"The bytes staged for {what} have since been swept or deleted from the store. Send them again."
    )


def _in_store(content: Upload | Stored) -> Stored:
    return content.store() if isinstance(content, Upload) else content
