"""Applying edits: read Solr, read the store, write what differs, and check that the store held still."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from d1index.indexing.document import (
    CLAIMED,
    CLAIMS_DIGEST,
    FINGERPRINT,
    PLACEHOLDER,
    PROBLEMS,
    Parts,
    compose,
    split,
)
from d1index.indexing.edit import Edit, Keep, rebuilds, revise, sources_to_read
from d1index.indexing.index import ABSENT, CHUNK, Index
from d1index.indexing.snapshot import GROUP_BYTES, StoredObject, StoreSnapshot
from d1index.indexing.withdrawn import WITHDRAWN_ID, withdrawn_in
from d1index.logs import log
from d1index.model.claims import RESOURCE_MAP, sources_of
from d1index.model.errors import D1IndexError
from d1index.model.fields import Fields
from d1index.solr.client import Conflict, UpdateRefused
from d1index.solr.schema import VERSION, differs
from hashstore.interface import Backoff

Edits = dict[str, Edit]

# In every round of conflicts some worker wins, so only a fault could use these up.
MAX_ROUNDS = 200


@dataclass(slots=True)
class Change:
    """A document that differs. `stored` is None if it is missing, `wanted` if it should go."""

    pid: str
    stored: Fields | None
    wanted: Fields | None


@dataclass
class FollowUps:
    """What edits leave to be looked at afterwards."""

    stale: set[str] = field(default_factory=set)
    """Pids that changed in the store under our hands."""
    created: set[str] = field(default_factory=set)
    """Pids that became real documents."""
    series: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Names that may be series ids, each with any sources whose claims still have to find its head."""
    maps: set[str] = field(default_factory=set)
    """Maps whose missing members may have changed."""

    def look_at_series(self, names: Iterable[str | None]) -> None:
        for name in filter(None, names):
            self.series.setdefault(name, set())


