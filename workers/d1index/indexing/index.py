"""This module holds every question that the pipeline asks of Solr, and its writes."""

import copy
import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Self, TypeVar

from d1index.indexing.best_effort_lock import SHORT_WAIT, BestEffortLock
from d1index.indexing.document import PLACEHOLDER
from d1index.indexing.log_replay import ReplayGuard
from d1index.model.claims import RESOURCE_MAP
from d1index.model.fields import Fields
from d1index.solr.client import PAGE, Solr, any_of
from d1index.solr.schema import VERSION

Item = TypeVar("Item")

CHUNK = 500

# The seconds for which a bulk write waits for this process's other writes.
_BULK_WAIT = 3.0

# The `_version_` that means "there must be no such document".
ABSENT = -1

# A soft commit makes writes searchable on a shard's leader, but a TLOG or PULL follower only copies the
# leader's files some time later. With `shortCircuit`, a node answers for a lone shard from its own copy.
_ON_LEADERS = {"shards.preference": "replica.leader:true", "shortCircuit": "false"}


def chunks(items: Collection[Item] | Iterator[Item], size: int = CHUNK) -> Iterator[list[Item]]:
    """Yield the items in lists of at most `size`."""
    remaining = iter(items)
    while chunk := list(islice(remaining, size)):
        yield chunk


class Index:
    """The index is Solr as the pipeline uses it. The history tests put one in memory in its place.

    `get` sees every write at once. The searches are sure to see only what came before the last `soft_commit`.
    """

    def __init__(self, solr: Solr) -> None:
        self._solr = solr
        self._writing = BestEffortLock()
        self._replay = ReplayGuard(solr)
        self._bulk, self._wait_for_turn = False, SHORT_WAIT

    def for_bulk_work(self) -> Self:
        """Return the same index for writes that need not show for some seconds, or until `soft_commit`.

        Every commit makes Solr flush a small segment, which it must merge later. At one commit a second,
        that is a large part of its work.
        """
        index = copy.copy(self)
        index._bulk, index._wait_for_turn = True, _BULK_WAIT
        return index

    def for_large_task(self) -> Self:
        """Return the same index with writes that overlap. Other workers cannot share one task's work."""
        index = copy.copy(self)
        index._wait_for_turn = 0
        return index

    def get(self, ids: Collection[str], fields: Collection[str] = ()) -> dict[str, Fields]:
        """Return the documents that exist, by id."""
        found: dict[str, Fields] = {}
        for chunk in chunks(ids, 2 * CHUNK):
            self._replay.check()
            found |= self._solr.get(chunk, fields)
        return found

    def write(self, documents: Sequence[Fields], deletions: Mapping[str, int]) -> None:
        """Write under version checks. After `Conflict` or `UpdateRefused`, any part may have been done."""
        self._replay.check()
        if documents:
            # Solr flushes, and later merges, a segment for each writer that overlaps another.
            with self._writing.take(len(documents), self._wait_for_turn):
                self._solr.add(documents, bulk=self._bulk)
        if deletions:
            self._solr.delete(deletions)

    def soft_commit(self) -> None:
        """Return once searches see every write that Solr accepted before the call."""
        self._replay.check()
        self._solr.soft_commit()

    def having(self, field: str, values: Collection[str], fields: Collection[str] = ()) -> Iterator[Fields]:
        """Yield the documents with any of the pids in a field. One may come more than once."""
        for chunk in chunks(values, 4 * CHUNK):
            yield from self._search(*any_of(field, chunk), [VERSION, *fields])

    def placeholders(self, map_pid: str) -> Iterator[str]:
        """Yield the ids of the placeholders that the map aggregates."""
        query, parameters = any_of(RESOURCE_MAP, [map_pid])
        for document in self._search(query, {**parameters, "fq": f"{PLACEHOLDER}:true"}, [VERSION]):
            yield document["id"]

    def everything(self, fields: Collection[str]) -> Iterator[Fields]:
        """Yield every document, a page at a time."""
        return self._search("*:*", {}, fields)

    def sample(self, size: int) -> list[str]:
        """Return the ids of up to `size` real documents, chosen at random."""
        order = f"random_{secrets.randbelow(2**31)} asc"
        parameters = {"fq": f"-{PLACEHOLDER}:true", "sort": order, "rows": size, "fl": "id"}
        return [document["id"] for document in self._page("formatId:*", parameters)]

    def written_between(self, after: int, up_to: int, fields: Collection[str]) -> list[Fields]:
        """Return the first page of the documents with a version in this range, in the order of writing."""
        parameters = {"sort": f"{VERSION} asc", "rows": PAGE, "fl": ",".join(["id", VERSION, *fields])}
        return self._page(f"{VERSION}:{{{after} TO {up_to}]", parameters)

    def _search(
        self, query: str, parameters: Mapping[str, object], fields: Collection[str]
    ) -> Iterator[Fields]:
        self._replay.check()
        return self._solr.search(query, {**parameters, **_ON_LEADERS}, fields)

    def _page(self, query: str, parameters: Mapping[str, object]) -> list[Fields]:
        self._replay.check()
        return list(self._solr.select(query, {**parameters, **_ON_LEADERS})["response"]["docs"])
