"""This module holds a site's labelled stores, as the write side and the views use them.

Most sites have one.
"""

import errno
import io
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

from d1index.model.annotation_document import ANNOTATIONS_FORMAT_ID, statement_fields
from d1index.model.errors import SettingsError
from d1index.model.fields import Extraction
from d1index.storage.hashstore_reader import ANNOTATED, INDEXING_RECORDS, HashStoreReader
from d1index.storage.hidden import HIDDEN_FORMAT_ID, Hidden, decode_hidden
from d1index.storage.reader import StoreReader
from d1index.storage.settings import MAIN, StoreSettings
from d1index.storage.union_reader import UnionReader, first_found, lookup_order
from hashstore.filehashstore_exceptions import PidRefsDoesNotExist, RefsFileExistsButCidObjMissing
from hashstore.interface import Batch, Store, chunks_of
from hashstore.interface.files import named_by

Documents = Iterable[tuple[str | None, bytes]]
Writer = Callable[[str, str | None, Documents], None]
"""Given a pid, the cid to tag it with if it is new, and its documents with their format ids."""


def record_annotated(store: Store) -> None:
    """Write the record that makes workers look for annotation documents in this store."""
    records = store.records(INDEXING_RECORDS)
    if records.read(ANNOTATED) is None:
        records.write(ANNOTATED, b'{"version":1}\n')