class Reconciler:
    """For one batch, on one thread. `batch_pids` has the pids that the batch does a whole task for."""

    def __init__(self, index: Index, snapshot: StoreSnapshot) -> None:
        self.index = index
        self.snapshot = snapshot
        self.follow_ups = FollowUps()
        self.batch_pids: set[str] = set()
        self.counts: Counter[str] = Counter()

    def apply(self, edits: Edits) -> bool:
        """Make the index agree with the edits. Return whether anything was written or out of date."""
        before = self.counts.total() - self.counts["unchanged"]
        waiting = self._chunks(edits)[::-1]
        while waiting:
            waiting += self._apply_chunk(waiting.pop())
        return self.counts.total() - self.counts["unchanged"] > before

    def _chunks(self, edits: Edits) -> list[Edits]:
        chunks: list[Edits] = []
        weight = 0
        for pid, edit in edits.items():
            weight += (own_weight := self.snapshot.weight(pid))
            if not chunks or len(chunks[-1]) == CHUNK or (own_weight and weight > GROUP_BYTES):
                chunks.append({})
                weight = own_weight
            chunks[-1][pid] = edit
        return chunks

    def _apply_chunk(self, edits: Edits) -> list[Edits]:
        """Return the smaller chunks to apply instead, if this one proves too large or is refused."""
        pids = list(edits)
        inputs: list[StoredObject] = []
        backoff = Backoff(0.002, 0.1, factor=1.5, jitter=1)
        for _ in range(MAX_ROUNDS):
            # Solr before the store: a worker that holds older metadata then loses the version check.
            stored = self.index.get([*edits, WITHDRAWN_ID])
            self.snapshot.withdrawn = withdrawn_in(stored)
            edits = self._still_wanted(edits, stored)
            parts = {pid: split(stored[pid]) if pid in stored else Parts() for pid in edits}
            own = [pid for pid, edit in edits.items() if _reads_own(edit, parts[pid], pid in stored)]
            # With no document there is nothing newer to overwrite, so an earlier reading will do.
            new = [pid for pid in own if pid not in stored and isinstance(edits[pid].claims_digest, Keep)]
            objects = self.snapshot.read(own, as_last_seen=new)
            if len(smaller := self._chunks(edits)) > 1:
                break
            changes, sources = self._plan(edits, stored, parts, objects)
            inputs += [objects[change.pid] for change in changes if change.pid in objects]
            inputs += sources if changes else ()
            try:
                self.write(changes)
                smaller = []
                break
            except Conflict:
                self.counts["conflicts"] += 1
                edits = {change.pid: edits[change.pid] for change in changes}
                backoff.sleep()
            except UpdateRefused as refusal:
                smaller = _around_refusal({change.pid: edits[change.pid] for change in changes}, refusal)
                break
        else:
            raise D1IndexError(f"Other writers changed the same documents {MAX_ROUNDS} times in a row.")
        # A version check cannot see a delete of what was never indexed, or a change that was undone.
        self.follow_ups.stale |= self.snapshot.changed(inputs)
        if not smaller:
            self.snapshot.forget(pids)
        return smaller

    def _still_wanted(self, edits: Edits, stored: Mapping[str, Fields]) -> Edits:
        wanted = {
            pid: edit
            for pid, edit in edits.items()
            if edit.version is None or edit.version == stored.get(pid, {}).get(VERSION)
        }
        self.counts["conflicts"] += len(edits) - len(wanted)
        return wanted

    def _plan(
        self,
        edits: Edits,
        stored: Mapping[str, Fields],
        parts: dict[str, Parts],
        objects: dict[str, StoredObject],
    ) -> tuple[list[Change], list[StoredObject]]:
        """Return the changes, and the sources that were read for them."""
        edits = self._without_series_ids(self._without_outdated_digests(edits, objects), stored, objects)
        own = self._own_fields(edits, stored, parts, objects)
        claimants: set[str] = set()
        aggregators: set[str] = set()
        for pid, edit in edits.items():
            if rebuilds(parts[pid], edit, own[pid] is not None):
                claimants |= sources_to_read(parts[pid], edit)
            if own[pid] is None:
                aggregators.update(parts[pid].links.get(RESOURCE_MAP, ()), edit.add.get(RESOURCE_MAP, ()))
        sources = self.snapshot.read(claimants | aggregators)
        claims = self.snapshot.claims([sources[pid] for pid in claimants])
        self.on_unreadable_source(
            [e for e in sources.values() if e.is_damaged and e.pid not in self.batch_pids]
        )

        changes = []
        for pid, edit in edits.items():
            revised = revise(pid, parts[pid], edit, own[pid], claims)
            maps = [sources[m] for m in revised.links.get(RESOURCE_MAP, ())] if own[pid] is None else []
            wanted = compose(pid, revised, [obj.meta for obj in maps if obj.meta and obj.makes_claims])
            indexed = stored.get(pid)
            self._note_follow_ups(pid, edit, indexed or {}, wanted or {})
            if (edit.force or differs(indexed, wanted)) if indexed and wanted else indexed or wanted:
                changes.append(Change(pid, indexed, wanted))
        self.counts["unchanged"] += len(edits) - len(changes)
        return changes, list(sources.values())

    def on_unreadable_source(self, sources: list[StoredObject]) -> None:
        """Other maps cannot be read. Their links must not go while their own documents vouch for them."""
        for obj in sources:
            if cause := self.snapshot.read_errors.get(obj.pid):
                raise D1IndexError(f"Its links also depend on {obj.pid}, where {cause}.")
            self.follow_ups.stale.add(obj.pid)

    def _without_outdated_digests(self, edits: Edits, objects: dict[str, StoredObject]) -> Edits:
        """Set aside sources that changed while their claims were written: they must be done again."""
        outdated = {
            pid
            for pid, edit in edits.items()
            if not isinstance(edit.claims_digest, Keep)
            and edit.claims_digest != self.snapshot.claims_digest(objects[pid])
        }
        self.follow_ups.stale |= outdated
        return {pid: edit for pid, edit in edits.items() if pid not in outdated} if outdated else edits

    def _without_series_ids(
        self, edits: Edits, stored: Mapping[str, Fields], objects: dict[str, StoredObject]
    ) -> Edits:
        """Set aside the claims about known series ids, which get no placeholder."""
        not_yet_indexed = [
            p for p, e in edits.items() if e.add and p not in stored and objects[p].raw is None
        ]
        series_ids = {
            found["seriesId"] for found in self.index.having("seriesId", not_yet_indexed, ["seriesId"])
        }
        for series_id in series_ids:
            self.follow_ups.series[series_id] |= sources_of(edits[series_id].add)
        return {pid: edit for pid, edit in edits.items() if pid not in series_ids} if series_ids else edits

    def _own_fields(
        self,
        edits: Edits,
        stored: Mapping[str, Fields],
        parts: dict[str, Parts],
        objects: dict[str, StoredObject],
    ) -> dict[str, Fields | None]:
        own = {pid: parts[pid].own for pid in edits}
        wanted = []
        for pid in objects.keys() & edits.keys():
            obj, edit, indexed = objects[pid], edits[pid], stored.get(pid, {})
            if obj.raw is None:
                own[pid] = None
            elif edit.refusal:
                own[pid] = self.snapshot.own_without_content(obj, edit.refusal)
            elif (
                edit.reread_own_fields
                or CLAIMED in indexed
                or indexed.get(FINGERPRINT) != self.snapshot.fingerprint(obj)
            ):
                wanted.append(obj)
        return own | self.snapshot.own(wanted)

    def _note_follow_ups(self, pid: str, edit: Edit, indexed: Fields, wanted: Fields) -> None:
        follow_ups = self.follow_ups
        if PLACEHOLDER in indexed or PLACEHOLDER in wanted or edit.hold:
            follow_ups.maps.update(indexed.get(RESOURCE_MAP, ()), wanted.get(RESOURCE_MAP, ()))
            if PLACEHOLDER in wanted:
                follow_ups.look_at_series([pid])
            elif PLACEHOLDER in indexed and self.snapshot.format_makes_claims(wanted.get("formatId")):
                follow_ups.maps.add(pid)
        if FINGERPRINT in wanted and (not indexed or PLACEHOLDER in indexed):
            follow_ups.created.add(pid)
        if edit.reread_own_fields or indexed.get(FINGERPRINT) != wanted.get(FINGERPRINT):
            follow_ups.look_at_series([indexed.get("seriesId"), wanted.get("seriesId")])
            was_source = (
                self.snapshot.format_makes_claims(indexed.get("formatId")) or CLAIMS_DIGEST in indexed
            )
            if (
                was_source
                and isinstance(edit.claims_digest, Keep)
                and not self.snapshot.format_makes_claims(wanted.get("formatId"))
            ):
                follow_ups.stale.add(pid)

    def write(self, changes: list[Change]) -> None:
        documents, deletions = [], {}
        for change in changes:
            version = change.stored[VERSION] if change.stored else ABSENT
            if change.wanted is None:
                deletions[change.pid] = version
            else:
                change.wanted[VERSION] = version
                documents.append(change.wanted)
        self.index.write(documents, deletions)
        self.counts.update(written=len(documents), deleted=len(deletions))
        for change in changes:
            for problem in (change.wanted or {}).get(PROBLEMS, ()):
                if problem not in (change.stored or {}).get(PROBLEMS, ()):
                    self.counts["problems"] += 1
                    log(logging.WARNING, "index_problem", pid=change.pid, problem=problem)


def _reads_own(edit: Edit, stored: Parts, exists: bool) -> bool:
    # A placeholder stays one until its own task comes: its pid may be deleted, with files still to go.
    return edit.reread_own_fields or not exists or (edit.rebuild and stored.own is not None)


def _around_refusal(edits: Edits, refusal: UpdateRefused) -> list[Edits]:
    """Halve the edits until the refused document stands alone, then try it without its content."""
    items = list(edits.items())
    if len(items) > 1:
        return [dict(items[len(items) // 2 :]), dict(items[: len(items) // 2])]
    ((_, edit),) = items
    if edit.refusal:
        raise refusal
    edit.reread_own_fields, edit.refusal = True, f"Solr refused the fields: {refusal}"
    return [edits]
