"""This module has a whole store, on any back end."""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

from hashstore.arguments import Expected, check_algorithm, check_format_id, check_word
from hashstore.backend import NAMED, Backend, Staged
from hashstore.batch import Batch
from hashstore.commit import Changes, check_tag, commit
from hashstore.config import StoreConfig
from hashstore.filehashstore_exceptions import (
    HashStoreRefsAlreadyExists,
    NonMatchingChecksum,
    NonMatchingObjSize,
    StoreObjectForPidAlreadyInProgress,
)
from hashstore.hashstore import Data, HashStore, ObjectMetadata
from hashstore.layout import OBJECTS_TMP
from hashstore.reading import ReadingStore
from hashstore.records import Records
from hashstore.references import delete_pid
from hashstore.streams import check_data
from hashstore.writer import ObjectWriter


class Store(ReadingStore, HashStore):
    """This is a HashStore that reads and writes through any back end. Threads may share it.

    `HashStore` describes the methods that it declares.
    """

    def __init__(self, backend: Backend, config: StoreConfig, *, read_only: bool = False) -> None:
        super().__init__(backend, config)
        self.read_only = read_only
        self._in_progress: dict[tuple[int, str], object] = {}

    def store_object(
        self,
        pid: str | None = None,
        data: Data | None = None,
        additional_algorithm: str | None = None,
        checksum: str | None = None,
        checksum_algorithm: str | None = None,
        expected_object_size: int | None = None,
    ) -> ObjectMetadata:
        if pid is None:
            with self.batch() as batch:
                return batch.store_object(None, check_data(data))
        check_word(pid, "pid")
        extra = [] if additional_algorithm is None else [additional_algorithm]
        with self._working_on(pid) as alone, self.batch() as batch:
            if not alone:
                raise StoreObjectForPidAlreadyInProgress(f"Another thread is storing or deleting {pid!r}.")
            found = batch.store_object(
                pid,
                check_data(data),
                algorithms=[*self.default_algo_list, *extra],
                checksum=checksum,
                checksum_algorithm=checksum_algorithm,
                expected_object_size=expected_object_size,
            )
            if not batch.flush():
                raise _repeated(pid, found.cid)
        return found

    def tag_object(self, pid: str, cid: str) -> None:
        self.check_writable()
        pid, cid = check_tag(self, pid, cid)
        if not commit(self, Changes(tags={pid: cid})):
            raise _repeated(pid, cid)

    def delete_if_invalid_object(
        self,
        object_metadata: ObjectMetadata,
        checksum: str,
        checksum_algorithm: str,
        expected_file_size: int | None,
    ) -> None:
        self.check_writable()
        expected = Expected.of(check_word(checksum, "checksum"), checksum_algorithm, expected_file_size)
        if not isinstance(object_metadata, ObjectMetadata):
            raise ValueError("object_metadata must be the ObjectMetadata that store_object returned.")
        found, cid = object_metadata, self.check_cid(object_metadata.cid)
        if expected.algorithm not in found.hex_digests:
            found = replace(found, hex_digests=self.measure(cid, expected.algorithms).hex_digests)
        try:
            expected.enforce(found)
        except (NonMatchingObjSize, NonMatchingChecksum):
            self.delete_if_untagged(cid)
            raise

    def store_metadata(self, pid: str, metadata: Data, format_id: str | None = None) -> str:
        with self.batch() as batch:
            return batch.store_metadata(pid, metadata, format_id)

    def delete_object(self, pid: str) -> None:
        self.check_writable()
        with self._working_on(check_word(pid, "pid")):
            delete_pid(self.backend, self.layout, pid)

    def delete_metadata(self, pid: str, format_id: str | None = None) -> None:
        self.check_writable()
        key = self.layout.document(check_word(pid, "pid"), check_format_id(format_id))
        with self.backend.lock([self.layout.pid_ref(pid)]):
            everything = format_id is None
            self.backend.remove(list(self.backend.walk(self.layout.documents(pid))) if everything else [key])

    def delete_if_untagged(self, cid: str) -> bool:
        """Delete an object unless it has a cid reference, and say whether it is gone."""
        self.check_writable()
        key = self.layout.cid_ref(cid := self.check_cid(cid))
        with self.backend.lock([key]):
            if self.backend.stat(key):
                return False
            self.backend.remove([self.layout.object(cid)])
            return True

    def link_object(
        self,
        pid: str | None,
        path: str | os.PathLike[str],
        checksum: str | None = None,
        checksum_algorithm: str | None = None,
    ) -> ObjectMetadata:
        """Import a file as a hard link, or as a copy where no link can be made. A repeat is no error.

        Args:
            pid: The object's identifier, or None to leave it untagged.
            path: The file. Once it is linked, writing to it changes the object.
            checksum: The digest that the bytes must have, in hex.
            checksum_algorithm: The algorithm of `checksum`.

        Raises:
            PidRefsAlreadyExistsError: The pid names other bytes.
            NonMatchingChecksum: The bytes are not the expected ones.
            ValueError: The file changed while it was read.

        Example:
            store.link_object("scan.1", "/srv/incoming/scan.tif")
        """
        with self.batch() as batch:
            return batch.link_object(pid, path, checksum=checksum, checksum_algorithm=checksum_algorithm)

    def open_writer(self, algorithms: Iterable[str] | None = None) -> ObjectWriter:
        """Start an object whose bytes are pushed in. `algorithms` replaces the store's default list.

        Raises:
            UnsupportedAlgorithm: An algorithm is unknown.

        Example:
            with store.open_writer(["MD5"]) as writer:
                writer.write(b"year,births")
                writer.commit("births.1")
        """
        self.check_writable()

        def accept(staged: Staged, cid: str, pid: str | None) -> None:
            commit(self, Changes(objects={cid: staged}, tags={} if pid is None else {pid: cid}))

        names = list(self.default_algo_list if algorithms is None else map(check_algorithm, algorithms))
        return ObjectWriter(self.backend.stage(OBJECTS_TMP), self.algorithm, names, accept)

    def batch(self) -> Batch:
        """Start a run of writes that share their syncs. Use it in a `with` block.

        Example:
            with store.batch() as batch:
                for pid, path in files:
                    batch.store_object(pid, path)
        """
        self.check_writable()
        return Batch(self)

    def lock(self, *names: str, wait: bool = True) -> AbstractContextManager[None]:
        """Hold names of the caller's choosing against all other threads, processes and hosts.

        Use it in a `with` block. It is not re-entrant, and does not hold up the store's own methods.
        Without `wait`, a name that is held raises BlockingIOError.
        """
        self.check_writable()
        return self.backend.lock(sorted({NAMED + name for name in names}), wait=wait)

    def records(self, folder: str) -> Records:
        """Return a folder for the caller's own small files, outside objects/, metadata/ and refs/.

        Raises:
            ValueError: The name has other characters than letters, digits, `_`, `-`, `.` and `/`.

        Example:
            store.records("importer").write("position", b"1200")
        """
        return Records(self.backend, folder, read_only=self.read_only)

    def check_writable(self) -> None:
        """Raise PermissionError if the store was opened read-only."""
        if self.read_only:
            raise PermissionError(f"The store at {self.backend.address('')} was opened read-only.")

    @contextmanager
    def _working_on(self, pid: str) -> Iterator[bool]:
        """Yield whether no other thread is at work on the pid. Safety rests on the locks, not on this."""
        key, token = (os.getpid(), pid), object()
        alone = self._in_progress.setdefault(key, token) is token
        try:
            yield alone
        finally:
            if alone:
                del self._in_progress[key]


def _repeated(pid: str, cid: str) -> HashStoreRefsAlreadyExists:
    return HashStoreRefsAlreadyExists(f"The pid {pid!r} already names these bytes ({cid}). Nothing changed.")