class Stores:
    """These are a site's stores, by label.

    Each is a whole HashStore. `main` also keeps the locks, the journal and the log for them all.

    A pid is in one store, or in two while a move is unfinished. Then a write goes to both.
    """

    def __init__(
        self,
        stores: Mapping[str, Store],
        default: str = MAIN,
        settings: Mapping[str, StoreSettings] | None = None,
    ) -> None:
        self.by_label, self.default, self.main = stores, default, stores[MAIN]
        self.settings = settings or dict.fromkeys(stores, StoreSettings())
        self.overlap = max(store.backend.overlap for store in stores.values())
        self._all = list(stores.values())
        self._several = len(stores) > 1
        self._readers = {label: HashStoreReader(s.backend, s.config) for label, s in stores.items()}
        readers = list(self._readers.values())
        self.reader: StoreReader = UnionReader(readers) if self._several else readers[0]

    def get(self, label: str | None = None) -> Store:
        """Return the store with this label, or the default one."""
        if found := self.by_label.get(label or self.default):
            return found
        raise SettingsError(
            f"No store has the label {label!r}. Known: {', '.join(self.by_label)}. See --stores-file."
        )

    def home(self, pid: str) -> str | None:
        """Return the label of the store that has the pid's system metadata."""

        def look(label: str) -> str | None:
            return None if self._readers[label].system_metadata(pid) is None else label

        return first_found(list(self.by_label), look)

    def holding(self, cid: str) -> str | None:
        """Return the label of a store that has these bytes."""

        def look(label: str) -> str | None:
            return None if self.by_label[label].object_size(cid) is None else label

        return first_found(list(self.by_label), look)

    def named_by(self, pid: str) -> str | None:
        """Return what the pid's reference holds, even if that is no cid."""
        return first_found(self._all, lambda store: named_by(store, pid))

    def require_all(self) -> None:
        """Raise `Unavailable` if a store is unmounted, since a writer would take its pids for absent."""
        if self._several:
            self.reader.check()

    def document(self, pid: str, format_id: str) -> bytes | None:
        return first_found(self._all, lambda s: s.backend.read(s.layout.document(pid, format_id)))

    def object_size(self, cid: str) -> int | None:
        return first_found(self._all, lambda store: store.object_size(cid))

    def open_object(self, cid: str) -> io.BufferedReader:
        """Open the bytes wherever they are, and go on reading them if they are moved meanwhile."""
        if not self._several:
            return self.main.open_object(cid)
        return io.BufferedReader(_Following(partial(self._open_anywhere, cid)))

    def delete_if_untagged(self, cid: str) -> None:
        for store in self._all:
            if not self._several or store.object_size(cid) is not None:
                store.delete_if_untagged(cid)

    def pinned(self, pids: Collection[str]) -> AbstractContextManager[None]:
        """Keep moves and other writers off these pids."""
        if not self._several:
            return nullcontext()
        self.require_all()
        return self.main.lock(*(f"placement {pid}" for pid in pids))

    @contextmanager
    def writing(self, pids: Collection[str], label: str | None) -> Iterator[Writer]:
        """Write, in batches, to these pids where they are. New ones go to the labelled store."""
        with self.pinned(pids), ExitStack() as stack:

            @cache
            def batch_of(store: Store) -> Batch:
                return stack.enter_context(store.batch())

            record_annotated_once = cache(record_annotated)

            def write(pid: str, cid: str | None, documents: Documents) -> None:
                for store in self._holders(pid) or [self.get(label)]:
                    if cid:
                        self._bring(cid, store)
                        batch_of(store).tag_object(pid, cid)
                    for format_id, content in documents:
                        if (
                            format_id == ANNOTATIONS_FORMAT_ID
                            and statement_fields(pid, content) != Extraction()
                        ):
                            record_annotated_once(store)
                        batch_of(store).store_metadata(pid, io.BytesIO(content), format_id)

            yield write

    def delete(self, pid: str) -> None:
        """Remove the pid from every store. It need not be in any."""
        with self.pinned([pid]):
            for store in self._all:
                try:
                    store.delete_object(pid)
                except PidRefsDoesNotExist:
                    store.delete_metadata(pid)

    def hide(self, pid: str, record: bytes) -> None:
        """Put a `Hidden` record in place of the pid's system metadata. Doing so again is harmless."""
        with self.pinned([pid]):
            for store in self._holders(pid):
                store.store_metadata(pid, io.BytesIO(record), HIDDEN_FORMAT_ID)
                store.delete_metadata(pid, store.layout.namespace)

    def hidden(self, pid: str) -> Hidden | None:
        """Return the record of a hidden object. One left beside system metadata counts for nothing."""
        record = self.document(pid, HIDDEN_FORMAT_ID)
        if record is None or self.reader.system_metadata(pid) is not None:
            return None
        return decode_hidden(pid, record)

    def forget_hidden(self, pid: str) -> None:
        """Remove the record of an object that has system metadata again."""
        with self.pinned([pid]):
            for store in self._holders(pid):
                store.delete_metadata(pid, HIDDEN_FORMAT_ID)

    def _holders(self, pid: str) -> list[Store]:
        def holds(store: Store) -> bool:
            return any(map(store.backend.stat, (store.layout.document(pid), store.layout.pid_ref(pid))))

        return list(filter(holds, self._all)) if self._several else self._all

    def _bring(self, cid: str, store: Store) -> None:
        """Copy in bytes that were staged in another store."""
        if self._several and store.object_size(cid) is None:
            with self.open_object(cid) as stream, store.open_writer([]) as writer:
                for chunk in chunks_of(stream):
                    writer.write(chunk)
                if writer.finish().cid != cid:
                    raise RefsFileExistsButCidObjMissing(f"The only copy of the object {cid} is corrupt.")
                writer.commit()

    def _open_anywhere(self, cid: str) -> io.BufferedReader:
        for store in lookup_order(self._all):
            try:
                return store.open_object(cid)
            except RefsFileExistsButCidObjMissing:
                continue
        self.reader.check()
        raise RefsFileExistsButCidObjMissing(f"The object {cid} is in none of the stores.")


class _Following(io.RawIOBase):
    """This is an open object that is opened again, at the same position, if it moves to another store.

    On a local disk an open file stays readable after it is removed, but on S3 or NFS it does not.
    """

    def __init__(self, open_bytes: Callable[[], io.BufferedReader]) -> None:
        self._open = open_bytes
        # If opening raises, `close` is still called when this is collected, and needs a stream to close.
        self._stream: io.BufferedIOBase = io.BytesIO()
        self._stream = open_bytes()
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._position = self._stream.seek(offset, whence)
        return self._position

    def readall(self) -> bytes:
        return b"".join(chunks_of(self))

    def readinto(self, buffer: Any, /) -> int:
        try:
            count = self._stream.readinto(buffer)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
            self._stream.close()
            try:
                self._stream = self._open()
            except RefsFileExistsButCidObjMissing:
                raise error from None
            self._stream.seek(self._position)
            count = self._stream.readinto(buffer)
        self._position += count
        return count

    def close(self) -> None:
        self._stream.close()
        super().close()
