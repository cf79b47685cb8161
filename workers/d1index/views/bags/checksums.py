"""The CRCs and digests that a bag needs are computed as the bytes pass, and kept for the next time.

They are filed under a true digest of the bytes, never under a checksum from system metadata. So they
cannot go out of date, and stores may share one file of them.
"""

import hashlib
import logging
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from d1index.logs import log

CRC = "crc32"
FILE_NAME = "checksums.v1.sqlite"

_SAVE_SECONDS = 2.0
_WORTH_SAVING_AT_ONCE = 1 << 26
_WORTH_A_THREAD = 1 << 18
_MOST_UNFINISHED = 1000

# hashlib lets go of the interpreter lock, so one file's digests can use several cores.
_THREADS = ThreadPoolExecutor(thread_name_prefix="checksums")


class Tally:
    """The checksums of the first `position` bytes of a file."""

    def __init__(self, algorithms: Iterable[str]) -> None:
        self.position = 0
        self._crc = 0
        self._hashes = {name: hashlib.new(name, usedforsecurity=False) for name in algorithms}

    def feed(self, offset: int, chunk: bytes) -> None:
        """Take from a chunk that was read at `offset` whatever comes next, if it has that."""
        if not offset <= self.position < offset + len(chunk):
            return
        new = memoryview(chunk)[self.position - offset :]
        hashes = list(self._hashes.values())
        running = []
        while len(hashes) > 1 and len(new) >= _WORTH_A_THREAD:
            running.append(_THREADS.submit(hashes.pop(0).update, new))
        for state in hashes:
            state.update(new)
        self._crc = zlib.crc32(new, self._crc)
        for future in running:
            future.result()
        self.position += len(new)

    def values(self) -> dict[str, str]:
        return {CRC: f"{self._crc:08x}", **{name: state.hexdigest() for name, state in self._hashes.items()}}


class ChecksumCache:
    """This cache keeps the checksums of files, by cid, in an SQLite file.

    Safe to share between threads and processes. Where the file cannot be used, memory is.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._database: sqlite3.Connection | None = None
        self._unsaved: dict[str, str] = {}
        self._saved_at = time.monotonic()
        self._unfinished: dict[tuple[str, tuple[str, ...]], Tally] = {}

    def get(self, key: str) -> dict[str, str]:
        with self._lock:
            if (text := self._unsaved.get(key)) is None:
                rows = self._run("SELECT sums FROM checksums WHERE content = ?", [(key,)])
                text = rows[0][0] if rows else ""
        words = text.split()
        return dict(zip(words[::2], words[1::2], strict=False))

    def put(self, key: str, values: dict[str, str], size: int) -> None:
        with self._lock:
            self._unsaved[key] = " ".join(word for pair in values.items() for word in pair)
        if size >= _WORTH_SAVING_AT_ONCE or time.monotonic() - self._saved_at > _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        with self._lock:
            if self._unsaved:
                self._run("INSERT OR REPLACE INTO checksums VALUES (?, ?)", sorted(self._unsaved.items()))
            self._unsaved, self._saved_at = {}, time.monotonic()

    def take_tally(self, key: str, algorithms: tuple[str, ...]) -> Tally:
        """Return the tally that a broken download left, or a new one. It is the caller's alone."""
        with self._lock:
            return self._unfinished.pop((key, algorithms), None) or Tally(algorithms)

    def leave_tally(self, key: str, algorithms: tuple[str, ...], tally: Tally) -> None:
        with self._lock:
            self._unfinished[key, algorithms] = tally
            if len(self._unfinished) > _MOST_UNFINISHED:
                del self._unfinished[next(iter(self._unfinished))]

    def _run(self, statement: str, rows: list[tuple[str]] | list[tuple[str, str]]) -> list[tuple[str]]:
        try:
            if self._database is None:
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._database = _connect(self._folder / FILE_NAME)
            if statement.startswith("SELECT"):
                return self._database.execute(statement, rows[0]).fetchall()
            with self._database:
                self._database.executemany(statement, rows)
        except (OSError, sqlite3.Error) as error:
            # A rival that holds the file for long costs only these rows.
            if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_BUSY:
                log(logging.WARNING, "checksum_cache_unusable", path=self._folder / FILE_NAME, cause=error)
                self._database = _connect(":memory:")
        return []


def _connect(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, check_same_thread=False)
    database.execute(
        "CREATE TABLE IF NOT EXISTS checksums (content TEXT PRIMARY KEY, sums TEXT) WITHOUT ROWID"
    )
    return database
