"""This module keeps a store's keys as keys under a prefix of a bucket."""

import errno
import hashlib
import io
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

from hashstore.backend import NAMED, KeyInfo, OnError
from hashstore.config import CONFIG_KEY
from hashstore.layout import METADATA, OWN
from hashstore.s3.bucket import OVERLAP, Bucket, Server
from hashstore.s3.conditions import Spelling, probe_conditions
from hashstore.s3.download import open_key
from hashstore.s3.locks import LEASE_SECONDS, LockTable
from hashstore.s3.staged import StagedBytes, StagedKey, temporary_key
from hashstore.threads import map_in_threads

TOUCHED = OWN + "touched/"


class S3Backend:
    """A store's back end on S3. `Backend` says what each method promises; `move` copies and then deletes."""

    overlap = OVERLAP

    def __init__(self, url: str, server: Server, lease: float = LEASE_SECONDS) -> None:
        self.bucket = Bucket(url, server, self._check_locks)
        self._unguarded = Bucket(url, server)
        self._spelling: Spelling | None = None
        # Callers' locks have a table of their own, which halves the rivals for each.
        self._references, self._named = (
            LockTable(self._unguarded, f"{OWN}locks/{name}", lease, self.require_conditions)
            for name in ("references", "named")
        )

    def require_conditions(self) -> Spelling:
        """Raise OSError unless the server honours conditional writes. It is asked once."""
        self._spelling = self._spelling or probe_conditions(self._unguarded)
        return self._spelling

    def address(self, key: str) -> str:
        return self.bucket.address(key)

    def probe(self) -> None:
        self.bucket.call("list_objects_v2", Prefix=self.bucket.prefix + METADATA, MaxKeys=1)
        self.bucket.call("head_object", CONFIG_KEY)

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        try:
            with open_key(self.bucket, key) as stream:
                return stream.read(limit)
        except FileNotFoundError:
            return None

    def open(self, key: str) -> io.BufferedReader:
        return open_key(self.bucket, key)

    def stat(self, key: str) -> KeyInfo | None:
        if not (found := self.bucket.head(key)):
            return None
        modified = found["LastModified"].timestamp()
        return KeyInfo(found["ContentLength"], modified, modified)

    def children(self, folder: str) -> Iterator[str]:
        return self.bucket.keys(folder, deep=False)

    def walk(self, prefix: str, on_error: OnError | None = None) -> Iterator[str]:
        try:
            yield from self.bucket.keys(prefix)
        except OSError as error:
            if not on_error:
                raise
            on_error(prefix, error)

    def stage(self, folder: str) -> StagedBytes:
        return StagedBytes(self.bucket, temporary_key(folder))

    def stage_link(self, folder: str, path: str) -> None:
        return None

    def prepare(self, staged: Sequence[StagedBytes | StagedKey], kept: Sequence[str] = ()) -> None:
        pass

    def publish(self, moves: Sequence[tuple[StagedBytes | StagedKey, str]]) -> None:
        map_in_threads(lambda move: move[0].publish(self.bucket, move[1]), moves, self.overlap)

    def move(self, key: str, new_key: str) -> None:
        if not (entry := self.stat(key)):
            raise FileNotFoundError(errno.ENOENT, "There is no such key", self.address(key))
        self.bucket.copy(self.bucket, key, new_key, entry.size)
        self.bucket.delete(key)

    def remove(self, keys: Sequence[str]) -> None:
        for key in keys:
            self.bucket.delete(key)

    def touch(self, key: str) -> None:
        # A key's own time changes only by copying all its bytes onto themselves.
        self.bucket.call("put_object", _note_of(key), Body=b"")

    def touched(self, key: str) -> float:
        entry = self.stat(_note_of(key))
        return entry.modified if entry else 0.0

    def lock(
        self, names: Sequence[str], *, wait: bool = True, shared: bool = False
    ) -> AbstractContextManager[None]:
        if not names:
            return nullcontext()
        table = self._named if names[0].startswith(NAMED) else self._references
        if shared:
            table.wait_until_free(names, wait=wait)
            return nullcontext()
        return table.hold(names, wait=wait)

    def guard(self, key: str) -> AbstractContextManager[None]:
        return nullcontext()

    def _check_locks(self) -> None:
        self._references.check()
        self._named.check()


def _note_of(key: str) -> str:
    return TOUCHED + hashlib.sha256(key.encode()).hexdigest()
