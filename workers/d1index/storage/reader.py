"""This module defines what the indexer needs from a store."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

# What a digest is written in, and so what divides a scan into parts.
HEX = "0123456789abcdef"


@dataclass(frozen=True, slots=True)
class Content:
    """This stands for an object's bytes, which are not yet opened. Equal cids mean equal bytes."""

    cid: str
    size: int


class StoreReader(Protocol):
    """This is a read-only view of a store, safe to share between threads.

    None means "not there", and is to be believed only after `check` has passed. An error that says
    that the whole store is out of reach is raised as `Unavailable`; one that concerns a single
    file, as `OSError`.
    """

    is_remote: bool
    """Whether a read may cost a round trip to a server."""

    def check(self) -> None:
        """Raise `Unavailable` unless the store is mounted and readable now."""

    def system_metadata(self, pid: str) -> bytes | None:
        """Return the pid's system metadata document."""

    def has_annotations(self) -> bool:
        """Say whether the store has recorded that it holds annotation documents with statements to index."""

    def annotations(self, pid: str) -> bytes | None:
        """Return the pid's annotation document, or enough of it to show that it is too large."""

    def locate(self, pid: str, doc_id: str | None = None) -> Content | None:
        """Find the pid's bytes without opening them. `doc_id` matters in legacy storage mode only."""

    def cid(self, pid: str) -> str | None:
        """Return the cid that the store has on record for the pid, whether or not it holds those bytes."""

    def read(self, content: Content) -> bytes | None:
        """Return the bytes, or None if they have gone since they were located."""

    def scan(self, prefix: str = "") -> Iterator[tuple[str, bytes]]:
        """Yield every pid with its system metadata, readable or not, in constant memory.

        Only pids whose `digest` starts with `prefix` are visited, so the work can be divided.
        """

    def digest(self, pid: str) -> str:
        """Return the lower-case hex digest that places the pid in the store."""
