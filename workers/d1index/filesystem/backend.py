"""This module says what the file system needs from a server or a store."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

Parts = tuple[str, ...]
ReadRange = Callable[[int, int], bytes]
"""Returns the bytes from the first offset up to the second, which are both within the file."""


@dataclass(frozen=True, slots=True)
class Entry:
    """An entry is a file or a folder. Two files have the same `etag` only if they have the same bytes."""

    name: str
    is_folder: bool
    size: int
    modified: datetime
    etag: str | None


class Backend(Protocol):
    """A backend is one caller's view of packages. The first part of a path is a percent-encoded identifier.

    Every call raises `FileNotFoundError`, `PermissionError` or another `OSError`.
    """

    def find(self, path: Parts) -> Entry: ...

    def children(self, path: Parts) -> list[Entry]:
        """Return what is in a folder. A file is its own only entry, with an empty name."""

    def open(self, path: Parts) -> AbstractContextManager[tuple[Entry, ReadRange]]:
        """Open a file. What is read always belongs to the version that was opened."""
