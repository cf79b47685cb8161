"""This module defines a back end, which is the place that keeps a store's bytes.

Everything else is the same for every back end.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

# What the names of callers' own locks start with. One call to `lock` has only these, or none of them.
NAMED = "named:"

# Told of a folder that cannot be listed: its key, and why.
OnError = Callable[[str, OSError], None]


@dataclass(frozen=True, slots=True)
class KeyInfo:
    """This is the size and the times of one key."""

    size: int
    # When it came into the store or was last touched, in seconds since the epoch.
    modified: float
    # When it was last renamed, if that was later.
    changed: float


class Staged(Protocol):
    """These are bytes on their way in, which no reader can see yet."""

    def write(self, chunk: bytes) -> None: ...

    def close(self) -> None:
        """Say that the last byte has been written."""

    def discard(self) -> None:
        """Drop the bytes, unless they have been published. Never fails."""


class Backend(Protocol):
    """A back end keeps bytes under keys. Threads may share it, and every failure is an OSError.

    Each change to a key is atomic, and is durable when the call returns.
    """

    # How many small operations are worth running at once: 1 where they cost no round trip.
    overlap: int

    def address(self, key: str) -> str:
        """Return the key's path or URL, for people."""

    def probe(self) -> None:
        """Raise unless the store's settings and metadata can be reached now."""

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        """Return the bytes, or the first `limit` of them, or None if the key is absent."""

    def open(self, key: str) -> io.BufferedReader:
        """Open the bytes, or raise FileNotFoundError."""

    def stat(self, key: str) -> KeyInfo | None: ...

    def children(self, folder: str) -> Iterator[str]:
        """Yield the keys directly in the folder, and its subfolders, each ending in `/`."""

    def walk(self, prefix: str, on_error: OnError | None = None) -> Iterator[str]:
        """Yield the keys that start with the prefix, in constant memory, each folder's together."""

    def stage(self, folder: str) -> Staged:
        """Start new bytes in one of the folders for temporary files."""

    def stage_link(self, folder: str, path: str) -> tuple[Staged, io.BufferedReader] | None:
        """Stage a local file without copying it, and open what was staged. None if that cannot be done."""

    def prepare(self, staged: Sequence[Any], kept: Sequence[str] = ()) -> None:
        """Do the slow part of `publish` beforehand, and make the `kept` keys durable as they are."""

    def publish(self, moves: Sequence[tuple[Any, str]]) -> None:
        """Put each `Staged` at its key, over what is there."""

    def move(self, key: str, new_key: str) -> None:
        """Rename a key within its folder."""

    def remove(self, keys: Sequence[str]) -> None:
        """Remove keys. An absent one is fine."""

    def touch(self, key: str) -> None:
        """Note that the key is in use now: in its `modified` time, or else for `touched` to tell."""

    def touched(self, key: str) -> float:
        """Return the time of the last `touch` that `modified` does not show, or 0."""

    def lock(
        self, names: Sequence[str], *, wait: bool = True, shared: bool = False
    ) -> AbstractContextManager[None]:
        """Hold these names, taken in this order, against every other thread, process and host.

        Without `wait`, a name that is held raises BlockingIOError. A dead holder's names come free.
        `shared` is for a reader that wants writers to stand still. It must write nothing, and where
        that rules out locking, it only waits until the names are free.
        """

    def guard(self, key: str) -> AbstractContextManager[None]:
        """Hold the locks that the Java and Python libraries take on a cid reference, if it exists."""
