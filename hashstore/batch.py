"""This module groups many writes that share their syncs."""

import os
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from hashstore.arguments import Expected, check_algorithm, check_format_id, check_word
from hashstore.backend import Staged
from hashstore.commit import Changes, check_tag, commit, named_by, refuse_other_bytes
from hashstore.digests import digest_chunks
from hashstore.hashstore import NO_PID, Data, ObjectMetadata
from hashstore.layout import METADATA_TMP, OBJECTS_TMP
from hashstore.reading import ReadingStore
from hashstore.streams import Stream, check_data, chunks_of
from hashstore.writer import ObjectWriter

# A tag may hold a descriptor while its group is written, and a process often has only 1,024.
_MOST_TAGS = 500
_MOST_FILES = 1000


class Batch:
    """A batch collects writes, and makes them visible and durable a group at a time. Threads may share one.

    A group is written when it is full, on `flush`, and at the end of the `with` block; an exception
    that ends the block drops the unwritten group. Repeating what the store already holds is no error,
    so a job that was cut short can simply be run again.
    """

    def __init__(self, store: ReadingStore) -> None:
        self._store = store
        self._changes = Changes()
        self._mutex = threading.RLock()
        self._failure: BaseException | None = None

    def store_object(
        self,
        pid: str | None,
        data: Data,
        *,
        algorithms: Iterable[str] | None = None,
        checksum: str | None = None,
        checksum_algorithm: str | None = None,
        expected_object_size: int | None = None,
    ) -> ObjectMetadata:
        """Add bytes, untagged if the pid is None. `algorithms` replaces the store's default list.

        The other arguments and the errors are those of `HashStore.store_object`, but a repeat is no error.
        """
        label = NO_PID if pid is None else check_word(pid, "pid")
        expected = Expected.of(checksum, checksum_algorithm, expected_object_size)
        names = [*self._algorithms(algorithms), *expected.algorithms]
        with Stream(check_data(data)) as stream, self.open_writer(names) as writer:
            for chunk in stream:
                writer.write(chunk)
            expected.enforce(replace(writer.finish(), pid=label))
            return writer.commit(pid)

    def link_object(
        self,
        pid: str | None,
        path: str | os.PathLike[str],
        *,
        algorithms: Iterable[str] | None = None,
        checksum: str | None = None,
        checksum_algorithm: str | None = None,
    ) -> ObjectMetadata:
        """Add a file as a hard link, or as a copy where no link can be made.

        The arguments and errors are those of `Store.link_object`. `algorithms` replaces the default list.
        """
        label = NO_PID if pid is None else check_word(pid, "pid")
        expected = Expected.of(checksum, checksum_algorithm, None)
        names = [*self._algorithms(algorithms), *expected.algorithms, self._store.algorithm]
        check_data(path := os.fspath(path))
        if not (linked := self._store.backend.stage_link(OBJECTS_TMP, path)):
            return self.store_object(
                pid, path, algorithms=names, checksum=checksum, checksum_algorithm=checksum_algorithm
            )
        staged, stream = linked
        try:
            with stream:
                before = os.fstat(stream.fileno())
                size, digests = digest_chunks(chunks_of(stream), names)
                after = os.fstat(stream.fileno())
            if (before.st_mtime_ns, size) != (after.st_mtime_ns, after.st_size):
                raise ValueError(f"{path!r} changed while it was read. Import it when it is complete.")
            expected.enforce(found := ObjectMetadata(label, digests[self._store.algorithm], size, digests))
        except BaseException:
            staged.discard()
            raise
        self._add_object(staged, found.cid, pid)
        return found

    def open_writer(self, algorithms: Iterable[str] | None = None) -> ObjectWriter:
        """Start an object whose `commit` adds it to this batch."""
        names = self._algorithms(algorithms)
        staged = self._store.backend.stage(OBJECTS_TMP)
        return ObjectWriter(staged, self._store.algorithm, names, self._add_object)

    def tag_object(self, pid: str, cid: str) -> None:
        """Make the pid name the cid. The bytes must be in the store or the batch when the tag is written."""
        pid, cid = check_tag(self._store, pid, cid)
        refuse_other_bytes(pid, cid, named_by(self._store, pid))
        with self._mutex:
            self._add_tag(pid, cid)
            self._changes.required.add(cid)
            self._flush_if_full()

    def store_metadata(self, pid: str, metadata: Data, format_id: str | None = None) -> str:
        """Add a document, and return the path that it will have."""
        key = self._store.layout.document(check_word(pid, "pid"), check_format_id(format_id))
        with Stream(check_data(metadata)) as stream:
            staged = self._store.backend.stage(METADATA_TMP)
            try:
                for chunk in stream:
                    staged.write(chunk)
                staged.close()
            except BaseException:
                staged.discard()
                raise
        with self._mutex:
            if earlier := self._changes.documents.get((pid, key)):
                earlier.discard()
            self._changes.documents[pid, key] = staged
            self._flush_if_full()
        return self._store.backend.address(key)

    def flush(self) -> bool:
        """Write what has been added, and say whether any object or tag in it was new.

        If a rival has taken one of its pids meanwhile, this raises and writes none of the group. After
        any failure here the batch takes nothing more.
        """
        with self._mutex:
            changes, self._changes = self._changes, Changes()
            if self._failure:
                # A caller that skips refused items must not take a whole lost group for one of them.
                changes.discard()
                raise RuntimeError(f"A group of this batch was lost: {self._failure}") from self._failure
            try:
                return changes != Changes() and commit(self._store, changes)
            except BaseException as error:
                self._failure = error
                raise

    def _algorithms(self, names: Iterable[str] | None) -> list[str]:
        return list(self._store.default_algo_list if names is None else map(check_algorithm, names))

    def _add_object(self, staged: Staged, cid: str, pid: str | None) -> None:
        try:
            if pid is not None:
                refuse_other_bytes(pid, cid, named_by(self._store, pid))
            with self._mutex:
                if pid is not None:
                    self._add_tag(pid, cid)
                if self._changes.objects.setdefault(cid, staged) is not staged:
                    staged.discard()
                self._flush_if_full()
        except BaseException:
            staged.discard()
            raise

    def _add_tag(self, pid: str, cid: str) -> None:
        refuse_other_bytes(pid, cid, self._changes.tags.setdefault(pid, cid))

    def _flush_if_full(self) -> None:
        changes = self._changes
        files = len(changes.objects) + len(changes.documents)
        if self._failure or len(changes.tags) >= _MOST_TAGS or files >= _MOST_FILES:
            self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.flush()
            return
        with self._mutex:
            changes, self._changes = self._changes, Changes()
        changes.discard()
