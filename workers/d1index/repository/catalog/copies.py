"""A catalogue has one snapshot in the store, which never changes, and a working copy on each host."""

import fcntl
import hashlib
import logging
import os
import shutil
import socket
import sqlite3
import tempfile
import time
import uuid
import weakref
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from d1index.logs import log
from d1index.repository.cancellation import raise_if_cancelled
from d1index.repository.catalog.database import FORMAT, Database, State
from d1index.repository.errors import ServiceFailure
from d1index.repository.record_store import RecordStore
from hashstore.interface import chunks_of
from hashstore.interface.files import is_local

_HEAD = "lookup/catalog-head"
_FILES = "lookup/catalogs"
_LOCK = "repository snapshot"
_DAY = 86_400
_DAYS_UNUSED = 30


@dataclass(frozen=True)
class Snapshot:
    """What the store says of its snapshot. `generation` changes whenever the store is scanned anew."""

    generation: str
    file: str
    crc32: int
    work: int
    format: int = FORMAT


class Snapshots:
    """The snapshot in one store."""

    def __init__(self, record_store: RecordStore) -> None:
        self._record_store = record_store

    def latest(self) -> Snapshot | None:
        """Return the snapshot, or None if there is none, or none that this release reads."""
        with suppress(ServiceFailure, LookupError):
            record = self._record_store.read(_HEAD) or {}
            if record["format"] == FORMAT:
                return Snapshot(record["generation"], record["file"], record["crc32"], record["work"])
        return None

    def fetch(self, snapshot: Snapshot, target: Path) -> bool:
        """Copy the snapshot into a file. Return False if it has been replaced or is damaged."""
        crc32 = 0
        with suppress(FileNotFoundError), self._record_store.open(f"{_FILES}/{snapshot.file}") as source:
            with target.open("wb") as copy:
                for chunk in chunks_of(source):
                    raise_if_cancelled()
                    crc32 = zlib.crc32(chunk, crc32)
                    copy.write(chunk)
            return crc32 == snapshot.crc32
        return False

    def publish(self, source: Path, generation: str, *, replaces_others: bool) -> None:
        """Make a closed database the snapshot, unless a later scan's or a later state's is there."""
        with closing(sqlite3.connect(f"{source.absolute().as_uri()}?immutable=1", uri=True)) as connection:
            work = State.read(connection).work
        name, crc32 = f"{uuid.uuid4().hex}.sqlite", 0

        def chunks() -> Iterator[bytes]:
            nonlocal crc32
            with source.open("rb") as file:
                for chunk in chunks_of(file):
                    raise_if_cancelled()
                    crc32 = zlib.crc32(chunk, crc32)
                    yield chunk

        with self._record_store.store.lock(_LOCK):
            latest = self.latest()
            if latest and not replaces_others and (latest.generation != generation or latest.work > work):
                return
            self._record_store.write_chunks(f"{_FILES}/{name}", chunks())
            self._record_store.write(_HEAD, asdict(Snapshot(generation, name, crc32, work)))
            older = [f"{_FILES}/{other}" for other in self._record_store.children(_FILES) if other != name]
            self._record_store.remove(*older)


class WorkingCopies:
    """The folder in which one user on this host keeps a copy of one store's catalogue.

    A file is never replaced under its name, since a process that has the old one open would then share its
    write-ahead log with the new one. Each has a name of its own, and the latest of a generation counts.
    """

    def __init__(self, parent: Path | None, store_address: str) -> None:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "d1index", "catalogs")
        self._parent = Path(os.path.expanduser(parent or usual))
        self._address = store_address if "://" in store_address else os.path.realpath(store_address)

    @cached_property
    def folder(self) -> Path:
        try:
            self._parent.mkdir(parents=True, exist_ok=True)
            # SQLite's locks need shared memory, so hosts that share a home folder must not share a file.
            host = "" if is_local(str(self._parent)) else socket.gethostname()
            key = os.fsencode(f"{host} {os.geteuid()} {self._address}")
            folder = self._parent / hashlib.sha256(key).hexdigest()[:32]
            folder.mkdir(0o700, exist_ok=True)
            os.utime(folder)
            (folder / "lock").touch()
        except OSError as error:
            advice = "Each start will copy the catalogue anew. Set --catalog-dir to a folder that stays."
            log(logging.WARNING, "catalog_dir_unusable", path=str(self._parent), cause=error, advice=advice)
            folder = Path(tempfile.mkdtemp(prefix="d1index-catalog-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep this host's other processes from making a copy at the same time."""
        # The folder is a cache, which someone may have emptied.
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        with (self.folder / "lock").open("w") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def open(self, generation: str) -> Database | None:
        """Open the copy of that generation, if there is one that can be read."""
        if not (path := max(self.folder.glob(f"{FORMAT}-{generation}-*.sqlite"), default=None)):
            return None
        try:
            return Database(path)
        except sqlite3.DatabaseError:
            self.discard(path)
            return None

    @contextmanager
    def new_file(self) -> Iterator[Path]:
        """Yield a path for a database in the making. Unless it is installed, it is removed afterwards."""
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        path = self.folder / f"new-{uuid.uuid4().hex}"
        try:
            yield path
        finally:
            self.discard(path)

    def install(self, path: Path, generation: str) -> None:
        """Make a closed database the copy, and remove what is no longer used. The caller holds the lock."""
        with path.open("rb") as file:
            os.fsync(file.fileno())
        for older in self.folder.glob(f"{FORMAT}-*.sqlite"):
            self.discard(older)
        path.rename(self.folder / f"{FORMAT}-{generation}-{time.time_ns()}.sqlite")
        with suppress(OSError):
            self._remove_unused()

    def discard(self, path: Path) -> None:
        for suffix in ("", "-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)

    def _remove_unused(self) -> None:
        """Remove what killed processes left, and the copies of stores that nobody has opened for long."""
        for leftover in self.folder.glob("new-*"):
            if leftover.stat().st_mtime < time.time() - _DAY:
                leftover.unlink()
        for lock in self._parent.glob("[0-9a-f]" * 32 + "/lock"):
            if (
                max(file.stat().st_mtime for file in lock.parent.iterdir())
                < time.time() - _DAYS_UNUSED * _DAY
            ):
                shutil.rmtree(lock.parent)
