"""This module notices a store that is valid, but is not the one that the index was built from.

On such a store every task would find its pid absent, and remove its document. So before a document is removed
without a delete task, or a task is dropped as unknown, a sample of the index is looked up in the store.
"""

from collections.abc import Collection
from dataclasses import dataclass

from d1index.indexing.document import PLACEHOLDER
from d1index.indexing.index import Index
from d1index.indexing.snapshot import StoreSnapshot
from d1index.model.errors import D1IndexError, StoreMismatch

SAMPLE_SIZE = 50
# Fewer missing objects than this may simply have been deleted, with their tasks still in the queue. Pausing
# would then hold up the very tasks that set the index right.
_ENOUGH_TO_PAUSE = 10
_ENOUGH_TO_RETRY = 3


@dataclass(frozen=True)
class Sample:
    """Some of the index's real documents, by whether the store holds their objects."""

    present: list[str]
    missing: list[str]

    @property
    def is_mismatch(self) -> bool:
        """Whether so many are missing that the store is probably the wrong one."""
        return len(self.missing) >= _ENOUGH_TO_PAUSE and len(self.missing) > len(self.present)

    @property
    def is_doubtful(self) -> bool:
        """Whether all are missing, in an index that is too small for that to prove anything."""
        return len(self.missing) >= _ENOUGH_TO_RETRY and not self.present

    def advice(self) -> str:
        """Return what was found, and the ways to go on."""
        return (
            f"The store lacks {len(self.missing)} of {len(self.missing) + len(self.present)} objects that "
            f"were sampled from the index, such as {min(self.missing)}, so their documents are left alone. "
            "Check that --store and --solr-url belong together, and that the store is fully mounted. "
            "If the objects are meant to be gone, run `d1index audit --repair --allow-mass-delete`, "
            "or start the workers with --trust-store true."
        )


def sample_index(index: Index, snapshot: StoreSnapshot, being_deleted: Collection[str] = ()) -> Sample:
    """Look up some of the index's documents in the store, leaving out the pids that are `being_deleted`."""
    pids = [pid for pid in index.sample(SAMPLE_SIZE) if pid not in being_deleted]
    objects = snapshot.read(pids)
    absent = [pid for pid in pids if objects[pid].raw is None]
    # A search may be a moment behind, and show documents that have been removed since.
    indexed = index.get(absent, [PLACEHOLDER])
    return Sample(
        present=[pid for pid in pids if objects[pid].raw is not None],
        missing=[pid for pid, document in indexed.items() if PLACEHOLDER not in document],
    )


def refuse_wrong_store(sample: Sample) -> None:
    """Raise unless the sample shows that the store's "not there" can be believed.

    Raises:
        StoreMismatch: Most of the sample is missing. Workers pause.
        D1IndexError: All of a very small index is missing. The task is retried, and then parked.
    """
    if sample.is_mismatch:
        raise StoreMismatch(sample.advice())
    if sample.is_doubtful:
        raise D1IndexError(sample.advice())
