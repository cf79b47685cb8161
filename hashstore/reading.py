"""This module has the half of a store that only reads. It takes no lock."""

import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from hashstore.arguments import Expected, check_algorithm, check_format_id, check_word
from hashstore.backend import Backend
from hashstore.config import StoreConfig
from hashstore.digests import digest_chunks
from hashstore.filehashstore_exceptions import (
    OrphanPidRefsFileFound,
    PidNotFoundInCidRefsFile,
    PidRefsDoesNotExist,
    RefsFileExistsButCidObjMissing,
)
from hashstore.hashstore import NO_PID, ObjectMetadata
from hashstore.layout import CID_REFS, OBJECTS, Layout, parse_cid_ref
from hashstore.streams import chunks_of

Found = TypeVar("Found")

DAMAGE = (OrphanPidRefsFileFound, PidNotFoundInCidRefsFile, RefsFileExistsButCidObjMissing)
_LOOKS = 8


@dataclass(frozen=True, slots=True)
class Document:
    """This is one of a pid's metadata documents. The store keeps only a digest of its format id."""

    path: str
    # Known for the store's default format, and for those that the caller has named.
    format_id: str | None
    open: Callable[[], io.BufferedReader] = field(repr=False, compare=False)


class ReadingStore:
    """This is the part of a store that reads. `HashStore` describes the methods that it declares."""

    def __init__(self, backend: Backend, config: StoreConfig) -> None:
        self.backend = backend
        self.config = config
        self.layout = Layout(config)
        self.depth = config.depth
        self.width = config.width
        self.sysmeta_ns = config.namespace
        self.algorithm = config.algorithm
        self.default_algo_list = list(config.default_algorithms)

    def retrieve_object(self, pid: str) -> io.BufferedReader:
        return self._follow(pid, self.open_object)

    def retrieve_metadata(self, pid: str, format_id: str | None = None) -> io.BufferedReader:
        key = self.layout.document(check_word(pid, "pid"), check_format_id(format_id))
        try:
            return self.backend.open(key)
        except FileNotFoundError:
            wanted = self.sysmeta_ns if format_id is None else format_id
            raise ValueError(f"No metadata found for the pid {pid!r} with format id {wanted!r}.") from None

    def get_hex_digest(self, pid: str, algorithm: str) -> str:
        check_word(pid, "pid")
        name = check_algorithm(algorithm)
        with self.retrieve_object(pid) as stream:
            return digest_chunks(chunks_of(stream), [name])[1][name]

    def find_object(self, pid: str) -> str:
        """Return the cid of the pid's bytes, or raise as `retrieve_object` does."""

        def present(cid: str) -> str:
            if self.object_size(cid) is None:
                raise self._missing(cid)
            return cid

        return self._follow(pid, present)

    def object_size(self, cid: str) -> int | None:
        """Return the size of the object with this cid, tagged or not, or None if it is absent."""
        entry = self.backend.stat(self.layout.object(self.check_cid(cid)))
        return entry.size if entry else None

    def open_object(self, cid: str) -> io.BufferedReader:
        """Open the object with this cid, tagged or not.

        Raises:
            RefsFileExistsButCidObjMissing: The object is not in the store.
        """
        try:
            return self.backend.open(self.layout.object(self.check_cid(cid)))
        except FileNotFoundError:
            raise self._missing(cid) from None

    def verify_object(
        self,
        object_metadata: ObjectMetadata | str,
        checksum: str | None = None,
        checksum_algorithm: str | None = None,
        expected_file_size: int | None = None,
    ) -> None:
        """Read an object, and raise unless it matches its cid and what is given. Nothing is deleted.

        Args:
            object_metadata: A pid, or what `store_object` returned.
            checksum: The expected digest, in hex.
            checksum_algorithm: The algorithm of `checksum`.
            expected_file_size: The expected size in bytes.

        Raises:
            NonMatchingObjSize, NonMatchingChecksum: The bytes are not the expected ones.
            PidRefsDoesNotExist: The pid names no object. A damaged one raises as in `retrieve_object`.

        Example:
            store.verify_object("births.1", expected_file_size=2048)
        """
        expected = Expected.of(checksum, checksum_algorithm, expected_file_size)
        if isinstance(object_metadata, ObjectMetadata):
            pid, cid = object_metadata.pid, self.check_cid(object_metadata.cid)
        else:
            pid, cid = object_metadata, self.find_object(object_metadata)
        found = self.measure(cid, [self.algorithm, *expected.algorithms], pid)
        expected.enforce(found)
        Expected(cid, self.algorithm, None).enforce(found)

    def iter_objects(self) -> Iterator[str]:
        """Yield the cid of every object, tagged or not, in no order."""
        for key in self.backend.walk(OBJECTS):
            if cid := self.layout.digest_at(OBJECTS, key):
                yield cid

    def iter_pids(self) -> Iterator[str]:
        """Yield every tagged pid, in no order. A pid that has only metadata is written nowhere."""
        for key in self.backend.walk(CID_REFS):
            if cid := self.layout.digest_at(CID_REFS, key):
                for pid in dict.fromkeys(parse_cid_ref(self.backend.read(key))):
                    if self.layout.parse_pid_ref(self.backend.read(self.layout.pid_ref(pid))) == cid:
                        yield pid

    def iter_metadata(self, pid: str, format_ids: Iterable[str] = ()) -> Iterator[Document]:
        """Yield all the pid's documents, naming the format of those that are among `format_ids`."""
        folder = self.layout.documents(check_word(pid, "pid"))
        known = {self.layout.document(pid, name): name for name in (self.sysmeta_ns, *format_ids)}
        for key in self.backend.walk(folder):
            if self.layout.is_digest(key.removeprefix(folder)):
                yield Document(self.backend.address(key), known.get(key), partial(self.backend.open, key))

    def _follow(self, pid: str, use: Callable[[str], Found]) -> Found:
        """Follow the pid's references, and use the cid that they lead to."""
        check_word(pid, "pid")
        # A delete between two of our reads looks like damage. Only damage is still there next time.
        for _ in range(_LOOKS - 1):
            try:
                return use(self._cid_of(pid))
            except DAMAGE:
                continue
        return use(self._cid_of(pid))

    def _cid_of(self, pid: str) -> str:
        key = self.layout.pid_ref(pid)
        if (content := self.backend.read(key)) is None:
            raise PidRefsDoesNotExist(f"The pid {pid!r} names no object in this store.")
        advice = "Run `d1index store check`."
        if not (cid := self.layout.parse_pid_ref(content)):
            raise OrphanPidRefsFileFound(f"{self.backend.address(key)} holds no cid for {pid!r}. {advice}")
        if (listed := self.backend.read(self.layout.cid_ref(cid))) is None:
            raise OrphanPidRefsFileFound(f"The pid {pid!r} names {cid}, which has no cid reference. {advice}")
        if pid not in parse_cid_ref(listed):
            raise PidNotFoundInCidRefsFile(f"The cid reference of {cid} does not list {pid!r}. {advice}")
        return cid

    def measure(self, cid: str, algorithms: Iterable[str], pid: str = NO_PID) -> ObjectMetadata:
        with self.open_object(cid) as stream:
            return ObjectMetadata(pid, cid, *digest_chunks(chunks_of(stream), algorithms))

    def check_cid(self, cid: object) -> str:
        if not self.layout.is_digest(checked := check_word(cid, "cid").lower()):
            raise ValueError(
                f"{cid!r} is not a cid: in this store a cid is a {self.algorithm} digest in hex."
            )
        return checked

    def _missing(self, cid: str) -> RefsFileExistsButCidObjMissing:
        address = self.backend.address(self.layout.object(cid))
        return RefsFileExistsButCidObjMissing(f"The object {cid} is not at {address}.")
